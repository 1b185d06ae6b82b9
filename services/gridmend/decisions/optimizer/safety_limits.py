"""What the interlock will refuse, in the planner's terms, so that plans do not wait for it in vain."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from gridmend.decisions.records import LAST_ORDER
from gridmend.decisions.switching.confirmation import is_overdue, unconfirmed
from gridmend.decisions.tracker.clock_skew import MAX_TIME_IN_TRANSIT
from gridmend.domain.blockers import Blocker, hold_on
from gridmend.domain.isolation import enclosure, remotely_operable
from gridmend.domain.situation import Ban
from gridmend.domain.work import Clearance, HeldZone
from gridmend.events.task_slots import MADE_SAFE
from gridmend.grid.zones import Positions
from gridmend.state.clearance_work import is_for_other_work, longest_repair_min
from gridmend.state.clearances import Held
from gridmend.state.district import District
from gridmend.state.history import ongoing_interruptions

#: The forecast for a source that is overdue, and for people to be clear once their work is done. Neither is permission.
SOON_MIN = 5.0
MAX_RELEASE_MIN = 1e6
#: For this long after a hazard is made safe, plans count on its inspection coming soon.
INSPECTION_WITHIN = timedelta(minutes=60)


def expected_clearances(district: District, positions: Positions, now: datetime) -> list[Clearance]:
    """Return the clearances, and in the same form whatever else keeps zones dark until people are clear of them."""
    held = {clearance.id: clearance for clearance in district.clearances()}
    clearances = {name: _as_planned(district, clearance) for name, clearance in held.items()}
    supply = district.supply_in(positions)
    for blocker in district.blockers():
        is_tagged_out = blocker.kind == "tags" and not supply.feeds_any(blocker.zones)
        if blocker.kind == "made_safe" or is_tagged_out or _has_outstayed(district, blocker):
            name = f"{blocker.kind} {len(clearances)}"
            while name in clearances:
                name += "+"
            release_min = None if _is_overdue_inspection(district, blocker, now) else SOON_MIN
            update = {"id": name, "waits_for": str(blocker), "release_min": release_min}
            clearances[name] = _on_zones(district, blocker.zones).model_copy(update=update)
    return list(clearances.values())


def held_zones(district: District, positions: Positions, now: datetime) -> tuple[HeldZone, ...]:
    """Return the dark zones that only a person can free."""
    holds = [blocker for blocker in district.blockers() if blocker.kind in ("hold", "hot_line")]
    for source in _breakers_that_will_not_open(district, now):
        holds.append(
            hold_on(district.grid, [district.grid.source_zone(source)], source, f"the breaker of {source} to open")
        )
    supply = district.supply_in(positions)
    waits_for = {zone: str(blocker) for blocker in holds for zone in blocker.zones if zone not in supply}
    return tuple(HeldZone(bus=district.grid.zones[zone].name, waits_for=why) for zone, why in sorted(waits_for.items()))


def closes_barred_by_hand(district: District, positions: Positions) -> Iterator[Ban]:
    """Yield a ban for each switch at which a crew would close onto a suspected fault."""
    grid = district.grid
    suspect_zones = {zone for suspect in district.suspects() for zone in suspect.zones}
    if not suspect_zones:
        return
    suspect_zones = district.supply_in(positions).dark_among(suspect_zones)
    unusable = {*district.locked_switches(), *district.switches_without_link()}
    joined, _ = enclosure(grid, positions, suspect_zones, remotely_operable(unusable))
    held = {zone for suspect in district.suspects() for zone in suspect.held}
    for index in sorted({index for zone in joined - held for index in grid.zones[zone].links}):
        link = grid.links[index]
        is_by_hand = not remotely_operable(unusable)(link)
        if is_by_hand:
            yield Ban(kind="close", target=link.switch.id, crew=None)


def _breakers_that_will_not_open(district: District, now: datetime) -> Iterator[str]:
    """Yield each lost substation that has not obeyed an order to trip. A plan must then open the next switch."""
    dark = ongoing_interruptions(district.grid, district.state)
    awaited = {each.order.target for each in unconfirmed(district) if not is_overdue(district, each, now)}
    for source in district.lost_sources().keys() - awaited:
        last = district.state[LAST_ORDER].get(source)
        outage = dark.get(district.grid.source_zone(source))
        was_ordered = last and outage and last.value.action == "trip" and last.at >= outage.start - MAX_TIME_IN_TRANSIT
        if was_ordered and district.is_connected(source):
            yield source


def _as_planned(district: District, clearance: Held) -> Clearance:
    """Return a clearance with its expected end, which is soon after the repairs in its own zones."""
    grid = district.grid
    request = clearance.request
    own_zones = grid.zones_of(request.buses(grid.network))
    also_buses = tuple(grid.zones[zone].name for zone in clearance.zones if zone not in own_zones)
    release_min = min(SOON_MIN + longest_repair_min(district, clearance), MAX_RELEASE_MIN)
    # Until it is isolated, an open end would have crews sent to manual switches, for which its grant would wait.
    is_open_ended = clearance.stage != "requested" and is_for_other_work(district, clearance)
    return Clearance(
        id=clearance.id,
        bus=request.bus,
        line=request.line,
        release_min=None if is_open_ended else release_min,
        needs_boundary=clearance.stage == "requested",
        also_buses=also_buses,
        waits_for=None,
    )


def _is_overdue_inspection(district: District, blocker: Blocker, now: datetime) -> bool:
    """Return whether a made-safe place has waited too long, in a zone where the planner sees no patrol to wait for.

    A plan could otherwise keep a crew at a switch into that zone for ever, with the inspection as its next task.
    """
    if blocker.kind != "made_safe":
        return False
    blockers = district.blockers()
    if all(any(other.kind == "patrol" for other in blockers.at(zone)) for zone in blocker.zones):
        return False
    reports = (entry for entry in district.state[MADE_SAFE].values() if entry.value.hazard == blocker.target)
    return now - max(entry.at for entry in reports) > INSPECTION_WITHIN


def _has_outstayed(district: District, blocker: Blocker) -> bool:
    """Return whether a blocker is a crew on site where no work is left that would keep its zones dark anyway."""
    if blocker.kind != "crew":
        return False
    blockers = district.blockers()
    return any(all(other.kind not in ("repair", "make_safe") for other in blockers.at(zone)) for zone in blocker.zones)


def _on_zones(district: District, zones: tuple[int, ...]) -> Clearance:
    first, *others = (district.grid.zones[zone].name for zone in zones)
    return Clearance(id=first, bus=first, line=None, release_min=None, also_buses=tuple(others), waits_for=None)
