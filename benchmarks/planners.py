"""The planner of today's code or of an earlier commit, in a warm process of its own."""

from dataclasses import dataclass

from benchmarks.cases import UNSERVED_CAVEAT, Case
from benchmarks.workers.client import Worker


@dataclass(frozen=True)
class Outcome:
    """One plan, and what it took."""

    plan_json: str
    cost: float
    gap: float | None
    notes: list[str]
    leaves_load_unserved: bool
    planning_s: float
    first_plan_s: float
    #: Of the process so far, or of its largest child.
    peak_mb: float

    @property
    def caveats(self) -> list[str]:
        """Whatever makes the plan's figures doubtful."""
        return [*self.notes, UNSERVED_CAVEAT] if self.leaves_load_unserved else self.notes


class PlannerProcess(Worker):
    """Plans with the code of a commit, or with the working tree's if none is given."""

    def __init__(self, commit: str | None = None) -> None:
        super().__init__("planner", commit)

    def plan(self, case: Case, **options: object) -> Outcome:
        """Plan a case. The options are the fields of `Options`."""
        return Outcome(**self.ask(**case.files, options=options))
