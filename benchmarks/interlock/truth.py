"""The things that the world is made of: damage, doubts, crews, clearances and orders."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

#: A kind of task, and its target.
Task = tuple[str, str]


@dataclass
class Damage:
    """A fault or a wire down, whether or not anybody knows of it."""

    zone: str
    kind: Literal["fault", "hazard"] = "fault"
    #: It is a short circuit, so protection opens whenever it is energized.
    trips: bool = False
    #: A patrol cannot see it.
    is_hidden: bool = False
    is_reported: bool = False
    #: How many ordered closes it has tripped, and the zones that the last of them energized.
    tries: int = 0
    tried_zones: frozenset[str] = frozenset()
    #: A dispatcher has allowed the search for it.
    may_be_sought: bool = False


class Doubt(NamedTuple):
    """A reason why a zone with no reported damage must stay dark."""

    kind: Literal["trip", "unexplained_opening", "made_safe_place", "switched_out_zone"]
    zone: str
    #: The zones that came into doubt together, as a string of their letters.
    group: str
    device: str = ""


@dataclass
class Crew:
    """A crew, with the last order that it was sent."""

    tasks: list[Task] = field(default_factory=list)
    is_warned: bool = False
    at: Task | None = None
    #: On a patrol: the doubts and the visible damage that were there when it began.
    covers: set[Doubt] = field(default_factory=set)
    sees: set[str] = field(default_factory=set)


@dataclass
class Permit:
    """A clearance or a hot-line hold that has been requested and not released."""

    id: str
    zone: str
    is_granted: bool = False
    #: For a granted clearance: its isolation points, and the zones within them.
    points: frozenset[str] = frozenset()
    zones: frozenset[str] = frozenset()
    is_breached: bool = False


@dataclass
class Order:
    """A switching order that has not been answered."""

    id: str
    device: str
    closes: bool
    hands_over: str | None
    crew: str | None
    released_min: int
    is_withdrawn: bool = False
    is_carried_out: bool = False

    @property
    def is_standing(self) -> bool:
        """Whether the field may still act on it."""
        return not (self.is_withdrawn or self.is_carried_out)

    @property
    def movements(self) -> list[tuple[str, bool]]:
        """Each device that it moves, and whether it closes it."""
        handed_over = [(self.hands_over, False)] if self.hands_over else []
        return [(self.device, self.closes), *handed_over]
