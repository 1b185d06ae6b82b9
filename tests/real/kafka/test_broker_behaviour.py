"""The services under what only Apache Kafka does: transactions, added partitions, its own timestamps, and refusals."""

import asyncio
import base64
import contextlib
import os
from dataclasses import replace
from datetime import timedelta

import pytest
import pytest_asyncio
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.errors import MessageSizeTooLargeError
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

from benchmarks.live.rig import AUTOMATIC, Rig, until
from gridmend.demo.stack import SERVICES
from gridmend.events import commands
from gridmend.events.clearance_reports import ClearanceRequested
from gridmend.events.crew_reports import CrewPosition, TaskCompleted
from gridmend.events.damage_reports import FAULT, CustomerCall, FaultAssessed, FaultDismissed, HazardReported
from gridmend.events.grid_reports import SWITCH, SwitchPosition
from gridmend.messages.outgoing import Alert, ClearanceGranted, DeadLetter, PlanPublished, SwitchingOrder
from gridmend.records.dead_letters import read_dead_letters, send_again
from gridmend.records.trail import read_trail
from gridmend.runtime.kafka.bus import Keyed, Record, as_record
from gridmend.runtime.kafka.consumer import Consumer, group_options, started
from gridmend.runtime.kafka.inbox import Inbox
from gridmend.runtime.kafka.log_ends import surveying
from gridmend.runtime.kafka.topics import NETWORKS, SNAPSHOTS
from gridmend.runtime.registration import register
from gridmend.runtime.store import wall_clock
from gridmend.state.reducer import origin_of
from tests.apache_kafka import administering

pytestmark = pytest.mark.asyncio(loop_scope="module")

REPAIRED = TaskCompleted(kind="repair", target="F1")
WIRE_DOWN = HazardReported(hazard="H", bus="29", make_safe_min=9)
ELSEWHERE = FaultAssessed(fault="elsewhere", bus="108", repair_min=5)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def rig(tmp_path_factory):
    async with Rig(tmp_path_factory.mktemp("broker"), plan_time_limit_s=0.3).running(partitions=1) as rig:
        for service in SERVICES:
            rig.serve(service)
        await rig.ready()
        yield rig


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def admin(rig):
    async with administering(rig.settings) as admin:
        yield admin


def actions(desk):
    return [order.action for order in desk.heard(SwitchingOrder)]


async def state_of(desk):
    return await desk.rig.store.read(desk.district)


async def until_state(desk, holds):
    async def it_does():
        return holds(await state_of(desk))

    await until(it_does)


async def until_repaired(desk):
    await until_state(desk, lambda state: state.district.is_finished("repair", "F1"))


async def send(producer, event, **options):
    record = as_record(event)
    await producer.send_and_wait(record.topic, record.value, record.key.encode(), **options)


async def test_a_wire_down_behind_an_open_transaction_holds_the_close(rig):
    desk = await rig.district()
    await desk.start_a_repair()
    async with AIOKafkaProducer(**rig.settings.for_aiokafka(), transactional_id="slow") as slow:
        await slow.begin_transaction()
        await send(slow, desk.event(ELSEWHERE))
        await desk.report(WIRE_DOWN)
        await desk.report(REPAIRED)
        await until_repaired(desk)
        assert (await state_of(desk)).behind
        await asyncio.sleep(2)  # time for a close to go out, if it could
        assert actions(desk) == ["open"]
        assert await rig.metric("tracker", "consumer_lag") == 2
        assert "a producer's transaction is open" in rig.services["tracker"].log.read_text()
        trail = await read_trail(rig.store, await rig.store.view(desk.district))
        assert trail.gaps == ["a producer's open transaction hides the latest records of fault-discovery"]
        await slow.abort_transaction()

    await desk.expect(PlanPublished, version=2)
    await until_state(desk, lambda state: not state.behind)
    assert actions(desk) == ["open"]
    trail = await read_trail(rig.store, await rig.store.view(desk.district))
    reported = [line.event.data for line in trail.lines]
    assert (trail.gaps, WIRE_DOWN in reported, ELSEWHERE in reported) == ([], True, False)
    assert "elsewhere" not in (await state_of(desk)).district.state[FAULT]


async def test_so_does_a_request_for_a_clearance(rig):
    desk = await rig.district()
    await desk.start_a_repair()
    async with AIOKafkaProducer(**rig.settings.for_aiokafka(), transactional_id="slow") as slow:
        await slow.begin_transaction()
        await send(slow, desk.event(CrewPosition(crew="C1", x_km=3, y_km=8)))
        await desk.report(ClearanceRequested(clearance="K1", crew="C1", bus="29"))
        await desk.report(FaultDismissed(fault="F1"), commands.PlanWanted(by="desk"))
        await desk.expect(PlanPublished, version=2)
        assert (await state_of(desk)).behind
        await slow.commit_transaction()
    await desk.expect(ClearanceGranted)
    assert actions(desk) == ["open"]


async def test_a_transaction_on_another_replicas_partition_counts_too(rig):
    hidden = TopicPartition("fault-discovery", 0)
    topics = [hidden.topic, "crew-status"]
    desk = await rig.district()
    async with (
        started(Consumer(rig.settings)) as consumer,
        surveying(rig.settings, topics) as survey,
        AIOKafkaProducer(**rig.settings.for_aiokafka(), transactional_id="slow") as slow,
    ):
        consumer.assign([TopicPartition("crew-status", 0)])
        inbox = Inbox(consumer, [hidden.topic], survey)
        await slow.begin_transaction()
        await send(slow, desk.event(WIRE_DOWN))
        batch = await inbox.take()
        assert (batch.is_blind, batch.urgent) == (True, [hidden])
        await slow.commit_transaction()

        async def sees_again():
            return not (await inbox.take()).is_blind

        await until(sees_again)


async def test_a_withdrawal_that_is_too_large_is_named_in_an_alert_and_goes_out_once_it_fits(rig, admin):
    desk = await rig.district()
    await desk.start_a_repair()
    await desk.report(REPAIRED)
    close = await desk.expect(SwitchingOrder, action="close")
    await admin.configure("switching-orders", {"max.message.bytes": "100"})
    await desk.report(WIRE_DOWN)
    alert = await desk.expect(Alert, kind="undeliverable")
    assert f"The withdrawal of order {close.order} (close sw23-25) has not gone out" in alert.message
    await asyncio.sleep(3)  # it is tried again meanwhile
    await admin.configure("switching-orders", {"max.message.bytes": str(2**20)})
    await desk.expect(SwitchingOrder, order=close.order, status="withdrawn")
    assert desk.heard(Alert, kind="undeliverable") == [alert]
    await rig.ready()


async def test_short_transactions_that_always_overlap_do_not_hold_releases_for_ever(rig):
    desk = await rig.district()
    other = await rig.district()
    options = rig.settings.for_aiokafka()

    async def overlap(current, following, stop):
        await current.begin_transaction()
        while not stop.is_set():
            await following.begin_transaction()
            await send(following, other.event(CustomerCall(bus="29")))
            await asyncio.sleep(0.1)
            await current.commit_transaction()
            current, following = following, current
        await current.commit_transaction()

    async with (
        AIOKafkaProducer(**options, transactional_id="first") as first,
        AIOKafkaProducer(**options, transactional_id="second") as second,
    ):
        stop = asyncio.Event()
        overlapping = asyncio.create_task(overlap(first, second, stop))
        await desk.start_a_repair()
        await desk.report(REPAIRED)
        await desk.expect(SwitchingOrder, action="close")
        stop.set()
        await overlapping


async def test_a_header_name_that_is_not_text_in_an_aborted_transaction_is_still_not_read(rig):
    class BadName(str):
        def encode(self, *_):
            return b"trace\xff"

    def batch_of(event, is_transactional):
        batch = BatchBuilder(2**20, 0)
        batch._builder = _DefaultRecordBatchBuilderPy(2, 0, is_transactional, -1, -1, 0, 2**20)
        batch._set_producer_state = batch._builder.set_producer_state
        batch.append(timestamp=None, key=desk.district.encode(), value=event.encode(), headers=[(BadName(), b"")])
        return batch

    desk = await rig.district()
    options = rig.settings.for_aiokafka()
    async with AIOKafkaProducer(**options, transactional_id="aborts") as aborts, AIOKafkaProducer(**options) as plain:
        await aborts.begin_transaction()
        await send(aborts, desk.event(ELSEWHERE))
        await (await plain.send_batch(batch_of(desk.event(WIRE_DOWN), False), "fault-discovery", partition=0))
        await (await aborts.send_batch(batch_of(desk.event(ELSEWHERE), True), "fault-discovery", partition=0))
        await aborts.abort_transaction()
    await desk.start_a_repair()
    assert [letter.reason for letter in desk.heard(DeadLetter)] == ["the name of a header is not UTF-8"]
    assert list((await state_of(desk)).district.state[FAULT]) == ["F1"]


@pytest.mark.parametrize("how", ["publish", "append"])
async def test_sends_go_on_after_one_that_was_too_large(rig, admin, how):
    async def write(value):
        if how == "publish":
            await bus.publish([Record(topic, "d", value)])
        else:
            await bus.append(topic, "d", [Keyed(b"d", value)])

    bus, topic = rig.store.bus, f"small-{how}"
    await admin.add_topic(topic, **{"max.message.bytes": "2000"})
    await write(b"before")
    with pytest.raises(MessageSizeTooLargeError):
        await write(os.urandom(3000))
    assert "MessageSizeTooLarge" in bus.producer.failure
    await write(b"after")
    assert bus.producer.failure is None
    assert [record.value async for record in bus.read_to_end(topic)] == [b"before", b"after"]


async def test_a_service_whose_messages_are_refused_says_so_and_goes_on_when_they_are_not(rig, admin):
    async def is_refused():
        return (await rig.probe("tracker", "/readyz")).startswith("Kafka refuses its messages")

    desk = await rig.district()
    await desk.start_a_repair()
    usual = await admin.settings_of(SNAPSHOTS)
    kept = {name: usual[name] for name in ("cleanup.policy", "segment.bytes", "min.compaction.lag.ms")}
    await admin.configure(SNAPSHOTS, kept | {"max.message.bytes": "100"})
    await desk.report(REPAIRED)
    await until(is_refused, 0.1)
    await admin.configure(SNAPSHOTS, kept | {"max.message.bytes": usual["max.message.bytes"]})
    await desk.expect(SwitchingOrder, action="close")
    await rig.ready()
    assert rig.restarts == 0


async def test_the_compacted_topics_have_segments_that_managed_services_allow(admin):
    for topic in (SNAPSHOTS, NETWORKS):
        assert 50 * 2**20 <= int((await admin.settings_of(topic))["segment.bytes"]) < 2**30


class TestWithTheBrokersTimestamps:
    """Switch sw2 is reported open, and ten minutes later closed. The older report then arrives last."""

    @pytest_asyncio.fixture(loop_scope="module", autouse=True)
    async def log_append_time(self, admin):
        await admin.configure("grid-status", {"message.timestamp.type": "LogAppendTime"})

    def reported(self, desk, position, minutes_ago, clock_error=timedelta(0)):
        time = wall_clock() - timedelta(minutes=minutes_ago) + clock_error
        return replace(desk.event(SwitchPosition(switch="sw2", position=position)), time=time, sent_at=time)

    async def is_open_after(self, desk, event):
        async def is_taken():
            return all(await desk.rig.store.cache.have_seen(desk.district, [origin_of(event)]))

        await until(is_taken)
        return "sw2" in (await state_of(desk)).district.positions().open_switches

    async def test_a_report_that_its_source_sends_again_does_not_outrank_a_newer_one(self, rig):
        desk = await rig.district()
        old, new = self.reported(desk, "open", 10), self.reported(desk, "closed", 0)
        async with AIOKafkaProducer(**rig.settings.for_aiokafka()) as adms:
            await send(adms, new)
            assert not await self.is_open_after(desk, new)
            await send(adms, old, timestamp_ms=int(old.time.timestamp() * 1000))
        assert not await self.is_open_after(desk, old)
        await desk.expect(Alert, kind="doubtful_time", about="sw2")

    async def test_a_time_of_receipt_in_seconds_is_not_taken_for_1970(self, rig):
        desk = await rig.district()
        report = self.reported(desk, "open", 0)
        async with AIOKafkaProducer(**rig.settings.for_aiokafka()) as adms:
            await send(adms, report, headers=[("gridmend-received-ms", b"%d" % report.time.timestamp())])
        assert await self.is_open_after(desk, report)
        assert (await state_of(desk)).district.state[SWITCH]["sw2"].at == report.time

    async def test_an_old_report_that_waited_for_its_district_does_not_outrank_a_newer_one(self, rig, ieee123):
        desk = rig.unregistered()
        old, new = self.reported(desk, "open", 10), self.reported(desk, "closed", 0)
        async with AIOKafkaProducer(**rig.settings.for_aiokafka()) as adms:
            await send(adms, new)
            await send(adms, old)
        await until(lambda: len(desk.heard(DeadLetter)) == 2)
        await register(rig.store, desk.district, ieee123, AUTOMATIC)
        await self.is_open_after(desk, new)
        assert not await self.is_open_after(desk, old)

    @pytest.mark.parametrize("days_wrong", [-1, 0, 1])
    async def test_a_dead_letter_keeps_its_first_time_when_it_is_sent_again(self, rig, days_wrong):
        """An earlier tracker rejected it, on a topic that then had the producers' timestamps."""
        desk = await rig.district()
        old, new = self.reported(desk, "open", 10, timedelta(days=days_wrong)), self.reported(desk, "closed", 5)
        first_received = old.time - timedelta(days=days_wrong)
        letter = DeadLetter(
            reason="type: not a known event type",
            topic="grid-status",
            partition=0,
            offset=10**9,
            timestamp_ms=int(first_received.timestamp() * 1000),
            value_base64=base64.b64encode(old.encode()).decode(),
            truncated=False,
            headers_base64={},
        )
        await desk.report(letter)
        await send_again(rig.store, await read_dead_letters(rig.store, desk.district))
        assert await self.is_open_after(desk, old)
        taken_as = (await state_of(desk)).district.state[SWITCH]["sw2"].at
        assert abs(taken_as - first_received) < timedelta(seconds=1)
        await rig.store.bus.publish([as_record(replace(new, sent_at=None))])
        assert not await self.is_open_after(desk, new)

    async def test_a_slow_clock_is_still_corrected_when_gridmend_produced_the_record(self, rig):
        desk = await rig.district()
        old, new = self.reported(desk, "closed", 10), self.reported(desk, "open", 0, timedelta(days=-1))
        await rig.store.bus.publish([as_record(replace(old, sent_at=None)), as_record(new)])
        assert await self.is_open_after(desk, new)


async def test_a_wire_down_on_a_partition_that_was_just_added_holds_the_close(rig, admin):
    desk = await rig.district()
    await desk.start_a_repair()
    await admin.grow("fault-discovery", 2)
    await admin.grow(SNAPSHOTS, 5)

    async def is_there():
        return len(await rig.store.bus.partitions("fault-discovery")) == 2

    await until(is_there)
    async with AIOKafkaProducer(**rig.settings.for_aiokafka()) as adms:
        await send(adms, desk.event(WIRE_DOWN), partition=1)
    await desk.report(REPAIRED)
    await desk.expect(PlanPublished, version=2)
    await until_repaired(desk)
    await until_state(desk, lambda state: not state.behind)
    assert actions(desk) == ["open"]

    await rig.store.redis.flushall()
    await desk.report(TaskCompleted(kind="make_safe", target="H", fit_for_service=True))
    await desk.expect(SwitchingOrder, action="close")


@pytest.mark.parametrize("service", SERVICES)
async def test_a_service_that_is_stopped_leaves_its_group_at_once(rig, admin, service):
    async def is_a_member():
        return await admin.members_of(service) == 1

    await until(is_a_member)
    rig.services[service].process.terminate()
    await until(lambda: rig.services[service].has_exited)
    assert await admin.members_of(service) == 0


def member(rig, group, **options):
    return Consumer(rig.settings, "alerts", "plans", **group_options(rig.settings, group) | options)


async def test_a_replica_joins_its_group_in_one_rebalance(rig):
    """Replicas that each cause a second one can keep interrupting each other."""
    async with started(member(rig, "alone")) as alone:
        assert alone._coordinator.generation == 1


@pytest.mark.parametrize("first_is_released", [False, True])
async def test_replicas_that_start_together_settle_and_keep_a_districts_partitions_together(rig, first_is_released):
    group = f"together-{first_is_released}"
    released = {"partition_assignment_strategy": (RangePartitionAssignor, RoundRobinPartitionAssignor)}
    members = [member(rig, group, **released if first_is_released else {}), member(rig, group), member(rig, group)]
    async with contextlib.AsyncExitStack() as stopping:
        await asyncio.wait_for(asyncio.gather(*(stopping.enter_async_context(started(each)) for each in members)), 60)
        await until(lambda: sorted(len(each.assignment()) for each in members) == [0, 0, 2])
