"""The release's simulated field restores a storm under today's decision code, exchanging only JSON."""

import json
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import pytest

from gridmend import Options
from gridmend.domain.district_rules import Rules
from gridmend.events.registry import decode_event
from gridmend.messages.envelope import Event
from gridmend.simulation.in_process import START, InProcessServices

CLIENT = Path(__file__).with_name("released_field.py")


def answer(services, question):
    if "now" in question:
        return services.minutes_to_next_plan(datetime.fromisoformat(question["now"]))
    events = [decode_event(json.dumps(event).encode()) for event in question["events"]]
    return [
        Event("simulation", "gridmend", "1", START, message).as_json() for message in services.handle(events, START)
    ]


def serve(services, client):
    for line in client.stdout:
        question = json.loads(line)
        if "summary" in question:
            return question["summary"]
        print(json.dumps(answer(services, question)), file=client.stdin, flush=True)
    return pytest.fail("the released field ended without a summary")


@pytest.mark.parametrize(
    ("storm", "mode"), [("paper", "automatic"), ("1", "automatic"), ("2", "advisory"), ("3", "automatic")]
)
def test_the_released_field_restores_a_storm_safely(as_released, ieee123, storm, mode):
    services = InProcessServices(ieee123, Rules(mode=mode, drill=True), Options(iterations=5000, time_limit_s=600))
    command = [sys.executable, "-m", "benchmarks.interlock.uncompiled", CLIENT, storm, mode]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **as_released) as client:
        summary = serve(services, client)

    assert summary["unsafe"] == []
    assert summary["restored_kw"] == summary["total_kw"]
    assert summary["back_to_normal_min"] is not None
