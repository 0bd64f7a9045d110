"""The project's speed and memory targets, and whether a run meets them."""

from dataclasses import dataclass

from results import Result, Run
from workloads import WORKLOADS


@dataclass(frozen=True)
class Target:
    """The baseline's time (or memory), divided by the engine's, is at least `ratio`."""

    workload: str
    engine: str
    baseline: str
    ratio: float
    memory: bool = False

    def measured(self, run: Run) -> float | None:
        ours = self._cost(run.find(self.workload, self.engine))
        theirs = self._cost(run.find(self.workload, self.baseline))
        return theirs / ours if ours and theirs else None

    def _cost(self, result: Result | None) -> float | None:
        if result is None or result.best is None:
            return None
        return result.peak_bytes if self.memory else result.best


def _on_every_workload(engine: str, baseline: str) -> list[Target]:
    return [
        Target(workload.name, engine, baseline, 1)
        for workload in WORKLOADS.values()
        if {engine, baseline} <= set(workload.engines)
    ]


TARGETS = [
    Target("total-int", "approx_set", "stock", 0.8),
    Target("total-text", "approx_set", "stock", 1),
    Target("1k-groups", "approx_set", "stock", 1.6),
    Target("1k-groups", "ultra", "approx_set", 1 / 1.25),
    Target("90k-groups", "approx_set", "stock", 1.6),
    Target("1m-groups", "approx_set", "stock", 1.6),
    Target("1m-groups", "approx_set", "stock", 1, memory=True),
    Target("3-levels", "approx_set", "stock", 2.7),
    Target("cube", "approx_set", "stock", 15),
    Target("range", "approx_set", "stock", 10),
    Target("range", "approx_set", "approx_set-raw", 10),
    Target("range", "approx_set", "exact", 100),
    Target("worst-rollup", "approx_set", "no-rewrite", 1 / 1.2),
    Target("worst-2-sets", "approx_set", "no-rewrite", 1 / 1.2),
    *_on_every_workload("approx_distinct", "stock"),
]

# Beyond the targets: to be faster than these on every workload.
PEERS = ("duckdb", "clickhouse")
