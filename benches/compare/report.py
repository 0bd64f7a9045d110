"""A run as Markdown tables."""

from collections.abc import Callable

from engines import ENGINES, Engine
from results import Result, Run
from targets import PEERS, TARGETS, Target
from workloads import WORKLOADS

DASH = "\N{EN DASH}"
TIMES = "\N{MULTIPLICATION SIGN}"


def markdown(run: Run) -> str:
    sections = {
        "Time in seconds": _grid(run, _time) + _notes(run),
        "Peak memory of the process in MiB": _grid(run, _memory),
        "RMS relative error over the groups": _grid(run, _error),
        "Targets": _targets(run),
        "Speed-up of plugin approx_set over other systems": _peers(run),
        "Setup": _setup(run),
    }
    return "\n".join(f"### {title}\n\n{body}" for title, body in sections.items() if body)


def format_seconds(seconds: float) -> str:
    return f"{seconds:.3f}" if seconds < 1 else f"{seconds:.2f}"


def _table(header: list[str], rows: list[list[str]], labels: int = 1) -> str:
    rule = ["---"] * labels + ["--:"] * (len(header) - labels)
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *rows]) if rows else ""


def _grid(run: Run, show: Callable[[Result], str]) -> str:
    """A column for each engine, and a row for each workload and variant."""
    cells: dict[str, dict[str, str]] = {}
    for result in run.results:
        engine = ENGINES[result.engine]
        label = ", ".join(filter(None, [f"`{result.workload}`", engine.variant]))
        cells.setdefault(label, {})[engine.title] = "failed" if result.failure else show(result)
    titles = dict.fromkeys(engine.title for engine in ENGINES.values())
    used = [title for title in titles if any(title in row for row in cells.values())]
    rows = [[label, *(row.get(title, DASH) for title in used)] for label, row in cells.items()]
    return _table(["", *used], rows)


def _time(result: Result) -> str:
    text = f"over {result.over}" if result.best is None else format_seconds(result.best)
    return f"{text} †" if _scans_instead(result) else text


def _scans_instead(result: Result) -> bool:
    stored = WORKLOADS[result.workload].stored is not None
    return stored and not result.from_sketches and not ENGINES[result.engine].variant


def _memory(result: Result) -> str:
    return DASH if result.peak_bytes is None else f"{result.peak_bytes / 2**20:,.0f}"


def _error(result: Result) -> str:
    return DASH if result.rms_error is None else f"{result.rms_error:.2%}"


def _notes(run: Run) -> str:
    notes = []
    if any(map(_scans_instead, run.results)):
        notes.append("† Has no sketch to store, so it answers from the raw rows.")
    notes += [
        f"`{result.workload}` on {ENGINES[result.engine].title} makes a file of "
        f"{result.written_bytes / 2**20:.1f} MiB."
        for result in run.results
        if result.written_bytes
    ]
    notes += dict.fromkeys(
        f"`{result.workload}` runs on a table of {result.rows:,} rows."
        for result in run.results
        if result.rows != run.rows
    )
    return "\n" + "\n".join(notes) + "\n" if notes else ""


def _title(engine: Engine) -> str:
    return ", ".join(filter(None, [engine.title, engine.variant]))


def _ratio(ratio: float | None) -> str:
    return DASH if ratio is None else f"{ratio:.2f}{TIMES}"


def _targets(run: Run) -> str:
    rows = []
    for target in TARGETS:
        if run.find(target.workload, target.engine) and run.find(target.workload, target.baseline):
            ratio = target.measured(run)
            met = ratio is not None and ratio >= target.ratio
            rows.append(
                [
                    f"`{target.workload}`" + (", peak memory" if target.memory else ""),
                    _title(ENGINES[target.engine]),
                    _title(ENGINES[target.baseline]),
                    _ratio(ratio),
                    f"{target.ratio:.3g}{TIMES}",
                    "unfinished" if ratio is None else "met" if met else "**missed**",
                ]
            )
    return _table(["", "Engine", "Against", "Better by", "Target", "Verdict"], rows, labels=3)


def _peers(run: Run) -> str:
    rows = []
    for workload in run.workloads:
        ratios = [Target(workload, "approx_set", peer, 1).measured(run) for peer in PEERS]
        if any(ratios):
            cells = (_ratio(r) + (" (**slower**)" if r and r < 1 else "") for r in ratios)
            rows.append([f"`{workload}`", *cells])
    return _table(["", *(ENGINES[peer].title for peer in PEERS)], rows)


def _setup(run: Run) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in run.versions.items())
    return (
        f"- Hardware: {run.hardware}\n"
        f"- Versions: {versions}\n"
        f"- Table: {run.rows:,} rows from seed {run.seed}\n"
        f"- Threads: {run.threads}\n"
        f"- Rounds: {run.rounds} (exact: 1). Times are the best seen, and include planning.\n"
    )
