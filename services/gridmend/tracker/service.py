"""The tracker."""

import base64
import re
import uuid
from collections import defaultdict
from collections.abc import Sequence

from aiokafka import ConsumerRecord

from gridmend.decisions.messages import DeadLetter
from gridmend.decisions.state import Outcome
from gridmend.decisions.tracking import track
from gridmend.errors import InputError
from gridmend.field.events import DISTRICT_PATTERN, MAX_EVENT_BYTES, Event, decode
from gridmend.field.fold import key
from gridmend.field.reports import Payload
from gridmend.runtime import metrics
from gridmend.runtime.bus import as_record
from gridmend.runtime.logs import log
from gridmend.runtime.service import Service
from gridmend.runtime.topics import EVENT_TOPICS

Arrival = tuple[ConsumerRecord, Event[Payload]]
Rejection = tuple[ConsumerRecord, str]


class Tracker(Service):
    NAME, TOPICS = "tracker", EVENT_TOPICS

    async def handle(self, records: Sequence[ConsumerRecord]) -> None:
        arrivals: dict[str, list[Arrival]] = defaultdict(list)
        rejected: list[Rejection] = []
        for record in records:
            try:
                if len(record.value or b"") > MAX_EVENT_BYTES:
                    raise InputError(f"the message is larger than {MAX_EVENT_BYTES // 1024} KiB")
                event = decode(record.value or b"", record.headers)
                arrivals[event.district].append((record, event))
            except Exception as error:  # whatever is wrong with one message, the next must be handled
                rejected.append((record, _reason(error)))
        for district, batch in arrivals.items():
            rejected += await self._take_in(district, sorted(batch, key=lambda arrival: arrival[1].time))
        letters = [as_record(self._dead_letter(*rejection)) for rejection in rejected]
        await self.persist(lambda: self.store.bus.publish(letters))

    async def _take_in(self, district: str, batch: list[Arrival]) -> list[Rejection]:
        """All in one write. If that fails for a reason of its own, one at a time, to find the event at fault."""
        try:
            return await self.persist(lambda: self._fold(district, batch))
        except Exception as error:
            if len(batch) == 1:
                return [(batch[0][0], _reason(error))]
        return [rejection for arrival in batch for rejection in await self._take_in(district, [arrival])]

    async def _fold(self, district: str, batch: list[Arrival]) -> list[Rejection]:
        ids = [key(event.source, event.id) for _, event in batch]
        seen = {
            event_id
            for event_id, known in zip(ids, await self.store.cache.have_seen(district, ids), strict=True)
            if known
        }
        accepted: list[str] = []

        def decide(outcome: Outcome) -> list[Rejection]:
            rejected, taken = [], set(seen)
            accepted.clear()
            for event_id, (record, event) in zip(ids, batch, strict=True):
                if event_id in taken:
                    continue
                try:
                    track(outcome, event)
                except InputError as error:
                    rejected.append((record, str(error)))
                else:
                    outcome.now = outcome.district.now(outcome.now)
                    taken.add(event_id)
                    accepted.append(event_id)
            return rejected

        rejected = await self.store.decide(district, decide, events=accepted)
        metrics.EVENTS.labels("accepted").inc(len(accepted))
        metrics.EVENTS.labels("duplicate").inc(len(batch) - len(accepted) - len(rejected))
        return rejected

    def _dead_letter(self, record: ConsumerRecord, reason: str) -> Event[Payload]:
        log.warning("dead letter", reason=reason, topic=record.topic, partition=record.partition, offset=record.offset)
        metrics.EVENTS.labels("rejected").inc()
        value, district = record.value or b"", (record.key or b"").decode(errors="replace")
        letter = DeadLetter(
            reason=reason.encode(errors="replace").decode()[:1000],
            topic=record.topic,
            partition=record.partition,
            offset=record.offset,
            value_base64=base64.b64encode(value[:MAX_EVENT_BYTES]).decode(),
            truncated=len(value) > MAX_EVENT_BYTES,
            headers_base64={
                name[:200]: base64.b64encode((text or b"")[:1000]).decode() for name, text in record.headers[:50]
            },
        )
        subject = district if re.fullmatch(DISTRICT_PATTERN, district) else "unknown"
        event_id = uuid.uuid5(uuid.NAMESPACE_URL, f"{record.topic}/{record.partition}/{record.offset}").hex
        return Event(subject, "gridmend/tracker", event_id, self.store.clock(), letter)


def _reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    metrics.ERRORS.inc()
    log.error("an event could not be handled", exc_info=error)
    return f"internal error: {error!r}"
