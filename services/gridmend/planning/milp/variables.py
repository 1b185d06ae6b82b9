"""The decision variables that the constraint families share."""

from collections.abc import Iterator

from gridmend.linear.model import ONE, ZERO, Expr, Model, total
from gridmend.planning.model.bounds import Bounds
from gridmend.planning.model.problem import Decisions


class Variables:
    """A MILP as it is built: the model, its problem, and the variables for the zones that are to be restored.

    With `fixed`, the forest and the switching are constants, taken from those decisions.
    """

    def __init__(self, bounds: Bounds, fixed: Decisions | None = None) -> None:
        self.model = Model()
        self.bounds = bounds
        self.problem = bounds.problem
        self.restored = bounds.restored
        problem = self.problem
        grid = self.problem.grid
        model = self.model

        def choice(taken: bool) -> Expr:
            if fixed is None:
                return model.binary()
            return ONE if taken else ZERO

        given = fixed or Decisions([], set(), set())
        fed_through = problem.fed_through(given)
        #: T in the paper: when the zone is reached by the source that feeds it in the end.
        self.reached = {
            zone: model.variable(bounds.earliest_reached[zone], bounds.latest_reached[zone])
            for zone in sorted(self.restored)
        }
        #: alpha: the source holds the voltage in the end.
        self.forms = {
            source: ONE if source in problem.anchors else choice(source in given.forming_sources)
            for source in problem.forming_sources
            if grid.reduced.sources["zone"][source] in self.restored
        }
        #: beta^zz, by link and child zone: the link feeds that zone.
        self.feeds = {
            (index, child): choice(fed_through.get(child) == index) if problem.can_feed(index, child) else ZERO
            for index, link in enumerate(grid.links)
            if problem.can_end_closed(index) and self.restored >= set(link.zones)
            for child in link.zones
        }
        self.closed = {link: total(self.feeds[link, zone] for zone in grid.links[link].zones) for link, _ in self.feeds}
        #: beta^V: a crew does the job.
        self.visits = {index: ONE for index, job in enumerate(problem.jobs) if job.required}
        #: By link, the jobs that might open it: its own, and each patrol that passes it (beta^MSP).
        self.openers: dict[int, dict[int, Expr]] = {}
        for link, job in problem.open_job.items():
            if not self.restored.isdisjoint(grid.links[link].zones):
                openers = (job, *problem.opening_patrols[link])
                self.openers[link] = {opener: choice(given.opened_by.get(link) == opener) for opener in openers}
                self.visits[job] = self.openers[link][job]
        for link, job in problem.close_job.items():
            if link in self.closed:
                needs_visit = link in given.opened_by or not problem.closed_now[link]
                self.visits[job] = choice(link in given.closed and needs_visit)
        self.visits = {job: visit for job, visit in self.visits.items() if visit is not ZERO}
        #: By link: a crew closes it while both sides are dead, and leaves. Not in the paper.
        self.closes_dead = {link: model.binary() for link in self.closed if self._may_close_dead(link)}
        #: tau
        self.finish = {
            job: model.variable(bounds.earliest_finish[job], bounds.latest_finish[job]) for job in self.visits
        }
        #: beta: a crew goes from a stop to a job. Stops are jobs, then crews' starting points.
        self.drives: dict[tuple[int, int], Expr] = {}
        self.travel = problem.travel

    def opened(self, link: int) -> Expr:
        """Return 1 if a visit or a patrol opens the manual switch."""
        return total(self.openers.get(link, {}).values())

    def closed_by_crew(self, link: int) -> Expr:
        """Return 1 if a crew visits the manual switch to close it."""
        return self.visits.get(self.problem.close_job.get(link, -1), ZERO)

    def _may_close_dead(self, link: int) -> bool:
        """Return whether the tactic is on, a crew may close the switch, and both its sides are dark now."""
        problem = self.problem
        are_dark = problem.live.keys().isdisjoint(problem.grid.links[link].zones)
        return "dead_closes" in problem.situation.tactics and are_dark and self.closed_by_crew(link) is not ZERO

    def work_min(self, job: int) -> Expr:
        """Return a job's duration, T^op in the paper. A patrol is longer by each switch that it opens."""
        links = (link for link in self.problem.jobs[job].may_open if link in self.openers)
        opening = (self.openers[link][job] * self.problem.grid.links[link].switch.operate_min for link in links)
        return total([self.problem.jobs[job].duration_min, *opening])

    def feed_options(self) -> Iterator[tuple[int, int, int, Expr]]:
        """Yield each way to feed a zone, as (link, parent, child, whether it is used)."""
        for (link, child), feeds in self.feeds.items():
            if feeds is not ZERO:
                yield link, self.problem.grid.links[link].across(child), child, feeds

    def outage_cost(self) -> Expr:
        """Return the first term of the objective (2)."""
        return total(time * self.problem.cost_per_min[zone] for zone, time in self.reached.items())
