"""The routes that read a district."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from gridmend.apps.gateway.auth.access import AppStateDep, DistrictName, Member, reader, require_own
from gridmend.apps.gateway.backend import TIMEOUT_S
from gridmend.apps.gateway.journal import ID_PATTERN
from gridmend.decisions.estimates import estimates_of
from gridmend.decisions.optimizer.activation import published, waiting_plan
from gridmend.decisions.optimizer.situation_builder import situation_of
from gridmend.decisions.records import ACTIVE, CREW_ORDER
from gridmend.domain.situation import Situation
from gridmend.formats.models import Frozen
from gridmend.messages.outgoing import CrewOrder, Estimates, PlanPublished, SwitchingOrder
from gridmend.views.crew import CrewView
from gridmend.views.feeder_map import FeederMap, feeder_map
from gridmend.views.overview import Overview, overview_of

router = APIRouter(tags=["read"])
_FOR_READERS = [Depends(reader)]


class Plans(Frozen):
    active: PlanPublished | None
    proposed: PlanPublished | None = Field(description="Waiting for approval.")


class Orders(Frozen):
    crews: tuple[CrewOrder, ...]
    switching: tuple[SwitchingOrder, ...] = Field(description="Released or withdrawn, and not yet answered.")


class HistoryEntry(Frozen):
    id: str = Field(description="For `before`, and for the stream's Last-Event-ID.")
    event: dict[str, Any] = Field(description="A CloudEvent.")


def _json(model: BaseModel) -> Response:
    return Response(model.model_dump_json(), media_type="application/json")


@router.get("/map", response_model=FeederMap)
async def read_map(district: DistrictName, _: Member, app_state: AppStateDep) -> Response:
    """Where the lines and devices are."""
    current, _now = await app_state.backend.view(district)
    return _json(await asyncio.to_thread(feeder_map, current.grid))


@router.get("/overview", response_model=Overview, dependencies=_FOR_READERS)
async def read_overview(district: DistrictName, app_state: AppStateDep) -> Response:
    """Everything that the console shows, at one moment."""
    return _json(overview_of(*await app_state.backend.view(district)))


@router.get("/situation", response_model=Situation, dependencies=_FOR_READERS)
async def read_situation(district: DistrictName, app_state: AppStateDep) -> Response:
    """What a plan made now would start from, as a situation file for `gridmend plan`."""
    return _json(situation_of(*await app_state.backend.view(district)))


@router.get("/plan", response_model=Plans, dependencies=_FOR_READERS)
async def read_plan(district: DistrictName, app_state: AppStateDep) -> Response:
    """The plan in force, and any that waits for approval."""
    current, _ = await app_state.backend.view(district)
    active = current.state.value(ACTIVE)
    proposed = waiting_plan(current)
    plans = Plans(
        active=published(current, active, active=True) if active else None,
        proposed=published(current, proposed, active=False) if proposed and not proposed.steps_need_approval else None,
    )
    return _json(plans)


@router.get("/orders", response_model=Orders, dependencies=_FOR_READERS)
async def read_orders(district: DistrictName, app_state: AppStateDep) -> Response:
    """Each crew's order, and the switching orders that wait for an answer."""
    views, _ = await app_state.backend.crews(district, remote=True)
    switching = tuple(order for orders in views.switching.values() for order in orders)
    return _json(Orders(crews=tuple(views.state.values(CREW_ORDER)), switching=switching))


@router.get("/crews/{crew:path}", response_model=CrewView)
async def read_crew(district: DistrictName, crew: str, caller: Member, app_state: AppStateDep) -> Response:
    """One crew's order, clearances and permissions."""
    require_own(caller, crew)
    views, _ = await app_state.backend.crews(district)
    return _json(views.of(crew))


@router.get("/estimates", response_model=Estimates, dependencies=_FOR_READERS)
async def read_estimates(district: DistrictName, app_state: AppStateDep) -> Response:
    """When each dark zone is expected back, and the outage so far."""
    return _json(estimates_of(*await app_state.backend.view(district)))


@router.get("/history", response_model=list[HistoryEntry], dependencies=_FOR_READERS)
async def read_history(
    district: DistrictName,
    app_state: AppStateDep,
    before: Annotated[str | None, Query(pattern=ID_PATTERN, description="The last id of the page before.")] = None,
    limit: Annotated[int, Query(ge=1, le=500)] = 100,
) -> Response:
    """Recent reports, commands and messages, newest first. Positions and progress reports are left out."""
    await app_state.backend.view(district)
    async with asyncio.timeout(TIMEOUT_S):
        lines = await app_state.backend.journal.before(district, before, limit)
    entries = (b'{"id":"%s","event":%s}' % (line.id.encode(), line.event) for line in lines)
    return Response(b"[%s]" % b",".join(entries), media_type="application/json")


@router.get(
    "/stream",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {"schema": {"type": "string"}}}}},
)
async def follow(
    district: DistrictName,
    caller: Member,
    app_state: AppStateDep,
    crew: Annotated[str | None, Query(min_length=1, description="Only this crew's messages, and its view.")] = None,
    last_event_id: Annotated[str | None, Header(pattern=ID_PATTERN, description="Resume after this.")] = None,
) -> StreamingResponse:
    """Server-sent events. An unnamed one is a CloudEvent, as in the history. The named ones are:

    - `status`: a `Status`, when the district changes and at least every 3 s.
    - `crew`: a `CrewView`, at the start of a crew's stream and whenever it changes.
    - `reset`: the stream could not resume. Read the state again.
    """
    if crew is not None:
        require_own(caller, crew)
    await app_state.backend.view(district)
    followed = crew if caller.reads_everything else caller.crew
    frames = app_state.streams.follow(district, followed, last_event_id, caller.expires_at)
    return StreamingResponse(frames, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})
