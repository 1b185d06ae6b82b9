"""The demo's stack, with replicas, relays, and a desk from which to send reports and hear orders."""

import asyncio
import contextlib
import itertools
import signal
import sys
import time
import uuid
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import httpx

from benchmarks.live.relay import Relay
from gridmend.demo.processes import LOOPBACK, Child, free_ports
from gridmend.demo.stack import Stack
from gridmend.domain.district_rules import Rules
from gridmend.events.crew_reports import CrewPosition
from gridmend.events.damage_reports import FaultAssessed
from gridmend.events.grid_reports import SwitchPosition
from gridmend.grid.network import Network, bundled_network
from gridmend.messages import outgoing
from gridmend.messages.envelope import Event, decode
from gridmend.messages.payload import Payload
from gridmend.runtime.cancellation import cancel_and_wait
from gridmend.runtime.kafka.bus import as_record
from gridmend.runtime.kafka.consumer import Consumer
from gridmend.runtime.kafka.topics import MESSAGE_TOPICS, OUTGOING, Layout, create_topics
from gridmend.runtime.registration import register
from gridmend.runtime.store import Store, connected, wall_clock

Message = TypeVar("Message", bound=Payload)
TIMEOUT_S = 120
GRIDMEND = (sys.executable, "-m", "gridmend")
AUTOMATIC = Rules(mode="automatic")


async def until(holds: Callable[[], Any], pause_s: float = 0.02) -> Any:
    """Poll a function, or a coroutine function, until its result is true, and return that result."""
    async with asyncio.timeout(TIMEOUT_S):
        while True:
            result = holds()
            if asyncio.iscoroutine(result):
                result = await result
            if result:
                return result
            await asyncio.sleep(pause_s)


class Rig(Stack):
    """A stack whose services can be started one by one, killed, probed and cut off from the servers."""

    store: Store

    def __init__(self, folder: Path, **settings: object) -> None:
        super().__init__(folder, **settings)
        self.desks: dict[str, Desk] = {}
        self.relays: dict[str, Relay] = {}
        self.http = httpx.AsyncClient(timeout=30, trust_env=False)

    @contextlib.asynccontextmanager
    async def running(
        self, partitions: int = 2, replicas: int = 1, kafka_settings: Mapping[str, str] | None = None
    ) -> AsyncIterator["Rig"]:
        """Run the servers, with no services yet, and stop everything afterwards."""
        try:
            self.start_servers(kafka_settings=kafka_settings)
            await create_topics(self.settings, Layout(partitions, replicas))
            topics = [topic for topic in MESSAGE_TOPICS if topic != outgoing.SituationChanged.TOPIC]
            async with (
                self.http,
                connected(self.settings, "rig") as self.store,
                self.store.bus.reader(await self.store.bus.partitions(*topics)) as reader,
            ):
                listening = asyncio.create_task(self._listen(reader))
                try:
                    yield self
                finally:
                    await cancel_and_wait([listening])
        finally:
            await asyncio.to_thread(self.stop)
            for relay in self.relays.values():
                await relay.become("refusing")

    def add_relays(self) -> None:
        """Put a relay in front of Kafka and another in front of Redis.

        Services that start from now on reach both servers through them. They refuse until they are opened.
        """
        broker, redis = self.servers
        self.relays = {"Kafka": Relay(broker.port, kafka=True), "Redis": Relay(redis.port, kafka=False)}

    def serve(self, service: str, name: str = "", command: Sequence[str] = GRIDMEND, **settings: object) -> Child:
        """Start one replica of a service, with these settings of its own."""
        (port,) = free_ports(1)
        name = name or service
        if self.relays:
            settings["kafka_servers"] = f"{LOOPBACK}:{self.relays['Kafka'].port}"
            settings["redis_url"] = f"redis://{LOOPBACK}:{self.relays['Redis'].port}/0"
        own = {f"GRIDMEND_{key.upper()}": str(value) for key, value in {"http_port": port, **settings}.items()}
        self.services[name] = Child(name, [*command, "serve", service], {**self.environment, **own}, self.folder, port)
        return self.services[name]

    def kill(self, name: str) -> None:
        """Kill the service alone, as `kill -9` would. `ready` starts it again."""
        self.services[name].process.send_signal(signal.SIGKILL)
        self.services[name].process.wait()

    async def ready(self) -> None:
        """Wait until every service is ready."""

        async def is_ready() -> bool:
            return not await self.not_ready()

        await until(is_ready, 0.2)

    async def probe(self, name: str, path: str) -> str:
        """Return a service's answer at this path, or an empty string if nothing answers."""
        try:
            return (await self.http.get(f"http://{LOOPBACK}:{self.services[name].port}{path}")).text.strip()
        except httpx.TransportError:
            return ""

    async def metric(self, name: str, sample: str) -> float:
        """Return the sum of a service's samples whose names start with `gridmend_` and this text."""
        lines = (await self.probe(name, "/metrics")).splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(f"gridmend_{sample}"))

    def unregistered(self) -> "Desk":
        """Return a desk for a new district that has not been registered."""
        desk = Desk(self, f"d{len(self.desks)}-{uuid.uuid4().hex[:6]}")
        return self.desks.setdefault(desk.district, desk)

    async def district(self, network: Network | None = None, rules: Rules = AUTOMATIC) -> "Desk":
        """Register a new district, by default on the bundled feeder, and return its desk."""
        await register(self.store, (desk := self.unregistered()).district, network or bundled_network(), rules)
        return desk

    async def _listen(self, reader: Consumer) -> None:
        async for record in reader.follow():
            event = decode(record.value, types=OUTGOING)
            if (desk := self.desks.get(event.district)) and event.id not in desk.heard_at:
                desk.heard_at[event.id] = time.monotonic()
                desk.messages[type(event.data)].append(event)
                desk.watch(event.data)


class Desk:
    """One district's side of the conversation. A message that is sent again is heard once."""

    def __init__(self, rig: Rig, district: str) -> None:
        self.rig = rig
        self.district = district
        self.numbers = itertools.count()
        self.messages: dict[type, list[Event[Any]]] = defaultdict(list)
        self.heard_at: dict[str, float] = {}
        self.watch: Callable[[Payload], None] = lambda _: None

    def event(self, payload: Payload) -> Event[Payload]:
        """Return a payload as an event of this district, with a new id, dated now."""
        return Event(self.district, "desk", str(next(self.numbers)), wall_clock(), payload)

    async def report(self, *payloads: Payload) -> None:
        """Publish each payload as an event."""
        await self.rig.store.bus.publish([as_record(self.event(payload)) for payload in payloads])

    def events(self, kind: type[Message], /, **fields: object) -> list[Event[Message]]:
        """Return the events heard so far that are of this kind and have these field values."""
        return [event for event in self.messages[kind] if all(getattr(event.data, k) == v for k, v in fields.items())]

    def heard(self, kind: type[Message], /, **fields: object) -> list[Message]:
        """Return the data of the same events as `events`."""
        return [event.data for event in self.events(kind, **fields)]

    async def expect(self, kind: type[Message], /, **fields: object) -> Message:
        """Wait for a message of this kind with these field values, and return the first."""
        found: list[Message] = await until(lambda: self.heard(kind, **fields))
        return found[0]

    async def answer(self, order: outgoing.SwitchingOrder) -> None:
        """Report that a switching order has been carried out."""
        is_open = order.action == "open"
        await self.report(
            SwitchPosition(switch=order.target, position="open" if is_open else "closed", order=order.order)
        )

    async def muster(self, crew: str = "C1") -> None:
        """Report a crew's position, and wait until the tracker has it."""
        await self.report(CrewPosition(crew=crew, x_km=3, y_km=8))

        async def is_known() -> bool:
            return any(entry.name == crew for entry in (await self.rig.store.view(self.district)).state.entries())

        await until(is_known)

    async def start_a_repair(self, fault: str = "F1") -> None:
        """Report a fault at bus 29 of the 123-node feeder, and wait until it is isolated and a crew has its order."""
        await self.muster()
        await self.report(FaultAssessed(fault=fault, bus="29", repair_min=45))
        opening = await self.expect(outgoing.SwitchingOrder, action="open")
        await self.answer(opening)
        await self.expect_open(opening.target)
        await self.expect(outgoing.CrewOrder)

    async def expect_open(self, switch: str) -> None:
        """Wait until the tracker has a switch as open. A report on another topic could otherwise overtake that."""

        async def is_open() -> bool:
            return (await self.rig.store.view(self.district)).is_open(switch)

        await until(is_open)
