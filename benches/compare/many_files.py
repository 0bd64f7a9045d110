"""Times `hll rollup` on three years of hourly partitions from 100,000 files, and on a tenth.

    pip install -r benches/compare/requirements.txt
    python benches/compare/many_files.py

Each figure is a whole process, from start to exit. Every table is checked against the number of
events. Linux only.
"""

import argparse
import datetime as dt
import shutil
import statistics
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import host
from pipeline import Bench

DAYS, FILES, EVENTS_IN_A_FILE = 1095, 100_000, 200
FIRST_DAY = dt.datetime(2024, 1, 1)
FLAGS = ("--count", "user_id", "--by", "country")
HOURLY = ("rollup", "events", "hourly", *FLAGS, "--date", "ts", "--grain", "hour")
# With no dates, one partition has every source.
WHOLE = ("rollup", "events", "whole", *FLAGS, "--on-replace", "add")


def write_day(folder: Path, day: int, files: int, name: str = "part") -> None:
    """A folder of files that each have some minutes of the day. Countries are skewed."""
    random = np.random.default_rng([day, len(name)])
    count = files * EVENTS_IN_A_FILE
    start = np.datetime64(FIRST_DAY + dt.timedelta(days=day), "s")
    rows = pa.table(
        {
            "ts": start + np.arange(count) * 86400 // count,
            "country": pa.array(np.minimum(random.zipf(2, count), 20)).cast(pa.string()),
            "user_id": pa.array(
                random.integers(10**6, size=count), mask=random.random(count) < 0.1
            ),
        }
    )
    own = folder / f"events/{day:04}"
    own.mkdir(parents=True)
    for at in range(files):
        part = rows.slice(at * EVENTS_IN_A_FILE, EVENTS_IN_A_FILE)
        pq.write_table(part, own / f"{name}-{day}-{at}.parquet")


def footer_bytes(file: Path) -> int:
    return int.from_bytes(file.read_bytes()[-8:-4], "little")


def check_events(bench: Bench, table: str, files: int) -> None:
    counted = bench.run("count", table, "--measure", "row_count", "--format", "csv").split()[1]
    if int(counted) != files * EVENTS_IN_A_FILE:
        raise SystemExit(f"error: {table} has {counted} events from {files} files")


def measure(bench: Bench, days: int, files: int, rounds: int) -> int:
    """Returns the size of the footer of a partition that has all the files."""
    daily = -(-files // days)
    for day in range(days):
        write_day(bench.folder, day, daily)
    bench.time("first run", *HOURLY, says=f"wrote {days * 24:,} partitions")
    for day in range(days, days + rounds):
        write_day(bench.folder, day, daily)
        bench.time("one more day", *HOURLY, says=f"read {daily} files")
        bench.time("nothing new", *HOURLY, says="read 0 files")
    days += rounds
    check_events(bench, "hourly", days * daily)

    bench.run(*WHOLE)
    shutil.rmtree(bench.folder / "events")
    for day in range(days):
        write_day(bench.folder, day, daily, "other")
    bench.time("as many new files as expired ones, in one partition", *WHOLE)
    check_events(bench, "whole", 2 * days * daily)
    return footer_bytes(bench.folder / "whole/data.parquet")


def main() -> None:
    parser = argparse.ArgumentParser(description="Times hll rollup on many files and partitions.")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--hll", type=Path, help="a release build, in place of making one")
    args = parser.parse_args()
    hll = host.release_hll(args.hll)

    print(host.describe())
    for days, files in ((DAYS // 10, FILES // 10), (DAYS, FILES)):
        with tempfile.TemporaryDirectory() as folder:
            bench = Bench(hll, Path(folder))
            footer = measure(bench, days, files, args.rounds)
        print(f"\n{days * 24:,} partitions from {files:,} files; one footer for all: {footer} B\n")
        print("| Case | Median seconds | Ratio to the first run |\n|---|--:|--:|")
        for case, seconds in bench.seconds.items():
            median = statistics.median(seconds)
            ratio = median / bench.seconds["first run"][0]
            print(f"| {case} | {median:.3f} | {ratio:.3f} |", flush=True)


if __name__ == "__main__":
    main()
