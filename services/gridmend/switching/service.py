"""The switching service."""

import asyncio

from gridmend.decisions.messages import SituationChanged
from gridmend.decisions.release import release
from gridmend.decisions.state import Outcome
from gridmend.grid.network import bundled_network
from gridmend.grid.settings import Limits
from gridmend.grid.zones import Grid
from gridmend.linear import solvers
from gridmend.runtime.service import Service


class Switching(Service):
    NAME, TOPICS = "switching", (SituationChanged.TOPIC,)

    async def prepare(self) -> None:
        await asyncio.to_thread(_compile_power_flow)

    def decide(self, outcome: Outcome) -> None:
        release(outcome)


def _compile_power_flow() -> None:
    Limits(Grid(bundled_network())).verdict(0, [])
    solvers.load()
