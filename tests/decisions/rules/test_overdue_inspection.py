"""A hazard on a switch's line holds two zones, and the patrol that inspects it covers only one."""

from gridmend.decisions.records import CREW_ORDER
from gridmend.events.commands import PlanWanted
from gridmend.events.crew_reports import TaskCompleted
from gridmend.events.damage_reports import HazardReported
from tests.district_driver import DistrictDriver, patrolled
from tests.feeders import feeder


def test_no_crew_is_kept_at_a_switch_that_waits_for_its_own_next_task():
    driver = DistrictDriver(feeder("t -r- a, s -r- b, a =m= b", substations="st"))
    driver.obeying(0, HazardReported(hazard="H", line="ta", make_safe_min=5))
    driver.obeying(5, TaskCompleted(kind="make_safe", target="H", crew="C1"))

    def tasks():
        return [(task.kind, task.target) for task in driver.district.state.value(CREW_ORDER, "C1").tasks]

    assert tasks() == [("close", "ab"), ("patrol", "T")]
    driver.obeying(66, PlanWanted(by="desk"))
    assert tasks() == [("patrol", "T")]
    driver.obeying(80, patrolled("T"))
    assert driver.district.dark_zones() == set()
