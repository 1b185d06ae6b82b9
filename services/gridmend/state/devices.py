"""Finding the few reports that matter among those of every switch and source.

After a full sync the state has a report of every device. These look-ups use the store's indexes, which follow every
write, so their cost grows only with the devices that are out of the ordinary.
"""

from collections.abc import Set
from dataclasses import dataclass

from gridmend.events.grid_reports import (
    DELIBERATE,
    MOVEMENT,
    SOURCE,
    SWITCH,
    SWITCH_CONDITION,
    Movement,
    SourceStatus,
    SwitchCondition,
    SwitchPosition,
)
from gridmend.events.slots import Entry
from gridmend.grid.zones import Grid
from gridmend.state.store import StateStore


def switches_off_normal(grid: Grid, state: StateStore) -> Set[str]:
    """Return the switches that are reported not to be in their normal position."""
    return state.names_with(SWITCH, _IsOffNormal(grid), True)


def sources_off_normal(grid: Grid, state: StateStore) -> Set[str]:
    """Return the sources that are reported to form the grid and normally do not, or the other way round."""
    return state.names_with(SOURCE, _IsOffNormal(grid), True)


def devices_ever_off_normal(grid: Grid, state: StateStore) -> set[str]:
    """Return the switches and sources that any stored report shows out of their normal state."""
    history = state[MOVEMENT]
    earlier = {history[name].value.id for name in state.names_with(MOVEMENT, _IsOffNormal(grid), True)}
    return earlier.union(switches_off_normal(grid, state), sources_off_normal(grid, state))


def movements_of(state: StateStore, device: str) -> list[Entry[Movement]]:
    """Return the stored movements of the switch or source with this id, in order of name."""
    history = state[MOVEMENT]
    return [history[name] for name in sorted(state.names_with(MOVEMENT, _device_of, device))]


def opened_by_operators(state: StateStore) -> list[str]:
    """Return the switches that an operator has opened on purpose, in order of id."""
    return sorted(state.names_with(DELIBERATE, _position_of, "open"))


def switches_in_condition(state: StateStore, condition: str) -> list[str]:
    """Return the switches that are reported `stuck`, or `link_lost`, in order of id."""
    return sorted(state.names_with(SWITCH_CONDITION, _condition_of, condition))


def lost_source_reports(state: StateStore) -> list[SourceStatus]:
    """Return the report of each source that cannot supply, in order of id."""
    return [state[SOURCE][name].value for name in sorted(state.names_with(SOURCE, _status_of, "lost"))]


@dataclass(frozen=True)
class _IsOffNormal:
    """Indexes reports by whether they differ from a grid's normal state. Two for one grid are equal."""

    grid: Grid

    def __call__(self, report: SwitchPosition | SourceStatus | Movement) -> list[bool]:
        normal = self.grid.normal
        if isinstance(report, SwitchPosition):
            return [(report.position == "open") != (report.switch in normal.open_switches)]
        if isinstance(report, SourceStatus):
            return [(report.status == "forming") != (report.source in normal.forming)]
        if report.device == "source":
            return [report.on != (report.id in normal.forming)]
        return [report.on == (report.id in normal.open_switches)]


def _device_of(movement: Movement) -> list[str]:
    return [movement.id]


def _position_of(report: SwitchPosition) -> list[str]:
    return [report.position]


def _condition_of(report: SwitchCondition) -> list[str]:
    return [report.condition]


def _status_of(report: SourceStatus) -> list[str]:
    return [report.status]
