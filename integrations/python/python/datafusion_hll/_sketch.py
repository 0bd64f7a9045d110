"""Sketches with no SQL."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Protocol

from . import _native
from ._values import arrays_of


class _ArrowArray(Protocol):
    def __arrow_c_array__(self) -> tuple[object, object]: ...


class _ArrowStream(Protocol):
    def __arrow_c_stream__(self) -> object: ...


def _read(data: object, spec: str | None) -> _native.Sketch:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"expected the bytes of a sketch, found {type(data).__name__}")
    return _native.Sketch.read(bytes(data), spec)


class Sketch:
    """A small summary of a set, which estimates its size and merges with others.

    Its bytes are the ones that SQL's `approx_set` makes of the same values, in any order. A call
    that raises leaves the sketch as it was, and threads may share one.

    Args:
        spec: A spec such as `"presto:precision=14"`, or a standard error such as 0.01.

    Raises:
        ValueError: If `spec` is not valid.
    """

    __slots__ = ("_inner",)

    def __init__(self, spec: str | float = "presto") -> None:
        if isinstance(spec, str):
            self._inner = _native.Sketch.of_spec(spec)
        elif isinstance(spec, int | float):
            self._inner = _native.Sketch.of_error(spec)
        else:
            raise TypeError(
                f"expected a spec or a standard error, found {type(spec).__name__}; "
                "read a stored sketch with Sketch.from_bytes"
            )

    @classmethod
    def _holding(cls, inner: _native.Sketch) -> Sketch:
        sketch = cls.__new__(cls)
        sketch._inner = inner
        return sketch

    @classmethod
    def from_bytes(cls, data: bytes | bytearray | memoryview, spec: str | None = None) -> Sketch:
        """Reads a stored sketch, whose format and precision come from the bytes.

        `spec` says what they cannot: the precision of a sparse Criteo synopsis, or which of a
        format's hashes made them, as in `"druid:hash=query"`.

        Raises:
            ValueError: If the bytes are not exactly one valid sketch.
        """
        return cls._holding(_read(data, spec))

    @property
    def spec(self) -> str:
        """The format and all its settings. Merging can change the precision."""
        return self._inner.spec()

    def add(self, value: object) -> None:
        """Adds one value. `update` is much faster for many."""
        self.update((value,))

    def update(self, values: Iterable[object] | _ArrowArray | _ArrowStream) -> None:
        """Adds the values of an iterable, a NumPy array or an Arrow column, skipping `None`.

        Raises:
            TypeError: If the format has no hash for the type of a value.
            ValueError: If no Arrow type can hold a value, or an Arrow array is malformed.
        """
        added = _native.Sketch.of_spec(self.spec)
        for array in arrays_of(values):
            added.insert(array)
        if not added.is_empty():
            self._inner.merge(added)

    def merge(self, other: Sketch | bytes | bytearray | memoryview) -> None:
        """Makes this the union with another sketch or its bytes, as SQL's `merge` does.

        Raises:
            ValueError: If their formats or hashes differ, or the bytes are no sketch.
        """
        # A copy, because the other may be this one.
        self._inner.merge(other._inner.copy() if isinstance(other, Sketch) else _read(other, None))

    def count(self) -> int:
        """The estimated number of distinct values, as SQL's `cardinality` gives it."""
        return self._inner.count()

    def to_bytes(self) -> bytes:
        """The bytes to store. A sketch that was read and not changed gives the same bytes back."""
        return self._inner.to_bytes()

    def __eq__(self, other: object) -> bool:
        """Sketches are equal when their bytes are."""
        if not isinstance(other, Sketch):
            return NotImplemented
        return self.to_bytes() == other.to_bytes()

    def __repr__(self) -> str:
        return f"<Sketch {self.spec}, about {self.count()} values>"

    def __copy__(self) -> Sketch:
        return self._holding(self._inner.copy())

    def __deepcopy__(self, memo: object) -> Sketch:
        return self.__copy__()

    def __reduce__(self) -> tuple[Callable[..., Sketch], tuple[bytes, str | None]]:
        return type(self).from_bytes, (self.to_bytes(), self._inner.stated_spec())
