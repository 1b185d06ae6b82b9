"""What a long-lived district works out from its indexes and caches must equal a reckoning from scratch."""

import random
from contextlib import nullcontext

import pytest

from gridmend.domain.district_rules import Rules
from gridmend.domain.supply import Supply
from gridmend.events.grid_reports import (
    DELIBERATE,
    SOURCE,
    SWITCH_CONDITION,
    OutageStarted,
    SourceStatus,
    SwitchCondition,
    SwitchPosition,
    TagPlaced,
    TagRemoved,
)
from gridmend.grid.zones import Grid, Positions
from gridmend.messages.envelope import Event
from gridmend.state.district import District
from gridmend.state.history import interruptions_by_zone
from gridmend.state.reducer import reduce_event
from gridmend.state.store import StateStore
from tests.district_driver import fault, minute, repaired
from tests.feeders import feeder

#: Two feeders with nested fuses, two ties, a generator, and a zone z that is normally dark.
GRID = Grid(
    feeder(
        "s -r- a -m- b -m- c, a -m- d, t -r- e -m- f, c =r= f, d =m= e, f =m= z",
        generators={"b": 99},
        substations="st",
    )
)
ZONES = range(len(GRID.zones))
SWITCHES = list(GRID.link_index)
SOURCES = list(GRID.source_index)


def random_report(draw):
    switch = draw.choice(SWITCHES)
    position = draw.choice(["open", "closed"])
    bus = draw.choice("abcdef")
    tag = f"T{draw.randrange(9)}"
    reports = [
        SwitchPosition(switch=switch, position=position),
        SwitchPosition(switch=switch, position=position, initial=True),
        SwitchPosition(switch=switch, position=position, order="1.1"),
        SwitchPosition(switch=switch, position="open", deliberate=True),
        SourceStatus(source=draw.choice(SOURCES), status=draw.choice(["forming", "forming", "standby", "lost"])),
        OutageStarted(switches=tuple(draw.sample(SWITCHES, 3)), sources=tuple(draw.sample(SOURCES, 1))),
        SwitchCondition(switch=switch, condition=draw.choice(["ok", "stuck", "link_lost"])),
        draw.choice([TagPlaced(tag=tag, switch=switch), TagRemoved(tag=tag)]),
        draw.choice([fault(bus), repaired(bus)]),
    ]
    return draw.choice(reports)


def answers_of(district):
    blockers = [(blocker.kind, blocker.target, blocker.zones) for blocker in district.blockers()]
    return (
        interruptions_by_zone(GRID, district.state),
        sorted(blockers),
        district.doubts().patrol_needs,
        district.suspects(),
        district.faults(),
        district.locked_switches(),
        district.left_as_found(),
    )


def check_against_every_device(district):
    """Compare with plain passes over every device, and a walk of the whole grid."""
    state = district.state
    positions = Positions(set(filter(district.is_open, SWITCHES)), set(filter(district.is_forming, SOURCES)))
    supply = GRID.supply(positions)
    assert district.positions() == positions
    assert {zone: district.supply()[zone] for zone in ZONES if zone in district.supply()} == supply
    assert district.dark_zones() == set(ZONES) - supply.keys()
    assert district.off_normal() == (
        (positions.open_switches ^ GRID.normal.open_switches) | (positions.forming ^ GRID.normal.forming)
    )
    assert list(district.lost_sources()) == [each.source for each in state.values(SOURCE) if each.status == "lost"]
    conditions = state.values(SWITCH_CONDITION)
    assert district.switches_without_link() == [each.switch for each in conditions if each.condition == "link_lost"]
    stuck = {each.switch for each in conditions if each.condition == "stuck"}
    switched_out = {each.switch for each in state.values(DELIBERATE) if each.position == "open"}
    assert stuck | switched_out <= district.locked_switches().keys()
    history = interruptions_by_zone(GRID, state)
    interrupted = {zone for zone, found in history.items() if found[-1].end is None}
    assert interrupted == set(ZONES) - supply.keys() - (GRID.normally_dark - history.keys())


@pytest.mark.parametrize("seed", range(12))
def test_a_district_keeps_in_step_with_late_reports_undone_decisions_and_removals(seed):
    draw = random.Random(seed)
    state = StateStore()
    district = District("d", GRID, Rules(), state)
    for number in range(60):
        lateness_min = draw.choice([0, 0, 0, 1, 7, 30])
        event = Event("d", "test", str(number), minute(number - lateness_min), random_report(draw))
        is_undone = draw.random() < 0.3
        with state.trial() if is_undone else nullcontext():
            state.record(reduce_event(GRID, state, event))
            answers_of(district)
            check_against_every_device(district)
        if draw.random() < 0.05:
            state.remove(list(state[SWITCH_CONDITION].values())[:1])
        check_against_every_device(district)
        assert answers_of(district) == answers_of(District("d", GRID, Rules(), StateStore(state.entries())))


@pytest.mark.parametrize("seed", range(5))
def test_many_operations_at_once_equal_one_at_a_time(seed):
    draw = random.Random(seed)
    choices = [(action, switch) for action in ("open", "close") for switch in SWITCHES]
    choices += [(action, source) for action in ("form", "follow", "trip") for source in SOURCES]
    operations = draw.choices(choices, k=20)
    expected = GRID.normal
    for count, operation in enumerate(operations, 1):
        expected = expected.after(*operation)
        assert GRID.normal.after_all(operations[:count]) == expected
        assert dict(Supply(GRID, expected)) == GRID.supply(expected)
