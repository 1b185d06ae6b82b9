"""The exhaustive check within small bounds, and that it notices when a rule is taken out."""

import pytest

from benchmarks.interlock.search import Bound, search, state_of
from benchmarks.interlock.session import Setting
from gridmend.decisions.switching import grants
from gridmend.decisions.switching.cut_off import CutOff
from gridmend.state.doubts import Doubts
from gridmend.state.interlock import Interlock

LINE = Setting("line")


@pytest.mark.parametrize(
    "bound",
    [
        Bound(LINE, ("strike b outage",), depth=5, disturbances=1),
        Bound(Setting("generator"), ("request C1 b",), depth=3, disturbances=1),
    ],
    ids=["a storm", "a clearance"],
)
def test_no_short_sequence_breaks_a_rule(bound):
    result = search(bound)

    assert [str(violation) for violation in result.violations.values()] == []
    assert result.depth == bound.depth


@pytest.mark.parametrize(
    ("owner", "name", "stand_in", "start", "kinds", "rule"),
    [
        (
            Interlock,
            "_objection_to_section",
            None,
            (),
            ("strike",),
            "energizes_unpatrolled_trip",
        ),
        (Doubts, "_doubt_what_was_made_safe", None, ("wire_down b",), ("make_safe",), "energizes_made_safe_place"),
        (Doubts, "_doubt_unexplained", None, (), ("trip",), "energizes_unexplained_opening"),
        (CutOff, "give_orders", None, ("fault b",), ("wait",), "danger_left_live"),
        (grants, "connected_sources", (), ("lose sub",), ("request",), "grant_not_isolated"),
    ],
    ids=["the interlock", "made safe", "unknown is not safe", "cutting off", "a lost source"],
)
def test_a_rule_that_is_taken_out_is_caught(monkeypatch, owner, name, stand_in, start, kinds, rule):
    bound = Bound(LINE, start, depth=3, disturbances=1, kinds=kinds)
    assert search(bound).violations == {}

    monkeypatch.setattr(owner, name, lambda *_: stand_in)

    assert rule in search(bound).violations


def test_merging_states_loses_none():
    bound = Bound(LINE, ("fault b",), depth=3, disturbances=3, kinds=("wait", "leave", "obey_silently"))
    merged = set()
    unmerged = set()

    def by_state(session):
        merged.add(state_of(session))
        return state_of(session)

    def by_trace(session):
        unmerged.add(state_of(session))
        return session.trace

    assert search(bound, by_state).transitions < search(bound, by_trace).transitions
    assert merged == unmerged
