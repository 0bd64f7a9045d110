"""Real data, against the numbers and files that Trino made of it, and through other readers."""

import duckdb
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

from datafusion_hll import Sketch
from support import ROOT, rows, sketch_of

pytestmark = pytest.mark.usefixtures("flights")

# Trino gives 4072 for the total. The derived bias curve gives one less.
PLANES = {"EWR": 3042, "JFK": 1969, "LGA": 2942, None: 4071}
MONTHLY = """SELECT origin, date_part('month', ds) AS month, approx_set(tailnum) AS planes
             FROM flights GROUP BY 1, 2"""


def planes(ctx, sketch, source):
    sql = f"SELECT origin, cardinality({sketch}) FROM {source} GROUP BY ROLLUP (origin)"
    return dict(rows(ctx.sql(sql)))


def merged(stored):
    unions = {origin: Sketch() for origin in PLANES}
    for origin, data in stored:
        unions[origin].merge(data)
        unions[None].merge(data)
    return {origin: union.count() for origin, union in unions.items()}


def test_planes_by_origin_are_trinos(ctx):
    assert planes(ctx, "approx_set(tailnum)", "flights") == PLANES


def test_monthly_sketches_are_trinos_byte_for_byte(ctx):
    trino = ds.dataset(ROOT / "tests/data/trino-monthly", partitioning="hive")
    ctx.from_arrow(trino.to_table(["origin", "month", "planes"]), "trino")
    assert sorted(rows(ctx.sql(MONTHLY))) == sorted(rows(ctx.table("trino")))
    assert planes(ctx, "merge(to_hyperloglog(planes))", "trino") == PLANES


@pytest.mark.parametrize("writer", ["COPY", "write_parquet"])
def test_pyarrow_and_duckdb_read_what_datafusion_writes(ctx, tmp_path, writer):
    path = tmp_path / "monthly.parquet"
    if writer == "COPY":
        ctx.sql(f"COPY ({MONTHLY}) TO '{path}'").collect()
    else:
        ctx.sql(MONTHLY).write_parquet(path)
    written = sorted(rows(ctx.sql(f"SELECT origin, planes FROM ({MONTHLY})")))

    by_pyarrow = rows(pq.read_table(path, columns=["origin", "planes"]))
    db = duckdb.connect(config={"autoinstall_known_extensions": False})
    by_duckdb = db.read_parquet(str(path)).select("origin, planes").fetchall()
    assert sorted(by_pyarrow) == sorted(by_duckdb) == written
    assert merged(by_duckdb) == PLANES

    ctx.register_parquet("monthly", path)
    assert planes(ctx, "merge(planes)", "monthly") == PLANES


def test_sql_merges_a_column_built_with_no_sql(ctx, tmp_path):
    source = ds.dataset(ROOT / "data/flights.parquet")
    origins = ["EWR", "JFK", "LGA"]
    tails = [source.to_table(filter=ds.field("origin") == o)["tailnum"] for o in origins]
    built = pa.table({"origin": origins, "planes": [sketch_of(t).to_bytes() for t in tails]})
    pq.write_table(built, tmp_path / "built.parquet")
    ctx.register_parquet("built", tmp_path / "built.parquet")
    assert planes(ctx, "merge(planes)", "built") == PLANES
