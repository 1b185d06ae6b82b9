"""The released decision code, behind the world's JSON. Run it with that release's `services` first on the path.

It prints, as JSON, a short trace for each rule that the release breaks.
"""

import json
import sys
from datetime import datetime
from functools import cache
from importlib import import_module
from typing import Any

from benchmarks.interlock.feeders import FEEDERS, Json
from benchmarks.interlock.machine import run_machine
from benchmarks.interlock.moves import KINDS
from benchmarks.interlock.session import Setting, Version
from benchmarks.interlock.traces import shortened

#: The moves that need an event which the release does not have.
NEWER_KINDS = ("hot_line", "end_hot_line", "cut_off", "energize")
#: The rules that need an alert, a warning or a field which the release does not have, or are not about an unsafe act.
NEWER_RULES = (
    "danger_without_alert",
    "crew_not_warned",
    "breach_without_alert",
    "grant_points_wrong",
    "holder_sent_away",
    "never_restored",
)


class Released:
    """The release's four services in one process. It always plans by the dispatch rule, which needs no compiler."""

    def __init__(self, setting: Setting) -> None:
        gridmend = import_module("gridmend")
        rules = import_module("gridmend.field.rules").Rules(mode=setting.mode)
        drafter = _drafter(setting.feeder)
        room = import_module("gridmend.simulation.storm_room").StormRoom
        self.room = room(
            drafter.grid.network, rules, gridmend.Options(method="rule", time_limit_s=600, threads=1), drafter
        )
        self.decode = import_module("gridmend.field.events").decode

    def handle(self, events: list[Json], now: datetime) -> list[Json]:
        """Return the type and data of each message that is sent in answer to these events."""
        messages = self.room.handle([self.decode(json.dumps(event).encode()) for event in events], now)
        return [{"type": message.TYPE, "data": message.model_dump(mode="json")} for message in messages]


@cache
def _drafter(feeder: str) -> Any:
    network = import_module("gridmend").Network.model_validate(FEEDERS[feeder].network())
    drafter = import_module("gridmend.decisions.drafting").Drafter(network)
    drafter.outlook = lambda *_: {}  # Sampling times of restoration is slow uncompiled, and decides nothing.
    return drafter


RELEASED = Version(
    Released,
    modes=("automatic", "advisory"),
    kinds=tuple(kind for kind in KINDS if kind not in NEWER_KINDS),
    excused=NEWER_RULES,
)


def main(runs: int) -> None:
    """Run the state machine, and print what it finds."""
    violations = (shortened(RELEASED, each) for each in run_machine(RELEASED, runs).violations.values())
    found = {each.breach.rule: {"setting": each.setting, "trace": each.trace} for each in violations}
    print(json.dumps(found))


if __name__ == "__main__":
    main(int(sys.argv[1]))
