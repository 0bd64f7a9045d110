"""Times a table that is defined by a query, against that query copied to one Parquet file.

    pip install -r benches/compare/requirements.txt
    python benches/compare/query_tables.py

Each figure is a whole process, from start to exit. Every round runs each case once, and every
table is checked against the copied result. Linux only.
"""

import argparse
import shutil
import statistics
import tempfile
from pathlib import Path

import events
import host
from pipeline import Bench

# Event logs from the events table: a timestamp, a nested field, ids that may be NULL, and bots.
LOGS = """
COPY (SELECT to_timestamp_micros(to_unixtime(ds) * 1000000 + CAST(page_id AS BIGINT) * 86000) AS ts,
             server_id,
             named_struct('os', os, 'datacenter', datacenter_id) AS context,
             CASE WHEN user_id % 4 <> 0 THEN user_id END AS user_id, device_id,
             CAST(ln(page_id + 1) * ln(page_id + 1) * page_id / 200000 AS INT) AS skewed,
             page_id % 20 = 0 AS is_purchase, page_id % 50 = 1 AS is_bot,
             CAST(page_id % 5000 AS BIGINT) AS cents, page_id % 900 AS latency_ms
      FROM '{source}') TO '{target}' OPTIONS ('format.compression' 'snappy')"""

QUERY = """
SELECT CAST(ts AS DATE) AS ds, {keys}, approx_set({id}) AS users,
       approx_set(user_id) FILTER (WHERE is_purchase) AS buyers,
       count(*) AS events, sum(cents) AS revenue, max(latency_ms) AS slowest
FROM source LEFT JOIN regions USING (server_id) WHERE NOT is_bot GROUP BY ALL"""

# The keys and the id of each case.
CASES = {
    "few groups, derived text ids": (
        "region, context['os'] AS os",
        "coalesce(CAST(user_id AS VARCHAR), device_id)",
    ),
    "few groups, integer ids": ("region, context['os'] AS os", "user_id"),
    "many groups, integer ids": ("region, server_id", "user_id"),
    "skewed groups, integer ids": ("region, skewed / 10 AS band", "user_id"),
}

COPY = """COPY ({query}) TO 'bare.parquet' OPTIONS ('format.compression' 'zstd(1)',
    'format.dictionary_enabled::users' false, 'format.statistics_enabled::users' none,
    'format.dictionary_enabled::buyers' false, 'format.statistics_enabled::buyers' none)"""

TOTALS = """SELECT count(*), sum(cardinality(users)), merge(buyers), sum(events), sum(revenue),
                   sum(slowest) FROM '{}'"""


def run_round(bench: Bench, logs: Path) -> None:
    lookup = ("--table", "regions=regions.parquet")
    for case, (keys, user) in CASES.items():
        query = QUERY.format(keys=keys, id=user)
        copy = ("sql", "--table", f"source={logs}", *lookup, "-c", COPY.format(query=query))
        bench.time(f"{case}, copied", *copy)
        bench.time(case, "rollup", str(logs), "t", *lookup, "--query", query)
        results = ("t", "bare.parquet")
        totals = {bench.run("sql", "--format=csv", "-c", TOTALS.format(name)) for name in results}
        if len({rows.splitlines()[1] for rows in totals}) != 1:
            raise SystemExit(f"error: the table of {case} differs from its query")
        shutil.rmtree(bench.folder / "t")


def main() -> None:
    parser = argparse.ArgumentParser(description="Times tables that are defined by a query.")
    parser.add_argument("--data", type=Path, default=host.target_folder() / "compare")
    parser.add_argument("--rows", type=int, default=20_000_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--hll", type=Path, help="a release build, in place of making one")
    args = parser.parse_args()
    hll = host.release_hll(args.hll)
    table = events.cached(args.data.resolve(), args.rows, args.seed)

    print(host.describe())
    with tempfile.TemporaryDirectory(dir=table.parent) as folder:
        bench, logs = Bench(hll, Path(folder)), Path(folder) / "logs.parquet"
        bench.run("sql", "-c", LOGS.format(source=table, target=logs))
        regions = f"""SELECT DISTINCT server_id, cluster_id AS region FROM '{table}'
                      WHERE cluster_id <> 'cluster-00'"""
        bench.run("sql", "-c", f"COPY ({regions}) TO 'regions.parquet'")
        for _ in range(args.rounds):
            run_round(bench, logs)
    print(f"\n{args.rows:,} rows; seconds in {args.rounds} rounds\n")
    print("| Case | Query and write | Rollup | Ratio of bests | Ratio of medians |")
    print("|---|--:|--:|--:|--:|")
    for case in CASES:
        bare, own = bench.seconds[f"{case}, copied"], bench.seconds[case]
        best, median = min(own) / min(bare), statistics.median(own) / statistics.median(bare)
        print(f"| {case} | {min(bare):.2f} | {min(own):.2f} | {best:.2f} | {median:.2f} |")


if __name__ == "__main__":
    main()
