import math

import pytest

from gridmend import GridmendError, Plan, Planner
from gridmend.domain.work import Patrol
from gridmend.planning.forecast.etr_sampling import REPLANNING_SPREAD, sample_etrs
from gridmend.planning.forecast.what_if import what_if
from tests.feeders import SEARCH, feeder, situation

STAR = feeder("s -r- a, s -r- b, s -r- c, s -r- d")


def percentiles(network, case, bus):
    planner = Planner(network)
    problem = planner.problem(case)
    samples = sample_etrs(problem, planner.plan(case, SEARCH), storms=4000)
    return [samples.percentile(percent)[problem.grid.zone_of[bus]] for percent in (50, 90)]


def test_one_repair_has_the_percentiles_of_its_lognormal():
    median, late = percentiles(STAR, situation(STAR, {"a": 100}), "a")
    assert median == pytest.approx(100 * math.exp(-(0.3**2) / 2), rel=0.03)
    assert late / median == pytest.approx(math.exp(1.2816 * math.hypot(0.3, REPLANNING_SPREAD)), rel=0.03)


def test_a_zone_that_is_probably_clear_is_promised_for_the_end_of_its_patrol_but_not_for_certain():
    case = situation(STAR).model_copy(update={"patrols": (Patrol(area="A", patrol_min=20, expected_repair_min=27),)})
    median, late = percentiles(STAR, case, "a")
    assert (median < 25, late > 90) == (True, True)  # a 25% chance of about 90 minutes of repair


def test_a_zone_waits_for_the_work_upstream_and_for_a_source_that_is_out():
    chain = feeder("s -r- a -r- b")
    assert percentiles(chain, situation(chain, {"a": 100}), "b")[0] == pytest.approx(96, rel=0.05)
    out = situation(chain, source_outages=[{"source": "sub_s", "back_min": 200}])
    assert percentiles(chain, out, "b")[0] == pytest.approx(200, rel=0.05)


def test_a_lateral_closed_while_dead_waits_for_its_trunk_but_the_trunk_does_not_wait_for_it():
    network = feeder("s -r- a -m- b")
    case = situation(network, {"a": 100, "b": 90}, crews=2, open_switches=["sa", "ab"], live_sources=["sub_s"])
    trunk_tasks = [{"kind": "repair", "target": "Fa", "start_min": 0, "finish_min": 100}]
    lateral_tasks = [
        {"kind": "repair", "target": "Fb", "start_min": 0, "finish_min": 90},
        {"kind": "close", "target": "ab", "start_min": 90, "finish_min": 95},
    ]
    plan = Plan(
        cost=200,
        routes=[{"crew": "C1", "tasks": trunk_tasks}, {"crew": "C2", "tasks": lateral_tasks}],
        remote_steps=[{"at_min": 100, "action": "close", "target": "sa"}],
    )
    problem = Planner(network).problem(case)
    samples = sample_etrs(problem, plan, storms=4000)
    trunk, lateral = (samples.minutes[:, samples.zones.index(problem.grid.zone_of[bus])] for bus in "ab")
    assert samples.percentile(50)[problem.grid.zone_of["a"]] == pytest.approx(100 * math.exp(-(0.3**2) / 2), rel=0.03)
    assert (lateral >= trunk).all()
    assert 0.3 < (lateral > trunk).mean() < 0.6  # its own repair is the longer in about 40% of storms


def test_three_more_crews_do_four_repairs_side_by_side():
    answer = what_if(STAR, situation(STAR, dict.fromkeys("abcd", 100)), 3)
    # The longest of four is well over 100. In turn, the four zones wait 100 + 200 + 300 + 400 minutes.
    assert (answer.now.ends_min, answer.with_more.ends_min) == pytest.approx((400, 130), rel=0.12)
    assert answer.cost_saved == pytest.approx(1000 - 400, rel=0.08)


def test_crews_that_come_after_the_end_change_nothing():
    answer = what_if(STAR, situation(STAR, {"a": 30, "b": 30}), 5, arrive_min=1000)
    assert (answer.sooner_min, answer.cost_saved) == (0, 0)


def test_with_no_crew_now_the_two_do_not_compare():
    answer = what_if(STAR, situation(STAR, {"a": 30}, crews=0), 1)
    assert (answer.now.unserved_kw, answer.with_more.unserved_kw, answer.sooner_min) == (60, 0, None)


@pytest.mark.parametrize(
    ("question", "cause"),
    [((0,), "from 1 to 2,499"), ((1, math.nan), "must arrive in"), ((1, 0, "z"), "bus 'z'")],
)
def test_a_question_that_makes_no_sense_says_why(question, cause):
    with pytest.raises(GridmendError, match=cause):
        what_if(STAR, situation(STAR), *question)
