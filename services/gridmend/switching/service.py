"""The switching service."""

import asyncio

from gridmend.decisions.messages import SituationChanged
from gridmend.decisions.release import release
from gridmend.decisions.state import Outcome
from gridmend.field.interlock import warm_up_limits
from gridmend.runtime.service import Service


class Switching(Service):
    NAME, TOPICS = "switching", (SituationChanged.TOPIC,)

    async def prepare(self) -> None:
        await asyncio.to_thread(warm_up_limits)

    def decide(self, outcome: Outcome) -> None:
        release(outcome)
