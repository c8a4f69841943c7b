"""Spark as the census's engine. The master and every credential come from Spark's own configuration."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.tables.census_files import SAMPLE_ROWS, census_files, connect, joint_sample, plain_column
from sae_core.tables.engine import Storage
from sae_core.tables.large_text import large_text
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table
from sae_core.tables.typed_files import arrow_frame, typed_table

_STORAGE: dict[str, Storage] = {
    **dict.fromkeys(("tinyint", "smallint", "int", "bigint"), "whole"),
    **dict.fromkeys(("float", "double"), "float"),
}
_SETTINGS = {
    "spark.sql.ansi.enabled": "false",  # a division by zero is no error, as in DuckDB
    "spark.sql.runSQLOnFiles": "false",  # a table's name never stands for a file
    "spark.sql.csv.parser.columnPruning.enabled": "false",  # else a row with too many cells passes unseen
}
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz")


@dataclass(frozen=True, eq=False)
class SparkEngine:
    session: Any
    sample: Table
    storage: list[Storage]
    scratch: object = None  # holds the tidy copies of text for as long as they are read
    is_whole: bool = False

    def query(self, sql: str) -> pd.DataFrame:
        with _explained(self.sample.name):
            return self.session.sql(sql).toArrow().to_pandas()

    def register(self, name: str, table: pd.DataFrame) -> None:
        # Arrow turns NaN into NULL, as DuckDB does.
        rows = pa.Table.from_pandas(table, preserve_index=False)
        with _explained(self.sample.name):
            self.session.createDataFrame(rows).hint("broadcast").createOrReplaceTempView(name)

    def as_text(self, position: int) -> str:
        column = f"c{position}"
        if self.storage[position] != "float":
            return f"CAST({column} AS STRING)"
        # Spark would write the code 13101001 as 1.3101001E7.
        return (
            f"CASE WHEN abs({column}) < 1e15 AND {column} = floor({column}) "
            f"THEN concat(CAST(floor({column}) AS STRING), '.0') ELSE CAST({column} AS STRING) END"
        )

    def as_number(self, text: str) -> str:
        # Java alone would also take 12d and 12f.
        plain = self.matches(text, "[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?")
        return f"CASE WHEN {plain} THEN CAST({text} AS DOUBLE) END"

    def matches(self, text: str, pattern: str) -> str:
        return f"({text} RLIKE '^(?:{pattern})$')"


def open_spark_census(source: Path | str, options: ReadOptions) -> SparkEngine:
    """`source` is a file or folder of this machine, an address that Spark can read, or table:NAME."""
    name = source.name if isinstance(source, Path) else source
    if isinstance(source, str) and source.startswith("table:") and not re.fullmatch(r"table:\w+(\.\w+){0,2}", source):
        raise InputError(
            msg("“{name}” is not a table's name. Use letters, digits and _, as in table:census.people.", name=name)
        )
    paths = _local_files(source) if isinstance(source, Path) else [source]
    is_text = paths[0].lower().endswith(_TEXT_SUFFIXES)
    with _explained(name):
        session = _session()
        if isinstance(source, str) and source.startswith("table:"):
            rows = session.table(source.removeprefix("table:"))
        elif is_text and isinstance(source, Path):
            return _open_local_text(session, source, options)
        elif is_text:
            rows, options = _read_text(session, paths, options, name)
        else:
            reader = session.read.option("mergeSchema", "true")
            if isinstance(source, Path) and source.is_dir():
                reader = reader.option("basePath", _address(source))
            rows = reader.parquet(*paths)
        numbered = rows.toDF(*(f"c{position}" for position in range(len(rows.columns))))
        numbered = numbered.selectExpr(*(plain_column(column, kind) for column, kind in numbered.dtypes))
        numbered.createOrReplaceTempView("census")
        first = numbered.limit(SAMPLE_ROWS).toArrow().rename_columns(rows.columns)
        storage = [_STORAGE.get(kind, "other") for _column, kind in numbered.dtypes]
    return SparkEngine(session, typed_table(arrow_frame(first), options, name), storage)


def _open_local_text(session: Any, source: Path, options: ReadOptions) -> SparkEngine:
    """Text on this machine is checked as for DuckDB. Spark gets a tidy copy of a file that needs one."""
    connection, scratch = connect()
    with connection:
        texts = [
            large_text(connection, f"part{k}", file, options, Path(scratch.name, f"part{k}.csv"), one_line_each=True)
            for k, file in enumerate(census_files(source))
        ]
    sample = joint_sample([text.sample for text in texts], options, source.name)
    layouts: dict[tuple[str, int, tuple[int, ...]], list[str]] = {}
    for text in texts:
        order = tuple(text.positions[text.sample.column(column)] for column in sample.columns)
        layouts.setdefault((text.delimiter, text.width, order), []).append(_address(text.path))
    parts = []
    for (delimiter, width, order), paths in layouts.items():
        schema = ", ".join(f"t{position} STRING" for position in range(width))
        rows = session.read.csv(paths, schema, sep=delimiter, header=True, escape='"', mode="FAILFAST")
        parts.append(rows.selectExpr(*(f"t{position} AS c{k}" for k, position in enumerate(order))).dropna(how="all"))
    reduce(lambda first, second: first.union(second), parts).createOrReplaceTempView("census")
    return SparkEngine(session, sample, ["other" for _ in sample.columns], scratch)


def _session() -> Any:
    """A session of its own for each census, so that their views do not meet."""
    try:
        from pyspark.sql import SparkSession
    except ImportError as error:
        raise InputError(
            msg(
                'engine = "spark" needs pyspark, which is not installed. Run pip install pyspark, or '
                "remove the key to use DuckDB."
            )
        ) from error
    home = os.environ.get("JAVA_HOME")
    if not shutil.which("java", path=str(Path(home, "bin")) if home else None):
        raise InputError(
            msg(
                'engine = "spark" needs Java 17 or later, and none was found. Install it or correct JAVA_HOME, or '
                "remove the key to use DuckDB."
            )
        )
    session = SparkSession.builder.getOrCreate().newSession()
    for key, value in _SETTINGS.items():
        session.conf.set(key, value)
    return session


def _local_files(path: Path) -> list[str]:
    files = census_files(path)
    for file in files:
        if re.search(r"[][{}*?\\]", file.as_posix()):
            raise InputError(
                msg("{file}: Spark takes brackets, braces, * and ? in a path as a pattern. Rename it.", file=file.name)
            )
    return [_address(file) for file in files]


def _address(path: Path) -> str:
    # Without the scheme, a cluster would look for it in its own file system.
    return "file:///" + path.absolute().as_posix().lstrip("/")


def _read_text(session: Any, paths: list[str], options: ReadOptions, name: str) -> tuple[Any, ReadOptions]:
    """Text at an address, which only Spark can reach."""
    layout = (options.header_row or 1, options.header_rows in (None, 1), options.footer_rows or 0)
    if layout != (1, True, 0) or options.encoding not in (None, "utf-8"):
        raise InputError(
            msg(
                "{file}: Spark reads only UTF-8 text with one header row and no notes. Save it so, or as Parquet.",
                file=name,
            )
        )
    header = "".join(row[0] for row in session.read.text(paths[0]).head(1))
    commonest = max(",;\t|", key=header.count)
    delimiter = options.delimiter or commonest
    rows = session.read.csv(paths, sep=delimiter, header=True, escape='"', enforceSchema=False, mode="FAILFAST")
    return rows.dropna(how="all"), options.completed(delimiter=delimiter)


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # Judged by module, since pyspark may be what is missing.
        if not type(error).__module__.startswith(("pyspark", "py4j")):
            raise
        lines = str(error).strip().split("\n")
        cause = next((line for line in reversed(lines) if line.startswith(("Caused by", ": "))), lines[0])
        raise InputError(
            msg(
                "Spark could not read {file} ({cause}). Check that it is a table, Parquet or CSV that Spark can "
                "reach, and check Spark's own configuration.",
                file=name,
                cause=cause.removeprefix(": ")[:200],
            )
        ) from error
