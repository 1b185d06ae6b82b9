"""What holds each zone dark. Each bus of the feeder is a zone and a patrol area of its own."""

from gridmend.domain.blockers import Blocker, Blockers
from gridmend.domain.work import Clearance, Fault, Hazard, Patrol
from gridmend.grid.zones import Grid
from tests.feeders import feeder

GRID = Grid(feeder("s -r- a -r- b -r- c -r- d"))
BLOCKERS = Blockers(
    GRID,
    faults=[Fault(id="F1", line="ab", repair_min=30, tree_min=10)],
    hazards=[Hazard(id="H1", bus="b", make_safe_min=5)],
    patrols=[Patrol(area=area, patrol_min=20, expected_repair_min=0) for area in "BCD"],
    others=[Blocker("clearance", "K1", (GRID.zone_of["c"],), Clearance(id="K1", bus="c"))],
)


def names(zones):
    return {GRID.zones[zone].name for zone in zones}


def test_damage_on_a_switch_line_holds_both_sides_dark():
    held = {bus: [str(blocker) for blocker in BLOCKERS.at(GRID.zone_of[bus])] for bus in "sab"}
    assert held == {"s": [], "a": ["trim F1", "repair F1"], "b": ["trim F1", "repair F1", "make_safe H1", "patrol B"]}


def test_a_zone_that_only_awaits_its_patrol_is_blocked_but_not_dangerous():
    assert names(BLOCKERS.blocked_zones) == {"a", "b", "c", "d"}
    assert names(BLOCKERS.dangerous_zones) == {"a", "b", "c"}


def test_the_most_serious_blocker_is_the_one_that_is_named():
    named = [str(BLOCKERS.most_serious_at(GRID.zone_of[bus])) for bus in "abcd"]
    assert named == ["repair F1", "make_safe H1", "clearance K1", "patrol D"]


def test_a_clearance_is_found_in_its_own_zone_only():
    assert BLOCKERS.clearance_at(GRID.zone_of["c"]).target == "K1"
    assert BLOCKERS.clearance_at(GRID.zone_of["b"]) is None
