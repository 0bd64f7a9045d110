"""Compares the plugin with stock DataFusion, DuckDB and ClickHouse, and checks every answer.

    pip install -r benches/compare/requirements.txt
    python3 benches/compare/run.py

Prints Markdown tables. Exits with 1 if an engine fails or answers wrongly, but not for a missed
target. Needs Linux.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Callable, Collection
from dataclasses import asdict
from itertools import chain
from pathlib import Path

import chart
import events
import host
import report
from answers import Exact
from dialects import DataFusion
from engines import ENGINES
from measure import Case, Launcher
from results import Run
from workloads import WORKLOADS

DEFAULT_ROWS = 20_000_000
DEFAULT_LIMIT_SECONDS = 30


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def subset_of(names: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        chosen = text.split(",")
        if unknown := [name for name in chosen if name not in names]:
            raise argparse.ArgumentTypeError(f"no {unknown[0]!r}; choose from {', '.join(names)}")
        return [name for name in names if name in chosen]

    return parse


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    for flag, names in (("--workloads", list(WORKLOADS)), ("--engines", list(ENGINES))):
        add(flag, type=subset_of(names), default=names, metavar="A,B", help=", ".join(names))
    add("--rows", type=positive, default=DEFAULT_ROWS, help="default: %(default)s")
    add("--seed", type=positive, default=1, help="default: %(default)s")
    add("--rounds", type=positive, default=3, help="default: %(default)s")
    add("--threads", type=positive, default=host.cores(), help="default: one per core")
    add(
        "--time-limit",
        type=positive,
        metavar="SECONDS",
        help=f"for a statement; default: {DEFAULT_LIMIT_SECONDS}, and more for more rows",
    )
    add(
        "--memory-cap",
        type=float,
        default=round(0.6 * host.memory_gib(), 1),
        metavar="GIB",
        help="for a process; default: 60%% of the machine's",
    )
    add("--engine", type=Path, metavar="PATH", help="a build of benches/engine.rs, to use as is")
    add(
        "--data",
        type=Path,
        default=host.target_folder() / "compare",
        metavar="DIR",
        help="where tables and exact counts are kept; default: %(default)s",
    )
    add("--out", type=Path, metavar="DIR", help="for results.json and results.md; default: --data")
    add("--chart", type=Path, metavar="PATH", help="draw an SVG chart")
    args = parser.parse_args()

    if args.engine and not args.engine.is_file():
        parser.error(f"{args.engine} is not a file")
    if not any(set(args.engines) & set(WORKLOADS[name].engines) for name in args.workloads):
        parser.error("none of those engines runs any of those workloads")
    args.data = args.data.resolve()
    args.out = args.out or args.data
    args.time_limit = args.time_limit or DEFAULT_LIMIT_SECONDS * max(1, args.rows / DEFAULT_ROWS)
    return args


def log(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def prepare(args: argparse.Namespace, launcher: Launcher) -> list[list[Case]]:
    """The cases of each chosen workload, with their tables and exact counts in place."""
    heats = []
    for workload in (WORKLOADS[name] for name in args.workloads):
        if engines := [ENGINES[name] for name in args.engines if name in workload.engines]:
            log(f"preparing {workload.name}")
            rows = min(args.rows, workload.max_rows or args.rows)
            table = events.cached(args.data, rows, args.seed)
            exact = Exact(workload, table)
            heats.append([Case(launcher, e, workload, rows, table, exact) for e in engines])
    return heats


def race(heats: list[list[Case]], rounds: int) -> None:
    """Engines take turns, and the order rotates, so that drift falls on all alike."""
    for number in range(rounds):
        for cases in heats:
            log(f"round {number + 1} of {rounds}: {cases[0].result.workload}")
            first = number % len(cases)
            for case in cases[first:] + cases[:first]:
                if number == 0:
                    case.first_round()
                else:
                    case.later_round()


def main() -> int:
    args = parse_arguments()
    runner = args.engine.resolve() if args.engine else None
    if not runner and any(isinstance(ENGINES[name].dialect, DataFusion) for name in args.engines):
        runner = host.build_runner()
    for folder in (args.data, args.out, *([args.chart.parent] if args.chart else [])):
        folder.mkdir(parents=True, exist_ok=True)

    with tempfile.TemporaryDirectory(prefix="scratch-", dir=args.data) as scratch:
        launcher = Launcher(runner, Path(scratch), args.threads, args.time_limit, args.memory_cap)
        heats = prepare(args, launcher)
        race(heats, args.rounds)

    results = [case.result for case in chain(*heats)]
    run = Run(
        args.rows, args.seed, args.rounds, args.threads, host.describe(), launcher.versions, results
    )
    tables = report.markdown(run)
    (args.out / "results.json").write_text(json.dumps(asdict(run), indent=1) + "\n")
    (args.out / "results.md").write_text(tables, encoding="utf-8")
    if args.chart:
        chart.draw(run, args.chart)
    print(tables, end="")

    failed = [result for result in results if result.failure]
    for result in failed:
        log(f"error: {result.engine} on {result.workload}: {result.failure}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
