"""A run as an SVG chart: a panel of bars for each workload."""

import math
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from engines import ENGINES
from report import format_seconds
from results import Run
from workloads import WORKLOADS

# The floor counts nothing, and exact would dwarf the other bars. Both are in the tables.
COLOURS = {
    "approx_set": "#0b5cad",
    "approx_distinct": "#6aaee8",
    "stock": "#6e7781",
    "duckdb": "#b6bdc5",
    "clickhouse": "#b6bdc5",
}
COLUMNS = 3
STYLE = {"font.size": 9, "svg.hashsalt": "chart"}


def draw(run: Run, path: Path) -> None:
    workloads = [name for name in run.workloads if "stock" in WORKLOADS[name].engines]
    workloads = workloads or run.workloads
    columns = min(COLUMNS, len(workloads))
    rows = math.ceil(len(workloads) / columns)
    with matplotlib.rc_context(STYLE):
        size = (1.6 + 2.6 * columns, 0.5 + 1.6 * rows)
        figure = Figure(figsize=size, layout="constrained")
        for index, workload in enumerate(workloads):
            axes = figure.add_subplot(rows, columns, index + 1)
            _panel(axes, run, workload, labelled=index % columns == 0)
        figure.suptitle(
            f"Seconds for {run.rows:,} rows on {run.threads} threads. Shorter is better.\n"
            "Each panel has its own scale.",
            fontsize=10,
        )
        figure.savefig(path, format="svg", metadata={"Date": None, "Creator": None})


def _panel(axes: Axes, run: Run, workload: str, labelled: bool) -> None:
    seconds, labels = [], []
    for engine in COLOURS:
        result = run.find(workload, engine)
        seconds.append((result and result.best) or 0)
        if result is None:
            labels.append("")
        elif result.best is None:
            labels.append("failed" if result.failure else f"over {result.over}")
        else:
            note = " (sketches)" if result.from_sketches else ""
            labels.append(format_seconds(result.best) + note)
    titles = [ENGINES[engine].title for engine in COLOURS]
    bars = axes.barh(titles, seconds, color=list(COLOURS.values()), height=0.72)
    for label in axes.bar_label(bars, labels, padding=3):
        label.set_in_layout(False)
    axes.set_title(workload, loc="left", fontweight="bold", fontsize=10)
    axes.set_xlim(0, (1.8 if WORKLOADS[workload].stored else 1.25) * (max(seconds) or 1))
    axes.set_xticks([])
    axes.invert_yaxis()
    axes.tick_params(left=False, labelleft=labelled)
    axes.spines[["top", "right", "bottom"]].set_visible(False)
