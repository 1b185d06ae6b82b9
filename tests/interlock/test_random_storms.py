"""The state machine: today's decision code breaks no rule in seeded runs of a world that misbehaves."""

from benchmarks.interlock.machine import run_machine
from benchmarks.interlock.moves import KINDS
from benchmarks.interlock.today import TODAY


def test_no_rule_is_broken_and_all_load_comes_back():
    findings = run_machine(TODAY, runs=120, steps=20)

    assert [str(violation) for violation in findings.violations.values()] == []
    assert set(findings.moves) == set(KINDS), "the runs must make every kind of move"
