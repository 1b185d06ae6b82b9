"""A client that obeys, and knows only the release's events and messages, gets through what the newer rules cover."""

import json
import subprocess
import sys
from dataclasses import replace

import pytest

from benchmarks.interlock.moves import ORDERLY
from benchmarks.interlock.session import Session, Setting
from benchmarks.interlock.today import TODAY, Today
from benchmarks.interlock.traces import replay

READ = ("gridmend.crew.order", "gridmend.switching.order", "gridmend.clearance.granted")
#: The client reads no alert, warning or isolation point, so the rules about those cannot be judged.
NEWER_MESSAGES = ("danger_without_alert", "crew_not_warned", "breach_without_alert", "grant_points_wrong")
LIST_FIELDS = """
import json
from gridmend.decisions import messages
from gridmend.field.events import INCOMING, payload_types
print(json.dumps({name: list(kind.model_fields) for name, kind in (INCOMING | payload_types(messages)).items()}))
"""


@pytest.fixture(scope="module")
def released_fields(as_released, tmp_path_factory):
    """The fields of each type of event and message, as the release itself lists them."""
    script = tmp_path_factory.mktemp("fields") / "list_fields.py"
    script.write_text(LIST_FIELDS)
    command = [sys.executable, "-m", "benchmarks.interlock.uncompiled", script]
    return json.loads(subprocess.check_output(command, **as_released))


class OlderClient:
    """Stands between the world and today's code, and lets through only the release's types and fields."""

    def __init__(self, setting, fields):
        self.today = Today.start(setting)
        self.fields = fields

    def handle(self, events, now):
        messages = self.today.handle([self._as_released(event) for event in events], now)
        return [self._as_released(message) for message in messages if message["type"] in READ]

    def _as_released(self, event):
        known = self.fields[event["type"]]
        return event | {"data": {name: value for name, value in event["data"].items() if name in known}}


def begin(feeder, fields):
    version = replace(TODAY, start=lambda setting: OlderClient(setting, fields), excused=NEWER_MESSAGES)
    return Session.begin(version, Setting(feeder))


def obey_until(session, is_reached):
    """Do as ordered, and let time pass when there is nothing to do. Every move is judged."""
    for _ in range(60):
        if is_reached(session.world):
            return
        session.play([*session.possible(ORDERLY), "wait 4"][0])
    pytest.fail(f"it never came about: {session.trace}")


def is_restored(world):
    return world.circuit.live() == set(world.feeder.zones) and not world.damage


def test_a_wire_down_that_is_made_safe_is_patrolled_and_restored(released_fields):
    session = begin("line", released_fields)
    replay(session, ["wire_down b", "obey ab"])

    obey_until(session, lambda world: not world.damage)
    assert "b" not in session.world.circuit.live()
    obey_until(session, lambda world: world.crews["C1"].at == ("patrol", "B"))
    obey_until(session, is_restored)


def test_an_unexplained_opening_is_patrolled_and_restored(released_fields):
    session = begin("ring", released_fields)
    replay(session, ["strike c position"])

    obey_until(session, is_restored)


def test_one_failed_remote_close_is_tried_again(released_fields):
    session = begin("line", released_fields)
    replay(session, ["strike b outage"])
    obey_until(session, lambda world: "fail ab" in session.possible(["fail"]) and world.orders[0].closes)

    session.play("fail ab")

    obey_until(session, is_restored)


def test_a_clearance_is_granted_while_the_substation_is_lost(released_fields):
    session = begin("line", released_fields)
    replay(session, ["lose sub", "request C1 a"])

    obey_until(session, lambda world: world.clearances["C1"].is_granted)
    replay(session, ["regain sub"])
    assert "a" not in session.world.circuit.live()

    replay(session, ["release C1"])
    obey_until(session, is_restored)
