"""The plan that follows a restoration: islands hand over, ties open, normally closed switches close."""

from gridmend.field.normal_state import Change, changes_toward_normal
from gridmend.grid.zones import Action, Positions
from gridmend.planning.plan import Plan, RemoteStep, Route, Task
from gridmend.planning.problem import Problem
from gridmend.planning.writer import minutes, unserved, with_setpoints

#: Separates one change from the next.
PAUSE_MIN = 0.1
#: A remote opening comes this long before the crew's close that it makes room for, so that no loop is ever closed.
BREAK_BEFORE_MAKE_MIN = 0.005


def is_time_for_normal(problem: Problem, previous: Plan | None) -> bool:
    """Once all load is back. A transfer drops some for a moment, and that must not restart the restoration."""
    if problem.situation.faults or problem.situation.patrols:
        return False
    dark = (zone for index, zone in enumerate(problem.grid.zones) if index not in problem.live)
    return not any(zone.load_kw for zone in dark) or (previous is not None and previous.stage == "normal")


def return_to_normal(problem: Problem) -> Plan:
    sequence = _Sequence(problem)
    while change := next(filter(sequence.can_make, sequence.options()), None):
        sequence.make(change)
    return with_setpoints(problem, sequence.plan())


class _Sequence:
    """One change after another, each by the crew that can be there first."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.grid, self.positions = problem, problem.grid, problem.positions
        self.clock, self.cost = 0.0, 0.0
        self.dark_since = {zone: 0.0 for zone in range(len(self.grid.zones)) if zone not in problem.live}
        self.places = [problem.crew_place(crew) for crew in range(len(problem.crews))]
        self.free_min = [crew.available_min for crew in problem.crews]
        self.tasks: list[list[Task]] = [[] for _ in problem.crews]
        self.remote_steps: list[RemoteStep] = []

    def options(self) -> list[Change]:
        changes = changes_toward_normal(self.grid, self.positions, self.problem.back_min.keys())
        return sorted(changes, key=lambda change: self._zones(*change[0]).isdisjoint(self.dark_since))

    def can_make(self, change: Change) -> bool:
        if not self.problem.crews and any(self._is_manual(*operation) for operation in change):
            return False
        after = self._after(change)
        for zone in {zone for operation in change for zone in self._zones(*operation)}:
            if formers := self.grid.section(zone, after).formers:
                section = self.grid.fed_by(formers[0], after)
                if section.loop or len(formers) > 1 or self.problem.limits.setpoints(formers[0], section) is None:
                    return False
        return True

    def make(self, change: Change) -> None:
        """Crews get ready together, so that a transfer is momentary. One crew with two switches must drive between."""
        manual = [operation for operation in change if self._is_manual(*operation)]
        crews: list[int] = []
        for _, switch in manual:
            others = [crew for crew in range(len(self.places)) if crew not in crews] or crews
            crews.append(min(others, key=lambda crew: self._ready_min(crew, switch)))
        together = list(zip(crews, manual, strict=True))[: len(set(crews))]
        self.clock = max([self.clock + PAUSE_MIN, *(self._ready_min(crew, switch) for crew, (_, switch) in together)])
        for index, (action, target) in enumerate(change):
            if (action, target) in manual:
                crew = crews[manual.index((action, target))]
                after_remote = index > 0 and change[0] not in manual
                self.clock = max(self.clock + after_remote * BREAK_BEFORE_MAKE_MIN, self._ready_min(crew, target))
                self._send(crew, action, target)
            else:
                self.remote_steps.append(RemoteStep(at_min=minutes(self.clock), action=action, target=target))
            self.positions = self.positions.after(action, target)
            self._count_outage()

    def plan(self) -> Plan:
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
        place, start = self.grid.network.switch_place(switch), self.clock - self.grid.link(switch).switch.operate_min
        kind = "open" if action == "open" else "close"
        self.tasks[crew].append(
            Task(kind=kind, target=switch, start_min=minutes(start), finish_min=minutes(self.clock))
        )
        self.cost += self.problem.travel_min(self.places[crew], place) * self.problem.travel_cost_per_min
        self.places[crew], self.free_min[crew] = place, self.clock

    def _count_outage(self) -> None:
        live, now = self.grid.supply(self.positions), minutes(self.clock)
        for index, zone in enumerate(self.grid.zones):
            if index not in live:
                self.dark_since.setdefault(index, now)
            elif index in self.dark_since:
                self.cost += (now - self.dark_since.pop(index)) * zone.cost_per_min

    def _ready_min(self, crew: int, switch: str) -> float:
        drive = self.problem.travel_min(self.places[crew], self.grid.network.switch_place(switch))
        return self.free_min[crew] + drive + self.grid.link(switch).switch.operate_min

    def _after(self, change: Change) -> Positions:
        positions = self.positions
        for action, target in change:
            positions = positions.after(action, target)
        return positions

    def _zones(self, action: Action, target: str) -> set[int]:
        return set(self.grid.zones_at(action, target))

    def _is_manual(self, action: Action, target: str) -> bool:
        return action in ("open", "close") and self.grid.link(target).manual
