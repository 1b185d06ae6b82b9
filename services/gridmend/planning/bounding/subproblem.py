"""The cheapest time for each zone to come on when crews are unlimited, but their time has a price.

Time is cut into buckets. Bucket `b` runs from `edges[b]` to `edges[b + 1]`, and the last one never ends. A zone's
outage is charged up to the start of its bucket, and its jobs are priced as if they ended at the end of it. Prices
never rise with time, so both round the cost down.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmend.jit.decorators import Records, entry, kernel, record
from gridmend.planning.bounding.capacity import Capacity
from gridmend.planning.bounding.supply_tree import Node

Floats = NDArray[np.float64]

#: A node of the supply tree. Its jobs are `work_min[work_from:work_to]`.
NODE = record(floats="cost_per_min earliest_min switching_min", ints="parent depth work_from work_to")


class Tree(NamedTuple):
    """The supply tree as arrays. The root is first, and each node is followed at once by all that are below it."""

    nodes: Records
    work_min: Floats


def as_arrays(root: Node, capacity: Capacity) -> Tree:
    """Return the tree as arrays. No node is earlier than the crews could end its own work and all the work above it."""
    rows: list[tuple[float, float, float, int, int, int, int]] = []
    work_min: list[float] = []
    path_work_min = []
    stack = [(root, 0, 0, 0.0)]
    while stack:
        node, parent, depth, above_min = stack.pop()
        on_path_min = above_min + sum(node.work_min)
        stack.extend((child, len(rows), depth + 1, on_path_min) for child in node.children)
        work_from = len(work_min)
        work_min.extend(capacity.shared_out(node.work_min))
        path_work_min.append(on_path_min)
        rows.append((node.cost_per_min, node.earliest_min, node.switching_min, parent, depth, work_from, len(work_min)))
    nodes = np.array(rows, NODE)
    nodes["earliest_min"] = np.maximum(nodes["earliest_min"], capacity.time_for(np.array(path_work_min)))
    return Tree(nodes, np.array(work_min, np.float64))


class Subproblem:
    """Solves the priced problem on one set of buckets, by dynamic programming from the leaves to the root."""

    def __init__(self, tree: Tree, edges: Floats) -> None:
        self.tree = tree
        self.edges = edges
        nodes = tree.nodes
        self._node_of_job = np.repeat(np.arange(len(nodes)), nodes["work_to"] - nodes["work_from"])
        self._switched = np.flatnonzero(nodes["switching_min"])
        self._costs = np.zeros((nodes["depth"].max() + 1, len(edges)))
        self._switching_costs = np.zeros(len(edges))
        self._choices = np.zeros((len(nodes), len(edges)), np.int16)

    def solve(self, multipliers: Floats) -> tuple[float, Floats]:
        """Return the least cost of outages and crew time, and the crew-minutes which that spends by each edge.

        Each multiplier is charged for every minute of work that is done by its edge.
        """
        prices = np.cumsum(multipliers[::-1])[::-1].copy()
        paid = np.cumsum(prices * np.diff(self.edges, prepend=0.0))
        buckets = np.zeros(len(self.tree.nodes), np.int64)
        cost = _solve(
            self.tree.nodes,
            self.tree.work_min,
            _Tariff(self.edges, prices, paid),
            self._costs,
            self._switching_costs,
            self._choices,
            buckets,
        )
        return cost, self._work_by_each_edge(buckets)

    def _work_by_each_edge(self, buckets: NDArray[np.int64]) -> Floats:
        """Return the crew-minutes spent by each edge, if each job ends as late as its node's bucket allows."""
        nodes = self.tree.nodes
        parents = nodes["parent"]
        later = self._switched[buckets[self._switched] > buckets[parents[self._switched]]]
        switching_min = nodes["switching_min"][later]
        lengths_min = np.concatenate([self.tree.work_min, switching_min, switching_min])
        end_edges = buckets[np.concatenate([self._node_of_job, parents[later], later])] + 1
        is_priced = end_edges < len(self.edges)
        ends_min = self.edges[end_edges[is_priced]]
        return self._minutes_since(ends_min - lengths_min[is_priced]) - self._minutes_since(ends_min)

    def _minutes_since(self, times_min: Floats) -> Floats:
        """Return, for each edge, the sum of the minutes since each of these times that has passed."""
        next_edges = np.searchsorted(self.edges, times_min)
        passed = np.cumsum(np.bincount(next_edges, minlength=len(self.edges)))
        sums_min = np.cumsum(np.bincount(next_edges, times_min, minlength=len(self.edges)))
        return np.asarray(passed * self.edges - sums_min)


class _Tariff(NamedTuple):
    """The price of crew time."""

    edges: Floats
    #: The price of a crew-minute just before each edge.
    prices: Floats
    #: The price of one crew's time from minute 0 to each edge.
    paid: Floats


@entry
def _solve(
    nodes: Records,
    work_min: Floats,
    tariff: _Tariff,
    costs: Floats,
    switching_costs: Floats,
    choices: NDArray[np.int16],
    buckets: NDArray[np.int64],
) -> float:
    """Return the least cost, and write each node's bucket to `buckets`.

    `costs[depth, b]` gathers the least cost of the node at that depth and all below it, if it comes on in bucket `b`.
    """
    _clear(costs[0])
    for index in range(len(nodes) - 1, 0, -1):
        node = nodes[index]
        own_costs = costs[node.depth]
        first = _add_outage(own_costs, tariff.edges, node)
        for job in range(node.work_from, node.work_to):
            _add_job(own_costs, tariff, work_min[job], first)
        _clear(switching_costs)
        if node.switching_min > 0:
            _add_job(switching_costs, tariff, node.switching_min, 0)
        _add_to_parent(costs[node.depth - 1], own_costs, switching_costs, choices[index])
        _clear(own_costs)
    for index in range(1, len(nodes)):
        buckets[index] = choices[index, buckets[nodes[index].parent]]
    return float(costs[0, 0])


@kernel
def _clear(costs: Floats) -> None:
    for bucket in range(len(costs)):
        costs[bucket] = 0.0


@kernel
def _add_outage(costs: Floats, edges: Floats, node: Records) -> int:
    """Add a node's outage cost in each bucket, rule out those that are too early, and return the first that is not."""
    first = 0
    while first + 1 < len(edges) and edges[first + 1] <= node.earliest_min:
        costs[first] = np.inf
        first += 1
    costs[first] += node.cost_per_min * node.earliest_min
    for bucket in range(first + 1, len(edges)):
        costs[bucket] += node.cost_per_min * edges[bucket]
    return first


@kernel
def _add_job(costs: Floats, tariff: _Tariff, length_min: float, first: int) -> None:
    """Add the price of a job that ends with each bucket, from the first on. In the endless last bucket it is free."""
    edge = 0
    for bucket in range(first, len(costs) - 1):
        start_min = tariff.edges[bucket + 1] - length_min
        while tariff.edges[edge] < start_min:
            edge += 1
        paid_at_start = tariff.paid[edge] - tariff.prices[edge] * (tariff.edges[edge] - start_min)
        costs[bucket] += tariff.paid[bucket + 1] - paid_at_start


@kernel
def _add_to_parent(parent_costs: Floats, costs: Floats, switching_costs: Floats, choices: NDArray[np.int16]) -> None:
    """For each bucket of the parent's, choose the child's and add its cost.

    The child comes on in the same bucket, or in a later one. That takes an opening in the parent's bucket, and a
    close in the child's.
    """
    best_later = 0
    best_later_cost = np.inf
    for bucket in range(len(costs) - 1, -1, -1):
        cost_apart = switching_costs[bucket] + best_later_cost
        parent_costs[bucket] += min(costs[bucket], cost_apart)
        choices[bucket] = bucket if costs[bucket] <= cost_apart else best_later
        cost_with_close = costs[bucket] + switching_costs[bucket]
        if cost_with_close < best_later_cost:
            best_later = bucket
            best_later_cost = cost_with_close
