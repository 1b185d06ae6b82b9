"""The services' decisions as they are deployed, but with no servers, and with the CPU time of each."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

from gridmend.decisions.optimizer.activation import activate_or_propose, give_up
from gridmend.decisions.optimizer.order_builder import build_orders
from gridmend.decisions.optimizer.plan_builder import PlanningRequest, planning_request
from gridmend.decisions.scheduler.schedule import schedule
from gridmend.decisions.switching.release import release
from gridmend.decisions.tracker.tracking import track
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.domain.district_rules import Rules
from gridmend.errors import GridmendError
from gridmend.events.base import EventData
from gridmend.grid.zones import Grid
from gridmend.messages.envelope import Event
from gridmend.messages.outgoing import PlanRequested
from gridmend.messages.payload import Payload
from gridmend.planning.plan import Plan
from gridmend.runtime.serialization import decode_entry, encode_entry
from gridmend.simulation.in_process import START
from gridmend.state.district import District
from gridmend.state.store import StateStore

Result = TypeVar("Result")
SERVICES = ("tracker", "switching", "scheduler", "optimizer")


class Replicas:
    """Gives each service its own copy of a district's state, and makes decisions as `runtime/store.py` does.

    A service first decodes what the others have stored since its last decision. It then decides in a trial, encodes
    what it wrote, and loads that. All of this is timed. The planner is not.
    """

    def __init__(self, grid: Grid, rules: Rules, plan: Callable[[PlanningRequest], Plan]) -> None:
        self.grid = grid
        self.plan = plan
        self.districts = {service: District("simulation", grid, rules, StateStore()) for service in SERVICES}
        self.unread: dict[str, list[bytes]] = {service: [] for service in SERVICES}
        self.messages: list[Payload] = []
        self.seconds: dict[str, float] = defaultdict(float)
        #: The tracker's events, the optimizer's plans, and the other services' decisions.
        self.counts: Counter[str] = Counter()

    def handle(self, events: Iterable[Event[EventData]]) -> None:
        """Take in a batch of events, and make every decision that follows from it."""
        self._decide("tracker", partial(self._track, events))
        self._release()
        while request := self._schedule():
            self._optimize(request.version)
            self._release()

    def milliseconds_each(self) -> list[float]:
        """Return each service's mean CPU time for one event, decision or plan."""
        return [1000 * self.seconds[service] / max(self.counts[service], 1) for service in SERVICES]

    def restart_timing(self) -> None:
        """Bring every service's copy up to date, and forget the times so far."""
        for service in SERVICES:
            self._decide(service, lambda uow: uow.district.blockers())
        self.seconds.clear()
        self.counts.clear()

    def _track(self, events: Iterable[Event[EventData]], uow: UnitOfWork) -> None:
        for event in events:
            track(uow, event)
            uow.now = uow.district.now(uow.now)
            self.counts["tracker"] += 1

    def _release(self) -> None:
        self.counts["switching"] += 1
        self._decide("switching", release)

    def _schedule(self) -> PlanRequested | None:
        self.counts["scheduler"] += 1
        sent_before = len(self.messages)
        self._decide("scheduler", schedule)
        return next((message for message in self.messages[sent_before:] if isinstance(message, PlanRequested)), None)

    def _optimize(self, version: int) -> None:
        self.counts["optimizer"] += 1
        job = self._decide("optimizer", lambda uow: planning_request(uow.district, version, uow.now))
        try:
            plan = self.plan(job)
        except GridmendError as error:
            self._decide("optimizer", partial(give_up, version=version, reason=str(error)))
            return

        def activate(uow: UnitOfWork) -> None:
            record = build_orders(self.grid, job.situation, plan, version, job.situation_revision, job.planned_at)
            activate_or_propose(uow, record)

        self._decide("optimizer", activate)

    def _decide(self, service: str, decision: Callable[[UnitOfWork], Result]) -> Result:
        district = self.districts[service]
        state = district.state
        started = time.process_time()
        state.load(decode_entry(stored)[1] for stored in self.unread[service])
        uow = UnitOfWork(district, district.now(START))
        with state.trial():
            result = decision(uow)
            written = [entry for entry in uow.entries if state.current(entry) is entry]
        encoded = [encode_entry(district.name, entry) for entry in written]
        state.load(written)
        self.seconds[service] += time.process_time() - started

        for other in SERVICES:
            self.unread[other] += encoded
        self.unread[service].clear()
        self.messages += uow.messages
        return result
