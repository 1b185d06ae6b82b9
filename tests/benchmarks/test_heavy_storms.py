"""Fused feeders, the heavy storms that are drawn on them, and the reports that follow."""

import random
import statistics

import pytest

from benchmarks import draw, replanning
from benchmarks.cases import read_cases, write_document
from benchmarks.draw import StormRecipe, network_for, situation_for
from benchmarks.fused_feeders import fused_feeder, is_fuse, territory
from benchmarks.healthy_feeders import among_healthy_feeders
from benchmarks.heavy_storms import MEAN_REPAIR_MIN, draw_repair_min
from benchmarks.reports import moved_on, rest_of, with_reports
from benchmarks.variants import VARIANTS, with_ties
from gridmend import Options, Planner
from gridmend.grid.zones import Grid, Positions
from tests.benchmarks.running import output_of, run

BY_RULE = Options(method="rule")


@pytest.fixture(scope="module")
def small():
    return fused_feeder(areas=4)


@pytest.fixture
def folder(small, tmp_path):
    """A folder with one nested storm on the small feeder."""
    write_document(tmp_path / "given.json", small)
    output_of(draw, tmp_path, "--network", tmp_path / "given.json", "--kind", "nested")
    return tmp_path


def test_the_generated_feeder_is_radial_and_has_about_300_zones():
    network = fused_feeder()
    assert len(network.lines) == len(network.buses) - 1
    assert 270 <= len(Grid(network).zones) <= 330
    assert sum(map(is_fuse, network.switches)) > 230


def test_repair_times_have_their_median_mean_and_limits():
    seeded = random.Random(0)
    minutes = [draw_repair_min(seeded) for _ in range(20_000)]
    assert statistics.median(minutes) == pytest.approx(150, rel=0.03)
    assert statistics.fmean(minutes) == pytest.approx(MEAN_REPAIR_MIN, rel=0.03)
    assert (min(minutes), max(minutes)) == (15, 960)


@pytest.mark.parametrize("kind", ["nested", "deep"])
def test_protection_leaves_no_fault_live(small, kind):
    grid = Grid(small)
    situation = situation_for(StormRecipe(kind), grid)
    live_zones = grid.supply(Positions(set(situation.open_switches), set(situation.live_sources)))
    assert all(grid.zone_of[bus] not in live_zones for fault in situation.faults for bus in fault.buses(small))
    opened = [small.switch[name] for name in situation.open_switches]
    assert opened
    assert all(is_fuse(switch) or switch.control == "remote" for switch in opened)


def test_a_seed_gives_one_storm(small):
    first, again, other = (situation_for(StormRecipe("blackout", seed), Grid(small)) for seed in (1, 1, 2))
    assert first == again
    assert first.faults != other.faults
    assert (first.open_switches, first.live_sources) == ((), ())


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_changes_the_case_and_can_be_restored_in_full(small, variant):
    recipe = StormRecipe("nested", variant=variant)
    network = network_for(recipe, small)
    situation = situation_for(recipe, Grid(network))
    plain = situation_for(StormRecipe("nested"), Grid(small))
    assert (network.model_dump(), situation) != (small.model_dump(), plain)
    plan = Planner(network).plan(situation, BY_RULE)
    assert not plan.unserved
    assert not plan.unassigned


def test_a_tie_joins_neighbouring_feeders(small):
    network = with_ties(territory([small, small]), random.Random(0))
    ties = [network.line[switch.line] for switch in network.switches if not switch.normally_closed]
    assert any({tie.from_bus[:2], tie.to_bus[:2]} == {"0-", "1-"} for tie in ties)


def test_healthy_feeders_add_nothing_to_the_cost(folder):
    [case] = read_cases(folder)
    wider = among_healthy_feeders(case, 3, folder)
    assert len(wider.network.buses) == 3 * len(case.network.buses)
    assert {"1-substation", "2-substation"} <= set(wider.situation.live_sources)
    alone = case.planner.plan(case.situation, BY_RULE)
    assert wider.planner.plan(wider.situation, BY_RULE).cost == pytest.approx(alone.cost, rel=0.01)


def test_the_clock_moves_on_along_the_plan(folder):
    [case] = read_cases(folder)
    plan = case.planner.plan(case.situation, BY_RULE)
    repairs = [task for route in plan.routes for task in route.tasks if task.kind == "repair"]
    worked_min = sum(min(task.finish_min, 200) - task.start_min for task in repairs if task.start_min < 200)
    later = moved_on(Grid(case.network), case.situation, plan, 200)
    before_min, after_min = (sum(fault.repair_min for fault in each.faults) for each in (case.situation, later))
    assert after_min == pytest.approx(before_min - worked_min, abs=0.1)
    left = {task.target for route in rest_of(plan, 200).routes for task in route.tasks if task.kind == "repair"}
    assert left == {fault.id for fault in later.faults}


def test_ten_reports_add_four_faults_finish_three_and_revise_three(folder):
    [case] = read_cases(folder)
    plan = case.planner.plan(case.situation, BY_RULE)
    reported = with_reports(Grid(case.network), case.situation, plan, random.Random(0))
    before, after = ({fault.id: fault.repair_min for fault in each.faults} for each in (case.situation, reported))
    assert len(after.keys() - before.keys()) == 4
    assert len(before.keys() - after.keys()) == 3
    assert sum(before[name] != after[name] for name in before.keys() & after.keys()) == 3


def test_replanning_prints_a_row_for_each_clock(folder):
    rows = run(replanning, folder, "--time-limit", 0.03, "--fresh-limit", 0.03)
    assert [row["clock"] for row in rows] == ["stands still", "60 min on"]
