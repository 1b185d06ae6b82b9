"""The dark zones as a forest in which each waits for its parent, with the crews' work that each needs."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from gridmend.planning.model.bounds import SUBSTATIONS, Bounds


@dataclass
class Node:
    """A dark zone, with any zones that lose nothing by coming on together with it."""

    cost_per_min: float
    earliest_min: float
    #: The length of each job that must end before it comes on.
    work_min: list[float] = field(default_factory=list)
    #: If it comes on later than its parent, a crew must open the switch between them, and close it again.
    #: This is the length of each of the two operations, or 0 if none is needed.
    switching_min: float = 0.0
    children: list["Node"] = field(default_factory=list)


def supply_tree(bounds: Bounds, drives_min: Mapping[int, float]) -> Node:
    """Return the root of the tree. It stands for all the sources, and comes on at minute 0.

    A zone's parent is the nearest dark zone that all its supply paths cross. A zone that an island may hold need not
    wait for any other, so it hangs from the root and has no children.
    """
    problem = bounds.problem
    nodes = {SUBSTATIONS: Node(cost_per_min=0.0, earliest_min=0.0)}
    parents = dict(_parents(bounds))
    for zone, parent in parents.items():
        nodes[zone] = Node(problem.grid.zones[zone].cost_per_min, bounds.earliest_reached[zone])
        _add_switching(bounds, zone, parent, nodes[zone])
    _add_jobs(bounds, drives_min, parents, nodes)
    for zone, parent in reversed(parents.items()):
        _attach(nodes[zone], nodes[parent])
    return nodes[SUBSTATIONS]


def _parents(bounds: Bounds) -> Iterator[tuple[int, int]]:
    """Yield each dark zone with its parent in the tree, parents first."""
    live = bounds.problem.live
    dominated = defaultdict(list)
    for zone in sorted(bounds.restored):
        dominated[bounds.dominator.get(zone, SUBSTATIONS)].append(zone)
    queue = [(zone, SUBSTATIONS) for zone in dominated[SUBSTATIONS]]
    for zone, parent in queue:
        if zone in live:
            waited_for = parent
        elif zone in bounds.may_island:
            waited_for = parent
            yield zone, SUBSTATIONS
        else:
            waited_for = zone
            yield zone, parent
        queue.extend((child, waited_for) for child in dominated[zone])


def _add_switching(bounds: Bounds, zone: int, parent: int, node: Node) -> None:
    """Charge a zone for the manual switch that feeds it, if it can be fed in no other way."""
    problem = bounds.problem
    link = _only_way_in(bounds, zone)
    if link is None or not problem.grid.links[link].manual:
        return
    operate_min = problem.grid.links[link].switch.operate_min
    if not problem.closed_now[link]:
        node.work_min.append(operate_min)
    elif problem.grid.links[link].across(zone) == parent:
        node.switching_min = operate_min


def _only_way_in(bounds: Bounds, zone: int) -> int | None:
    """Return the link through which the zone must first be energized, or None if there is a choice."""
    if zone in bounds.may_island or bounds.dominator.get(zone, SUBSTATIONS) == SUBSTATIONS:
        return None
    ways_in = [link for link, other in bounds.feeders[zone] if not _is_behind(bounds, other, zone)]
    return ways_in[0] if len(ways_in) == 1 else None


def _is_behind(bounds: Bounds, zone: int, other: int) -> bool:
    """Return whether all paths from a substation to `zone` cross `other`, which has a dominator of its own."""
    above = bounds.dominator[other]
    while zone not in (other, above, SUBSTATIONS):
        zone = bounds.dominator.get(zone, SUBSTATIONS)
    return zone == other


def _add_jobs(
    bounds: Bounds, drives_min: Mapping[int, float], parents: Mapping[int, int], nodes: Mapping[int, Node]
) -> None:
    """Charge each required job to just one of the dark zones that it blocks: the one that holds up the most cost."""
    jobs = bounds.problem.jobs
    held_up = {zone: node.cost_per_min for zone, node in nodes.items()}
    for zone in reversed(list(parents)):
        held_up[parents[zone]] += held_up[zone]

    # Two jobs that must be done one after the other, such as tree work and its repair, count as one long job.
    lengths_min: dict[int, float] = {}
    for index, drive_min in drives_min.items():
        job = jobs[index]
        before_min = lengths_min.pop(job.after) if job.after >= 0 else drive_min
        lengths_min[index] = before_min + job.duration_min
    for index, length_min in lengths_min.items():
        if blocked := [zone for zone in jobs[index].blocks if zone in parents]:
            nodes[max(blocked, key=held_up.__getitem__)].work_min.append(length_min)


def _attach(node: Node, parent: Node) -> None:
    """Make a node its parent's child, or fold it into the parent if coming on later could save no work."""
    can_put_off_opening = any(child.switching_min for child in node.children)
    if node.work_min or can_put_off_opening or node.earliest_min > parent.earliest_min:
        parent.children.append(node)
    else:
        parent.cost_per_min += node.cost_per_min
        parent.children.extend(node.children)
