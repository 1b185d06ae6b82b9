"""A plan's switching, by crews and by remote control, in the order in which it takes effect."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from gridmend.grid.zones import Action, Positions, is_switch_action
from gridmend.planning.plan import Plan


class Operation(NamedTuple):
    """One action on a switch or a source. It has no crew if it is made by remote control."""

    at_min: float
    action: Action
    target: str
    crew: str | None = None


def operations(plan: Plan) -> list[Operation]:
    """Return the plan's operations by time. At one minute, crews' openings come first and remote steps last."""
    manual = []
    for route in plan.routes:
        for task in route.tasks:
            manual += [Operation(task.finish_min, "open", switch, route.crew) for switch in task.opens]
            if task.kind == "open" or task.kind == "close":
                manual.append(Operation(task.finish_min, task.kind, task.target, route.crew))
    manual.sort(key=lambda operation: operation.action != "open")
    remote = [Operation(step.at_min, step.action, step.target) for step in plan.remote_steps]
    return sorted([*manual, *remote], key=lambda operation: operation.at_min)


def operations_by_minute(plan: Plan) -> Iterator[tuple[float, list[Operation]]]:
    """Yield each minute at which the plan switches, with that minute's operations in order."""
    for minute, together in groupby(operations(plan), key=lambda operation: operation.at_min):
        yield minute, list(together)


def final_positions(plan: Plan, positions: Positions) -> Positions:
    """Return the positions that the plan ends with, if it starts from these."""
    open_switches = set(positions.open_switches)
    forming = set(positions.forming)
    for operation in operations(plan):
        apply(operation, open_switches, forming)
    return Positions(frozenset(open_switches), frozenset(forming))


def apply(operation: Operation, open_switches: set[str], forming: set[str]) -> None:
    """Edit the sets of open switches and forming sources in place, to show an operation as carried out."""
    devices = open_switches if is_switch_action(operation.action) else forming
    if operation.action in ("open", "form"):
        devices.add(operation.target)
    else:
        devices.discard(operation.target)
