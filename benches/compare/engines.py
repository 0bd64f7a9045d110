"""The contestants, and the SQL with which each runs a workload."""

from dataclasses import dataclass, replace
from pathlib import Path

from dialects import ClickHouse, DataFusion, Dialect, DuckDB, SketchDialect
from workloads import Workload, by, select


def _standard_error(precision: int) -> float:
    return float(1.04 / 2 ** (precision / 2))


@dataclass(frozen=True)
class Engine:
    name: str
    title: str
    dialect: Dialect
    count: str
    """The aggregate that counts the column `{}`."""
    standard_error: float | None
    """None for the floor, which counts nothing."""
    plugin: bool = False
    stores_sketches: bool = False
    settings: tuple[str, ...] = ()
    variant: str = ""
    """What sets it apart from the main engine of the same title."""


_APPROX_SET = Engine(
    "approx_set",
    "plugin approx_set",
    DataFusion(),
    "cardinality(approx_set({}))",
    _standard_error(12),
    plugin=True,
    stores_sketches=True,
)
_STOCK = Engine(
    "stock", "stock approx_distinct", DataFusion(), "approx_distinct({})", _standard_error(14)
)
_CLICKHOUSE = Engine(
    "clickhouse",
    "ClickHouse",
    ClickHouse(),
    "uniqHLL12({})",
    # It corrects no bias, which takes its error to about 3% near 10,000 distinct values.
    1.5 * _standard_error(12),
    stores_sketches=True,
)

ENGINES = {
    engine.name: engine
    for engine in (
        _APPROX_SET,
        replace(_STOCK, name="approx_distinct", title="plugin approx_distinct", plugin=True),
        _STOCK,
        Engine("floor", "floor", DataFusion(), "sum({})", None),
        Engine("exact", "exact", DataFusion(), "count(DISTINCT {})", 0.0),
        Engine("duckdb", "DuckDB", DuckDB(), "approx_count_distinct({})", _standard_error(10)),
        _CLICKHOUSE,
        replace(_APPROX_SET, name="approx_set-raw", variant="raw rows", stores_sketches=False),
        replace(_CLICKHOUSE, name="clickhouse-raw", variant="raw rows", stores_sketches=False),
        *(
            replace(
                _APPROX_SET,
                name=spec,
                variant=spec,
                count=f"cardinality(approx_set({{}}, '{spec}'))",
                standard_error=error,
            )
            for spec, error in (
                ("ultra", 0.761 / 2**6),
                ("datasketches", _standard_error(12)),
                ("postgres", _standard_error(11)),
            )
        ),
        replace(
            _APPROX_SET,
            name="no-rewrite",
            variant="rewrite off",
            settings=("SET hll.rewrite_grouping_sets = false",),
        ),
    )
}


@dataclass(frozen=True)
class Script:
    setup: list[str]
    statement: str


@dataclass(frozen=True)
class Plan:
    timed: Script
    answer: Script
    """Saves every group's count, as `n`, for the check."""
    prepare: Script | None = None
    """Writes the sketch table that the others read."""


def plan(engine: Engine, workload: Workload, events: Path, sketches: Path, answer: Path) -> Plan:
    dialect, grouping, column = engine.dialect, workload.grouping, workload.column
    if engine.standard_error is None:
        grouping = by(*grouping.keys)
        column = "octet_length(device_id)" if column == "device_id" else column

    setup, source = dialect.read("events", events)
    count = engine.count.format(column)
    write = None
    grain = grouping if workload.writes else workload.stored
    if grain and engine.stores_sketches:
        assert isinstance(dialect, SketchDialect)
        table = select(grain, f"{dialect.build.format(column)} AS sketch", source)
        write = Script([*engine.settings, *setup], dialect.write_sketches(table, sketches))
        setup, source = dialect.read("sketches", sketches)
        count = dialect.count

    setup = [*engine.settings, *setup]
    query = select(grouping, f"{count} AS n", source, workload.where)
    save = Script(setup, dialect.write(query, answer))
    if write and workload.writes:
        return Plan(write, save)
    return Plan(Script(setup, f"SELECT count(*), max(n) FROM ({query}) AS counts"), save, write)
