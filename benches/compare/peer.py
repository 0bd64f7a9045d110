"""Times one statement on DuckDB or ClickHouse, with the flags and output of benches/engine.rs."""

import argparse
import csv
import json
import os
import time
from collections.abc import Callable

from process import peak_bytes

Execute = Callable[[str], list[list[str]]]


# Each process imports one system, so that the other does not count towards its memory.
def open_duckdb(threads: int) -> Execute:
    import duckdb

    connection = duckdb.connect(config={"threads": threads, "autoinstall_known_extensions": False})
    connection.execute("SET enable_progress_bar = false")
    return lambda sql: [list(map(str, row)) for row in connection.execute(sql).fetchall()]


def open_clickhouse(threads: int) -> Execute:
    from chdb.session import Session

    session = Session()
    for setting in ("max_threads", "max_parsing_threads"):
        session.query(f"SET {setting} = {threads}")
    return lambda sql: list(csv.reader(str(session.query(sql, "CSV")).splitlines()))


def main() -> None:
    systems = {"DuckDB": open_duckdb, "ClickHouse": open_clickhouse}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("system", choices=systems)
    parser.add_argument("statement")
    parser.add_argument("--setup", action="append", default=[], metavar="SQL")
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--threads", type=int, default=len(os.sched_getaffinity(0)))
    args = parser.parse_args()

    execute = systems[args.system](args.threads)
    version = execute("SELECT version()")[0][0].removeprefix("v")
    for sql in args.setup:
        execute(sql)
    seconds, rows = [], []
    for _ in range(args.runs):
        start = time.perf_counter()
        rows = execute(args.statement)
        seconds.append(time.perf_counter() - start)
    peak = peak_bytes(os.getpid())
    print(json.dumps({"version": version, "seconds": seconds, "peak_bytes": peak, "rows": rows}))


if __name__ == "__main__":
    main()
