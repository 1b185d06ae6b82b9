"""The replay must catch each kind of wrong plan. Each case spoils a right one in one way."""

import pytest

from gridmend import Plan
from gridmend.grid.powerflow.setpoints import Setpoints
from gridmend.planning.replay.check import replay
from gridmend.planning.replay.circuit import Circuit
from gridmend.planning.replay.routes import PlanRejectedError
from tests.feeders import feeder, situation

TEXT = "s -r- a -r- b - c, s =r= c"
NETWORK = feeder(TEXT, generators={"c": 50}, at={"b": 4})
REPAIR = {"kind": "repair", "target": "Fb", "start_min": 4, "finish_min": 34}


def right_plan():
    return {
        "cost": 68,
        "routes": [{"crew": "C1", "tasks": [dict(REPAIR)]}],
        "remote_steps": [step(0, "open", "ab"), step(0, "form", "sub_s"), step(34, "close", "ab")],
        "setpoints": [{"at_min": minute, "source": "sub_s", "voltage_pu": 1} for minute in (0, 34)],
    }


def step(minute, action, target):
    return {"at_min": minute, "action": action, "target": target}


def run(plan, network=NETWORK, faults=None, **more):
    return replay(Circuit(network), situation(network, faults or {"b": 30}, **more), Plan.model_validate(plan))


def test_a_right_plan_passes_at_its_cost():
    assert run(right_plan()) == 68


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.update(cost=60), "claims"),
        (lambda p: p["routes"][0]["tasks"][0].update(start_min=3), "no time"),
        (lambda p: p["routes"][0]["tasks"][0].update(start_min=5), "no time"),
        (lambda p: p["routes"][0]["tasks"].clear(), "nobody is sent"),
        (lambda p: p["routes"][0]["tasks"].append(REPAIR), "done twice"),
        (lambda p: p["routes"][0].update(crew="C9"), "unknown"),
        (lambda p: p["remote_steps"][2].update(at_min=33), "live before its work ends"),
        (lambda p: p["remote_steps"].insert(0, p["remote_steps"].pop(1)), "form sub_s makes bus b live"),
        (lambda p: p["remote_steps"].append(step(34, "close", "sc")), "live loop"),
        (lambda p: p["remote_steps"].append(step(34, "form", "dg_c")), "form the same grid"),
        (lambda p: p["remote_steps"].append(step(50, "trip", "sub_s")), "loses supply again"),
        (lambda p: p["remote_steps"].pop(), "not the load listed as unserved"),
        (lambda p: p["setpoints"].pop(), "no settings"),
        (lambda p: p["setpoints"][0].update(voltage_pu=1.06), "is at 1.0600 pu"),
        (lambda p: p["setpoints"][0].update(outputs=[{"source": "dg_c", "kw": 1, "kvar": 0}]), "outside the live tree"),
        (
            lambda p: p["setpoints"][1].update(outputs=[{"source": "dg_c", "kw": 51, "kvar": 0}]),
            "dg_c cannot give 51 kW",
        ),
    ],
)
def test_a_spoilt_plan_is_rejected(spoil, message):
    plan = right_plan()
    spoil(plan)
    with pytest.raises(PlanRejectedError, match=message):
        run(plan)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"network": feeder(TEXT, at={"b": 4}, lines={"sa": {"rating_kva": 170}})}, "carries 180 kVA"),
        (
            {"network": feeder(TEXT, at={"b": 4}, lines={"sa": {"rating_kva": 200}}), "cold_load_factor": 1.2},
            "carries 216 kVA",
        ),
        ({"network": feeder(TEXT, at={"b": 4}, lines={"bc": {"r_ohm": 1}})}, "bus c is at 0.9381 pu"),
        (
            {"network": feeder(TEXT, at={"b": 4}, lines={"ab": {"phases": "a"}, "bc": {"phases": "ab"}})},
            "lacks a phase",
        ),
        ({"network": feeder(TEXT.replace("a -r-", "a -m-"), at={"b": 4})}, "not remote-controlled"),
        ({"manual_switches": ["ab"]}, "not remote-controlled"),
        ({"locked_switches": ["ab"]}, "ab is locked"),
        ({"source_outages": [{"source": "sub_s", "back_min": 1}]}, "cannot form"),
        ({"clearances": [{"id": "K", "bus": "c", "release_min": 35}]}, "live before its work ends"),
        ({"crews": [{"skills": ["tree"]}]}, "may not repair"),
        ({"crews": [{"shift_end_min": 20, "rest_min": 1}]}, "no time"),
        ({"crews": [{"available_min": 1}]}, "no time"),
        ({"crews": 2, "pinned": [{"kind": "repair", "target": "Fb", "crew": "C2"}]}, "may not repair"),
        ({"forbidden": [{"kind": "repair", "target": "Fb"}]}, "may not repair"),
        ({"faults": {"b": {"repair_min": 30, "tree_min": 1}}}, "before its tree work ends"),
        ({"blocked_roads": [{"x_km": 4, "y_km": 0, "radius_km": 1}]}, "no way"),
        ({"live_sources": ["sub_s"], "clearances": [{"id": "K", "bus": "a"}]}, "live before its work ends"),
    ],
)
def test_a_plan_that_ignores_the_situation_is_rejected(more, message):
    with pytest.raises(PlanRejectedError, match=message):
        run(right_plan(), **more)


def test_damage_left_in_a_live_zone_is_rejected():
    with pytest.raises(PlanRejectedError, match="left live"):
        run(right_plan() | {"remote_steps": [], "cost": 0}, live_sources=["sub_s"])


def test_limits_are_not_checked_on_a_stale_trace():
    circuit = Circuit(NETWORK)
    circuit.set_open(["sc"])
    tree = circuit.reach(circuit.index["s"]).buses
    circuit.reach(circuit.index["b"])
    with pytest.raises(ValueError, match="last trace"):
        circuit.broken_limit_on(tree, Setpoints(source="sub_s", voltage_pu=1), ())


def test_a_regulator_is_not_set_beyond_its_range():
    network = feeder(TEXT, at={"b": 4}, lines={"bc": {"regulator_range_pu": 0.02}})
    plan = right_plan()
    plan["setpoints"][1]["taps"] = [{"line": "bc", "bus": "c", "voltage_pu": 1.03}]
    with pytest.raises(PlanRejectedError, match=r"regulator bc would need a ratio of 1\.030"):
        run(plan, network)
