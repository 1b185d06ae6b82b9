"""The simulated field on Kafka. It owns the clock, and holds it while the services think."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable

from gridmend.demo.players import PlayedField
from gridmend.errors import GridmendError, InputError
from gridmend.events.base import EVENT_TOPICS
from gridmend.events.registry import decode_event
from gridmend.messages import outgoing
from gridmend.messages.envelope import decode
from gridmend.messages.payload import Payload
from gridmend.runtime.cancellation import run_until_one_ends
from gridmend.runtime.kafka.bus import Bus, as_record
from gridmend.runtime.kafka.topics import OUTGOING
from gridmend.simulation.field import Field

TICK_S = 0.1
#: Times real time, while a person plays a crew or a plan waits for one to approve it.
PLAYING_SPEED = 5.0
#: While a crew is played, the gear takes this long to act, so that it has heard the report that released an order.
REACTION_S = 1.0
#: The clock is held for this long after a remote order, so that its answer is not overdue before it can be read.
ANSWER_S = 0.3
#: Real seconds that the clock may be held before the drill is given up.
TIMEOUT_S = 300.0
HEARD = (
    outgoing.CrewOrder,
    outgoing.SwitchingOrder,
    outgoing.PlanPublished,
    outgoing.PlanRequested,
    outgoing.Alert,
    outgoing.DeadLetter,
)


class Drill:
    """Plays a simulated field against running services, at `speed` times real time.

    `not_ready` names the services to wait for. `watch` sees each event and message, and `show` each tick.
    """

    def __init__(
        self,
        bus: Bus,
        field: PlayedField,
        speed: float,
        not_ready: Callable[[], Awaitable[list[str]]],
        watch: Callable[[Field, Payload], None],
        show: Callable[[Field, str | None], None],
    ) -> None:
        self.bus = bus
        self.field = field
        self.speed = speed
        self.not_ready = not_ready
        self.watch = watch
        self.show = show
        #: The highest plan versions that have been requested, and published or dropped.
        self.requested = 0
        self.answered = 0
        self.waiting_for = ["the services"]
        self._answer_read_at = 0.0
        self._delayed: dict[str, tuple[float, outgoing.SwitchingOrder]] = {}

    @property
    def _speed(self) -> float:
        return min(self.speed, PLAYING_SPEED) if self.field.waits_for_a_person else self.speed

    async def run(self) -> None:
        """Play the storm until it is over."""
        await run_until_one_ends(self._listen(), self._listen_to_people(), self._check_services(), self._play())

    async def _play(self) -> None:
        await self._hold()
        self.field.muster()
        await self._send_events()
        await asyncio.sleep(1)  # lets the crews' positions, on their own topic, arrive before the outage
        self.field.strike()
        self.requested = 1
        while not self.field.is_over:
            await self._hold()
            started = time.monotonic()
            minutes = TICK_S * self._speed / 60
            while minutes > 1e-9:
                minutes -= self.field.advance(minutes)
            await self._send_events()
            await asyncio.sleep(TICK_S - (time.monotonic() - started))
        await self._send_events()

    async def _hold(self) -> None:
        """Hold the clock until every service is ready, and every requested plan and remote order has been answered."""
        deadline = time.monotonic() + TIMEOUT_S
        while True:
            planning = f"plan {self.requested}" if self.requested > self.answered else None
            waiting_for = ", ".join(self.waiting_for) or planning
            await self._send_events()
            self.show(self.field, waiting_for)
            if waiting_for is None and time.monotonic() >= self._answer_read_at:
                return
            if time.monotonic() > deadline:
                raise GridmendError(f"gave up after waiting {TIMEOUT_S:.0f} s for {waiting_for}")
            await asyncio.sleep(TICK_S / 4)

    async def _check_services(self) -> None:
        while True:
            self.waiting_for = await self.not_ready()
            await asyncio.sleep(0.5)

    async def _listen(self) -> None:
        async with self.bus.reader(await self.bus.partitions(*sorted({kind.TOPIC for kind in HEARD}))) as consumer:
            async for record in consumer.follow():
                message = decode(record.value, record.headers, types=OUTGOING)
                if message.district != self.field.district:
                    continue
                match message.data:
                    case outgoing.PlanRequested(version=version):
                        self.requested = max(self.requested, version)
                    case outgoing.PlanPublished(version=version) | outgoing.PlanDropped(version=version):
                        self.answered = max(self.answered, version)
                    case outgoing.SwitchingOrder(crew=None):
                        self._answer_read_at = time.monotonic() + ANSWER_S
                self.watch(self.field, message.data)
                self._deliver(message.data)
                await self._send_events()

    async def _listen_to_people(self) -> None:
        async with self.bus.reader(await self.bus.partitions(*EVENT_TOPICS)) as consumer:
            async for record in consumer.follow():
                with contextlib.suppress(InputError):  # the tracker will reject it too
                    if (event := decode_event(record.value or b"", record.headers)).district == self.field.district:
                        self.field.hear(event)

    def _deliver(self, message: Payload) -> None:
        """Give a message to the field. While a crew is played, a remote order is delayed by `REACTION_S`.

        A withdrawal replaces an order that is still delayed.
        """
        if isinstance(message, outgoing.SwitchingOrder) and not message.crew and (self.field.played or self._delayed):
            self._delayed[message.order] = time.monotonic() + REACTION_S, message
        else:
            self.field.receive(message)

    async def _send_events(self) -> None:
        for order in [order for due, order in self._delayed.values() if due <= time.monotonic()]:
            self.field.receive(self._delayed.pop(order.order)[1])
        events = self.field.take_events()
        for event in events:
            self.watch(self.field, event.data)
        await self.bus.publish(map(as_record, events))
