"""A rebuild of Redis after Kafka has really compacted the snapshots, and retention has removed every event."""

from benchmarks.live.rig import Rig, until
from gridmend.demo.stack import SERVICES
from gridmend.events import commands
from gridmend.events.base import EVENT_TOPICS
from gridmend.events.clearance_reports import ClearanceReleased, ClearanceRequested
from gridmend.events.crew_reports import TaskCompleted
from gridmend.messages.outgoing import AuditRecord, ClearanceGranted, PlanPublished, SwitchingOrder
from gridmend.records.trail import read_trail
from gridmend.runtime.kafka.bus import END_MARK, Keyed, as_record
from gridmend.runtime.kafka.topics import NETWORKS, SNAPSHOTS
from gridmend.runtime.store import connected
from tests.apache_kafka import administering

EAGER = {"log.cleaner.backoff.ms": "100", "log.retention.check.interval.ms": "200", "log.initial.task.delay.ms": "0"}
COMPACT_NOW = {
    "cleanup.policy": "compact",
    "segment.ms": "100",
    "min.cleanable.dirty.ratio": "0.0",
    "delete.retention.ms": "0",
}


async def entries_of(store, district):
    return {(entry.slot, entry.name): entry for entry in (await store.view(district)).state.entries()}


async def keys_in(bus, topic):
    return [record.key async for record in bus.read_to_end(topic) if record.key != END_MARK]


async def test_a_storm_goes_on_from_compacted_snapshots_alone(tmp_path, ieee123):
    async def is_compacted():
        for topic in (SNAPSHOTS, NETWORKS):  # only a new record closes the segment that is being written
            await bus.append(topic, desk.district, [Keyed(END_MARK, b"")])
        keys = await keys_in(bus, SNAPSHOTS) + await keys_in(bus, NETWORKS)
        return len(keys) == len(set(keys))

    async def events_are_gone():
        return not [record async for record in bus.read_to_end(*EVENT_TOPICS)]

    async with Rig(tmp_path, plan_time_limit_s=0.3).running(partitions=1, kafka_settings=EAGER) as rig:
        bus = rig.store.bus
        for service in SERVICES:
            rig.serve(service)
        desk = await rig.district()
        await rig.district()  # stores the same network again
        await desk.start_a_repair()
        command = as_record(desk.event(commands.PlanWanted(by="once")))
        await bus.publish([command])
        await desk.expect(PlanPublished, version=2)
        await desk.report(ClearanceRequested(clearance="K1", crew="C1", bus="29"))
        await desk.expect(ClearanceGranted)
        await desk.report(commands.PlanWanted(by="last"))
        await desk.expect(PlanPublished, version=3)
        for service in SERVICES:
            rig.services[service].process.terminate()
        await until(lambda: all(service.has_exited for service in rig.services.values()))
        before = await entries_of(rig.store, desk.district)

        assert not await is_compacted()
        async with administering(rig.settings) as admin:
            for topic in (SNAPSHOTS, NETWORKS):
                await admin.configure(topic, COMPACT_NOW)
            for topic in EVENT_TOPICS:
                await admin.configure(topic, {"retention.ms": "1"})
            await until(is_compacted, 0.3)
            await until(events_are_gone, 0.3)
            for topic in EVENT_TOPICS:
                await admin.configure(topic, {"retention.ms": "3600000"})
        await rig.store.redis.flushall()
        async with connected(rig.settings, "history") as fresh:
            assert await entries_of(fresh, desk.district) == before
            district = await fresh.view(desk.district)
            assert district.grid.network == ieee123
            assert "retention has removed" in (await read_trail(fresh, district)).gaps[0]

        await rig.ready()
        await bus.publish([command])
        await desk.report(TaskCompleted(kind="repair", target="F1"), commands.PlanWanted(by="after"))
        await desk.expect(PlanPublished, version=4)
        assert [record.by for record in desk.heard(AuditRecord)] == ["once", "last", "after"]
        assert [order.action for order in desk.heard(SwitchingOrder)] == ["open"]
        await desk.report(ClearanceReleased(clearance="K1"))
        await desk.expect(SwitchingOrder, action="close")
