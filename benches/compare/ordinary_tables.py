"""Generates two tables that are shaped as users' data is: TPC-H's `lineitem`, and web events."""

import hashlib
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.parquet as pq

DAYS, EVENTS_A_DAY = 60, 200_000
USERS, COUNTRIES, URLS = 1_500_000, 200, 300_000
PLATFORMS = ("android", "ios", "web")
EVENT_NAMES = ("page_view", "scroll", "click", "add_to_cart", "purchase")
MICROS_A_DAY = 86_400_000_000


def cached(data: Path, name: str, seed: int) -> Path:
    """The folder of a table's Parquet files. Editing this module makes a new one."""
    writers: dict[str, Callable[[Path, int], None]] = {"lineitem": _lineitem, "web": _web}
    generator = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:8]
    folder = data / f"{name}-seed-{seed}-{generator}"
    if not folder.exists():
        partial = folder.with_suffix(".partial")
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        writers[name](partial, seed)
        partial.rename(folder)
    return folder


def _lineitem(folder: Path, _seed: int) -> None:
    """12 million rows, which TPC-H fixes whatever the seed."""
    program = Path(sys.executable).with_name("tpchgen-cli")
    options = ["--scale-factor=2", "--tables=lineitem", f"--output-dir={folder}"]
    subprocess.run([program, "parquet", *options], check=True, stdout=sys.stderr)


def _zipf(random: np.random.Generator, values: int, count: int) -> npt.NDArray[np.int64]:
    """Value `k` has odds in proportion to 1 / (k + 1)."""
    odds = np.cumsum(1 / np.arange(1, values + 1))
    return np.searchsorted(odds, random.random(count) * odds[-1])


def _web(folder: Path, seed: int) -> None:
    """A file a day. Users are skewed, and come in short visits. A fifth of those are anonymous."""
    random = np.random.default_rng(seed)
    digits = (random.bytes(16).hex() for _ in range(USERS))
    uuids = pa.array(f"{d[:8]}-{d[8:12]}-{d[12:16]}-{d[16:20]}-{d[20:]}" for d in digits)
    home = _zipf(random, COUNTRIES, USERS)
    platform = random.choice(len(PLATFORMS), USERS, p=(0.5, 0.3, 0.2))
    countries = pa.array(chr(65 + at % 26) + chr(65 + at // 26) for at in range(COUNTRIES))
    urls = pa.array(f"https://shop.example.org/c/{at % 97}/item-{at}" for at in range(URLS))
    versions = pa.array(f"4.{at}" for at in range(30))
    first = np.datetime64("2026-01-01", "us")
    for day in range(DAYS):
        count = EVENTS_A_DAY
        visit = np.cumsum(random.random(count) < 1 / 3)
        user = (random.random(count + 1) ** 3 * USERS).astype(np.int64)[visit]
        is_anonymous = (random.random(count + 1) < 0.2)[visit]
        names = random.choice(len(EVENT_NAMES), count, p=(0.55, 0.2, 0.17, 0.06, 0.02))
        context = [versions.take(user % len(versions)), pa.array(user % 7 == 0)]
        rows = {
            "ts": first + day * MICROS_A_DAY + np.sort(random.integers(MICROS_A_DAY, size=count)),
            "user_id": pa.array(user * 7919 + 10**9, mask=is_anonymous),
            "device_id": uuids.take(user),
            "country": countries.take(home[user]),
            "platform": pa.array(PLATFORMS).take(platform[user]),
            "event": pa.array(EVENT_NAMES).take(names),
            "url": urls.take(_zipf(random, URLS, count)),
            "latency_ms": random.lognormal(5, 1, count).astype(np.int32),
            "context": pa.StructArray.from_arrays(context, ["version", "is_beta"]),
        }
        pq.write_table(pa.table(rows), folder / f"{day:02}.parquet", compression="zstd")
