"""The scheduler."""

from gridmend.decisions.messages import SituationChanged
from gridmend.decisions.schedule import schedule
from gridmend.decisions.state import Outcome
from gridmend.runtime.service import Service


class Scheduler(Service):
    NAME, TOPICS, TICK_S = "scheduler", (SituationChanged.TOPIC,), 1.0

    def decide(self, outcome: Outcome) -> None:
        schedule(outcome)
