"""`Sketch` hashes each value as SQL does."""

import enum
import uuid
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from datafusion_hll import Sketch
from support import FLAT_COLUMNS, SPECS, sketch_of, slices, table, type_name, value


class Level(enum.IntEnum):
    HIGH = 7


ID = uuid.UUID("12345678-9abc-def0-1234-56789abcdef0")
NOON = "TIMESTAMP '2026-03-01 12:00:00.000005'"
LITERALS = [
    (7, "7"),
    (-(2**63), "-9223372036854775808"),
    (2**64 - 1, "18446744073709551615"),
    (Level.HIGH, "7"),
    (True, "true"),
    (7.0, "7.0"),
    (float("nan"), "CAST('NaN' AS DOUBLE)"),
    ("", "''"),
    ("naïve 𝄞", "'naïve 𝄞'"),
    (b"a\0b", "X'610062'"),
    (bytearray(b"ab"), "X'6162'"),
    (memoryview(b"a-b")[::2], "X'6162'"),
    (ID, f"X'{ID.hex}'"),
    (date(1969, 7, 20), "DATE '1969-07-20'"),
    (datetime(2026, 3, 1, 12, 0, 0, 5), NOON),
    (datetime(2026, 3, 1, 21, 0, 0, 5, timezone(timedelta(hours=9))), NOON),
    (datetime.max, "arrow_cast('9999-12-31 23:59:59.999999', 'Timestamp(Microsecond, None)')"),
    (time(1, 2, 3, 4), "TIME '01:02:03.000004'"),
    (timedelta(days=-1), "arrow_cast(-86400, 'Duration(Second)')"),
    (Decimal("1.50"), "CAST('1.5' AS DECIMAL(5, 1))"),
    (Decimal("12E+3"), "CAST(12000 AS DECIMAL(9, 2))"),
    (Decimal("-0.00001"), "CAST('-0.00001' AS DECIMAL(9, 6))"),
    (
        Decimal("123456789012345678901234567890.5"),
        "CAST('123456789012345678901234567890.5' AS DECIMAL(38, 3))",
    ),
    (np.int16(7), "CAST(7 AS SMALLINT)"),
    (np.uint64(2**64 - 1), "18446744073709551615"),
    (np.float32(0.1), "CAST(0.1 AS REAL)"),
    (np.float64(0.1), "0.1"),
    (np.True_, "true"),
    (np.str_("a"), "'a'"),
    (np.bytes_(b"a\0b"), "X'610062'"),
    (np.datetime64("1969-07-20"), "DATE '1969-07-20'"),
    (np.datetime64("2026-03-01T12:00:00.000005"), NOON),
    (np.timedelta64(3, "s"), "arrow_cast(3, 'Duration(Second)')"),
    (pd.Timestamp("2026-03-01 12:00:00.000005"), NOON),
    (pd.Timestamp("2026-03-01 12:00:00.000000005"), "TIMESTAMP '2026-03-01 12:00:00.000000005'"),
    (pd.Timedelta(1005), "arrow_cast(1005, 'Duration(Nanosecond)')"),
    (pa.scalar(7, pa.int32()), "CAST(7 AS INT)"),
]


def assert_as_in_sql(ctx, values, spec, argument, source=""):
    """Both give the same bytes, or both refuse the type."""
    try:
        frame = ctx.sql(f"SELECT approx_set({argument}, '{spec}') {source}")
        expected = value(frame) or Sketch(spec).to_bytes()
    except Exception as refusal:
        assert "has no hash for" in str(refusal) and not spec.startswith("presto")
        with pytest.raises(TypeError, match="has no hash for"):
            sketch_of(values, spec)
    else:
        assert sketch_of(values, spec).to_bytes() == expected, spec


@pytest.mark.parametrize(("python", "sql"), LITERALS, ids=[sql for _, sql in LITERALS])
def test_python_values(ctx, python, sql):
    for spec in SPECS:
        assert_as_in_sql(ctx, [python], spec, sql)


@pytest.mark.parametrize("column", FLAT_COLUMNS, ids=type_name)
def test_arrow_arrays(ctx, column):
    for part in slices(column):
        table(ctx, x=part)
        for spec in SPECS:
            assert_as_in_sql(ctx, part, spec, "x", "FROM t")
        assert sketch_of(part) == sketch_of(part.to_pylist())


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("size", [100, 70_000])
def test_every_container_gives_the_same_bytes(ctx, spec, size):
    expected = value(ctx.sql(f"SELECT approx_set(value, '{spec}') FROM range({size})"))
    ids = np.arange(size)
    chunked = pa.chunked_array([ids[:9], ids[:0], ids[9:]])
    for values in [range(size), ids, ids[::-1], ids.astype(">i8"), ids.reshape(10, -1), chunked]:
        assert sketch_of(values, spec).to_bytes() == expected
    in_parts = Sketch(spec)
    for part in np.array_split(ids, 7):
        in_parts.update(part)
    assert in_parts.to_bytes() == expected


def test_any_object_with_an_arrow_capsule_is_taken():
    class Array:
        def __arrow_c_array__(self, requested_schema=None):
            return pa.array([1, 2]).__arrow_c_array__(requested_schema)

    class Stream:
        def __arrow_c_stream__(self, requested_schema=None):
            return pa.chunked_array([[1], [2]]).__arrow_c_stream__(requested_schema)

    for column in [Array(), Stream(), pd.Series([1, None, 2], dtype="Int64")]:
        assert sketch_of(column) == sketch_of([1, 2])


def test_a_value_does_not_depend_on_its_neighbours():
    values = [python for python, _ in LITERALS]
    one_by_one = Sketch()
    for python in values:
        one_by_one.add(python)
    assert sketch_of(values) == sketch_of(reversed(values)) == one_by_one
    assert sketch_of([7, 7.0, "7", Decimal(7)]).count() == 3


def test_missing_values_are_skipped():
    masked = np.ma.array([1, 2], mask=[False, True])
    for values in [[None, 1, pd.NA, pd.NaT, np.datetime64("NaT", "s"), pa.scalar(None)], masked]:
        assert sketch_of(values) == sketch_of([1])


def test_a_nan_is_a_value_except_in_pandas():
    floats = [1.0, float("nan")]
    assert [sketch_of(kind(floats)).count() for kind in [list, np.array, pd.Series]] == [2, 2, 1]
    assert sketch_of(pd.concat([pd.Series(["a", None]), pd.Series(["b"])])) == sketch_of(["a", "b"])


def test_numpy_strings_keep_their_zero_bytes():
    for strings in [["a\0b", "a\0c"], [b"a\0b", b"a\0c"]]:
        assert sketch_of(np.array(strings)) == sketch_of(strings)


def test_a_reused_buffer_counts_each_of_its_contents():
    def refilled():
        buffer = bytearray(1)
        for buffer[0] in range(5):
            yield buffer

    assert sketch_of(refilled()).count() == 5


@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        ("abc", TypeError, "found one str; use add"),
        (b"abc", TypeError, "found one bytes; use add"),
        (7, TypeError, "not iterable"),
        ([(1, 2)], TypeError, "cannot hash a value of type tuple"),
        ([object()], TypeError, "cannot hash a value of type object"),
        ([2**64], ValueError, "does not fit in 64 bits"),
        ([-(2**63) - 1], ValueError, "does not fit in 64 bits"),
        (["\ud800"], ValueError, "surrogates not allowed"),
        ([Decimal("NaN")], ValueError, "NaN is not a number of at most 76 digits"),
        ([Decimal("1E+76")], ValueError, "at most 76 digits"),
        ([Decimal("1E-77")], ValueError, "at most 76 digits"),
        ([timedelta.max], ValueError, "does not fit in 64 bits"),
        ([time(1, tzinfo=timezone.utc)], ValueError, "a time of day with a zone"),
        (np.array([1j]), TypeError, "cannot hash a value of type complex"),
        (np.array([1], "datetime64[h]"), TypeError, r"no type for NumPy's datetime64\[h\]"),
        (pa.array([[1]]), TypeError, "no hash for List"),
        (pa.table({"x": [1]}), TypeError, "pass one column"),
        (pa.record_batch({"x": [1]}), TypeError, "pass one column"),
        (pd.DataFrame({"x": [1]}), TypeError, "pass one column"),
    ],
)
def test_refusals(values, error, message):
    with pytest.raises(error, match=message):
        Sketch().update(values)
