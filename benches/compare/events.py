"""Generates the `events` table from a seed, one row group at a time."""

import hashlib
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

DAYS = 90
FIRST_DAY = date(2026, 1, 1)
LAST_DAY = FIRST_DAY + timedelta(DAYS - 1)
SERVERS = 1_000
CLUSTERS = 20
DATACENTERS = 5
SYSTEMS = ("Android", "iOS", "Windows", "macOS")
PAGES = 1_000_000
USERS = 5_000_000
ROW_GROUP = 500_000


def cached(data: Path, rows: int, seed: int) -> Path:
    """The table's Parquet file, in a folder of its own. Editing this module makes a new one."""
    generator = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:8]
    path = data / f"{rows}-rows-seed-{seed}-{generator}" / "events.parquet"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        _write(partial, rows, seed)
        partial.rename(path)
    return path


def _write(path: Path, rows: int, seed: int) -> None:
    random = np.random.default_rng(seed)
    groups = (_row_group(random, start, rows) for start in range(0, rows, ROW_GROUP))
    first = next(groups)
    with pq.ParquetWriter(path, first.schema, compression="snappy") as writer:
        writer.write_table(first)
        for group in groups:
            writer.write_table(group)


def _row_group(random: np.random.Generator, start: int, rows: int) -> pa.Table:
    size = min(ROW_GROUP, rows - start)
    day = np.arange(start, start + size) * DAYS // rows + (FIRST_DAY - date(1970, 1, 1)).days
    server = random.integers(SERVERS, size=size)
    cluster = server // (SERVERS // CLUSTERS)
    datacenter = cluster // (CLUSTERS // DATACENTERS)
    user = _mix((random.random(size) ** 2 * USERS).astype(np.uint64))
    return pa.table(
        {
            "ds": pa.array(day.astype(np.int32), pa.date32()),
            "server_id": pa.array([f"server-{i:04}" for i in range(SERVERS)]).take(server),
            "cluster_id": pa.array([f"cluster-{i:02}" for i in range(CLUSTERS)]).take(cluster),
            "datacenter_id": pa.array([f"dc-{i}" for i in range(DATACENTERS)]).take(datacenter),
            "os": pa.array(SYSTEMS).take(random.integers(len(SYSTEMS), size=size)),
            "page_id": random.integers(PAGES, size=size, dtype=np.int32),
            "user_id": user.view(np.int64),
            "device_id": _device_ids(user),
        }
    )


def _mix(x: np.ndarray) -> np.ndarray:
    """SplitMix64's output function: a bijection, so distinct users stay distinct."""
    x = x + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> 27)) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> 31)


def _device_ids(user: np.ndarray) -> pa.Array:
    """32 hex digits for each user."""
    high = _mix(user)
    digits = np.column_stack([high, _mix(high)]).astype("<u8").tobytes().hex().encode()
    offsets = np.arange(len(user) + 1, dtype=np.int32) * 32
    return pa.StringArray.from_buffers(len(user), pa.py_buffer(offsets), pa.py_buffer(digits))
