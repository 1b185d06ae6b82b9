"""A proposed plan beside the one in force."""

from datetime import datetime, timedelta

from pydantic import AwareDatetime, Field

from gridmend.decisions.optimizer.activation import unapproved_steps, waiting_plan
from gridmend.decisions.records import CREW_ORDER, PlanRecord, current_plan
from gridmend.formats.models import Frozen
from gridmend.grid.zones import Zone
from gridmend.messages.outgoing import OrderedTask
from gridmend.state.district import District
from gridmend.views.curve import Curve, curve_of
from gridmend.views.steps import StepView, planned_steps


class CrewChange(Frozen):
    crew: str
    current: tuple[OrderedTask, ...]
    proposed: tuple[OrderedTask, ...]


class Outlook(Frozen):
    """What one plan expects for the zones that are dark now."""

    customers_restored: int
    last_restored_at: AwareDatetime | None
    curve: Curve


class Proposal(Frozen):
    version: int
    planned_at: AwareDatetime
    gain: float | None = Field(description="Dollars saved against carrying on with the plan in force, if there is one.")
    current: Outlook
    proposed: Outlook
    changes: tuple[CrewChange, ...] = Field(description="The crews whose tasks would change.")
    steps: tuple[StepView, ...]
    switching_only: bool = Field(
        False, description="Its crew orders have gone out. Only these steps wait for approval."
    )


def proposal_of(district: District, now: datetime) -> Proposal | None:
    """Return the plan that waits for approval, compared with the one in force, or None if none waits."""
    if (record := waiting_plan(district)) is None:
        return None
    grid = district.grid
    state = district.state
    plan = record.plan
    current = {order.crew: order.tasks for order in state.values(CREW_ORDER)}
    proposed = {order.crew: order.tasks for order in record.orders}
    steps = planned_steps(record)
    if record.steps_need_approval:
        unapproved = unapproved_steps(district, record)
        steps = [view for view, step in zip(steps, record.steps, strict=True) if step in unapproved]
        proposed = current
    pairs = ((crew, current.get(crew, ()), proposed.get(crew, ())) for crew in sorted(current | proposed))
    supply = grid.supply(district.positions())
    dark = [zone for index, zone in enumerate(grid.zones) if index not in supply]
    live_kw = sum(grid.zones[zone].load_kw for zone in supply)
    return Proposal(
        version=record.version,
        planned_at=record.planned_at,
        gain=None if plan.previous_cost is None else round(plan.previous_cost - plan.cost, 2),
        current=outlook(current_plan(district), dark, live_kw, now),
        proposed=outlook(record, dark, live_kw, now),
        changes=tuple(
            CrewChange(crew=crew, current=old, proposed=new) for crew, old, new in pairs if _names(old) != _names(new)
        ),
        steps=tuple(steps),
        switching_only=record.steps_need_approval,
    )


def outlook(record: PlanRecord | None, dark: list[Zone], live_kw: float, now: datetime) -> Outlook:
    """Return what a plan expects for these dark zones. A time that has already passed counts as now."""
    restored = [
        (max(record.planned_at + timedelta(minutes=record.forecasts[zone.name][0]), now), zone)
        for zone in dark
        if record and zone.name in record.forecasts
    ]
    return Outlook(
        customers_restored=sum(zone.customers for _, zone in restored),
        last_restored_at=max((at for at, _ in restored), default=None),
        curve=curve_of(now, live_kw, ((at, zone.load_kw) for at, zone in restored)),
    )


def _names(tasks: tuple[OrderedTask, ...]) -> list[tuple[str, str]]:
    return [(task.kind, task.target) for task in tasks]
