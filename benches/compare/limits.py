"""Measures `hll --memory-limit 256M` on the work that is hardest to keep within it.

    python benches/compare/limits.py

Prints each case's peak memory, and for rollups of small groups their time as a multiple of the time
with no limit. Every result is checked. Linux only.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import host
from process import peak_bytes

LIMIT = ("--memory-limit", "256M")

# Each file's rows, and the key of row `value`. The id `u` is the row's number.
FILES = {
    "tiny": (180_000, "value % 60000"),
    "small": (4_000_000, "value * 7919 % 1000000"),
    "repeated": (20_000_000, "value * 7919 % 1000003"),
    # A third of the keys are NULL, and half of the rest are one text.
    "skewed": (10_000_000, "CASE WHEN value % 3 > 0 THEN 'p' || (value % 2 * value % 999983) END"),
    "large": (90_000_000, "value % 300"),
}

# A file and a spec.
SMALL_GROUPS = (
    ("small", "presto"),
    ("small", "datasketches:precision=21"),
    ("repeated", "presto"),
    ("skewed", "presto:precision=16"),
)

TOTALS = "SELECT count(*), sum(row_count), sum(cardinality(u_hll)), merge(u_hll) FROM 't'"

BACKWARDS = "approx_set(u) OVER (ORDER BY u ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING)"


@dataclass(frozen=True)
class Outcome:
    seconds: float
    peak_mib: int
    lines: int


class Bench:
    def __init__(self, hll: Path, folder: Path) -> None:
        self.hll = hll
        self.folder = folder

    def run(self, *args: str) -> Outcome:
        printed, said = self.folder / "printed", self.folder / "said"
        start, peak = time.perf_counter(), 0
        with (
            printed.open("wb") as out,
            said.open("wb") as errors,
            subprocess.Popen([self.hll, *args], cwd=self.folder, stdout=out, stderr=errors) as hll,
        ):
            while hll.poll() is None:
                peak = max(peak, peak_bytes(hll.pid))
                time.sleep(0.005)
        seconds = time.perf_counter() - start
        if hll.returncode:
            raise SystemExit(f"{args}: {said.read_text()}")
        with printed.open("rb") as lines:
            return Outcome(seconds, peak >> 20, sum(1 for _ in lines))

    def sql(self, query: str) -> str:
        self.run("sql", "--format", "csv", "-c", query)
        return (self.folder / "printed").read_text()

    def rollup(self, name: str, spec: str, *flags: str) -> Outcome:
        shutil.rmtree(self.folder / "t", ignore_errors=True)
        columns = ("--count", "u", "--by", "k", "--spec", spec)
        return self.run("rollup", f"{name}.parquet", "t", *columns, *flags)

    def small_groups(self, rounds: int) -> None:
        print("| Rollup of | No limit, s | Limited, s | Ratio | Peak, MiB |\n|---|--:|--:|--:|--:|")
        for name, spec in SMALL_GROUPS:
            free, limited = [], []
            for _ in range(rounds):
                free.append(self.rollup(name, spec))
                expected = self.sql(TOTALS)
                limited.append(self.rollup(name, spec, *LIMIT))
                if self.sql(TOTALS) != expected:
                    raise SystemExit(f"error: the limit changes the table of {name}")
            before, after = (min(run.seconds for run in runs) for runs in (free, limited))
            peak = max(run.peak_mib for run in limited)
            print(
                f"| {name}, {spec} | {before:.2f} | {after:.2f} | {after / before:.2f} | {peak} |"
            )

    def wide_rows(self) -> None:
        def report(case: str, outcome: Outcome, lines: int) -> None:
            if outcome.lines != lines:
                raise SystemExit(f"error: {case} printed {outcome.lines} lines, not {lines}")
            print(f"| {case} | {outcome.seconds:.1f} | {outcome.peak_mib} |", flush=True)

        print("\n| Case | Seconds | Peak, MiB |\n|---|--:|--:|")
        for name, groups, spec in (
            ("tiny", 60_000, "criteo:precision=16"),
            ("large", 300, "datasketches:precision=21"),
            ("tiny", 60_000, "postgres:precision=17,explicit=0"),
        ):
            report(f"rollup of {name}, {spec}", self.rollup(name, spec, *LIMIT), 0)
            count = self.run("count", "t", "--by", "k", "--format", "csv", *LIMIT)
            report("merging that table", count, groups + 1)
        window = f"SELECT cardinality({BACKWARDS}) FROM 'small.parquet' WHERE u < 1000000"
        report("window", self.run("sql", "--format", "csv", "-c", window, *LIMIT), 1_000_001)
        (self.folder / "commas.csv").write_text(f"a,b\n1,2\n{',' * 60_000_000}\n3,4\n")
        report("commas", self.run("sql", "-c", "SELECT * FROM 'commas.csv'", *LIMIT), 6)
        table = self.run("sql", "-c", "SELECT * FROM 'repeated.parquet'", *LIMIT)
        report("printing a table", table, FILES["repeated"][0] + 4)


def main() -> None:
    parser = argparse.ArgumentParser(description="Measures hll under a memory limit.")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--hll", type=Path, help="a release build, in place of making one")
    args = parser.parse_args()
    hll = host.release_hll(args.hll)
    print(host.describe())
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(hll, Path(folder))
        for name, (rows, key) in FILES.items():
            bench.sql(
                f"COPY (SELECT {key} AS k, value AS u FROM range({rows})) TO '{name}.parquet'"
            )
        bench.small_groups(args.rounds)
        bench.wide_rows()


if __name__ == "__main__":
    main()
