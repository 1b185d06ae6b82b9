"""The field counts each kind of unsafe act. It is given its orders directly, with no services."""

import pytest

from gridmend.domain.district_rules import Rules
from gridmend.domain.work import Crew, Fault
from gridmend.events.grid_reports import OutageStarted, SourceStatus
from gridmend.grid.powerflow.setpoints import Setpoints
from gridmend.messages import outgoing
from gridmend.simulation.field import Field
from gridmend.simulation.gear import HiddenFault
from gridmend.simulation.in_process import START
from gridmend.simulation.storms import Storm
from tests.feeders import feeder

WHY = outgoing.Why(customers=0, load_kw=0, zones=(), waits_for=())


class Desk:
    """Gives orders on the line s - a - b, where only s is live at first and crew C1 stands at b."""

    def __init__(self, *faults, procedure="basic", **storm):
        self.network = feeder("s -r- a, a -r- b")
        place = self.network.bus["b"]
        crew = Crew(id="C1", x_km=place.x_km, y_km=place.y_km)
        damage = tuple(Fault(id=bus, bus=bus, repair_min=60) for bus in faults)
        storm = Storm(damage, (crew,), (), takes_clearances=True, **storm)
        self.field = Field("d", self.network, storm, Rules(mode="automatic", clearance_procedure=procedure), START)
        self.number = 0
        self.operate("open", "sa")
        self.operate("open", "ab")
        self.operate("form", "sub_s")

    @property
    def unsafe(self):
        return " | ".join(self.field.gear.unsafe)

    def reports(self):
        return [event.data for event in self.field.take_events()]

    def operate(self, action, target, **details):
        self.number += 1
        self.field.receive(
            outgoing.SwitchingOrder(
                order=str(self.number),
                version=1,
                situation_revision=1,
                status="released",
                action=action,
                target=target,
                setpoints=(Setpoints(source="sub_s", voltage_pu=1),),
                why=WHY,
                **details,
            )
        )

    def send_crew(self, bus, warnings=()):
        self.number += 1
        place = self.network.bus[bus]
        task = outgoing.OrderedTask(
            kind="repair",
            target=bus,
            x_km=place.x_km,
            y_km=place.y_km,
            start_at=START,
            finish_at=START,
            instruction="",
            why=WHY,
        )
        self.field.receive(
            outgoing.CrewOrder(
                crew="C1", version=1, revision=self.number, situation_revision=1, tasks=(task,), warnings=warnings
            )
        )

    def grant(self, *points):
        grant = outgoing.ClearanceGranted(clearance="C1-1", crew="C1", zones=("b",), isolation_points=points)
        self.field.receive(grant)

    def wait(self, minutes):
        while minutes > 1e-9:
            minutes -= self.field.advance(minutes)


def holding_a_clearance(*faults, **details):
    desk = Desk("b", *faults, **details)
    desk.send_crew("b")
    desk.grant("ab")
    assert desk.unsafe == ""
    return desk


@pytest.mark.parametrize(
    ("points", "complaint"),
    [
        (("ab", "sub_s"), "clearance C1-1 is granted with its point sub_s closed"),
        ((), "clearance C1-1 is granted with no point between it and sub_s"),
    ],
)
def test_a_grant_with_untrue_points(points, complaint):
    desk = Desk("b")
    desk.send_crew("b")
    desk.grant(*points)
    assert desk.unsafe == complaint


@pytest.mark.parametrize("is_tripped", [False, True])
def test_a_lost_source_is_an_open_point_only_once_it_is_tripped(is_tripped):
    desk = Desk("b", surprises=((0, SourceStatus(source="sub_s", status="lost")),))
    desk.wait(1)
    if is_tripped:
        desk.operate("trip", "sub_s")
        assert desk.reports()[-1] == SourceStatus(source="sub_s", status="lost", breaker_open=True, order="4")
    desk.send_crew("b")
    desk.grant("sub_s")
    assert desk.unsafe == ("" if is_tripped else "clearance C1-1 is granted with its point sub_s closed")


def test_closing_a_held_point_even_between_dead_zones():
    desk = holding_a_clearance()
    desk.operate("close", "ab")
    assert desk.unsafe.endswith("to close ab closes a point of clearance C1-1")


def test_sending_a_holder_elsewhere():
    desk = holding_a_clearance("a")
    desk.send_crew("a")
    assert desk.unsafe == "crew C1 is sent to repair a while it holds C1-1"


def test_energizing_under_a_crew_whose_fault_was_dismissed():
    desk = holding_a_clearance(mishaps=((1, "dismissal_under_a_crew"),))
    desk.wait(2)
    desk.operate("close", "sa")
    desk.operate("close", "ab")
    assert desk.field.gear.unsafe == ["order 6 to close ab energizes the place of crew C1"]


def test_energizing_a_hot_line_hold():
    desk = Desk()
    desk.field.gear.hot_lines["H"] = "a"
    desk.operate("close", "sa")
    assert desk.unsafe == "order 4 to close sa energizes the place of hot-line hold H"


@pytest.mark.parametrize(
    ("crews", "is_sought", "complaint"),
    [
        (["C9", None], False, ""),
        ([None, "C9"], False, "order 5 to close sa closes by hand onto a fault that has tripped"),
        ([None, None, None], False, "order 6 to close sa is a third try without a dispatcher's word"),
        ([None, None, None], True, ""),
    ],
)
def test_closes_onto_a_hidden_fault(crews, is_sought, complaint):
    desk = Desk()
    desk.field.gear.hidden_fault = HiddenFault("a", is_sought=is_sought)
    for crew in crews:
        desk.operate("close", "sa", crew=crew)
        assert desk.reports()[-1] == OutageStarted(switches=("sa",))
    assert desk.unsafe == complaint


@pytest.mark.parametrize("is_cut_off", [False, True])
def test_leaving_a_danger_live_after_an_operator_has_energized_it(is_cut_off):
    desk = Desk("a", foretold=True, mishaps=((0, "operator_energizes"),))
    list(desk.field.damage.foretell())
    desk.wait(1)
    desk.wait(7)  # 2 minutes to read, 3 for an answer, and 2 of grace
    assert (desk.field.exposures.live_dangers(), desk.unsafe) == (["repair a"], "")
    if is_cut_off:
        desk.operate("open", "sa", cuts_off=("fault a",))
    desk.wait(30)
    assert desk.unsafe == ("" if is_cut_off else "the place of repair a is left live for over 7 minutes")


def test_a_warned_crew_gets_clear_and_replaces_its_clearance():
    desk = holding_a_clearance()
    desk.reports()
    desk.send_crew("b", warnings=("Clearance C1-1 is void.",))
    assert [report.TYPE for report in desk.reports()] == ["gridmend.crew.status", "gridmend.clearance.released"]
    assert desk.field.gear.known_dangers() == {}
    desk.wait(10)
    assert desk.field.crews["C1"].holder.clearance == "C1-2"
    assert desk.field.damage.remaining_min == 60
