"""Exact counts, and the checks of an engine's answers against them."""

import hashlib
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from dialects import DuckDB
from workloads import Workload, by, select

# Allowances, in standard errors. The RMS error over many groups lies close to 1, but a few
# groups share most of their users and can stray together, as one estimate does.
MANY_GROUPS = 100
RMS_OF_MANY = 1.5
RMS_OF_FEW = 4.0
# The largest of up to millions of estimates.
LARGEST = 6.0


class WrongAnswerError(Exception):
    pass


@contextmanager
def _connect(folder: Path) -> Iterator[duckdb.DuckDBPyConnection]:
    with (
        tempfile.TemporaryDirectory(dir=folder) as spill,
        duckdb.connect(config={"temp_directory": spill}) as connection,
    ):
        connection.execute("SET enable_progress_bar = false")
        yield connection


def _source(path: Path) -> str:
    return DuckDB().read(path.stem, path)[1]


class Exact:
    """A workload's exact count for every group, cached beside the table."""

    def __init__(self, workload: Workload, events: Path) -> None:
        self._keys = workload.grouping.keys
        question = repr((workload.grouping, workload.column, workload.where))
        digest = hashlib.sha256(question.encode()).hexdigest()[:8]
        self._path = events.with_name(f"exact-{workload.name}-{digest}.parquet")
        if not self._path.exists():
            self._compute(workload, events)
        # The table holds no NULLs, so a NULL key marks a coarser level.
        finest = " AND ".join(["true", *(f"{key} IS NOT NULL" for key in self._keys)])
        with _connect(events.parent) as connection:
            self._groups, self._finest_groups, self._largest = connection.execute(
                f"SELECT count(*), count(*) FILTER ({finest}), max(n) FROM {_source(self._path)}"
            ).fetchone()

    def _compute(self, workload: Workload, events: Path) -> None:
        count = f"count(DISTINCT {workload.column}) AS n"
        # One set at a time, finest first: a whole cube at once holds every row 16 times.
        first, *rest = (
            select(by(*keys), count, _source(events), workload.where)
            for keys in sorted(workload.grouping.sets, key=len, reverse=True)
        )
        partial = self._path.with_suffix(".partial")
        with _connect(events.parent) as connection:
            connection.execute(f"CREATE TABLE counts AS {first}")
            for query in rest:
                connection.execute(f"INSERT INTO counts BY NAME {query}")
            connection.execute(DuckDB().write("FROM counts", partial))
        partial.rename(self._path)

    def check_summary(self, row: list[str], standard_error: float | None) -> None:
        """Checks the timed `count(*), max(n)`. The floor has only the finest groups to show."""
        groups = self._finest_groups if standard_error is None else self._groups
        if int(row[0]) != groups:
            raise WrongAnswerError(f"{row[0]} groups instead of {groups}")
        if standard_error is not None:
            allowed = math.ceil(LARGEST * standard_error * self._largest)
            if not row[1].isdigit() or abs(int(row[1]) - self._largest) > allowed:
                raise WrongAnswerError(f"max(n) is {row[1]!r}, not {self._largest} ± {allowed}")

    def check_groups(self, answer: Path, standard_error: float) -> float:
        """Checks a file of every group's count, and returns its RMS relative error."""
        same = " AND ".join(["true", *(f"a.{k} IS NOT DISTINCT FROM e.{k}" for k in self._keys)])
        with _connect(answer.parent) as connection:
            (groups,) = connection.execute(f"SELECT count(*) FROM {_source(answer)}").fetchone()
            pairs, matched, error = connection.execute(
                "SELECT count(*), count(a.n), sqrt(avg((a.n / e.n - 1) ** 2)) "
                f"FROM {_source(self._path)} e LEFT JOIN {_source(answer)} a ON {same}"
            ).fetchone()
        if not groups == pairs == matched == self._groups:
            raise WrongAnswerError(
                f"{groups} groups instead of {self._groups}, with {pairs - matched} missing"
            )
        allowed = standard_error * (RMS_OF_MANY if groups >= MANY_GROUPS else RMS_OF_FEW)
        if error > allowed:
            raise WrongAnswerError(f"RMS error of {error:.2%}, over the {allowed:.2%} allowed")
        return float(error)
