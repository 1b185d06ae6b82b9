"""Check the safety rules: exhaustively with no command, at random with `random`, or on one trace with `replay`."""

import gc
import time

import typer

from benchmarks.interlock import traces
from benchmarks.interlock.bounds import BOUNDS
from benchmarks.interlock.feeders import Json
from benchmarks.interlock.machine import run_machine
from benchmarks.interlock.search import search
from benchmarks.interlock.session import Session, Setting, ViolationError
from benchmarks.interlock.today import TODAY
from gridmend.planning.planner import warm_up

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


RUNS_PER_SEED = 100


@app.callback(invoke_without_command=True)
def exhaustive(context: typer.Context, only: str = "") -> None:
    """Search within each bound, or within those whose names hold `only`, and print what was covered."""
    if context.invoked_subcommand:
        return
    warm_up()
    gc.freeze()
    gc.set_threshold(50_000)
    has_failed = False
    for name, bound in BOUNDS.items():
        if only not in name:
            continue
        started = time.process_time()
        result = search(bound)
        print(
            f"{name}: {result.states:,} states, {result.transitions:,} transitions, depth {result.depth},",
            f"{time.process_time() - started:.0f} s",
            flush=True,
        )
        for violation in result.violations.values():
            print(violation, flush=True)
            has_failed = True
    raise typer.Exit(has_failed)


@app.command()
def random(seeds: int = 10, first_seed: int = 0, steps: int = 25) -> None:
    """Run the state machine 100 times for each seed, and print a short trace for each rule that is broken."""
    broken: set[str] = set()
    for seed in range(first_seed, first_seed + seeds):
        findings = run_machine(TODAY, RUNS_PER_SEED, steps, seed)
        print(f"seed {seed}: {findings.runs} runs, {findings.moves.total():,} moves", flush=True)
        for rule in sorted(findings.violations.keys() - broken):
            print(traces.shortened(TODAY, findings.violations[rule]), flush=True)
            broken.add(rule)
    raise typer.Exit(bool(broken))


@app.command()
def replay(trace: str, feeder: str = "line", mode: str = "automatic", crews: int = 1, method: str = "rule") -> None:
    """Play moves that are separated by commas, and print every event and message."""
    session = Session.begin(TODAY, Setting(feeder, mode, crews, method))
    session.watch = _show
    try:
        traces.replay(session, [move.strip() for move in trace.split(",")])
    except (ViolationError, traces.ImpossibleMoveError) as error:
        print(error)
        raise typer.Exit(1) from None


def _show(seen: str | Json) -> None:
    if isinstance(seen, str):
        print(seen)
        return
    kind = seen["type"].removeprefix("gridmend.")
    data = seen["data"]
    if "id" in seen:
        print(f"    > {kind} {data}")
    elif kind == "switching.order":
        print(f"    < {data['status']} {data['order']}: {data['action']} {data['target']}", data["reason"] or "")
    elif kind == "crew.order":
        print(
            f"    < {data['crew']}:", [f"{task['kind']} {task['target']}" for task in data["tasks"]], *data["warnings"]
        )
    elif kind == "plan.published":
        print(f"    < plan {data['version']} is {data['status']}")
    elif kind in ("alert", "clearance.granted", "hot-line.status", "plan.dropped") or data.get("refused"):
        print(f"    < {kind}", *data.values())


if __name__ == "__main__":
    app()
