"""The storm-room situations of `../shared/faults/events`, played on the bundled feeder as they were recorded."""

import pytest

from gridmend import Options
from gridmend.domain.district_rules import Rules
from gridmend.events.registry import decode_event
from gridmend.simulation.in_process import InProcessServices
from tests.district_driver import Heard

#: By case: every switching order, some of the alerts, and each clearance's isolation points.
EXPECTED = {
    "abnormal-start": (["close sw23-25"], {"left_off_normal"}, {}),
    "blown-fuse": ([], set(), {}),
    "clearance-backfed": (["open sw3", "trip dg1"], {"live_danger"}, {"CL1": ("sw3", "sw7", "dg1")}),
    "clearance-on-lost-supply": (["open sw23-25"], set(), {}),
    "crew-never-moves": ([], {"stalled_crew"}, {}),
    "dismissed-under-crew": ([], set(), {}),
    "isolation-unanswered": (["open sw23-25", "open sw13-18", "trip sub150"], {"unanswered_order"}, {}),
    "make-safe-only": (["open sw23-25"], set(), {}),
    "momentary": ([], set(), {}),
    "planned-work-backfed": (["trip dg1"], {"live_danger"}, {"CL1": ("sw3", "sw7", "dg1")}),
    "reclose-same-second": (["open sw23-25"], set(), {}),
    "repair-before-isolation": (["open sw23-25"], {"live_danger"}, {}),
    "second-wave": ([], {"patrol_again"}, {}),
    "trip-back": (["close sw23-25", "close sw23-25"], {"trip_back"}, {}),
    "trip-seen-as-position": ([], {"unexpected_position"}, {}),
}


@pytest.mark.parametrize("case", EXPECTED)
def test_each_situation_gets_its_right_result(ieee123, cases, case):
    services = InProcessServices(
        ieee123, Rules(drill=True, mode="automatic"), Options(iterations=2000, time_limit_s=600)
    )
    events = map(decode_event, (cases.parent / f"faults/events/{case}.jsonl").read_bytes().splitlines())
    heard = Heard(message for event in events for message in services.handle([event], event.time))
    switching, alerts, grants = EXPECTED[case]
    assert (heard.switching, heard.grants) == (switching, grants)
    assert alerts <= {kind for kind, _ in heard.alerts}
