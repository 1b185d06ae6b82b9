"""The plan that follows a restoration: islands hand over, ties open, normally closed switches close."""

from gridmend.domain.normal_state import Operations, changes_toward_normal
from gridmend.domain.situation import place_name
from gridmend.domain.work import TaskKind
from gridmend.grid.zones import Action, is_switch_action
from gridmend.planning.model.problem import Problem
from gridmend.planning.model.travel import NO_WAY_MIN, Place, Travel
from gridmend.planning.plan import Plan, RemoteStep, Route, Task
from gridmend.planning.writer import minutes, unserved, with_setpoints

#: Separates one change from the next.
PAUSE_MIN = 0.1
#: A remote opening comes this long before the crew's close that it makes room for, so that no loop is ever closed.
BREAK_BEFORE_MAKE_MIN = 0.005


def is_time_for_normal(problem: Problem, previous: Plan | None) -> bool:
    """Return whether all load is back, so that the next plan should return the grid to its normal state.

    A transfer drops some load for a moment, and that must not restart the restoration.
    """
    situation = problem.situation
    if situation.dangers or situation.faults or situation.patrols:
        return False
    not_to_restore = problem.live.keys() | problem.held.keys()
    dark = (zone for index, zone in enumerate(problem.grid.zones) if index not in not_to_restore)
    is_under_way = previous is not None and previous.stage == "normal" and not previous.unserved
    return is_under_way or not any(zone.load_kw for zone in dark)


def return_to_normal(problem: Problem) -> Plan:
    """Return a plan that makes one change toward the normal state after another, while any can be made."""
    sequence = _Sequence(problem)
    while change := next(filter(sequence.can_make, sequence.options()), None):
        sequence.make(change)
    return with_setpoints(problem, sequence.plan())


def _task_kind(action: Action) -> TaskKind:
    return "open" if action == "open" else "close"


class _Sequence:
    """Builds the plan one change at a time, each by the crew that can be there first."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.grid = problem.grid
        self.positions = problem.positions
        self.clock = 0.0
        self.cost = 0.0
        self.dark_since = {zone: 0.0 for zone in range(len(self.grid.zones)) if zone not in problem.live}
        self.switches = [link.switch.id for link in self.grid.links if link.manual]
        places = [Place(place_name("open", switch), self.grid.network.switch_place(switch)) for switch in self.switches]
        self.travel = Travel(self.grid.network, problem.situation, [*places, *(crew.place for crew in problem.crews)])
        self.at = [len(places) + crew for crew in range(len(problem.crews))]
        self.free_min = [crew.available_min for crew in problem.crews]
        self.tasks: list[list[Task]] = [[] for _ in problem.crews]
        self.remote_steps: list[RemoteStep] = []

    def options(self) -> list[Operations]:
        """Return the changes that could come next, starting with those that touch a dark zone."""
        left_as_found = set(self.problem.situation.left_as_found)
        changes = changes_toward_normal(self.grid, self.positions, self.problem.back_min.keys(), left_as_found)
        return sorted(changes, key=lambda change: self._zones(*change[0]).isdisjoint(self.dark_since))

    def can_make(self, change: Operations) -> bool:
        """Return whether every switch can be operated, and the trees that result are radial and within limits."""
        for action, target in change:
            if is_switch_action(action) and self.grid.link_index[target] in self.problem.locked:
                return False
            if action == "close" and not self._zones(action, target).isdisjoint(self.problem.held):
                return False
            if self._is_manual(action, target) and not self._able(action, target):
                return False
        after = self.positions.after_all(change)
        for zone in {zone for operation in change for zone in self._zones(*operation)}:
            if forming_sources := self.grid.section(zone, after).forming_sources:
                section = self.grid.fed_by(forming_sources[0], after)
                if (
                    section.loop
                    or not section.zones.isdisjoint(self.problem.held)
                    or len(forming_sources) > 1
                    or self.problem.limits.setpoints(forming_sources[0], section) is None
                ):
                    return False
        return True

    def make(self, change: Operations) -> None:
        """Add a change's tasks and remote steps to the plan.

        Crews get ready together, so that a transfer is momentary. One crew with two switches must drive between.
        """
        manual = [operation for operation in change if self._is_manual(*operation)]
        crews: list[int] = []
        for action, switch in manual:
            others = [crew for crew in self._able(action, switch) if crew not in crews] or crews
            crews.append(min(others, key=lambda crew: self._ready_min(crew, switch)))
        together = list(zip(crews, manual, strict=True))[: len(set(crews))]
        self.clock += PAUSE_MIN
        for crew, (_, switch) in together * 2:  # twice, as waiting for one crew may run into the other's rest
            self.clock = self._ready_min(crew, switch)
        for index, (action, target) in enumerate(change):
            if (action, target) in manual:
                crew = crews[manual.index((action, target))]
                follows_remote_step = index > 0 and change[0] not in manual
                if follows_remote_step:
                    self.clock += BREAK_BEFORE_MAKE_MIN
                self.clock = self._ready_min(crew, target)
                self._send(crew, action, target)
            else:
                self.remote_steps.append(RemoteStep(at_min=minutes(self.clock), action=action, target=target))
            self.positions = self.positions.after(action, target)
            self._count_outage()

    def plan(self) -> Plan:
        """Return the changes made so far as a plan."""
        crews = self.problem.crews
        return Plan(
            cost=round(self.cost, 2),
            stage="normal",
            routes=tuple(
                Route(crew=crew.id, tasks=tuple(tasks)) for crew, tasks in zip(crews, self.tasks, strict=True)
            ),
            remote_steps=tuple(self.remote_steps),
            unserved=unserved(self.problem, self.grid.supply(self.positions).keys()),
        )

    def _send(self, crew: int, action: Action, switch: str) -> None:
        start = self.problem.crews[crew].start_of(self.clock, self.grid.link(switch).switch.operate_min)
        place = self.switches.index(switch)
        kind = _task_kind(action)
        self.tasks[crew].append(
            Task(kind=kind, target=switch, start_min=minutes(start), finish_min=minutes(self.clock))
        )
        self.cost += self.travel.minutes(self.at[crew], place) * self.problem.travel_cost_per_min
        self.at[crew] = place
        self.free_min[crew] = self.clock

    def _count_outage(self) -> None:
        """Note the zones that have just gone dark, and charge for the outage of those that have just come on."""
        live = self.grid.supply(self.positions)
        now = minutes(self.clock)
        for index, zone in enumerate(self.grid.zones):
            if index not in live:
                self.dark_since.setdefault(index, now)
            elif index in self.dark_since:
                self.cost += (now - self.dark_since.pop(index)) * zone.cost_per_min

    def _ready_min(self, crew: int, switch: str) -> float:
        """Return the first moment, from now on, at which the crew can operate the switch."""
        crew_state = self.problem.crews[crew]
        operate_min = self.grid.link(switch).switch.operate_min
        drive = self.travel.minutes(self.at[crew], self.switches.index(switch))
        ready = max(crew_state.after_working(self.free_min[crew], drive + operate_min), self.clock)
        return (
            crew_state.after_working(ready, operate_min)
            if 0 < ready - crew_state.off_min < crew_state.rest_min
            else ready
        )

    def _able(self, action: Action, switch: str) -> list[int]:
        """Return the crews that may operate the switch and can reach it."""
        in_reach = self.travel.to(self.switches.index(switch), self.at) < NO_WAY_MIN
        return [
            crew
            for crew, able in enumerate(self.problem.workload.roster.able(_task_kind(action), switch) & in_reach)
            if able
        ]

    def _zones(self, action: Action, target: str) -> set[int]:
        return set(self.grid.zones_at(action, target))

    def _is_manual(self, action: Action, target: str) -> bool:
        return is_switch_action(action) and self.grid.link(target).manual
