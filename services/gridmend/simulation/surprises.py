"""Adding to a storm everything that a real storm room meets. Each trouble is lifted in the end."""

import random
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from typing import get_args

from gridmend.domain.work import Hazard, Skill, TaskRef
from gridmend.events import commands
from gridmend.events.base import EventData
from gridmend.events.crew_reports import CrewPosition, CrewRoster, CrewStatus
from gridmend.events.damage_reports import FaultAssessed, FaultDismissed, HazardReported, RoadBlocked, RoadCleared
from gridmend.events.grid_reports import SourceStatus, SwitchCondition, SwitchPosition, TagPlaced, TagRemoved
from gridmend.grid.network import Network
from gridmend.simulation.storms import REPAIR_MIN, Mishap, Storm, exposed_lines

DISPATCHER = "simulated dispatcher"
SPECIALISTS: tuple[tuple[Skill, ...], ...] = (
    ("patrol",),
    ("tree",),
    ("line", "patrol"),
    ("switching", "patrol"),
    ("line", "switching"),
)
Timed = tuple[float, EventData]
MISHAPS: tuple[Mishap, ...] = get_args(Mishap)
MISHAP_CHANCE = 0.5
#: Each mishap waits for its chance from a random minute up to this one.
LATEST_MISHAP_MIN = 300.0


def with_surprises(network: Network, storm: Storm, start: datetime) -> Storm:
    """Return the storm with specialist crews, trees, hazards, failures and events that come later.

    The first crew keeps every skill and never leaves, so that the storm can always be restored.
    """
    draw = _Draw(network, storm, start)
    first, *others = storm.crews
    hit = draw.sample(storm.faults, min(len(storm.faults), draw.randint(0, 2)))
    return replace(
        storm,
        crews=(
            first,
            *(crew.model_copy(update={"skills": draw.choice([None, None, *SPECIALISTS])}) for crew in others),
        ),
        faults=tuple(fault.model_copy(update={"tree_min": draw.choice([0, 0, 0, 30])}) for fault in storm.faults),
        hazards=tuple(Hazard(id=f"H-{fault.id}", line=fault.line, bus=fault.bus, make_safe_min=15) for fault in hit),
        surprises=tuple(
            sorted([*draw.on_the_grid(), *draw.among_crews(), *draw.from_dispatch()], key=lambda item: item[0])
        ),
        takes_clearances=True,
        refusal_rate=0.03,
        failure_rate=0.05,
    )


def with_mishaps(storm: Storm, kinds: tuple[Mishap, ...] = MISHAPS, chance: float = MISHAP_CHANCE) -> Storm:
    """Return the storm with a random choice of mishaps, and with crews that drive to every switch that they open."""
    draw = random.Random(f"mishaps {storm.seed}")
    timed = [(draw.uniform(1, LATEST_MISHAP_MIN), kind) for kind in kinds if draw.random() < chance]
    return replace(storm, mishaps=tuple(sorted(timed)), drives_to_passed_switches=True)


class _Draw(random.Random):
    """Draws a storm's surprises from its seed."""

    def __init__(self, network: Network, storm: Storm, start: datetime) -> None:
        super().__init__(storm.seed + 1_000_003)
        self.network = network
        self.storm = storm
        self.start = start

    def on_the_grid(self) -> Iterator[Timed]:
        network = self.network
        lines = exposed_lines(self.network)
        yield from self._maybe(
            FaultAssessed(fault="late", line=self.choice(lines).id, repair_min=self.randint(*REPAIR_MIN))
        )
        yield from self._maybe(HazardReported(hazard="wire-down", line=self.choice(lines).id, make_safe_min=20))
        false_alarm = FaultAssessed(fault="false", line=self.choice(lines).id, repair_min=200)
        yield from self._maybe(false_alarm, FaultDismissed(fault="false"))
        source = self.choice([source.id for source in network.sources if source.grid_forming])
        yield from self._maybe(*(SourceStatus(source=source, status=status) for status in ("lost", "standby")))
        place = self.choice(network.buses)
        delay_min = self.choice([None, 15])
        blocked = RoadBlocked(road="road", x_km=place.x_km, y_km=place.y_km, radius_km=0.6, delay_min=delay_min)
        yield from self._maybe(blocked, RoadCleared(road="road"))
        if len(network.switches) < 4:
            return
        tagged, faulty, tripped, forbidden = (switch.id for switch in self.sample(network.switches, 4))
        yield from self._maybe(TagPlaced(tag="tag", switch=tagged), TagRemoved(tag="tag"))
        trouble = SwitchCondition(switch=faulty, condition=self.choice(("link_lost", "stuck")))
        yield from self._maybe(trouble, SwitchCondition(switch=faulty, condition="ok"))
        yield from self._maybe(SwitchPosition(switch=tripped, position="open"))
        yield from self._maybe(
            *(commands.SwitchForbidden(by=DISPATCHER, switch=forbidden, lift=lift) for lift in (False, True))
        )

    def among_crews(self) -> Iterator[Timed]:
        depot = self.choice(self.network.buses)
        yield from self._maybe(CrewPosition(crew="mutual-aid", x_km=depot.x_km, y_km=depot.y_km))
        for crew in self.storm.crews[1:]:
            if self.random() < 0.15:
                yield self.uniform(5, 400), CrewStatus(crew=crew.id, status="unavailable")
            elif self.random() < 0.3:
                shift_end = self.start + timedelta(minutes=self.uniform(30, 400))
                yield 0.0, CrewRoster(crew=crew.id, shift_end=shift_end, rest_min=self.choice([30, 120, 480]))

    def from_dispatch(self) -> Iterator[Timed]:
        crew = self.choice(self.storm.crews).id
        area = self.choice(self.network.patrol_areas).id
        patrol = TaskRef(kind="patrol", target=area)
        yield from self._maybe(*(commands.CrewHeld(by=DISPATCHER, crew=crew, lift=lift) for lift in (False, True)))
        yield from self._maybe(
            *(commands.TaskPinned(by=DISPATCHER, task=patrol, crew=to) for to in (self.storm.crews[0].id, None))
        )
        if self.storm.faults:
            repair = TaskRef(kind="repair", target=self.choice(self.storm.faults).id)
            yield from self._maybe(
                *(commands.TaskForbidden(by=DISPATCHER, task=repair, lift=lift) for lift in (False, True))
            )
        yield from self._maybe(
            commands.PriorityRaised(by=DISPATCHER, bus=self.choice(self.network.buses).id, weight=10)
        )
        yield from self._maybe(commands.PlanWanted(by=DISPATCHER))
        yield from self._maybe(*(commands.ModeSet(by=DISPATCHER, mode=mode) for mode in ("advisory", "automatic")))

    def _maybe(self, *sequence: EventData) -> Iterator[Timed]:
        """Yield these events at rising random times or, four times in ten, none of them."""
        minute = self.uniform(1, 450)
        if self.random() >= 0.6:
            return
        for payload in sequence:
            yield minute, payload
            minute += self.uniform(20, 150)
