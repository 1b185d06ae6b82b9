"""The generated cases, and the benchmarks that run on them. Nothing here depends on how fast the machine is."""

import json
from pathlib import Path

import pytest
import typer

from benchmarks import quality, race, scale
from benchmarks.cases import Case
from benchmarks.commits import source_folder
from benchmarks.entrants import Run, rising_limits_s
from benchmarks.generated import RECIPES, generate_network, generate_situation, write_cases
from gridmend import Options, Planner
from tests.benchmarks.running import percent, run

SMALLEST = "ieee123-middle"


@pytest.mark.parametrize(("name", "buses"), [("ieee123", 137), ("large", 2_500), ("region", 40_000)])
def test_generated_cases_are_valid_and_the_same_on_every_call(name, buses):
    network = generate_network(name)
    again = generate_network(name)
    assert len(network.buses) == buses
    assert network.model_dump_json() == again.model_dump_json()

    planner = Planner(network)
    recipes = [recipe for recipe in RECIPES if recipe.network == name]
    assert len(recipes) == 2
    for recipe in recipes:
        situation = generate_situation(network, recipe)
        assert situation == generate_situation(again, recipe)
        situation.require_on(network)
        assert len(situation.crews) == recipe.crews
        assert len(situation.patrols) == recipe.unpatrolled_areas
        # A cost leaves out unserved load, so costs compare only if all of it can be restored.
        plan = planner.plan(situation, Options(method="rule"))
        assert not plan.unserved
        assert not plan.unassigned


def test_quality_prints_the_rule_the_timed_runs_and_the_longer_run():
    rule, timed, longer = run(quality, "--paper-cases", "--only", SMALLEST, "--seeds", 2, "--time-limit", 0.05)
    assert [row["limit"] for row in (rule, timed, longer)] == ["rule alone", "0.05 s", "0.25 s"]
    assert timed["case"] == SMALLEST
    assert 0 <= percent(timed["best seed against the run's best"]) <= percent(timed["worst seed"])
    assert percent(timed["worst seed"]) <= percent(rule["worst seed"])
    assert 0 <= percent(timed["gap to the lower bound"]) < 100


def test_scale_prints_its_table():
    [row] = run(scale, "--paper-cases", "--only", SMALLEST, "--copies", 2, "--seconds-per-copy", 0.05, "--repeats", 1)
    assert row["buses"] == "274"
    assert percent(row["against the rule"]) <= 0


def test_the_race_takes_a_folders_best_known_cost_as_its_goal_and_draws_its_plot(tmp_path):
    cases = write_cases(tmp_path, [recipe for recipe in RECIPES if recipe.name == SMALLEST])
    (tmp_path / "best.json").write_text(json.dumps({case.name: {"best_known": 1} for case in cases}))
    plot = tmp_path / "race.png"
    rows = run(race, tmp_path, "--against", "milp", "--against", "highs", "--seeds", 1, "--cap", 0.05, "--plot", plot)
    assert [row["method"] for row in rows] == ["today", "MILP alone", "whole MILP, HiGHS"]
    assert all(row["time to within 1% of the best known"].startswith(">0.05 s") for row in rows)
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_run_is_repeated_when_a_later_one_lowers_the_goal():
    def entrant(*points):
        def stop_at_goal(_case, _seed, goal, _cap_s):
            reached = next(index for index, (_, cost) in enumerate(points) if cost <= goal)
            return Run(goal, list(points[: reached + 1]))

        return stop_at_goal

    entrants = {"today": entrant((1, 100), (2, 90)), "rival": entrant((8, 90))}
    contest = race.Race(Case("made-up", Path(), Path()), entrants, costs_found=[100], cap_s=10)
    contest.hold(seeds=1)
    assert contest.best_cost == 90
    assert contest.describe_time("today") == "2.000 s"
    assert contest.describe_ratio("rival") == "4"


def test_rising_limits_end_at_the_cap_and_take_little_more_than_twice_its_time():
    limits_s = list(rising_limits_s(30))
    assert limits_s == sorted(set(limits_s))
    assert limits_s[-1] == 30
    assert sum(limits_s) < 72


def test_an_unknown_commit_is_refused():
    with pytest.raises(typer.BadParameter, match="is not a commit"):
        source_folder("no-such-commit")
