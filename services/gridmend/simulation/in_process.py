"""The four services' decisions in one process, with no servers and no waiting."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from gridmend.decisions.optimizer.activation import activate_or_propose, give_up
from gridmend.decisions.optimizer.plan_builder import PlanBuilder, planning_request
from gridmend.decisions.records import TIMER
from gridmend.decisions.scheduler.schedule import schedule
from gridmend.decisions.switching.release import release
from gridmend.decisions.switching.revalidation import disposition_of
from gridmend.decisions.tracker.tracking import track
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.domain.district_rules import Rules
from gridmend.errors import GridmendError
from gridmend.events.base import EventData
from gridmend.grid.network import Network
from gridmend.messages.envelope import Event, LogPlace
from gridmend.messages.outgoing import CrewOrder, PlanRequested
from gridmend.messages.payload import Payload
from gridmend.planning.options import Options
from gridmend.simulation.field import Field, Summary
from gridmend.simulation.storms import Storm
from gridmend.state.district import District
from gridmend.state.store import StateStore

START = datetime(2030, 1, 1, tzinfo=UTC)
#: Time jumps to the next report or plan, but no further than this, since load also warms and crews fall silent.
MAX_TICK_MIN = 10.0
#: A number of moves, not of seconds, so that a seed gives the same storm on any machine.
REPEATABLE = Options(iterations=100_000, time_limit_s=3600)
#: For each plan of the MILP alone, which can only be limited by time.
MILP_TIME_LIMIT_S = 1.0

Watch = Callable[[Field, Payload], None]


def options_for(rules: Rules, time_limit_s: float | None = None) -> Options:
    """Return how to plan a simulated storm: as the services do if there is a time limit, and otherwise repeatably."""
    if time_limit_s is None and rules.method == "milp":
        time_limit_s = MILP_TIME_LIMIT_S
    return REPEATABLE if time_limit_s is None else Options(time_limit_s=time_limit_s)


class InProcessServices:
    """Runs the tracker's, scheduler's, optimizer's and switching service's decisions on one district in memory."""

    def __init__(
        self, network: Network, rules: Rules, options: Options | None = None, plan_builder: PlanBuilder | None = None
    ) -> None:
        self.plan_builder = plan_builder or PlanBuilder(network)
        self.options = options or options_for(rules)
        self.district = District("simulation", self.plan_builder.grid, rules, StateStore())
        self.offsets = itertools.count()

    def handle(self, events: Iterable[Event[EventData]], wall_clock: datetime) -> list[Payload]:
        """Return everything that the services would publish in answer to these events, or to the passing of time."""
        uow = UnitOfWork(self.district, self.district.now(wall_clock))
        for event in events:
            # As on Kafka, each topic keeps the order in which it was given its events.
            place = event.log_place or LogPlace(event.data.TOPIC, next(self.offsets))
            track(uow, replace(event, log_place=place))
            uow.now = self.district.now(wall_clock)
        release(uow)
        while request := self._schedule(uow):
            try:
                job = planning_request(self.district, request.version, uow.now)
                activate_or_propose(uow, self.plan_builder.build(job, self.options))
            except GridmendError as error:
                give_up(uow, request.version, str(error))
            release(uow)
        return [message for message in uow.messages if not self._is_superseded(message, uow.now)]

    def minutes_to_next_plan(self, now: datetime) -> float:
        """Return the minutes until time alone could call for a plan, if no event comes first."""
        rules = self.district.rules
        timer = self.district.state.value(TIMER)
        waited_min = (now - timer.requested_at) / timedelta(minutes=1) if timer and timer.requested_at else math.inf
        waits = (due - waited_min + 1e-6 for due in (rules.min_update_min, rules.max_update_min) if due > waited_min)
        return min(waits, default=math.inf)

    def _is_superseded(self, message: Payload, now: datetime) -> bool:
        """Return whether a message is a crew's order that the outbox would drop for a newer one."""
        return isinstance(message, CrewOrder) and disposition_of(self.district, now, message, behind=False) == "drop"

    def _schedule(self, uow: UnitOfWork) -> PlanRequested | None:
        before = len(uow.messages)
        schedule(uow)
        return next((message for message in uow.messages[before:] if isinstance(message, PlanRequested)), None)


def simulate(
    network: Network,
    storm: Storm,
    rules: Rules,
    options: Options | None = None,
    watch: Watch = lambda *_: None,
) -> Summary:
    """Run a storm to its end. `watch` sees every event and every message."""
    rules = rules.model_copy(update={"drill": True})
    services = InProcessServices(network, rules, options)
    field = Field(services.district.name, network, storm, rules, START)
    for _ in play(services, field, watch):
        pass
    return field.summary()


def play(services: InProcessServices, field: Field, watch: Watch = lambda *_: None) -> Iterator[None]:
    """Run the storm, pausing each time that the field and the services have answered each other."""
    field.muster()
    field.strike()
    while True:
        while not field.is_given_up and (events := field.take_events()):
            for event in events:
                watch(field, event.data)
            for message in services.handle(events, START):
                watch(field, message)
                field.receive(message)
        yield
        if field.is_over:
            return
        field.advance(min(MAX_TICK_MIN, services.minutes_to_next_plan(field.last_stamp)))
