"""Running the release's Numba kernels as plain Python, which saves a minute of compiling.

`python -m benchmarks.interlock.uncompiled SCRIPT ARGUMENTS` runs a script in this way.
"""

import runpy
import sys
from importlib import import_module
from typing import Any

import numpy as np


def run_kernels_uncompiled() -> None:
    """Stand in for the helpers that work only under Numba. It needs `NUMBA_DISABLE_JIT=1`, and must come first."""
    np.seterr(over="ignore")  # The kernels' random numbers rely on wrapping round.
    compiled: Any = import_module("gridmend.grid.compiled")
    plain_record = compiled.record
    compiled.record = lambda *kinds, **more: _with_attributes(plain_record(*kinds, **more))
    compiled._internal = lambda function, forceinline: function

    intrinsics: Any = import_module("gridmend.grid.intrinsics")
    intrinsics.by_reference = lambda arrays: arrays
    intrinsics.copy_record = _copy_record

    lanes: Any = import_module("gridmend.grid.lanes")
    lanes.raise_to = lambda field, others, shift: np.maximum(field, others[: len(field)] + shift, out=field)
    lanes.total = lambda field: float(field.sum())

    reduction = import_module("gridmend.grid.reduction")
    for name in ("NODE", "ARC", "LIMIT", "SOURCE"):
        setattr(reduction, name, _with_attributes(getattr(reduction, name)))

    planner: Any = import_module("gridmend.planning.planner")
    planner.warm_up = lambda: None  # There is nothing to compile.


def _with_attributes(kind: Any) -> Any:
    """Return a record type whose fields can be read as attributes, as they can under Numba."""
    return np.dtype((np.record, kind))


def _copy_record(target: Any, source: Any) -> None:
    for name in source.dtype.names:
        target[name] = source[name]


if __name__ == "__main__":
    run_kernels_uncompiled()
    sys.argv.pop(0)
    runpy.run_path(sys.argv[0], run_name="__main__")
