"""Each aggregate across FFI, in each kind of plan, against a model that never crosses it."""

import pyarrow as pa
import pytest
from datafusion import RuntimeEnvBuilder, SessionConfig, SessionContext

import datafusion_hll
from support import ROOT, SPECS, rows, sketch_of, table, value

# Few enough values that their counts are exact. Group 3 has only NULLs, and `n` has a gap.
EVENTS = [
    {"n": n + 20 * (n > 30), "g": n % 4, "x": None if n % 4 == 3 or n % 7 == 0 else n * n % 23}
    for n in range(48)
]


def sketch(spec):
    return lambda values: sketch_of(values, spec).to_bytes() if values else None


def count(values):
    return len(set(values))


CALLS = {
    "approx_set(x)": sketch("presto"),
    "approx_set(x, 0.01)": sketch("presto:precision=14"),
    **{f"approx_set(x, '{spec}')": sketch(spec) for spec in SPECS},
    "merge(s)": sketch("presto"),
    "approx_distinct(x)": count,
    "approx_distinct(x, 0.005)": count,
    "hll_approx_distinct(x)": count,
    "HllCreateSynopsis(x)": sketch("criteo"),
    "HllCreateSynopsis(x, 11, 8)": sketch("criteo:precision=11,bits=8"),
    "HllDistinctCount(synopsis)": count,
    "HllDistinctCount(synopsis, 12)": count,
}
every_call = pytest.mark.parametrize("call", CALLS)


def expected(call, events):
    return CALLS[call]([event["x"] for event in events if event["x"] is not None])


@pytest.fixture(autouse=True)
def events(ctx):
    stored = [
        {
            **event,
            "s": expected("merge(s)", [event]),
            "synopsis": expected("HllCreateSynopsis(x)", [event]),
        }
        for event in EVENTS
    ]
    batches = pa.Table.from_pylist(stored).to_batches(10)
    ctx.register_record_batches("events", [batches[:2], batches[2:]])


@every_call
def test_plain(ctx, call):
    assert value(ctx.sql(f"SELECT {call} FROM events")) == expected(call, EVENTS)


@every_call
def test_no_rows(ctx, call):
    assert value(ctx.sql(f"SELECT {call} FROM events WHERE n < 0")) == expected(call, [])
    assert value(ctx.sql(f"SELECT {call} FROM events WHERE false")) == expected(call, [])
    assert rows(ctx.sql(f"SELECT g, {call} FROM events WHERE n < 0 GROUP BY g")) == []
    total = ctx.sql(f"SELECT g, {call} FROM events WHERE n < 0 GROUP BY ROLLUP (g)")
    assert rows(total) == [(None, expected(call, []))]


@every_call
@pytest.mark.parametrize("skip_partial", [False, True])
def test_grouped_and_filtered(ctx, call, skip_partial):
    if skip_partial:
        for limit in ["rows", "ratio"]:
            ctx.sql(
                f"SET datafusion.execution.skip_partial_aggregation_probe_{limit}_threshold = 0"
            )
    sql = f"SELECT g, {call}, {call} FILTER (WHERE x > 8) FROM events GROUP BY g ORDER BY g"
    groups = [[event for event in EVENTS if event["g"] == g] for g in range(4)]
    assert rows(ctx.sql(sql)) == [
        (g, expected(call, group), expected(call, [e for e in group if (e["x"] or 0) > 8]))
        for g, group in enumerate(groups)
    ]


@every_call
def test_filtered(ctx, call):
    found = value(ctx.sql(f"SELECT {call} FILTER (WHERE g = 1) FROM events"))
    assert found == expected(call, [event for event in EVENTS if event["g"] == 1])


@every_call
def test_grouping_sets(ctx, call):
    sql = (
        f"SELECT g, late, {call} FROM (SELECT *, n > 9 AS late FROM events) GROUP BY CUBE (g, late)"
    )
    assert {(g, late): found for g, late, found in rows(ctx.sql(sql))} == {
        (g, late): expected(
            call, [e for e in EVENTS if g in (None, e["g"]) and late in (None, e["n"] > 9)]
        )
        for g in [None, *range(4)]
        for late in [None, False, True]
    }


# Each frame, as the range of the distance in `n` from the current row.
FRAMES = {
    "UNBOUNDED PRECEDING AND CURRENT ROW": (-99, 0),
    "UNBOUNDED PRECEDING AND 2 PRECEDING": (-99, -2),
    "UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING": (-99, 99),
    "6 PRECEDING AND CURRENT ROW": (-6, 0),
    "5 PRECEDING AND 2 PRECEDING": (-5, -2),
    "1 FOLLOWING AND UNBOUNDED FOLLOWING": (1, 99),
}


@every_call
@pytest.mark.parametrize("frame", FRAMES)
def test_windows(ctx, call, frame):
    window = f"OVER (ORDER BY n RANGE BETWEEN {frame})"
    sql = f"SELECT {call} {window}, {call} FILTER (WHERE g = 1) {window} FROM events ORDER BY n"
    first, last = FRAMES[frame]
    frames = [[e for e in EVENTS if first <= e["n"] - row["n"] <= last] for row in EVENTS]
    assert rows(ctx.sql(sql)) == [
        (expected(call, within), expected(call, [e for e in within if e["g"] == 1]))
        if within
        else (None, None)
        for within in frames
    ]


@every_call
def test_partitioned_row_frames(ctx, call):
    sql = f"SELECT {call} OVER (PARTITION BY g ORDER BY n ROWS 2 PRECEDING) FROM events ORDER BY n"
    assert rows(ctx.sql(sql)) == [
        (expected(call, [e for e in EVENTS[: row + 1] if e["g"] == event["g"]][-3:]),)
        for row, event in enumerate(EVENTS)
    ]


def test_dense_sketches_slide(ctx):
    days = [range(day * 1000, day * 1000 + 3000) for day in range(9)]
    table(ctx, day=range(9), s=[sketch_of(ids).to_bytes() for ids in days])
    sql = "SELECT merge(s) OVER (ORDER BY day ROWS 2 PRECEDING) FROM t ORDER BY day"
    unions = [range(days[max(0, day - 2)].start, days[day].stop) for day in range(9)]
    assert rows(ctx.sql(sql)) == [(sketch_of(ids).to_bytes(),) for ids in unions]


def test_groups_spill_under_a_memory_limit(tmp_path):
    runtime = RuntimeEnvBuilder().with_fair_spill_pool(6 << 20).with_temp_file_path(tmp_path)
    ctx = SessionContext(SessionConfig().with_target_partitions(1).with_batch_size(512), runtime)
    datafusion_hll.register(ctx)
    sql = """SELECT n, count(*) FROM (
                 SELECT cardinality(approx_set(value)) AS n FROM range(200000)
                 GROUP BY value % 100000
             ) GROUP BY n"""
    assert rows(ctx.sql(sql)) == [(2, 100_000)]
    [(_, plan)] = rows(ctx.sql(f"EXPLAIN ANALYZE {sql}"))
    [step] = [line for line in plan.splitlines() if "aggr=[approx_set" in line]
    assert "spill_count=" in step and "spill_count=0" not in step


def test_the_safe_spelling_of_grouping_sets_has_one_row_for_each_total(ctx):
    safe = (ROOT / "docs/traps.md").read_text(encoding="utf-8").split("```sql")[1].split("```")[0]
    ctx.sql("CREATE TABLE e AS SELECT 'ios' os, value % 20000 page, value u FROM range(100000)")
    [(total,)] = rows(ctx.sql("SELECT cardinality(approx_set(u)) FROM e"))
    totals = rows(ctx.sql(f"SELECT * FROM ({safe}) WHERE page IS NULL ORDER BY os"))
    assert totals == [("ios", None, total), (None, None, total)]
