"""Watching for dangers on live sections, and cutting them off. It needs no plan, and works in a calm district."""

from typing import Any

from gridmend.decisions.records import APPROVAL, TRIGGER, Exposure, Release, Watch, approval_of
from gridmend.decisions.switching.confirmation import is_overdue
from gridmend.decisions.switching.failures import note_bad_switch
from gridmend.decisions.switching.order_book import OrderBook
from gridmend.domain.isolation import cut_off
from gridmend.events.crew_reports import ON_SITE
from gridmend.events.damage_reports import FAULT, HAZARD
from gridmend.events.grid_reports import SOURCE, SWITCH
from gridmend.events.slots import Slot
from gridmend.grid.zones import Action, Grid, Positions, is_deenergizing, is_energizing
from gridmend.messages.outgoing import Alert, SwitchingOrder, Why
from gridmend.state.district import District
from gridmend.state.live_dangers import live_dangers

#: A report in one of these slots can show a danger to be live.
_SHOW_DANGERS: tuple[Slot[Any], ...] = (FAULT, HAZARD, SWITCH, SOURCE, ON_SITE)


def may_cut_off(district: District, name: str) -> bool:
    """Return whether a live danger may be cut off without further approval."""
    is_free_to = district.mode == "automatic" or district.rules.cut_off_without_approval
    return is_free_to or name in approval_of(district).cuts_off


class CutOff:
    """Makes one pass over the live dangers. `grid` is the one in which a switch without its link is manual."""

    def __init__(self, book: OrderBook, grid: Grid, watch: Watch, version: int) -> None:
        self.book = book
        self.uow = book.uow
        self.district = book.uow.district
        self.grid = grid
        self.version = version
        self.orders_given = watch.orders_given

        # A close that has had no answer for too long must be taken as made.
        closes = [each for each in book.unconfirmed if is_energizing(each.order.action) and self._is_overdue(each)]
        self.positions = self.district.positions().after_all((each.order.action, each.order.target) for each in closes)
        self.dangers = live_dangers(self.district, self.district.supply_in(self.positions))
        self.exposures = {each.name: each for each in watch.exposures if each.name in self.dangers}

    def raise_alerts(self) -> None:
        """Raise an alert for each danger that has newly become live, and ask for a plan that works round it."""
        for name, blocker in self.dangers.items():
            if name in self.exposures:
                continue
            self.exposures[name] = Exposure(name=name)
            message = f"The section of {name} is live. {self._what_happens_to(name)}"
            self.uow.send(Alert(kind="live_danger", about=blocker.target, message=message))
            if not self._is_being_planned_for():
                self.uow.trigger("outage", "urgent")

    def give_orders(self) -> None:
        """Order each live danger cut off, where that is allowed and the standing orders will not do it."""
        self._note_devices_tried()
        allowed = [name for name in self.dangers if may_cut_off(self.district, name)]
        if not allowed:
            return
        still_live = self._still_live(allowed)
        zones = {zone for name in still_live for zone in self.dangers[name].zones}
        tried = {device for name in still_live for device in self.exposures[name].tried}
        unusable = tried | self.book.devices_under_order() | self.book.interlock.locked_switches.keys()
        operations = cut_off(self.grid, self._hoped_for(), zones, unusable, self.book.interlock.limits) if zones else ()
        for action, target in operations:
            self._order(action, target, still_live)
        if operations and tried:
            self.uow.trigger("urgent")

        self._note_devices_tried()
        beyond_reach = self._still_live(allowed)
        for name in allowed:
            self._note_reach(name, is_beyond_reach=name in beyond_reach)

    def end_needless_orders(self) -> None:
        """Deal with the isolating orders whose dangers are no longer live.

        One that would now drop load for nothing is withdrawn. A switch that never answered is left to a crew.
        """
        interlock = self.book.interlock
        reason = "the danger is no longer live"
        for standing in list(self.book.unconfirmed):
            order = standing.order
            if not order.cuts_off or not self.dangers.keys().isdisjoint(order.cuts_off):
                continue
            if standing.withdrawn_at is not None:
                continue
            is_given_up = order.action == "open" and order.crew is None and self._is_overdue(standing)
            dropped = interlock.dropped_by(standing.operations)
            is_harmful = bool(dropped) and dropped.isdisjoint(interlock.blockers.dangerous_zones)
            if is_given_up:
                self.book.give_up_opening(standing, reason)
                note_bad_switch(self.uow, order)
                self.uow.trigger("urgent")
            elif is_harmful:
                self.book.withdraw(standing, reason)

    def forget_used_approvals(self) -> None:
        """Forget the approval to cut off each danger that is no longer live. It does not hold for the next time."""
        approval = approval_of(self.district)
        still_needed = tuple(name for name in approval.cuts_off if name in self.dangers)
        if still_needed != approval.cuts_off:
            self.uow.put(APPROVAL, approval.model_copy(update={"cuts_off": still_needed}))

    def _what_happens_to(self, name: str) -> str:
        zones = set(self.dangers[name].zones)
        beyond_reach = (other for other, exposure in self.exposures.items() if exposure.is_beyond_reach)
        if any(not zones.isdisjoint(self.dangers[other].zones) for other in beyond_reach):
            return "It could not be cut off by remote control."
        return "It is being cut off." if may_cut_off(self.district, name) else "Cutting it off waits for approval."

    def _is_being_planned_for(self) -> bool:
        """Return whether the report that showed the danger has already brought a request for a plan."""
        state = self.district.state
        urgent = state[TRIGGER].get("urgent")
        return urgent is not None and urgent.revision > state.changed_at(*_SHOW_DANGERS)

    def _is_overdue(self, release: Release) -> bool:
        return not self.uow.behind and is_overdue(self.district, release, self.uow.now)

    def _hoped_for(self) -> Positions:
        """Return the positions once the openings that are standing, and not overdue, have been made."""
        standing = (each for each in self.book.unconfirmed if each.withdrawn_at is None and not self._is_overdue(each))
        operations = ((each.order.action, each.order.target) for each in standing)
        return self.positions.after_all((action, target) for action, target in operations if is_deenergizing(action))

    def _still_live(self, names: list[str]) -> list[str]:
        supply = self.district.supply_in(self._hoped_for())
        return [name for name in names if supply.feeds_any(self.dangers[name].zones)]

    def _note_devices_tried(self) -> None:
        for standing in self.book.unconfirmed:
            for name in self.exposures.keys() & standing.order.cuts_off:
                tried = tuple(sorted({*self.exposures[name].tried, standing.order.target}))
                self.exposures[name] = self.exposures[name].model_copy(update={"tried": tried})

    def _note_reach(self, name: str, *, is_beyond_reach: bool) -> None:
        exposure = self.exposures[name]
        if is_beyond_reach and not exposure.is_beyond_reach:
            message = f"The section of {name} is live, and no remote device is left to try. Cut it off by other means."
            self.uow.send(Alert(kind="cannot_cut_off", about=self.dangers[name].target, message=message))
        self.exposures[name] = exposure.model_copy(update={"is_beyond_reach": is_beyond_reach})

    def _order(self, action: Action, target: str, names: list[str]) -> None:
        """Send one isolating order, naming the dangers in the section that it opens."""
        section = self.grid.section(self.grid.zones_at(action, target)[0], self.positions)
        cuts_off = tuple(name for name in names if not section.zones.isdisjoint(self.dangers[name].zones))
        self.orders_given += 1
        self.book.release(
            SwitchingOrder(
                order=f"cut.{self.orders_given}",
                version=self.version,
                situation_revision=self.district.state.revision,
                status="released",
                action=action,
                target=target,
                setpoints=self.book.interlock.check(((action, target),), isolating=True).setpoints,
                why=Why(customers=0, load_kw=0, zones=(), waits_for=()),
                cuts_off=cuts_off,
            )
        )
