"""Kafka, as the services and commands use it: publishing, and reading a topic through."""

import asyncio
import contextlib
import time
import uuid
import zlib
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.record.default_records import DefaultRecordBatch

from gridmend.errors import InputError
from gridmend.events.base import EVENT_TOPICS, EventData
from gridmend.events.commands import Command
from gridmend.events.registry import decode_event
from gridmend.messages.envelope import CONTENT_TYPE, Event, LogPlace
from gridmend.messages.payload import Payload
from gridmend.runtime.cancellation import cancel
from gridmend.runtime.kafka.consumer import POLL_MS, Consumer, TopicsMissingError, started
from gridmend.runtime.kafka.offsets import position_now
from gridmend.runtime.kafka.producer import REQUEST_TIMEOUT_MS, Outgoing, Producer
from gridmend.runtime.kafka.receipt import RECEIVED_HEADER, with_time_of_receipt
from gridmend.runtime.kafka.stopping import stop_in_time
from gridmend.runtime.kafka.topics import TOPICS
from gridmend.runtime.settings import Settings

END_MARK = b"end-mark"
#: Kafka's default limit is a little over 1 MiB, and applies to a whole batch after compression.
MAX_BYTES = 900_000
#: Topics are read through in pieces. This is how long to wait for the next.
TIMEOUT_S = 30
PING_S = 2


class Record(NamedTuple):
    """A record to publish. Its topic has no prefix yet."""

    topic: str
    key: str
    value: bytes
    content_type: str = CONTENT_TYPE


class Keyed(NamedTuple):
    """A record for a compacted topic. One with no value deletes its key."""

    key: bytes
    value: bytes | None
    headers: Sequence[tuple[str, bytes]] = ()


def as_record(event: Event[Payload]) -> Record:
    """Return the record for an event: on its type's topic, with its district as the key."""
    return Record(event.data.TOPIC, event.district, event.encode())


def event_of(record: ConsumerRecord) -> Event[EventData]:
    """Return the event in a record, with its time of receipt and its place in the log. Raises `InputError`."""
    event = with_time_of_receipt(decode_event(record.value or b"", record.headers), record)
    return replace(event, log_place=LogPlace(f"{event.data.TOPIC}/{record.partition}", record.offset))


def require_its_topic(event: Event[Payload], topic: str, prefix: str) -> None:
    """Raise `InputError` if a command came on any topic but the one for commands.

    Otherwise whoever may report a switch could also approve a plan, whatever Kafka's access rules say.
    """
    if isinstance(event.data, Command) and topic != prefix + Command.TOPIC:
        raise InputError(f"type: a command is taken only from the topic {prefix}{Command.TOPIC}")


class Bus:
    """One process's connection to Kafka. Its methods take topic names without the prefix."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.prefix = settings.prefix
        self.producer = Producer(settings)
        self._topics: list[str] = []
        self._surveyor: Consumer | None = None
        self._ping: asyncio.Task[bool] | None = None

    @property
    def surveyor(self) -> Consumer:
        """A consumer that is only asked about topics and their partitions."""
        if self._surveyor is None:
            raise KafkaError("not connected yet")
        return self._surveyor

    async def connect(self, topics: Iterable[str] = TOPICS) -> None:
        """Connect, and raise `TopicsMissingError` if any of these topics does not exist."""
        await self.producer.start()
        self._surveyor = Consumer(self.settings, request_timeout_ms=REQUEST_TIMEOUT_MS)
        await self._surveyor.start()
        # Asking for a topic by name could make Kafka create it, with the wrong settings.
        existing = await self._surveyor.topics()
        wanted = sorted(self.prefix + topic for topic in topics)
        if missing := [name for name in wanted if name not in existing]:
            raise TopicsMissingError(
                f"topic {missing[0]} does not exist, or may not be described by this user: run `gridmend topics`"
            )
        self._topics = wanted

    async def close(self) -> None:
        """Stop every client, even if one of them fails to stop."""
        if self._ping:
            cancel(self._ping)
        try:
            await self.producer.stop()
        finally:
            if self._surveyor:
                await stop_in_time(self._surveyor.stop())

    async def answers(self) -> bool:
        """Return whether any broker answers soon.

        A ping is never cancelled: only its own timeout makes aiokafka replace a connection that has gone silent.
        """
        if self._ping is None or self._ping.done():
            self._ping = asyncio.create_task(self._describes_topics())
        done, _ = await asyncio.wait([self._ping], timeout=PING_S)
        return any(not ping.cancelled() and ping.result() for ping in done)

    async def publish(self, records: Iterable[Record]) -> None:
        """Publish records in order, and return once Kafka has them all."""
        await self.producer.send(map(self._outgoing, records))

    async def append(self, topic: str, district: str, records: Sequence[Keyed]) -> None:
        """Write to a district's partition in one batch, which Kafka takes whole or not at all.

        Records that are too large for one batch even when compressed go in several, in order.
        """
        for part in _parts_that_fit(records):
            batch = BatchBuilder(2**30, DefaultRecordBatch.CODEC_GZIP)
            for key, value, headers in part:
                batch.append(timestamp=None, key=key, value=value, headers=list(headers))
            batch.close()
            await self.producer.send_batch(self.prefix + topic, district.encode(), batch)

    async def read_all(self, topic: str) -> AsyncIterator[ConsumerRecord]:
        """Yield all that one of our compacted topics has acknowledged up to now.

        A marker record is written to find each partition's end, since a new leader's high-water mark can lag what was
        acknowledged.
        """
        mark = uuid.uuid4().bytes
        partitions = await self.partitions(topic)
        sent = await self.producer.send(Outgoing(name, END_MARK, mark, {}, number) for name, number in partitions)
        ends = {partition: answer.offset + 1 for partition, answer in zip(partitions, sent, strict=True)}
        async for record in self._read(partitions, ends):
            if record.key != END_MARK and record.value is not None:
                yield record

    async def read_to_end(self, *topics: str) -> AsyncIterator[ConsumerRecord]:
        """Yield what these topics hold now, up to any open transaction, without writing to them."""
        async for record in self._read(await self.partitions(*topics), {}):
            yield record

    async def partitions(self, *topics: str) -> list[TopicPartition]:
        """Return the partitions that these topics have now."""
        return sorted(await self.surveyor.current_leaders(self.prefix + topic for topic in topics))

    @contextlib.asynccontextmanager
    async def reader(self, partitions: Sequence[TopicPartition]) -> AsyncIterator[Consumer]:
        """Yield a consumer outside any group, which reads from the start of these partitions."""
        async with started(Consumer(self.settings)) as consumer:
            consumer.assign(partitions)
            yield consumer

    async def _read(
        self, partitions: Sequence[TopicPartition], ends: dict[TopicPartition, int]
    ) -> AsyncIterator[ConsumerRecord]:
        """Read up to `ends`, or else to the end of what was committed at each partition's first fetch."""
        unread = set(partitions)
        give_up_at = time.monotonic() + TIMEOUT_S
        async with self.reader(partitions) as consumer:
            while unread:
                for record in await consumer.poll(unread, max_records=5000, wait_ms=POLL_MS):
                    give_up_at = time.monotonic() + TIMEOUT_S
                    yield record
                for partition in [partition for partition in unread if consumer.highwater(partition) is not None]:
                    end = ends.setdefault(partition, consumer.committed_end(partition))
                    position = await position_now(consumer, partition)
                    if position is not None and position >= end:
                        unread.remove(partition)
                        consumer.pause(partition)
                if unread and time.monotonic() > give_up_at:
                    raise TimeoutError(f"Kafka sent nothing from {min(unread).topic} for {TIMEOUT_S} s")

    async def _describes_topics(self) -> bool:
        try:
            await self.surveyor.current_leaders(self._topics)
        except KafkaError:
            return False
        return True

    def _outgoing(self, record: Record) -> Outgoing:
        headers = {"content-type": record.content_type}
        if record.topic in EVENT_TOPICS:
            headers[RECEIVED_HEADER] = str(time.time_ns() // 1_000_000)
        return Outgoing(self.prefix + record.topic, record.key.encode(), record.value, headers)


def _parts_that_fit(records: Sequence[Keyed]) -> Iterator[Sequence[Keyed]]:
    """Yield the records in order, halved as often as it takes for each part to fit in one batch."""
    data = b"".join(key + (value or b"") + b"".join(text for _, text in headers) for key, value, headers in records)
    count = len(records)
    # Framing is counted in full when nothing is compressed, and otherwise as the few bytes that differ in each record.
    if count == 1 or len(data) + 50 * count <= MAX_BYTES or len(zlib.compress(data, 1)) + 8 * count <= MAX_BYTES:
        yield records
    else:
        yield from _parts_that_fit(records[: count // 2])
        yield from _parts_that_fit(records[count // 2 :])
