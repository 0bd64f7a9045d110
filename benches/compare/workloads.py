"""The questions that the benchmark asks, apart from any engine's way of asking them."""

from dataclasses import dataclass
from itertools import combinations

from events import FIRST_DAY, LAST_DAY

Keys = tuple[str, ...]


@dataclass(frozen=True)
class Grouping:
    """A GROUP BY clause, and the sets that it stands for. One of them holds all the keys."""

    clause: str
    sets: tuple[Keys, ...]

    @property
    def keys(self) -> Keys:
        return max(self.sets, key=len)


def by(*keys: str) -> Grouping:
    return Grouping(f"GROUP BY {', '.join(keys)}" if keys else "", (keys,))


def grouping_sets(*sets: Keys) -> Grouping:
    listed = ", ".join(f"({', '.join(keys)})" for keys in sets)
    return Grouping(f"GROUP BY GROUPING SETS ({listed})", sets)


def rollup(*keys: str) -> Grouping:
    sets = tuple(keys[:size] for size in range(len(keys) + 1))
    return Grouping(f"GROUP BY ROLLUP ({', '.join(keys)})", sets)


def cube(*keys: str) -> Grouping:
    sets = tuple(s for size in range(len(keys) + 1) for s in combinations(keys, size))
    return Grouping(f"GROUP BY CUBE ({', '.join(keys)})", sets)


def select(grouping: Grouping, value: str, source: str, where: str = "") -> str:
    columns = ", ".join([*grouping.keys, value])
    return " ".join(filter(None, [f"SELECT {columns} FROM {source}", where, grouping.clause]))


ALL = ("approx_set", "approx_distinct", "stock", "floor", "exact", "duckdb", "clickhouse")


@dataclass(frozen=True)
class Workload:
    name: str
    grouping: Grouping
    column: str = "user_id"
    where: str = ""
    engines: tuple[str, ...] = ALL
    runs: int = 3
    """Runs in each process, the same for every engine. The first also pays for fresh memory."""
    writes: bool = False
    """What is timed is writing a sketch for each group to Parquet."""
    stored: Grouping | None = None
    """The grain of a sketch table to answer from, for engines that can."""
    max_rows: int | None = None


SERVER_DAYS = by("ds", "cluster_id", "server_id")

# At this size the finest grain of the two worst cases has about one row per group.
WORST_ROWS = 2_000_000

WORKLOADS = {
    workload.name: workload
    for workload in (
        Workload("total-int", by(), runs=8),
        Workload("total-text", by(), column="device_id", runs=5),
        Workload(
            "1k-groups",
            by("server_id"),
            engines=(*ALL, "ultra", "datasketches", "postgres"),
            runs=5,
        ),
        Workload("90k-groups", by("ds", "server_id")),
        Workload("1m-groups", by("page_id")),
        Workload(
            "3-levels",
            grouping_sets(
                ("datacenter_id",),
                ("datacenter_id", "cluster_id"),
                ("datacenter_id", "cluster_id", "server_id"),
            ),
            runs=5,
        ),
        Workload("cube", cube("ds", "datacenter_id", "cluster_id", "os")),
        Workload("write", SERVER_DAYS, engines=("approx_set", "clickhouse"), writes=True),
        Workload("merge", by("cluster_id"), runs=5, stored=SERVER_DAYS),
        Workload(
            "range",
            by("datacenter_id"),
            where=f"WHERE ds BETWEEN DATE '{FIRST_DAY}' AND DATE '{LAST_DAY}'",
            engines=(*ALL, "approx_set-raw", "clickhouse-raw"),
            runs=5,
            stored=by("ds", "datacenter_id", "cluster_id"),
        ),
        Workload(
            "worst-rollup",
            rollup("os", "page_id", "ds"),
            engines=("approx_set", "no-rewrite"),
            max_rows=WORST_ROWS,
        ),
        Workload(
            "worst-2-sets",
            grouping_sets(("page_id", "ds"), ()),
            engines=("approx_set", "no-rewrite"),
            max_rows=WORST_ROWS,
        ),
    )
}
