"""The services' work on a storm must not touch the feeders that it spared."""

from benchmarks.growth import copies_of, record, replay
from gridmend.grid.zones import Grid
from gridmend.state import history


def test_healthy_feeders_add_no_work_even_with_ties_and_a_full_sync(ieee123, monkeypatch):
    alone = copies_of(ieee123, 1)
    storm = record(alone, seed=0, faults=6, crews=3, hours=24)
    assert ("released", "close") in {order[:2] for order in storm.switching}

    looked_at = []
    walk = Grid.section
    as_movement = history.as_movement

    def noting_walk(grid, start, positions):
        is_worked_out_once = "normal" not in vars(grid) or positions == grid.normal
        if not is_worked_out_once:
            looked_at.append(grid.zones[start].name)
        return walk(grid, start, positions)

    def noting_movement(entry):
        looked_at.append(entry.name)
        return as_movement(entry)

    monkeypatch.setattr(Grid, "section", noting_walk)
    monkeypatch.setattr(history, "as_movement", noting_movement)
    replay(storm, copies_of(ieee123, 4, tied=True), synced=True)  # It fails if the switching orders differ.
    assert {name.partition("-")[0] for name in looked_at} == {"0"}
