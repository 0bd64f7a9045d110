"""Checks that `hll sql` and DuckDB give the same rows for random queries with grouping sets.

pip install duckdb pyarrow
python scripts/grouping_sets_check.py target/debug/hll [SESSIONS]
"""

import csv
import io
import random
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

DEFAULT_SESSIONS = 12
QUERIES_PER_SESSION = 25
ROWS = 1200
KEYS = ("a", "b", "c")

# What the aggregate reads. Most of these tell the planner something about the keys.
INPUTS = (
    "t",
    "t WHERE a = 1",
    "t WHERE b = 'b2' AND a = 0",
    "t WHERE a = c",
    "t WHERE c IS NULL",
    "t WHERE x < 0",
    "t WHERE false",
    "(SELECT * FROM t ORDER BY c DESC, b LIMIT 100000) s",
    "(SELECT 7 AS a, b, c, x FROM t) s",
    "(SELECT a, b, a AS c, x FROM t) s",
    "(SELECT a, b, c, max(x) AS x FROM t GROUP BY a, b, c) s",
    "(SELECT a, min(b) AS b, max(c) AS c, max(x) AS x FROM t GROUP BY a) s",
    "(SELECT DISTINCT a, b, a + 1 AS c, a AS x FROM t) s",
    "(SELECT a, b, k AS c, x FROM t JOIN (SELECT DISTINCT c AS k FROM t) d ON a = k) s",
    "(SELECT * FROM t WHERE a = 1 UNION ALL SELECT * FROM t WHERE a = 1 AND x > 9) s",
)

# A GROUP BY for hll, and the same for DuckDB where that spells it differently.
GROUPINGS = (
    ("ROLLUP (a, b, c)", None),
    ("CUBE (a, b, c)", None),
    ("a, ROLLUP (b, c)", None),
    ("ROLLUP (c), CUBE (b, a)", None),
    ("a, b, ROLLUP (a, c)", None),
    ("CUBE (c, b), a, b", None),
    ("a, GROUPING SETS ((c), (b, c), (c))", None),
    ("GROUPING SETS ((a, b), (b, a), (c), (), ())", None),
    ("GROUPING SETS ((a, b, c), (a, b, c))", None),
    ("GROUPING SETS ((a), (b), (c))", None),
    ("ROLLUP ((a, b), c)", None),
    ("GROUPING SETS (ROLLUP (a, b), CUBE (b, c))", None),
    ("a, b, c WITH ROLLUP", "ROLLUP (a, b, c)"),
    ("c, b, a WITH CUBE", "CUBE (a, b, c)"),
    ("a, b, c GROUPING SETS ((a, c), b, ())", "GROUPING SETS ((a, c), b, ())"),
)

# A call for hll, and the same for DuckDB. Sketches of the 60 values of x count exactly.
CALLS = (
    ("approx_distinct(x)", "count(DISTINCT x)"),
    ("approx_distinct(x) FILTER (WHERE a > 1)", "count(DISTINCT x) FILTER (WHERE a > 1)"),
    ("coalesce(cardinality(approx_set(x)), 0)", "count(DISTINCT x)"),
    ("count(DISTINCT x)", "count(DISTINCT x)"),
    ("sum(x)", "sum(x)"),
    ("max(a)", "max(a)"),
)

# What stands above the aggregate `q`, for one of its keys `k`.
ABOVE = (
    "{q}",
    "{q} HAVING {k} IS NULL",
    "{q} HAVING grouping({k}) = 1 AND count(*) > 1",
    "{q} HAVING (SELECT max(x) FROM t) > 1000",
    "{q} ORDER BY {k} DESC NULLS FIRST, 1, 2, 3, 4, 5, 6",
    "{q} ORDER BY {k} NULLS FIRST, 1, 2, 3, 4, 5, 6 LIMIT 9",
    "SELECT {k} FROM ({q}) q ORDER BY {k} NULLS LAST",
    "SELECT * FROM ({q}) q WHERE {k} IS NOT NULL",
    "SELECT * FROM ({q}) q WHERE a = c",
    "SELECT DISTINCT {k} FROM ({q}) q",
    "SELECT {k}, count(*), sum(n) FROM ({q}) q GROUP BY {k}",
    "SELECT {k}, g, sum(m) FROM ({q}) q GROUP BY ROLLUP ({k}, g)",
    "SELECT count(*), count({k}), min({k}) FROM ({q}) q",
    "SELECT *, sum(n) OVER (PARTITION BY {k}), rank() OVER (ORDER BY {k}) FROM ({q}) q",
    "SELECT q.* FROM ({q}) q JOIN (SELECT DISTINCT {k} AS j FROM t) d ON {k} = j",
    "SELECT j, q.* FROM (SELECT DISTINCT {k} AS j FROM t) d LEFT JOIN ({q}) q ON {k} = j",
)

SWITCHES = (
    "hll.rewrite_grouping_sets",
    "hll.cache_group_keys",
    "datafusion.optimizer.prefer_hash_join",
    "datafusion.optimizer.prefer_existing_sort",
)


@dataclass(frozen=True)
class Query:
    ours: str
    theirs: str
    is_ordered: bool


def random_query(rng: random.Random) -> Query:
    source, above, key = rng.choice(INPUTS), rng.choice(ABOVE), rng.choice(KEYS)
    (our_sets, their_sets), (our_call, their_call) = rng.choice(GROUPINGS), rng.choice(CALLS)

    def spelt(sets: str, call: str) -> str:
        columns = f"a, b, c, grouping(a, b, c) AS g, count(*) AS n, {call} AS m"
        return above.format(q=f"SELECT {columns} FROM {source} GROUP BY {sets}", k=key)

    ours, theirs = spelt(our_sets, our_call), spelt(their_sets or our_sets, their_call)
    return Query(ours, theirs, is_ordered="NULLS" in above)


def write_table(rng: random.Random, folder: Path) -> None:
    """Three Parquet files, each sorted by a and b, and each saying so in its footer."""

    def column(values: int) -> list[int | None]:
        return [rng.randrange(values) if rng.random() < 0.9 else None for _ in range(ROWS // 3)]

    folder.mkdir()
    order = [("a", "ascending"), ("b", "ascending")]
    many = rng.choice([5, 300])
    for number in range(3):
        b = [None if value is None else f"b{value}" for value in column(5)]
        table = pa.table({"a": column(4), "b": b, "c": column(many), "x": column(60)})
        sorting = pq.SortingColumn.from_ordering(table.schema, order)
        pq.write_table(table.sort_by(order), folder / f"{number}.parquet", sorting_columns=sorting)


def run_hll(program: str, rng: random.Random, folder: Path, queries: list[Query]) -> list[str]:
    """The result of each query as CSV, from one session with random settings."""
    statements = [f"SET {name} = {rng.choice(['true', 'false'])}" for name in SWITCHES]
    statements += [
        f"SET datafusion.execution.target_partitions = {rng.choice([1, 2, 3, 7])}",
        f"SET datafusion.execution.batch_size = {rng.choice([13, 100, 8192])}",
        f"CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{folder}/'",
    ]
    for query in queries:
        statements += ["SELECT 1 AS next_query", query.ours]
    limit = rng.choice([[], ["--memory-limit", "512M"]])
    command = [program, "sql", "--format", "csv", *limit]
    done = subprocess.run(
        command, input=";\n".join(statements), capture_output=True, text=True, check=False
    )
    results = done.stdout.split("next_query\n1\n")[1:]
    if done.returncode:
        raise SystemExit(f"{queries[len(results) - 1].ours}\n{done.stderr}")
    return results


def check_session(program: str, seed: int, folder: Path) -> None:
    rng = random.Random(seed)
    write_table(rng, folder)
    db = duckdb.connect()
    db.execute("SET autoinstall_known_extensions = false")
    db.read_parquet(f"{folder}/*.parquet").create_view("t")
    queries = [random_query(rng) for _ in range(QUERIES_PER_SESSION)]
    for query, result in zip(queries, run_hll(program, rng, folder, queries), strict=True):
        found = list(csv.reader(io.StringIO(result)))[1:]
        rows = db.sql(query.theirs).fetchall()
        expected = [["" if cell is None else str(cell) for cell in row] for row in rows]
        if not query.is_ordered:
            found, expected = sorted(found), sorted(expected)
        if found != expected:
            pairs = (pair for pair in zip(found, expected, strict=False) if pair[0] != pair[1])
            raise SystemExit(
                f"error: with seed {seed}, hll gives {len(found)} rows and DuckDB {len(expected)}; "
                f"the first that differ: {next(pairs, None)}\n{query.ours}"
            )


def main(program: str, sessions: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(sessions):
            check_session(program, seed, Path(scratch) / str(seed))
    print(f"ok: {sessions * QUERIES_PER_SESSION} queries give DuckDB's rows")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else DEFAULT_SESSIONS)
