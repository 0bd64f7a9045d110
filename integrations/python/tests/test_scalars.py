"""The scalar functions, over columns: their constants cross FFI as arrays."""

import pyarrow as pa
import pytest

from datafusion_hll import Sketch
from support import SPECS, rows, sketch_of, table, value

A, B = sketch_of(range(30)).to_bytes(), sketch_of(range(20, 60)).to_bytes()
UNION = sketch_of(range(60)).to_bytes()


def column(ctx, expression):
    return [only for (only,) in rows(ctx.sql(f"SELECT {expression} FROM t"))]


@pytest.fixture(autouse=True, params=[pa.binary(), pa.large_binary(), pa.binary_view()], ids=str)
def sketches(ctx, request):
    a, b = pa.array([b"", A, None, B], request.param), pa.array([b"", B, B, B], request.param)
    table(ctx, a=a.slice(1), b=b.slice(1))


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("cardinality(a)", [30, None, 40]),
        ("cardinality(arrow_cast(a, 'Dictionary(Int32, Binary)'))", [30, None, 40]),
        ("merge_hll(a, b)", [UNION, B, B]),
        ("merge_hll([a, b])", [UNION, B, B]),
        (f"merge_hll(a, X'{A.hex()}')", [A, A, UNION]),
        ("to_hyperloglog(a)", [A, None, B]),
        ("to_hyperloglog(a, 'criteo:precision=12')", [A, None, B]),
        ("try_to_hyperloglog(a)", [A, None, B]),
        ("try_to_hyperloglog(CASE WHEN a IS NULL THEN X'ff' ELSE a END)", [A, None, B]),
        ("hll_info(a)['layout']", ["sparse", None, "sparse"]),
        ("hll_info(to_p4hyperloglog(a))['layout']", ["dense", None, "dense"]),
        ("hll_info(hll_convert(a, 'presto:precision=' || '9'))['precision']", [9, None, 9]),
        ("round(hll_estimate(a, 'linear'), -1)", [30, None, 40]),
        ("hll_bounds(a)['estimate']", [30, None, 40]),
        ("hll_overlap(a, b)['shared']['estimate']", [10, None, 40]),
        ("hll_overlap(a, b, 0.5)['only_b']['estimate']", [30, None, 0]),
        ("cardinality(coalesce(to_hyperloglog(a), empty_approx_set()))", [30, 0, 40]),
    ],
    ids=lambda case: str(case)[:60],
)
def test_results(ctx, expression, expected):
    assert column(ctx, expression) == expected
    assert rows(ctx.sql(f"SELECT {expression} FROM t WHERE a = b AND cardinality(a) = 0")) == []


def test_confidence_widens_the_bounds(ctx):
    table(ctx, a=[sketch_of(range(9000)).to_bytes()] * 2)
    narrow, usual, wide = (column(ctx, f"hll_bounds(a{c})")[1] for c in [", 0.5", "", ", 0.999"])
    assert wide["lower"] < usual["lower"] < narrow["lower"] < narrow["estimate"]
    assert narrow["estimate"] < narrow["upper"] < usual["upper"] < wide["upper"]


def test_empty_sketches(ctx):
    assert column(ctx, "empty_approx_set()") == [Sketch().to_bytes()] * 3
    assert column(ctx, "empty_approx_set(0.01)") == [Sketch(0.01).to_bytes()] * 3
    for spec in SPECS:
        assert column(ctx, f"empty_approx_set('{spec}')") == [Sketch(spec).to_bytes()] * 3


def test_constants_may_be_parameters(ctx):
    sql = "SELECT hll_convert(approx_set(value, $built), $lower) FROM range(50)"
    found = ctx.sql(sql, param_values={"built": 0.01, "lower": "presto:precision=10"})
    assert value(found) == sketch_of(range(50), "presto:precision=10").to_bytes()
