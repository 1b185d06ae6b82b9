"""Running a solver in a process of its own, so that a crash or an overrun costs only that stage."""

import math
import multiprocessing
import os
import signal
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any

from gridmend.errors import SolverError

Send = Callable[[Any], None]


@dataclass(frozen=True)
class Failure:
    message: str
    #: The solver that was asked for will not take the model.
    refused: bool = False


def run_children(stages: Sequence[tuple[str, Callable[[Send], None]]], deadline: float) -> Generator[Any, None, None]:
    """Run the named stages side by side, and yield what they send. Whatever still runs at the deadline is killed.

    They are forked, which hands them the problem and the compiled kernels at no cost.
    """
    running: dict[Connection, tuple[str, int]] = {}
    try:
        for name, stage in stages:
            receiver, sender = multiprocessing.Pipe(duplex=False)
            with sender:
                try:
                    running[receiver] = name, _fork(name, stage, sender, deadline)
                except OSError as error:
                    yield Failure(f"{name} could not start: {error.strerror}")
        while running and (left := deadline - time.monotonic()) > 0:
            ready = wait(list(running), left)
            for receiver in [receiver for receiver in running if receiver in ready]:
                try:
                    yield receiver.recv()
                except (EOFError, OSError):
                    name, pid = running.pop(receiver)
                    receiver.close()
                    if code := os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]):
                        yield Failure(f"{name} crashed with {'signal' if code < 0 else 'exit code'} {abs(code)}")
    finally:
        for _, pid in running.values():
            os.kill(pid, signal.SIGKILL)
        for receiver, (_, pid) in running.items():
            os.waitpid(pid, 0)
            receiver.close()


def _fork(name: str, stage: Callable[[Send], None], sender: Connection, deadline: float) -> int:
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        # Python warns that a fork can deadlock if other threads exist. Such a child is killed like any other overrun.
        if pid := os.fork():
            return pid
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(math.ceil(max(deadline - time.monotonic(), 0)) + 1)  # in case the parent dies first
        stage(sender.send)
    except SolverError as error:
        sender.send(Failure(str(error), refused=True))
    except Exception as error:
        sender.send(Failure(f"{name} failed: {error!r}"))
    finally:
        os._exit(0)
