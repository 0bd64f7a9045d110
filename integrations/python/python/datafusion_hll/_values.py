"""From Python's values to Arrow arrays, which are then hashed as in SQL.

Each value picks its own type. Left to infer one, PyArrow would hash `1` as a float beside `2.5`.
"""

import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import islice
from typing import Any
from uuid import UUID

import pyarrow as pa

_BATCH = 65_536
_DECIMAL_DIGITS = 76

# The classes whose values all have one Arrow type, apart from the largest integers.
_TYPES = {
    bool: pa.bool_(),
    int: pa.int64(),
    float: pa.float64(),
    str: pa.large_string(),
    bytes: pa.large_binary(),
    date: pa.date32(),
}


def arrays_of(values: Any) -> Iterator[object]:  # noqa: ANN401
    """Arrays that together hold the values, each with an `__arrow_c_array__` method."""
    if isinstance(values, str | bytes | bytearray | memoryview):
        raise TypeError(f"expected many values, found one {type(values).__name__}; use add")
    # A `Series` has no capsule before pandas 3. PyArrow knows its missing values either way.
    if hasattr(values, "__arrow_c_array__") or _is_a(values, "pandas", "Series"):
        column = pa.array(values)
        yield from _chunks(pa.chunked_array([column]) if isinstance(column, pa.Array) else column)
    elif hasattr(values, "__arrow_c_stream__"):
        yield from _chunks(pa.chunked_array(values))
    elif not _is_a(values, "numpy", "ndarray"):
        yield from _batches(values)
    elif values.dtype.kind in "biufmM":
        yield _of_numpy(values)
    else:
        # PyArrow would cut fixed-width strings at their first zero byte.
        yield from _batches(values.ravel().tolist())


def _chunks(column: pa.ChunkedArray) -> Iterator[object]:
    if pa.types.is_struct(column.type):
        raise TypeError(f"cannot hash the rows of a table or {column.type}; pass one column")
    # An empty slice of strings would arrive with offsets beyond its bytes.
    yield from (chunk if len(chunk) else pa.nulls(0, chunk.type) for chunk in column.chunks)


def _is_a(value: object, module: str, name: str) -> bool:
    """`isinstance`, for a class of a module that need not be installed."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _of_numpy(values: Any) -> object:  # noqa: ANN401
    try:
        return pa.array(values.ravel().astype(values.dtype.newbyteorder("="), copy=False))
    except pa.ArrowNotImplementedError:
        raise TypeError(f"Arrow has no type for NumPy's {values.dtype}") from None


def _batches(values: Iterable[object]) -> Iterator[object]:
    remaining = iter(values)
    while True:
        by_class: defaultdict[type, list[Any]] = defaultdict(list)
        for value in islice(remaining, _BATCH):
            # An iterator may fill one buffer again and again.
            kept = bytes(value) if isinstance(value, bytearray | memoryview) else value
            by_class[type(kept)].append(kept)
        if not by_class:
            return
        by_class.pop(type(None), None)
        for cls, alike in by_class.items():
            yield from _of_class(cls, alike)


def _of_class(cls: type, values: list[Any]) -> Iterator[object]:
    if cls in _TYPES and (cls is not int or -(2**63) <= min(values) <= max(values) < 2**63):
        yield pa.array(values, _TYPES[cls])
    elif _is_a(values[0], "numpy", "generic") and values[0].dtype.kind in "biufmM":
        # One class has dates and times of every unit.
        for dtype in {value.dtype for value in values}:
            alike = [value for value in values if value.dtype == dtype]
            yield _of_numpy(sys.modules["numpy"].array(alike, dtype))
    else:
        by_type: defaultdict[object, list[object]] = defaultdict(list)
        for arrow_type, value in map(_typed, values):
            by_type[arrow_type].append(value)
        for arrow_type, alike in by_type.items():
            yield pa.array(alike, arrow_type)


def _typed(value: object) -> tuple[object, object]:
    """The Arrow type of a value, and the value in a form that PyArrow converts without loss."""
    match value:
        case int():
            if not -(2**63) <= value < 2**64:
                raise ValueError("an integer does not fit in 64 bits; add it as text or bytes")
            return pa.int64() if value < 2**63 else pa.uint64(), value
        case Decimal():
            return _decimal_type(value), value
        case UUID():
            return pa.binary(16), value.bytes
        # pandas extends these two with nanoseconds, and with a missing time that equals nothing.
        case datetime():
            unit = "ns" if getattr(value, "nanosecond", 0) else "us"
            return (pa.timestamp(unit), value) if value == value else (pa.null(), None)
        case timedelta():
            if not -(2**63) <= value // timedelta(microseconds=1) < 2**63:
                raise ValueError(f"the duration {value} does not fit in 64 bits of microseconds")
            return pa.duration("ns" if getattr(value, "nanoseconds", 0) else "us"), value
        case time():
            if value.tzinfo is not None:
                raise ValueError(f"Arrow has no type for {value}, a time of day with a zone")
            return pa.time64("us"), value
        case pa.Scalar():
            return value.type, value
    if _is_a(value, "pandas.api.typing", "NAType"):
        return pa.null(), None
    for cls, arrow_type in _TYPES.items():
        if isinstance(value, cls):
            return arrow_type, value
    raise TypeError(f"cannot hash a value of type {type(value).__name__}; add it as text or bytes")


def _decimal_type(value: Decimal) -> object:
    _, digits, exponent = value.as_tuple()
    if not isinstance(exponent, int) or max(len(digits), len(digits) + exponent, -exponent) > (
        _DECIMAL_DIGITS
    ):
        raise ValueError(f"the decimal {value} is not a number of at most {_DECIMAL_DIGITS} digits")
    return pa.decimal256(_DECIMAL_DIGITS, max(0, -exponent))
