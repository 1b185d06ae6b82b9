"""The rules that a district runs by."""

from typing import Literal

from pydantic import Field

from gridmend.domain.policy import DEFAULT_TACTICS, TACTICS, DistrictMethod, Policy, Tactic
from gridmend.domain.situation import Factor, Speed
from gridmend.formats.models import Amount, Minutes, Row

#: What waits for a dispatcher's approval: every order, only switching, or nothing.
Mode = Literal["advisory", "supervised", "automatic"]


class Rules(Row):
    """How a district is run."""

    mode: Mode = "advisory"
    policy: Policy = Field("default", description="paper: plan as the paper does, with none of the tactics.")
    without: tuple[Tactic, ...] = Field((), description="Tactics of the default policy that this district rules out.")
    also: tuple[Tactic, ...] = Field((), description="Tactics that this district adds to the default policy.")
    method: DistrictMethod | None = Field(
        None,
        exclude_if=lambda method: method is None,  # so a registration that leaves it out is stored as it always was
        description="milp: the MILP plans alone. auto: it competes with the search. Default: the optimizer's setting.",
    )
    drill: bool = Field(False, description="Its time comes from drill.clock events.")
    min_update_min: Minutes = 10
    max_update_min: Minutes = Field(30, ge=1)
    speed_kmh: Speed = 30
    detour_factor: Factor = 1
    travel_cost_per_hour: Amount = 0.6
    diversion_gain: Amount = Field(1000, description="The least saving, in dollars, for which a crew is diverted.")
    keep_work_under_way: bool = True
    cold_load_factor: Factor = 1
    cold_load_min: Minutes = Field(30, description="How long restored load stays cold.")
    silent_after_min: Minutes = Field(45, description="A crew with orders is flagged after this long without a report.")
    stalled_after_min: Minutes = Field(
        30, ge=1, description="A crew's work goes to others if it does not move for so long."
    )
    answer_within_min: Minutes = Field(3, ge=0.1, description="A remote switching order is overdue after this long.")
    cut_off_without_approval: bool = Field(False, description="A live danger is cut off at once, in every mode.")
    clearance_procedure: Literal["basic", "full"] = Field(
        "basic", description="full: with tags, a person in charge, a test and grounds."
    )

    @property
    def tactics(self) -> tuple[Tactic, ...]:
        """The tactics that the district plans with: its policy's, plus `also`, less `without`."""
        wanted = () if self.policy == "paper" else (*DEFAULT_TACTICS, *self.also)
        return tuple(tactic for tactic in TACTICS if tactic in wanted and tactic not in self.without)
