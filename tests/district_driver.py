"""Events in, messages out, on a clock that the test turns."""

import itertools
from datetime import timedelta

from gridmend import Options
from gridmend.domain.district_rules import Rules
from gridmend.domain.work import TaskRef
from gridmend.events.commands import EnergizingPermitted
from gridmend.events.crew_reports import CrewPosition, CrewStatus, TaskCompleted
from gridmend.events.damage_reports import FaultAssessed, PatrolCompleted
from gridmend.events.grid_reports import OutageStarted, PatrolNeeded, SourceStatus, SwitchPosition
from gridmend.messages import outgoing
from gridmend.messages.envelope import Event
from gridmend.simulation.in_process import START, InProcessServices


def minute(number):
    return START + timedelta(minutes=number)


def outage(*areas, sources=("sub_s",), patrol_min=20):
    patrols = [PatrolNeeded(area=area, patrol_min=patrol_min, expected_repair_min=0) for area in areas]
    return OutageStarted(sources=sources, patrols=tuple(patrols))


def fault(bus, repair_min=30, **more):
    return FaultAssessed(fault=f"F{bus}", bus=bus, repair_min=repair_min, **more)


def repaired(bus, crew="C1"):
    return TaskCompleted(kind="repair", target=f"F{bus}", crew=crew)


def patrolled(area, *faults):
    return PatrolCompleted(area=area, faults=faults)


def task(text):
    return TaskRef(kind=text.split()[0], target=text.split()[1])


def arrived(crew, text):
    return CrewStatus(crew=crew, status="arrived", task=task(text))


def opened(switch, **more):
    return SwitchPosition(switch=switch, position="open", **more)


def closed(switch, **more):
    return SwitchPosition(switch=switch, position="closed", **more)


def tripped(switch, *areas):
    return outage(*areas, sources=()).model_copy(update={"switches": (switch,)})


def energize(bus, **more):
    return EnergizingPermitted(by="desk", bus=bus, **more)


def answer(order):
    if order.action in ("open", "close"):
        yield SwitchPosition(
            switch=order.target, position="open" if order.action == "open" else "closed", order=order.order
        )
    else:
        yield SourceStatus(
            source=order.target, status="forming" if order.action == "form" else "standby", order=order.order
        )
    if order.hands_over:
        yield SourceStatus(source=order.hands_over, status="standby", order=order.order)


class Heard(list):
    def of(self, kind):
        return [message for message in self if isinstance(message, kind)]

    @property
    def switching(self):
        orders = self.of(outgoing.SwitchingOrder)
        return [f"{'withdraw ' * (order.status == 'withdrawn')}{order.action} {order.target}" for order in orders]

    @property
    def orders(self):
        return {
            order.crew: [f"{task.kind} {task.target}" for task in order.tasks] for order in self.of(outgoing.CrewOrder)
        }

    @property
    def warnings(self):
        return {order.crew: order.warnings for order in self.of(outgoing.CrewOrder) if order.warnings}

    @property
    def grants(self):
        return {grant.clearance: grant.isolation_points for grant in self.of(outgoing.ClearanceGranted)}

    @property
    def refusals(self):
        return [record.refused for record in self.of(outgoing.AuditRecord)]

    @property
    def requests(self):
        return [request.reason for request in self.of(outgoing.PlanRequested)]

    @property
    def alerts(self):
        return [(alert.kind, alert.about) for alert in self.of(outgoing.Alert)]


class DistrictDriver:
    """One district in the services' logic. `at` sends events at a minute, and returns what was sent back."""

    def __init__(self, network, crews=(0,), **rules):
        rules = Rules(**{"mode": "automatic", "speed_kmh": 60, "diversion_gain": 0} | rules)
        self.services = InProcessServices(network, rules, Options(iterations=6000, time_limit_s=600))
        self.district, self.numbers = self.services.district, itertools.count(1)
        self.at(-1, *(CrewPosition(crew=f"C{n}", x_km=km, y_km=0) for n, km in enumerate(crews, 1)))

    def event(self, when, payload):
        number = next(self.numbers)
        return Event("test", "test", str(number), minute(when) + timedelta(microseconds=number), payload)

    def at(self, when, *payloads, dated=None):
        events = [self.event(when if dated is None else dated, payload) for payload in payloads]
        return Heard(self.services.handle(events, minute(when)))

    def obeying(self, when, *payloads):
        """The same, with every switching order carried out and answered at once."""
        heard = news = self.at(when, *payloads)
        while orders := [order for order in news.of(outgoing.SwitchingOrder) if order.status == "released"]:
            news = self.at(when, *(report for order in orders for report in answer(order)))
            heard = Heard([*heard, *news])
        return heard
