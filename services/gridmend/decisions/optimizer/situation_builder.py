"""The situation to plan from: a district's state, at one moment, in the planner's terms."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from gridmend.decisions.optimizer.safety_limits import SOON_MIN, closes_barred_by_hand, expected_clearances, held_zones
from gridmend.decisions.records import CREW_ORDER
from gridmend.decisions.stalled_crews import stalled_crews
from gridmend.decisions.switching.confirmation import objection_to, unconfirmed
from gridmend.domain.blockers import Blockers
from gridmend.domain.situation import Ban, Pin, Priority, Situation, SourceOutage
from gridmend.domain.work import BlockedRoad, Crew, TaskRef
from gridmend.events.commands import PIN, PRIORITY, TASK_BAN
from gridmend.events.crew_reports import CREW_PLACE, CREW_ROSTER, CREW_STATUS, REFUSAL, CrewPosition
from gridmend.events.damage_reports import ROAD
from gridmend.grid.network import Network
from gridmend.grid.zones import Grid, Positions, is_switch_action
from gridmend.state.clearance_work import RELEASE_WITHIN, has_work_left, work_done_at
from gridmend.state.clearances import covers
from gridmend.state.damage_forecast import damage_forecast
from gridmend.state.district import District
from gridmend.state.hot_lines import granted_hot_line_holds
from gridmend.state.outages import cold_zones

#: A crew that has stalled, or is kept by a clearance, is planned as free only after this long. Others get its work.
KEPT_AWAY_MIN = 240.0
#: A source that is expected back later than this is planned as back then.
MAX_BACK_MIN = 1e6

#: A task's kind and target.
TaskKey = tuple[str, str]


@dataclass(frozen=True)
class _PossibleTasks:
    """Every task that a crew could be given now: the work that is left, and operating any switch."""

    grid: Grid
    work: Blockers

    def __contains__(self, task: TaskKey) -> bool:
        kind, target = task
        return target in self.grid.link_index if is_switch_action(kind) else task in self.work


def situation_of(district: District, now: datetime) -> Situation:
    """Return the situation that the planner should plan from."""
    grid = district.grid
    rules = district.rules
    forecast = damage_forecast(district)
    faults = district.faults()
    hazards = district.hazards()
    positions = _positions_to_come(district, now)

    tasks = _PossibleTasks(grid, Blockers(grid, faults, hazards, forecast.patrols))
    crews = {
        position.crew: _crew(district, position, now, tasks)
        for position in district.state.values(CREW_PLACE)
        if district.is_available(position.crew)
    }
    for name in (stalled_crews(district) | _crews_kept_by_clearances(district, now)) & crews.keys():
        available_min = max(crews[name].available_min, KEPT_AWAY_MIN)
        crews[name] = crews[name].model_copy(update={"available_min": available_min, "heading_to": None})
    bans = [
        *_bans(district, tasks),
        *_hazards_left_to_others(district, crews),
        *closes_barred_by_hand(district, positions),
    ]
    priorities = [Priority(bus=raised.bus, weight=raised.weight) for raised in district.state.values(PRIORITY)]

    return Situation(
        speed_kmh=rules.speed_kmh,
        detour_factor=rules.detour_factor,
        travel_cost_per_hour=rules.travel_cost_per_hour,
        diversion_gain=rules.diversion_gain,
        crews=tuple(crews.values()),
        faults=tuple(faults),
        hazards=tuple(hazards),
        patrols=tuple(forecast.patrols),
        clearances=tuple(expected_clearances(district, positions, now)),
        held_zones=held_zones(district, positions, now),
        left_as_found=tuple(sorted(district.left_as_found())),
        open_switches=tuple(sorted(positions.open_switches)),
        live_sources=tuple(sorted(positions.forming)),
        source_outages=_source_outages(district, now, positions),
        locked_switches=tuple(sorted(district.locked_switches(for_planning=True))),
        manual_switches=tuple(district.switches_without_link()),
        cold_load_factor=rules.cold_load_factor,
        cold_buses=tuple(grid.zones[zone].name for zone in sorted(cold_zones(district, now))),
        pinned=_pins(district, crews, tasks, bans),
        forbidden=tuple(bans),
        priorities=tuple(priorities),
        blocked_roads=_blocked_roads(district),
        severity=forecast.severity,
        forecast_weight=forecast.weight,
        typical_repair_min=forecast.typical_repair_min,
        tactics=rules.tactics,
    )


def _positions_to_come(district: District, now: datetime) -> Positions:
    """Return the positions with each released order carried out, unless it is withdrawn or is about to be."""
    positions = district.positions()
    releases = unconfirmed(district)
    for release in releases:
        if release.withdrawn_at is None and objection_to(district, now, release, releases) is None:
            positions = positions.after_all(release.operations)
    return positions


def _source_outages(district: District, now: datetime, positions: Positions) -> tuple[SourceOutage, ...]:
    """Return the sources that are lost or tagged."""
    being_opened = {release.order.target for release in unconfirmed(district) if release.order.action == "trip"}
    tagged = district.tagged_sources(for_planning=True).keys() - positions.forming
    outages = []
    for source, back_at in (district.lost_sources() | dict.fromkeys(sorted(tagged))).items():
        back_min = None if back_at is None else min(max(_minutes(back_at - now), SOON_MIN), MAX_BACK_MIN)
        is_connected = district.is_connected(source) and source not in being_opened
        outages.append(SourceOutage(source=source, back_min=back_min, connected=is_connected))
    return tuple(outages)


def _crews_kept_by_clearances(district: District, now: datetime) -> set[str]:
    """Return the crews that hold a clearance for work that Gridmend knows nothing of, or long after their work.

    A crew that works under a hot-line hold is one of them.
    """
    kept = {hold.crew for hold in granted_hot_line_holds(district.state)}
    for clearance in district.clearances():
        if clearance.was_granted and not has_work_left(district, clearance):
            done_at = work_done_at(district, clearance)
            if done_at is None or now - done_at > RELEASE_WITHIN:
                kept.add(clearance.holder.crew)
    return kept


def _hazards_left_to_others(district: District, crews: dict[str, Crew]) -> list[Ban]:
    """Return bans that keep hazards elsewhere from the holders of clearances, if another crew can go."""
    granted = [clearance for clearance in district.clearances() if clearance.was_granted]
    holders = {clearance.holder.crew for clearance in granted} & crews.keys()
    if not any(crew.has_skill_for("make_safe") for name, crew in crews.items() if name not in holders):
        return []
    hazards = district.hazards()
    return [
        Ban(kind="make_safe", target=hazard.id, crew=clearance.holder.crew)
        for clearance in granted
        for hazard in hazards
        if clearance.holder.crew in holders and not covers(district.grid, clearance, hazard)
    ]


def _blocked_roads(district: District) -> tuple[BlockedRoad, ...]:
    reports = [report for report in district.state.values(ROAD) if district.is_road_blocked(report.road)]
    return tuple(BlockedRoad(**report.model_dump(exclude={"road"})) for report in reports)


def _crew(district: District, position: CrewPosition, now: datetime, tasks: _PossibleTasks) -> Crew:
    """Return a crew as the planner sees it: where it is, where it is heading, its skills and its shift."""
    state = district.state
    network = district.grid.network
    name = position.crew
    x_km, y_km = position.place(network)

    order = state.value(CREW_ORDER, name)
    ordered = [TaskRef(kind=task.kind, target=task.target) for task in order.tasks] if order else []
    heading_to = next((task for task in ordered if task.key in tasks), None)
    crew = Crew(id=name, x_km=x_km, y_km=y_km, heading_to=heading_to)

    status = state.value(CREW_STATUS, name)
    if status and status.status == "arrived" and status.task and status.task.kind == "patrol":
        crew = crew.model_copy(update={"set_up_in": network.whole_area(status.task.target)})

    roster = state.value(CREW_ROSTER, name)
    if roster is None:
        return crew
    crew = crew.model_copy(update={"skills": roster.skills})
    if roster.shift_end is None:
        return crew
    shift_left_min = _minutes(roster.shift_end - now)
    if shift_left_min > 0:
        return crew.model_copy(update={"shift_end_min": shift_left_min, "rest_min": roster.rest_min})
    rest_left_min = max(shift_left_min + roster.rest_min, 0)
    return crew.model_copy(update={"available_min": rest_left_min})


def _bans(district: District, tasks: _PossibleTasks) -> list[Ban]:
    """Return the tasks that dispatchers have forbidden to everyone, and those that a crew has refused."""
    state = district.state
    stated: list[tuple[TaskRef, str | None]] = [(ban.task, None) for ban in state.values(TASK_BAN) if not ban.lift]
    stated += [(answer.task, answer.crew) for answer in state.values(REFUSAL) if answer.task and not answer.accepted]
    return [
        Ban(kind=task.kind, target=task.target, crew=crew)
        for named, crew in stated
        for task in _tasks_meant_by(district.grid.network, named, tasks)
    ]


def _pins(district: District, crews: dict[str, Crew], tasks: _PossibleTasks, bans: list[Ban]) -> tuple[Pin, ...]:
    """Return the tasks that must go to a given crew. A dispatcher's pin outranks work under way."""
    wanted = _work_under_way(district, crews) if district.rules.keep_work_under_way else []
    for pin in district.state.values(PIN):
        if pin.crew:
            wanted += [(task, pin.crew) for task in _tasks_meant_by(district.grid.network, pin.task, tasks)]

    refused = {(ban.key, ban.crew) for ban in bans}
    pins = {}
    for task, crew in wanted:
        is_able = crew in crews and crews[crew].has_skill_for(task.kind)
        if task.key in tasks and is_able and (task.key, crew) not in refused:
            pins[task.key] = Pin(kind=task.kind, target=task.target, crew=crew)
    return tuple(pins.values())


def _work_under_way(district: District, crews: dict[str, Crew]) -> list[tuple[TaskRef, str]]:
    """Return the work, other than switching, at which a crew has arrived and is not resting."""
    under_way = []
    for status in district.state.values(CREW_STATUS):
        is_on_duty = status.crew in crews and not crews[status.crew].available_min
        if is_on_duty and status.status == "arrived" and status.task and not is_switch_action(status.task.kind):
            under_way.append((status.task, status.crew))
    return under_way


def _tasks_meant_by(network: Network, named: TaskRef, tasks: _PossibleTasks) -> list[TaskRef]:
    """Return the possible tasks that a pin or ban covers.

    What is said of an area holds for its stretches. What is said of a stretch holds for an area patrolled whole.
    """
    targets = network.overlapping(named.target) if named.kind == "patrol" else [named.target]
    return [TaskRef(kind=named.kind, target=target) for target in targets if (named.kind, target) in tasks]


def _minutes(span: timedelta) -> float:
    return span / timedelta(minutes=1)
