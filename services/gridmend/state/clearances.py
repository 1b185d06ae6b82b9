"""Each clearance's holder, its isolation points, and how far its procedure has got."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from gridmend.domain.blockers import Blocker, zones_held
from gridmend.domain.work import Located
from gridmend.events.clearance_reports import (
    CLEARANCE,
    CLEARANCE_RELEASED,
    GROUNDED,
    HOLDER,
    TESTED_DEAD,
    TESTED_LIVE,
    ClearanceRequested,
    ClearanceTransferred,
    Holder,
    HolderReport,
)
from gridmend.events.grid_reports import TAG, TAG_REMOVED, TagPlaced
from gridmend.events.slots import Marker, Retention, Slot
from gridmend.formats.models import Frozen, Name
from gridmend.grid.zones import Grid
from gridmend.state.store import StateStore

#: A test may be dated this much before the grant that it follows, because two clocks are compared.
CLOCK_SLACK = timedelta(minutes=1)

#: Only the full procedure has the stages `isolated`, `tested` and `grounded`.
Stage = Literal["requested", "isolated", "granted", "tested", "grounded", "void"]


class Isolation(Frozen):
    """The open points of a clearance, and a bus of each zone within them. Neither ever changes."""

    points: tuple[Name, ...]
    buses: tuple[Name, ...]


class Void(Frozen):
    """Why a clearance no longer protects anyone. It is never valid again."""

    reason: str


# The switching service writes these, by clearance id.
ISOLATION = Slot("isolation", Isolation, Retention.WITH_CLEARANCE)
GRANTED = Slot("granted", Marker, Retention.WITH_CLEARANCE)
VOID = Slot("clearance-void", Void, Retention.WITH_CLEARANCE)


class Held(NamedTuple):
    """A clearance that has been requested and not released."""

    request: ClearanceRequested
    holder: Holder
    stage: Stage
    #: Those that it holds dark: its own, and once it is isolated, all within its points.
    zones: tuple[int, ...]
    points: tuple[str, ...]
    #: A crew has been told that it may work under it, even if it is void by now.
    was_granted: bool

    @property
    def id(self) -> str:
        """The clearance's id."""
        return self.request.clearance


def held_clearances(grid: Grid, state: StateStore) -> list[Held]:
    """Return the clearances that have been requested and not released, in order of id."""

    def find() -> list[Held]:
        names = sorted(state[CLEARANCE].keys() - state[CLEARANCE_RELEASED].keys())
        return [held_at_any_time(grid, state, name) for name in names]

    return state.memoized((held_clearances, grid), find)


def holder_of(state: StateStore, request: ClearanceRequested) -> Holder:
    """Return whoever a clearance was last handed to, or else whoever asked for it."""
    return state.value(HOLDER, request.clearance) or Holder(crew=request.crew, person=request.person)


def repeats_transfer(report: HolderReport, holder: Holder) -> bool:
    """Return whether a report hands a clearance to those who already hold it. Its last holder may send that again."""
    return isinstance(report, ClearanceTransferred) and holder == Holder(crew=report.to_crew, person=report.to_person)


def covers(grid: Grid, clearance: Held, site: Located) -> bool:
    """Return whether a place is within what a clearance holds dead."""
    return set(clearance.zones).issuperset(grid.zones_of(site.buses(grid.network)))


def tags_in_place(state: StateStore) -> list[TagPlaced]:
    """Return each placement of a tag that has not been removed."""

    def find() -> list[TagPlaced]:
        return [tag for tag in state.values(TAG) if tag.tag not in state[TAG_REMOVED]]

    return state.memoized(tags_in_place, find)


def tag_removed_at(state: StateStore, clearance: str) -> datetime | None:
    """Return when one of a clearance's tags was first removed, or None if none has been."""
    tags = {state[TAG][name].value.tag for name in state.names_with(TAG, _clearance_of, clearance)}
    return min((state[TAG_REMOVED][tag].at for tag in tags if tag in state[TAG_REMOVED]), default=None)


def untagged_points(grid: Grid, state: StateStore, clearance: Held) -> list[str]:
    """Return the points that lack this clearance's tag, or that could still be closed by remote control."""
    secured = set()
    for name in state.names_with(TAG, _clearance_of, clearance.id):
        tag = state[TAG][name].value
        is_manual = tag.switch is not None and grid.link(tag.switch).manual
        if tag.tag not in state[TAG_REMOVED] and (is_manual or tag.remote_disabled):
            secured.add(tag.device)
    return [point for point in clearance.points if point not in secured]


def clearance_blockers(grid: Grid, state: StateStore) -> Iterator[Blocker]:
    """Yield a blocker for each clearance that is held, and for each released one whose tags are still on."""
    for held in held_clearances(grid, state):
        yield Blocker("clearance", held.id, held.zones, held.request)
    tagged = {tag.clearance for tag in tags_in_place(state) if tag.clearance}
    for name in sorted(tagged & state[CLEARANCE_RELEASED].keys() & state[ISOLATION].keys()):
        request = state[CLEARANCE][name].value
        zones = _zones_within(grid, state[ISOLATION][name].value)
        yield Blocker("tags", name, zones, request, f"the removal of the tags of clearance {name}")


def held_at_any_time(grid: Grid, state: StateStore, name: str) -> Held:
    """Return a clearance as it stands, or as it stood when it was released."""
    request = state[CLEARANCE][name].value
    isolation = state.value(ISOLATION, name)
    zones = set(zones_held(grid, request)).union(_zones_within(grid, isolation) if isolation else ())
    points = isolation.points if isolation else ()
    holder = holder_of(state, request)
    return Held(request, holder, _stage(state, name), tuple(sorted(zones)), points, name in state[GRANTED])


def _clearance_of(tag: TagPlaced) -> list[str | None]:
    return [tag.clearance]


def _zones_within(grid: Grid, isolation: Isolation) -> tuple[int, ...]:
    return grid.zones_of(bus for bus in isolation.buses if bus in grid.zone_of)


def _stage(state: StateStore, name: str) -> Stage:
    """Return the last step that has been taken in its turn."""
    if name in state[VOID] or name in state[TESTED_LIVE]:
        return "void"
    granted = state[GRANTED].get(name)
    if granted is None:
        return "isolated" if name in state[ISOLATION] else "requested"
    tested = state[TESTED_DEAD].get(name)
    if tested is None or tested.revision < granted.revision or tested.at < granted.at - CLOCK_SLACK:
        return "granted"
    grounded = state[GROUNDED].get(name)
    return "grounded" if grounded and not tested.follows(grounded) else "tested"
