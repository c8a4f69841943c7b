"""Delimited text. Every cell is kept as text, so codes keep their leading zeros."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.tables.encoding import detect_encoding, encoding_notices, to_utf8
from sae_core.tables.layout import HEAD_ROWS, Header, find_header, tidy_table
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table

HEAD_BYTES = 2 * 1024**2
# In order of trust: commas also stand inside numbers and names.
_DELIMITERS = ("\t", ";", "|", ",")
_DECLARED = re.compile(r'"?sep=([,;\t|])"?\s*$', re.IGNORECASE)
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|$)")
_SMALL_BYTES = 200_000


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    header: Header
    width: int
    body_offset: int  # in bytes
    padded: bool  # spaces stand between a delimiter and a quote


def read_delimited(data: bytes, options: ReadOptions, name: str) -> Table:
    notices: tuple[Notice, ...] = ()
    if options.encoding is None:
        options = options.completed(encoding=detect_encoding(data))
        notices = encoding_notices(str(options.encoding), name)
    data = to_utf8(data, str(options.encoding), name).rstrip(b"\x1a")
    dialect = sniff_dialect(data[:HEAD_BYTES], options, name)
    body = _regular_body(data, dialect) if len(data) > _SMALL_BYTES else None
    if body is None:
        body, short = _any_body(data[dialect.body_offset :], dialect, name)
    else:
        short = []
    body.index = pd.RangeIndex(len(body)) + dialect.header.end + 1
    table = tidy_table(body, dialect.header, options.completed(delimiter=dialect.delimiter), name)
    if incomplete := table.frame.index.intersection(short).tolist():
        text = msg(
            "{file}: some rows ({count}) have fewer cells than the header, and the rest are read as missing: "
            "{rows}. Check that the file is complete.",
            file=name,
            count=len(incomplete),
            rows=incomplete,
        )
        notices += (Notice("short_rows", text),)
    return replace(table, notices=table.notices + notices)


def sniff_dialect(head: bytes, options: ReadOptions, name: str) -> Dialect:
    """`head` is the start of the file, in UTF-8."""
    if b"\0" in head:
        raise InputError(
            msg("{file} is not a table in a format that can be read here. Save it as CSV or Excel.", file=name)
        )
    raw_lines = [found[0] for found in islice(_LINE.finditer(head), 5 * HEAD_ROWS) if found[0]]
    if len(head) >= HEAD_BYTES and len(raw_lines) > 1:
        raw_lines.pop()
    lines = [line.decode(errors="ignore") for line in raw_lines]
    declared = _DECLARED.match(lines[0]) if lines else None
    if declared:
        lines[0] = "\n"
    delimiter = options.delimiter or (declared[1] if declared else _likeliest_delimiter(lines))
    try:
        rows, line_ends = _split(lines, delimiter)
    except csv.Error:
        raise _broken_quotes(name, 1) from None
    if all(len(row) <= 1 for row in rows) and sum("  " in line.strip() for line in lines) > len(lines) / 2:
        raise InputError(
            msg(
                "{file} has no delimiter between its columns: it looks like a fixed-width file. "
                "Convert it to CSV with its record layout.",
                file=name,
            )
        )
    header = find_header(rows, options, name)
    width = max((len(row) for row in rows[header.start : header.end]), default=len(header.names))
    body_widths = {len(row) for row in rows[header.end :] if row}
    # A delimiter that ends the header alone makes no column.
    while width > max(body_widths, default=width) and not header.names[width - 1]:
        width -= 1
    names = header.names[:width]
    # R writes row names in a first column that has no header.
    numbered = all(row[0] == str(number) for number, row in enumerate(rows[header.end :], start=1) if row)
    if body_widths == {width + 1} and numbered and any(row[-1].strip() for row in rows[header.end :] if row):
        names, width = ["", *names], width + 1
    header_lines = line_ends[min(header.end, len(rows)) - 1] if header.end else 0
    padded = any(f'{delimiter} "' in line for line in lines)
    offset = sum(map(len, raw_lines[:header_lines]))
    return Dialect(delimiter, replace(header, names=names), width, offset, padded)


def _split(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    pairs = [(row, reader.line_num) for row in islice(reader, HEAD_ROWS)]
    return [row for row, _ in pairs], [end for _, end in pairs]


def _likeliest_delimiter(lines: list[str]) -> str:
    def agreeing_rows(delimiter: str) -> int:
        try:
            widths = Counter(len(row) for row in _split(lines, delimiter)[0] if len(row) > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    agreeing = {delimiter: agreeing_rows(delimiter) for delimiter in _DELIMITERS}
    most = max(agreeing.values())
    return next((mark for mark in _DELIMITERS if agreeing[mark] >= max(0.9 * most, 1)), ",")


def _regular_body(data: bytes, dialect: Dialect) -> pd.DataFrame | None:
    """The quick way, for rows of one width. Notes at the end may be shorter."""
    end = len(data)
    for _ in range(HEAD_ROWS):
        line_start = data.rfind(b"\n", dialect.body_offset, end - 1) + 1
        line = data[line_start:end]
        if not line_start or line.count(b'"') % 2 or line.count(dialect.delimiter.encode()) >= dialect.width - 1:
            break
        end = line_start
    quoted = data.find(b'"', dialect.body_offset) >= 0
    # Arrow reads an unclosed quote to the end of the file without a word.
    if dialect.padded or (quoted and data.count(b'"', dialect.body_offset) % 2):
        return None
    names = [str(position) for position in range(dialect.width)]
    try:
        body = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[dialect.body_offset : end]),
            arrow_csv.ReadOptions(column_names=names, block_size=4 * 1024**2),
            arrow_csv.ParseOptions(delimiter=dialect.delimiter, newlines_in_values=quoted, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
        ).to_pandas()
        notes, short = _any_body(data[end:], dialect, "")
    except (pa.ArrowInvalid, InputError):
        return None
    if short and any(notes.iloc[:, 2:].ne("").any()):
        return None  # a row cut short, which the slow way reports
    return pd.concat([body, notes], ignore_index=True) if len(notes) else body


def _any_body(data: bytes, dialect: Dialect, name: str) -> tuple[pd.DataFrame, list[int]]:
    """The rows, padded to one width, and the numbers of those that were short."""
    width, first = dialect.width, dialect.header.end + 1
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    reader = csv.reader(text, delimiter=dialect.delimiter, skipinitialspace=True)
    rows: list[list[str]] = []
    short, overlong, lines_read = [], [], 0
    try:
        for number, row in enumerate(reader, start=first):
            if reader.line_num > lines_read + 1 and _swallows_rows(row, dialect):
                raise _broken_quotes(name, number)
            lines_read = reader.line_num
            if len(row) < width:
                short.append(number)
                row += [""] * (width - len(row))
            elif any(cell.strip() for cell in row[width:]):
                overlong.append((number, len(row)))
                row = [dialect.delimiter.join(row), *[""] * (width - 1)]
            rows.append(row[:width])
    except csv.Error:
        raise _broken_quotes(name, first + len(rows)) from None
    for number, cells in overlong:
        # A note may hold delimiters as punctuation.
        line = rows[number - first][0]
        if number - first < len(rows) - 20 or not re.match(r"[^\d,;|\t]*[^\W\d]{2}[^\d,;|\t]*:|[*#]", line):
            raise InputError(
                msg(
                    "{file}, row {row}: there are {count} cells, but the header has {width}. Put quotes "
                    "around text that holds the delimiter, or choose another delimiter or header row.",
                    file=name,
                    row=str(number),
                    count=cells,
                    width=width,
                )
            )
    return pd.DataFrame(rows, columns=[str(position) for position in range(width)], dtype="str"), short


def _swallows_rows(row: list[str], dialect: Dialect) -> bool:
    """Whether a cell of several lines is really whole rows behind a stray quote."""
    needed = max(dialect.width - 1, 1)
    later_lines = (line for cell in row for line in cell.splitlines()[1:])
    return any(line.count(dialect.delimiter) >= needed and re.search(r"\d", line) for line in later_lines)


def _broken_quotes(name: str, row: int) -> InputError:
    return InputError(
        msg(
            "{file}, row {row}: a quotation mark is opened and never closed. Close or remove it.",
            file=name,
            row=str(row),
        )
    )
