"""Giving each step of a sampled storm to the crew that can finish it first.

The map is cut into cells, each with a list of the crews in it. A cell is passed over if it is too far away or too
busy to hold the best crew, so the answer is the same as if every crew were tried.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmend.jit.decorators import Records, entry, inlined, record, source_stamp
from gridmend.planning.model import roster

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
#: A crew's offer for a step: its finish, minus the time that it is free, and its number. The lowest wins.
Offer = tuple[float, float, int]

ANY_CREW = -1
END_OF_LIST = -1
#: Keeps a rounding error from ruling out a cell whose crew would tie with the best.
ROUNDING_MIN = 1e-6

# stop: where it is. after: the step that it waits for, less `lead`. It is skipped if `minutes` is negative.
STEP = record(floats="minutes lead pace finish", ints="stop crew after")
CREW = record(floats="free off rest", ints="stop next_in_cell", flags=source_stamp(Path(roster.__file__)))
# The box round a cell's stops, in minutes of driving, and when the first of its crews is free.
CELL = record(floats="west east south north free", ints="first_crew")


class _Map(NamedTuple):
    """The stops, the driving times between them, and the cells that they are in."""

    points: Floats
    matrix: Floats
    cell_of: NDArray[np.int64]
    cells: Records


def dispatch(steps: Records, crews: Records, able: Flags, points: Floats, matrix: Floats) -> None:
    """Fill in each step's finish. Of the crews that can finish it soonest, it takes the one that would wait least.

    `steps` and `crews` are by storm, and `able` is by step and crew. Drives are straight if `matrix` is empty.
    """
    # With as many cells as there are crews in each, neither the cells nor their lists take long to go through.
    cells_a_side = 1 if len(matrix) else max(round(crews.shape[1] ** 0.25), 1)
    if steps.size:
        _dispatch(steps, crews, able, _Map(points, matrix, *_cut_into_cells(points, cells_a_side)))


def _cut_into_cells(points: Floats, cells_a_side: int) -> tuple[NDArray[np.int64], Records]:
    """Return each stop's cell, and the cells. Each has about the same number of stops."""
    strips = np.array_split(np.argsort(points[:, 0]), cells_a_side)
    south_to_north = [strip[np.argsort(points[strip, 1])] for strip in strips]
    groups = [group for strip in south_to_north for group in np.array_split(strip, cells_a_side)]
    cell_of = np.zeros(len(points), np.int64)
    cells = np.zeros(len(groups), CELL)
    for index, stops in enumerate(groups):
        cell_of[stops] = index
        cells["west"][index], cells["south"][index] = points[stops].min(axis=0)
        cells["east"][index], cells["north"][index] = points[stops].max(axis=0)
    return cell_of, cells


_after_working = inlined(roster.after_working)


@entry
def _dispatch(steps: Records, crews: Records, able: Flags, area: _Map) -> None:
    for storm in range(len(steps)):
        storm_crews = crews[storm]
        for cell in area.cells:
            cell.first_crew = END_OF_LIST
            cell.free = math.inf
        for number in range(len(storm_crews)):
            _enter_cell(area, storm_crews, number)
        for index in range(steps.shape[1]):
            step = steps[storm, index]
            if step.minutes < 0:
                continue
            release = 0.0 if step.after < 0 else steps[storm, step.after].finish - step.lead
            finish, _, taker = _best_offer(area, storm_crews, able[index], step, release)
            step.finish = finish
            _leave_cell(area, storm_crews, taker)
            storm_crews[taker].free = finish
            storm_crews[taker].stop = step.stop
            _enter_cell(area, storm_crews, taker)


@inlined
def _best_offer(area: _Map, crews: Records, able: Flags, step: Records, release: float) -> Offer:
    """Return the best offer for a step, trying first the cell of its own crew or else of its stop."""
    best = (math.inf, math.inf, 0)
    first_cell = area.cell_of[step.stop if step.crew == ANY_CREW else crews[step.crew].stop]
    for offset in range(len(area.cells) if step.crew == ANY_CREW else 1):
        index = first_cell + offset
        cell = area.cells[index if index < len(area.cells) else index - len(area.cells)]
        if offset > 0 and _earliest_finish(area, cell, step, release) > best[0] + ROUNDING_MIN:
            continue
        number = cell.first_crew
        while number != END_OF_LIST:
            crew = crews[number]
            start = max(crew.free, release)
            could_win = start + step.minutes <= best[0]
            if could_win and able[number] and (step.crew == ANY_CREW or step.crew == number):
                drive = _drive(area, crew.stop, step.stop) * step.pace
                finish = _after_working(start, drive + step.minutes, crew.off, crew.rest)
                offer = (finish, -crew.free, int(np.int64(number)))
                if offer < best:
                    best = offer
            number = crew.next_in_cell
    return best


@inlined
def _earliest_finish(area: _Map, cell: Records, step: Records, release: float) -> float:
    """Return a time before which no crew in the cell can finish the step."""
    x = area.points[step.stop, 0]
    y = area.points[step.stop, 1]
    across = max(cell.west - x, x - cell.east, 0.0)
    along = max(cell.south - y, y - cell.north, 0.0)
    drive = math.sqrt(across**2 + along**2) * step.pace
    return float(max(cell.free, release) + drive + step.minutes)


@inlined
def _enter_cell(area: _Map, crews: Records, number: int) -> None:
    """Add a crew to the list of the cell that its stop is in."""
    crew = crews[number]
    cell = area.cells[area.cell_of[crew.stop]]
    crew.next_in_cell = cell.first_crew
    cell.first_crew = number
    cell.free = min(cell.free, crew.free)


@inlined
def _leave_cell(area: _Map, crews: Records, leaver: int) -> None:
    """Rebuild the list of a crew's cell without it."""
    cell = area.cells[area.cell_of[crews[leaver].stop]]
    number = cell.first_crew
    cell.first_crew = END_OF_LIST
    cell.free = math.inf
    while number != END_OF_LIST:
        following = crews[number].next_in_cell
        if number != leaver:
            _enter_cell(area, crews, number)
        number = following


@inlined
def _drive(area: _Map, start: int, end: int) -> float:
    if len(area.matrix):
        return float(area.matrix[start, end])
    points = area.points
    return math.hypot(points[start, 0] - points[end, 0], points[start, 1] - points[end, 1])
