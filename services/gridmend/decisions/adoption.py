"""The optimizer's decision, and the dispatcher's: whether a finished plan takes effect, and what crews are told."""

from gridmend.decisions.estimates import publish_estimates
from gridmend.decisions.messages import Alert, CrewOrder, OrderedTask, PlanDropped, PlanPublished
from gridmend.decisions.state import ACTIVE, CREW_ORDER, PROPOSED, Outcome, PlanRecord, switching_of
from gridmend.field import fold
from gridmend.field.district import District
from gridmend.field.interlock import Interlock
from gridmend.planning.plan import Plan


def newest_version(district: District) -> int:
    return max((record.version for slot in (ACTIVE, PROPOSED) if (record := district.ledger.value(slot))), default=0)


def plan_in_force(district: District) -> Plan | None:
    record = district.ledger.value(ACTIVE)
    return record.plan if record else None


def adopt(outcome: Outcome, record: PlanRecord) -> None:
    """A plan is dropped only for a newer one or for safety, so that a busy district still gets plans."""
    if record.version <= newest_version(outcome.district):
        outcome.send(PlanDropped(version=record.version, reason="a plan at least as new exists"))
    elif reason := _overtaken(outcome, record):
        outcome.send(PlanDropped(version=record.version, reason=reason))
        outcome.trigger("urgent")
    elif outcome.district.mode == "advisory":
        outcome.put(PROPOSED, record)
        outcome.send(_published(record, active=False))
    else:
        _activate(outcome, record)


def give_up(outcome: Outcome, version: int, reason: str) -> None:
    """No plan could be made. The orders in force stand, and the schedule tries again."""
    outcome.send(PlanDropped(version=version, reason=reason))
    outcome.send(Alert(kind="no_plan", about=outcome.district.name, message=f"No plan could be made: {reason}"))


def approve(outcome: Outcome, version: int) -> str | None:
    """Put a proposed plan in force, or say why not."""
    ledger = outcome.district.ledger
    proposed, active = ledger.value(PROPOSED), ledger.value(ACTIVE)
    if active and active.version == version:
        return f"plan {version} is in force already"
    if version < newest_version(outcome.district):
        return f"plan {version} is stale: plan {newest_version(outcome.district)} has replaced it"
    if proposed is None or proposed.version != version:
        return f"plan {version} has not been proposed"
    if reason := _overtaken(outcome, proposed):
        outcome.trigger("urgent")
        return f"plan {version} is stale: {reason}"
    _activate(outcome, proposed)
    return None


def trim_orders(outcome: Outcome) -> None:
    """Take out of each crew's order the work that is done, whoever did it, and what it may no longer do."""
    for order in outcome.district.ledger.values(CREW_ORDER):
        if (tasks := _still_to_do(outcome.district, order)) != order.tasks:
            _issue(outcome, order.model_copy(update={"tasks": tasks, "revision": order.revision + 1}))


def _activate(outcome: Outcome, record: PlanRecord) -> None:
    district = outcome.district
    outcome.put(ACTIVE, record)
    outcome.send(_published(record, active=True))
    orders = {order.crew: order for order in record.orders}
    for old in district.ledger.values(CREW_ORDER):
        blank = CrewOrder(
            crew=old.crew, version=record.version, revision=0, situation_revision=record.situation_revision, tasks=()
        )
        orders.setdefault(old.crew, blank)
    for order in orders.values():
        standing = district.ledger.value(CREW_ORDER, order.crew)
        tasks = _still_to_do(district, order)
        if list(map(_gist, tasks)) != list(map(_gist, standing.tasks if standing else ())):
            _issue(outcome, order.model_copy(update={"tasks": tasks}))
    publish_estimates(outcome)


def _issue(outcome: Outcome, order: CrewOrder) -> None:
    outcome.put(CREW_ORDER, order, order.crew)
    outcome.send(order)


def _gist(task: OrderedTask) -> tuple[object, ...]:
    """An order has not changed if only its forecasts have."""
    return task.kind, task.target, task.x_km, task.y_km


def _still_to_do(district: District, order: CrewOrder) -> tuple[OrderedTask, ...]:
    ledger, record, switching = district.ledger, district.ledger.value(ACTIVE), switching_of(district)
    hold, status = ledger.value(fold.HOLD, order.crew), ledger.value(fold.CREW_STATUS, order.crew)
    if record is None or (hold and not hold.lift) or (status and status.status == "unavailable"):
        return ()
    done = switching.done if switching.version == record.version else ()
    steps = {(step.action, step.target) for index, step in enumerate(record.steps) if index not in done}

    def stands(task: OrderedTask) -> bool:
        ban = ledger.value(fold.TASK_BAN, fold.key(task.kind, task.target))
        refusal = ledger.value(fold.REFUSAL, fold.key(order.crew, task.kind, task.target))
        if (ban and not ban.lift) or (refusal and not refusal.accepted):
            return False
        if task.kind in ("open", "close"):
            return (task.kind, task.target) in steps
        return not district.is_finished(task.kind, task.target)

    return tuple(filter(stands, order.tasks))


def _overtaken(outcome: Outcome, record: PlanRecord) -> str | None:
    """Has anything been reported since planning began that the plan would be unsafe to ignore?

    Damage found where the plan already waits for a patrol or a repair is not such a thing: the interlock holds that
    zone until the next plan.
    """
    district = outcome.district
    ledger, waits = district.ledger, Interlock(district, outcome.now).waits
    for bus in record.assumed_clear:
        if (zone := district.grid.zone_of[bus]) in waits:
            return f"it would energize bus {bus}, which now waits for {waits[zone]}"
    if ledger.changed_at(fold.PATROL_NEEDED) > record.situation_revision:
        return "a new outage has started"
    locked = district.locked_switches()
    for step in record.steps:
        if step.action in ("open", "close") and step.target in locked:
            return f"it operates {step.target}, and {locked[step.target]}"
    return None


def _published(record: PlanRecord, *, active: bool) -> PlanPublished:
    return PlanPublished(
        version=record.version,
        status="active" if active else "proposed",
        situation_revision=record.situation_revision,
        planned_at=record.planned_at,
        plan=record.plan,
    )
