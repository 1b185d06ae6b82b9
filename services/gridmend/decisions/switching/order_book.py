"""The switching orders that stand during one decision, and giving and withdrawing them."""

from collections.abc import Sequence

from gridmend.decisions.records import LAST_ORDER, LastOrder, Release
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.grid.zones import is_energizing
from gridmend.messages.outgoing import SwitchingOrder
from gridmend.state.district import District
from gridmend.state.interlock import Interlock, section_after


def buses_energized_by(district: District, order: SwitchingOrder) -> tuple[str, ...]:
    """Return a bus of each dark zone that an order would energize, with the switches as they are reported."""
    if not is_energizing(order.action):
        return ()
    grid = district.grid
    section = section_after(grid, district.positions(), ((order.action, order.target),))
    newly_energized = district.supply().dark_among(section.zones) if section.forming_sources else set()
    return tuple(grid.zones[zone].name for zone in sorted(newly_energized))


class OrderBook:
    """Holds the released orders that the field has not answered, and an interlock that allows for them."""

    def __init__(self, uow: UnitOfWork, unconfirmed: Sequence[Release]) -> None:
        self.uow = uow
        self.unconfirmed = list(unconfirmed)
        self.interlock = self._new_interlock()

    def release(self, order: SwitchingOrder) -> None:
        """Send an order."""
        release = Release(order=order, released_at=self.uow.now, energizes=buses_energized_by(self.uow.district, order))
        self.unconfirmed.append(release)
        for action, target in release.operations:
            self.uow.put(LAST_ORDER, LastOrder(order=order.order, action=action), target)
        self.uow.send(order)
        if is_energizing(order.action):
            # From now on, what this order would energize counts as energized.
            self.look_again()

    def withdraw(self, standing: Release, reason: str) -> Release:
        """Withdraw an order. The field may have carried it out already, so it stays until the field answers."""
        withdrawal = standing.order.model_copy(update={"status": "withdrawn", "reason": reason})
        withdrawn = standing.model_copy(update={"order": withdrawal, "withdrawn_at": self.uow.now})
        self.unconfirmed[self.unconfirmed.index(standing)] = withdrawn
        self.uow.send(withdrawal)
        self.uow.trigger("discovery")
        return withdrawn

    def give_up_opening(self, standing: Release, reason: str) -> None:
        """Withdraw an opening, unless that has been done, and await no answer to it. It can energize nothing."""
        if standing.withdrawn_at is None:
            standing = self.withdraw(standing, reason)
        self.unconfirmed.remove(standing)

    def look_again(self) -> None:
        """Renew the interlock, which sees only what was so when it was made."""
        self.interlock = self._new_interlock()

    def devices_under_order(self) -> set[str]:
        """Return the switches and sources that have an unanswered order."""
        return {target for standing in self.unconfirmed for _, target in standing.operations}

    def _new_interlock(self) -> Interlock:
        return Interlock(self.uow.district, self.uow.now, [standing.operations for standing in self.unconfirmed])
