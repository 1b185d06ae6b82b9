"""What each crew must be told at once. It goes out with the crew's order."""

from collections import defaultdict
from collections.abc import Mapping

from gridmend.domain.blockers import Blocker
from gridmend.state.clearances import VOID, tag_removed_at, untagged_points
from gridmend.state.district import District
from gridmend.state.hot_lines import HOT_LINE_STATUS, hot_line_holds
from gridmend.state.work_status import crews_on_site, finished_at


def warnings_by_crew(district: District, live_dangers: Mapping[str, Blocker]) -> dict[str, tuple[str, ...]]:
    """Return the warnings of each crew that has any."""
    state = district.state
    warnings: dict[str, list[str]] = defaultdict(list)
    live_clearances = {blocker.target for blocker in live_dangers.values() if blocker.kind == "clearance"}
    live_crews = {blocker.target for blocker in live_dangers.values() if blocker.kind == "crew"}

    for clearance in district.clearances():
        own = warnings[clearance.holder.crew]
        if clearance.id in live_clearances:
            own.append(f"Get clear: the section of clearance {clearance.id} is reported live.")
        has_lost_a_tag = clearance.was_granted and tag_removed_at(state, clearance.id) is not None
        if has_lost_a_tag and (points := untagged_points(district.grid, state, clearance)):
            own.append(f"Stop work: clearance {clearance.id} no longer has its tag at {', '.join(points)}.")
        if void := state.value(VOID, clearance.id):
            own.append(
                f"Clearance {clearance.id} is void: {void.reason}. Get clear, release it, and ask for a new one."
            )

    for request in hot_line_holds(state):
        told = state.value(HOT_LINE_STATUS, request.hold)
        if told and told.status == "void":
            warnings[request.crew].append(
                f"Hot-line hold {request.hold} is void: {told.reason}. "
                "Treat the line as live, get clear, and release it."
            )

    for crew, task, _ in crews_on_site(state):
        if crew in live_crews:
            warnings[crew].append(f"Get clear: the line at {task.target} is reported live.")
        elif finished_at(state, task.kind, task.target):
            warnings[crew].append(f"The work at {task.target} is reported over. Report when you are clear of the line.")
    return {crew: tuple(texts) for crew, texts in sorted(warnings.items()) if texts}
