"""Road travel times from an OSRM table service."""

import http.client
import json
import time
import urllib.error
import urllib.request
from itertools import product

from gridmend.field.situation import Situation, TravelMatrix, place_name
from gridmend.field.work import Point
from gridmend.grid.network import Network
from gridmend.planning.travel import MOST_PLACES_IN_A_MATRIX

#: Two blocks make one request, within osrm-routed's default --max-table-size of 100.
BLOCK = 50
DEADLINE_S = 5.0


def with_road_times(url: str, network: Network, situation: Situation) -> tuple[Situation, tuple[str, ...]]:
    """The situation with a travel matrix. If the service fails, it comes back unchanged with a note that says why."""
    if situation.travel_matrix is not None:
        return situation, ()
    try:
        places = _places(network, situation)
        minutes = _table(url, network, list(places.values()))
        matrix = TravelMatrix(places=tuple(places), minutes=tuple(map(tuple, minutes)))
    except (OSError, ValueError, LookupError, TypeError, http.client.HTTPException) as error:
        return situation, (f"OSRM gave no travel times ({_cause(error)}), so travel is in straight lines",)
    return situation.model_copy(update={"travel_matrix": matrix}), ()


def _places(network: Network, situation: Situation) -> dict[str, Point]:
    places = {place_name("crew", crew.id): crew.place(network) for crew in situation.crews}
    places |= {place_name("repair", fault.id): fault.place(network) for fault in situation.faults}
    places |= {place_name("make_safe", hazard.id): hazard.place(network) for hazard in situation.hazards}
    areas = (network.area[patrol.area] for patrol in situation.patrols)
    places |= {place_name("patrol", area.id): (area.x_km, area.y_km) for area in areas}
    manual = [switch.id for switch in network.switches if switch.control == "manual"]
    return places | {
        place_name("open", switch): network.switch_place(switch) for switch in (*manual, *situation.manual_switches)
    }


def _table(url: str, network: Network, points: list[Point]) -> list[list[float | None]]:
    if network.projection is None:
        raise ValueError("the network's buses have no lon and lat")
    if len(points) > MOST_PLACES_IN_A_MATRIX // 2:
        raise ValueError(f"{len(points):,} places are too many for a matrix")
    degrees = ["{:.6f},{:.6f}".format(*network.projection.to_degrees(*point)) for point in points]
    minutes: list[list[float | None]] = [[0.0] * len(points) for _ in points]
    blocks, deadline = (
        [range(start, min(start + BLOCK, len(points))) for start in range(0, len(points), BLOCK)],
        time.monotonic() + DEADLINE_S,
    )
    for rows, columns in product(blocks, blocks):
        coordinates = ";".join(degrees[index] for index in (*rows, *columns))
        sources = ";".join(map(str, range(len(rows))))
        destinations = ";".join(str(len(rows) + index) for index in range(len(columns)))
        query = f"{url.rstrip('/')}/table/v1/driving/{coordinates}?sources={sources}&destinations={destinations}"
        if (left_s := deadline - time.monotonic()) <= 0:
            raise TimeoutError("timed out")
        with urllib.request.urlopen(query, timeout=left_s) as response:
            answer = json.load(response)
        if answer["code"] != "Ok":
            raise ValueError(answer["code"])
        for row, durations in zip(rows, answer["durations"], strict=True):
            for column, seconds in zip(columns, durations, strict=True):
                minutes[row][column] = None if seconds is None else seconds / 60
    return minutes


def _cause(error: Exception) -> str:
    if isinstance(error, urllib.error.HTTPError):
        return f"HTTP {error.code}"
    return str(error.reason if isinstance(error, urllib.error.URLError) else error).splitlines()[0][:200]
