"""Bad input raises an exception. An abort would end the whole test run."""

import random
import re

import pyarrow as pa
import pytest

from datafusion_hll import Sketch
from support import FLAT_COLUMNS, NESTED_COLUMNS, SPECS, rows, sketch_of, table, type_name, value

GOOD = sketch_of(range(9)).to_bytes()
SHAPES = [
    "SELECT {} FROM t",
    "SELECT {} FROM t GROUP BY n",
    "SELECT {} OVER (ORDER BY n) FROM t",
    "SELECT {} OVER (ORDER BY n ROWS 1 PRECEDING) FROM t",
]
READERS = [
    "cardinality(x)",
    "merge_hll(x, x)",
    "to_hyperloglog(x)",
    "to_p4hyperloglog(x)",
    "hll_convert(x, 'presto')",
    "hll_info(x)",
    "hll_estimate(x, 'raw')",
    "hll_bounds(x)",
    "hll_overlap(x, x)",
]
AGGREGATES = ["approx_set", "approx_distinct", "merge", "HllCreateSynopsis", "HllDistinctCount"]


def failure(ctx, sql):
    """The message that `sql` fails with, if it does."""
    try:
        ctx.sql(sql).collect()
    except Exception as error:
        return str(error)
    return ""


@pytest.fixture(autouse=True)
def sketches(ctx):
    table(ctx, x=[GOOD, GOOD], n=[11, 12], e=[0.1, 0.2], spec=["redis", "druid"])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("approx_set(n, 0.5)", "approx_set: .*0.26"),
        ("approx_set(n, 'prseto')", "the formats are: presto"),
        ("approx_set(n, 'presto:precision=40')", "precision must be"),
        ("approx_set(n, NULL)", "found NULL"),
        ("approx_set(n, true)", "found Boolean"),
        ("approx_set(n, e)", "must be a constant"),
        ("approx_set(n, upper(spec))", "must be a constant"),
        ("approx_set(n, CASE WHEN n > 1 THEN 0.1 ELSE 0.2 END)", "must be a constant"),
        ("approx_set(n, CASE n WHEN 1 THEN e WHEN 2 THEN e / 2 END)", "must be a constant"),
        ("approx_set(n, random())", "must be a constant"),
        ("approx_set(n, 0.1, 2)", "expected 1 or 2 arguments, found 3"),
        ("approx_set([n])", "no hash for List"),
        ("approx_set(e, 'redis')", "redis format has no hash for Float64"),
        ("approx_distinct(n, 'redis')", "expected a standard error"),
        ("approx_distinct(n, CAST('NaN' AS DOUBLE))", "0.26"),
        ("merge()", "expected 1 argument, found 0"),
        ("merge(spec)", "expected a sketch in a binary type, found Utf8"),
        ("HllCreateSynopsis(n, 9)", "precision must be"),
        ("HllCreateSynopsis(n, 12, n)", "must be a constant"),
        ("HllDistinctCount(x)", "expected a criteo synopsis, found a presto sketch"),
    ],
)
def test_wrong_arguments_of_aggregates(ctx, shape, call, message):
    assert re.search(message, failure(ctx, shape.format(call)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("hll_bounds(x, 95)", "hll_bounds: .*confidence"),
        ("hll_overlap(x, x, NULL)", "found NULL"),
        ("hll_estimate(x, 'best')", "improved"),
        ("hll_convert(x, 'presto:size=1')", "its keys are: precision"),
        ("try_to_hyperloglog(x, 'prseto')", "the formats are"),
        ("empty_approx_set(2)", "0.26"),
        ("hll_info(n)", "expected a sketch in a binary type, found Int64"),
        ("hll_info()", "expected 1 argument, found 0"),
        ("cardinality(n)", "expected a sketch in a binary type, an array or a map"),
    ],
)
def test_wrong_arguments_of_scalars_fail_at_planning(ctx, call, message):
    with pytest.raises(Exception, match=message):
        ctx.sql(f"SELECT {call} FROM t WHERE false")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("hll_bounds(x, 90 + 5)", "confidence"),
        ("hll_bounds(x, e)", "must be a constant"),
        ("empty_approx_set(spec)", "must be a constant"),
        ("hll_convert(x, 'presto:precision=16')", "cannot raise the precision"),
        ("merge_hll(x, empty_approx_set('redis'))", "presto.*redis|redis.*presto"),
    ],
)
def test_wrong_arguments_of_scalars_that_show_when_running(ctx, call, message):
    assert re.search(message, failure(ctx, f"SELECT {call} FROM t"))


@pytest.mark.parametrize("column", FLAT_COLUMNS + NESTED_COLUMNS, ids=type_name)
def test_any_type_gives_a_result_or_an_error_that_names_the_function(ctx, column):
    table(ctx, x=column.slice(1), n=range(len(column) - 1))
    calls = [(call, SHAPES[0]) for call in [*READERS, "empty_approx_set(x)", "hll_bounds(x, x)"]]
    calls += [(f"{name}(x)", shape) for name in AGGREGATES for shape in SHAPES]
    for call, shape in calls:
        message = failure(ctx, shape.format(call))
        assert not message or call.partition("(")[0] + ": " in message, (call, message)
        assert "a bug" not in message


def damaged(spec):
    """Sparse and dense sketches, cut short, made longer, or with a byte changed."""
    rng = random.Random(spec)
    for size in [0, 20, 20_000]:
        good = sketch_of(pa.array(range(size), pa.int64()), spec).to_bytes()
        yield from (good[:length] for length in [*range(min(9, len(good))), len(good) - 1])
        yield good + b"\xff"
        for _ in range(40):
            at = rng.randrange(rng.choice([min(16, len(good)), len(good)]))
            yield good[:at] + rng.randbytes(1) + good[at + 1 :]


@pytest.mark.parametrize("spec", SPECS)
def test_sql_and_sketch_agree_on_damaged_bytes(ctx, spec):
    def count(data):
        try:
            return min(Sketch.from_bytes(data).count(), 2**63 - 1)
        except ValueError:
            return None

    cases = list(damaged(spec))
    counts = [count(data) for data in cases]
    table(ctx, x=cases)
    assert rows(ctx.sql("SELECT cardinality(try_to_hyperloglog(x)) FROM t")) == [
        (n,) for n in counts
    ]

    invalid = [data for data, n in zip(cases, counts, strict=True) if n is None]
    for data in invalid[:: len(invalid) // 4]:
        table(ctx, x=[data], n=[1])
        queries = [SHAPES[0].format(call) for call in READERS]
        for sql in queries + [shape.format("merge(x)") for shape in SHAPES]:
            message = failure(ctx, sql)
            assert re.search("sketch|bytes", message) and "a bug" not in message, (sql, data)


def test_a_panic_becomes_an_exception_and_the_session_lives(ctx):
    """Arrays that break Arrow's own rules make Arrow's code panic."""
    beyond = pa.DictionaryArray.from_arrays([0, 99], [1, 2, 3], safe=False)
    backwards = pa.ListArray.from_arrays([0, 3, 1, 3], [1, 2, 3])

    table(ctx, x=beyond, n=[1, 1])
    for shape in SHAPES:
        assert "approx_set: stopped by a malformed Arrow array" in failure(
            ctx, shape.format("approx_set(x)")
        )
    table(ctx, x=backwards)
    assert "cardinality: stopped by a malformed" in failure(ctx, "SELECT cardinality(x) FROM t")
    assert value(ctx.sql("SELECT approx_distinct(value) FROM range(3)")) == 3

    with pytest.raises(ValueError, match="out of bounds"):
        Sketch().update(beyond)
