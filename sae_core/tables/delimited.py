"""Delimited text. Every cell is kept as text, so codes keep their leading zeros."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.tables.encoding import judge_encoding, to_utf8
from sae_core.tables.layout import HEAD_ROWS, Header, find_header, tidy_table
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table

HEAD_BYTES = 2 * 1024**2
# In order of trust: commas also stand inside numbers and names.
_DELIMITERS = ("\t", ";", "|", ",")
_DECLARED = re.compile(r'"?sep=([,;\t|])"?\s*$', re.IGNORECASE)
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|$)")
_SMALL_BYTES = 200_000
_NOTE = re.compile(r"[^\d,;|\t]*[^\W\d]{2}[^\d,;|\t]*:|[*#]")
_LAST_NOTES = 20
_GLUED_KEYS = re.compile(r"(\w+(?:,\w+)*)\\\w+")  # Eurostat's "unit,geo\time"

csv.field_size_limit(2**31 - 1)  # a cell may hold a whole outline as text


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
        encoding, notices = judge_encoding(data, name)
        options = options.completed(encoding=encoding)
    data = to_utf8(data, str(options.encoding), name).rstrip(b"\x1a")
    dialect = sniff_dialect(data[:HEAD_BYTES], options, name)
    body = _regular_body(data, dialect) if len(data) > _SMALL_BYTES else None
    reader = RowReader(dialect, name)
    if body is None:
        body = _any_body(data[dialect.body_offset :], reader)
    body.index = pd.RangeIndex(len(body)) + dialect.header.end + 1
    table = tidy_table(body, dialect.header, options.completed(delimiter=dialect.delimiter), name)
    reader.short = table.frame.index.intersection(reader.short).tolist()
    return _with_keys_apart(replace(table, notices=(*table.notices, *notices, *reader.notices)))


def _with_keys_apart(table: Table) -> Table:
    """Split a first column like Eurostat's, which holds the unit and the area, into a column for each."""
    glued = table.columns[0]
    if not (header := _GLUED_KEYS.fullmatch(glued)) or "," not in glued:
        return table
    names, parts = header[1].split(","), table.frame[glued].str.split(",", expand=True)
    if parts.shape[1] != len(names) or len({*names, *table.columns}) < len(names) + len(table.columns):
        return table
    frame = pd.concat([parts.set_axis(names, axis="columns"), table.frame.iloc[:, 1:]], axis="columns")
    return replace(table, frame=frame, aliases={glued: "geo" if "geo" in names else names[-1]})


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
    rows: dict[str, list[list[str]]] = {}
    for mark in _DELIMITERS:
        with suppress(csv.Error):
            rows[mark] = [row for row in _split(lines, mark)[0] if row]
    # Each mark's commonest width, and the rows that have it.
    usual = {mark: Counter(len(row) for row in rows[mark] if len(row) > 1).most_common(1) for mark in rows}
    agreeing = {
        mark: [k for k, row in enumerate(rows[mark]) if len(row) == top[0][0]] for mark, top in usual.items() if top
    }
    most = max(map(len, agreeing.values()), default=0)

    def is_inside_values(mark: str) -> bool:
        """The header lacks it, while another mark splits the header as it does the rows."""
        first = agreeing[mark][0]
        if not first or len(rows[mark][first - 1]) > 1:
            return False
        return any(
            {first - 1, *agreeing[mark]} <= set(others)
            and any(re.fullmatch(r"[-\d.,|; ]*\d", cell) for cell in rows[other][first])
            for other, others in agreeing.items()
        )

    return next((mark for mark, own in agreeing.items() if len(own) >= 0.9 * most and not is_inside_values(mark)), ",")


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
        notes = _any_body(data[end:], reader := RowReader(dialect, ""))
    except (pa.ArrowInvalid, InputError):
        return None
    if reader.short and any(notes.iloc[:, 2:].ne("").any()):
        return None  # a row cut short, which the slow way reports
    return pd.concat([body, notes], ignore_index=True) if len(notes) else body


def _any_body(data: bytes, reader: "RowReader") -> pd.DataFrame:
    rows = [row for _, row in reader.rows(io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline=""))]
    return pd.DataFrame(rows, columns=[str(position) for position in range(reader.dialect.width)], dtype="str")


@dataclass
class RowReader:
    """The rules for the rows under a header, for a file of any size."""

    dialect: Dialect
    name: str
    short: list[int] = field(default_factory=list)
    joined: list[int] = field(default_factory=list)  # rows with a quoted cell that looks like further rows

    def rows(self, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row with its number, padded to the header's width."""
        width, delimiter, number = self.dialect.width, self.dialect.delimiter, self.dialect.header.end
        written: list[str] = []
        overlong = None

        def remembered() -> Iterator[str]:
            for line in lines:
                written.append(line)
                yield line

        try:
            for row in csv.reader(remembered(), delimiter=delimiter, skipinitialspace=True):
                number += 1
                if len(written) > 1 and _swallows_rows(row, self.dialect):
                    if len(row) != width or not _is_well_quoted(written, delimiter):
                        raise _broken_quotes(self.name, number)
                    self.joined.append(number)
                written.clear()
                if len(row) < width:
                    if any(map(str.strip, row)):
                        self.short.append(number)
                    row += [""] * (width - len(row))
                elif len(row) > width and any(map(str.strip, row[width:])):
                    # A note at the end may hold delimiters as punctuation.
                    if not _NOTE.match(delimiter.join(row)):
                        raise self._too_many_cells(*(overlong or (number, len(row))))
                    overlong = overlong or (number, len(row))
                    row = [delimiter.join(row), *[""] * (width - 1)]
                if overlong and number - overlong[0] >= _LAST_NOTES:
                    raise self._too_many_cells(*overlong)
                yield number, row[:width]
        except csv.Error:
            raise _broken_quotes(self.name, number + 1) from None

    @property
    def notices(self) -> Iterator[Notice]:
        if self.short:
            text = msg(
                "{file}: some rows ({count}) have fewer cells than the header, and the rest are read as missing: "
                "{rows}. Check that the file is complete.",
                file=self.name,
                count=len(self.short),
                rows=self.short,
            )
            yield Notice("short_rows", text)
        if self.joined:
            text = msg(
                "{file}, rows {rows}: text in quotes runs over several lines that look like rows. If they are rows, "
                "remove the quotation marks.",
                file=self.name,
                rows=self.joined,
            )
            yield Notice("rows_in_quotes", text)

    def _too_many_cells(self, number: int, cells: int) -> InputError:
        return InputError(
            msg(
                "{file}, row {row}: there are {count} cells, but the header has {width}. Put quotes "
                "around text that holds the delimiter, or choose another delimiter or header row.",
                file=self.name,
                row=str(number),
                count=cells,
                width=self.dialect.width,
            )
        )


def _is_well_quoted(lines: list[str], delimiter: str) -> bool:
    try:
        return bool(list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)))
    except csv.Error:
        return False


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
