"""Storms with mishaps, against the services' real decisions."""

from dataclasses import replace
from functools import cache

import pytest

from gridmend import Options, read_network
from gridmend.domain.district_rules import Rules
from gridmend.events.crew_reports import TaskCompleted
from gridmend.events.damage_reports import FaultAssessed
from gridmend.messages import outgoing
from gridmend.simulation.field import Field
from gridmend.simulation.in_process import START, InProcessServices, play
from gridmend.simulation.storms import random_storm
from gridmend.simulation.surprises import MISHAPS, with_mishaps, with_surprises

QUICK = Options(iterations=2000, time_limit_s=600, threads=1)
#: By seed: the mode and the clearance procedure.
STORMS = {0: ("automatic", "full"), 1: ("supervised", "basic"), 2: ("advisory", "full"), 3: ("automatic", "basic")}


def played(network, storm, rules):
    """Return the field after a storm, and every report and message."""
    field = Field("simulation", network, storm, rules, START)
    heard = []
    for _ in play(InProcessServices(network, rules, QUICK), field, lambda _, news: heard.append(news)):
        pass
    return field, heard


@cache
def storm_of(seed):
    network = read_network("ieee123")
    mode, procedure = STORMS[seed]
    storm = with_mishaps(with_surprises(network, random_storm(network, seed, faults=4), START), chance=1)
    return played(network, storm, Rules(mode=mode, clearance_procedure=procedure, drill=True))


def everything_heard():
    return [news for seed in STORMS for news in storm_of(seed)[1]]


@pytest.mark.parametrize("seed", STORMS)
def test_a_storm_with_mishaps_is_restored_safely(seed):
    field, heard = storm_of(seed)
    assert field.summary().unsafe == ()
    assert field.summary().succeeded
    assert [news for news in heard if isinstance(news, outgoing.DeadLetter)] == []
    assert [news for news in heard if isinstance(news, outgoing.Alert) and news.kind == "procedure"] == []


def test_each_mishap_happens():
    assert {kind for seed in STORMS for kind in storm_of(seed)[0].mishaps.happened} == set(MISHAPS)


def test_gridmend_notices_them():
    alerts = {news.kind for news in everything_heard() if isinstance(news, outgoing.Alert)}
    assert alerts >= {
        "live_danger",
        "clearance_void",
        "unanswered_order",
        "unexpected_position",
        "trip_back",
        "patrol_again",
        "crew_not_clear",
        "stalled_crew",
        "clearance_kept",
        "left_off_normal",
        "hot_line",
    }


def test_a_hazard_may_need_a_repair_or_nothing_and_the_hidden_fault_is_found():
    heard = everything_heard()
    found = {news.fault for news in heard if isinstance(news, FaultAssessed)}
    assert "hidden" in found
    assert any(fault.startswith("after-") for fault in found)
    assert any(isinstance(news, TaskCompleted) and news.fit_for_service for news in heard)


def test_the_full_procedure_has_every_step():
    steps = {news.TYPE.removeprefix("gridmend.clearance.") for news in everything_heard()}
    assert steps >= {"requested", "isolated", "granted", "tested", "grounded", "transferred", "released"}


@pytest.mark.parametrize("mode", ["supervised", "advisory"])
def test_the_dispatcher_approves_after_the_reading_time(ieee123, mode):
    storm = replace(random_storm(ieee123, 0, faults=1), reading_min=12)
    _, heard = played(ieee123, storm, Rules(mode=mode, drill=True))
    first = next(news for news in heard if isinstance(news, outgoing.AuditRecord))
    assert round((first.given_at - START).total_seconds()) == 12 * 60
