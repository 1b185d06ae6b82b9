"""examples/adms_adapter.py, as a process, between the services and a pretended ADMS."""

import json
import os
import sys
import uuid
from dataclasses import replace
from pathlib import Path

from benchmarks.live.rig import Rig, until
from gridmend.demo.processes import Child, stop_all
from gridmend.demo.stack import SERVICES
from gridmend.events.crew_reports import TaskCompleted
from gridmend.events.damage_reports import FaultAssessed
from gridmend.messages.outgoing import DeadLetter, PlanPublished, SwitchingOrder
from gridmend.runtime.kafka.bus import Record, as_record
from gridmend.runtime.store import wall_clock
from tests.apache_kafka import administering

ADAPTER = Path(__file__).parents[3] / "examples" / "adms_adapter.py"


async def test_it_operates_each_order_once_never_a_withdrawn_one_and_reports_back(tmp_path):
    async def controls(count):
        async def are_there():
            found = [json.loads(record.value) async for record in bus.read_to_end("adms-controls")]
            return len(found) >= count and found

        return await until(are_there, 0.2)

    async def change(device, **fields):
        data = {"id": uuid.uuid4().hex, "time": wall_clock().isoformat(), "device": device, "kind": "switch", **fields}
        await bus.publish([Record("adms-changes", device, json.dumps(data).encode(), "application/json")])

    async with Rig(tmp_path, plan_time_limit_s=0.3).running(partitions=2) as rig:
        bus = rig.store.bus
        async with administering(rig.settings) as admin:
            for topic in ("adms-changes", "adms-controls", "adms-rejected"):
                await admin.add_topic(topic)
        for service in SERVICES:
            rig.serve(service)
        desk, other = await rig.district(), await rig.district()
        variables = {**os.environ, "DISTRICT": desk.district, "KAFKA_SERVERS": rig.settings.kafka_servers}
        adapter = rig.services["adapter"] = Child("adapter", [sys.executable, str(ADAPTER)], variables, tmp_path, 0)

        await other.start_a_repair()
        await desk.muster()
        await desk.report(FaultAssessed(fault="F1", bus="29", repair_min=45))
        (opening,) = await controls(1)
        assert (opening["action"], opening["device"]) == ("open", "sw23-25")
        await change("sw23-25", closed=False, reference=opening["reference"])
        await desk.expect_open("sw23-25")
        await desk.report(TaskCompleted(kind="repair", target="F1"))
        _, closing = await controls(2)
        assert (closing["action"], bool(closing["setpoints"])) == ("close", True)
        await change("sw23-25", closed=True, reference=closing["reference"])

        stop_all([adapter])
        again = desk.events(SwitchingOrder, action="close")[0]
        missed = again.data.model_copy(update={"order": "missed"})
        withdrawn = missed.model_copy(update={"status": "withdrawn"})
        await bus.publish(as_record(replace(again, data=order)) for order in (again.data, missed, withdrawn))
        adapter.start()
        assert (await controls(3))[2:] == [{"reference": "missed", "device": "sw23-25", "action": "report"}]

        await bus.publish([Record("adms-changes", "sw2", b"{not JSON", "application/json")])
        await change("sw23-25", closed=False, tripped=True)
        await until(lambda: any("'patrol'" in repr(plan.plan.routes) for plan in desk.heard(PlanPublished)))
        assert desk.heard(DeadLetter) == []
        assert [record.value async for record in bus.read_to_end("adms-rejected")] == [b"{not JSON"]
