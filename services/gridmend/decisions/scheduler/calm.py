"""When an outage is over. Gridmend returns to normal only what it moved, and what tripped."""

from gridmend.decisions.records import switching_of
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.domain.normal_state import Operations, changes_toward_normal
from gridmend.messages.outgoing import Alert
from gridmend.state.district import FOUND, District, Found


def is_calm(district: District) -> bool:
    """Return whether no work is left, no order is unanswered, and nothing is Gridmend's to put back."""
    has_work = any(blocker.kind not in ("hold", "hot_line") for blocker in district.blockers())
    if has_work or switching_of(district).unconfirmed:
        return False
    if not district.off_normal():
        return True
    left_as_found = district.left_as_found()
    if not left_as_found:
        return False

    grid = district.grid
    switched_out = district.doubts().switched_out
    dark = district.dark_zones() - grid.normally_dark - switched_out
    if any(grid.zones[zone].load_kw for zone in dark):
        return False

    def leaves_them_alone(change: Operations) -> bool:
        closed_onto = {zone for action, target in change if action == "close" for zone in grid.link(target).zones}
        supply_after = district.supply_in(district.positions().after_all(change))
        return switched_out.isdisjoint(closed_onto) and not supply_after.feeds_any(switched_out)

    return not any(map(leaves_them_alone, changes_toward_normal(grid, district.positions(), set(), left_as_found)))


def note_what_is_left_off_normal(uow: UnitOfWork) -> None:
    """At the end of an outage, name the devices that are not in their normal state, and forget those that now are."""
    district = uow.district
    off_normal = district.off_normal()
    for device, entry in sorted(district.state[FOUND].items()):
        if entry.value.is_off_normal and device not in off_normal:
            uow.put(FOUND, Found(is_off_normal=False), device)
    if off_normal:
        message = (
            f"The outage is over, with {', '.join(sorted(off_normal))} not in the normal state. "
            f"Someone else chose the position of {', '.join(sorted(district.left_as_found()))}, "
            "so a person must put it back."
        )
        if customers := sum(district.grid.zones[zone].customers for zone in district.doubts().switched_out):
            message += f" {customers} customers are still switched out."
        uow.send(Alert(kind="left_off_normal", about=district.name, message=message))
