"""Quality at a fixed number of moves. The time limits themselves are measured by the benchmarks."""

import json
import time

import pytest

from gridmend import Options, Planner, read_network, read_situation
from gridmend.grid.zones import Grid
from gridmend.linear.solvers import SIZE_LIMIT_OF_FREE_GUROBI
from gridmend.planning.heuristic import initial_solutions
from gridmend.planning.milp.stages import prove_bound, solve_neighbourhood, whole_model
from gridmend.planning.model.bounds import Bounds
from gridmend.planning.model.problem import Problem
from gridmend.planning.search.arrays import ProblemArrays

SMALL = [f"ieee123-{name}" for name in ("start", "middle", "short", "known", "tiny1", "tiny2", "tiny3", "tiny4")]


def load(cases, name):
    network = read_network(next(cases.glob(f"{name.split('-')[0]}.network.json*")))
    return (
        network,
        read_situation(cases / f"{name}.situation.json"),
        json.loads((cases / "best.json").read_text())[name],
    )


@pytest.mark.parametrize(
    ("name", "moves", "allowed"),
    [
        *((name, 800_000, 1.005) for name in SMALL),
        ("ieee8500-start", 2e6, 1.005),
        ("ieee8500-middle", 2e6, 1.005),
        ("ieee8500-short", 3e6, 1.02),
        ("region-middle", 4e6, 1.02),
    ],
)
def test_the_search_reaches_the_best_known_cost(cases, checker, name, moves, allowed):
    network, case, best = load(cases, name)
    found = Planner(network).plan(case, Options(iterations=int(moves), time_limit_s=600))
    assert checker(network, case, found) <= best["best_known"] * allowed
    assert 0 < found.lower_bound <= best["best_known"]


@pytest.mark.parametrize("name", [*SMALL, "ieee8500-short"])
def test_the_dispatch_rule_is_valid_and_close_to_the_reference_rule(cases, checker, name):
    network, case, best = load(cases, name)
    found = Planner(network).plan(case, Options(method="rule"))
    assert checker(network, case, found) <= best["dispatch_rule"] * 1.05


@pytest.mark.parametrize("name", SMALL)
def test_the_whole_model_fits_the_free_gurobi_licence(cases, name):
    network, case, _ = load(cases, name)
    model = whole_model(Bounds(Problem(Grid(network), case), set(range(13))), "time-step-free").model
    assert max(len(model.low), len(model.row_low)) <= SIZE_LIMIT_OF_FREE_GUROBI


@pytest.mark.parametrize("name", SMALL)
def test_the_lower_bound_stays_below_the_best_known_cost(cases, name):
    network, case, best = load(cases, name)
    bounds, found = Bounds(Problem(Grid(network), case), set(range(13)), best["best_known"]), []
    prove_bound(bounds, "highs", time.monotonic() + 1.5, found.append)
    assert bounds.cost - 0.01 <= max(found) <= best["best_known"] + 0.02


def test_a_neighbourhood_solve_improves_on_the_rule(cases):
    network, case, _ = load(cases, "ieee8500-short")
    arrays = ProblemArrays(Problem(Grid(network), case))
    start = arrays.schedule(initial_solutions.by_rule(arrays))
    route = start.decisions.routes[0]
    route.reverse()
    route.sort(key=lambda job: arrays.problem.jobs[job].kind == "close")  # closes stay last
    start = arrays.schedule(arrays.evaluate(start.decisions))
    found = solve_neighbourhood(Bounds(arrays.problem, start.reached_min.keys()), "highs", start, [0], 60)
    assert found.cost < start.cost * 0.99
    assert found.decisions.routes[1:] == start.decisions.routes[1:]


def test_the_bundled_feeder_has_the_reference_figures(cases, ieee123):
    reference = read_network(cases / "ieee123.network.json")
    assert (ieee123.bus, ieee123.line, ieee123.switch, ieee123.source) == (
        reference.bus,
        reference.line,
        reference.switch,
        reference.source,
    )
    assert "IEEE PES" in ieee123.credit


def load_storm(cases, name):
    return load(cases.parent / "storms", name)


@pytest.mark.parametrize("name", ["fused-nested", "fused-blackout", "fused-deep"])
def test_a_fused_feeders_storm_is_planned_close_to_the_best_known_cost(cases, checker, name):
    network, case, best = load_storm(cases, name)
    planner = Planner(network)
    assert checker(network, case, planner.plan(case, Options(method="rule"))) <= best["best_known"] * 1.1
    found = planner.plan(case, Options(iterations=300_000, time_limit_s=600))
    assert checker(network, case, found) <= best["best_known"] * 1.01
