"""Running a solver in a process of its own, so that a crash, an overrun or a lack of memory costs only that stage."""

import gc
import math
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

from gridmend.errors import SolverError
from gridmend.planning.resources.memory import capped

Send = Callable[[Any], None]
#: How soon a child is killed after it is cancelled.
POLL_S = 0.05

#: A child that inherited another's end of a pipe would hide that one's exit.
_forking = threading.Lock()


@dataclass(frozen=True)
class Failure:
    """Why a child's stage did not finish, in words for the plan's notes."""

    message: str
    #: The solver that was asked for will not take the model.
    refused: bool = False


def run_child(
    name: str,
    stage: Callable[[Send], None],
    deadline: float,
    allowance_bytes: int | None = None,
    cancelled: threading.Event | None = None,
) -> Generator[Any, None, None]:
    """Run a stage in a child, and yield what it sends. The child is killed at the deadline, or when cancelled.

    It is forked, which hands it the problem and the compiled kernels at no cost.
    """
    try:
        pid, receiver = _fork(name, stage, deadline, allowance_bytes)
    except OSError as error:
        yield Failure(f"{name} could not start: {error.strerror}")
        return
    has_ended = False
    try:
        while (left := deadline - time.monotonic()) > 0 and not (cancelled and cancelled.is_set()):
            if receiver.poll(min(left, POLL_S)):
                yield receiver.recv()
    except (EOFError, OSError):
        has_ended = True
    finally:
        if not has_ended:
            os.kill(pid, signal.SIGKILL)
        code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        receiver.close()
    if has_ended and code:
        cause = f"signal {-code}" if code < 0 else f"exit code {code}"
        yield Failure(f"{name} crashed with {cause}{_cap_in_words(allowance_bytes)}")


def _fork(
    name: str, stage: Callable[[Send], None], deadline: float, allowance_bytes: int | None
) -> tuple[int, Connection]:
    # Python warns that a fork can deadlock if other threads exist. Such a child is killed like any other overrun.
    with _forking, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        receiver, sender = multiprocessing.Pipe(duplex=False)
        with sender:
            if pid := os.fork():
                return pid, receiver
            try:
                gc.freeze()  # a collection would copy every inherited object's page, which no cap counts
                gc.enable()  # the planner has paused it, but discarded models must not pile up here
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.alarm(math.ceil(max(deadline - time.monotonic(), 0)) + 1)  # in case the parent dies first
                _report_failure_of(name, stage, sender.send, allowance_bytes)
            finally:
                os._exit(0)


def _report_failure_of(name: str, stage: Callable[[Send], None], send: Send, allowance_bytes: int | None) -> None:
    try:
        with capped(allowance_bytes):
            stage(send)
    except SolverError as error:
        send(Failure(str(error), refused=True))
    except MemoryError:
        send(Failure(f"{name} ran out of memory{_cap_in_words(allowance_bytes)}"))
    except Exception as error:
        send(Failure(f"{name} failed: {error!r}"))


def _cap_in_words(allowance_bytes: int | None) -> str:
    if allowance_bytes is None:
        return ""
    return f", with {allowance_bytes / 2**20:,.0f} MiB as its share of the container's memory"
