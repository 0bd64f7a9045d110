"""What ran on stock datafusion-python runs with the plugin, and gives the same types."""

import re

import pytest
from datafusion import SessionConfig, SessionContext

import datafusion_hll
from support import FLAT_COLUMNS, NESTED_COLUMNS, rows, slices, table, type_name

QUERIES = [
    "SELECT approx_distinct(x) FROM t",
    "SELECT approx_distinct(x) FROM t WHERE false",
    "SELECT approx_distinct(x) FILTER (WHERE n > 2) FROM t",
    "SELECT n % 2, approx_distinct(x) FROM t GROUP BY 1 ORDER BY 1",
    "SELECT approx_distinct(x) OVER (ORDER BY n) FROM t ORDER BY n",
    "SELECT cardinality(x) FROM t ORDER BY n",
]


def outcome(frame):
    found = frame.to_arrow_table()
    return found.schema.names, found.schema.types, rows(found)


@pytest.mark.parametrize("column", FLAT_COLUMNS + NESTED_COLUMNS, ids=type_name)
def test_columns_of_every_type(ctx, column):
    stock = SessionContext()
    for part in slices(column):
        for session in [stock, ctx]:
            table(session, x=part, n=range(len(part)))
        # The plugin counts every type, whether or not DataFusion does.
        distinct = {repr(x) for (x,) in rows(stock.sql("SELECT x FROM t")) if x is not None}
        assert rows(ctx.sql(QUERIES[0])) == [(len(distinct),)]
        for sql in QUERIES:
            try:
                before = outcome(stock.sql(sql))
            except Exception as refusal:
                assert re.search("not implemented|Error during planning", str(refusal)), sql
                continue
            assert outcome(ctx.sql(sql)) == before, sql


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT cardinality([1, 2, 3])",
        "SELECT cardinality([[1, 2], [3, NULL]]), cardinality([]), cardinality(NULL)",
        "SELECT cardinality(MAP {'a': 1, 'b': 2})",
        "SELECT cardinality(arrow_cast([1, 2], 'FixedSizeList(2, Int64)'))",
        "SELECT cardinality(arrow_cast([1, 2], 'LargeList(Int64)'))",
        "SELECT cardinality([X'01', X'02']), cardinality([{'a': 1}])",
        "SELECT cardinality(range(value)) FROM range(4) WHERE cardinality(range(value)) > 1",
        "SELECT cardinality(array_agg(value)) FROM range(4)",
        "SELECT cardinality([value]) AS n, count(*) FROM range(4) GROUP BY cardinality([value])",
        "SELECT approx_distinct(NULL), approx_distinct(1), approx_distinct('a') FROM range(4)",
        "SELECT approx_distinct(DISTINCT value % 3) FROM range(9)",
        "SELECT approx_distinct(value ORDER BY value DESC) FROM range(9)",
        "SELECT approx_distinct(value) + 1 FROM range(9) HAVING approx_distinct(value) > 3",
        "SELECT approx_distinct(value) FROM range(0) GROUP BY ROLLUP (value)",
        "SELECT (SELECT approx_distinct(value) FROM range(0))",
        "SELECT approx_distinct(value) OVER () FROM range(3)",
    ],
)
def test_queries(ctx, sql):
    assert outcome(ctx.sql(sql)) == outcome(SessionContext().sql(sql))


@pytest.mark.parametrize(
    "sql",
    [
        """SELECT approx_distinct(value) OVER (
               ORDER BY value ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
           ) AS n FROM range(2)""",
        """SELECT (SELECT approx_distinct(b.value) FROM range(1, 2) b WHERE b.value = a.value) AS n
           FROM range(2) a""",
    ],
)
def test_where_no_accumulator_runs_a_count_is_null_until_the_built_in_is_put_back(sql):
    ctx, ordered = SessionContext(), f"{sql} ORDER BY n NULLS FIRST"
    built_in = ctx.udaf("approx_distinct")
    datafusion_hll.register(ctx)
    assert rows(ctx.sql(ordered)) == [(None,), (1,)]
    ctx.register_udaf(built_in)
    assert rows(ctx.sql(ordered)) == [(0,), (1,)]


def test_the_functions_are_listed():
    ctx = SessionContext(SessionConfig().with_information_schema(True))
    datafusion_hll.register(ctx)
    listed = {
        name for (name,) in rows(ctx.sql("SELECT routine_name FROM information_schema.routines"))
    }
    assert {"approx_set", "cardinality", "abs"} <= listed
    assert ctx.sql("SHOW FUNCTIONS").count() > 100


def test_every_setting_crosses():
    """Each call of a scalar function carries all the settings, and parses them again."""
    ctx = SessionContext(SessionConfig().with_information_schema(True))
    datafusion_hll.register(ctx)
    for key, setting in [
        ("execution.time_zone", "Asia/Tokyo"),
        ("execution.parquet.compression", "gzip(3)"),
        ("execution.spill_compression", "zstd"),
        ("explain.format", "tree"),
        ("format.null", "none"),
        ("sql_parser.dialect", "postgresql"),
        ("runtime.memory_limit", "1G"),
    ]:
        ctx.sql(f"SET datafusion.{key} = '{setting}'")
        assert rows(ctx.sql("SELECT cardinality(range(value)) FROM range(2, 3)")) == [(2,)], key
