"""Delimited text that is too large to hold, under the rules for small text.

DuckDB reads a regular file where it lies. Any other is first copied, row by row, as the small reader sees it.
"""

import codecs
import csv
import glob
import io
import re
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import duckdb

from sae_core.problems import InputError, Notice
from sae_core.tables.delimited import HEAD_BYTES, Dialect, RowReader, read_delimited, sniff_dialect
from sae_core.tables.encoding import judge_encoding, marked_encoding, transcoded
from sae_core.tables.layout import distinct_names, repeated_header_notice
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table
from sae_core.tables.unpack import unpacked

_MAX_TEXT_BYTES = 64 * 1024**3
_LINE_END = re.compile(rb"\r\n|\r|\n")
_OF_ROWS = ("short_rows", "rows_in_quotes", "repeated_header")


@dataclass(frozen=True)
class LargeText:
    """A file of regular rows in UTF-8, with its first and last rows as a table."""

    path: Path
    sample: Table
    delimiter: str
    width: int
    positions: dict[str, int]  # of the sample's columns in a row


def large_text(
    connection: duckdb.DuckDBPyConnection,
    view: str,
    file: Path,
    options: ReadOptions,
    copy: Path,
    *,
    one_line_each: bool = False,
) -> LargeText:
    """Check every row, and make `view` with the columns c0, c1, ...

    With `one_line_each`, the header and each row are one line of the file that is returned, as Spark needs.
    """
    encoding, guessed = (options.encoding, ()) if options.encoding else _streamed_encoding(file, options)
    with unpacked(file, options.member) as source, file.open("rb") as raw:
        is_plain = encoding == "utf-8" and source.stream.read(8) == raw.read(8)
    text = file if is_plain else _copy_as_utf8(file, options, encoding, copy)
    head, ends = _ends(text)
    dialect = sniff_dialect(head, options, file.name)
    try:
        sample = read_delimited(ends, options.model_copy(update={"encoding": "utf-8"}), file.name)
    except InputError:
        _tidy_copy(text, copy.with_suffix(".tidy.csv"), dialect, 0, file.name)  # finds the row's true number
        raise
    names = distinct_names(dialect.header.names)
    positions = {column: names.index(column) for column in sample.columns if column in names}
    notices = [notice for notice in sample.notices if notice.code not in _OF_ROWS]
    footer, header_lines = sample.options.footer_rows or 0, len(head[: dialect.body_offset].splitlines())

    is_simple = (
        not dialect.padded and header_lines == (1 if one_line_each else dialect.header.end) and b"\x1a" not in ends[-3:]
    )
    if is_simple and footer:
        # The notes are cut off a copy: nothing in SQL can say "all but the last rows".
        text = _copy_as_utf8(file, options, encoding, copy) if is_plain else text
        with text.open("r+b") as stream:
            stream.truncate(text.stat().st_size - _bytes_after(ends, int(sample.frame.index[-1]), dialect))
    kept = list(positions.values())
    if (
        is_simple
        and dialect.header.end == header_lines
        and _is_regular(connection, view, text, dialect, kept, one_line_each)
    ):
        is_only_packed = encoding == "utf-8" and not footer and file.suffix == ".gz"
        text = file if one_line_each and is_only_packed else text
    else:
        tidy = copy.with_suffix(".tidy.csv")
        notices += _tidy_copy(text, tidy, dialect, 0 if is_simple else footer, file.name)
        copy.unlink(missing_ok=True)
        _make_view(connection, view, text := tidy, dialect, kept, 1)
    found = sample.options.model_copy(update={"encoding": encoding})
    sample = replace(sample, frame=sample.frame[list(positions)], options=found, notices=(*notices, *guessed))
    return LargeText(text, sample, dialect.delimiter, dialect.width, positions)


def _ends(text: Path) -> tuple[bytes, bytes]:
    """The file's start, and its first rows joined to its last. No cut falls inside quotes."""
    size, tail_bytes = text.stat().st_size, HEAD_BYTES // 8
    with text.open("rb") as stream:
        start = stream.read(HEAD_BYTES + tail_bytes).removeprefix(codecs.BOM_UTF8)
        stream.seek(max(0, size - tail_bytes))
        tail = stream.read()
    if size <= HEAD_BYTES + tail_bytes:
        return start[:HEAD_BYTES], start
    head = start[:HEAD_BYTES]
    lasts = [end.end() for end in _LINE_END.finditer(head, len(head) // 2)][:-100:-1] or [len(head)]
    firsts = [end.end() for end in islice(_LINE_END.finditer(tail), 100)] or [len(tail)]
    last = next((end for end in lasts if head.count(b'"', 0, end) % 2 == 0), lasts[0])
    first = next((end for end in firsts if tail.count(b'"', end) % 2 == 0), firsts[0])
    return head, head[:last] + tail[first:]


def _bytes_after(text: bytes, rows: int, dialect: Dialect) -> int:
    lines = text.splitlines(keepends=True)
    reader = csv.reader((line.decode() for line in lines), delimiter=dialect.delimiter, skipinitialspace=True)
    deque(islice(reader, rows), maxlen=0)
    return sum(map(len, lines[reader.line_num :]))


def _make_view(
    connection: duckdb.DuckDBPyConnection, view: str, text: Path, dialect: Dialect, kept: list[int], skipped: int
) -> None:
    connection.read_csv(
        glob.escape(str(text)),
        header=False,
        auto_detect=False,
        delimiter=dialect.delimiter,
        quotechar='"',
        escapechar='"',
        skiprows=skipped,
        columns={f"t{position}": "VARCHAR" for position in range(dialect.width)},
        hive_partitioning=False,
        compression="none",
    ).create_view(f"{view}_text")
    listed = ", ".join(f"t{position} AS c{k}" for k, position in enumerate(kept))
    filled = ", ".join(f"t{position}" for position in kept)
    connection.execute(
        f"CREATE OR REPLACE VIEW {view} AS SELECT {listed} FROM {view}_text WHERE coalesce({filled}) NOT NULL"
    )


def _is_regular(
    connection: duckdb.DuckDBPyConnection, view: str, text: Path, dialect: Dialect, kept: list[int], one_line_each: bool
) -> bool:
    """Whether DuckDB reads every row, and finds none that is only spaces or that repeats the header."""
    cells = ", ".join(f"c{k}" for k in range(len(kept)))
    odd = f"c0 = ? OR CASE WHEN c0 IS NULL OR c0 < '!' THEN regexp_full_match(concat({cells}), '\\s*') END"
    if one_line_each:
        odd += f" OR regexp_matches(concat({cells}), '[\\r\\n]')"
    with suppress(duckdb.InvalidInputException, duckdb.ConversionException):
        _make_view(connection, view, text, dialect, kept, dialect.header.end)
        title = dialect.header.names[kept[0]]
        return connection.execute(f"SELECT count(*) FROM {view} WHERE {odd}", [title]).fetchall() == [(0,)]
    return False


def _tidy_copy(text: Path, copy: Path, dialect: Dialect, footer: int, name: str) -> list[Notice]:
    """Write one header line and one line for each row of data. The last `footer` rows are notes."""
    reader, repeats, waiting = RowReader(dialect, name), [], deque[tuple[int, list[str]]]()
    titles = dialect.header.names if dialect.header.rows == 1 else None
    with text.open("rb") as source, copy.open("w", encoding="utf-8", newline="") as target:
        source.seek(dialect.body_offset + 3 * (source.read(3) == codecs.BOM_UTF8))
        lines = (line.rstrip("\x1a") for line in io.TextIOWrapper(source, encoding="utf-8", newline=""))
        writer = csv.writer(target, delimiter=dialect.delimiter, lineterminator="\n")
        writer.writerow(f"t{position}" for position in range(dialect.width))
        try:
            for number, row in reader.rows(lines):
                whole = "".join(row)
                if row == titles:
                    repeats.append(number)
                elif whole.strip():
                    has_breaks = "\n" in whole or "\r" in whole
                    waiting.append((number, [" ".join(cell.splitlines()) for cell in row] if has_breaks else row))
                    if len(waiting) > footer:
                        writer.writerow(waiting.popleft()[1])
        except UnicodeError:
            _copy_as_utf8(text, ReadOptions(), "utf-8", copy, name)  # says which row is at fault
            raise
    reader.short = [number for number in reader.short if not waiting or number < waiting[0][0]]
    return [*reader.notices, *([repeated_header_notice(repeats, name)] if repeats else [])]


def _streamed_encoding(file: Path, options: ReadOptions) -> tuple[str, tuple[Notice, ...]]:
    with unpacked(file, options.member) as source:
        for number, chunk in enumerate(source.chunks(_MAX_TEXT_BYTES)):
            if number == 0 and (marked := marked_encoding(chunk)):
                return marked, ()
            if not chunk.isascii():
                return judge_encoding(chunk + source.stream.readline(1000), file.name)
    return "utf-8", ()


def _copy_as_utf8(file: Path, options: ReadOptions, encoding: str, copy: Path, name: str | None = None) -> Path:
    with unpacked(file, options.member) as source, copy.open("wb") as target:
        target.writelines(transcoded(source.chunks(_MAX_TEXT_BYTES), encoding, name or file.name))
    return copy
