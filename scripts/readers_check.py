"""Checks that DuckDB and PyArrow read a table of `hll rollup`, and agree with it on the flights.

pip install duckdb pyarrow
python scripts/readers_check.py target/debug/hll
"""

import csv
import io
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.dataset as ds

FLIGHTS = Path(__file__).resolve().parents[1] / "data/flights.parquet"

# Up to this many values, a sketch is all but exact.
SPARSE = 511


def check(claim: str, holds: bool) -> None:
    if not holds:
        raise SystemExit(f"error: it is not true that {claim}")
    print(f"ok: {claim}")


def main(program: str, folder: Path) -> None:
    def hll(*args: str) -> list[list[str]]:
        done = subprocess.run([program, *args], stdout=subprocess.PIPE, text=True, check=True)
        return list(csv.reader(io.StringIO(done.stdout)))[1:]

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
        main(sys.argv[1], Path(scratch))
