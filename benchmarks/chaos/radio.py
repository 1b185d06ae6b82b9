"""Between the simulated field and Kafka: tablets with wrong clocks, and a link that delays, repeats and reorders."""

import random
from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta

from aiokafka import ConsumerRecord, TopicPartition

from benchmarks.chaos.kafka import Kafka
from benchmarks.chaos.replica import EVENT_PARTITIONS
from gridmend.events import commands
from gridmend.events.base import EventData
from gridmend.events.clearance_reports import ClearanceRequested, HolderReport
from gridmend.messages import outgoing
from gridmend.messages.envelope import Event, decode
from gridmend.runtime.kafka.bus import Keyed
from gridmend.runtime.kafka.topics import OUTGOING
from gridmend.simulation.field import Field

#: Kafka's timestamps are in milliseconds, so a wrong clock cannot be put right more finely.
SPACING = timedelta(milliseconds=5)
CLOCK_ERRORS_S = (0, 0, 4, -4, 200, -200, 3600, -3600, 400 * 86_400, -400 * 86_400)
HEARD = (outgoing.CrewOrder.TOPIC, outgoing.SwitchingOrder.TOPIC, outgoing.PlanPublished.TOPIC, outgoing.Alert.TOPIC)


class Radio:
    """Carries the field's events to Kafka and Gridmend's orders back, and keeps the simulation's clock."""

    def __init__(self, field: Field, draw: random.Random, faults: Counter[str]) -> None:
        self.field = field
        self.draw = draw
        self.faults = faults
        self.now = field.start
        self.kafka = Kafka(self.clock)
        self.errors: dict[str, timedelta] = {}
        self.unsent: list[Event[EventData]] = []
        #: What each record says, with its true time.
        self.truth: dict[tuple[str, int, int], Event[EventData]] = {}
        self.heard = dict.fromkeys(HEARD, 0)

    def clock(self) -> datetime:
        """Return the simulated time."""
        return self.now

    def event_in(self, record: ConsumerRecord) -> Event[EventData]:
        """Return a record's event, with its true time."""
        return self.truth[record.topic, record.partition, record.offset]

    def collect(self, *, at_once: bool = False) -> None:
        """Take the field's new events, and queue them or, with `at_once`, send them."""
        previous_time = None
        for event in self.field.take_events():
            if event.time != previous_time:
                self.now = max(event.time, self.now + SPACING)
            previous_time = event.time
            if isinstance(event.data, commands.DrillClock):
                continue
            dated = replace(event, time=self.now)
            if at_once or self._must_keep_its_order(event):
                self._send(dated)
            else:
                self.unsent.append(dated)

    def send(self, *, everything: bool) -> None:
        """Send the queued events in a random order: all of them, or only some, of which a few will be repeated."""
        self.draw.shuffle(self.unsent)
        count = len(self.unsent) if everything else self.draw.randint(0, len(self.unsent))
        sending = self.unsent[:count]
        self.unsent = self.unsent[count:]
        for event in sending:
            self._send(event)
            if not everything and self.draw.random() < 0.15:
                self.unsent.append(event)
                self.faults["repeats"] += 1

    def is_unheard(self, *topics: str) -> bool:
        """Return whether these topics, or by default any, hold messages that the field has not had."""
        return any(self.heard[topic] < len(self.kafka.logs[TopicPartition(topic, 0)]) for topic in topics or HEARD)

    def hear(self, *, everything: bool) -> None:
        """Give the field the messages that wait: all of them, or a random number from each topic."""
        for topic in self.draw.sample(HEARD, len(HEARD)):
            log = self.kafka.logs[TopicPartition(topic, 0)]
            start = self.heard[topic]
            self.heard[topic] = len(log) if everything else self.draw.randint(start, len(log))
            for record in log[start : self.heard[topic]]:
                self.field.receive(decode(record.value, types=OUTGOING).data)
        self.collect()

    def _must_keep_its_order(self, event: Event[EventData]) -> bool:
        """Return whether a report is a step of the full procedure, which rejects a step that overtakes another."""
        is_a_step = isinstance(event.data, ClearanceRequested | HolderReport)
        return is_a_step and self.field.rules.clearance_procedure == "full"

    def _send(self, event: Event[EventData]) -> None:
        sent = event
        if (crew := getattr(event.data, "crew", None)) and not isinstance(event.data, commands.Command):
            error = self.errors.setdefault(crew, timedelta(seconds=self.draw.choice(CLOCK_ERRORS_S)))
            sent = replace(event, time=event.time + error, sent_at=self.now + error)
            self.faults["wrongly dated"] += bool(error)
        self.faults["late"] += self.now - event.time > timedelta(minutes=1)
        keyed = Keyed(event.district.encode(), sent.encode())
        partition = 0 if self._must_keep_its_order(event) else self.draw.randrange(EVENT_PARTITIONS)
        record = self.kafka.append(event.data.TOPIC, keyed, partition)
        self.truth[record.topic, record.partition, record.offset] = event
