"""Times rolling counts over daily sketches: a 7-day frame, an 84-day frame, and the self-join.

    python3 benches/compare/windows.py

Prints a Markdown table. Exits with 1 if a frame and its self-join disagree.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import host

DAYS = 730
GROUPS = 50
ROUNDS = 3

# Each day has 2,000 users, of whom 100 are new.
TABLE = f"""
CREATE TABLE daily AS
SELECT g.value AS k, CAST(CAST(d.value AS INT) AS DATE) AS ds,
       approx_set(g.value * 1000000 + d.value * 100 + u.value) AS users
FROM range({GROUPS}) g, range({DAYS}) d, range(2000) u GROUP BY 1, 2"""


def window(days: int) -> str:
    frame = f"PARTITION BY k ORDER BY ds RANGE INTERVAL '{days - 1} days' PRECEDING"
    return f"SELECT cardinality(merge(users) OVER ({frame})) AS n FROM daily"


def self_join(days: int) -> str:
    return f"""
        SELECT cardinality(merge(b.users)) AS n FROM daily a JOIN daily b
        ON a.k = b.k AND b.ds BETWEEN a.ds - INTERVAL '{days - 1} days' AND a.ds
        GROUP BY a.k, a.ds"""


def measure(runner: Path, query: str) -> tuple[float, list[str]]:
    """The best of five runs in one process, and a checksum of the counts."""
    statement = f"SELECT count(*), sum(n) FROM ({query})"
    command = [str(runner), "--plugin", "--runs=5", f"--setup={TABLE}", statement]
    output = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    return min(output["seconds"]), output["rows"][0]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", type=Path, help="a build of benches/engine.rs, to use as is")
    runner = parser.parse_args().engine or host.build_runner()

    cases = [(days, way) for days in (7, 84) for way in (window, self_join)]
    rounds = [[measure(runner, way(days)) for days, way in cases] for _ in range(ROUNDS)]
    best = {case: min(results) for case, *results in zip(cases, *rounds, strict=True)}

    print(f"{GROUPS} groups of {DAYS} daily sketches, on {host.describe()}\n")
    print("| Days | Window, s | Against 7 days | Self-join, s | Against the window |")
    print("|--:|--:|--:|--:|--:|")
    for days in (7, 84):
        (framed, counts), (joined, expected) = best[days, window], best[days, self_join]
        if counts != expected:
            print(f"error: {days} days give {counts}, the self-join {expected}", file=sys.stderr)
            return 1
        wider = framed / best[7, window][0]
        print(f"| {days} | {framed:.3f} | {wider:.2f} | {joined:.3f} | {joined / framed:.1f} |")
    return 0


if __name__ == "__main__":
    sys.exit(main())
