"""Solves cases with CP-SAT. OR-Tools carries a HiGHS of its own, so it cannot share a process with the planner."""

from benchmarks.cp_sat.problem import NotModelledError
from benchmarks.cp_sat.solve import solve
from benchmarks.workers.serving import Message, serve
from gridmend.domain.situation import read_situation
from gridmend.grid.network import read_network
from gridmend.grid.zones import Grid


def answer(request: Message) -> Message:
    """Return each plan that beat the last, with its time. As for the planner, finding the zones is off the clock."""
    grid = Grid(read_network(request["network_file"]))
    situation = read_situation(request["situation_file"])
    try:
        found = solve(grid, situation, request["time_limit_s"], request["goal"], request["seed"], request["cores"])
    except NotModelledError as error:
        return {"not_modelled": str(error)}
    return {
        "points": [(seconds, schedule.cost) for seconds, schedule in found],
        "plan_json": found[-1][1].as_plan().model_dump_json(),
    }


if __name__ == "__main__":
    serve(answer)
