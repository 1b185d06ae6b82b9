"""Simulates whole storms with the services' decisions and the simulated field of whichever commit it runs on."""

import time
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from benchmarks.workers.serving import Message, serve
from gridmend import Options, read_network
from gridmend.simulation.damage import Damage

#: The module with `simulate` has had these names. Other names are taken from modules that every commit has.
SIMULATORS = ("gridmend.simulation.in_process", "gridmend.simulation.storm_room")


def answer(request: Message) -> Message:
    """Run one storm, and return its summary with the work and the crews that the field was given."""
    simulator: Any = import_module(next(filter(find_spec, SIMULATORS)))
    storms: Any = import_module("gridmend.simulation.storms")
    network = read_network(request["network_file"])
    storm = storms.Storm(
        faults=tuple(storms.Fault(**fault) for fault in request["faults"]),
        crews=tuple(storms.Crew(**crew) for crew in request["crews"]),
        patrols=tuple(storms.PatrolNeeded(**patrol) for patrol in request["patrols"]),
        foretold=request["foretold"],
        seed=request["seed"],
    )
    work = Damage(network, storm, shared=True).work
    started = time.monotonic()
    summary = simulator.simulate(network, storm, simulator.Rules(mode="automatic"), Options(**request["options"]))
    return {
        "summary": summary.model_dump(),
        "seconds": time.monotonic() - started,
        "work": sorted((key, task.buses, round(task.remaining_min * task.pace, 6)) for key, task in work.items()),
        "crews": [(crew.id, crew.place(network)) for crew in storm.crews],
    }


if __name__ == "__main__":
    serve(answer)
