"""What must hold after every step."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import replace
from datetime import datetime
from typing import Any

from aiokafka import TopicPartition

from benchmarks.chaos.radio import Radio
from benchmarks.chaos.replica import World
from gridmend.decisions.optimizer.activation import newest_version
from gridmend.decisions.optimizer.situation_builder import situation_of
from gridmend.decisions.records import COMMAND_TAKEN, CREW_ORDER, EARLY_EVENTS_TAKEN, TIMER
from gridmend.events import commands
from gridmend.events.grid_reports import MOVEMENT
from gridmend.events.slots import Entry
from gridmend.events.task_slots import PATROL_LOG
from gridmend.messages import outgoing
from gridmend.messages.envelope import Event, decode
from gridmend.messages.payload import Payload
from gridmend.runtime import metrics
from gridmend.runtime.kafka.topics import MESSAGE_TOPICS, OUTGOING
from gridmend.runtime.redis.cache import StateReplica
from gridmend.state.district import REGISTRATION, District
from gridmend.state.reducer import origin_of, reduce_event
from gridmend.state.store import StateStore


class BrokenPromiseError(AssertionError):
    """Something that must always hold did not."""


def require(holds: object, promise: str, detail: object = "") -> None:
    """Raise `BrokenPromiseError` with this promise unless it holds."""
    if not holds:
        raise BrokenPromiseError(f"{promise}: {detail}")


async def no_gate() -> None:
    """Let a step go ahead, for a connection that is never paused or killed."""


class Checks:
    """Compares what the services store and publish with a clean run of the same events."""

    def __init__(self, world: World, radio: Radio) -> None:
        self.world = world
        self.radio = radio
        self.field = radio.field
        self.cache = world.store("checks", no_gate).cache
        self.state_replica = StateReplica()
        #: The clean run: each committed event applied once, with its true time.
        self.clean = StateStore()
        self.handed: dict[str, Event[Payload]] = {}
        self.committed: set[str] = set()
        self.read: Counter[str] = Counter()
        self.said: dict[Hashable, object] = {}
        self.audits: dict[Hashable, set[str]] = defaultdict(set)
        self.version = 0
        self.requested = 0
        self.looked_at = 0, 0
        self.errors = _errors()
        self.checked = object()
        #: Of every message, to show that a seed repeats.
        self.digest = hashlib.sha256()

    async def after_a_step(self) -> None:
        """Check the promises that hold at every moment."""
        require(not self.field.gear.unsafe, "no release is unsafe", self.field.gear.unsafe)
        require(_errors() == self.errors, "no handler fails")
        self._take_in_events()
        self._check_messages()
        if self.looked_at == (self.world.redis.changes, len(self.committed)):
            return
        self.looked_at = self.world.redis.changes + 1, len(self.committed)
        # While Redis is lost there is no state to look at, and nothing is decided.
        if (
            await self.cache.refresh(self.field.district, self.state_replica)
            and self.state_replica.state[EARLY_EVENTS_TAKEN]
        ):
            state = self.state_replica.generation, self.state_replica.write, self.read.total()
            if state != self.checked:
                self.checked = state
                self._check_state()

    def at_rest(self) -> None:
        """Check the promises that hold once nothing is left in transit."""
        district = self._district(self.state_replica.state)
        require(self.handed.keys() == self.committed, "every event is committed")
        decided = [entry for entry in district.state.entries() if entry.origin not in self.handed]
        clean = replace(district, state=StateStore([*self.clean.entries(), *decided]))
        got, expected = (situation_of(each, self.radio.now) for each in (district, clean))
        for name, value in got:
            require(
                value == getattr(expected, name),
                "the situation matches the clean run",
                (name, value, getattr(expected, name)),
            )
        given = sum(isinstance(event.data, commands.Command) for event in self.handed.values())
        require(len(self.audits) == given, "every command is audited", f"{len(self.audits)} of {given}")
        for order in district.state.values(CREW_ORDER):
            crew = self.field.crews[order.crew]
            require(crew.order_number == (order.version, order.revision), "every order is sent", order)

    def _district(self, state: StateStore) -> District:
        return District(self.field.district, self.world.plan_builder.grid, state[REGISTRATION][""].value, state)

    def _take_in_events(self) -> None:
        for record in self.world.handed[self.read["handed"] :]:
            event = self.radio.event_in(record)
            self.handed[origin_of(event)] = event
        for record in self.world.committed[self.read["committed"] :]:
            event = self.radio.event_in(record)
            origin = origin_of(event)
            if origin not in self.committed:
                self.committed.add(origin)
                self.clean.record(reduce_event(self.world.plan_builder.grid, self.clean, event))
        self.read["handed"] = len(self.world.handed)
        self.read["committed"] = len(self.world.committed)

    def _check_state(self) -> None:
        state = self.state_replica.state
        for expected in self.clean.entries():
            # An event that is stored and not yet committed may have put a later fact in its place.
            if expected.slot == PATROL_LOG.name and not expected.value.is_end:
                # Only a patrol's first mark is logged, and which is first depends on the order of arrival.
                require(expected.value in state.values(PATROL_LOG), "the situation matches the clean run", expected)
            elif expected.slot not in (MOVEMENT.name, COMMAND_TAKEN.name):
                held = state.current(expected)
                if held is None or (held.origin != expected.origin and not self._is_later(held, expected)):
                    raise BrokenPromiseError(f"the situation matches the clean run: {held} is not {expected}")
        district = self._district(state)
        timer = state.value(TIMER)
        require(newest_version(district) >= self.version, "plan versions only rise", f"{self.version} is forgotten")
        require((timer.version if timer else 0) >= self.requested, "plan versions only rise", "a request is forgotten")
        tasks = Counter(
            task for order in state.values(CREW_ORDER) for task in {(t.kind, t.target) for t in order.tasks}
        )
        require(max(tasks.values(), default=1) == 1, "no task is with two crews", tasks.most_common(1))

    def _is_later(self, held: Entry[Any], expected: Entry[Any]) -> bool:
        """Return whether a stored fact truly came after another: by its time, or in one instant by its sequence."""
        if self._true_time(held) != expected.at or held.origin not in self.handed:
            return self._true_time(held) > expected.at
        return int(self.handed[held.origin].sequence or 0) > int(self.handed[expected.origin].sequence or 0)

    def _true_time(self, entry: Entry[Any]) -> datetime:
        return self.handed[entry.origin].time if entry.origin in self.handed else entry.at

    def _check_messages(self) -> None:
        for topic in MESSAGE_TOPICS:
            log = self.world.kafka.logs[TopicPartition(topic, 0)]
            if topic != outgoing.SituationChanged.TOPIC:
                for record in log[self.read[topic] :]:
                    self._check_message(decode(record.value, types=OUTGOING))
                self.read[topic] = len(log)

    def _check_message(self, event: Event[Payload]) -> None:
        """Check that a published number never means anything else, so that ignoring lower ones is enough."""
        match message := event.data:
            case outgoing.PlanPublished():
                self.version = max(self.version, message.version)
                self._once(("plan", message.version), (message.situation_revision, message.plan.routes))
            case outgoing.PlanRequested():
                self.requested = max(self.requested, message.version)
                self._once(("request", message.version), event.id)
            case outgoing.CrewOrder():
                self._once(("order", message.crew, message.version, message.revision), message.tasks)
            case outgoing.SwitchingOrder():
                self._once(("step", message.order, message.status), event.id)
            case outgoing.AuditRecord():
                ids = self.audits[message.given_at]
                ids.add(event.id)
                require(len(ids) == 1, "a command takes effect once", message)
            case outgoing.DeadLetter():
                require(message.awaits_registration, "no valid event is rejected", message.reason)
        self.digest.update(f"{event.time} {message.model_dump_json(exclude={'plan'})}".encode())

    def _once(self, number: Hashable, meaning: object) -> None:
        require(self.said.setdefault(number, meaning) == meaning, "plan versions only rise", f"{number} is used twice")


def _errors() -> float:
    return float(next(iter(metrics.ERRORS.collect())).samples[0].value)
