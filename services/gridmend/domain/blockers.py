"""What holds each zone dark. The interlock, the planner, the orders and the views all take it from here."""

from collections.abc import Iterable, Iterator, Sequence, Set
from typing import Literal, NamedTuple, Self

from gridmend.domain.situation import Situation
from gridmend.domain.work import Fault, Hazard, Located, Patrol, Point
from gridmend.grid.elements import PatrolArea
from gridmend.grid.network import Network
from gridmend.grid.zones import Grid

#: The first four are named after the task that ends them.
BlockerKind = Literal[
    "patrol",
    "trim",
    "repair",
    "make_safe",
    "made_safe",  # a hazard's place that nobody has yet said is fit for service
    "clearance",
    "crew",  # a crew on site, which has not reported clear
    "tags",  # those of a released clearance
    "hot_line",
    "hold",  # a doubt, which keeps it dark until a person acts
]

_LEAST_TO_MOST_SERIOUS: tuple[BlockerKind, ...] = (
    "patrol",
    "tags",
    "hold",
    "hot_line",
    "crew",
    "made_safe",
    "clearance",
    "trim",
    "repair",
    "make_safe",
)


def zones_held(grid: Grid, site: Located) -> tuple[int, ...]:
    """Return the zones that must stay dark for a fault, hazard or clearance. On a switch's line, that is both sides.

    A fault that a fuse has isolated holds none.
    """
    if vars(site).get("isolated"):
        return ()
    return grid.zones_of(site.buses(grid.network))


class Blocker(NamedTuple):
    """One reason why some zones may not be energized: a task that is not finished, people at work, or a doubt."""

    kind: BlockerKind
    #: The id of the patrol area, fault, hazard, clearance, crew, hot-line hold or device.
    target: str
    zones: tuple[int, ...]
    site: Located | PatrolArea
    #: What the zones wait for, where the kind and the target would not say it.
    words: str | None = None

    def __str__(self) -> str:
        """Return the words that orders and the console use for it, such as "repair F7"."""
        return self.words or f"{self.kind} {self.target}"

    @property
    def is_danger(self) -> bool:
        """Whether its zones must be de-energized even if they are energized now.

        With any other blocker, such as a patrol, a zone may stay energized, but may not be newly energized.
        """
        return self.kind not in ("patrol", "tags", "hot_line", "hold")

    def place(self, network: Network) -> Point:
        """Return where a crew goes for it."""
        if isinstance(self.site, PatrolArea):
            return self.site.x_km, self.site.y_km
        return self.site.place(network)


def hold_on(grid: Grid, zones: Iterable[int], about: str, waits_for: str) -> Blocker:
    """Return the blocker that keeps some zones dark until a person does what `waits_for` says."""
    ordered = tuple(sorted(zones))
    return Blocker("hold", about, ordered, Located(bus=grid.zones[ordered[0]].name, line=None), waits_for)


class Blockers:
    """Every blocker on a grid at one moment, by zone."""

    def __init__(
        self,
        grid: Grid,
        faults: Iterable[Fault],
        hazards: Iterable[Hazard],
        patrols: Iterable[Patrol],
        others: Iterable[Blocker] = (),
    ) -> None:
        self._all: list[Blocker] = []
        self._by_task: dict[tuple[str, str], Blocker] = {}
        self._by_zone: dict[int, list[Blocker]] = {}
        #: The zones that must not be energized at all.
        self.dangerous_zones: set[int] = set()

        for fault in faults:
            zones = zones_held(grid, fault)
            if fault.tree_min:
                self._add(Blocker("trim", fault.id, zones, fault))
            self._add(Blocker("repair", fault.id, zones, fault))
        for hazard in hazards:
            self._add(Blocker("make_safe", hazard.id, zones_held(grid, hazard), hazard))
        for patrol in patrols:
            area = grid.network.area[patrol.area]
            self._add(Blocker("patrol", area.id, grid.area_zones[area.id], area))
        for blocker in others:
            self._add(blocker)

    @classmethod
    def in_situation(cls, grid: Grid, situation: Situation) -> Self:
        """Return the blockers that a plan for this situation must wait for."""
        clearances = [
            Blocker("clearance", held.id, zones_held(grid, held), held, held.waits_for) for held in situation.clearances
        ]
        holds = [hold_on(grid, [grid.zone_of[held.bus]], held.bus, held.waits_for) for held in situation.held_zones]
        return cls(grid, situation.faults, situation.hazards, situation.patrols, [*clearances, *holds])

    def __iter__(self) -> Iterator[Blocker]:
        return iter(self._all)

    def __getitem__(self, task: tuple[str, str]) -> Blocker:
        """Return the blocker with this kind and target."""
        return self._by_task[task]

    def __contains__(self, task: tuple[str, str]) -> bool:
        return task in self._by_task

    @property
    def blocked_zones(self) -> Set[int]:
        """The zones that have any blocker, and so may not be newly energized."""
        return self._by_zone.keys()

    def at(self, zone: int) -> Sequence[Blocker]:
        """Return everything that holds a zone dark."""
        return self._by_zone.get(zone, ())

    def most_serious_at(self, zone: int) -> Blocker:
        """Return the one blocker to name for a blocked zone. Of two that are equally serious, it is the later."""
        latest_first = reversed(self._by_zone[zone])
        return max(latest_first, key=lambda blocker: _LEAST_TO_MOST_SERIOUS.index(blocker.kind))

    def clearance_at(self, zone: int) -> Blocker | None:
        """Return a clearance that covers the zone, or one whose tags are still on, if there is one."""
        clearances = [blocker for blocker in self.at(zone) if blocker.kind in ("clearance", "tags")]
        return clearances[-1] if clearances else None

    def _add(self, blocker: Blocker) -> None:
        self._all.append(blocker)
        self._by_task[blocker.kind, blocker.target] = blocker
        for zone in blocker.zones:
            self._by_zone.setdefault(zone, []).append(blocker)
        if blocker.is_danger:
            self.dangerous_zones.update(blocker.zones)
