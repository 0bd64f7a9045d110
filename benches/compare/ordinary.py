"""Compares the plugin with stock DataFusion, DuckDB and ClickHouse on TPC-H and on web events.

    pip install -r benches/compare/requirements.txt
    python3 benches/compare/ordinary.py

Prints a Markdown table. Every timed result is checked against exact counts, and each group's count
is checked for the plugin. Needs Linux.
"""

import argparse
import re
import statistics
import tempfile
from collections import defaultdict
from pathlib import Path

import duckdb

import host
import ordinary_tables
from answers import LARGEST, MANY_GROUPS, RMS_OF_FEW, RMS_OF_MANY
from dialects import ClickHouse, DataFusion, literal
from engines import ENGINES, Engine, Script
from measure import Launcher
from run import log, positive, subset_of
from shapes import SHAPES, Shape

CONTESTANTS = ("approx_set", "approx_distinct", "stock", "duckdb", "clickhouse")
PEERS = ("duckdb", "clickhouse")
SCAN = "scan"
RUNS = 4


def opened(engine: Engine, folder: Path) -> tuple[list[str], str]:
    """The statements that open a table, and what to put after FROM."""
    if isinstance(engine.dialect, DataFusion):
        return engine.dialect.read("t", folder)
    setup, source = engine.dialect.read("t", folder / "*.parquet")
    if isinstance(engine.dialect, ClickHouse):
        # Only the columns that hold NULLs are Nullable, since that slows ClickHouse down.
        setup = ["SET schema_inference_make_columns_nullable = 'auto'"]
        if folder.name.startswith("web"):
            columns = """ts DateTime64(6, \\'UTC\\'), user_id Nullable(Int64), device_id String,
                country String, platform String, event String, url String"""
            source = f"{source.removesuffix(')')}, '{columns}')"
    return setup, source


class Heat:
    """One shape, with its exact counts."""

    def __init__(self, launcher: Launcher, shape: Shape, folder: Path) -> None:
        self.launcher, self.shape, self.folder = launcher, shape, folder
        self.seconds: dict[str, list[float]] = defaultdict(list)
        self.db = duckdb.connect(config={"autoinstall_known_extensions": False})
        self.db.execute("SET enable_progress_bar = false")
        query = shape.query("count(DISTINCT {})", opened(ENGINES["duckdb"], folder)[1])
        self.db.execute(f"CREATE TABLE exact AS {query}")
        sums = ", ".join(f"sum(n{at})" for at in range(len(shape.counted)))
        self.groups, *self.sums = self.db.execute(f"SELECT count(*), {sums} FROM exact").fetchone()

    def time(self, name: str) -> None:
        engine = ENGINES["stock" if name == SCAN else name]
        setup, source = opened(engine, self.folder)
        statement = self.shape.summary(engine.count, source)
        if name == SCAN:
            statement = self.scan_only(source)
        output = self.launcher.run(engine, Script(setup, statement), RUNS)
        self.seconds[name] += output.seconds
        if name != SCAN:
            self.check_summary(engine, output.rows[0])

    def scan_only(self, source: str) -> str:
        """Decodes the shape's columns. A last value is cheap, and statistics cannot give it."""
        words = re.findall(r"\w+", " ".join(self.shape.counted + self.shape.keys))
        names = self.db.sql(f"FROM {opened(ENGINES['duckdb'], self.folder)[1]}").columns
        values = (f"last_value({name})" for name in names if name in words)
        return f"SELECT {', '.join(values)} FROM {source}"

    def check_summary(self, engine: Engine, row: list[str]) -> None:
        groups, *sums = (int(float(cell)) for cell in row)
        error = max(abs(own / exact - 1) for own, exact in zip(sums, self.sums, strict=True))
        if groups != self.groups or error > LARGEST * (engine.standard_error or 0):
            expected = [self.groups, *self.sums]
            raise SystemExit(f"error: {engine.name} on {self.shape.name}: {row}, not {expected}")

    def check_groups(self, engine: Engine) -> None:
        setup, source = opened(engine, self.folder)
        answer = self.launcher.scratch / f"{self.shape.name}-{engine.name}.parquet"
        query = self.shape.query(engine.count, source)
        self.launcher.run(engine, Script(setup, engine.dialect.write(query, answer)))
        same = (f"a.k{at} IS NOT DISTINCT FROM e.k{at}" for at in range(len(self.shape.keys)))
        pairs = f"exact e JOIN read_parquet({literal(answer)}) a ON {' AND '.join(['true', *same])}"
        allowance = RMS_OF_MANY if self.groups >= MANY_GROUPS else RMS_OF_FEW
        for at in range(len(self.shape.counted)):
            squared = f"((coalesce(a.n{at}, 0) - e.n{at}) / greatest(e.n{at}, 1)) ** 2"
            query = f"SELECT count(*), sqrt(avg({squared})) FROM {pairs}"
            groups, error = self.db.execute(query).fetchone()
            if groups != self.groups or error > allowance * (engine.standard_error or 0):
                subject = f"{engine.name} on {self.shape.name}"
                raise SystemExit(f"error: {subject} has {groups} groups, and an error of {error}")


def report(heats: list[Heat], names: list[str]) -> str:
    has_ratio = {"approx_set", *PEERS} <= set(names)
    titles = ["Shape", *names, *(["approx_set ÷ faster peer"] if has_ratio else [])]
    lines, ratios = [f"| {' | '.join(titles)} |", "|---" + "|--:" * (len(titles) - 1) + "|"], []
    for heat in heats:
        best = {name: min(seconds) for name, seconds in heat.seconds.items()}
        cells = [f"`{heat.shape.name}`", *(f"{best[name]:.3f}" for name in names)]
        if has_ratio:
            ratios.append(best["approx_set"] / min(best[peer] for peer in PEERS))
            cells.append(f"{ratios[-1]:.2f}")
        lines.append(f"| {' | '.join(cells)} |")
    if ratios:
        lines.append(f"\nGeometric mean of the ratios: {statistics.geometric_mean(ratios):.2f}")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description="Times distinct counts on ordinary data.")
    add = parser.add_argument
    for flag, names in (("--shapes", list(SHAPES)), ("--engines", [*CONTESTANTS, SCAN])):
        add(flag, type=subset_of(names), default=names, metavar="A,B", help=", ".join(names))
    add("--rounds", type=positive, default=3)
    add("--seed", type=positive, default=1)
    add("--engine", type=Path, metavar="PATH", help="a build of benches/engine.rs, to use as is")
    add("--data", type=Path, default=host.target_folder() / "compare", metavar="DIR")
    args = parser.parse_args()
    runner = args.engine.resolve() if args.engine else host.build_runner()

    with tempfile.TemporaryDirectory() as scratch:
        launcher = Launcher(runner, Path(scratch), host.cores(), 60, 0.6 * host.memory_gib())
        heats = []
        for shape in (SHAPES[name] for name in args.shapes):
            log(f"preparing {shape.name}")
            folder = ordinary_tables.cached(args.data.resolve(), shape.table, args.seed)
            heats.append(Heat(launcher, shape, folder))
            for engine in (ENGINES[name] for name in args.engines if name != SCAN):
                if engine.plugin:
                    heats[-1].check_groups(engine)
        # Engines take turns, and the order rotates, so that drift falls on all alike.
        for number in range(args.rounds):
            log(f"round {number + 1} of {args.rounds}")
            first = number % len(args.engines)
            for heat in heats:
                for name in args.engines[first:] + args.engines[:first]:
                    heat.time(name)
    print(f"{host.describe()}; {launcher.versions}\n\nBest seconds:\n")
    print(report(heats, args.engines))


if __name__ == "__main__":
    main()
