"""Plans cases in a warm process. It uses only the public interface, so it runs on any commit."""

import re
import resource
import time
from functools import cache
from pathlib import Path

from benchmarks.workers.serving import Message, serve
from gridmend import Options, Planner, read_network, read_situation


@cache
def planner_for(network_file: str) -> Planner:
    """Return the network's planner. Building it loads the kernels and reduces the network, off the clock."""
    return Planner(read_network(network_file))


def peak_mb() -> float:
    """Return the peak memory so far of this process, or of its largest child.

    On Linux, `getrusage` would count the memory of the process that started this one.
    """
    children_kb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    status = Path("/proc/self/status")
    own = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    own_kb = int(own[1]) if own else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return max(own_kb, children_kb) / 1024


def answer(request: Message) -> Message:
    """Plan once, and return the plan with its timings."""
    planner = planner_for(request["network_file"])
    situation = read_situation(request["situation_file"])
    options = Options(**request["options"])
    found_s = []
    started = time.monotonic()
    planner.on_better = lambda _: found_s.append(time.monotonic() - started)
    plan = planner.plan(situation, options)
    planning_s = time.monotonic() - started
    return {
        "plan_json": plan.model_dump_json(),
        "cost": plan.cost,
        "gap": plan.gap,
        "notes": plan.notes,
        "leaves_load_unserved": bool(plan.unserved),
        "planning_s": planning_s,
        "first_plan_s": min(found_s, default=planning_s),
        "peak_mb": peak_mb(),
    }


if __name__ == "__main__":
    serve(answer)
