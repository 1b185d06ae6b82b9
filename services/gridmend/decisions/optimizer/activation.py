"""Whether a finished plan takes effect at once or is proposed, and putting one in force."""

from gridmend.decisions.crew_orders import as_it_stands, gist_of, issue_order
from gridmend.decisions.estimates import publish_estimates
from gridmend.decisions.records import (
    ACTIVE,
    CREW_ORDER,
    DROPPED,
    NETWORK_SET,
    PROPOSED,
    SUPERSEDED,
    TRIGGER,
    Attempt,
    PlanRecord,
    Progress,
    Step,
    approval_of,
    current_plan,
    is_obsolete,
    switching_of,
)
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.events.crew_reports import CREW_STATUS, REFUSAL
from gridmend.events.grid_reports import PATROL_NEEDED
from gridmend.events.slots import entry_name
from gridmend.events.task_slots import FINISHED
from gridmend.grid.zones import is_deenergizing, is_switch_action
from gridmend.messages.outgoing import Alert, CrewOrder, OrderedTask, PlanDropped, PlanPublished
from gridmend.planning.plan import Plan
from gridmend.state.district import District
from gridmend.state.live_dangers import live_dangers

#: So many of the latest plans can still be approved after a newer one has been made.
SUPERSEDED_KEPT = 12
#: The kinds of blocker that end when people leave, with no work of the plan's.
PEOPLE_AT_WORK = ("clearance", "crew", "tags", "hot_line")


def newest_version(district: District) -> int:
    """Return the version of the newest plan that is in force or proposed, or 0 if there is none."""
    records = (district.state.value(ACTIVE), district.state.value(PROPOSED))
    return max((record.version for record in records if record), default=0)


def version_due(uow: UnitOfWork) -> int | None:
    """Return the version of the latest request, unless it has been answered. It makes earlier requests needless."""
    requested = uow.timer.version
    answered = max(newest_version(uow.district), _last_dropped_version(uow.district))
    return requested if requested > answered else None


def plan_in_force(district: District) -> Plan | None:
    """Return the active plan, if there is one."""
    record = district.state.value(ACTIVE)
    return record.plan if record else None


def activate_or_propose(uow: UnitOfWork, record: PlanRecord) -> None:
    """Put a finished plan in force, or in advisory mode propose it.

    A plan is dropped only for a newer one or for safety, so that a busy district still gets plans.
    """
    if record.version <= newest_version(uow.district):
        uow.send(PlanDropped(version=record.version, reason="a plan at least as new exists"))
        return
    if reason := why_stale(uow.district, record):
        _drop(uow, record.version, reason)
        uow.trigger("urgent")
        return

    district = uow.district
    replaced = waiting_plan(district) or current_plan(district)
    if replaced and (replaced.steps_need_approval or not _is_in_force(district, replaced)):
        uow.put(SUPERSEDED, replaced, place_among_superseded(replaced.version))  # A dispatcher may be reading it.
    changes = {"cuts_off": _dangers_cut_off_by(district, record), "steps_need_approval": district.mode == "supervised"}
    record = record.model_copy(update=changes)
    if district.mode == "advisory":
        uow.put(PROPOSED, record)
        uow.send(published(district, record, active=False))
    else:
        activate(uow, record)

    discovery = district.state[TRIGGER].get("discovery")
    has_missed_reports = discovery is not None and discovery.revision > record.situation_revision
    if has_missed_reports and record.version == uow.timer.version and not uow.timer.follows_a_burst:
        uow.trigger("burst")


def waiting_plan(district: District) -> PlanRecord | None:
    """Return the newest plan, if it waits for approval: as a whole, or in supervised mode for some of its steps."""
    proposed = district.state.value(PROPOSED)
    if proposed and proposed.version == newest_version(district) and not _is_in_force(district, proposed):
        return None if is_obsolete(district, proposed.version) else proposed
    record = current_plan(district)
    return record if record and unapproved_steps(district, record) else None


def unapproved_steps(district: District, record: PlanRecord) -> list[Step]:
    """Return the steps of a plan in force that are still to be released, and that no dispatcher has approved."""
    if not record.steps_need_approval:
        return []
    progress = Progress.of(switching_of(district), record.version)
    approved = set(approval_of(district).operations)
    begun = progress.done | progress.released
    to_come = (step for index, step in enumerate(record.steps) if index not in begun)
    return [step for step in to_come if (step.action, step.target) not in approved]


def place_among_superseded(version: int) -> str:
    """Return the name under which a replaced plan is kept. A later plan takes its place in the end."""
    return str(version % SUPERSEDED_KEPT)


def give_up(uow: UnitOfWork, version: int, reason: str) -> None:
    """Record that no plan could be made. The orders in force stand, and the schedule tries again."""
    message = f"No plan could be made: {reason}"
    _drop(uow, version, reason, failure=message)
    uow.send(Alert(kind="no_plan", about=uow.district.name, message=message))


def planning_failure(district: District) -> str | None:
    """Say why the last attempt to plan failed, if it did and its outage is not over."""
    dropped = district.state.value(DROPPED)
    is_current = dropped and dropped.version > newest_version(district) and not is_obsolete(district, dropped.version)
    return dropped.failure if dropped and is_current else None


def published(district: District, record: PlanRecord, *, active: bool) -> PlanPublished:
    """Return the message that announces a plan."""
    return PlanPublished(
        version=record.version,
        status="active" if active else "proposed",
        situation_revision=record.situation_revision,
        planned_at=record.planned_at,
        plan=record.plan,
        switching_awaits_approval=active and bool(unapproved_steps(district, record)),
    )


def why_stale(district: District, record: PlanRecord) -> str | None:
    """Name something that was reported since planning began, and that the plan would be unsafe to ignore.

    Damage found where the plan already waits for a patrol or a repair does not count. The interlock holds that zone
    dark until the next plan. Nor do people at work, since the plan's steps simply wait for them.
    """
    if district.state.safety_revision <= record.situation_revision:
        return None
    if district.state.changed_at(NETWORK_SET) > record.situation_revision:
        return "the network has changed"

    blockers = district.blockers()
    for bus in record.assumed_clear:
        zone = district.grid.zone_of[bus]
        if any(blocker.kind not in PEOPLE_AT_WORK for blocker in blockers.at(zone)):
            return f"it would energize bus {bus}, which now waits for {blockers.most_serious_at(zone)}"

    if district.state.changed_at(PATROL_NEEDED) > record.situation_revision:
        return "a new outage has started"

    locked = district.locked_switches(for_planning=True)
    for step in record.steps:
        if is_switch_action(step.action) and step.target in locked:
            return f"it operates {step.target}, and {locked[step.target]}"
    return None


def _is_in_force(district: District, record: PlanRecord) -> bool:
    active = district.state.value(ACTIVE)
    return active is not None and active.version == record.version


def _dangers_cut_off_by(district: District, record: PlanRecord) -> tuple[str, ...]:
    """Return the dangers that are live now, and would not be after the plan's first remote openings."""
    live_now = live_dangers(district, district.supply())
    if not live_now:
        return ()
    first = [step for step in record.steps if step.at_min == 0 and step.crew is None and is_deenergizing(step.action)]
    after = district.positions().after_all((step.action, step.target) for step in first)
    return tuple(sorted(live_now.keys() - live_dangers(district, district.supply_in(after)).keys()))


def _last_dropped_version(district: District) -> int:
    dropped = district.state.value(DROPPED)
    return dropped.version if dropped else 0


def _drop(uow: UnitOfWork, version: int, reason: str, failure: str | None = None) -> None:
    if version > _last_dropped_version(uow.district):
        uow.put(DROPPED, Attempt(version=version, failure=failure))
    uow.send(PlanDropped(version=version, reason=reason))


def activate(uow: UnitOfWork, record: PlanRecord) -> None:
    """Put a plan in force, and send each crew its new order if it needs one."""
    district = uow.district
    uow.put(ACTIVE, record)
    uow.send(published(district, record, active=True))

    orders = {order.crew: order for order in record.orders}
    for standing in district.state.values(CREW_ORDER):
        orders.setdefault(standing.crew, _empty_order(standing.crew, record))
    for planned in orders.values():
        order = as_it_stands(district, planned)
        if _needs_sending(district, order, record):
            issue_order(uow, order)
    publish_estimates(uow)


def _empty_order(crew: str, record: PlanRecord) -> CrewOrder:
    """Return the order of a crew that the plan leaves out."""
    revision = record.situation_revision
    return CrewOrder(crew=crew, version=record.version, revision=0, situation_revision=revision, tasks=())


def _needs_sending(district: District, order: CrewOrder, record: PlanRecord) -> bool:
    """Return whether a crew must be sent this order."""
    standing = district.state.value(CREW_ORDER, order.crew) or _empty_order(order.crew, record)
    if gist_of(order) != gist_of(standing):
        return True
    return bool(order.tasks) and _may_look_finished_to_crew(district, order.crew, order.tasks)


def _may_look_finished_to_crew(district: District, crew: str, tasks: tuple[OrderedTask, ...]) -> bool:
    """Return whether the crew may have crossed off a task of an order that has not changed.

    It may have operated a switch that must now be operated again, completed a patrol that did not count, or refused
    a task and then lifted the refusal.
    """
    state = district.state
    issued_at_revision = state[CREW_ORDER][crew].revision
    status = state[CREW_STATUS].get(crew)
    if status and status.revision > issued_at_revision and status.value.status in ("available", "fieldComplete"):
        return True
    completions = (state[FINISHED].get(entry_name(task.kind, task.target)) for task in tasks)
    if any(completion and completion.revision > issued_at_revision for completion in completions):
        return True
    answers = (state[REFUSAL].get(entry_name(crew, task.kind, task.target)) for task in tasks)
    return any(answer and answer.revision > issued_at_revision for answer in answers)
