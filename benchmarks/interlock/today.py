"""The decision code of this checkout, behind the world's JSON."""

import copy
import json
from dataclasses import replace
from datetime import datetime
from functools import cache
from typing import Self

from benchmarks.interlock.feeders import FEEDERS, Json
from benchmarks.interlock.session import Setting, Version
from gridmend import Network, Options
from gridmend.decisions.optimizer.plan_builder import PlanBuilder
from gridmend.domain.district_rules import Rules
from gridmend.events.registry import decode_event
from gridmend.simulation.in_process import InProcessServices
from gridmend.state.store import StateStore

OPTIONS = {
    "rule": Options(method="rule", time_limit_s=600, threads=1),
    "search": Options(iterations=500, time_limit_s=600, threads=1),
}


class Today:
    """The tracker, scheduler, optimizer and switching service, in process."""

    def __init__(self, services: InProcessServices) -> None:
        self.services = services

    @classmethod
    def start(cls, setting: Setting) -> Self:
        """Return a new district on a toy feeder."""
        builder = _plan_builder(setting.feeder)
        rules = Rules.model_validate({"mode": setting.mode})
        return cls(InProcessServices(builder.grid.network, rules, OPTIONS[setting.method], builder))

    def handle(self, events: list[Json], now: datetime) -> list[Json]:
        """Return the type and data of each message that is sent in answer to these events."""
        messages = self.services.handle([decode_event(json.dumps(event).encode()) for event in events], now)
        return [{"type": message.TYPE, "data": message.model_dump(mode="json")} for message in messages]

    def fork(self) -> Self:
        """Return a district that goes on from the same stored state, as a service does after a restart."""
        services = copy.copy(self.services)
        services.district = replace(services.district, state=StateStore(services.district.state.entries()))
        return type(self)(services)


@cache
def _plan_builder(feeder: str) -> PlanBuilder:
    return PlanBuilder(Network.model_validate(FEEDERS[feeder].network()))


TODAY = Version(Today.start)
