"""Issuing crews' orders, and keeping them up to date between plans."""

from collections.abc import Sequence, Set

from gridmend.decisions.records import ACTIVE, CREW_ORDER, switching_of, watch_of
from gridmend.decisions.switching.confirmation import unconfirmed
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.domain.blockers import zones_held
from gridmend.domain.supply import Supply
from gridmend.events.commands import TASK_BAN
from gridmend.events.crew_reports import REFUSAL
from gridmend.events.slots import entry_name
from gridmend.grid.zones import is_energizing, is_switch_action
from gridmend.messages.outgoing import CrewOrder, OrderedTask
from gridmend.state.clearances import Held, covers
from gridmend.state.district import District
from gridmend.state.work_status import site_of

ISOLATION = "isolation"
CLEARANCE = "clearance"
#: What a task's instruction ends with while it waits for each.
CAUTIONS = {
    ISOLATION: " The line may be live: keep clear of it, and wait for its isolation.",
    CLEARANCE: " Do not start before you hold a clearance, and have tested the line dead and grounded it.",
}


def issue_order(uow: UnitOfWork, order: CrewOrder) -> None:
    """Store an order as its crew's standing one, and send it."""
    uow.put(CREW_ORDER, order, order.crew)
    uow.send(order)


def refresh_orders(uow: UnitOfWork, crews: Set[str] | None = None) -> None:
    """Reissue each order that the reports have changed. Check only the orders of `crews`, if that is given."""
    district = uow.district
    standing = district.state[CREW_ORDER]
    warnings = watch_of(district).warnings
    for crew in sorted(standing.keys() | warnings.keys() if crews is None else crews):
        if crew not in standing and crew not in warnings:
            continue
        order = standing[crew].value if crew in standing else _first_order(district, crew)
        in_full = _with_withheld_tasks(district, order) if order.stays_for else order
        refreshed = as_it_stands(district, in_full)
        if gist_of(refreshed) != gist_of(order):
            issue_order(uow, refreshed.model_copy(update={"revision": order.revision + 1}))


def as_it_stands(district: District, order: CrewOrder) -> CrewOrder:
    """Return an order with the tasks that are still to do, what each waits for, and the crew's warnings.

    A crew that holds a clearance is given only the work that its clearances cover.
    """
    crew = order.crew
    tasks = _tasks_still_to_do(district, order)
    held = [clearance for clearance in district.clearances() if clearance.was_granted and clearance.holder.crew == crew]
    here = tuple(task for task in tasks if _is_covered(district, task, held)) if held else tasks
    return order.model_copy(
        update={
            "tasks": tuple(_with_what_it_waits_for(district, task, held) for task in here),
            "stays_for": held[0].id if here != tasks else None,
            "warnings": watch_of(district).warnings.get(crew, ()),
        }
    )


def gist_of(order: CrewOrder) -> tuple[object, ...]:
    """Return all of an order that a crew must be told of when it changes. New forecasts alone are no reason."""
    tasks = [(task.kind, task.target, task.x_km, task.y_km, task.passed_by, task.instruction) for task in order.tasks]
    return tasks, order.warnings, order.stays_for


def crews_ordered_to(district: District, target: str) -> Set[str]:
    """Return the crews that have any task at this fault, hazard, area or switch."""
    return district.state.names_with(CREW_ORDER, _targets, target)


def _tasks_still_to_do(district: District, order: CrewOrder) -> tuple[OrderedTask, ...]:
    """Return an order's tasks, without those that anyone has done and those that its crew may no longer do."""
    if district.state.value(ACTIVE) is None or not district.is_available(order.crew):
        return ()
    return tuple(task for task in order.tasks if _is_allowed(district, order.crew, task) and _is_needed(district, task))


def _first_order(district: District, crew: str) -> CrewOrder:
    """Return an empty order, to carry a warning to a crew that has never had one."""
    record = district.state.value(ACTIVE)
    version = record.version if record else 0
    return CrewOrder(crew=crew, version=version, revision=0, situation_revision=district.state.revision, tasks=())


def _with_withheld_tasks(district: District, order: CrewOrder) -> CrewOrder:
    """Return an order with the plan's other tasks after its own, so that no crew is turned back from work in hand."""
    record = district.state.value(ACTIVE)
    planned = next((each.tasks for each in (record.orders if record else ()) if each.crew == order.crew), ())
    given = {(task.kind, task.target) for task in order.tasks}
    withheld = (task for task in planned if (task.kind, task.target) not in given)
    return order.model_copy(update={"tasks": (*order.tasks, *withheld)})


def _is_covered(district: District, task: OrderedTask, clearances: Sequence[Held]) -> bool:
    site = site_of(district.state, task.kind, task.target)
    return site is not None and any(covers(district.grid, clearance, site) for clearance in clearances)


def _with_what_it_waits_for(district: District, task: OrderedTask, held: Sequence[Held]) -> OrderedTask:
    """Return a task that says whether its line is still live, and whether it needs a clearance first."""
    site = site_of(district.state, task.kind, task.target)
    if site is None:
        return task
    waits = []
    if _supply_that_may_be_on(district).feeds_any(zones_held(district.grid, site)):
        waits.append(ISOLATION)
    if district.rules.clearance_procedure == "full" and task.kind == "repair":
        grounded = [clearance for clearance in held if clearance.stage == "grounded"]
        waits += [] if _is_covered(district, task, grounded) else [CLEARANCE]

    instruction = task.instruction
    for caution in reversed(CAUTIONS.values()):
        instruction = instruction.removesuffix(caution)
    instruction += "".join(CAUTIONS[wait] for wait in waits)
    if instruction == task.instruction:
        return task
    waits += [wait for wait in task.why.waits_for if wait not in CAUTIONS]
    why = task.why.model_copy(update={"waits_for": tuple(waits)})
    return task.model_copy(update={"instruction": instruction, "why": why})


def _supply_that_may_be_on(district: District) -> Supply:
    """Return what is energized if every close that is withdrawn and unanswered has been made."""

    def find() -> Supply:
        withdrawn = (release.order for release in unconfirmed(district) if release.withdrawn_at)
        closes = [(order.action, order.target) for order in withdrawn if is_energizing(order.action)]
        return district.supply_in(district.positions().after_all(closes))

    return district.state.memoized((_supply_that_may_be_on, district.grid), find)


def _targets(order: CrewOrder) -> list[str]:
    return [task.target for task in order.tasks]


def _is_allowed(district: District, crew: str, task: OrderedTask) -> bool:
    """Return False if a dispatcher has forbidden the task, or the crew has refused it."""
    targets = district.grid.network.overlapping(task.target) if task.kind == "patrol" else [task.target]
    for target in targets:
        ban = district.state.value(TASK_BAN, entry_name(task.kind, target))
        if ban and not ban.lift:
            return False
    answer = district.state.value(REFUSAL, entry_name(crew, task.kind, task.target))
    return answer is None or answer.accepted


def _is_needed(district: District, task: OrderedTask) -> bool:
    """Return False if the task is done, or is the patrol of an area that a new network lacks."""
    if is_switch_action(task.kind):
        return (task.kind, task.target) in _operations_to_do(district)
    if task.kind == "patrol" and task.target not in district.grid.network.area:
        return False
    return not district.is_finished(task.kind, task.target)


def _operations_to_do(district: District) -> Set[tuple[str, str]]:
    """Return the action and target of each step of the plan in force that is not done."""

    def find() -> set[tuple[str, str]]:
        plan = district.state[ACTIVE][""].value
        done = switching_of(district).steps_done_in(plan.version)
        return {(step.action, step.target) for index, step in enumerate(plan.steps) if index not in done}

    return district.state.memoized(_operations_to_do, find)
