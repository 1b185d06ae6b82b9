import pytest

from gridmend import GridmendError, Options
from tests.feeders import feeder, plan, situation, steps, tasks

LINE = feeder("s -r- a -m- b -r- c")


@pytest.fixture(params=["auto", "search", "milp", "rule"])
def run(request):
    def planned(network, case):
        found = plan(network, case, Options(method=request.param, time_limit_s=60))
        assert found.notes == ()
        return found

    return planned


def test_with_no_crews_what_needs_none_is_restored(run):
    found = run(LINE, situation(LINE, {"c": 10}, crews=0))
    assert [(task.target, task.reason) for task in found.unassigned] == [("Fc", "no crew is available")]
    assert [zone.bus for zone in found.unserved] == ["c"]
    assert steps(found) == [(0, "open", "bc"), (0, "form", "sub_s")]


def test_with_no_crews_a_manual_switch_ties_healthy_load_to_the_damage(run):
    assert [zone.bus for zone in run(LINE, situation(LINE, {"b": 10}, crews=0)).unserved] == ["a", "b", "c"]


def test_with_no_faults_everything_comes_on_at_once(run, checker):
    case = situation(LINE)
    assert checker(LINE, case, run(LINE, case)) == 0


def test_with_nothing_dark_there_is_nothing_to_do(run):
    found = run(LINE, situation(LINE, live_sources=["sub_s"]))
    assert (found.cost, found.remote_steps, tasks(found)) == (0, (), {"C1": []})


def test_with_everything_damaged_each_fault_is_repaired(run, checker):
    case = situation(LINE, dict.fromkeys(["s", "a", "b", "c", "bc"], 10), crews=5)
    assert checker(LINE, case, run(LINE, case)) == 30


def test_with_no_load_the_work_is_still_done(run):
    network = feeder("s -r- a", {"a": 0})
    assert tasks(run(network, situation(network, {"a": 10}))) == {"C1": ["repair Fa"]}


def test_spare_crews_stay_where_they_are(run):
    found = run(LINE, situation(LINE, {"c": 10}, crews=[{"x_km": km} for km in range(9)], travel_cost_per_hour=1))
    assert [crew for crew, route in tasks(found).items() if route] == ["C1"]


def test_tasks_and_switching_of_zero_length(run, checker):
    network = LINE.model_validate(
        LINE.model_dump() | {"switches": [s.model_dump() | {"operate_min": 0} for s in LINE.switches]}
    )
    case = situation(network, {"a": 0, "c": 30}, {"B": 0}, open_switches=["ab"])
    assert checker(network, case, run(network, case)) < 61


def test_a_fault_in_a_live_zone_is_cut_off_at_the_nearest_remote_switch(run):
    found = run(LINE, situation(LINE, {"c": 10}, live_sources=["sub_s"]))
    assert (steps(found), found.cost) == ([(0, "open", "bc"), (10, "close", "bc")], 10)


def test_a_fault_beside_a_live_source_trips_it(run):
    found = run(LINE, situation(LINE, {"s": 10}, live_sources=["sub_s"]))
    assert (steps(found)[0], found.cost) == ((0, "trip", "sub_s"), 30)


def test_a_one_bus_island(run, checker):
    network = feeder("a", generators={"a": 100})
    case = situation(network, {"a": 10})
    assert checker(network, case, run(network, case)) == 10


def test_with_every_substation_out_generators_carry_what_they_can(run):
    network = feeder("s -r- a -r- b -r- c", generators={"b": 130}, loads={"a": 65})
    found = run(network, situation(network, source_outages=[{"source": "sub_s"}]))
    assert len(found.unserved) == 1
    assert (0, "form", "dg_b") in steps(found)


def test_a_zone_that_overloads_its_own_line_is_never_energized(run):
    network = feeder("s -r- a - b, s -r- c", lines={"ab": {"rating_kva": 10}})
    (zone,) = run(network, situation(network)).unserved
    assert (zone.load_kw, zone.reason) == (120, "its own load breaks a line rating or the voltage limits")


def test_a_closed_dead_ring_is_opened_before_it_is_energized(run, checker):
    network = feeder("s -r- a -m- b -m- c -m- a")
    case = situation(network, open_switches=[])
    assert checker(network, case, run(network, case)) == 15


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"open_switches": [], "live_sources": ["sub_s"]}, "closes a live loop"),
        ({"live_sources": ["sub_s", "dg_a"]}, "feed the same zones"),
        ({"open_switches": ["xy"]}, r"open_switches\[0\]: the network has no switch 'xy'"),
        ({"pinned": [{"kind": "repair", "target": "F9", "crew": "C1"}]}, "there is no fault 'F9'"),
        ({"crews": [{"x_km": None, "y_km": None, "lon": 1, "lat": 1}]}, "need a network whose buses have them"),
    ],
)
def test_an_impossible_situation_gets_its_reason(more, message):
    network = feeder("s -r- a -r- b, b =r= s", generators={"a": 10})
    with pytest.raises(GridmendError, match=message):
        plan(network, situation(network, **more))


def test_too_much_work_is_refused():
    with pytest.raises(ValueError, match="2,501 is more than the limit of 2,500"):
        situation(LINE, crews=2501)
