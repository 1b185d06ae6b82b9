"""Hot-line holds, which protect crews that work on a live line."""

from collections.abc import Iterator

from gridmend.domain.blockers import Blocker, zones_held
from gridmend.events.clearance_reports import HOT_LINE, HOT_LINE_RELEASED, HotLineRequested
from gridmend.events.slots import Retention, Slot
from gridmend.grid.zones import Grid
from gridmend.messages.outgoing import HotLineStatus
from gridmend.state.history import TRIPS, ongoing_interruptions
from gridmend.state.store import StateStore

#: By hold id: what its crew was last told. The switching service writes it.
HOT_LINE_STATUS = Slot("hot-line-status", HotLineStatus, Retention.WITH_HOT_LINE)


def hot_line_holds(state: StateStore) -> list[HotLineRequested]:
    """Return the holds that have been requested and not released, in order of id."""
    return [request for request in state.values(HOT_LINE) if request.hold not in state[HOT_LINE_RELEASED]]


def granted_hot_line_holds(state: StateStore) -> list[HotLineRequested]:
    """Return the holds under which crews may be working on a live line now."""
    told = state[HOT_LINE_STATUS]
    return [each for each in hot_line_holds(state) if each.hold in told and told[each.hold].value.status == "granted"]


def hot_line_blockers(grid: Grid, state: StateStore) -> Iterator[Blocker]:
    """Yield a blocker for each hold. After a trip it covers all that went dark, since the crew may be the cause."""
    for request in hot_line_holds(state):
        zones = set(zones_held(grid, request))
        dark = ongoing_interruptions(grid, state)
        requested_at = state[HOT_LINE][request.hold].at
        own = [dark[zone] for zone in zones if zone in dark and dark[zone].start >= requested_at]
        trips = {(each.start, each.opened_by) for each in own if each.opened_by.cause in TRIPS}
        zones.update(zone for zone, each in dark.items() if (each.start, each.opened_by) in trips)
        words = f"the release of hot-line hold {request.hold}"
        yield Blocker("hot_line", request.hold, tuple(sorted(zones)), request, words)
