"""Merging, counting, storing and copying a `Sketch`."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from datafusion_hll import Sketch
from support import SPECS, rows, sketch_of, table

every_spec = pytest.mark.parametrize("spec", SPECS)


def test_specs():
    assert Sketch().spec == "presto:precision=12"
    assert Sketch(0.01).spec == Sketch("PRESTO:precision=14").spec == "presto:precision=14"
    assert repr(sketch_of(["a", "b"], "redis")) == "<Sketch redis, about 2 values>"
    for wrong, message in [("prseto", "the formats are: presto"), (0.5, "0.26"), (12, "0.26")]:
        with pytest.raises(ValueError, match=message):
            Sketch(wrong)
    with pytest.raises(TypeError, match=r"Sketch\.from_bytes"):
        Sketch(Sketch().to_bytes())


@every_spec
def test_merges_and_counts_are_sqls(ctx, spec):
    parts = [sketch_of(np.arange(start, 3 * start), spec) for start in [0, 10, 5000, 9000]]
    table(ctx, s=[part.to_bytes() for part in parts])
    of_sketches, of_bytes = Sketch(spec), Sketch(spec)
    for part in parts:
        of_sketches.merge(part)
        of_bytes.merge(part.to_bytes())
    assert rows(ctx.sql("SELECT merge(s), cardinality(merge(s)) FROM t")) == [
        (of_bytes.to_bytes(), of_bytes.count())
    ]
    assert of_sketches == sketch_of([*range(10, 30), *range(5000, 27000)], spec)


def test_a_union_has_the_lower_precision():
    fine = sketch_of(range(900), 0.01)
    fine.merge(sketch_of(range(900, 1000), "presto:precision=9"))
    fine.update(range(1000, 1100))
    fine.merge(fine)
    assert fine.spec == "presto:precision=9"
    assert fine == sketch_of(range(1100), "presto:precision=9")


@every_spec
@pytest.mark.parametrize("size", [0, 3, 5000])
@pytest.mark.parametrize(
    "duplicate",
    [
        copy.copy,
        copy.deepcopy,
        lambda sketch: pickle.loads(pickle.dumps(sketch)),
        lambda sketch: Sketch.from_bytes(bytearray(sketch.to_bytes()), sketch.spec),
    ],
)
def test_a_duplicate_is_equal_and_carries_on_alone(spec, size, duplicate):
    original = sketch_of(np.arange(size), spec)
    other = duplicate(original)
    assert (other, other.spec, other.count()) == (original, original.spec, original.count())
    other.update(np.arange(size, 6000))
    assert other == sketch_of(np.arange(6000), spec)
    assert original == sketch_of(np.arange(size), spec) != other


def test_pickles_name_no_private_module():
    assert b"datafusion_hll._" not in pickle.dumps(Sketch())


def test_a_sketch_equals_only_sketches_and_is_no_key():
    assert Sketch() != Sketch().to_bytes()
    with pytest.raises(TypeError, match="unhashable"):
        hash(Sketch())


def test_adding_nothing_keeps_another_systems_layout(ctx):
    [(dense,)] = rows(ctx.sql("SELECT to_p4hyperloglog(approx_set(1))"))
    sketch = Sketch.from_bytes(dense)
    sketch.update([None])
    assert pickle.loads(pickle.dumps(sketch)).to_bytes() == dense


def test_a_sparse_criteo_synopsis_needs_its_precision(ctx):
    sql = "SELECT hll_convert(HllCreateSynopsis(value, 13), 'criteo:sparse=true') FROM range(20)"
    [(sparse,)] = rows(ctx.sql(sql))
    assert Sketch.from_bytes(sparse, "criteo:precision=13").count() == 20
    for spec in [None, "criteo"]:
        with pytest.raises(ValueError, match="precision"):
            Sketch.from_bytes(sparse, spec)


def test_druids_two_hashes_stay_apart():
    query = sketch_of([1], "druid:hash=query")
    for ingest in [Sketch("druid"), pickle.loads(pickle.dumps(sketch_of([1], "druid")))]:
        with pytest.raises(ValueError, match="different hashes"):
            ingest.merge(query)
    # Bytes do not say which they have, so they take the hash of the sketch that they meet.
    read = pickle.loads(pickle.dumps(Sketch.from_bytes(query.to_bytes())))
    read.merge(query)
    read.add(1)
    assert (read, read.spec) == (query, query.spec)


def failing_midway():
    yield from range(70_000)
    raise OSError("the source broke")


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda s: s.update([1, "a", 2.5]), TypeError, "redis format has no hash for Float64"),
        (lambda s: s.update([*range(70_000), None, {}]), TypeError, "of type dict"),
        (lambda s: s.update(failing_midway()), OSError, "the source broke"),
        (lambda s: s.merge(sketch_of([1])), ValueError, "presto.*redis|redis.*presto"),
        (lambda s: s.merge(sketch_of(range(99), "redis").to_bytes()[:-1]), ValueError, "redis"),
        (lambda s: s.merge("text"), TypeError, "the bytes of a sketch, found str"),
        (lambda s: s.merge(None), TypeError, "found NoneType"),
    ],
)
def test_a_call_that_raises_changes_nothing(call, error, message):
    sketch = sketch_of(["kept"], "redis")
    with pytest.raises(error, match=message):
        call(sketch)
    assert sketch == sketch_of(["kept"], "redis")


def test_threads_lose_no_values():
    ids, shared = np.arange(400_000), Sketch("presto:precision=16")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(shared.update, np.array_split(ids, 40)))
    assert shared == sketch_of(ids, shared.spec)


def test_a_full_sketch_counts_as_in_sql():
    sketch = Sketch("postgres:precision=4,bits=2")
    sketch.update(range(10_000))
    assert sketch.count() == 2**63 - 1
