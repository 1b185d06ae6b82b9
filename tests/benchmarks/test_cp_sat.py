"""The CP-SAT model, on a case that is small enough to solve by hand."""

import json

import pytest

from benchmarks.cases import Case, write_document
from benchmarks.cp_sat.problem import NotModelledError, Problem
from benchmarks.entrants import run_cp_sat
from gridmend import Network, Situation
from gridmend.grid.zones import Grid


def bus(name, load_kw):
    """Return a bus whose outage costs a dollar a minute for each kilowatt. All buses are at one place."""
    figures = {"load_kw": load_kw, "load_kvar": 0, "customers": 1, "outage_cost_per_kwh": 60}
    return {"id": name, "kv": 12, "x_km": 0, "y_km": 0, **figures}


def fused_lateral(name):
    line = {"id": name, "from_bus": "trunk", "to_bus": name, "r_ohm": 0.1, "x_ohm": 0.1, "length_km": 1}
    fuse = {"id": f"fuse-{name}", "line": name, "control": "manual", "normally_closed": True, "operate_min": 10}
    return line, fuse


LINES, FUSES = zip(*map(fused_lateral, ["quick", "slow", "sound"]), strict=True)
LIMITS = {"p_min_kw": 0, "p_max_kw": 1000, "q_min_kvar": -1000, "q_max_kvar": 1000}
NETWORK = Network.model_validate(
    {
        "name": "star",
        "voltage_min_pu": 0.9,
        "voltage_max_pu": 1.1,
        "buses": [bus("trunk", 5), bus("quick", 100), bus("slow", 1), bus("sound", 5)],
        "lines": LINES,
        "switches": FUSES,
        "sources": [{"id": "sub", "bus": "trunk", "kind": "substation", "grid_forming": True, **LIMITS}],
        "patrol_areas": [],
    }
)
BLACKOUT = Situation.model_validate(
    {
        "speed_kmh": 30,
        "travel_cost_per_hour": 1,
        "crews": [{"id": "crew", "x_km": 0, "y_km": 0}],
        "faults": [{"id": "short", "bus": "quick", "repair_min": 20}, {"id": "long", "bus": "slow", "repair_min": 300}],
        "patrols": [],
        "open_switches": [],
    }
)


def test_an_undamaged_lateral_is_folded_into_its_parent():
    zones = Problem(Grid(NETWORK), BLACKOUT).zones
    assert [zone.cost_per_min for zone in zones] == [10, 100, 1]


def test_what_the_model_leaves_out_is_refused():
    with pytest.raises(NotModelledError, match="locked_switches"):
        Problem(Grid(NETWORK), BLACKOUT.model_copy(update={"locked_switches": ("fuse-slow",)}))


def test_it_isolates_only_the_long_repair(tmp_path):
    case = Case("star-blackout", tmp_path / "star.network.json", tmp_path / "star-blackout.situation.json")
    write_document(case.network_file, NETWORK)
    write_document(case.situation_file, BLACKOUT)
    found = run_cp_sat(case, seed=0, goal=0, cap_s=2)
    # 110 kW are back after the short repair and one opening, and the last 1 kW after the long repair and a closing.
    assert found.cost == pytest.approx(110 * 30 + 1 * 340, abs=10)
    [route] = json.loads(found.plan_json)["routes"]
    assert [task["target"] for task in route["tasks"]][2:] == ["long", "fuse-slow"]
