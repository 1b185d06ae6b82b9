"""The state machine that today's code passes fails on the release, for unsafe acts."""

import json
import subprocess
import sys

#: docs/checking.md lists these.
BROKEN_BY_THE_RELEASE = {
    "grant_not_isolated",
    "danger_left_live",
    "energizes_unexplained_opening",
    "energizes_unpatrolled_trip",
    "energizes_made_safe_place",
    "energizes_switched_out_zone",
    "energizes_crew_on_site",
    "energizes_tripped_fault_a_third_time",
}


def test_the_release_breaks_the_rules_that_were_added_since(as_released):
    command = [sys.executable, "-m", "benchmarks.interlock.uncompiled", "benchmarks/interlock/released.py", "400"]

    found = json.loads(subprocess.check_output(command, **as_released))

    print(*found.items(), sep="\n")
    assert found.keys() >= BROKEN_BY_THE_RELEASE
    assert "exception" not in found, "the release must understand every event that it is sent"
