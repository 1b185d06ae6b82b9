import math

import numpy as np
import pytest

from gridmend.planning.forecast.sampled_dispatch import ANY_CREW, CREW, STEP, dispatch


def finishes_trying_every_crew(steps, crews, able, points):
    free = crews["free"].tolist()
    stops = crews["stop"].tolist()
    finishes = []
    for step, may in zip(steps, able, strict=True):
        release = 0 if step["after"] < 0 else finishes[step["after"]]
        offers = []
        for crew in np.flatnonzero(may) if step["crew"] == ANY_CREW else [step["crew"]]:
            drive = np.hypot(*(points[stops[crew]] - points[step["stop"]])) * step["pace"]
            offers.append((max(free[crew], release) + (drive + step["minutes"]), -free[crew], crew))
        finish, _, taker = min(offers)
        free[taker] = finish
        stops[taker] = step["stop"]
        finishes.append(finish)
    return finishes


@pytest.mark.parametrize("crew_count", [1, 7, 60])
@pytest.mark.parametrize("map_size", [1, 4, 200])  # on a small map, many crews tie
def test_passing_over_cells_gives_the_same_times_as_trying_every_crew(crew_count, map_size):
    random = np.random.default_rng(0)
    step_count = 150
    points = random.integers(map_size, size=(step_count + crew_count, 2)).astype(float)
    crews = np.zeros((2, crew_count), CREW)
    crews["stop"] = step_count + np.arange(crew_count)
    crews["off"] = math.inf
    steps = np.zeros((2, step_count), STEP)
    steps["stop"] = np.arange(step_count)
    steps["minutes"] = random.choice([5, 30, 90], steps.shape)
    steps["pace"] = random.choice([0.5, 1, 2], steps.shape)
    steps["after"] = -1
    steps["after"][:, 5::5] = np.arange(0, step_count - 5, 5)
    steps["crew"] = ANY_CREW
    steps["crew"][:, ::7] = 0
    able = random.random((step_count, crew_count)) < 0.7
    able[:, 0] = True
    expected = [finishes_trying_every_crew(steps[storm], crews[storm], able, points) for storm in range(2)]

    dispatch(steps, crews, able, points, np.zeros((0, 0)))

    assert steps["finish"] == pytest.approx(np.array(expected))
