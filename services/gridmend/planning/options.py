"""The options of one planning run: its time limit, method, solver and threads."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from gridmend.domain.policy import Policy
from gridmend.planning.resources.cores import usable_cores

Method = Literal["auto", "search", "milp", "rule"]
PowerFlow = Literal["time-step-free", "multi-step"]
SolverChoice = Literal["auto", "highs", "gurobi"]


class Options(BaseModel):
    """The choices of `gridmend plan`, with the same names and defaults."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    time_limit_s: Annotated[float, Field(gt=0, le=86_400)] = 9.0
    method: Method = "auto"
    #: paper: keep to the paper's moves, whatever tactics the situation has.
    policy: Policy = "default"
    solver: SolverChoice = "auto"
    power_flow: PowerFlow = "time-step-free"
    seed: Annotated[int, Field(ge=0)] = 0
    #: Search for this many moves and run no solver, so that the same seed gives the same plan.
    iterations: Annotated[int, Field(gt=0)] | None = None
    #: For the search and the solver together. Default: every core that this process may use.
    threads: Annotated[int, Field(gt=0, le=256)] | None = None
    #: How many plans may be made at once in this container. Their solvers share its spare memory.
    plans_at_once: Annotated[int, Field(gt=0)] = 1

    @property
    def cores(self) -> int:
        """The number of threads to plan on."""
        return self.threads or usable_cores()
