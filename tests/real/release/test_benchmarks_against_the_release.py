"""The benchmarks that run the released commit beside today's code."""

import pytest

from benchmarks import quality, whole_storms
from benchmarks.cases import write_document
from benchmarks.commits import RELEASE
from benchmarks.fused_feeders import fused_feeder
from tests.benchmarks.running import run

# The fixture skips these tests in a clone without the release.
pytestmark = pytest.mark.usefixtures("as_released")


def test_the_cost_table_has_rows_for_both_commits():
    case = ("--paper-cases", "--only", "ieee123-middle")
    rows = run(quality, *case, "--release", RELEASE, "--seeds", 1, "--time-limit", 0.05, "--longer", 0)
    assert [row["planner"] for row in rows] == ["today", RELEASE, "today", RELEASE]


def test_both_commits_restore_the_same_storm_safely(tmp_path):
    write_document(tmp_path / "small.json", fused_feeder(areas=2))
    rows = run(whole_storms, tmp_path / "small.json", "--storms", 1, "--faults", 3, "--time-limit", 0.02)
    assert [(row["code"], row["storms restored"], row["unsafe operations"]) for row in rows] == [
        ("today", "1 of 1", "0"),
        (RELEASE, "1 of 1", "0"),
    ]
