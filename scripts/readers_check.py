"""Checks that DuckDB and PyArrow read a table of `hll rollup`, and agree with it on the flights.

pip install duckdb pyarrow
python scripts/readers_check.py target/debug/hll
"""

import csv
import functools
import io
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

FLIGHTS = Path(__file__).resolve().parents[1] / "data/flights.parquet"

# Up to this many values, a sketch is all but exact.
SPARSE = 511


def check(claim: str, holds: bool) -> None:
    if not holds:
        raise SystemExit(f"error: it is not true that {claim}")
    print(f"ok: {claim}")


def run(program: str, *args: str) -> list[list[str]]:
    done = subprocess.run([program, *args], stdout=subprocess.PIPE, text=True, check=True)
    return list(csv.reader(io.StringIO(done.stdout)))[1:]


def check_query_table(program: str, folder: Path) -> None:
    """A table that took two runs and gained a measure has DuckDB's result of its query."""
    db = duckdb.connect()
    db.execute("SET autoinstall_known_extensions = false")
    source, table, names = folder / "flights", folder / "daily", folder / "names.csv"
    source.mkdir()
    names.write_text("origin,name\nEWR,Newark\nJFK,Kennedy\n")
    db.read_csv(str(names), header=True).create_view("names")
    db.read_parquet(str(FLIGHTS)).filter("ds < '2013-03-01'").create_view("source")
    query = """SELECT ds, name, count(tailnum) AS known, min(carrier) AS first_carrier,
                      sum(flight) FILTER (WHERE carrier <> 'UA') AS total {}
               FROM source LEFT JOIN names USING (origin) WHERE flight % 7 > 0 GROUP BY ALL"""
    rollup = ("rollup", str(source), str(table), "--table", f"names={names}", "--evolve", "--query")
    early = "ds < '2013-02-01' AND flight % 2 = 0"
    db.sql(f"FROM source WHERE {early}").write_parquet(str(source / "a.parquet"))
    run(program, *rollup, query.format(""))
    db.sql(f"FROM source WHERE NOT ({early})").write_parquet(str(source / "b.parquet"))
    run(program, *rollup, query.format(", max(flight) AS top"))

    files = db.read_parquet(f"{table}/*/*", hive_partitioning=True, union_by_name=True)
    stored = files.select("ds, name, known, first_carrier, total, top").fetchall()
    top = ", CASE WHEN ds >= '2013-02-01' THEN max(flight) END AS top"
    exact = db.sql(query.format(top).replace("ALL", "ds, name")).fetchall()
    check("a table has the rows of its query", len(stored) == 177 and set(stored) == set(exact))


def check_many_sources(program: str, folder: Path) -> None:
    """A partition that keeps its list of sources outside its footer is still plain Parquet."""
    source, table = folder / "many", folder / "whole"
    source.mkdir()
    for number in range(300):
        (source / f"{number}.csv").write_text(f"id\n{number}\n")
    run(program, "rollup", str(source), str(table), "--count", "id")
    arrow = ds.dataset(table).to_table()
    check("the list is outside the footer", b"datafusion-hll.sources-at" in arrow.schema.metadata)
    check("PyArrow reads that file", arrow["row_count"].to_pylist() == [300])
    duck = duckdb.connect().read_parquet(f"{table}/data.parquet").select("row_count")
    check("DuckDB reads that file", duck.fetchall() == [(300,)])
    pq.write_table(arrow, folder / "copy.parquet")
    copied = run(
        program, "sql", "--format=csv", "-c", f"SELECT row_count FROM '{folder}/copy.parquet'"
    )
    check("a copy that PyArrow wrote is not taken for damaged", copied == [["300"]])


def check_flag_table(program: str, folder: Path) -> None:
    hll = functools.partial(run, program)

    # DuckDB writes the sources: timestamps, some of them NULL, in two formats and two deliveries.
    db = duckdb.connect()
    db.execute("SET autoinstall_known_extensions = false")
    db.read_parquet(str(FLIGHTS)).create_view("flights")
    db.execute(
        """CREATE TABLE events AS SELECT origin, tailnum, flight,
           CASE WHEN flight % 97 > 0 THEN ds + INTERVAL 23 HOUR END AS ts
           FROM flights WHERE ds < '2013-02-01'"""
    )
    source, table = folder / "in", folder / "t"
    source.mkdir()
    flags = ("--count", "tailnum", "--by", "origin", "--date", "ts")
    db.sql("FROM events WHERE flight % 2 = 0").write_parquet(str(source / "a.parquet"))
    hll("rollup", str(source), str(table), *flags)
    db.sql("FROM events WHERE flight % 2 = 1").write_csv(str(source / "b.csv.gz"))
    hll("rollup", str(source), str(table), *flags)
    # What a killed run leaves behind.
    (table / "_staging-0").write_bytes(b"PAR1 cut short")
    (table / "_unfinished").touch()

    query = """SELECT coalesce(ts::DATE::VARCHAR, ''), origin, count(*), count(DISTINCT tailnum)
               FROM events GROUP BY 1, 2"""
    exact = {(day, origin): counts for day, origin, *counts in db.sql(query).fetchall()}
    counted = hll("count", str(table), "--per", "day", "--by", "origin", "--format", "csv")
    errors = [abs(int(planes) - exact[day, origin][1]) for day, origin, planes in counted]
    check("hll count has DuckDB's groups", len(counted) == len(exact) > 90)
    check("the groups are sparse", max(planes for _, planes in exact.values()) <= SPARSE)
    check("each count is within one of DuckDB's exact count", max(errors) <= 1)

    query = "SELECT ds, origin, row_count, tailnum_hll FROM t"
    ours = hll("sql", "--format", "csv", "--table", f"t={table}", "-c", query)
    check("row counts are exact", all(int(n) == exact[day, key][0] for day, key, n, _ in ours))

    arrow = ds.dataset(table, partitioning="hive").to_table()
    check("PyArrow sees plain binary", arrow.schema.field("tailnum_hll").type == pa.binary())
    columns = ("ds", "origin", "row_count", "tailnum_hll")
    duck = db.read_parquet(f"{table}/*/*", hive_partitioning=True).select(*columns)
    check("DuckDB sees dates and blobs", [duck.dtypes[0], duck.dtypes[3]] == ["DATE", "BLOB"])
    for name, rows in (
        ("PyArrow", [tuple(row.values()) for row in arrow.select(columns).to_pylist()]),
        ("DuckDB", duck.fetchall()),
    ):
        theirs = [[str(day or ""), key, str(n), sketch.hex()] for day, key, n, sketch in rows]
        check(f"{name} reads the same rows and bytes", sorted(theirs) == sorted(ours))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        check_flag_table(sys.argv[1], Path(scratch))
        check_query_table(sys.argv[1], Path(scratch))
        check_many_sources(sys.argv[1], Path(scratch))
