"""Solving a model with HiGHS or Gurobi."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np

from gridmend.errors import SolverError
from gridmend.linear.model import Model, Result, Values

Solver = Literal["highs", "gurobi"]
SIZE_LIMIT_OF_FREE_GUROBI = 2000


@dataclass(frozen=True)
class Run:
    time_limit_s: float
    relative_gap: float = 1e-6
    seed: int = 0
    #: Told of each better solution and bound, so that they survive a solver that has to be killed.
    on_solution: Callable[[Values], None] = lambda _: None
    on_bound: Callable[[float], None] = lambda _: None


def solve(model: Model, solver: Solver, run: Run) -> Result:
    if not model.low:
        holds = all(low <= 1e-9 and high >= -1e-9 for low, high in zip(model.row_low, model.row_high, strict=True))
        return Result("optimal", np.zeros(0), model.objective.constant) if holds else Result("infeasible")
    return _solve_with_gurobi(model, run) if solver == "gurobi" else _solve_with_highs(model, run)


def load() -> None:
    """Import HiGHS now, and not on the clock of the first solve."""
    import highspy  # noqa: F401


def choose(wanted: Solver | Literal["auto"]) -> Solver:
    if wanted == "auto":
        return "gurobi" if has_full_gurobi_licence() else "highs"
    if wanted == "gurobi":
        _gurobi_environment().dispose()
    return wanted


def _solve_with_highs(model: Model, run: Run) -> Result:
    import highspy

    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    options = {"output_flag": False, "threads": 1, "time_limit": max(run.time_limit_s, 0.01)}
    for name, value in {**options, "mip_rel_gap": run.relative_gap, "random_seed": run.seed % 10**9}.items():
        highs.setOptionValue(name, value)
    starts, columns = np.array(model.row_starts, np.int32), np.array(model.columns, np.int32)
    highs.passModel(
        *(len(model.low), len(model.row_low), len(columns), highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize),
        *(model.objective.constant, model.costs(), model.low, model.high, model.row_low, model.row_high),
        *(starts, columns, model.weights, np.array(model.integer, np.int32)),
    )
    if model.start:
        highs.setSolution(len(model.start), np.array(list(model.start), np.int32), list(model.start.values()))
    highs.cbMipImprovingSolution.subscribe(lambda event: run.on_solution(np.array(event.data_out.mip_solution)))
    if not model.start:  # while HiGHS completes a start, it reports the bound of that narrower problem
        highs.cbMipInterrupt.subscribe(lambda event: run.on_bound(event.data_out.mip_dual_bound))
    highs.run()

    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kUnboundedOrInfeasible):
        return Result("infeasible")
    optimal = status == highspy.HighsModelStatus.kOptimal
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    values = np.array(highs.getSolution().col_value) if found else None
    if any(model.integer):
        bound = info.mip_dual_bound if optimal or status == highspy.HighsModelStatus.kTimeLimit else -math.inf
    else:
        bound = info.objective_function_value if optimal else -math.inf
    return Result("optimal" if optimal else "stopped", values, bound)


def _solve_with_gurobi(model: Model, run: Run) -> Result:
    environment = _gurobi_environment()
    import gurobipy
    from gurobipy import GRB
    from scipy.sparse import csr_array

    low, high = np.array(model.row_low), np.array(model.row_high)
    with environment, gurobipy.Model(env=environment) as gurobi:
        gurobi.Params.TimeLimit, gurobi.Params.MIPGap = max(run.time_limit_s, 0.01), run.relative_gap
        gurobi.Params.Seed = run.seed % 10**9
        kinds = np.where(model.integer, "I", "C")
        variables: Any = gurobi.addMVar(len(kinds), np.array(model.low), np.array(model.high), model.costs(), kinds)
        gurobi.ObjCon = model.objective.constant
        matrix = csr_array((model.weights, model.columns, model.row_starts), shape=(len(low), len(kinds)))
        senses = np.where(low == high, "=", np.where(np.isinf(low), "<", ">"))
        gurobi.addMConstr(matrix, variables, senses, np.where(np.isinf(low), high, low))
        variables.Start = [model.start.get(index, GRB.UNDEFINED) for index in range(len(kinds))]

        def report(solving: Any, where: int) -> None:
            if where == GRB.Callback.MIPSOL:
                run.on_solution(np.array(solving.cbGetSolution(variables)))
            elif where == GRB.Callback.MIP:
                run.on_bound(solving.cbGet(GRB.Callback.MIP_OBJBND))

        try:
            gurobi.optimize(report)
        except gurobipy.GurobiError as error:
            if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise
            raise SolverError(
                f"Gurobi's licence refuses this model of {len(kinds):,} variables and {len(low):,} constraints: "
                f"the free licence stops at {SIZE_LIMIT_OF_FREE_GUROBI:,}. Install a full licence, or use HiGHS."
            ) from None
        if gurobi.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD):
            return Result("infeasible")
        optimal = gurobi.Status == GRB.OPTIMAL
        bound = gurobi.ObjBound if gurobi.IsMIP else gurobi.ObjVal if optimal else -math.inf
        return Result("optimal" if optimal else "stopped", np.array(variables.X) if gurobi.SolCount else None, bound)


def _gurobi_environment() -> Any:
    """A new one each time: an environment may hold a licence token, and must not cross a fork."""
    try:
        import gurobipy
    except ImportError:
        raise SolverError("Gurobi is not installed: install gridmend with its `gurobi` extra") from None
    try:
        return gurobipy.Env(params={"OutputFlag": 0})
    except gurobipy.GurobiError as error:
        raise SolverError(f"Gurobi has no usable licence: {error}") from None


@cache
def has_full_gurobi_licence() -> bool:
    """Only the free licence refuses a model just over its size limit."""
    try:
        environment = _gurobi_environment()
    except SolverError:
        return False
    import gurobipy

    with environment, gurobipy.Model(env=environment) as probe:
        probe.addVars(SIZE_LIMIT_OF_FREE_GUROBI + 1)
        try:
            probe.optimize()
        except gurobipy.GurobiError:
            return False
    return True
