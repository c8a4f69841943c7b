"""Opening a census where it lies, as a DuckDB view."""

import glob
import os
import tempfile
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import duckdb
import pandas as pd

from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.tables.delimited import read_delimited
from sae_core.tables.engine import DuckDbEngine
from sae_core.tables.labels import plain_words
from sae_core.tables.large_text import large_text
from sae_core.tables.options import ReadOptions
from sae_core.tables.reader import read_table, reader_for
from sae_core.tables.table import Table
from sae_core.tables.typed_files import arrow_frame, typed_table
from sae_core.tables.unpack import is_litter, unpacked, unreadable

# Smaller text is read whole, which takes no longer and gives errors a row number.
IN_PLACE_BYTES = 32 * 1024**2
SAMPLE_ROWS = 20_000
# What does not fit is spilled to the scratch folder. Each thread needs room of its own.
_MEMORY_MB = max(1024, 256 * (os.cpu_count() or 1))


def census_files(path: Path) -> list[Path]:
    """A folder's files of data. As in Spark and Hive, a name that starts with _ is none, unless it is a partition."""
    if not path.is_dir():
        return [path]
    inside = (file.relative_to(path) for file in path.rglob("*") if file.is_file())
    files = sorted(
        path / file
        for file in inside
        if not is_litter(file) and not any(part[0] == "_" and "=" not in part for part in file.parts)
    )
    if not files:
        raise InputError(msg("{file} is empty. Choose a file that holds a table.", file=path.name))
    return files


def connect() -> tuple[duckdb.DuckDBPyConnection, tempfile.TemporaryDirectory[str]]:
    """A database of its own, and the folder for what it spills."""
    scratch = tempfile.TemporaryDirectory(prefix="sae-atlas-", ignore_cleanup_errors=True)
    settings = {
        "temp_directory": scratch.name,
        "autoinstall_known_extensions": "false",
        "memory_limit": f"{_MEMORY_MB}MB",
    }
    connection = duckdb.connect(config=dict(settings))
    connection.execute("SET enable_progress_bar = false")
    connection.execute("SET enable_external_file_cache = false")  # the system caches the file already
    return connection, scratch


def open_census(path: Path, options: ReadOptions) -> DuckDbEngine:
    files = census_files(path)
    connection, scratch = connect()
    try:
        if all(_starts_with(file, b"PAR1") for file in files):
            sample = _view_parquet(connection, files, options, path)
            is_whole = len(sample.frame) < SAMPLE_ROWS
        else:
            parts = [
                _view_file(connection, f"part{number}", file, options, Path(scratch.name))
                for number, file in enumerate(files)
            ]
            sample = joint_sample(parts, options, path.name)
            is_whole = (
                len(parts) == 1 and not connection.sql("FROM duckdb_views() WHERE view_name = 'part0_text'").fetchall()
            )
            selects = [
                "SELECT "
                + ", ".join(f"c{part.columns.index(part.column(column))}" for column in sample.columns)
                + f" FROM part{number}"
                for number, part in enumerate(parts)
            ]
            connection.execute(f"CREATE VIEW census AS {' UNION ALL '.join(selects)}")
    except duckdb.Error as error:
        raise unreadable(path.name, error) from error
    if sum(file.stat().st_size for file in files) < IN_PLACE_BYTES // 4:
        # One thread adds in one order, so that a rerun gives the very same digits.
        connection.execute("SET threads = 1")
    return DuckDbEngine(connection, sample, scratch, is_whole)


def joint_sample(parts: list[Table], options: ReadOptions, name: str) -> Table:
    """The first file's rows, with the notices of all, and the reading options on which all agree."""
    first = parts[0].options.model_dump()
    shared = {key: value for key, value in first.items() if all(getattr(part.options, key) == value for part in parts)}
    notices = sum((part.notices for part in parts), ())
    if len(parts) > 1 and len(marks := {part.decimal for part in parts} - {None}) != 1:
        shared["delimiter"] = None  # so that the first file's numbers do not settle the decimal mark of the others
    elif len(parts) > 1 and parts[0].decimal is None:
        shared["decimal"] = marks.pop()
    labels, clashes = _joint_labels(parts)
    return replace(
        parts[0], name=name, options=options.completed(**shared), notices=(*notices, *clashes), value_labels=labels
    )


def _joint_labels(parts: list[Table]) -> tuple[dict[str, dict[str, str]], list[Notice]]:
    """The value labels of all the files, and a warning for each column in which a code has two meanings."""
    labels: dict[str, dict[str, str]] = {}
    clashes: dict[str, Notice] = {}
    for part in parts:
        for name, own in part.value_labels.items():
            column = parts[0].find(name) or name
            known = labels.setdefault(column, {})
            for code, label in own.items():
                if plain_words(known.setdefault(code, label)) != plain_words(label):
                    text = msg(
                        "{place}: {code} means “{label}”, but “{other}” in another file of the census. Give all the "
                        "files the same codes before you use this column.",
                        place=part.place(name),
                        code=code,
                        label=label,
                        other=known[code],
                    )
                    clashes.setdefault(column, Notice("labels_differ", text))
    return labels, list(clashes.values())


def is_read_in_place(file: Path) -> bool:
    """Whether a file, as a census, would be queried where it lies and not read whole."""
    return _starts_with(file, b"PAR1") or _is_large_text(file, None)


def _is_large_text(file: Path, member: str | None) -> bool:
    with unpacked(file, member) as source:
        start = source.stream.read(IN_PLACE_BYTES)
    return len(start) == IN_PLACE_BYTES and reader_for(start[:1024]) is read_delimited


def _starts_with(file: Path, magic: bytes) -> bool:
    with unpacked(file) as source, file.open("rb") as raw:
        return raw.read(len(magic)) == magic == source.stream.read(len(magic))


def _view_parquet(connection: duckdb.DuckDBPyConnection, files: list[Path], options: ReadOptions, path: Path) -> Table:
    # DuckDB would also take the folders above the census for partitions.
    is_under_partition = path.is_dir() and "=" in str(path)
    relation = connection.read_parquet(
        [glob.escape(str(file)) for file in files],
        union_by_name=True,
        hive_partitioning=path.is_dir() and not is_under_partition,
        filename=is_under_partition,
    )
    relation.create_view("files")
    if is_under_partition:
        connection.register("partitions", _partitions(files, path))
        relation = connection.sql("SELECT * EXCLUDE (filename) FROM files JOIN partitions USING (filename)")
    relation.create_view("named")
    numbered = [f"c{position}" for position in range(len(relation.columns))]
    listed = ", ".join(map(plain_column, numbered, map(str, relation.types)))
    connection.execute(f"CREATE VIEW census AS SELECT {listed} FROM named AS numbered({', '.join(numbered)})")
    return typed_table(arrow_frame(relation.limit(SAMPLE_ROWS).to_arrow_table()), options, path.name)


def plain_column(column: str, kind: str) -> str:
    """SQL that makes a DECIMAL with decimals an ordinary number, so that 1.0000000000 is the category 1."""
    has_decimals = kind.upper().startswith("DECIMAL") and not kind.endswith(",0)")
    return f"CAST(CAST({column} AS STRING) AS DOUBLE) AS {column}" if has_decimals else column


def _partitions(files: list[Path], folder: Path) -> pd.DataFrame:
    """Each file's values from its folders such as region=13."""
    pairs = [[part.split("=", 1) for part in file.relative_to(folder).parent.parts if "=" in part] for file in files]
    values = pd.DataFrame([{key: unquote(value) for key, value in each} for each in pairs], dtype="str")
    return values.mask(values.isin(["__HIVE_DEFAULT_PARTITION__", "NULL"])).assign(filename=list(map(str, files)))


def _view_file(
    connection: duckdb.DuckDBPyConnection, view: str, file: Path, options: ReadOptions, scratch: Path
) -> Table:
    if _is_large_text(file, options.member):
        return large_text(connection, view, file, options, scratch / f"{view}.csv").sample
    table = read_table(file, options)
    connection.register(view, table.frame.set_axis([f"c{n}" for n in range(len(table.columns))], axis="columns"))
    return table
