import contextlib
import itertools
import json
import signal
import socket
import sys
from base64 import b64encode
from pathlib import Path
from urllib.parse import urlsplit

import jsonschema
import pytest
import redis
import schemathesis
from hypothesis import Phase, given, settings

from gridmend import Situation
from gridmend.apps.gateway.auth.tokens import make_token
from tests.apps.gateway.site import TIMEOUT_S, District, frames, running_site, until, until_ready

OPENAPI = json.loads((Path(__file__).parents[3] / "schemas" / "openapi.json").read_text())
IN_A_DISTRICT = "/v1/districts/{district}/"
READERS, EVERYONE = {"dispatcher", "system", "viewer"}, {"dispatcher", "system", "viewer", "crew"}
PATROL = {"kind": "patrol", "target": "A1"}
COMMANDS = {
    "plan": {},
    "approve": {"version": 99},
    "mode": {"mode": "advisory"},
    "pin": {"task": PATROL, "crew": None},
    "forbid-task": {"task": PATROL, "lift": True},
    "forbid-switch": {"switch": "sw23-25", "lift": True},
    "hold": {"crew": "C1", "lift": True},
    "priority": {"bus": "29", "weight": 1},
    "estimate": {"bus": "29", "restored_at": None},
    "cut-off": {},
    "energize": {"bus": "29"},
    "transfer-clearance": {"clearance": "K1", "to_crew": "C1", "to_person": "foreman"},
}
#: Who may call each route. The crew is C1.
ALLOWED = {
    **{("GET", path): READERS for path in ("overview", "situation", "plan", "orders", "estimates", "history")},
    ("GET", "what-if"): READERS,
    **{("GET", path): EVERYONE for path in ("map", "stream", "crews/{crew}")},
    **{("POST", f"commands/{name}"): {"dispatcher"} for name in COMMANDS},
    ("POST", "events"): {"dispatcher", "system", "crew"},
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    strict = {"requests_per_s": 0.01, "max_body_bytes": 2000, "max_batch_events": 2}
    with running_site(tmp_path_factory.mktemp("site"), strict=strict) as stack:
        yield stack


@pytest.fixture
def district(site):
    return District(site, mode="automatic")


def problem(response, status):
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
    assert json.loads(response.read())["status"] == status
    return response.json()["detail"]


def start_a_repair(district):
    district.muster(("C1", 3, 8))
    district.report("fault.assessed", fault="F1", bus="29", repair_min=45)
    district.obey("open")
    until(lambda: district.read("crews/C1")["order"])


def test_each_role_may_call_exactly_its_routes_and_only_in_its_districts(site, district):
    routes = {(method.upper(), path) for path, methods in OPENAPI["paths"].items() for method in methods}
    outside = {("GET", "/v1/me"), ("GET", "/v1/sign-in"), ("POST", "/v1/sign-in"), ("POST", "/v1/sign-out")}
    assert routes == outside | {(method, IN_A_DISTRICT + path) for method, path in ALLOWED}
    bodies = {"events": district.event("crew.status", crew="C1", status="available")}
    bodies |= {f"commands/{name}": body for name, body in COMMANDS.items()}

    def status(method, path, token):
        response = district.request(method, path.format(crew="C1"), token=token, json=bodies.get(path))
        response.close()
        return response.status_code

    for (method, path), roles in ALLOWED.items():
        answers = {role: status(method, path, district.token(role, "C1")) for role in EVERYONE}
        passed = 202 if path in bodies else 422 if path == "what-if" else 200  # with no question, it plans nothing
        assert answers == {role: passed if role in roles else 403 for role in EVERYONE}, path
        assert {status(method, path, site.token(role, "C1", "elsewhere")) for role in EVERYONE} == {403}, path
        assert status(method, path, site.issuer.token(gridmend_roles=["mail"])) == 403, path
        assert status(method, path, "nonsense") == 401, path
        assert "bearer token" in problem(
            site.http.request(method, f"{site.url}/v1/districts/{district.name}/{path}"), 401
        )


def test_me_lists_only_the_districts_of_the_token(site, district):
    District(site)
    for role in EVERYONE:
        me = site.http.get(f"{site.url}/v1/me", headers={"Authorization": f"Bearer {district.token(role, 'N')}"}).json()
        assert me == {
            "name": "N",
            "roles": [role],
            "districts": [district.name],
            "crew": "N" if role == "crew" else None,
        }
    problem(site.http.get(f"{site.url}/v1/me"), 401)


def test_a_crew_reads_and_reports_only_as_itself(district):
    def as_c2(kind, /, **data):
        return district.request("POST", "events", "crew", "C2", json=district.event(kind, **data))

    start_a_repair(district)
    district.report("clearance.requested", clearance="K1", crew="C1", bus="29")
    until(lambda: district.heard("clearance.granted"))
    problem(district.request("GET", "crews/C1", "crew", "C2"), 403)
    problem(district.request("GET", "stream?crew=C1", "crew", "C2"), 403)
    assert "only as itself" in problem(as_c2("crew.status", crew="C1", status="unavailable"), 403)
    assert "another crew's" in problem(as_c2("clearance.released", clearance="K1"), 403)
    problem(as_c2("clearance.released", clearance="on-its-way"), 409)
    problem(as_c2("switch.position", switch="sw23-25", position="closed"), 403)
    problem(as_c2("tag.removed", tag="T1"), 403)
    problem(as_c2("command.approve", by="desk", version=1), 403)
    problem(as_c2("drill.takeover", crew="C2", playing=True), 403)
    assert as_c2("fault.revised", fault="F1", repair_min=50).status_code == 202
    assert until(lambda: district.heard("fault.revised"))[0]["crew"] == "C2"
    with contextlib.closing(
        district.request("GET", "stream", "crew", "C2", headers={"Last-Event-ID": "0-0"})
    ) as stream:
        name, _, view = next(frames(stream))
    assert (name, view["crew"], view["order"], view["clearances"]) == ("crew", "C2", None, [])


def test_a_crew_cannot_take_the_steps_of_anothers_clearance_or_end_its_hot_line_hold(site):
    district = District(site, mode="advisory", clearance_procedure="full")

    def send(sender, kind, /, **data):
        return district.request("POST", "events", "crew", sender, json=district.event(kind, **data))

    district.report("outage.started", switches=["sw23-25"], patrols=[])
    own = {"clearance": "K1", "person": "foreman"}
    send("C1", "clearance.requested", crew="C1", bus="29", **own).raise_for_status()
    send("C1", "hot-line.requested", crew="C1", bus="2", hold="HL1").raise_for_status()
    until(lambda: district.heard("clearance.isolated") and district.heard("hot-line.status"))
    steps = {
        "clearance.tested": {"dead": True},
        "clearance.grounded": {},
        "clearance.transferred": {"to_crew": "C2", "to_person": "other"},
        "clearance.released": {"grounds_removed": True, "all_clear": True},
    }
    for kind, data in steps.items():
        assert "another crew's" in problem(send("C2", kind, **own, **data), 403), kind
    assert "another crew's" in problem(send("C2", "hot-line.released", hold="HL1"), 403)
    problem(send("C2", "hot-line.released", hold="on-its-way"), 409)
    problem(send("C1", "reclosing.status", source="sub150", enabled=False), 403)
    problem(send("C1", "tag.placed", tag="T1", switch="sw23-25", clearance="K1"), 403)

    assert send("C2", "clearance.tested", clearance="K1", dead=False).status_code == 202
    assert send("C1", "hot-line.released", hold="HL1").status_code == 202
    until(lambda: not district.read("crews/C1")["hot_line_holds"])
    assert district.read("crews/C1")["clearances"][0]["void_because"] == "a test found voltage"
    with contextlib.closing(
        district.request("GET", "stream", "crew", "C1", headers={"Last-Event-ID": "0-0"})
    ) as stream:
        awaited = {"gridmend.clearance.isolated", "gridmend.hot-line.status"}
        for _, _, data in itertools.islice(frames(stream), 12):
            awaited.discard(data.get("type"))
            if not awaited:
                break
    assert awaited == set()


def test_a_crew_cannot_use_up_the_ids_of_another_sender(district):
    theirs, ours = (
        district.event("fault.assessed", fault="F1", bus="29", repair_min=5),
        district.event("road.cleared", road="R"),
    )
    district.request("POST", "events", "crew", "C1", json=ours | {"id": theirs["id"]}).raise_for_status()
    until(lambda: district.heard("road.cleared"))
    district.request("POST", "events", json=theirs).raise_for_status()
    assert until(lambda: district.read("situation")["faults"])[0]["id"] == "F1"


def test_a_storm_is_restored_through_the_api_alone(district):
    start_a_repair(district)
    assert Situation.model_validate(district.read("situation")).faults[0].id == "F1"
    assert district.read("plan")["active"]["plan"]["routes"][0]["tasks"][0]["target"] == "F1"
    (zone,) = until(lambda: district.read("estimates")["zones"])
    assert (zone["bus"], zone["customers"]) == ("25", 50)
    steps = until(lambda: [step for step in district.read("overview")["steps"] if step["state"] == "waiting"])
    assert [(step["target"], step["waits_for"]) for step in steps] == [("sw23-25", ["repair F1"])]
    district.report("task.completed", kind="repair", target="F1")
    district.obey("close")
    until(lambda: district.read("estimates")["statistics"]["customers_out"] == 0)
    assert [load_kw for _, load_kw in district.read("overview")["restored"]] == [3290, 3490]


def test_a_batch_is_taken_whole_or_not_at_all_and_a_retry_counts_once(district):
    good = [district.event("road.cleared", road=f"R{number}") for number in range(3)]
    bad = district.event("fault.assessed", fault="F", bus="none", repair_min=5)
    refused = district.request("POST", "events", json=[district.event("road.cleared", road="never"), bad])
    assert problem(refused, 422) == "event [1]: data.bus: the network has no bus 'none'"
    for _ in range(2):
        assert district.request("POST", "events", json=good).json() == {"accepted": 3}
    binary = {f"ce-{name}": value for name, value in district.event("road.cleared").items() if name != "data"}
    district.request("POST", "events", headers=binary, json={"road": "last"}).raise_for_status()
    until(lambda: {"road": "last"} in district.heard("road.cleared"))
    assert [data["road"] for data in district.heard("road.cleared")] == ["R0", "R1", "R2", "last"]
    first = district.read("history?limit=3")
    assert [entry["event"]["data"] for entry in district.read(f"history?before={first[-1]['id']}")] == [{"road": "R0"}]


def test_a_command_is_in_the_name_of_the_token_and_its_retry_counts_once(district):
    for key in ("a", "a", "b"):
        body = {"by": "someone else", "reason": key}
        district.request("POST", "commands/plan", "dispatcher", "desk 1", json=body, headers={"Idempotency-Key": key})
    until(lambda: any(record["data"]["reason"] == "b" for record in district.heard("audit")))
    assert [(record["by"], record["data"]["reason"]) for record in district.heard("audit")] == [
        ("desk 1", "a"),
        ("desk 1", "b"),
    ]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "the body is empty"),
        (b"{", "not JSON"),
        (b'{"id": "\xff"}', "not UTF-8"),
        (b"[" * 100_000, "nested too deeply"),
        (b'{"\\ud800": 1, "\\ud800": 2}', "appears twice"),
        (b"\0\0\0\0\x07\x02F", "Avro and Protobuf are not read"),
        ({"subject": "elsewhere"}, "the district in the path"),
        ({"time": "2999-01-01T00:00:00Z"}, "in the future"),
        ({"data": {"fault": "F", "bus": "29", "repair_min": float("nan")}}, "data.repair_min"),
        ({"data": {"fault": "\ud800", "bus": "29", "repair_min": 5}}, "data.fault"),
        ({"source": "\ud800"}, "source"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_cause(shared_district, body, cause):
    if isinstance(body, dict):
        body = json.dumps(shared_district.event("fault.assessed", fault="F", bus="29", repair_min=5) | body).encode()
    assert cause in problem(shared_district.request("POST", "events", content=body), 422)


@pytest.fixture(scope="module")
def shared_district(site):
    return District(site)


def test_framed_and_base64_events_are_taken(shared_district):
    frame = b"\0\0\0\0\x07"
    whole, binary, wrapped = (shared_district.event("road.cleared", road=road) for road in "ABC")
    headers = {f"ce-{name}": value for name, value in binary.items() if name != "data"}
    wrapped["data_base64"] = b64encode(json.dumps(wrapped.pop("data")).encode()).decode()
    shared_district.request("POST", "events", content=frame + json.dumps(whole).encode()).raise_for_status()
    shared_district.request("POST", "events", content=frame + b'{"road": "B"}', headers=headers).raise_for_status()
    shared_district.request("POST", "events", json=[wrapped]).raise_for_status()
    until(lambda: len(shared_district.heard("road.cleared")) == 3)
    assert [data["road"] for data in shared_district.heard("road.cleared")] == ["A", "B", "C"]


@pytest.mark.skipif(sys.platform != "linux", reason="it reads a process's peak memory from /proc")
def test_a_megabyte_of_invalid_rows_adds_little_to_the_gateways_memory(site, shared_district):
    process = Path(f"/proc/{site.services['gateway'].process.pid}")

    def peak_mib():
        return int((process / "status").read_text().split("VmHWM:")[1].split()[0]) / 1024

    event = shared_district.event("outage.started", patrols=[{}] * 340_000)
    before = peak_mib()
    for document in (event, [event]):
        response = shared_district.request("POST", "events", content=json.dumps(document, separators=(",", ":")))
        assert "data.patrols[0].area: Field required" in problem(response, 422)
    assert peak_mib() - before < 100


def test_limits_are_answered_without_waiting_for_the_body(site, district):
    def post(name, **more):
        return district.request("POST", "events", name=name, url=site.replicas["strict"], **more)

    event = district.event("road.cleared", road="R")
    assert "at most 2 events" in problem(post("batch", json=[event] * 3), 413)
    assert "2,000 bytes" in problem(post("chunks", content=iter([b" " * 1500] * 2)), 413)
    with socket.create_connection(("127.0.0.1", urlsplit(site.url).port), timeout=60) as connection:
        head = f"POST /v1/districts/{district.name}/events HTTP/1.1\r\nHost: x\r\nContent-Length: {2**30}\r\n"
        connection.sendall(f"{head}Authorization: Bearer {district.token('system')}\r\n\r\n".encode())
        assert connection.recv(12) == b"HTTP/1.1 413"
    assert post("eager", json=event).status_code == 202
    problem(again := post("eager", json=event), 429)
    assert 0 < int(again.headers["retry-after"]) <= 100
    assert post("another", json=event).status_code == 202


def test_a_stream_resumes_on_another_replica_with_nothing_lost_or_repeated(site, district):
    def roads(stream, last):
        seen = []
        for name, line_id, event in frames(stream):
            seen += [event["data"]["road"]] if name is None else []
            if seen[-1:] == [last]:
                return seen, line_id
        pytest.fail("the stream ended")

    with contextlib.closing(district.request("GET", "stream", headers={"Last-Event-ID": "0-0"})) as stream:
        district.report("road.cleared", road="1")
        _, line_id = roads(stream, "1")
    district.report("road.cleared", road="2")
    until(lambda: len(district.heard("road.cleared")) == 2)
    resumed = district.request("GET", "stream", url=site.replicas["strict"], headers={"Last-Event-ID": line_id})
    with contextlib.closing(resumed):
        district.report("road.cleared", road="3")
        assert roads(resumed, "3")[0] == ["2", "3"]
    with contextlib.closing(district.request("GET", "stream", headers={"Last-Event-ID": "1-1"})) as stream:
        assert next(frames(stream))[0] == "reset"


def test_a_stream_ends_when_its_token_does(site, district):
    def follow():
        token = make_token(site.token_secret, "brief", "viewer", [district.name], hours=2 / 3600)
        return stream if (stream := district.request("GET", "stream", token=token)).is_success else None

    assert {name for name, _, _ in frames(until(follow))} <= {"status"}


@pytest.mark.filterwarnings("ignore")
def test_no_request_drawn_from_the_schema_gets_a_5xx_or_an_undocumented_answer(site, district):
    start_a_repair(district)
    schema, statuses = schemathesis.openapi.from_dict(OPENAPI), set()
    headers = {"Authorization": f"Bearer {district.token('dispatcher')}"}
    checks = [schemathesis.checks.not_a_server_error, schemathesis.checks.status_code_conformance]
    checks += [schemathesis.checks.response_schema_conformance, schemathesis.checks.content_type_conformance]
    for operation in (found.ok() for found in schema.get_all_operations()):
        for mode in schemathesis.GenerationMode if operation.path.startswith(IN_A_DISTRICT) or operation.body else ():

            @settings(
                max_examples={"events": 30, "what-if": 1}.get(operation.path.split("/")[-1], 4), phases=[Phase.generate]
            )
            @given(operation.as_strategy(mode))
            def send(case):
                if case.path_parameters:
                    case.path_parameters["district"] = district.name
                for event in case.body if isinstance(case.body, list) else [case.body]:
                    if isinstance(event, dict) and "subject" in event:
                        event |= {"subject": district.name, "time": district.event("")["time"]}
                if case.path.endswith("stream"):
                    response = district.request("GET", "stream", params=case.query)
                    response.close()
                    assert response.status_code < 500
                    return
                response = case.call(base_url=site.url, headers=headers, timeout=TIMEOUT_S)
                statuses.add(response.status_code)
                case.validate_response(response, checks=checks)

            send()
    assert statuses >= {200, 202, 422}
    until(lambda: district.read("overview"))


def test_the_streams_events_fit_the_published_schemas(district):
    start_a_repair(district)
    with contextlib.closing(district.request("GET", "stream?crew=C1")) as stream:
        for (name, _, data), schema in zip(frames(stream), ("CrewView", "Status"), strict=False):
            jsonschema.validate(data, {"$ref": f"#/components/schemas/{schema}", **OPENAPI})
            if name == "status":
                break


def test_it_refuses_while_kafka_is_away_and_the_retry_counts_once(site, district):
    event, broker = district.event("road.cleared", road="R"), site.servers[0]
    broker.signal_all(signal.SIGSTOP)
    try:
        assert "send it again" in problem(district.request("POST", "events", json=event), 503)
    finally:
        broker.signal_all(signal.SIGCONT)
    until(lambda: district.request("POST", "events", json=event).status_code == 202)
    district.report("road.cleared", road="last")
    until(lambda: {"road": "last"} in district.heard("road.cleared"))
    assert district.heard("road.cleared") == [{"road": "R"}, {"road": "last"}]
    until_ready(site)


def test_it_refuses_and_ends_streams_while_redis_is_away_then_carries_on_from_kafka(site, district):
    start_a_repair(district)
    heard = frames(district.request("GET", "stream", headers={"Last-Event-ID": "0-0"}))
    line_id = next(line_id for name, line_id, _ in heard if name == "status")
    server = site.servers[1]
    server.process.kill()
    server.process.wait()
    try:
        list(heard)
        problem(district.request("GET", "orders"), 503)
        problem(district.request("POST", "events", json=district.event("road.cleared", road="R")), 503)
    finally:
        server.start()
    until(lambda: district.request("GET", "orders").is_success)
    assert district.read("crews/C1")["order"]["tasks"][0]["target"] == "F1"
    with contextlib.closing(district.request("GET", "stream", headers={"Last-Event-ID": line_id})) as stream:
        assert next(frames(stream))[0] == "reset"
    with redis.Redis.from_url(site.settings.redis_url.get_secret_value()) as connection:
        district.report("road.cleared", road="R")
        until(lambda: district.heard("road.cleared"))
        assert all(connection.ttl(key) > 0 for key in connection.keys("*:journal*"))


def test_a_report_that_was_acknowledged_outlives_a_killed_gateway_and_its_retry_counts_once(site, district):
    event, gateway = district.event("road.cleared", road="R"), site.services["gateway"]
    assert district.request("POST", "events", json=event).status_code == 202
    gateway.signal_all(signal.SIGKILL)
    gateway.process.wait()
    until_ready(site)
    until(lambda: district.heard("road.cleared"))
    assert district.request("POST", "events", json=event).status_code == 202
    district.report("road.cleared", road="last")
    until(lambda: {"road": "last"} in district.heard("road.cleared"))
    assert district.heard("road.cleared") == [{"road": "R"}, {"road": "last"}]


def test_a_replica_stops_cleanly_with_a_stream_open(site, district):
    heard, replica = (
        frames(district.request("GET", "stream", "viewer", url=site.replicas["strict"])),
        site.services.pop("strict"),
    )
    next(heard)
    replica.process.terminate()
    list(heard)
    assert replica.process.wait(90) == 0
    assert "Traceback" not in replica.log.read_text()
