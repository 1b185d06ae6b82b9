"""A dispatcher's approval. It holds if the plan that was read is still safe, even when a newer one has been made."""

from gridmend.decisions.optimizer.activation import activate, newest_version, place_among_superseded, why_stale
from gridmend.decisions.records import (
    ACTIVE,
    APPROVAL,
    LAST_ORDER,
    NETWORK_SET,
    PROPOSED,
    SUPERSEDED,
    Approval,
    PlanRecord,
    approval_of,
    is_obsolete,
)
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.domain.normal_state import Operations
from gridmend.state.district import District
from gridmend.state.live_dangers import live_dangers


def approve(uow: UnitOfWork, version: int) -> str | None:
    """Put a proposed plan in force, or in supervised mode let its steps go. Say why not, if that is refused."""
    district = uow.district
    record = _plan_numbered(district, version)
    if record is None:
        newest = newest_version(district)
        replaced = f"plan {version} is stale: plan {newest} has replaced it"
        return replaced if version < newest else f"plan {version} has not been proposed"
    if is_obsolete(district, version):
        return f"plan {version} is stale: its outage is over"
    return _approve_steps(uow, record) if record.steps_need_approval else _approve_whole_plan(uow, record)


def approve_cut_off(uow: UnitOfWork) -> str | None:
    """Let every danger that is live now be cut off, or say that there is none."""
    district = uow.district
    dangers = live_dangers(district, district.supply())
    if not dangers:
        return "no danger is reported on a live section"
    approval = approval_of(district)
    uow.put(APPROVAL, approval.model_copy(update={"cuts_off": tuple(sorted({*approval.cuts_off, *dangers}))}))
    return None


def _approve_whole_plan(uow: UnitOfWork, record: PlanRecord) -> str | None:
    active = uow.district.state.value(ACTIVE)
    if active and active.version == record.version:
        return f"plan {record.version} is in force already"
    if active and active.version > record.version:
        return f"plan {record.version} is stale: plan {active.version} has replaced it"
    if reason := why_stale(uow.district, record):
        if record.version == newest_version(uow.district):
            uow.trigger("urgent")
        return f"plan {record.version} is stale: {reason}"
    _note_approval(uow, record, ())
    activate(uow, record.model_copy(update={"approved_at": uow.now}))
    return None


def _approve_steps(uow: UnitOfWork, record: PlanRecord) -> str | None:
    """Approve a plan's operations. The interlock still judges each when its turn comes."""
    district = uow.district
    approved_version = approval_of(district).version
    if approved_version > record.version:
        return f"plan {record.version} is stale: plan {approved_version} has been approved"
    if district.state.changed_at(NETWORK_SET) > record.situation_revision:
        return f"plan {record.version} is stale: the network has changed"

    operations = []
    for step in record.steps:
        last = district.state[LAST_ORDER].get(step.target)
        is_released = (
            last is not None and last.revision > record.situation_revision and last.value.action == step.action
        )
        if not is_released:
            operations.append((step.action, step.target))
    _note_approval(uow, record, tuple(operations))
    return None


def _note_approval(uow: UnitOfWork, record: PlanRecord, operations: Operations) -> None:
    cuts_off = tuple(sorted({*approval_of(uow.district).cuts_off, *record.cuts_off}))
    uow.put(APPROVAL, Approval(version=record.version, operations=operations, cuts_off=cuts_off))


def _plan_numbered(district: District, version: int) -> PlanRecord | None:
    state = district.state
    kept = state.value(ACTIVE), state.value(PROPOSED), state.value(SUPERSEDED, place_among_superseded(version))
    return next((record for record in kept if record and record.version == version), None)
