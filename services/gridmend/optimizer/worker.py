"""The process that plans, so that the service's event loop, and with it its consumer group, never waits on a solve."""

import asyncio
import os
import pickle
import signal
import sys
from dataclasses import replace
from functools import lru_cache
from typing import Any

from gridmend.decisions.drafting import Assignment, Drafter
from gridmend.decisions.state import PlanRecord
from gridmend.errors import GridmendError
from gridmend.linear import solvers
from gridmend.planning.options import Options
from gridmend.planning.planner import warm_up
from gridmend.runtime.networks import unpack
from gridmend.runtime.osrm import with_road_times

#: Beyond the time limit: for reading and reducing a large network the first time, and for road times.
GRACE_S = 60.0


class WorkerLostError(GridmendError):
    pass


class Worker:
    """Requests and answers are pickles on the child's standard input and output. It exits when its input closes."""

    def __init__(self, options: Options, osrm_url: str | None) -> None:
        self.options, self.osrm_url = options, osrm_url
        self.process: asyncio.subprocess.Process | None = None

    async def start(self) -> None:
        """Returns once the kernels are compiled."""
        pipe = asyncio.subprocess.PIPE
        self.process = await asyncio.create_subprocess_exec(
            sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe
        )
        await self._ask(self.options, timeout_s=None)

    async def stop(self) -> None:
        process, self.process = self.process, None
        if process and process.returncode is None:
            process.kill()
            await process.wait()

    async def draft(self, packed_network: bytes, job: Assignment, options: Options) -> PlanRecord:
        if self.process is None:
            await self.start()
        record: PlanRecord = await self._ask(
            (packed_network, job, options, self.osrm_url), options.time_limit_s + GRACE_S
        )
        return record

    async def _ask(self, request: object, timeout_s: float | None) -> Any:
        assert self.process
        assert self.process.stdin
        assert self.process.stdout
        try:
            async with asyncio.timeout(timeout_s):
                self.process.stdin.write(pickle.dumps(request))
                await self.process.stdin.drain()
                size = int.from_bytes(await self.process.stdout.readexactly(8))
                answer = pickle.loads(await self.process.stdout.readexactly(size))
        except (OSError, EOFError, TimeoutError) as error:
            await self.stop()
            raise WorkerLostError(
                "the planning process " + ("hung" if isinstance(error, TimeoutError) else "died")
            ) from None
        if isinstance(answer, GridmendError):
            raise answer
        return answer


@lru_cache(maxsize=64)
def _drafter(packed_network: bytes) -> Drafter:
    return Drafter(unpack(packed_network))


def _answer(request: Any) -> object:
    if isinstance(request, Options):
        warm_up()
        return solvers.choose(request.solver)
    packed_network, job, options, osrm_url = request
    drafter = _drafter(packed_network)
    if osrm_url:
        situation, notes = with_road_times(osrm_url, drafter.grid.network, job.situation)
        job = replace(job, situation=situation, notes=notes)
    return drafter.draft(job, options)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the service decides when to stop
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints goes to the log
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        try:
            answer = _answer(pickle.load(sys.stdin.buffer))
        except GridmendError as error:
            answer = error
        data = pickle.dumps(answer)
        answers.write(len(data).to_bytes(8) + data)
        answers.flush()


if __name__ == "__main__":
    _serve()
