"""Each district's recent events and messages, in one order, in a Redis stream that every replica reads."""

import gzip
from collections.abc import Sequence
from typing import Any, NamedTuple

from gridmend.events import commands
from gridmend.events.crew_reports import CrewPosition, TaskProgress
from gridmend.events.damage_reports import PatrolProgress
from gridmend.events.slots import entry_name
from gridmend.messages import outgoing
from gridmend.messages.envelope import Event
from gridmend.messages.payload import Payload
from gridmend.runtime.serialization import compressed
from gridmend.runtime.store import Store

KEPT_ENTRIES = 10_000
KEPT_S = 30 * 24 * 3600
START = "0-0"
ID_PATTERN = r"^[0-9]{1,15}-[0-9]{1,15}$"
#: They come by the thousand, and only the latest matters.
LEFT_OUT = (CrewPosition, TaskProgress, PatrolProgress, commands.DrillClock)
_FOR_CREWS = (
    outgoing.CrewOrder,
    outgoing.SwitchingOrder,
    outgoing.ClearanceGranted,
    outgoing.ClearanceIsolated,
    outgoing.HotLineStatus,
)
_DEAD_LETTER_CHARACTERS = 2000

_APPEND = """
for i = 3, #ARGV, 3 do
  if not redis.call('ZSCORE', KEYS[2], ARGV[i]) then
    local id = redis.call('XADD', KEYS[1], 'MAXLEN', ARGV[1], '*', 'crew', ARGV[i + 1], 'event', ARGV[i + 2])
    redis.call('ZADD', KEYS[2], string.match(id, '%d+'), ARGV[i])
  end
end
redis.call('ZREMRANGEBYRANK', KEYS[2], 0, -1 - tonumber(ARGV[1]))
redis.call('EXPIRE', KEYS[1], ARGV[2])
redis.call('EXPIRE', KEYS[2], ARGV[2])
"""


class Line(NamedTuple):
    """One event or message in the journal, with its Redis stream id."""

    id: str
    #: The crew that it is addressed to, if any.
    crew: str
    #: A CloudEvent, as one line of JSON.
    event: bytes


def position(line_id: str) -> tuple[int, ...]:
    """Return a line's id as numbers, which compare in the journal's order."""
    return tuple(map(int, line_id.split("-")))


class Journal:
    """Appends to and reads the districts' streams."""

    def __init__(self, store: Store) -> None:
        self.redis = store.redis
        self.prefix = store.prefix

    async def append(self, district: str, events: Sequence[Event[Payload]]) -> None:
        """Add events to a district's journal. An event that Kafka delivers again is not added again."""
        arguments: list[Any] = [KEPT_ENTRIES, KEPT_S]
        for event in events:
            crew = event.data.crew if isinstance(event.data, _FOR_CREWS) else None
            arguments += [entry_name(event.source, event.id), crew or "", compressed(_shortened(event).encode())]
        await self.redis.register_script(_APPEND)([self._key(district), f"{self._key(district)}:seen"], arguments)

    async def after(self, district: str, line_id: str, count: int, wait_ms: int | None = None) -> list[Line]:
        """Return up to `count` lines after this one, oldest first. With `wait_ms`, wait that long for one."""
        answer: Any = await self.redis.xread({self._key(district): line_id}, count, wait_ms)
        return _lines(answer[0][1]) if answer else []

    async def before(self, district: str, line_id: str | None, count: int) -> list[Line]:
        """Return up to `count` lines before this one, or before the end, newest first."""
        if line_id and not any(position(line_id)):
            return []
        newest = f"({line_id}" if line_id else "+"  # a bracket excludes the line itself
        return _lines(await self.redis.xrevrange(self._key(district), newest, count=count))

    async def last_id(self, district: str) -> str:
        """Return the id of the newest line, or `START` if there is none."""
        lines = await self.before(district, None, 1)
        return lines[0].id if lines else START

    async def continues_from(self, district: str, line_id: str) -> bool:
        """Return whether the journal still has everything after this line."""
        if line_id == START:
            return await self.redis.xlen(self._key(district)) < KEPT_ENTRIES
        return bool(await self.redis.xrange(self._key(district), line_id, line_id))

    def _key(self, district: str) -> str:
        return f"{self.prefix}district:{district}:journal"


def _lines(entries: Any) -> list[Line]:
    return [Line(name.decode(), fields[b"crew"].decode(), _expanded(fields[b"event"])) for name, fields in entries]


def _expanded(event: bytes) -> bytes:
    return event if event.startswith(b"{") else gzip.decompress(event)


def _shortened(event: Event[Payload]) -> Event[Payload]:
    """Return the event, with a dead letter's contents truncated.

    A flood of large bad messages must not fill Redis. Kafka keeps them whole.
    """
    data = event.data
    if not isinstance(data, outgoing.DeadLetter):
        return event
    start = data.value_base64[:_DEAD_LETTER_CHARACTERS]
    cut = {"value_base64": start, "truncated": data.truncated or start != data.value_base64, "headers_base64": {}}
    return Event(event.district, event.source, event.id, event.time, data.model_copy(update=cut))
