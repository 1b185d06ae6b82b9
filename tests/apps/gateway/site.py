"""The five services on a real broker and Redis, reached only over HTTP."""

import asyncio
import contextlib
import json
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import httpx

from gridmend import read_network
from gridmend.demo.stack import Stack
from gridmend.domain.district_rules import Rules
from gridmend.runtime.kafka.topics import Layout, create_topics
from gridmend.runtime.registration import register
from gridmend.runtime.store import connected
from tests.apps.gateway.issuer import serving_issuer

TIMEOUT_S = 180
# They last as long as the tests, since a service that is started again dies with the thread that started it.
_THREADS = ThreadPoolExecutor()


def run(work):
    """In a thread, since the browser's driver keeps an event loop in this one."""
    return _THREADS.submit(asyncio.run, work).result()


def until(condition):
    deadline = time.monotonic() + TIMEOUT_S
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


def until_ready(stack):
    """A failure shows the end of each log that may explain it."""
    deadline = time.monotonic() + TIMEOUT_S
    while waiting := run(stack.not_ready()):
        logs = (f"{name}: {stack.services[name].log.read_text()[-1500:]}" for name in waiting)
        assert time.monotonic() < deadline, f"not ready after {stack.restarts} restarts:\n" + "\n".join(logs)
        time.sleep(0.3)


@contextlib.contextmanager
def running_site(folder, **replicas):
    stack = Stack(folder, plan_time_limit_s=0.2, plan_threads=1)
    with serving_issuer() as stack.issuer, httpx.Client(timeout=TIMEOUT_S, trust_env=False) as stack.http:
        try:
            stack.start_servers()
            run(create_topics(stack.settings, Layout(partitions=1)))
            stack.start_services()
            stack.start_gateway(requests_per_s=10_000, **stack.issuer.settings)
            stack.replicas = {name: stack.start_gateway(name, **settings) for name, settings in replicas.items()}
            until_ready(stack)
            yield stack
        finally:
            stack.stop()


class District:
    def __init__(self, stack, network=None, **rules):
        self.stack, self.name = stack, f"d-{uuid.uuid4().hex[:8]}"

        async def add():
            async with connected(stack.settings, "test") as store:
                await register(store, self.name, network or read_network("ieee123"), Rules(**rules))

        run(add())

    def token(self, role, name=None):
        return self.stack.token(role, name or role, self.name)

    def request(self, method, path, role="system", name=None, *, url=None, token=None, headers=None, **more):
        headers = {"Authorization": f"Bearer {token or self.token(role, name)}", **(headers or {})}
        address = f"{url or self.stack.url}/v1/districts/{self.name}/{path}"
        request = self.stack.http.build_request(method, address, headers=headers, **more)
        return self.stack.http.send(request, stream=path.startswith("stream"))

    def read(self, path):
        return self.request("GET", path).raise_for_status().json()

    def event(self, kind, /, **data):
        about = {"type": f"gridmend.{kind}", "subject": self.name, "time": datetime.now(UTC).isoformat(), "data": data}
        return {"specversion": "1.0", "id": uuid.uuid4().hex, "source": "adms", **about}

    def report(self, kind, /, **data):
        self.request("POST", "events", json=self.event(kind, **data)).raise_for_status()

    def command(self, name, /, **data):
        self.request("POST", f"commands/{name}", "dispatcher", json=data).raise_for_status()

    def heard(self, kind):
        """Oldest first."""
        events = (entry["event"] for entry in reversed(self.read("history?limit=500")))
        return [event["data"] for event in events if event["type"] == f"gridmend.{kind}"]

    def muster(self, *crews):
        """Each is a name, x_km and y_km."""
        for name, x_km, y_km in crews:
            self.report("crew.position", crew=name, x_km=x_km, y_km=y_km)
        until(lambda: len(self.read("overview")["crews"]) >= len(crews))

    def obey(self, action, *, fails=False, after=None):
        """Carry out the next remote order of this kind, other than `after`, or answer that its switch did not move."""

        def is_next(order):
            is_new = after is None or order["order"] != after["order"]
            return is_new and (order["action"], order["crew"]) == (action, None)

        orders = until(lambda: list(filter(is_next, self.read("orders")["switching"])))
        position = "open" if (action == "open") != fails else "closed"
        self.report("switch.position", switch=orders[0]["target"], position=position, order=orders[0]["order"])
        return orders[0]


def frames(response):
    """Server-sent events, as (name, id, data)."""
    fields = {}
    for line in response.iter_lines():
        if line:
            name, _, fields[name] = line.partition(": ")
        elif "data" in (frame := fields):
            fields = {}
            yield frame.get("event"), frame.get("id"), json.loads(frame["data"])
