"""The final feed forest (5), and when each zone is restored (6 to 12)."""

from collections import defaultdict

import networkx as nx

from gridmend.linear.model import ZERO, Expr, total
from gridmend.planning.milp.variables import Variables


def add_reconfiguration(milp: Variables) -> None:
    """Add the constraints on the feed forest (5) and on the zones' restoration times (6 to 12)."""
    _each_zone_has_one_supply(milp)
    _no_ring_feeds_itself(milp)
    _switches_end_as_crews_leave_them(milp)
    _repairs_wait_for_tree_work(milp)
    _zones_wait_for_their_work(milp)
    _zones_wait_for_their_supply(milp)
    _zones_wait_for_openings(milp)
    _joined_zones_come_on_together(milp)
    _closing_crews_wait_for_the_zone(milp)
    _dead_closes_join_their_zones(milp)


def _each_zone_has_one_supply(milp: Variables) -> None:
    """Require each zone to have one forming source of its own, or one parent: (5a) to (5d)."""
    supplies: dict[int, list[Expr]] = defaultdict(list)
    for source, forms in milp.forms.items():
        supplies[int(milp.problem.grid.reduced.sources["zone"][source])].append(forms)
    for (_, child), feeds in milp.feeds.items():
        supplies[child].append(feeds)
    for zone in milp.reached:
        milp.model.require(total(supplies[zone]).equals(1))
    for closed in milp.closed.values():
        milp.model.require(closed <= 1)


def _no_ring_feeds_itself(milp: Variables) -> None:
    """Require depth to rise along every link of a ring. Not in the paper.

    With only (5), a ring of zones could feed itself, since each of them has one parent.
    """
    graph = nx.MultiGraph([milp.problem.grid.links[link].zones for link in milp.closed])
    graph.remove_edges_from(list(nx.bridges(graph)))
    rings = (ring for ring in nx.connected_components(graph) if len(ring) > 1)
    depth = {zone: milp.model.variable(0, len(ring) - 1) for ring in rings for zone in sorted(ring)}
    for _, parent, child, feeds in milp.feed_options():
        if graph.has_edge(parent, child):
            milp.model.require(depth[child] >= depth[parent] + 1, unless=1 - feeds)


def _switches_end_as_crews_leave_them(milp: Variables) -> None:
    """Tie each manual switch's final position to the crews' visits: (3c) and (5e).

    A closed switch is opened once at most, and may then be closed. An open one can only be closed.
    """
    for index, link in enumerate(milp.problem.grid.links):
        if milp.restored.isdisjoint(link.zones):
            continue
        closed = milp.closed.get(index, ZERO)
        if not milp.problem.can_end_open(index):
            milp.model.require(closed.equals(1))
        elif link.manual:
            opened = milp.opened(index)
            closed_by_crew = milp.closed_by_crew(index)
            milp.model.require(closed.equals(milp.problem.closed_now[index] - opened + closed_by_crew))
            milp.model.require(opened <= 1)
            if milp.problem.closed_now[index]:
                milp.model.require(closed_by_crew <= opened)


def _repairs_wait_for_tree_work(milp: Variables) -> None:
    """Require each job to start after its `Job.after` ends, such as a repair after its tree work. Not in the paper."""
    for index, job in enumerate(milp.problem.jobs):
        if job.after >= 0:
            milp.model.require(milp.finish[index] >= milp.finish[job.after] + job.duration_min)


def _zones_wait_for_their_work(milp: Variables) -> None:
    """Require each zone to wait for its patrols and repairs (11).

    A patrol blocks every zone that it touches, and a fault on a switch both sides. Hazards and clearances are in the
    lower bounds of the times.
    """
    for zone, reached in milp.reached.items():
        for job in milp.problem.blocking_jobs[zone]:
            milp.model.require(reached >= milp.finish[job])


def _zones_wait_for_their_supply(milp: Variables) -> None:
    """Require each zone to wait for its parent (6), and a root for the return of a substation that is out.

    A live island is reached when it hands over.
    """
    for _, parent, child, feeds in milp.feed_options():
        milp.model.require(milp.reached[child] >= milp.reached[parent], unless=1 - feeds)
    for source, forms in milp.forms.items():
        zone = milp.problem.grid.reduced.sources["zone"][source]
        milp.model.require(milp.reached[zone] >= forms * milp.problem.forming_sources[source])


def _zones_wait_for_openings(milp: Variables) -> None:
    """Require both sides of a manual switch to wait for the visit or the one patrol that opens it: (4b) and (7)."""
    for link, openers in milp.openers.items():
        for job, opens in openers.items():
            for zone in milp.restored & set(milp.problem.grid.links[link].zones):
                if opens is not ZERO:
                    milp.model.require(milp.reached[zone] >= milp.finish[job], unless=1 - opens)


def _joined_zones_come_on_together(milp: Variables) -> None:
    """Require zones to come on together if nobody opens the switch between them (10).

    This also holds a live island together.
    """
    for link in milp.closed:
        if milp.problem.needs_crew_to_open(link) or not milp.problem.can_end_open(link):
            here, there = milp.problem.grid.links[link].zones
            milp.model.require(milp.reached[here].equals(milp.reached[there]), unless=milp.opened(link))


def _closing_crews_wait_for_the_zone(milp: Variables) -> None:
    """Require a manual close to end at the minute that the zone it feeds comes on: (8), (9) and (12).

    A dead close may end sooner.
    """
    for link, _, child, feeds in milp.feed_options():
        if (visit := milp.closed_by_crew(link)) is not ZERO:
            finish = milp.finish[milp.problem.close_job[link]]
            is_dead = milp.closes_dead.get(link, ZERO)
            milp.model.require(milp.reached[child] >= finish, unless=2 - feeds - visit)
            milp.model.require(milp.reached[child] <= finish, unless=2 - feeds - visit + is_dead)


def _dead_closes_join_their_zones(milp: Variables) -> None:
    """Require both sides of a dead close to come on together, and the close to follow any opening. Not in the paper."""
    for link, is_dead in milp.closes_dead.items():
        here, there = milp.problem.grid.links[link].zones
        finish = milp.finish[milp.problem.close_job[link]]
        milp.model.require(is_dead <= milp.closed_by_crew(link))
        milp.model.require(milp.reached[here].equals(milp.reached[there]), unless=1 - is_dead)
        for job, opens in milp.openers.get(link, {}).items():
            if opens is not ZERO:
                milp.model.require(finish >= milp.finish[job], unless=2 - is_dead - opens)
