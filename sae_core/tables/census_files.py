"""Opening a census where it lies, as a DuckDB view."""

import codecs
import glob
import os
import tempfile
from dataclasses import replace
from pathlib import Path

import duckdb

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.tables.delimited import HEAD_BYTES, read_delimited, sniff_dialect
from sae_core.tables.encoding import detect_encoding, marked_encoding, transcoded
from sae_core.tables.engine import DuckDbEngine
from sae_core.tables.layout import distinct_names
from sae_core.tables.options import ReadOptions
from sae_core.tables.reader import read_table, reader_for
from sae_core.tables.table import Table
from sae_core.tables.typed_files import arrow_frame, typed_table
from sae_core.tables.unpack import unpacked, unreadable

# Smaller text is read whole, which takes no longer and gives errors a row number.
IN_PLACE_BYTES = 32 * 1024**2
SAMPLE_ROWS = 20_000
_MAX_TEXT_BYTES = 64 * 1024**3
# What does not fit is spilled to the scratch folder. Each thread needs room of its own.
_MEMORY_MB = max(1024, 256 * (os.cpu_count() or 1))


def census_files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = sorted(file for file in path.rglob("*") if file.is_file() and file.name[0] not in "._")
    if not files:
        raise InputError(msg("{file} is empty. Choose a file that holds a table.", file=path.name))
    return files


def open_census(path: Path, options: ReadOptions) -> DuckDbEngine:
    files = census_files(path)
    scratch = tempfile.TemporaryDirectory(prefix="sae-atlas-", ignore_cleanup_errors=True)
    settings = {
        "temp_directory": scratch.name,
        "autoinstall_known_extensions": "false",
        "memory_limit": f"{_MEMORY_MB}MB",
    }
    connection = duckdb.connect(config=dict(settings))
    connection.execute("SET enable_progress_bar = false")
    connection.execute("SET enable_external_file_cache = false")  # the system caches the file already
    try:
        if all(_starts_with(file, b"PAR1") for file in files):
            sample = _view_parquet(connection, files, options, path)
        else:
            parts = [
                _view_file(connection, f"part{number}", file, options, Path(scratch.name))
                for number, file in enumerate(files)
            ]
            sample = replace(parts[0], name=path.name)
            selects = [
                "SELECT "
                + ", ".join(f"c{part.columns.index(part.column(column))}" for column in sample.columns)
                + f" FROM part{number}"
                for number, part in enumerate(parts)
            ]
            connection.execute(f"CREATE VIEW census AS {' UNION ALL '.join(selects)}")
            if len(parts) > 1:  # what was found in one file need not hold for the others
                sample = replace(sample, options=options, notices=sum((part.notices for part in parts), ()))
    except duckdb.Error as error:
        raise unreadable(path.name, error) from error
    if sum(file.stat().st_size for file in files) < IN_PLACE_BYTES // 4:
        # One thread adds in one order, so that a rerun gives the very same digits.
        connection.execute("SET threads = 1")
    return DuckDbEngine(connection, sample, scratch)


def _starts_with(file: Path, magic: bytes) -> bool:
    with unpacked(file) as source, file.open("rb") as raw:
        return raw.read(len(magic)) == magic == source.stream.read(len(magic))


def _view_parquet(connection: duckdb.DuckDBPyConnection, files: list[Path], options: ReadOptions, path: Path) -> Table:
    relation = connection.read_parquet(
        [glob.escape(str(file)) for file in files], union_by_name=True, hive_partitioning=path.is_dir()
    )
    relation.create_view("files")
    numbered = ", ".join(f"c{position}" for position in range(len(relation.columns)))
    connection.execute(f"CREATE VIEW census({numbered}) AS SELECT * FROM files")
    return typed_table(arrow_frame(relation.limit(SAMPLE_ROWS).to_arrow_table()), options, path.name)


def _view_file(
    connection: duckdb.DuckDBPyConnection, view: str, file: Path, options: ReadOptions, scratch: Path
) -> Table:
    with unpacked(file, options.member) as source:
        start = source.stream.read(IN_PLACE_BYTES)
    if len(start) == IN_PLACE_BYTES and reader_for(start[:1024]) is read_delimited:
        return _view_large_text(connection, view, file, options, scratch / f"{view}.csv")
    table = read_table(file, options)
    connection.register(view, table.frame.set_axis([f"c{n}" for n in range(len(table.columns))], axis="columns"))
    return table


def _view_large_text(
    connection: duckdb.DuckDBPyConnection, view: str, file: Path, options: ReadOptions, copy: Path
) -> Table:
    """DuckDB reads plain UTF-8 in place. Anything else is first copied as such, piece by piece."""
    encoding = options.encoding or _streamed_encoding(file, options)
    with unpacked(file, options.member) as source, file.open("rb") as raw:
        plain = encoding == "utf-8" and source.stream.read(8) == raw.read(8)
    if not plain:
        _copy_as_utf8(file, options, encoding, copy)
    text = file if plain else copy
    with text.open("rb") as stream:
        head = stream.read(HEAD_BYTES).removeprefix(codecs.BOM_UTF8)
        stream.seek(max(0, text.stat().st_size - HEAD_BYTES // 8))
        tail = stream.read()
    ends = head[: head.rfind(b"\n") + 1] + tail[tail.find(b"\n") + 1 :]
    sample = read_delimited(ends, options.model_copy(update={"encoding": "utf-8"}), file.name)
    dialect = sniff_dialect(head, sample.options, file.name)
    if sample.options.footer_rows:
        # The notes are cut off a copy: nothing in SQL can say "all but the last rows".
        if plain:
            _copy_as_utf8(file, options, encoding, text := copy)
        notes = ends.splitlines(keepends=True)[int(sample.frame.index[-1]) :]
        with text.open("r+b") as stream:
            stream.truncate(text.stat().st_size - sum(map(len, notes)))

    names = distinct_names(dialect.header.names)
    connection.read_csv(
        glob.escape(str(text)),
        header=False,
        auto_detect=False,
        delimiter=dialect.delimiter,
        quotechar='"',
        escapechar='"',
        skiprows=dialect.header.end,
        columns={f"t{position}": "VARCHAR" for position in range(dialect.width)},
        hive_partitioning=False,
        compression="none",
    ).create_view(f"{view}_text")
    kept = [f"t{names.index(column)}" for column in sample.columns]
    listed = ", ".join(f"{name} AS c{position}" for position, name in enumerate(kept))
    connection.execute(
        f"CREATE VIEW {view} AS SELECT {listed} FROM {view}_text WHERE coalesce({', '.join(kept)}) NOT NULL"
    )
    return replace(sample, options=sample.options.model_copy(update={"encoding": encoding}))


def _streamed_encoding(file: Path, options: ReadOptions) -> str:
    with unpacked(file, options.member) as source:
        for number, chunk in enumerate(source.chunks(_MAX_TEXT_BYTES)):
            if number == 0 and (marked := marked_encoding(chunk)):
                return marked
            if not chunk.isascii():
                return detect_encoding(chunk + source.stream.readline())
    return "utf-8"


def _copy_as_utf8(file: Path, options: ReadOptions, encoding: str, copy: Path) -> None:
    with unpacked(file, options.member) as source, copy.open("wb") as target:
        target.writelines(transcoded(source.chunks(_MAX_TEXT_BYTES), encoding, file.name))
