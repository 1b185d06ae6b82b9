"""The planning policies, and the tactics that Gridmend can use beyond the paper's method."""

from typing import Literal, get_args

Policy = Literal["default", "paper"]
#: auto: the search and the MILP compete. milp: the MILP plans alone.
DistrictMethod = Literal["auto", "milp"]
Tactic = Literal[
    "sampled_storms",
    "shared_patrols",
    "shared_repairs",
    "temporary_islands",
    "dead_closes",
    "learned_severity",
    "damage_signs",
]
TACTICS: tuple[Tactic, ...] = get_args(Tactic)
#: A district plans with all of them, unless it rules some out.
DEFAULT_TACTICS = TACTICS
#: For a situation that does not list its tactics. The others change what a plan's tasks and steps mean.
TACTICS_OF_A_SINGLE_PLAN: tuple[Tactic, ...] = ("dead_closes",)
#: The MILP is the paper's model with dead closes added, and cannot express these.
BEYOND_THE_MILP: frozenset[Tactic] = frozenset({"sampled_storms", "temporary_islands"})
#: The share of a patrol's expected repairs that a crew is kept free for, where sampled storms charge the zones for
#: the whole wait. Tuned on simulated storms: with all of it kept free, large feeders cost about 1% more.
SHARE_KEPT_FREE_WHEN_SAMPLED = 0.5
