"""The race's plot of cost against time."""

import math
from collections.abc import Mapping
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from benchmarks.cases import excess
from benchmarks.entrants import Run
from benchmarks.planners import Outcome

MAX_COLUMNS = 4
#: For the entrants, in their order.
STYLES = ("C0o-", "C1s--", "C2^:", "C3v-.", "C4P--", "C5X:")


class RacePlot:
    """A figure with a panel for each case."""

    def __init__(self, cases: int, close_enough: float) -> None:
        rows = math.ceil(cases / MAX_COLUMNS)
        self._figure = Figure(figsize=(13, 1 + 3 * rows), layout="constrained")
        panels = self._figure.subplots(rows, min(cases, MAX_COLUMNS), sharex=True, sharey=True, squeeze=False)
        self._empty_panels = list(panels.flat)
        self._close_enough = close_enough

    def add(self, title: str, runs: Mapping[str, Mapping[int, Run]], by_rule: Outcome, best_cost: float) -> None:
        """Draw one case's runs in the next panel."""
        panel = self._empty_panels.pop(0)
        panel.set(title=title, xscale="log")
        panel.set_yscale("symlog", linthresh=1)
        panel.axhline(100 * self._close_enough, color="grey", linewidth=0.7)
        panel.plot(by_rule.planning_s, 100 * excess(by_rule.cost, best_cost), "kD", label="dispatch rule")
        for style, (name, seeds) in zip(STYLES, runs.items(), strict=False):
            for run in seeds.values():
                if points := sorted(run.points):
                    times_s = [seconds for seconds, _ in points]
                    percents = [100 * excess(cost, best_cost) for _, cost in points]
                    panel.plot(times_s, percents, style, markersize=3, label=name)

    def save(self, path: Path, yardstick: str) -> None:
        """Add the legend and the axes' names, and write the picture."""
        legend: dict[str, Artist] = {}
        for panel in self._figure.axes:
            handles, labels = panel.get_legend_handles_labels()
            legend.update(zip(labels, handles, strict=True))
        self._figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=len(legend))
        self._figure.supxlabel("planning time, s")
        self._figure.supylabel(f"cost above {yardstick}, %")
        self._figure.savefig(path, dpi=80)
