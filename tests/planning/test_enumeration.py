import random
from functools import cache

import pytest

from gridmend import Options
from tests.feeders import SEARCH, feeder, plan, situation
from tests.planning.enumeration import least_cost

SHAPES = [
    ("s -r- a -m- b -r- c", {}),
    ("s -m- a -r- b, s -r- c, c =m= b", {}),
    ("s -r- a -m- b", {"b": 200}),
    ("s -r- a -r- b -m- c, c =r= s", {"a": 130}),
]


@cache
def toy(seed):
    draw, (text, generators) = random.Random(seed), SHAPES[seed % len(SHAPES)]
    loads, at = {bus: draw.randint(70, 120) for bus in "abc"}, {bus: draw.randint(0, 9) for bus in "abc"}
    network = feeder(text, loads, generators, at=at)
    faults = {bus: draw.randint(10, 120) for bus in draw.sample([bus.id for bus in network.buses], 2)}
    case = situation(
        network,
        faults,
        {draw.choice("AB"): draw.randint(5, 40)},
        [{}, {"x_km": 6}][: 1 + seed % 3 // 2],
        travel_cost_per_hour=0.6,
    )
    return network, case, least_cost(network, case)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("solver", ["highs", "gurobi"])
@pytest.mark.parametrize("power_flow", ["time-step-free", "multi-step"])
def test_the_milp_agrees_with_exhaustive_enumeration(seed, solver, power_flow):
    network, case, cheapest = toy(seed)
    found = plan(network, case, Options(method="milp", solver=solver, power_flow=power_flow, time_limit_s=120))
    assert (found.stage, found.solver, found.notes) == ("milp", solver, ())
    assert found.cost == pytest.approx(cheapest, abs=0.011)
    assert found.lower_bound == pytest.approx(cheapest, abs=0.011)


@pytest.mark.parametrize("seed", range(12))
def test_the_search_agrees_with_exhaustive_enumeration(seed):
    network, case, cheapest = toy(seed)
    assert plan(network, case, SEARCH).cost == pytest.approx(cheapest, abs=0.011)
