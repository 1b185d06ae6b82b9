"""Faults in mid-storm, on real processes. `benchmarks.recovery` times them, with outages of a full minute."""

import asyncio
import base64
import json
import signal
import sys
import time
from pathlib import Path

import pytest
import pytest_asyncio
from aiokafka import AIOKafkaProducer
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

from benchmarks.live.relay import Relay
from benchmarks.live.rig import AUTOMATIC, GRIDMEND, Rig, until
from gridmend.domain.district_rules import Rules
from gridmend.events import commands
from gridmend.events.clearance_reports import ClearanceReleased, ClearanceRequested
from gridmend.events.crew_reports import CrewPosition, CrewRoster, TaskCompleted
from gridmend.events.damage_reports import FaultAssessed, HazardReported
from gridmend.messages.outgoing import (
    Alert,
    AuditRecord,
    ClearanceGranted,
    CrewOrder,
    DeadLetter,
    PlanPublished,
    PlanRequested,
    SwitchingOrder,
)
from gridmend.runtime.kafka import bus, log_ends
from gridmend.runtime.registration import register
from gridmend.runtime.service import Service
from gridmend.runtime.store import Store
from tests.feeders import feeder

pytestmark = pytest.mark.asyncio(loop_scope="module")

FAULTY = (sys.executable, "-P", str(Path(__file__).with_name("faulty_optimizer.py")))
REPAIRED = TaskCompleted(kind="repair", target="F1")
CLEARANCE = ClearanceRequested(clearance="K1", crew="C1", bus="29")
SERVICES = ("tracker", "scheduler", "optimizer", "switching")


def fault(name="F1", bus="29"):
    return FaultAssessed(fault=name, bus=bus, repair_min=45)


def actions(desk):
    return [order.action for order in desk.heard(SwitchingOrder)]


async def all_say(rig, path, start):
    async def they_do():
        return all(said.startswith(start) for said in await asyncio.gather(*(rig.probe(s, path) for s in SERVICES)))

    await until(they_do, 0.2)


async def state_of(desk):
    return sorted((await desk.rig.store.view(desk.district)).state.entries(), key=lambda e: (e.slot, e.name))


async def hold_a_solve(desk, name):
    await desk.muster()
    await desk.report(fault(name))
    await until((desk.rig.folder / name).exists)
    return desk.rig.folder / name


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def started(tmp_path_factory):
    """With neither Kafka nor Redis in reach."""
    async with Rig(tmp_path_factory.mktemp("faults"), plan_time_limit_s=0.3).running() as rig:
        rig.add_relays()
        for service in SERVICES:
            rig.serve(service, command=FAULTY if service == "optimizer" else GRIDMEND)
        yield rig


@pytest_asyncio.fixture(loop_scope="module")
async def rig(started):
    for relay in started.relays.values():
        await relay.become("open")
    await started.ready()
    return started


async def test_services_that_start_before_their_servers_wait_for_each_and_say_so(started):
    await all_say(started, "/readyz", "starting: KafkaConnectionError")
    await started.relays["Kafka"].become("open")
    await all_say(started, "/readyz", "starting: Error 111")
    await all_say(started, "/healthz", "ok")
    await started.relays["Redis"].become("open")
    await started.ready()
    assert started.restarts == 0


async def test_bad_messages_are_dead_lettered_with_the_reason_and_the_next_is_handled(rig):
    class BadName(str):
        def encode(self, *_):
            return b"trace\xff"

    desk = await rig.district()
    good = desk.event(fault()).as_json()

    def changed(**fields):
        return json.dumps(good | {"id": str(fields)} | fields).encode()

    wrong = {
        b"not json": "not JSON",
        b'{"id": "\xff"}': "not UTF-8",
        b"": "is empty",
        b"x" * 900_000: "larger than 256 KiB",
        b"[" * 100_000: "nested too deeply",
        changed(data=good["data"] | {"repair_min": float("nan")}): "finite number",
        changed(data=good["data"] | {"repair_min": -5}): "greater than or equal to 0",
        changed(data=good["data"] | {"bus": "nowhere"}): "no bus 'nowhere'",
        changed(time="1969-12-31T00:00:00Z"): "the year must be",
        changed(time=f"{int(good['time'][:4]) + 1}-12-31T00:00:00Z"): "is in the future",
        changed(formatversion=2): "upgrade it",
        changed(type=commands.PlanApproved.TYPE, data={"by": "an ADMS", "version": 1}): "only from the topic commands",
    }
    servers, key = rig.settings.kafka_servers, desk.district.encode()
    async with AIOKafkaProducer(bootstrap_servers=servers, compression_type="zstd") as producer:
        for value in [*wrong, None]:
            await producer.send_and_wait("fault-discovery", value, key)
    async with AIOKafkaProducer(bootstrap_servers=servers) as producer:
        batch = python_batch()
        batch.append(timestamp=None, key=key, value=changed(id="a"), headers=[("ce_id", b"\xff")])
        batch.append(timestamp=None, key=key, value=changed(id="b"), headers=[(BadName(), b"")])
        batch.append(timestamp=None, key=key, value=changed(), headers=[("binary-trace", b"\xff")])
        await (await producer.send_batch(batch, "fault-discovery", partition=0))
    await desk.expect(SwitchingOrder, action="open")
    wrong |= {changed(id="a"): "a ce_ header is not UTF-8", changed(id="b"): "the name of a header is not UTF-8"}
    for value, reason in wrong.items():
        letter = await desk.expect(DeadLetter, value_base64=base64.b64encode(value[: 256 * 1024]).decode())
        assert reason in letter.reason
    await until(lambda: len(desk.heard(DeadLetter)) == len(wrong) + 1)


def python_batch():
    """aiokafka's compiled writer would not take a name that is not UTF-8."""
    batch = BatchBuilder(2**20, 0)
    batch._builder = _DefaultRecordBatchBuilderPy(2, 0, 0, -1, -1, 0, 2**20)
    return batch


async def test_events_that_come_before_their_district_and_their_crew_are_taken_in(rig, ieee123):
    desk = rig.unregistered()
    await desk.report(fault(), CLEARANCE, CrewRoster(crew="C1", skills=("tree",)))
    await until(lambda: len(desk.heard(DeadLetter, awaits_registration=desk.district)) == 3)
    await register(rig.store, desk.district, ieee123, AUTOMATIC)
    await desk.answer(await desk.expect(SwitchingOrder, action="open"))
    await desk.expect(ClearanceGranted, clearance="K1")
    await desk.muster("C2")
    await desk.report(CrewPosition(crew="C1", x_km=3, y_km=8), commands.PlanWanted(by="desk"))
    assert (await desk.expect(CrewOrder)).crew == "C2"


async def test_a_new_network_carries_the_work_over_and_reports_what_no_longer_matches(rig):
    desk = await rig.district(feeder("s -r- a - b, s -r- c"))
    await desk.muster()
    await desk.report(fault("F1", "b"), fault("early", "d"))
    await desk.answer(await desk.expect(SwitchingOrder, action="open"))
    await desk.expect(DeadLetter, awaits_registration=desk.district)
    moved = "The fault F1 is at bus b, which is gone. It is now at bus a."
    assert await register(rig.store, desk.district, feeder("s -r- a, s -r- c -r- d"), AUTOMATIC) == [moved]
    await desk.expect(Alert, kind="network_changed", message=moved)
    await desk.answer(await desk.expect(SwitchingOrder, action="open", target="cd"))
    assert actions(desk) == ["open", "open"]
    await desk.report(REPAIRED)
    await desk.expect(SwitchingOrder, action="close", target="sa")


async def test_an_emptied_redis_gets_back_the_network_plan_approval_timers_and_event_ids(rig):
    desk = await rig.district(rules=Rules(mode="advisory"))
    await desk.muster()
    await desk.report(fault())
    approval = bus.as_record(desk.event(commands.PlanApproved(by="desk", version=1)))
    await desk.expect(PlanPublished, status="proposed")
    await rig.store.bus.publish([approval])
    await desk.answer(await desk.expect(SwitchingOrder, action="open"))
    await desk.report(CLEARANCE)
    await desk.expect(ClearanceGranted)
    before = await state_of(desk)
    await rig.store.redis.flushall()
    assert await state_of(desk) == before
    await rig.store.bus.publish([approval])
    await desk.report(REPAIRED, commands.PlanWanted(by="later"))
    await desk.expect(PlanPublished, version=2)
    await desk.expect(AuditRecord, by="later")
    assert ([record.by for record in desk.heard(AuditRecord)], actions(desk)) == (["desk", "later"], ["open"])


async def test_nothing_is_released_from_the_old_dump_of_a_restarted_redis(rig):
    desk, server = await rig.district(), rig.servers[1]
    await desk.start_a_repair()

    async def has_taken(payload, slot):
        await desk.report(payload)

        async def is_stored():
            return any(entry.slot == slot for entry in await state_of(desk))

        await until(is_stored)

    rig.services["switching"].signal_all(signal.SIGSTOP)
    try:
        await has_taken(REPAIRED, "finished")
        await rig.store.redis.save()  # in this state, the close is due
        await has_taken(CLEARANCE, "clearance")
        await desk.report(commands.PlanWanted(by="desk"))
        await desk.expect(AuditRecord)
        server.process.kill()
        server.process.wait()
        server.start()
    finally:
        rig.services["switching"].signal_all(signal.SIGCONT)
    await desk.expect(ClearanceGranted)
    assert actions(desk) == ["open"]
    await desk.report(ClearanceReleased(clearance="K1"))
    await desk.expect(SwitchingOrder, action="close")


@pytest.mark.parametrize("server", ["Kafka", "Redis"])
async def test_while_a_server_is_unreachable_services_are_alive_and_not_ready_and_then_catch_up(rig, server):
    desk = await rig.district()
    await desk.start_a_repair()
    await rig.relays[server].become("refusing")
    await all_say(rig, "/readyz", f"{server} cannot be reached")
    await all_say(rig, "/healthz", "ok")
    await desk.report(REPAIRED)
    await rig.relays[server].become("open")
    await desk.expect(SwitchingOrder, action="close")
    assert rig.restarts == 0


@pytest.mark.parametrize("name", ["hang", "memory"])
async def test_when_the_solver_hangs_or_runs_out_of_memory_the_plan_in_hand_goes_out(rig, name):
    desk, before = await rig.district(), await rig.metric("optimizer", "solver_fallbacks_total")
    await desk.start_a_repair(name)
    published = await desk.expect(PlanPublished, version=1)  # on another topic than the order, so it can come later
    assert published.plan.notes[-1].endswith("so this is the best plan that it had found")
    assert [task.target for task in desk.heard(CrewOrder)[0].tasks] == [name]
    assert await rig.metric("optimizer", "solver_fallbacks_total") > before


async def test_other_districts_are_planned_while_one_takes_long(rig):
    huge, other = await rig.district(), await rig.district()
    held = await hold_a_solve(huge, "held-1")
    await other.start_a_repair()
    assert huge.heard(PlanPublished) == []
    held.unlink()
    await huge.expect(PlanPublished, version=1)


async def test_without_a_tracker_releases_are_held(rig):
    async def is_behind():
        return await rig.store.decide(desk.district, lambda uow: uow.behind)

    desk, tracker = await rig.district(), rig.services["tracker"]
    await desk.start_a_repair()
    tracker.signal_all(signal.SIGSTOP)
    try:
        await until(is_behind, 0.2)
    finally:
        tracker.signal_all(signal.SIGCONT)


async def test_a_paused_optimizers_late_plan_changes_no_orders(rig):
    desk, paused = await rig.district(), rig.services["optimizer"]
    held = await hold_a_solve(desk, "held-2")
    paused.signal_all(signal.SIGSTOP)
    try:
        rig.serve("optimizer", "replica")
        await desk.muster("C2")
        await desk.report(commands.CrewHeld(by="desk", crew="C1"))
        await desk.expect(PlanRequested, version=2)
        await desk.expect(CrewOrder, crew="C2")
    finally:
        held.unlink()
        paused.signal_all(signal.SIGCONT)
    await until(lambda: "after its lease ran out" in paused.log.read_text())
    await desk.report(commands.PlanWanted(by="desk"))
    await desk.expect(PlanPublished, version=3)
    assert [order.crew for order in desk.heard(CrewOrder)] == ["C2"]
    assert [published.version for published in desk.heard(PlanPublished)] == [2, 3]
    replica = rig.services.pop("replica").process
    replica.terminate()
    assert await asyncio.to_thread(replica.wait) == 0


class Idle(Service):
    NAME, TOPICS, TICK_S = "idle", ("alerts",), 1.0


class IdlePoller(Idle):
    NAME, IS_ONLY_WOKEN = "idle-poller", False


@pytest.mark.parametrize("kind", [Idle, IdlePoller])
async def test_a_consumer_that_silently_gets_no_fetches_fails_liveness_but_one_that_waits_for_kafka_does_not(rig, kind):
    relay = Relay(rig.servers[0].port, kafka=True)
    await relay.become("starving")
    service = kind(rig.settings.model_copy(update={"kafka_servers": f"127.0.0.1:{relay.port}", "stall_s": 3}))
    service.store = Store(service.settings, service.NAME)
    working = asyncio.create_task(service._work())

    async def is_stalled():
        return "consuming" in (await service.liveness() or "") and await service.readiness() is None

    async def is_excused():
        return (await service.readiness(), await service.liveness()) == ("Kafka cannot be reached", None)

    try:
        await until(is_stalled, 0.2)
        await relay.become("refusing")
        await until(is_excused, 0.2)
    finally:
        working.cancel()
        await relay.become("open")
        await asyncio.wait([working])
        await service.store.close()
        await relay.become("refusing")


async def test_a_connection_that_has_gone_silent_does_not_keep_a_service_unready(rig, monkeypatch):
    await (relay := Relay(rig.servers[0].port, kafka=True)).become("open")
    monkeypatch.setattr(bus, "REQUEST_TIMEOUT_MS", 4000)
    connection = bus.Bus(rig.settings.model_copy(update={"kafka_servers": f"127.0.0.1:{relay.port}"}))
    try:
        await connection.connect()
        await relay.become("silent")
        assert not await connection.answers()
        await relay.become("open")
        await until(connection.answers)
    finally:
        await connection.close()
        await relay.become("refusing")


async def test_nor_does_it_keep_the_tracker_from_learning_where_its_topics_end(rig, monkeypatch):
    await (relay := Relay(rig.servers[0].port, kafka=True)).become("open")
    monkeypatch.setattr(log_ends, "REQUEST_TIMEOUT_MS", 1000)
    settings = rig.settings.model_copy(update={"kafka_servers": f"127.0.0.1:{relay.port}"})
    try:
        async with log_ends.surveying(settings, ["commands"]) as survey:
            assert await survey.log_ends(time.monotonic() + 60)
            await relay.become("silent")
            assert await survey.log_ends(time.monotonic() + 2.5) is None
            await relay.become("open")
            assert await survey.log_ends(time.monotonic() + 60)
    finally:
        await relay.become("refusing")


async def test_after_kill_9_of_every_service_no_plan_or_report_is_lost_and_no_close_ignores_one(rig):
    solving, repaired, endangered = [await rig.district() for _ in range(3)]
    await asyncio.gather(repaired.start_a_repair(), endangered.start_a_repair())
    await hold_a_solve(solving, "held-3")
    for name in SERVICES:
        rig.kill(name)
    await repaired.report(REPAIRED)
    await endangered.report(REPAIRED, HazardReported(hazard="H", bus="29", make_safe_min=9))
    await rig.not_ready()
    assert rig.restarts == 4
    await solving.expect(PlanPublished, version=1)
    await repaired.expect(SwitchingOrder, action="close")
    await endangered.expect(PlanPublished, version=2)
    assert actions(endangered) == ["open"]
