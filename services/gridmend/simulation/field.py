"""The simulated field. It alone knows the storm: orders go in, and events come out."""

import heapq
import itertools
import random
from collections.abc import Iterable
from datetime import datetime, timedelta

from pydantic import Field as Described

from gridmend.domain.district_rules import Rules
from gridmend.domain.work import Crew, Fault, Hazard, TaskRef
from gridmend.events import commands
from gridmend.events.base import EventData
from gridmend.events.crew_reports import CrewPosition, CrewRoster, CrewStatus, OrderAnswered
from gridmend.events.damage_reports import FaultAssessed, FaultDismissed, HazardReported
from gridmend.events.grid_reports import (
    OutageStarted,
    SourceStatus,
    SwitchCondition,
    SwitchPosition,
    TagPlaced,
    TagRemoved,
)
from gridmend.formats.models import Frozen
from gridmend.grid.network import Network
from gridmend.grid.zones import Grid
from gridmend.messages import outgoing
from gridmend.messages.envelope import Event
from gridmend.messages.payload import Payload
from gridmend.simulation.agenda import Agenda
from gridmend.simulation.crews import SimulatedCrew
from gridmend.simulation.damage import Damage
from gridmend.simulation.dispatcher import Dispatcher
from gridmend.simulation.exposures import Exposures
from gridmend.simulation.gear import Gear
from gridmend.simulation.mishaps import Mishaps
from gridmend.simulation.storms import Storm

RECOVERY_MIN = 60.0
#: A storm is given up after this long with no work done.
STALLED_MIN = 24 * 60.0
#: It is also given up after this many unsafe operations.
MAX_UNSAFE = 20


class Summary(Frozen):
    restored_kw: float
    total_kw: float
    duration_min: float = Described(description="Until the last sustained outage ended.")
    cost: float = Described(description="Outage and travel, by equation 2, as they turned out.")
    plans: int
    unsafe_operations: int
    unsafe: tuple[str, ...]
    back_to_normal_min: float | None
    diversions: int = Described(description="Times that a crew was sent elsewhere before finishing its task.")

    @property
    def succeeded(self) -> bool:
        """Whether the network went back to normal with no unsafe operation."""
        return self.back_to_normal_min is not None and not self.unsafe_operations


class Field:
    """A discrete-event simulation of one district's damage, crews and switchgear."""

    def __init__(self, district: str, network: Network, storm: Storm, rules: Rules, start: datetime) -> None:
        self.district = district
        self.storm = storm
        self.rules = rules
        self.start = start
        self.normal = Grid(network).normal
        self.damage = Damage(network, storm, shared="shared_patrols" in rules.tactics)
        self.gear = Gear(network, rules, self.damage)
        self.crews = {crew.id: SimulatedCrew(crew, self.gear, rules, storm.takes_clearances) for crew in storm.crews}
        self.now_min = 0.0
        #: The last minute of any sustained outage.
        self.dark_until_min = 0.0
        #: The last minute at which the work that is left changed.
        self.progress_min = 0.0
        self.outage_cost = 0.0
        self.plan_versions: set[int] = set()
        self.draw = random.Random(storm.seed)
        self.numbers = itertools.count(1)
        self.last_stamp = start
        #: A heap of what is yet to happen: its minute, a number that breaks ties, and its report.
        self.coming = [(minute, next(self.numbers), payload) for minute, payload in storm.surprises]
        self.handled_orders: set[str] = set()
        self.outbox: list[Event[EventData]] = []
        self.agenda = Agenda(self._report)
        self.mishaps = Mishaps(self.gear, self.crews, self.agenda)
        self.dispatcher = Dispatcher(self.gear, self.agenda, self.normal)
        self.exposures = Exposures(self.gear, storm.reading_min)
        #: If so, the agenda waits for `follow_agenda`, and exposures are not timed. Time then passes without it.
        self.is_unattended = False

    def muster(self) -> None:
        """Report the drill's clock, and each crew's skills and position."""
        self._report([commands.DrillClock()])
        for crew in self.crews.values():
            self._report([CrewRoster(crew=crew.id, skills=crew.abilities.skills), crew.position()])
        self.mishaps.prepare(self.normal.forming)

    def strike(self) -> None:
        """Start the storm, by reporting the outage."""
        self._report([OutageStarted(sources=tuple(sorted(self.normal.forming)), patrols=self.storm.patrols)])
        self._report(self.damage.foretell() if self.storm.foretold else ())
        self._let_things_happen()

    def take_events(self) -> list[Event[EventData]]:
        """Return the events that have been reported since the last call."""
        events = self.outbox
        self.outbox = []
        return events

    def receive(self, message: Payload) -> None:
        """Act on one of Gridmend's messages."""
        match message:
            case outgoing.CrewOrder() if message.crew in self.crews:
                self._take_order(self.crews[message.crew], message)
            case outgoing.SwitchingOrder():
                self._take_switching_order(message)
            case outgoing.ClearanceIsolated() if message.crew in self.crews:
                self._report(self.crews[message.crew].holder.tag(message))
            case outgoing.ClearanceGranted() if message.crew in self.crews:
                self._report(self.crews[message.crew].holder.take(message))
            case outgoing.HotLineStatus():
                self.mishaps.hot_line.hear(message)
            case outgoing.Alert():
                self.dispatcher.hear(message)
            case outgoing.PlanPublished():
                self.plan_versions.add(message.version)
                if approval := self.dispatcher.approval_of(message):
                    self._later(self.storm.reading_min, approval)
        self._let_crews_react()

    def advance(self, max_min: float) -> float:
        """Let up to `max_min` pass, as far as the next thing that happens, and return the minutes that did."""
        waits = [crew.minutes_to_news(self.now_min) for crew in self.crews.values()]
        if self.coming:
            next_surprise_min = self.coming[0][0]
            waits.append(next_surprise_min - self.now_min)
        if not self.is_unattended:
            waits += [self.agenda.minutes_to_next(), self.exposures.minutes_to_next_look()]
        minutes = max(min([max_min, *waits]), 0.0)
        started = self.now_min
        work = self.damage.remaining_min
        self.now_min += minutes
        self.agenda.now_min = self.now_min
        if not self.is_unattended:
            self.exposures.spend(minutes)
        self.outage_cost += self.gear.outage_cost_per_min * minutes
        if self.gear.outage_cost_per_min and self.now_min - self.gear.dark_since[~self.gear.live].min() > 5:
            self.dark_until_min = self.now_min
        self._report([commands.DrillClock()])
        for crew in self.crews.values():
            self._report(crew.spend(started, minutes))
        self.gear.take_in_work(self.now_min)
        self._let_things_happen()
        if self.damage.remaining_min != work:
            self.progress_min = self.now_min
        self._let_crews_react()
        if not self.is_unattended:
            self.follow_agenda()
        return minutes

    def follow_agenda(self) -> None:
        """Let the mishaps, and the dispatcher's and operators' acts, happen that are due."""
        self.mishaps.let_happen()
        self.agenda.run()
        self.gear.take_in_work(self.now_min)
        self._let_crews_react()

    @property
    def is_normal(self) -> bool:
        """Whether all work is done, and every switch and source is in its normal state."""
        opened = {switch for switch in self.gear.circuit.switch_line if self.gear.circuit.is_open(switch)}
        return not self.damage.work and (opened, self.gear.forming) == (self.normal.open_switches, self.normal.forming)

    @property
    def is_over(self) -> bool:
        """Whether the storm has been given up, or the network is normal with nothing more to come."""
        return (self.is_normal and not self.coming and not self.agenda.acts) or self.is_given_up

    @property
    def is_given_up(self) -> bool:
        """Whether the restoration has stalled, or has been unsafe too often to go on."""
        return self.now_min - self.progress_min > STALLED_MIN or len(self.gear.unsafe) >= MAX_UNSAFE

    def summary(self) -> Summary:
        """Return how the storm has gone so far."""
        driven_min = sum(crew.driven_min for crew in self.crews.values())
        return Summary(
            restored_kw=round(self.gear.restored_kw, 3),
            total_kw=round(float(self.gear.circuit.buses["load_kw"].sum()), 3),
            duration_min=round(self.dark_until_min, 1),
            cost=round(self.outage_cost + driven_min / 60 * self.rules.travel_cost_per_hour, 2),
            plans=len(self.plan_versions),
            unsafe_operations=len(self.gear.unsafe),
            unsafe=tuple(self.gear.unsafe),
            back_to_normal_min=round(self.now_min, 1) if self.is_normal else None,
            diversions=sum(crew.diversions for crew in self.crews.values()),
        )

    def _take_order(self, crew: SimulatedCrew, order: outgoing.CrewOrder) -> None:
        is_new_version = order.version > crew.order_number[0]
        if not crew.take_order(order):
            return
        self.damage.follow_orders((task.kind, task.target) for each in self.crews.values() for task in each.tasks)
        if not is_new_version or not order.tasks:
            return
        answer = OrderAnswered(crew=crew.id, version=order.version, accepted=True)
        if self.draw.random() < self.storm.refusal_rate:
            refused = crew.tasks.pop(0)
            answer = answer.model_copy(update={"task": TaskRef(kind=refused.kind, target=refused.target)})
            self._later(RECOVERY_MIN, answer)
            answer = answer.model_copy(update={"accepted": False, "reason": "no access"})
        self._report([answer])

    def _take_switching_order(self, order: outgoing.SwitchingOrder) -> None:
        is_new = order.order not in self.handled_orders
        is_switch = order.action in ("open", "close")
        self.handled_orders.add(order.order)
        if not is_new:
            return
        if order.cuts_off:
            self.exposures.restart()
        if self.mishaps.silence.swallows(order):
            return
        fails = is_switch and order.crew is None and self.draw.random() < self.storm.failure_rate
        if order.status == "released" and not fails:
            self._report(self.gear.operate(order, self.now_min))
            if order.crew in self.crews:
                self.crews[order.crew].finish_switching(order.action, order.target)
        elif is_switch:
            self._report([self.gear.position_of(order.target, order.order)])
        else:
            self._report([self.gear.status_of(order.target, order.order)])

    def _let_things_happen(self) -> None:
        while self.coming and self.coming[0][0] <= self.now_min + 1e-9:
            self._happen(heapq.heappop(self.coming)[2])

    def _happen(self, news: EventData) -> None:
        """Make a surprise true, and report it."""
        gear = self.gear
        match news:
            case FaultAssessed():
                self.damage.add(Fault(id=news.fault, bus=news.bus, line=news.line, repair_min=news.repair_min))
            case FaultDismissed():
                self.damage.work.pop(("repair", news.fault), None)
            case HazardReported():
                self.damage.add(Hazard(id=news.hazard, bus=news.bus, line=news.line, make_safe_min=news.make_safe_min))
            case SourceStatus():
                self._change_supply(news)
                news = gear.status_of(news.source)
            case SwitchPosition() if self.is_normal:
                return  # with the storm over, Gridmend would rightly leave it to a person
            case SwitchPosition() if news.switch == self.mishaps.silence.switch:
                return
            case SwitchPosition():
                gear.circuit.operate(news.switch, opening=news.position == "open")
            case TagPlaced():
                gear.locked[news.tag] = news.device
            case TagRemoved():
                del gear.locked[news.tag]
            case SwitchCondition(condition="stuck") | commands.SwitchForbidden(lift=False):
                gear.locked[news.switch] = news.switch
            case SwitchCondition(condition="link_lost"):
                gear.without_link.add(news.switch)
            case SwitchCondition() | commands.SwitchForbidden():
                gear.locked.pop(news.switch, None)
                gear.without_link.discard(news.switch)
            case CrewPosition():
                newcomer = Crew(id=news.crew, x_km=news.x_km, y_km=news.y_km)
                self.crews[news.crew] = SimulatedCrew(newcomer, gear, self.rules, self.storm.takes_clearances)
            case CrewStatus():
                self._report(self.crews[news.crew].sign_off())
            case CrewRoster(shift_end=datetime() as shift_end):
                crew = self.crews[news.crew]
                off_min = (shift_end - self.start) / timedelta(minutes=1)
                crew.rest = (off_min, off_min + news.rest_min)
                news = news.model_copy(update={"skills": crew.abilities.skills})
        gear.settle(self.now_min)
        self._report([news])

    def _change_supply(self, news: SourceStatus) -> None:
        """Take a source's supply away, which leaves its breaker as it was, or give it back with the breaker open."""
        gear = self.gear
        if news.status == "lost":
            gear.lost.add(news.source)
            gear.lost_but_connected |= gear.forming & {news.source}
        else:
            gear.lost.discard(news.source)
            gear.lost_but_connected.discard(news.source)
        gear.forming.discard(news.source)

    def _later(self, minutes: float, payload: EventData) -> None:
        heapq.heappush(self.coming, (self.now_min + minutes, next(self.numbers), payload))

    def _let_crews_react(self) -> None:
        for crew in self.crews.values():
            self._report(crew.look_at_orders())

    def _report(self, payloads: Iterable[EventData], *, in_one_instant: bool = False) -> None:
        """Put reports in the outbox, a microsecond apart so that their times give their order.

        With `in_one_instant` they share a time, and only their `sequence` gives it.
        """
        source = f"simulated-field/{self.start:%Y%m%dT%H%M%S}"
        for index, payload in enumerate(payloads):
            if index == 0 or not in_one_instant:
                just_after = self.last_stamp + timedelta(microseconds=1)
                self.last_stamp = max(self.start + timedelta(minutes=self.now_min), just_after)
            number = str(next(self.numbers))
            sequence = number if in_one_instant else None
            self.outbox.append(Event(self.district, source, number, self.last_stamp, payload, sequence=sequence))
