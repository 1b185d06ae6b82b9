"""What the routes use of Kafka and Redis. Each call answers soon, or fails."""

import asyncio
from collections.abc import Iterable
from datetime import datetime

from pydantic import AwareDatetime, Field

from gridmend.apps.gateway.errors import unavailable
from gridmend.apps.gateway.journal import Journal
from gridmend.decisions.records import SWITCHING
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.formats.models import Frozen
from gridmend.messages.envelope import Event
from gridmend.messages.payload import Payload
from gridmend.runtime import heartbeat
from gridmend.runtime.kafka.bus import as_record
from gridmend.runtime.store import Store
from gridmend.state.clearances import GRANTED
from gridmend.state.district import REGISTRATION, District
from gridmend.state.hot_lines import HOT_LINE_STATUS
from gridmend.views.crew import CrewViews, Withheld, withheld_in

TIMEOUT_S = 8.0
#: Without these, new damage would not withdraw a permission.
_GUARDS = {"tracker", "switching", "Kafka"}


class Status(Frozen):
    now: AwareDatetime = Field(description="The district's time. Date events by it.")
    drill: bool
    revision: int = Field(description="Changes whenever anything about the district does.")
    map_revision: int = Field(description="Changes whenever the map may have.")
    down: tuple[str, ...] = Field(
        description="Each silent service, `Kafka` if it does not answer, and `reports` if some are still unread."
    )


class Backend:
    """The routes' access to the store, with a timeout on every call."""

    def __init__(self) -> None:
        self._store: Store | None = None
        self.kafka_answers = False
        self._last_withheld: dict[str, tuple[object, Withheld]] = {}

    def connect(self, store: Store) -> None:
        """Use this store from now on."""
        self._store = store

    @property
    def store(self) -> Store:
        """The store in use. Until there is one, this raises a 503 error."""
        if self._store is None:
            raise unavailable("the gateway is still starting")
        return self._store

    @property
    def journal(self) -> Journal:
        """The districts' recent events and messages."""
        return Journal(self.store)

    async def districts(self) -> list[str]:
        """Return the names of the registered districts."""
        async with asyncio.timeout(TIMEOUT_S):
            return await self.store.districts()

    async def view(self, name: str) -> tuple[District, datetime]:
        """Return a district and its time. Use it before the next `await`, after which it may have moved on."""
        async with asyncio.timeout(TIMEOUT_S):
            district = await self.store.view(name)
        return district, district.now(self.store.clock())

    async def crews(self, name: str, *, remote: bool = False) -> tuple[CrewViews, Status]:
        """Return what a district's crews may be shown, and its status. `remote` adds the orders for remote control."""
        async with asyncio.timeout(TIMEOUT_S):
            down = await heartbeat.silent_services(self.store)
            if not self.kafka_answers:
                down.append("Kafka")
            uow, unpublished = await self._read_with_outbox(name)
        district = uow.district
        if uow.behind and "tracker" not in down:
            down.append("reports")
        status = Status(
            now=uow.now,
            drill=district.rules.drill,
            revision=district.state.revision,
            map_revision=district.state.changed_at(REGISTRATION),
            down=tuple(down),
        )
        withheld = self._withheld(uow, unpublished, remote)
        return CrewViews(district, withheld, can_withdraw=_GUARDS.isdisjoint(down)), status

    async def _read_with_outbox(self, name: str) -> tuple[UnitOfWork, list[Payload]]:
        """Return a district's state and the switching service's unsent messages, with no permission changed between."""
        while True:
            # Read after the permissions, the outbox holds any of them that Kafka lacks.
            district = await self.store.view(name)
            before = district.state.changed_at(SWITCHING, GRANTED, HOT_LINE_STATUS)
            unpublished = await self.store.unpublished(name, "switching")
            uow = await self.store.read(name)
            if uow.district.state.changed_at(SWITCHING, GRANTED, HOT_LINE_STATUS) == before:
                return uow, unpublished

    def _withheld(self, uow: UnitOfWork, unpublished: list[Payload], remote: bool) -> Withheld:
        """Return `withheld_in(...)`, cached until something changes, since it runs the interlock."""
        name = uow.district.name
        state = uow.district.state
        basis = (state, state.safety_revision, uow.behind, unpublished, remote)
        if name not in self._last_withheld or self._last_withheld[name][0] != basis:
            self._last_withheld[name] = basis, withheld_in(uow, unpublished, remote=remote)
        return self._last_withheld[name][1]

    async def publish(self, events: Iterable[Event[Payload]]) -> None:
        """Publish events, and return once Kafka has them all."""
        async with asyncio.timeout(TIMEOUT_S):
            await self.store.bus.publish(map(as_record, events))
