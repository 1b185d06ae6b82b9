"""Each switching step, and what it is waiting for. This explains the switching service, and decides nothing."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Literal

from pydantic import AwareDatetime, Field

from gridmend.decisions.optimizer.activation import unapproved_steps
from gridmend.decisions.records import PlanRecord, Step, current_plan, switching_of
from gridmend.formats.models import Frozen
from gridmend.grid.zones import Action, is_energizing, is_switch_action
from gridmend.state.district import District
from gridmend.state.interlock import Interlock


class StepView(Frozen):
    action: Action
    target: str
    crew: str | None
    at: AwareDatetime = Field(description="A forecast, or when it was released.")
    state: Literal["waiting", "released", "withdrawn", "done"]
    customers: int
    waits_for: tuple[str, ...]


def planned_steps(record: PlanRecord) -> list[StepView]:
    """Return a plan's switching steps as they were planned, all of them waiting."""
    return [
        StepView(
            action=step.action,
            target=step.target,
            crew=step.crew,
            at=record.planned_at + timedelta(minutes=step.at_min),
            state="waiting",
            customers=step.why.customers,
            waits_for=step.why.waits_for,
        )
        for step in record.steps
    ]


def steps_now(district: District, now: datetime) -> list[StepView]:
    """Return the orders that the field has yet to answer, then the steps of the plan in force."""
    switching = switching_of(district)
    record = current_plan(district)
    views = [
        StepView(
            action=release.order.action,
            target=release.order.target,
            crew=release.order.crew,
            at=release.released_at,
            state=release.order.status,
            customers=release.order.why.customers,
            waits_for=(f"the answer to order {release.order.order}",),
        )
        for release in switching.unconfirmed
    ]
    if record is None:
        return views
    done = switching.steps_done_in(record.version)
    ordered = {(view.action, view.target) for view in views}
    interlock = Interlock(district, now)
    unapproved = set(unapproved_steps(district, record))
    # A stored step names its blockers in words, as its order does.
    still_blocking = {str(blocker) for blocker in interlock.blockers}
    for index, (step, view) in enumerate(zip(record.steps, planned_steps(record), strict=True)):
        if index in done:
            views.append(view.model_copy(update={"state": "done", "waits_for": ()}))
        elif (step.action, step.target) not in ordered:
            reasons = [work for work in step.why.waits_for if work in still_blocking]
            reasons += _obstacles(district, interlock, step)
            reasons += ["approval"] if step in unapproved else []
            waits_for = tuple(dict.fromkeys(reasons)) or ("the steps before it",)
            views.append(view.model_copy(update={"waits_for": waits_for}))
    return views


def _obstacles(district: District, interlock: Interlock, step: Step) -> Iterator[str]:
    """Say in words what a step waits for at its own switch or source."""
    sides = district.grid.zones_at(step.action, step.target)
    if is_energizing(step.action):
        for zone in sides:
            if zone in interlock.blockers.blocked_zones and zone not in interlock.supply:
                yield str(interlock.blockers.most_serious_at(zone))
    if is_switch_action(step.action) and step.target in interlock.locked_switches:
        yield f"unlocking ({interlock.locked_switches[step.target]})"
    if step.action == "form" and step.target in interlock.lost_sources:
        yield f"the return of {step.target}"
    if step.action == "form" and step.target in interlock.tagged_sources:
        yield f"the removal of tag {interlock.tagged_sources[step.target]}"
    if step.fed_from and step.fed_from not in {interlock.supply.get(zone) for zone in sides}:
        yield f"supply from {step.fed_from}"
    if step.crew and not district.is_at_switch(step.crew, step.action, step.target):
        yield f"{step.crew} at the switch"
