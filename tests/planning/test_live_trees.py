import random

import pytest

from gridmend.grid.zones import Grid, Positions
from gridmend.planning.live_trees import LiveTrees
from gridmend.planning.timeline import Operation
from tests.feeders import feeder, random_feeder


def test_a_branch_that_was_closed_while_dead_comes_on_with_its_trunk():
    grid = Grid(feeder("s -r- a -m- b"))
    live = LiveTrees(grid, Positions({"sa", "ab"}, {"sub_s"}))
    assert live.carry_out([Operation(1, "close", "ab")]) == {}
    assert live.carry_out([Operation(2, "close", "sa")]) == {"sub_s": [grid.zone_of["a"], grid.zone_of["b"]]}


@pytest.mark.parametrize("seed", range(40))
def test_the_trees_are_those_that_a_fresh_trace_finds(seed):
    draw = random.Random(seed)
    grid = Grid(random_feeder(seed, zones=9, ties=2))
    switches = list(grid.link_index)
    choices = [("close", switch) for switch in switches] * 2 + [("open", switch) for switch in switches]
    choices += [(action, source) for action in ("form", "trip") for source in ("sub_s", "g0")]
    positions = Positions(frozenset(switches), frozenset({"sub_s"}))
    live = LiveTrees(grid, positions)
    for minute in range(30):
        steps = draw.sample(choices, draw.randint(1, 3))
        before = {source: grid.fed_by(source, positions).fed_through for source in positions.forming}
        positions = positions.after_all(steps)

        changed = live.carry_out([Operation(minute, *step) for step in steps])

        assert changed.keys() <= positions.forming
        for source in positions.forming:
            tree = grid.fed_by(source, positions)
            has_changed = tree.fed_through != before.get(source) or ("trip", source) in steps
            assert (source in changed) == has_changed
            if has_changed:
                assert live.trees[source].fed_through == tree.fed_through
                assert bool(live.trees[source].loop) == bool(tree.loop)
