"""The routes that take events and commands."""

import time
import uuid
from collections.abc import Awaitable, Callable
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Header, HTTPException, Request
from pydantic import Field

from gridmend.apps.gateway.auth.access import AppStateDep, Body, Dispatcher, DistrictName, Reporter
from gridmend.apps.gateway.auth.callers import Caller
from gridmend.apps.gateway.auth.crew_permissions import as_reported_by
from gridmend.apps.gateway.errors import documented, forbidden
from gridmend.decisions.tracker.tracking import validate
from gridmend.errors import InputError
from gridmend.events import commands
from gridmend.events.base import EventData
from gridmend.events.registry import INCOMING
from gridmend.formats.models import Frozen, validated
from gridmend.messages.encoded_data import parse_body
from gridmend.messages.envelope import CONTENT_TYPE, MAX_EVENT_BYTES, Event, event_from_json
from gridmend.state.district import District

BATCH_CONTENT_TYPE = "application/cloudevents-batch+json"
COMMANDS = {name.rsplit(".", 1)[1]: kind for name, kind in INCOMING.items() if issubclass(kind, commands.Command)}
REPORTS = {name: kind for name, kind in INCOMING.items() if not issubclass(kind, commands.Command)}

router = APIRouter(tags=["send"], responses=documented({413: "The body, the batch or one event is too large."}))


class Accepted(Frozen):
    accepted: int = Field(description="Kafka has them all. Those that are repeats will change nothing.")


def _takes(schemas: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {kind: {"schema": s} for kind, s in schemas.items()}}}


_REPORT = {"$ref": "#/components/schemas/Report"}
_BATCH = {"type": "array", "items": _REPORT}


@router.post(
    "/events",
    status_code=202,
    responses=documented({409: "The request for this clearance or hot-line hold has not arrived. Send it again."}),
    openapi_extra=_takes(
        {CONTENT_TYPE: _REPORT, BATCH_CONTENT_TYPE: _BATCH, "application/json": {"oneOf": [_REPORT, _BATCH]}}
    ),
)
async def post_events(
    district: DistrictName, caller: Reporter, body: Body, app_state: AppStateDep, request: Request
) -> Accepted:
    """Report one CloudEvent, or an array of them. If any is invalid, none is taken. It is always safe to send again."""
    state, now = await app_state.backend.view(district)
    events = _admitted_events(caller, state, now, request, body, app_state.settings.max_batch_events)
    await app_state.backend.publish(events)
    return Accepted(accepted=len(events))


def _admitted_events(
    caller: Caller, district: District, now: datetime, request: Request, body: bytes, max_events: int
) -> list[Event[EventData]]:
    """Read and check every event in a body.

    Parsed JSON can be 25 times the size of its body. Nothing here waits, so only one request holds any at a time.
    """
    document = parse_body(body, "the body", request.headers.get("content-type", ""))
    is_batch = isinstance(document, list)
    if is_batch and len(document) > max_events:
        raise HTTPException(413, f"a batch holds at most {max_events} events")
    headers = [(f"ce_{name[3:].decode()}", value) for name, value in request.headers.raw if name.startswith(b"ce-")]
    events = []
    for index, item in enumerate(document if is_batch else [document]):
        where = f"event [{index}]: " if is_batch else ""
        try:
            event = event_from_json(item, () if is_batch else headers, types=INCOMING)
            events.append(_admitted(caller, district, now, event))
        except InputError as error:
            raise InputError(f"{where}{error}") from None
        except HTTPException as error:
            raise HTTPException(error.status_code, f"{where}{error.detail}") from None
    return events


def _admitted(caller: Caller, district: District, now: datetime, event: Event[EventData]) -> Event[EventData]:
    """Return an event as it will be published, or raise if it is invalid or this caller may not send it."""
    if event.district != district.name:
        raise InputError(f"subject: must be {district.name!r}, the district in the path")
    if event.data.TYPE not in REPORTS:
        raise forbidden("type: a command goes to /commands, which names its dispatcher from the token")
    if not caller.reports_for_anyone:
        event = as_reported_by(str(caller.crew), district, event)
    if len(event.encode()) > MAX_EVENT_BYTES:
        raise HTTPException(413, f"it is larger than {MAX_EVENT_BYTES // 1024} KiB")
    validate(district, now, event.as_received(now))
    return event


def _command_route(kind: type[commands.Command]) -> Callable[..., Awaitable[Accepted]]:
    """Return the route function for one kind of command."""

    async def give(
        district: DistrictName,
        caller: Dispatcher,
        body: Body,
        app_state: AppStateDep,
        idempotency_key: Annotated[
            str | None, Header(min_length=1, max_length=200, description="A command sent again with it counts once.")
        ] = None,
    ) -> Accepted:
        command = _command_in(body, kind, caller)
        state, now = await app_state.backend.view(district)
        # Ids break ties in time, which a drill's held clock makes common, so they rise.
        event_id = idempotency_key or f"{time.time_ns()}-{uuid.uuid4().hex[:8]}"
        event = Event(district, f"gridmend/gateway/{caller.name}", event_id, now, command)
        validate(state, now, event)
        await app_state.backend.publish([event])
        return Accepted(accepted=1)

    return give


def _command_in(body: bytes, kind: type[commands.Command], caller: Caller) -> commands.Command:
    """Return the command in a body, in the caller's name whatever the body says."""
    fields = parse_body(body or b"{}", "the body")
    if isinstance(fields, dict):
        fields["by"] = caller.name
    return validated(kind, fields)


for _name, _kind in COMMANDS.items():
    router.post(
        f"/commands/{_name}",
        name=f"command_{_name.replace('-', '_')}",
        description=f"{_kind.__doc__} The `audit` message that follows says whether it was carried out.",
        status_code=202,
        openapi_extra=_takes({"application/json": {"$ref": f"#/components/schemas/{_kind.TYPE}"}}),
    )(_command_route(_kind))
