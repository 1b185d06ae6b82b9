"""The stages of one plan: the dispatch rule, then the search and the MILP. Each plan must pass the replay."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

from gridmend.domain.policy import BEYOND_THE_MILP
from gridmend.errors import InputError
from gridmend.planning.bounding.lagrangian import bound_by_crew_time
from gridmend.planning.heuristic import initial_solutions
from gridmend.planning.heuristic.carry_over import new_jobs
from gridmend.planning.model.problem import Problem, Schedule
from gridmend.planning.options import Options
from gridmend.planning.plan import Plan, Stage
from gridmend.planning.replay.check import replay
from gridmend.planning.replay.circuit import Circuit
from gridmend.planning.replay.routes import PlanRejectedError
from gridmend.planning.search.arrays import ProblemArrays
from gridmend.planning.search.parallel import Effort
from gridmend.planning.search.state import Solution
from gridmend.planning.searching import search
from gridmend.planning.solving import licence
from gridmend.planning.solving.child_stages import Bound
from gridmend.planning.solving.findings import Findings, bound_without_a_solver, exceeds
from gridmend.planning.solving.runner import BOUND_SHARE, MIN_STAGE_S, MilpRunner
from gridmend.planning.writer import write_plan

#: A stage leaves this many times as long to write and replay its plan as the first plan took.
FINISHING_MARGIN = 1.5
#: It also leaves this share of the limit, up to these seconds, for its threads to stop and for its result to be timed.
SPARE_SHARE = 0.025
MAX_SPARE_S = 0.05
#: Beside the search, Gurobi gets one core of every so many.
CORES_PER_SOLVER_THREAD = 4
#: On a single core, the MILP follows the search. It gets this share of the time, or up to half to get these seconds.
SINGLE_CORE_SHARE = 0.25
SINGLE_CORE_MIN_S = 0.15
#: On the paper's problem the search gains little after this long for each job, or this share of the time if longer.
SEARCH_S_PER_JOB = 0.06
MIN_SEARCH_SHARE = 0.15
#: Once the search has settled under the default policy, the MILP gets this share of the limit more, or these seconds.
GRACE_SHARE = 0.1
MIN_GRACE_S = 0.5
#: With more repairs and patrols than this, the MILP finds neither better plans nor better bounds, and does not run.
MAX_JOBS_BESIDE_THE_MILP = 60
#: The share of the time left that the bound by crew time may take. With less than these seconds for it, it is skipped.
CREW_TIME_BOUND_SHARE = 0.1
MIN_CREW_TIME_BOUND_S = 0.03


@dataclass(frozen=True)
class _Candidate:
    """A schedule, and the plan written from it that has passed the replay."""

    schedule: Schedule
    plan: Plan


class Pipeline:
    """Runs the stages for one plan. Each offers what it finds, and the best that passes the replay is kept."""

    def __init__(
        self, problem: Problem, circuit: Circuit, options: Options, deadline: float, on_better: Callable[[Plan], None]
    ) -> None:
        self.problem = problem
        self.circuit = circuit
        self.options = options
        self.deadline = deadline
        self.arrays = ProblemArrays(problem)
        self.on_better = on_better
        self.best: _Candidate | None = None
        self.previous_cost: float | None = None
        self.new_jobs = frozenset[int]()
        self.bound: Bound | None = None
        self.notes: list[str] = []
        #: How long it takes to write and replay a plan, which each stage must leave room for.
        self.finishing_s = 0.0

    def run(self, previous: Plan | None) -> Plan:
        """Run the stages that the options ask for, and return the best plan."""
        method = self.options.method
        is_timed = method in ("auto", "search") and self.options.iterations is None
        is_small = sum(job.required for job in self.problem.jobs) <= MAX_JOBS_BESIDE_THE_MILP
        uses_solver = method == "milp" or (method == "auto" and is_timed and is_small)
        if uses_solver:
            licence.GUROBI_LICENCE.prepare(self.options.solver)
        start = self._first_plan(None if method == "rule" else previous)
        if is_timed:
            self._bound_by_crew_time()
        findings = None
        if uses_solver:
            findings = self._run_milp(start)
        elif method != "rule":
            self._search(start, self._time_left(), self.options.cores)
        return self._finished(findings)

    def _first_plan(self, previous: Plan | None) -> Solution:
        """Offer the previous plan and the dispatch rule's, and return the better as a start."""
        by_rule = initial_solutions.by_rule(self.arrays)
        if self.problem.left_closed and not by_rule.zones["restored"][list(self.problem.reachable)].all():
            self.problem = Problem(self.problem.grid, self.problem.situation, may_shed=True)
            self.arrays = ProblemArrays(self.problem)
            by_rule = initial_solutions.by_rule(self.arrays)
        starts: list[tuple[Solution, Schedule, Stage]] = [(by_rule, self.arrays.schedule(by_rule), "rule")]
        carried = initial_solutions.from_previous(self.arrays, previous) if previous else None
        if previous and carried is not None:
            self.new_jobs = new_jobs(self.problem, previous)
            as_before = self.arrays.schedule(carried)
            self.previous_cost = round(self.problem.dollars(as_before.supplied_min, as_before.decisions), 2)
            starts.insert(0, (carried, as_before, "previous"))
        starts.sort(key=lambda start: start[1].rank)
        for _, schedule, stage in starts:
            self._offer(schedule, stage)
        return starts[0][0]

    def _bound_by_crew_time(self) -> None:
        """Prove a lower bound for the zones that the first plan restores. In a short time, it is a loose one."""
        if self.best:
            seconds = CREW_TIME_BOUND_SHARE * self._time_left()
            is_worth_starting = seconds >= max(MIN_CREW_TIME_BOUND_S, self.finishing_s)
            deadline = time.monotonic() + seconds * is_worth_starting
            zones = frozenset(self.best.schedule.reached_min)
            self.bound = Bound(zones, bound_by_crew_time(self.problem, zones, self.best.plan.cost, deadline))

    def _time_left(self) -> float:
        """Return the seconds that a stage may still use, with room left to write and replay its plan."""
        spare_s = min(SPARE_SHARE * self.options.time_limit_s, MAX_SPARE_S)
        return self.deadline - time.monotonic() - FINISHING_MARGIN * self.finishing_s - spare_s

    def _search(
        self, start: Solution, seconds: float, threads: int, on_run: Callable[[Solution], None] = lambda _: None
    ) -> None:
        """Run the search for up to this long, and offer its best solution."""
        effort = Effort(
            deadline=time.monotonic() + seconds,
            seed=self.options.seed,
            moves=self.options.iterations,
            threads=threads,
            on_run=on_run,
            new_jobs=self.new_jobs,
        )
        best = search(self.arrays, start, effort)
        self._offer(self.arrays.schedule(best), "search")

    def _run_milp(self, start: Solution) -> Findings:
        """Run the MILP, with the search unless it is to plan alone, and offer its plans."""
        paper = self._paper_arrays(start)
        runner = MilpRunner(paper, self.arrays, start, self.options, time.monotonic() + self._time_left())
        if self._time_left() < MIN_STAGE_S:
            if self.options.method != "milp":
                self._search(start, self._time_left(), self.options.cores)
        elif self.options.cores == 1:
            self._take_turns(runner, start)
        else:
            self._run_side_by_side(runner, start)
        if self.options.method == "milp":
            self._prefer_the_milp(runner.findings)
        else:
            for schedule in runner.findings.candidates:
                self._offer(schedule, "milp")
        return runner.findings

    def _paper_arrays(self, start: Solution) -> ProblemArrays:
        """Return the MILP's problem. It is the plan's own if no tactic beyond the MILP has any effect here."""
        situation = self.problem.situation
        is_sampled = self.arrays.scenario_delays.size > 0
        if not (is_sampled or self.problem.island_generators):
            return self.arrays
        tactics = tuple(tactic for tactic in situation.tactics if tactic not in BEYOND_THE_MILP)
        paper_situation = situation.model_copy(update={"tactics": tactics})
        paper = ProblemArrays(Problem(self.problem.grid, paper_situation, may_shed=self.problem.may_shed))
        # Fill its caches now. A child that is forked while a thread fills any cached property would wait for ever.
        paper.evaluate(self.arrays.schedule(start).decisions)
        return paper

    def _search_s(self, runner: MilpRunner) -> float:
        """Return the search's time. It ends early only to leave its core to a bound that holds for the plan itself."""
        if self.options.method == "milp":
            return 0.0
        left_s = self._time_left()
        enough_s = max(SEARCH_S_PER_JOB * len(self.problem.jobs), MIN_SEARCH_SHARE * left_s)
        if runner.paper is self.arrays and enough_s < (1 - BOUND_SHARE) * left_s:
            return enough_s
        return math.inf

    def _take_turns(self, runner: MilpRunner, start: Solution) -> None:
        """Run the search and then the MILP, on a single core."""
        left_s = self._time_left()
        milp_s = max(SINGLE_CORE_SHARE * left_s, min(SINGLE_CORE_MIN_S, left_s / 2))
        if self.options.method != "milp":
            search_s = min(self._search_s(runner), left_s - milp_s)
            self._search(start, search_s, threads=1, on_run=runner.offer_start)
            self._shorten_milp_deadline(runner)
        runner.solve(1, bound_first=True)
        runner.prove_bound()

    def _run_side_by_side(self, runner: MilpRunner, start: Solution) -> None:
        """Run the search and the MILP at the same time.

        The solver keeps its cores to its end. The others search, and then one of them proves the bound.
        """
        cores = self.options.cores
        is_alone = self.options.method == "milp"
        cores_for_solver = cores - 1 if is_alone else cores // CORES_PER_SOLVER_THREAD
        solver_threads = runner.threads(cores_for_solver)
        search_s = self._search_s(runner)
        with ThreadPoolExecutor(1) as pool:
            solving = pool.submit(runner.solve, solver_threads, bound_first=search_s == math.inf)
            try:
                if not is_alone:
                    self._search(start, min(search_s, self._time_left()), cores - solver_threads, runner.offer_start)
                    self._shorten_milp_deadline(runner)
                runner.prove_bound()
                wait([solving], timeout=max(runner.deadline - time.monotonic(), 0))
            finally:
                runner.cancelled.set()
            solving.result()

    def _shorten_milp_deadline(self, runner: MilpRunner) -> None:
        """Bring the MILP's deadline forward, now that the search has ended, if the plan uses tactics beyond it.

        The MILP then seldom wins, and an isolating step should not wait for a proof about another problem.
        """
        if BEYOND_THE_MILP.isdisjoint(self.problem.situation.tactics):
            return
        limit_s = self.options.time_limit_s
        bound_ends = self.deadline - (1 - BOUND_SHARE) * limit_s
        grace_s = max(GRACE_SHARE * limit_s, MIN_GRACE_S)
        runner.deadline = min(runner.deadline, max(time.monotonic(), bound_ends) + grace_s)

    def _prefer_the_milp(self, findings: Findings) -> None:
        """Make the MILP's plan the best even where the rule's is cheaper, because the MILP alone was asked for."""
        fallback = self.best
        self.best = None
        for schedule in findings.candidates:
            if self.best is None:
                self._offer(schedule, "milp")
        self.best = self.best or fallback
        if fallback and findings.best is None:
            whose = "the dispatch rule's" if fallback.plan.stage == "rule" else "the previous one, carried over"
            self.notes.append(f"the MILP found no plan in time, so this is {whose}")

    def _offer(self, schedule: Schedule, stage: Stage) -> None:
        """Keep a schedule as the best so far, if it is better and passes the replay."""
        if self.best and schedule.rank >= self.best.schedule.rank:
            return
        started = time.monotonic()
        try:
            plan = write_plan(self.problem, schedule, stage)
            replay(self.circuit, self.problem.situation, plan)
            self.best = _Candidate(schedule, plan)
            self.on_better(plan)
        except PlanRejectedError as error:
            self.notes.append(f"the replay rejected the plan of stage {stage!r}: {error}")
        self.finishing_s = max(self.finishing_s, time.monotonic() - started)

    def _lower_bound(self, schedule: Schedule, findings: Findings | None) -> float:
        """Return the highest bound that holds for this schedule's zones."""
        if self.bound and self.bound.zones == schedule.reached_min.keys():
            bound = self.bound.dollars
        else:
            bound = bound_without_a_solver(self.problem, schedule)
        # A tactic can beat the MILP's bound, and so can opening a switch that the MILP had no job for.
        if findings and findings.paper is self.problem and not self.problem.left_closed:
            return max(bound, findings.lower_bound(schedule))
        return bound

    def _finished(self, findings: Findings | None) -> Plan:
        """Return the best plan with its lower bound, its gap and the stages' notes."""
        if self.best is None:
            raise InputError(f"no plan passes the replay: {self.notes[0]}")
        bound = self._lower_bound(self.best.schedule, findings)
        cost = self.best.plan.cost
        figures: dict[str, object] = {"previous_cost": self.previous_cost}
        if not exceeds(bound, cost):
            bound = min(round(bound, 2), cost)
            figures["lower_bound"] = bound
            figures["gap"] = round((cost - bound) / cost, 6) if cost else 0.0
        notes = self.notes
        if findings:
            figures |= {"solver": findings.solver, "milp": findings.result()}
            notes = [*findings.notes, *notes]
            if findings.scope is None and not findings.has_failed:
                notes.append("the time limit left no time for the MILP")
        distinct_notes = tuple(dict.fromkeys(notes))
        return self.best.plan.model_copy(update={**figures, "notes": distinct_notes})
