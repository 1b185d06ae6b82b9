"""Working through the steps of the plan in force."""

from collections import Counter

from gridmend.decisions.records import ACTIVE, APPROVAL, Progress, Step, approval_of, current_plan, switching_of
from gridmend.decisions.switching.order_book import OrderBook
from gridmend.decisions.switching.pending_steps import PendingSteps
from gridmend.decisions.switching.step_conditions import StepConditions
from gridmend.grid.powerflow.setpoints import Setpoints
from gridmend.grid.zones import Grid, is_deenergizing, is_energizing
from gridmend.messages.outgoing import SwitchingOrder
from gridmend.state.interlock import section_after
from gridmend.state.live_dangers import live_dangers


class Sequencer:
    """Works once through the steps of the plan in force. `StepConditions` says whether each may go."""

    def __init__(self, book: OrderBook, grid: Grid) -> None:
        self.book = book
        self.district = book.uow.district
        self.grid = grid

        active = self.district.state.value(ACTIVE)
        self.progress = Progress.of(switching_of(self.district), active.version if active else 0)
        plan = current_plan(self.district)
        self.steps = plan.steps if plan else ()
        self.steps_need_approval = plan is not None and plan.steps_need_approval
        #: A plan that returns the grid to normal goes strictly one step after another.
        self.is_sequential = plan is not None and plan.plan.stage == "normal"
        #: How many more times each operation may be released, in supervised mode.
        self._approved = Counter(approval_of(self.district).operations)

    def mark_steps_done(self) -> None:
        """Mark a step done if its device is in position, however it got there, or if it has lost its purpose.

        A step is not done while its device has an unanswered order or an earlier step that is not done.
        """
        pending = self._pending_steps()
        conditions = self._conditions(PendingSteps(self.grid, pending.values()))
        busy_devices = self.book.devices_under_order()
        for index, step in pending.items():
            is_in_position = self.district.shows(step.action, step.target)
            is_needless = is_deenergizing(step.action) and conditions.purpose_of_opening(step) == "none"
            if step.target not in busy_devices and (is_in_position or is_needless):
                self.progress.done.add(index)
            else:
                busy_devices.add(step.target)

    def release_steps(self) -> None:
        """Release each pending step that may go now. A step is released once at most, and a device's go in order."""
        pending = list(self._pending_steps().items())
        conditions = self._conditions(PendingSteps(self.grid, (step for _, step in pending)))
        if self.is_sequential:
            pending = pending[:1]
        busy_devices = self.book.devices_under_order()
        for index, step in pending:
            is_its_turn = index not in self.progress.released and step.target not in busy_devices
            busy_devices.add(step.target)
            may_go = is_its_turn and self._is_approved(index) and conditions.is_operator_ready(step)
            if may_go and self._try_to_release(index, step, conditions):
                conditions = self._conditions(conditions.pending)

    def _is_approved(self, index: int) -> bool:
        """Return whether a step needs no further approval. A transfer's opening also needs that of its close."""
        if not self.steps_need_approval:
            return True
        together = self.steps[index : index + 2] if self.steps[index].transfers else [self.steps[index]]
        return all(self._approved[step.action, step.target] for step in together)

    def _try_to_release(self, index: int, step: Step, conditions: StepConditions) -> bool:
        """Release a step, or else a trip that makes way for it. Return whether anything was released."""
        permission = conditions.permission_for(index, step)
        if permission is not None:
            self.progress.released.add(index)
            self._use_up_approval(step)
            hands_over = conditions.island_handed_over(step)
            self._release(str(index + 1), step.model_copy(update={"hands_over": hands_over}), permission.setpoints)
            return True

        source = None if index in self.progress.made_way_for else conditions.source_in_the_way(step)
        if source is None or source in self.book.devices_under_order():
            return False
        # This trip needs no verdict of the interlock, since it can energize nothing and operates no switch.
        self.progress.made_way_for.add(index)
        trip = step.model_copy(update={"action": "trip", "target": source, "crew": None, "hands_over": None})
        self._release(f"{index + 1}-trip", trip, setpoints=())
        return True

    def _use_up_approval(self, step: Step) -> None:
        approval = approval_of(self.district)
        operations = list(approval.operations)
        if (step.action, step.target) in operations:
            operations.remove((step.action, step.target))
            self._approved[step.action, step.target] -= 1
            self.book.uow.put(APPROVAL, approval.model_copy(update={"operations": tuple(operations)}))

    def _release(self, number: str, step: Step, setpoints: tuple[Setpoints, ...]) -> None:
        """Send the switching order for a step."""
        interlock = self.book.interlock
        if is_energizing(step.action):
            section = section_after(self.grid, interlock.positions, step.operations)
            if interlock.would_test_a_suspect(section):
                self.book.uow.trigger("discovery")  # If it holds, crews may close beyond it again.
        dropped = interlock.dropped_by(step.operations) if is_deenergizing(step.action) else set()
        order = SwitchingOrder(
            order=f"{self.progress.version}.{number}",
            version=self.progress.version,
            situation_revision=self.district.state.revision,
            status="released",
            action=step.action,
            target=step.target,
            hands_over=step.hands_over,
            crew=step.crew,
            setpoints=setpoints,
            why=step.why.model_copy(update={"waits_for": ()}),
            cuts_off=tuple(live_dangers(self.district, dropped)) if dropped else (),
        )
        self.book.release(order)

    def _pending_steps(self) -> dict[int, Step]:
        """Return the steps that are not done, by their index in the plan."""
        return {index: step for index, step in enumerate(self.steps) if index not in self.progress.done}

    def _conditions(self, pending: PendingSteps) -> StepConditions:
        return StepConditions(self.grid, self.book.interlock, self.steps, pending, tuple(self.book.unconfirmed))
