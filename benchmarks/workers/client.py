"""The benchmark's side of a worker."""

import json
from typing import Self

from benchmarks.commits import label_of, start_worker
from benchmarks.workers.serving import Message


class WorkerError(Exception):
    """A worker ended without answering. It has printed the cause."""


class Worker:
    """A process that runs one of this package's programs, until the `with` block ends."""

    def __init__(self, program: str, commit: str | None = None) -> None:
        self._description = f"the {program} worker ({label_of(commit)})"
        self._process = start_worker(f"benchmarks.workers.{program}", commit)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type:
            self._process.kill()
        self._process.communicate()

    def ask(self, **request: object) -> Message:
        """Send a request, and wait for its answer."""
        assert self._process.stdout
        print(json.dumps(request), file=self._process.stdin, flush=True)
        line = self._process.stdout.readline()
        if not line:
            raise WorkerError(f"{self._description} ended without answering")
        answer: Message = json.loads(line)
        return answer
