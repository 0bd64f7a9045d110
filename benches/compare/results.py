"""What a run found. `results.json` holds these records."""

from dataclasses import dataclass, field


@dataclass
class Result:
    """One engine on one workload."""

    workload: str
    engine: str
    rows: int
    from_sketches: bool
    sql: list[str]
    """The setup statements, then the timed one."""
    seconds: list[float] = field(default_factory=list)
    peak_bytes: int | None = None
    """The highest of all rounds."""
    rms_error: float | None = None
    written_bytes: int | None = None
    over: str | None = None
    """The limit at which it was stopped, such as `30 s`."""
    failure: str | None = None

    @property
    def best(self) -> float | None:
        """The best time, if every run finished with a right answer."""
        return None if self.over or self.failure else min(self.seconds, default=None)


@dataclass
class Run:
    rows: int
    seed: int
    rounds: int
    threads: int
    hardware: str
    versions: dict[str, str]
    results: list[Result]

    def find(self, workload: str, engine: str) -> Result | None:
        matches = (r for r in self.results if (r.workload, r.engine) == (workload, engine))
        return next(matches, None)

    @property
    def workloads(self) -> list[str]:
        return list(dict.fromkeys(result.workload for result in self.results))
