"""Giving a district another network. Whatever keeps its id is taken to be the same thing.

What no longer matches is moved or dropped, and reported. Where either could make a switching order unsafe, the network
is refused instead, with what must be done first.
"""

import math
from collections.abc import Iterator, Set
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from gridmend.decisions.crew_orders import refresh_orders
from gridmend.decisions.records import ACTIVE, NETWORK_SET, PROPOSED, NetworkSet, PlanRecord
from gridmend.decisions.scheduler.calm import is_calm
from gridmend.decisions.switching.confirmation import unconfirmed
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.domain.blockers import zones_held
from gridmend.domain.work import Located, TaskKind
from gridmend.errors import InputError
from gridmend.events.base import EventData
from gridmend.events.clearance_reports import ClearanceRequested
from gridmend.events.commands import ESTIMATE, NO_FAULT, PERMIT, PRIORITY
from gridmend.events.crew_reports import CrewStatus
from gridmend.events.damage_reports import FAULT, HAZARD, Finding
from gridmend.events.grid_reports import (
    PATROL_NEEDED,
    SOURCE,
    SWITCH,
    Movement,
    PatrolNeeded,
    SourceStatus,
    SwitchPosition,
)
from gridmend.events.slots import INSTANT, Entry, Slot, entry_name
from gridmend.events.task_slots import FINISHED
from gridmend.grid.network import Network
from gridmend.grid.zones import is_switch_action
from gridmend.messages.outgoing import Alert
from gridmend.planning.plan import Route
from gridmend.state.clearances import ISOLATION, Held
from gridmend.state.district import District
from gridmend.state.hot_lines import hot_line_holds
from gridmend.state.isolation import isolation_of

#: An older event that names something new, such as a trip, may since have been overtaken by events that were taken in.
EARLY_EVENTS_WITHIN = timedelta(hours=1)
MAX_ALERTS = 50
ORIGIN = entry_name("gridmend", "new network")
_DAMAGE: dict[Slot[Any], TaskKind] = {FAULT: "repair", HAZARD: "make_safe"}


def migrate_network(uow: UnitOfWork, new: District, wall_clock: datetime) -> list[str]:
    """Move a district's state to a new network, and return a sentence for each thing that no longer matched.

    `new` shares the state of the unit of work's district, and takes its place. Raise `InputError` if it is unsafe.
    """
    old = uow.district
    was_calm = is_calm(old)
    unpatrolled_before = _unpatrolled_buses(old)
    energized_before = _energized_buses(old)
    _refuse_if_any(old, [*_orders_at_risk(old, new), *_devices_at_risk(old, new), *_clearances_at_risk(old, new)])

    kept_positions = [] if was_calm else list(_positions_to_keep(uow, new))
    mismatches = [*_move_damage(uow, new), *_drop_what_is_gone(uow, new)]
    uow.district = new
    uow.record(kept_positions)

    if not was_calm:
        old_buses = old.grid.network.bus.keys()
        new_buses = new.grid.network.bus.keys()
        energized_now = _energized_buses(new)
        changed_supply = (energized_before ^ energized_now) & old_buses & new_buses
        if changed_supply:
            bus = min(changed_supply)
            _refuse_if_any(old, [f"bus {bus} is {'live' if bus in energized_before else 'dark'}, and would not be"])
        added_and_dark = new_buses - old_buses - energized_now
        mismatches += _ask_for_patrols(uow, unpatrolled_before & new_buses, added_and_dark)
        uow.trigger("urgent")

    for slot in (ACTIVE, PROPOSED):
        record = new.state.value(slot)
        if record:
            uow.put(slot, _without_switching(record, new.grid.network))
    uow.put(NETWORK_SET, NetworkSet(early_since=wall_clock - EARLY_EVENTS_WITHIN))
    refresh_orders(uow)
    _announce(uow, mismatches)
    return mismatches


def _announce(uow: UnitOfWork, mismatches: list[str]) -> None:
    messages = [f"The network is now {uow.district.grid.network.name!r}.", *mismatches[:MAX_ALERTS]]
    if len(mismatches) > MAX_ALERTS:
        messages.append(f"{len(mismatches) - MAX_ALERTS:,} more things did not match.")
    for message in messages:
        uow.send(Alert(kind="network_changed", about=uow.district.name, message=message))


def _refuse_if_any(district: District, obstacles: list[str]) -> None:
    if obstacles:
        raise InputError(f"district {district.name!r} cannot take this network yet: {'; '.join(obstacles[:10])}")


def _orders_at_risk(old: District, new: District) -> Iterator[str]:
    """Name each unanswered order for a device that the new network lacks."""
    network = new.grid.network
    for release in unconfirmed(old):
        for action, target in release.operations:
            devices = network.switch if is_switch_action(action) else network.source
            if target not in devices:
                yield f"it lacks {target}, and order {release.order.order} is unanswered"


def _devices_at_risk(old: District, new: District) -> Iterator[str]:
    """Name each device that the new network lacks and that is locked or off normal.

    It may only have been renamed, and would then pass for unlocked and in its normal state.
    """
    locked = old.locked_switches()
    normal = old.grid.normal
    for switch in sorted(old.grid.network.switch.keys() - new.grid.network.switch.keys()):
        if switch in locked:
            yield f"it lacks switch {switch}, and {locked[switch]}"
        elif old.is_open(switch) != (switch in normal.open_switches):
            yield f"it lacks switch {switch}, which is not in its normal position"
    for source in sorted(old.grid.network.source.keys() - new.grid.network.source.keys()):
        if source in old.tagged_sources():
            yield f"it lacks source {source}, and it has tag {old.tagged_sources()[source]}"
        elif old.is_forming(source) != (source in normal.forming):
            yield f"it lacks source {source}, which is not in its normal state"


def _clearances_at_risk(old: District, new: District) -> Iterator[str]:
    """Name each clearance whose place is gone, or that would cover less than its crew was told is dead."""
    for clearance in old.clearances():
        request = clearance.request
        is_at_risk = not _fits(request, new)
        if not is_at_risk and clearance.stage != "requested":
            promised = _buses_held(old, request) & new.grid.network.bus.keys()
            is_at_risk = not promised <= _buses_held(new, request) or _has_other_points(clearance, new)
        if is_at_risk:
            crew = clearance.holder.crew
            yield f"it changes what clearance {clearance.id} covers, so {crew} must release that first"
    for hold in hot_line_holds(old.state):
        if not _fits(hold, new):
            yield f"it lacks the place of hot-line hold {hold.hold}, so {hold.crew} must release that first"


def _has_other_points(clearance: Held, new: District) -> bool:
    """Return whether a clearance's section would have other isolation points, or other zones, on the new network."""
    isolation = new.state.value(ISOLATION, clearance.id)
    if isolation is None:
        return False
    on_new = isolation_of(new, zones_held(new.grid, clearance.request), new.positions())
    held_zones = new.grid.zones_of(bus for bus in isolation.buses if bus in new.grid.zone_of)
    return on_new.points != isolation.points or new.grid.zones_of(on_new.buses) != held_zones


def _positions_to_keep(uow: UnitOfWork, new: District) -> Iterator[Entry[Any]]:
    """Yield reports that keep devices where they are. One has not moved just because its normal state has changed."""
    old = uow.district
    network = new.grid.network
    # They are dated at the start of the outage, so that a report that is on its way outranks them.
    since = uow.timer.active_since or uow.now
    for switch in sorted(old.grid.network.switch.keys() & network.switch.keys()):
        if old.is_open(switch) != new.is_open(switch):
            position = SwitchPosition(switch=switch, position="open" if old.is_open(switch) else "closed")
            yield SWITCH.entry(switch, position, since, ORIGIN)
    for source in sorted(old.grid.network.source.keys() & network.source.keys()):
        if old.is_forming(source) != new.is_forming(source) and network.source[source].grid_forming:
            status = SourceStatus(source=source, status="forming" if old.is_forming(source) else "standby")
            yield SOURCE.entry(source, status, since, ORIGIN)


def _move_damage(uow: UnitOfWork, new: District) -> Iterator[str]:
    """Move each fault or hazard whose place is gone to the nearest bus of its zone, and say so."""
    old = uow.district
    for slot, kind in _DAMAGE.items():
        for name, entry in sorted(old.state[slot].items()):
            damage = entry.value
            if _fits(damage, new):
                continue
            place = f"bus {damage.bus}" if damage.bus else f"line {damage.line}"
            described = f"{slot.name} {name} is at {place}"
            is_finished = old.is_finished(kind, name)
            bus = _nearest_bus_in_same_zone(old, new, damage)
            if bus is not None:
                _rewrite(uow, entry, value=damage.model_copy(update={"bus": bus, "line": None}))
                if not is_finished:
                    yield f"The {described}, which is gone. It is now at bus {bus}."
            elif is_finished:
                uow.remove([entry])
            else:
                _refuse_if_any(
                    old, [f"{described}, which it lacks: report it again at a place that both networks have"]
                )


def _nearest_bus_in_same_zone(old: District, new: District, damage: Located) -> str | None:
    """Return the nearest bus that is left of the damage's zone, or None unless what is left is exactly one zone."""
    buses = new.grid.network.bus
    left = sorted(_buses_held(old, damage) & buses.keys())
    if len(new.grid.zones_of(left)) != 1:
        return None
    place = damage.place(old.grid.network)
    return min(left, key=lambda bus: math.dist(place, (buses[bus].x_km, buses[bus].y_km)))


def _drop_what_is_gone(uow: UnitOfWork, new: District) -> list[str]:
    """Remove the entries about things that the new network lacks, and return a sentence for each dropped report."""
    network = new.grid.network
    dropped = set()
    for entry in uow.district.state.entries():
        value = entry.value
        match value:
            case ClearanceRequested():
                pass  # Only its crew's release ends one.
            case CrewStatus() if not _fits(value, new):
                _rewrite(uow, entry, value=value.model_copy(update={"task": None}))
            case Movement() if value.id not in (network.switch if value.device == "switch" else network.source):
                uow.remove([entry])
            case PatrolNeeded() | Finding() if value.area not in network.area:
                uow.remove([entry])
            case EventData() if entry.origin and not _fits(value, new):
                uow.remove([entry])
                dropped.add(f"The {value.TYPE} of {entry.name} no longer fits the network, and is dropped.")
            case EventData() if entry.slot in (PRIORITY.name, ESTIMATE.name, PERMIT.name, NO_FAULT.name):
                # These entries are named after their zones.
                _rewrite(uow, entry, name=new.grid.zone_at(entry.value.bus).name)
    return sorted(dropped)


def _ask_for_patrols(uow: UnitOfWork, unpatrolled: Set[str], added_and_dark: Set[str]) -> Iterator[str]:
    """Ask for patrols, so that every bus that waited for one still does, and so does a new bus that is dark."""
    district = uow.district
    state = district.state
    uncovered = (unpatrolled | added_and_dark) - _unpatrolled_buses(district)

    reports_so_far: list[Entry[Any]] = [*state[FINISHED].values(), *state[PATROL_NEEDED].values()]
    after_every_report = max([uow.now, *(entry.at for entry in reports_so_far)]) + INSTANT
    for area in district.grid.network.patrol_areas:
        if not uncovered.isdisjoint(area.buses):
            uow.record([PATROL_NEEDED.entry(area.id, PatrolNeeded(area=area.id), after_every_report, ORIGIN)])
            yield f"Area {area.id} has buses that nobody has patrolled, so it needs a patrol."

    held_zones = district.grid.zones_of(_unpatrolled_buses(district))
    not_held = [bus for bus in unpatrolled if district.grid.zone_of[bus] not in held_zones]
    if not_held:
        _refuse_if_any(district, [f"bus {min(not_held)} waits for a patrol, and would be in no patrol area"])


def _without_switching(record: PlanRecord, network: Network) -> PlanRecord:
    """Return a plan with only its repairs and patrols, which go on until the next plan."""
    routes = tuple(_route_without_switching(route, network) for route in record.plan.routes)
    plan = record.plan.model_copy(update={"routes": routes, "remote_steps": (), "unserved": ()})
    forecasts = {bus: forecast for bus, forecast in record.forecasts.items() if bus in network.bus}
    return record.model_copy(update={"plan": plan, "steps": (), "assumed_clear": (), "forecasts": forecasts})


def _route_without_switching(route: Route, network: Network) -> Route:
    tasks = []
    for task in route.tasks:
        is_area_gone = task.kind == "patrol" and task.target not in network.area
        if not is_switch_action(task.kind) and not is_area_gone:
            tasks.append(task.model_copy(update={"opens": ()}))
    return route.model_copy(update={"tasks": tuple(tasks)})


def _rewrite(uow: UnitOfWork, entry: Entry[Any], **changes: Any) -> None:
    """Replace an entry with a changed copy that keeps its time and origin."""
    uow.remove([entry])
    uow.record([replace(entry, **changes)])


def _fits(report: EventData, district: District) -> bool:
    """Return whether the district's network has everything that a report names."""
    try:
        report.check(district.grid.network)
    except ValueError:
        return False
    return True


def _buses_held(district: District, site: Located) -> set[str]:
    """Return the buses of the zones that a fault, hazard or clearance holds dark."""
    grid = district.grid
    return {bus for zone in zones_held(grid, site) for bus in grid.zones[zone].buses}


def _unpatrolled_buses(district: District) -> set[str]:
    return {bus for patrol in district.patrols() for bus in district.grid.network.area[patrol.area].buses}


def _energized_buses(district: District) -> set[str]:
    grid = district.grid
    return {bus for zone in grid.supply(district.positions()) for bus in grid.zones[zone].buses}
