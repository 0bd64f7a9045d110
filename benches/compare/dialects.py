"""How each system reads and writes Parquet."""

from abc import ABC, abstractmethod
from pathlib import Path

# Small enough that every thread gets a share of a sketch table.
SKETCH_ROW_GROUP = 8192


def literal(path: Path) -> str:
    return "'" + str(path).replace("'", "''") + "'"


class Dialect(ABC):
    system: str

    @abstractmethod
    def read(self, name: str, path: Path) -> tuple[list[str], str]:
        """The statements that open a Parquet file, and what to put after FROM."""

    @abstractmethod
    def write(self, query: str, path: Path) -> str:
        """A statement that saves a result, with NULL for the keys that a total leaves out."""


class SketchDialect(Dialect):
    """A system in which a sketch is a value. Its tables keep it in a column named `sketch`."""

    build: str
    """The aggregate that sketches the column `{}`."""
    count: str
    """The aggregate that merges stored sketches and counts them."""

    @abstractmethod
    def write_sketches(self, query: str, path: Path) -> str:
        """A statement that saves a sketch table."""


class DataFusion(SketchDialect):
    system = "DataFusion"
    build = "approx_set({})"
    count = "cardinality(merge(sketch))"

    def read(self, name: str, path: Path) -> tuple[list[str], str]:
        return [f"CREATE EXTERNAL TABLE {name} STORED AS PARQUET LOCATION {literal(path)}"], name

    def write(self, query: str, path: Path) -> str:
        return f"COPY ({query}) TO {literal(path)} STORED AS PARQUET"

    def write_sketches(self, query: str, path: Path) -> str:
        return (
            f"{self.write(query, path)} OPTIONS ('format.compression' 'snappy', "
            f"'format.max_row_group_size' '{SKETCH_ROW_GROUP}', "
            "'format.dictionary_enabled::sketch' 'false', "
            "'format.statistics_enabled::sketch' 'none')"
        )


class DuckDB(Dialect):
    system = "DuckDB"

    def read(self, name: str, path: Path) -> tuple[list[str], str]:
        return [], f"read_parquet({literal(path)}, hive_partitioning = false)"

    def write(self, query: str, path: Path) -> str:
        return f"COPY ({query}) TO {literal(path)} (FORMAT parquet)"


class ClickHouse(SketchDialect):
    system = "ClickHouse"
    build = "CAST(uniqHLL12State({}) AS String)"
    count = "uniqHLL12Merge(CAST(sketch AS AggregateFunction(uniqHLL12, Int64)))"

    def read(self, name: str, path: Path) -> tuple[list[str], str]:
        # The tables hold no NULLs, and Nullable columns would slow ClickHouse down.
        return ["SET schema_inference_make_columns_nullable = 0"], self._file(path)

    def write(self, query: str, path: Path) -> str:
        return self._insert(query, path, "group_by_use_nulls = 1")

    def write_sketches(self, query: str, path: Path) -> str:
        # ClickHouse sets these for the whole file, and cannot leave out column statistics.
        return self._insert(
            query,
            path,
            "output_format_parquet_compression_method = 'snappy', "
            f"output_format_parquet_row_group_size = {SKETCH_ROW_GROUP}, "
            "output_format_parquet_max_dictionary_size = 0, "
            "output_format_parquet_write_page_index = 0, "
            "output_format_parquet_write_bloom_filter = 0, "
            "output_format_parquet_string_as_string = 0",
        )

    def _insert(self, query: str, path: Path, settings: str) -> str:
        return (
            f"INSERT INTO FUNCTION {self._file(path)} {query} "
            f"SETTINGS engine_file_truncate_on_insert = 1, {settings}"
        )

    @staticmethod
    def _file(path: Path) -> str:
        escaped = literal(path).replace("\\", "\\\\")
        return f"file({escaped}, Parquet)"
