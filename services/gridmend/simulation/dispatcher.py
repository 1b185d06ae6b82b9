"""The simulated dispatcher, who approves plans and answers alerts, and the operator who works for them."""

import re
from functools import partial

from gridmend.domain.work import Fault
from gridmend.events import commands
from gridmend.grid.zones import Positions
from gridmend.messages.outgoing import Alert, PlanPublished
from gridmend.simulation.agenda import Agenda
from gridmend.simulation.damage import assessment
from gridmend.simulation.gear import Gear
from gridmend.simulation.surprises import DISPATCHER

#: From the start of the search for a hidden fault until a crew finds it.
SEARCH_MIN = 45.0
HIDDEN_REPAIR_MIN = 60
#: What cannot be done yet is tried again after this long.
LOOK_AGAIN_MIN = 30.0
#: The first bus that an alert names, if it offers the energize command.
_ASKS_FOR_A_WORD = re.compile(r"zones of buses (.+?)(?:, |\. | stay dark).*energize command")


class Dispatcher:
    """Reads what Gridmend publishes, and acts on it after the storm's reading time."""

    def __init__(self, gear: Gear, agenda: Agenda, normal: Positions) -> None:
        self.gear = gear
        self.agenda = agenda
        self.normal = normal
        self.reading_min = gear.damage.storm.reading_min
        self.plans_read: set[int] = set()

    def approval_of(self, plan: PlanPublished) -> commands.PlanApproved | None:
        """Return the approval of a plan, the first time that it is seen to wait for one."""
        is_waiting = plan.status == "proposed" or plan.switching_awaits_approval
        if not is_waiting or plan.version in self.plans_read:
            return None
        self.plans_read.add(plan.version)
        return commands.PlanApproved(by=DISPATCHER, version=plan.version)

    def hear(self, alert: Alert) -> None:
        """Put on the agenda whatever an alert asks of a person."""
        if alert.kind in ("trip_back", "held_dark") and (asked := _ASKS_FOR_A_WORD.search(alert.message)):
            self.agenda.later(self.reading_min, partial(self._give_the_word, asked[1]))
        elif alert.kind == "live_danger" and "waits for approval" in alert.message:
            self.agenda.later(self.reading_min, self._approve_cutting_off)
        elif alert.kind == "left_off_normal":
            self.agenda.later(self.reading_min, self._put_back)

    def _approve_cutting_off(self) -> None:
        if not all(map(self.gear.is_dead, self.gear.known_dangers().values())):
            self.agenda.report([commands.CutOffApproved(by=DISPATCHER)])

    def _give_the_word(self, bus: str) -> None:
        """Start the search if a fault has tripped these zones, and otherwise say that they have none.

        The word would also lift the patrols that a later trip needs, so it waits for those.
        """
        hidden = self.gear.hidden_fault
        if any(work.needed_min for work in self.gear.damage.work.values()):
            self.agenda.later(LOOK_AGAIN_MIN, partial(self._give_the_word, bus))
        elif hidden is None or bus not in hidden.suspects:
            self.agenda.report([commands.EnergizingPermitted(by=DISPATCHER, bus=bus, no_fault=True)])
        elif not hidden.is_sought:
            hidden.is_sought = True
            self.agenda.report([commands.EnergizingPermitted(by=DISPATCHER, bus=bus)])
            self.agenda.later(SEARCH_MIN, self._find_the_fault)

    def _find_the_fault(self) -> None:
        if self.gear.hidden_fault is None:
            return
        fault = Fault(id="hidden", bus=self.gear.hidden_fault.bus, repair_min=HIDDEN_REPAIR_MIN)
        self.gear.hidden_fault = None
        self.gear.damage.add(fault)
        self.agenda.report([assessment(fault, None)])

    def _put_back(self) -> None:
        """Return every device to normal, making each connection before breaking the one that it replaces.

        If new work has come up, the end of that outage raises the alert again.
        """
        gear = self.gear
        circuit = gear.circuit
        opened = {switch for switch in circuit.switch_line if circuit.is_open(switch)}
        to_close = sorted(opened - self.normal.open_switches)
        to_open = sorted(self.normal.open_switches - opened)
        to_start = sorted(self.normal.forming - gear.forming)
        to_stop = sorted(gear.forming - self.normal.forming)
        if gear.damage.work or gear.known_dangers() or gear.hidden_fault:
            return
        is_locked = not set(gear.locked.values()).isdisjoint([*to_close, *to_open])
        if is_locked or gear.hot_lines or not gear.lost.isdisjoint(to_start):
            self.agenda.later(LOOK_AGAIN_MIN, self._put_back)
            return
        circuit.set_open(self.normal.open_switches)
        gear.forming = set(self.normal.forming)
        gear.settle(self.agenda.now_min)
        self.agenda.report([*map(gear.status_of, to_start), *map(gear.position_of, to_close)])
        self.agenda.report([*map(gear.position_of, to_open), *map(gear.status_of, to_stop)])
