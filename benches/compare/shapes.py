"""The queries on ordinary data, apart from any engine's way of counting."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Shape:
    name: str
    table: str
    counted: tuple[str, ...]
    """The expressions whose distinct values are counted."""
    keys: tuple[str, ...] = ()
    grouping: str = "{}"
    """What follows GROUP BY. `{}` stands for all the keys, and `{0}` for the first."""

    def query(self, count: str, source: str) -> str:
        """Its columns are `k0`, `k1`, ... and then `n0`, `n1`, ..."""
        keys = [f"{key} AS k{at}" for at, key in enumerate(self.keys)]
        counts = [f"{count.format(value)} AS n{at}" for at, value in enumerate(self.counted)]
        grouping = self.grouping.replace("{}", ", ".join(self.keys)).format(*self.keys)
        clause = f" GROUP BY {grouping}" if self.keys else ""
        return f"SELECT {', '.join(keys + counts)} FROM {source}{clause}"

    def summary(self, count: str, source: str) -> str:
        """The number of groups, and the sum of each count."""
        sums = ", ".join(f"sum(n{at})" for at in range(len(self.counted)))
        return f"SELECT count(*), {sums} FROM ({self.query(count, source)}) AS counts"


def _when(event: str) -> str:
    return f"CASE WHEN event = '{event}' THEN user_id END"


_FLAGS = ("l_returnflag", "l_linestatus")

SHAPES = {
    shape.name: shape
    for shape in (
        Shape("few-values", "web", ("country",)),
        Shape("few-values-grouped", "lineitem", ("l_shipmode",), ("l_shipdate",)),
        Shape(
            "separate-sets",
            "web",
            ("user_id",),
            ("country", "platform", "event"),
            "GROUPING SETS (({0}), ({1}), ({2}))",
        ),
        Shape("funnel", "web", ("user_id", _when("add_to_cart"), _when("purchase")), ("country",)),
        Shape("hourly-text", "web", ("device_id",), ("date_trunc('hour', ts)", "platform")),
        Shape("daily", "web", ("user_id",), ("CAST(ts AS DATE)",)),
        Shape("skewed-cube", "web", ("user_id",), ("country", "platform", "event"), "CUBE ({})"),
        Shape("three-ids", "lineitem", ("l_orderkey", "l_partkey", "l_suppkey"), _FLAGS),
        Shape("long-comments", "lineitem", ("l_comment",), ("l_shipmode",)),
        Shape("long-urls", "web", ("url",), ("platform",)),
        Shape("20k-groups", "lineitem", ("l_partkey",), ("l_suppkey",)),
        Shape("300k-groups", "web", ("user_id",), ("url",)),
    )
}
