"""What the benchmarks need from the machine: its description, and release builds."""

import json
import os
import platform
import re
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def target_folder() -> Path:
    return Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()


def release_hll(given: Path | None) -> Path:
    """The `hll` command to measure: the one that was given, or else a release build made now."""
    if given:
        return given.resolve()
    subprocess.run(["cargo", "build", "--release", "--bin", "hll"], cwd=ROOT, check=True)
    return (target_folder() / "release/hll").resolve()


def build_runner() -> Path:
    command = ["cargo", "build", "--release", "--bench", "engine"]
    command += [
        f"--manifest-path={ROOT / 'Cargo.toml'}",
        "--message-format=json-render-diagnostics",
    ]
    build = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    if build.returncode:
        raise SystemExit("error: the runner did not build")
    return next(
        Path(message["executable"])
        for message in map(json.loads, build.stdout.splitlines())
        if message.get("executable") and message["target"]["name"] == "engine"
    )


def cores() -> int:
    return len(os.sched_getaffinity(0))


def memory_gib() -> float:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30


def describe() -> str:
    cpu = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.+)", cpu)
    simd = [flag.upper() for flag in ("avx2", "avx512f", "asimd") if flag in cpu.split()]
    name = model[1] if model else platform.machine()
    return ", ".join([name, *simd, f"{cores()} cores", f"{memory_gib():.0f} GiB", "Linux"])
