"""The live grid that a plan starts from, once damage has been cut out of it."""

from collections.abc import Set

from gridmend.domain.blockers import Blockers
from gridmend.domain.isolation import cut_off, enclosure, remotely_operable
from gridmend.domain.normal_state import Operations
from gridmend.domain.situation import Situation
from gridmend.errors import InputError
from gridmend.grid.powerflow.feasibility import FeasibilityChecker
from gridmend.grid.zones import Grid, Positions
from gridmend.planning.plan import RemoteStep


def reported_positions(grid: Grid, situation: Situation) -> Positions:
    """Return the situation's positions. Raise `InputError` if a live tree has a loop or two forming sources."""
    positions = Positions(frozenset(situation.open_switches), frozenset(situation.live_sources))
    for source in situation.live_sources:
        section = grid.fed_by(source, positions)
        if section.loop:
            raise InputError(f"open_switches: {section.loop!r} closes a live loop: open a switch on it first")
        if len(section.forming_sources) > 1:
            raise InputError(
                f"live_sources: {section.forming_sources[0]!r} and {section.forming_sources[1]!r} feed the same zones"
            )
    return positions


def isolate_damage(
    grid: Grid, limits: FeasibilityChecker, positions: Positions, situation: Situation, blockers: Blockers
) -> list[RemoteStep]:
    """Return the remote steps that put an open point between each danger and its sources, at once.

    A lost source whose breaker is closed counts as one, since its supply can come back. A clearance is also parted
    from its dead neighbours, because its grant holds everything that is still joined to it.
    """
    locked = set(situation.locked_switches)
    operations = cut_off(grid, positions, blockers.dangerous_zones, locked, limits)

    connected = {outage.source for outage in situation.source_outages if outage.connected}
    if_supply_returns = Positions(positions.after_all(operations).open_switches, connected)
    operations += cut_off(grid, if_supply_returns, blockers.dangerous_zones, locked)

    for clearance in situation.clearances:
        if clearance.needs_boundary:
            zones = set(blockers["clearance", clearance.id].zones)
            operations += _boundary_of(grid, positions.after_all(operations), zones, locked)
    return [RemoteStep(at_min=0, action=action, target=target) for action, target in operations]


def _boundary_of(grid: Grid, positions: Positions, zones: Set[int], locked: Set[str]) -> Operations:
    """Return the openings of the nearest remote switches all round some zones."""
    _, boundary = enclosure(grid, positions, zones, remotely_operable(locked))
    return tuple(("open", switch) for switch in sorted(boundary))
