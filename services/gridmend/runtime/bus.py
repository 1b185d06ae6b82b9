"""Kafka: publishing, joining a consumer group, and reading a topic through."""

import asyncio
import contextlib
import logging
import time
import uuid
import zlib
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.errors import KafkaError, UnknownError
from aiokafka.partitioner import DefaultPartitioner
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.record.default_records import DefaultRecordBatch
from faststream import AckPolicy
from faststream.exceptions import IncorrectState
from faststream.kafka import KafkaBroker

from gridmend.errors import InputError
from gridmend.field.commands import Command
from gridmend.field.events import CONTENT_TYPE, Event, decode
from gridmend.field.reports import Payload
from gridmend.runtime import header_names
from gridmend.runtime.settings import Settings
from gridmend.runtime.topics import TOPICS

END_MARK = b"end-mark"
#: How long a broker holds a fetch that finds nothing.
POLL_MS = 20
REQUEST_TIMEOUT_MS = 15_000
#: Kafka's default limit is a little over 1 MiB, and applies to a whole batch after compression.
MOST_BYTES = 900_000
#: Topics are read through in pieces. This is how long to wait for the next.
PATIENCE_S = 30
_EPOCH = datetime.fromtimestamp(0, UTC)
_YEAR_3000_MS = 32_503_680_000_000

header_names.tolerate()


class TopicsMissingError(KafkaError):  # type: ignore[misc]
    """`gridmend topics` has not been run."""


class Record(NamedTuple):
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
    return Record(event.data.TOPIC, event.district, event.encode())


def event_of(record: ConsumerRecord) -> Event[Payload]:
    """The event in a record, with the record's timestamp as its time of receipt. Raises `InputError`."""
    event = decode(record.value or b"", record.headers)
    if not 0 < (record.timestamp or 0) < _YEAR_3000_MS:
        return event
    # Timestamps are in milliseconds, and the offset keeps the order of the records within one.
    return event.as_received(_EPOCH + timedelta(milliseconds=record.timestamp, microseconds=record.offset % 1000))


def require_its_topic(event: Event[Payload], topic: str, prefix: str) -> None:
    """Otherwise whoever may report a switch could also approve a plan, whatever Kafka's access rules say."""
    if isinstance(event.data, Command) and topic != prefix + Command.TOPIC:
        raise InputError(f"type: a command is taken only from the topic {prefix}{Command.TOPIC}")


class Bus:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.prefix = settings, settings.prefix
        self._producing: dict[str, Any] = {
            "acks": "all",
            "enable_idempotence": settings.kafka_idempotence,
            "compression_type": "gzip",
            "request_timeout_ms": REQUEST_TIMEOUT_MS,
        }
        self.broker = KafkaBroker(
            **settings.for_faststream(), **self._producing, allow_auto_create_topics=False, logger=_quiet_logger()
        )
        #: FastStream's batches cannot be larger than the producer's usual ones, so ours have their own producer.
        self._batch_producer: AIOKafkaProducer | None = None
        self._ping: asyncio.Task[bool] | None = None

    async def connect(self, topics: Iterable[str] = TOPICS) -> None:
        # Ours first: when Kafka is away, FastStream's fails with no way to close it.
        self._batch_producer = AIOKafkaProducer(**self.settings.for_aiokafka(), **self._producing)
        try:
            await self._batch_producer.start()
        except UnknownError:
            if not self.settings.kafka_idempotence:
                raise
            raise KafkaError(
                "it gave no id to an idempotent producer. If it has none, set GRIDMEND_KAFKA_IDEMPOTENCE=false"
            ) from None
        await self.broker.start()
        existing = set(await self.broker.config.admin_client.list_topics())
        if missing := sorted({self.prefix + topic for topic in topics} - existing):
            raise TopicsMissingError(f"topic {missing[0]} does not exist: run `gridmend topics`")

    async def close(self) -> None:
        if self._ping:
            self._ping.cancel()
        try:
            await self.broker.stop()
        finally:
            if self._batch_producer:
                await self._batch_producer.stop()

    async def answers(self) -> bool:
        """A ping is never cancelled: only its own timeout makes aiokafka replace a connection that has gone silent."""
        if self._ping is None or self._ping.done():
            self._ping = asyncio.create_task(self._describe_cluster())
        done, _ = await asyncio.wait([self._ping], timeout=2)
        return any(not ping.cancelled() and ping.result() for ping in done)

    async def publish(self, records: Iterable[Record]) -> None:
        """Returns once Kafka has them all."""
        pending = [await self._send(record) for record in records]
        for result in await asyncio.gather(*pending, return_exceptions=True):
            if isinstance(result, BaseException):
                raise result

    async def append(self, topic: str, district: str, records: Sequence[Keyed]) -> None:
        """Write to a district's partition in one batch, which Kafka takes whole or not at all.

        Records that are too large for one batch even when compressed go in several, in order.
        """
        assert self._batch_producer
        name = self.prefix + topic
        partitions = sorted(await self._batch_producer.partitions_for(name))
        partition = DefaultPartitioner()(district.encode(), partitions, partitions)
        for part in _parts_that_fit(records):
            batch = BatchBuilder(2**30, DefaultRecordBatch.CODEC_GZIP)
            for key, value, headers in part:
                batch.append(timestamp=None, key=key, value=value, headers=list(headers))
            batch.close()
            await (await self._batch_producer.send_batch(batch, name, partition=partition))

    async def join(self, topics: Sequence[str], group: str) -> AIOKafkaConsumer:
        """A member of a consumer group, which commits nothing by itself.

        The caller polls it. FastStream's own loop goes on to the next batch when a handler raises, and the next commit
        would then cover the batch that failed.
        """
        subscriber = self.broker.subscriber(
            *(self.prefix + topic for topic in topics),
            group_id=f"{self.prefix}gridmend-{group}",
            fetch_max_wait_ms=POLL_MS,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            ack_policy=AckPolicy.MANUAL,
            session_timeout_ms=int(self.settings.kafka_session_timeout_s * 1000),
            heartbeat_interval_ms=int(self.settings.kafka_session_timeout_s * 250),
            # By range, a district's partitions of every topic go to one replica. Earlier versions know only the other.
            partition_assignment_strategy=(RangePartitionAssignor, RoundRobinPartitionAssignor),
        )
        try:
            await subscriber.start()
        except BaseException:
            await subscriber.stop()
            raise
        return subscriber.consumer

    async def read_all(self, topic: str) -> AsyncIterator[ConsumerRecord]:
        """All that one of our compacted topics has acknowledged up to now.

        A mark finds each partition's end, since a new leader's high-water mark can lag what was acknowledged.
        """
        name, mark = self.prefix + topic, uuid.uuid4().bytes
        partitions = await self.partitions(topic)
        sent = [await self.broker.publish(mark, name, key=END_MARK, partition=p.partition) for p in partitions]
        ends = {partition: ack.offset + 1 for partition, ack in zip(partitions, sent, strict=True)}
        async for record in self._read(partitions, ends):
            if record.key != END_MARK and record.value is not None:
                yield record

    async def read_to_end(self, *topics: str) -> AsyncIterator[ConsumerRecord]:
        """What these topics hold now, without writing to them."""
        async for record in self._read(await self.partitions(*topics), {}):
            yield record

    async def partitions(self, *topics: str) -> list[TopicPartition]:
        described = await self.broker.config.admin_client.describe_topics([self.prefix + topic for topic in topics])
        if absent := [topic["topic"] for topic in described if not topic["partitions"]]:
            raise TopicsMissingError(f"topic {absent[0]} has no partitions: run `gridmend topics`")
        return [
            TopicPartition(topic["topic"], part["partition"]) for topic in described for part in topic["partitions"]
        ]

    @contextlib.asynccontextmanager
    async def reader(self, partitions: Sequence[TopicPartition]) -> AsyncIterator[AIOKafkaConsumer]:
        """A consumer outside any group, from the start of these partitions."""
        consumer = AIOKafkaConsumer(
            **self.settings.for_aiokafka(), auto_offset_reset="earliest", fetch_max_wait_ms=POLL_MS
        )
        try:
            await consumer.start()
            consumer.assign(partitions)
            yield consumer
        finally:
            await consumer.stop()

    async def _read(
        self, partitions: Sequence[TopicPartition], ends: dict[TopicPartition, int]
    ) -> AsyncIterator[ConsumerRecord]:
        """Up to `ends`, or else to each partition's high-water mark at its first fetch."""
        unread, give_up_at = set(partitions), time.monotonic() + PATIENCE_S
        async with self.reader(partitions) as consumer:
            while unread:
                for records in (await consumer.getmany(*unread, timeout_ms=POLL_MS, max_records=5000)).values():
                    give_up_at = time.monotonic() + PATIENCE_S
                    for record in records:
                        yield record
                for partition in [partition for partition in unread if consumer.highwater(partition) is not None]:
                    if await consumer.position(partition) >= ends.setdefault(partition, consumer.highwater(partition)):
                        unread.remove(partition)
                        consumer.pause(partition)
                if time.monotonic() > give_up_at:
                    raise TimeoutError(f"Kafka sent nothing from {partitions[0].topic} for {PATIENCE_S} s")

    async def _describe_cluster(self) -> bool:
        try:
            await self.broker.config.admin_client.describe_cluster()
        except (KafkaError, OSError, IncorrectState):
            return False
        return True

    async def _send(self, record: Record) -> Any:
        headers = {"content-type": record.content_type}
        return await self.broker.publish(
            record.value, self.prefix + record.topic, key=record.key.encode(), headers=headers, no_confirm=True
        )


def _parts_that_fit(records: Sequence[Keyed]) -> Iterator[Sequence[Keyed]]:
    data = b"".join(key + (value or b"") + b"".join(text for _, text in headers) for key, value, headers in records)
    count = len(records)
    # Framing is counted in full when nothing is compressed, and otherwise as the few bytes that differ in each record.
    if count == 1 or len(data) + 50 * count <= MOST_BYTES or len(zlib.compress(data, 1)) + 8 * count <= MOST_BYTES:
        yield records
    else:
        yield from _parts_that_fit(records[: count // 2])
        yield from _parts_that_fit(records[count // 2 :])


def _quiet_logger() -> logging.Logger:
    """Without FastStream's lines for each message, and its reminder that topics are not created for us."""
    logger = logging.getLogger("faststream")
    logger.setLevel(logging.ERROR)
    return logger
