"""Times and checks engines on workloads, a fresh process for every measurement."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from answers import Exact, WrongAnswerError
from dialects import DataFusion
from engines import Engine, Script, plan
from process import OverMemoryError, OverTimeError, run_limited
from results import Result
from workloads import Workload

# Allowed on top of the time limit, for starting the process and for setup statements.
STARTUP_SECONDS = 2


@dataclass(frozen=True)
class Output:
    """What benches/engine.rs and peer.py print."""

    version: str
    seconds: list[float]
    peak_bytes: int
    rows: list[list[str]]


@dataclass
class Launcher:
    runner: Path | None
    scratch: Path
    threads: int
    limit_seconds: float
    limit_gib: float
    versions: dict[str, str] = field(default_factory=dict)

    def run(self, engine: Engine, script: Script, runs: int = 1) -> Output:
        if isinstance(engine.dialect, DataFusion):
            command = [str(self.runner), *(["--plugin"] if engine.plugin else [])]
        else:
            peer = Path(__file__).resolve().with_name("peer.py")
            command = [sys.executable, str(peer), engine.dialect.system]
        command += [f"--threads={self.threads}", f"--runs={runs}"]
        command += [*(f"--setup={sql}" for sql in script.setup), script.statement]
        seconds = runs * self.limit_seconds + STARTUP_SECONDS
        printed = run_limited(command, self.scratch, seconds, self.limit_gib * 2**30)
        output = Output(**json.loads(printed))
        self.versions[engine.dialect.system] = output.version
        return output


class Case:
    """One engine on one workload. After a failure or a limit it runs no more."""

    def __init__(
        self,
        launcher: Launcher,
        engine: Engine,
        workload: Workload,
        rows: int,
        events: Path,
        exact: Exact,
    ) -> None:
        self._launcher = launcher
        self._engine = engine
        self._workload = workload
        self._exact = exact
        self._sketches = launcher.scratch / f"{workload.name}-{engine.name}-sketches.parquet"
        self._answer = launcher.scratch / f"{workload.name}-{engine.name}-answer.parquet"
        self._plan = plan(engine, workload, events, self._sketches, self._answer)
        sql = [*self._plan.timed.setup, self._plan.timed.statement]
        self.result = Result(workload.name, engine.name, rows, bool(self._plan.prepare), sql)

    def first_round(self) -> None:
        with self._recording_failure():
            if self._plan.prepare:
                self._launcher.run(self._engine, self._plan.prepare)
            self._time()
            if (standard_error := self._engine.standard_error) is not None:
                self._launcher.run(self._engine, self._plan.answer)
                self.result.rms_error = self._exact.check_groups(self._answer, standard_error)

    def later_round(self) -> None:
        # Exact counts are too slow to repeat, and far enough behind for noise not to matter.
        if self.result.best is not None and self._engine.name != "exact":
            with self._recording_failure():
                self._time()

    def _time(self) -> None:
        # Only `range` has a target against exact, so only there does it need equal runs.
        once = self._engine.name == "exact" and self._workload.name != "range"
        runs = 1 if once else self._workload.runs
        output = self._launcher.run(self._engine, self._plan.timed, runs)
        self.result.seconds += output.seconds
        self.result.peak_bytes = max(self.result.peak_bytes or 0, output.peak_bytes)
        if self._workload.writes:
            self.result.written_bytes = self._sketches.stat().st_size
        else:
            self._exact.check_summary(output.rows[0], self._engine.standard_error)

    @contextmanager
    def _recording_failure(self) -> Iterator[None]:
        try:
            yield
        except OverTimeError:
            self.result.over = f"{self._launcher.limit_seconds:g} s"
        except OverMemoryError:
            self.result.over = f"{self._launcher.limit_gib:g} GiB"
        except WrongAnswerError as error:
            self.result.failure = str(error)
        except subprocess.CalledProcessError as error:
            self.result.failure = f"exit status {error.returncode}: {error.stderr.strip()}"
