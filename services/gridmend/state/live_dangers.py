"""The dangers that the reports show on a live section: damage, and people who count on the line being dead."""

from collections.abc import Container

from gridmend.domain.blockers import Blocker, BlockerKind
from gridmend.state.district import District

_NOUNS: dict[BlockerKind, str] = {
    "repair": "fault",
    "make_safe": "hazard",
    "made_safe": "hazard",
    "clearance": "clearance",
    "crew": "crew",
}


def live_dangers(district: District, energized: Container[int]) -> dict[str, Blocker]:
    """Return the dangers in these zones, by names such as "fault F7".

    A clearance that has only been requested is not one yet: its crew still treats the line as live.
    """
    only_requested = {held.id for held in district.clearances() if held.stage == "requested"}
    dangers = {}
    for blocker in district.blockers():
        is_request = blocker.kind == "clearance" and blocker.target in only_requested
        if blocker.kind in _NOUNS and not is_request and any(zone in energized for zone in blocker.zones):
            dangers[f"{_NOUNS[blocker.kind]} {blocker.target}"] = blocker
    return dangers
