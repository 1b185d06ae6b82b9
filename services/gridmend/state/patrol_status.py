"""Which areas and stretches are still to be patrolled, from what has been reported of them."""

from collections.abc import Iterator, Mapping, Sequence, Set
from datetime import datetime

from gridmend.domain import patrol_estimates
from gridmend.domain.work import Patrol
from gridmend.events.grid_reports import PatrolNeeded
from gridmend.events.slots import Entry, entry_name
from gridmend.events.task_slots import FINISHED, REMAINING, Remaining
from gridmend.grid.elements import Line
from gridmend.grid.network import Network
from gridmend.state.patrol_log import completed_patrol_began_at, present_patrol_began_at
from gridmend.state.store import StateStore

#: By area: the latest reason for its patrol.
Needs = Mapping[str, Entry[PatrolNeeded]]


def is_patrolled_since(network: Network, state: StateStore, name: str, since: datetime | None) -> bool:
    """Return whether an area or stretch has had a patrol that began after this time, or with None, any patrol.

    An area is patrolled once all its stretches are, and a stretch once its area is.
    """

    def is_reported(target: str) -> bool:
        began_at = completed_patrol_began_at(state, target)
        return began_at is not None and (since is None or began_at > since)

    if is_reported(name) or is_reported(network.whole_area(name)):
        return True
    stretches = network.stretches.get(name, ())
    return bool(stretches) and all(is_reported(stretch.id) for stretch in stretches)


def is_patrolled(network: Network, state: StateStore, needs: Needs, name: str) -> bool:
    """Return whether an area or stretch has been patrolled since it last needed to be."""
    needed = needs.get(network.whole_area(name))
    return is_patrolled_since(network, state, name, needed.at if needed else None)


def as_forecast(network: Network, needed: PatrolNeeded, lines: Mapping[str, Sequence[Line]]) -> Patrol:
    """Return an area's whole patrol, with the usual figures where the outage report gave none."""
    area = needed.area
    patrol_min = needed.patrol_min
    if patrol_min is None:
        patrol_min = patrol_estimates.usual_patrol_min(network, area, lines[area])
    expected_repair_min = needed.expected_repair_min
    if expected_repair_min is None:
        expected_repair_min = patrol_estimates.usual_repair_min(lines[area], network.wind_speed_ms)
    return Patrol(area=area, patrol_min=patrol_min, expected_repair_min=expected_repair_min)


def unpatrolled(
    network: Network,
    state: StateStore,
    needs: Needs,
    lines: Mapping[str, Sequence[Line]],
    incomplete: Set[str],
    *,
    shared: bool,
) -> Iterator[Patrol]:
    """Yield a patrol for each area, or stretch of one, that is not yet known to be clear.

    `incomplete` names those whose patrol lists a finding that has not arrived. With `shared`, several crews may
    patrol one area, a stretch each.
    """

    def is_clear(name: str) -> bool:
        return is_patrolled(network, state, needs, name) and name not in incomplete

    for area, needed in sorted(needs.items()):
        stretches = [stretch.id for stretch in network.stretches.get(area, ())]
        if is_clear(area) and incomplete.isdisjoint(stretches):
            continue

        # A patrol that has begun is finished in the form that it began in.
        is_begun_whole = _progress(state, needed, area) is not None
        is_begun_in_stretches = any(
            is_patrolled(network, state, needs, stretch) or _progress(state, needed, stretch) for stretch in stretches
        )
        is_split = area not in incomplete and (is_begun_in_stretches or (shared and not is_begun_whole))

        whole = as_forecast(network, needed.value, lines)
        parts = patrol_estimates.in_stretches(network, whole) if is_split else (whole,)
        for patrol in parts:
            if patrol is whole or not is_clear(patrol.area):
                progress = _progress(state, needed, patrol.area)
                yield _shortened_to(patrol, progress.minutes) if progress else patrol


def _progress(state: StateStore, needed: Entry[PatrolNeeded], name: str) -> Remaining | None:
    """Return the latest report of how much of a patrol is left, unless that patrol began too early to count."""
    progress = state[REMAINING].get(entry_name("patrol", name))
    if progress is None or progress.at <= needed.at:
        return None
    if (finished := state[FINISHED].get(entry_name("patrol", name))) and finished.at > progress.at:
        return None
    began_at = present_patrol_began_at(state, name)
    return None if began_at and began_at <= needed.at else progress.value


def _shortened_to(patrol: Patrol, left_min: float) -> Patrol:
    """Return the rest of a patrol. The damage that it is expected to find shrinks in proportion."""
    share = min(left_min / patrol.patrol_min, 1.0) if patrol.patrol_min else 1.0
    return patrol.model_copy(update={"patrol_min": left_min, "expected_repair_min": patrol.expected_repair_min * share})
