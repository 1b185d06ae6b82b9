"""Whether one step of a plan may be released now: the interlock's rules, and the order in which steps must go."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from typing import Literal

from gridmend.decisions.records import Release, Step
from gridmend.decisions.switching.pending_steps import PendingSteps
from gridmend.domain.normal_state import Operations
from gridmend.grid.zones import Grid, is_deenergizing, is_switch_action
from gridmend.state.history import interruptions_by_zone
from gridmend.state.interlock import Interlock, Verdict, section_after

#: A suspected fault is tested only once the rest of its tree has been energized for this long.
PAUSE_BEFORE_TEST = timedelta(seconds=30)

#: Why an opening or a trip would be made now.
Purpose = Literal[
    "sectionalize",  # It drops no load.
    "isolate",  # It cuts off a danger.
    "transfer",  # It drops load that the next step picks up from another feed.
    "once dead",  # It would drop healthy load, so it waits until an isolation has made that load dead anyway.
    "none",  # It would drop healthy load for nothing.
]


@dataclass(frozen=True)
class StepConditions:
    """Judges the steps of the plan in force at one moment. It changes nothing."""

    #: The grid in which a remote switch that has lost its link is a manual one.
    grid: Grid
    interlock: Interlock
    #: Every step of the plan, and those that are not done.
    steps: Sequence[Step]
    pending: PendingSteps
    #: The released orders that the field has not answered.
    unconfirmed: Sequence[Release]
    #: What `_zones_that_come_on_together` has found, by minute and source.
    _together: dict[tuple[float, str | None], set[int]] = field(default_factory=dict, init=False)

    def is_operator_ready(self, step: Step) -> bool:
        """Return whether the step's crew is at the switch or, if it has no crew, remote control can operate it."""
        if step.crew is not None:
            return self.interlock.district.is_at_switch(step.crew, step.action, step.target)
        needs_a_crew = is_switch_action(step.action) and self.grid.link(step.target).manual
        return not needs_a_crew

    def permission_for(self, index: int, step: Step) -> Verdict | None:
        """Return the interlock's verdict if the step at this index may be released now, and otherwise None."""
        if is_deenergizing(step.action):
            if not self._is_time_to_open(index, step):
                return None
            verdict = self.interlock.check(step.operations, isolating=True)
        else:
            operations = self._operations_to_close(step)
            if operations is None:
                return None
            verdict = self.interlock.check(operations, by_hand=step.crew is not None)
        return verdict if verdict.objection is None else None

    def purpose_of_opening(self, step: Step) -> Purpose:
        """Say why an opening or a trip would be made now. It may drop load only to isolate or to transfer."""
        supply = self.interlock.supply
        dangerous_zones = self.interlock.blockers.dangerous_zones
        dropped = self.interlock.dropped_by(step.operations)
        if not dropped.isdisjoint(dangerous_zones):
            return "isolate"
        if not dropped:
            return "sectionalize"
        if step.transfers:
            return "transfer"

        sources_of_dropped = {supply[zone] for zone in dropped}
        same_source_feeds_a_danger = not sources_of_dropped.isdisjoint(self._sources_that_feed_dangers)
        if not same_source_feeds_a_danger:
            return "none"
        return "isolate" if step.action == "trip" else "once dead"

    def island_handed_over(self, step: Step) -> str | None:
        """Return the generator that must start to follow with this step, unless its island has gone dark since."""
        return step.hands_over if step.hands_over in self.interlock.positions.forming else None

    def source_in_the_way(self, step: Step) -> str | None:
        """Return the source to trip so that a close or a start can be made, if there is one."""
        if is_deenergizing(step.action):
            return None
        operations = self._operations_to_close(step) if self.interlock.lost_sources else None
        if operations and (lost := self.interlock.check(operations, by_hand=step.crew is not None).to_trip_first):
            return lost
        return self._island_in_the_way(step) if step.action == "close" else None

    def _island_in_the_way(self, step: Step) -> str | None:
        """Return the generator to trip so that a close can be made dead, if there is one.

        Zones that are within limits only together must be joined while dead, even if one of them is an island now.
        """
        sources = self._sources_at(step)
        if self.unconfirmed or step.fed_from is None or step.fed_from in sources:
            return None
        island = next((island for island in self.pending.islands_handed_over if island in sources), None)
        return island if island and self._must_come_on_together(step) else None

    def _is_time_to_open(self, index: int, step: Step) -> bool:
        """Return whether an opening or a trip has a purpose now."""
        purpose = self.purpose_of_opening(step)
        if step.transfers and self.unconfirmed and purpose != "isolate":
            return False  # An unanswered hand-over can make it seem to drop no load.
        if purpose == "transfer":
            return self._can_pick_up_at_once(step, pick_up=self.steps[index + 1])
        return purpose in ("isolate", "sectionalize")

    def _can_pick_up_at_once(self, opening: Step, pick_up: Step) -> bool:
        """Return whether the load that an opening drops could be picked up by the next step without a wait."""
        is_operator_ready = pick_up.crew == opening.crew or self.is_operator_ready(pick_up)
        if not is_operator_ready or self.unconfirmed:
            return False
        if not self.interlock.dropped_by(opening.operations).isdisjoint(self.interlock.blockers.blocked_zones):
            return False  # Once dark, these zones would have to stay so.
        return self.interlock.check(opening.operations + pick_up.operations).objection is None

    def _operations_to_close(self, step: Step) -> Operations | None:
        """Return the operations of a close or a form for the interlock to judge, or None if it is not yet its turn."""
        sources = self._sources_at(step)
        is_dead_close = step.action == "close" and sources == {None}
        if is_dead_close and self._may_close_dead(step):
            operations: Operations = ((step.action, step.target),)
        elif not is_dead_close and (step.action == "form" or step.fed_from in sources):
            # A close that was planned dead also goes now, if only one of its sides has come on since.
            operations = self._operations_now(step)
        else:
            return None

        section = section_after(self.grid, self.interlock.positions, step.operations)
        joined = section.zones
        # A dead close leaves the near side as it is. The step that energizes that side waits for the openings there.
        must_be_ready = (self._far_side(step) or joined) if is_dead_close else joined
        if self._has_unanswered_order(joined) or self._has_opening_to_come(must_be_ready, step):
            return None
        if self.interlock.would_test_a_suspect(section) and self._has_just_changed(joined):
            return None
        return operations

    def _has_unanswered_order(self, zones: Set[int]) -> bool:
        """Return whether any of the zones has an unanswered order.

        A tree takes one order at a time, because each order carries the setpoints for one state of the tree.
        """
        return not self._zones_under_order.isdisjoint(zones)

    @cached_property
    def _zones_under_order(self) -> set[int]:
        orders = (standing.order for standing in self.unconfirmed)
        return {zone for order in orders for zone in self.grid.zones_at(order.action, order.target)}

    @cached_property
    def _sources_that_feed_dangers(self) -> set[str]:
        supply = self.interlock.supply
        return {supply[zone] for zone in self.interlock.blockers.dangerous_zones if zone in supply}

    def _has_just_changed(self, zones: Set[int]) -> bool:
        """Return whether any of the zones has only just been energized, so that a trip now might be its doing."""
        district = self.interlock.district
        history = interruptions_by_zone(district.grid, district.state)
        ends = (interruption.end for zone in zones for interruption in history.get(zone, ())[-1:])
        return any(end and self.interlock.now - end < PAUSE_BEFORE_TEST for end in ends)

    def _has_opening_to_come(self, zones: Set[int], step: Step) -> bool:
        """Return whether the step would energize a switch that the plan opens first, and that is not open yet."""
        newly_energized = self.interlock.supply.dark_among(zones)
        return self.pending.has_opening_at(newly_energized, by_min=step.at_min)

    def _may_close_dead(self, step: Step) -> bool:
        """Return whether a switch may be closed while both its sides are dead."""
        is_planned_live = step.fed_from is not None
        if is_planned_live:
            return self._must_come_on_together(step)
        # Joining a far side that is still blocked would take its open point away, and hold up the near side too.
        return not any(map(self.interlock.blockers.at, self._far_side(step)))

    def _far_side(self, step: Step) -> set[int]:
        """Return the zones that a close which is planned dead would join on, or none if the plan does not say."""
        return set() if step.joins is None else self.interlock.supply.joined_to([self.grid.zone_of[step.joins]])

    def _must_come_on_together(self, step: Step) -> bool:
        """Return whether this close must be made before its zones are energized.

        That is so when the step that would energize them breaks a limit alone, but is within limits together with
        the closes that the plan makes beyond it in the same minute. A generator beyond it can have that effect.
        """
        key = step.at_min, step.fed_from
        if key not in self._together:
            self._together[key] = self._zones_that_come_on_together(*key)
        return self.grid.link(step.target).zones[0] in self._together[key]

    def _zones_that_come_on_together(self, minute: float, source: str | None) -> set[int]:
        """Return the zones that a source can pick up with all of one minute's closes, but not with the first alone."""
        group = [other for other in self.pending.at(minute) if _energizes_from(other, source)]
        beyond = [other for other in group if other.action == "close" and source not in self._sources_at(other)]
        at_the_energized_edge = [other for other in group if other not in beyond]

        zones: set[int] = set()
        for first in at_the_energized_edge:
            alone = self._operations_now(first)
            if not self.interlock.check(alone).breaks_a_limit:
                continue
            together = alone + tuple(operation for other in beyond for operation in self._operations_now(other))
            verdict = self.interlock.check(together)
            if verdict.objection is None or verdict.to_trip_first:
                zones.update(self.grid.fed_by(str(source), self.interlock.after(together)).zones)
        return zones

    def _operations_now(self, step: Step) -> Operations:
        """Return a step's operations, without its hand-over if that is no longer needed."""
        return step.operations if self.island_handed_over(step) else step.operations[:1]

    def _sources_at(self, step: Step) -> set[str | None]:
        """Return the source that feeds each side of a step's device. None stands for a dead side."""
        return {self.interlock.supply.get(zone) for zone in self.grid.zones_at(step.action, step.target)}


def _energizes_from(step: Step, source: str | None) -> bool:
    """Return whether a step starts this source, or closes a switch that it feeds."""
    if step.action == "form":
        return step.target == source
    return step.action == "close" and step.fed_from == source
