"""A district: one network, the rules that it runs by, and everything known about it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from pydantic import Field

from gridmend.domain.blockers import Blocker, Blockers, hold_on, zones_held
from gridmend.domain.district_rules import Mode, Rules
from gridmend.domain.patrol_estimates import lines_by_area
from gridmend.domain.supply import Supply
from gridmend.domain.work import Fault, Hazard, Located, Patrol, TaskKind
from gridmend.events.clearance_reports import CLEARANCE
from gridmend.events.commands import CLOCK, HOLD, MODE, SWITCH_BAN
from gridmend.events.crew_reports import CREW_STATUS
from gridmend.events.damage_reports import FAULT, FINDING, HAZARD, ROAD, ROAD_CLEARED, FaultAssessed
from gridmend.events.grid_reports import SOURCE, SWITCH, TagPlaced
from gridmend.events.slots import Retention, Slot, Value, entry_name
from gridmend.events.task_slots import REMAINING
from gridmend.formats.models import Frozen
from gridmend.grid.elements import Line
from gridmend.grid.zones import Action, Grid, Positions
from gridmend.state.clearances import Held, clearance_blockers, held_clearances, tags_in_place
from gridmend.state.devices import (
    lost_source_reports,
    opened_by_operators,
    sources_off_normal,
    switches_in_condition,
    switches_off_normal,
)
from gridmend.state.doubts import Doubts
from gridmend.state.hot_lines import granted_hot_line_holds, hot_line_blockers
from gridmend.state.patrol_status import is_patrolled, unpatrolled
from gridmend.state.store import StateStore
from gridmend.state.trip_backs import Suspect, suspects
from gridmend.state.work_status import crews_on_site, finished_at

#: Tree work whose estimate is down to 0 minutes still has to be reported complete, so it is planned as this long.
SHORTEST_TREE_WORK_MIN = 0.01


class Registration(Rules):
    """A district's rules, and which network it has."""

    network: str = Field(description="The SHA-256 of the network's content.")


REGISTRATION = Slot("registration", Registration, Retention.FOREVER)


class Found(Frozen):
    """Whether someone other than Gridmend, and not a trip, has put a device out of its normal state."""

    is_off_normal: bool


#: By switch or source.
FOUND = Slot("found", Found, Retention.FOREVER)


@dataclass
class District:
    """Answers questions about a district from what has been reported. It changes nothing."""

    name: str
    grid: Grid
    rules: Rules
    state: StateStore

    def now(self, wall_clock: datetime) -> datetime:
        """Return the district's time: that of its latest clock event in a drill, and otherwise the wall clock's."""
        tick = self.state[CLOCK].get("")
        return tick.at if self.rules.drill and tick else wall_clock

    @property
    def mode(self) -> Mode:
        """The mode that a dispatcher last set, or else the one that the district was registered with."""
        command = self.state.value(MODE)
        return command.mode if command else self.rules.mode

    # Switches and sources. A device that has never been reported is in its normal state.

    def positions(self) -> Positions:
        """Return the reported position of every switch and source."""
        return self.state.memoized((Positions, self.grid), self._positions)

    def supply(self) -> Supply:
        """Return the forming source of each zone that is reported energized."""
        return self.state.memoized((Supply, self.grid), lambda: Supply(self.grid, self.positions()))

    def supply_in(self, positions: Positions) -> Supply:
        """Return the forming source of each zone that would be energized in some positions."""
        return self.supply() if positions is self.positions() else Supply(self.grid, positions)

    def dark_zones(self) -> set[int]:
        """Return the zones that are not reported energized.

        Such a zone is either dark in the normal state too, or is joined to a device that is not in its normal state.
        """
        grid = self.grid
        zones = set(grid.normally_dark)
        zones.update(zone for switch in switches_off_normal(grid, self.state) for zone in grid.link(switch).zones)
        zones.update(grid.source_zone(source) for source in sources_off_normal(grid, self.state))
        supply = self.supply()
        return supply.joined_to(supply.dark_among(zones))

    def shows(self, action: Action, target: str) -> bool:
        """Return whether a device is reported to be where an action would put it. Losing supply is not tripping."""
        if action == "trip":
            return not self.is_connected(target)
        return self.positions().shows(action, target)

    def is_connected(self, source: str) -> bool:
        """Return whether a source feeds the grid, or would as soon as its supply came back."""
        report = self.state.value(SOURCE, source)
        return report.is_connected if report else source in self.grid.normal.forming

    def left_as_found(self) -> set[str]:
        """Return the devices that are out of their normal state by someone else's choice."""
        chosen = {device for device, entry in self.state[FOUND].items() if entry.value.is_off_normal}
        chosen.update(opened_by_operators(self.state))
        return chosen & self.off_normal()

    def off_normal(self) -> set[str]:
        """Return the switches and sources that are not in their normal state."""
        return {*switches_off_normal(self.grid, self.state), *sources_off_normal(self.grid, self.state)}

    def is_open(self, switch: str) -> bool:
        """Return whether a switch is reported open."""
        report = self.state.value(SWITCH, switch)
        return report.position == "open" if report else switch in self.grid.normal.open_switches

    def is_forming(self, source: str) -> bool:
        """Return whether a source is reported to hold the voltage."""
        report = self.state.value(SOURCE, source)
        return report.status == "forming" if report else source in self.grid.normal.forming

    def is_energized_at(self, site: Located) -> bool:
        """Return whether any zone of a fault, hazard or clearance is energized.

        Only the devices on the way to a source are looked up, so the cost does not grow with the network.
        """
        open_switches = _LazySet(self.grid.link_index, self.is_open)
        forming = _LazySet(self.grid.source_index, self.is_forming)
        positions = Positions(open_switches, forming)
        return any(self.grid.section(zone, positions).forming_sources for zone in zones_held(self.grid, site))

    def lost_sources(self) -> dict[str, datetime | None]:
        """Return the sources that cannot supply, each with when it is expected back."""
        return {report.source: report.back_at for report in lost_source_reports(self.state)}

    def tagged_sources(self, *, for_planning: bool = False) -> dict[str, str]:
        """Return the sources that a tag keeps out of service, each with the tag's id."""
        tags = self._tags(for_planning)
        return {tag.source: tag.tag for tag in tags if tag.source and not self.is_forming(tag.source)}

    def locked_switches(self, *, for_planning: bool = False) -> Mapping[str, str]:
        """Return the switches that must not be operated, each with the strongest reason."""
        key = (District.locked_switches, self.grid, for_planning)
        return self.state.memoized(key, lambda: self._locked_switches(for_planning))

    def _locked_switches(self, for_planning: bool) -> dict[str, str]:
        locked = {}
        for hold in granted_hot_line_holds(self.state):
            # A closed switch stays free, so that the line can be cut off.
            links = (
                self.grid.links[index] for zone in zones_held(self.grid, hold) for index in self.grid.zones[zone].links
            )
            open_switches = [link.switch.id for link in links if self.is_open(link.switch.id)]
            locked.update(dict.fromkeys(open_switches, f"it is next to hot-line hold {hold.hold}"))
        for switch in switches_in_condition(self.state, "stuck"):
            locked[switch] = "it is stuck"
        for switch in opened_by_operators(self.state):
            locked[switch] = "an operator opened it"
        for ban in self.state.values(SWITCH_BAN):
            if not ban.lift:
                locked[ban.switch] = f"{ban.by} forbade it"
        for tag in self._tags(for_planning):
            if tag.switch:
                locked[tag.switch] = f"it has tag {tag.tag}"
        return locked

    def switches_without_link(self) -> list[str]:
        """Return the switches that cannot be operated by remote control now."""
        return switches_in_condition(self.state, "link_lost")

    # Crews and roads.

    def is_held(self, crew: str) -> bool:
        """Return whether a dispatcher is holding the crew back from work."""
        hold = self.state.value(HOLD, crew)
        return hold is not None and not hold.lift

    def has_left(self, crew: str) -> bool:
        """Return whether the crew has reported that it has left the storm."""
        status = self.state.value(CREW_STATUS, crew)
        return status is not None and status.status == "unavailable"

    def is_available(self, crew: str) -> bool:
        """Return whether the crew may be given work."""
        return not self.is_held(crew) and not self.has_left(crew)

    def is_at_switch(self, crew: str, action: Action, switch: str) -> bool:
        """Return whether the crew has reported that it is at the switch, ready for this very operation."""
        status = self.state.value(CREW_STATUS, crew)
        if status is None or status.status != "arrived" or status.task is None:
            return False
        return status.task.key == (action, switch)

    def is_road_blocked(self, road: str) -> bool:
        """Return whether the latest report of a road says that it is blocked."""
        blocked = self.state[ROAD].get(road)
        reopened = self.state[ROAD_CLEARED].get(road)
        return blocked is not None and (reopened is None or not reopened.follows(blocked))

    # Work, and what it holds dark.

    def blockers(self) -> Blockers:
        """Return everything that holds a zone dark now."""

        def find() -> Blockers:
            return Blockers(self.grid, self.faults(), self.hazards(), self.patrols(), self._blockers_other_than_work())

        return self.state.memoized((Blockers, self.grid, self.rules), find)

    def doubts(self) -> Doubts:
        """Return what must be patrolled, or spoken for by a person, because the reports leave it in doubt."""
        return self.state.memoized((Doubts, self.grid), lambda: Doubts(self.grid, self.state, self.positions()))

    def suspects(self) -> list[Suspect]:
        """Return the dark zones onto which a close has tripped back, or has not held."""
        return self.state.memoized((Suspect, self.grid), lambda: suspects(self.grid, self.state))

    def is_finished(self, kind: TaskKind, target: str) -> bool:
        """Return whether a task is finished.

        Only an event that says so reopens finished work: a revision for a repair, or a new outage for a patrol.
        """
        if kind == "patrol":
            return is_patrolled(self.grid.network, self.state, self.doubts().patrol_needs, target)
        return finished_at(self.state, kind, target) is not None

    def faults(self) -> list[Fault]:
        """Return the faults that are not repaired, with the work that is left."""
        return list(self.state.memoized(Fault, self._faults))

    def _faults(self) -> list[Fault]:
        return [
            Fault(
                id=report.fault,
                bus=report.bus,
                line=report.line,
                repair_min=self._remaining_min("repair", report.fault),
                tree_min=self._tree_work_left_min(report),
                isolated=report.isolated,
            )
            for report in self._unfinished(FAULT, "repair")
        ]

    def hazards(self) -> list[Hazard]:
        """Return the hazards that are not made safe, with the work that is left."""
        return [
            Hazard(
                id=report.hazard,
                bus=report.bus,
                line=report.line,
                make_safe_min=self._remaining_min("make_safe", report.hazard),
            )
            for report in self._unfinished(HAZARD, "make_safe")
        ]

    def clearances(self) -> list[Held]:
        """Return the clearances that have been requested and not released, whether or not they are granted."""
        return held_clearances(self.grid, self.state)

    def patrols(self) -> list[Patrol]:
        """Return the areas, or stretches of them, that are not yet known to be clear."""
        is_shared = "shared_patrols" in self.rules.tactics
        incomplete = self.areas_awaiting_findings()
        needs = self.doubts().patrol_needs
        return list(unpatrolled(self.grid.network, self.state, needs, self.area_lines, incomplete, shared=is_shared))

    def areas_awaiting_findings(self) -> set[str]:
        """Return the patrolled areas that list a fault or hazard whose own report has not arrived.

        Reports can overtake each other, and such an area must not pass for clear meanwhile.
        """
        areas = set()
        for finding in self.state.values(FINDING):
            if finding.kind == "fault":
                is_known = finding.id in self.state[FAULT] or self.is_finished("repair", finding.id)
            else:
                is_known = finding.id in self.state[HAZARD] or self.is_finished("make_safe", finding.id)
            if not is_known:
                areas.add(finding.area)
        return areas

    @cached_property
    def area_lines(self) -> dict[str, list[Line]]:
        """The lines that are patrolled with each area."""
        return lines_by_area(self.grid.network)

    def _blockers_other_than_work(self) -> Iterator[Blocker]:
        yield from clearance_blockers(self.grid, self.state)
        yield from hot_line_blockers(self.grid, self.state)
        yield from self.doubts().blockers
        for crew, _, site in crews_on_site(self.state):
            yield Blocker("crew", crew, zones_held(self.grid, site), site, f"crew {crew} to report clear")
        for suspect in self.suspects():
            if suspect.held:
                yield hold_on(self.grid, suspect.held, suspect.device, suspect.waits_for)

    def _tags(self, for_planning: bool) -> list[TagPlaced]:
        """Return the tags that are in place. A plan counts on those of a clearance coming off as it ends."""
        tags = tags_in_place(self.state)
        return [tag for tag in tags if tag.clearance not in self.state[CLEARANCE]] if for_planning else tags

    def _positions(self) -> Positions:
        normal = self.grid.normal
        open_switches = normal.open_switches ^ switches_off_normal(self.grid, self.state)
        forming = normal.forming ^ sources_off_normal(self.grid, self.state)
        return Positions(open_switches, forming)

    def _unfinished(self, slot: Slot[Value], kind: TaskKind) -> list[Value]:
        """Return the reports in a slot of faults or hazards whose task of this kind is not finished."""

        def find() -> list[Value]:
            reports = sorted(self.state[slot].items())
            return [entry.value for name, entry in reports if not self.is_finished(kind, name)]

        return self.state.memoized(slot.name, find)

    def _tree_work_left_min(self, report: FaultAssessed) -> float:
        if not report.tree_min or self.is_finished("trim", report.fault):
            return 0
        return max(self._remaining_min("trim", report.fault), SHORTEST_TREE_WORK_MIN)

    def _remaining_min(self, kind: TaskKind, target: str) -> float:
        return self.state[REMAINING][entry_name(kind, target)].value.minutes


class _LazySet(Set[str]):
    """The names that pass a test. A name is tested only when it is asked about."""

    def __init__(self, names: Iterable[str], passes: Callable[[str], bool]) -> None:
        self.names = names
        self.passes = passes

    def __contains__(self, name: object) -> bool:
        return self.passes(str(name))

    def __iter__(self) -> Iterator[str]:
        return filter(self.passes, self.names)

    def __len__(self) -> int:
        return sum(1 for _ in self)
