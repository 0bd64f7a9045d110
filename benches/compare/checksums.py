"""Times `hll count` on sketch tables, and on copies whose checksums have been cut out.

    pip install -r benches/compare/requirements.txt
    python benches/compare/checksums.py

Each figure is a whole process. The two tables take turns, and must give the same counts.
"""

import argparse
import shutil
import statistics
import tempfile
from pathlib import Path

import events
import host
from pipeline import Bench

# The keys of each table. Fewer keys give larger sketches.
TABLES = {
    "90,000 sparse sketches": "server_id",
    "7,200 dense sketches": "cluster_id,os",
    "360 dense sketches": "os",
}
WRITER = b"(build datafusion-hll-checksums)"


def cut_checksums(file: Path) -> None:
    """Leaves the same pages and footer. docs/storage.md has the layout."""
    whole = file.read_bytes()
    start = len(whole) - 8 - int.from_bytes(whole[-8:-4], "little")
    if whole[start - 8 : start] != b"HLLSUMS1":
        raise SystemExit(f"error: {file} has no checksums")
    body = int.from_bytes(whole[start - 16 : start - 8], "little")
    file.write_bytes(whole[:body] + whole[start:].replace(WRITER, b" " * len(WRITER)))


def main() -> None:
    parser = argparse.ArgumentParser(description="Times the checksums of sketch tables.")
    parser.add_argument("--data", type=Path, default=host.target_folder() / "compare")
    parser.add_argument("--rounds", type=int, default=101)
    parser.add_argument("--hll", type=Path, help="a release build, in place of making one")
    args = parser.parse_args()
    hll = host.release_hll(args.hll)
    source = events.cached(args.data.resolve(), 20_000_000, 1)

    print(host.describe())
    print("\n| Table | Median ms without | With | Median ratio |\n|---|--:|--:|--:|")
    for name, keys in TABLES.items():
        with tempfile.TemporaryDirectory(dir=source.parent) as folder:
            bench = Bench(hll, Path(folder))
            bench.run("rollup", str(source), "t", "--count=user_id", "--date=ds", "--by", keys)
            for copy in ("with", "without"):
                shutil.copytree(bench.folder / "t", bench.folder / copy)
            for file in bench.folder.glob("without/*/data.parquet"):
                cut_checksums(file)
            counts = bench.run("count", "t")
            for turn in range(args.rounds):
                for copy in ("with", "without")[:: 1 if turn % 2 else -1]:
                    bench.time(copy, "count", copy, says=counts)
        bare, checked = bench.seconds["without"], bench.seconds["with"]
        ratio = statistics.median(a / b for a, b in zip(checked, bare, strict=True))
        medians = (f"{1000 * statistics.median(times):.1f}" for times in (bare, checked))
        print(f"| {name} | {' | '.join(medians)} | {ratio:.3f} |", flush=True)


if __name__ == "__main__":
    main()
