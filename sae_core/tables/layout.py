"""Finding the table inside a sheet or a text file: below its titles, and above its notes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.tables import limits
from sae_core.tables.marks import defines_dash_as_zero
from sae_core.tables.numbers import DASHES, read_numbers
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table

HEAD_ROWS = 200
_MOST_HEADER_ROWS = 3
_MOST_FOOTER_ROWS = 60
_YEAR = re.compile(r"\(?(19|20)\d\d(?![\d.,%]).*")  # perhaps with a flag
_STARTS_NOTES = re.compile(
    r"(sources?|fuentes?|fontes?|notes?|notas?|legenda?|légende|leyenda|quelle|źródło|kaynak|источник|special values?)"
    r"\s*(:|$)",
    re.IGNORECASE,
)

Grid = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Header:
    start: int  # rows above it
    rows: int
    names: list[str]  # blank where a column has none

    @property
    def end(self) -> int:
        return self.start + self.rows


def find_header(head: Grid, options: ReadOptions, name: str) -> Header:
    width = max((len(row) for row in head), default=0)
    limits.require_within(width, limits.MAX_COLUMNS, name, msg("columns"))
    cells = np.array([[*map(str.strip, row), *[""] * (width - len(row))] for row in head], dtype=object)
    filled = cells != ""
    if not filled.any():
        raise no_rows(name)
    readings = read_numbers(cells.ravel())
    numeric, missing = readings.is_number.reshape(cells.shape), readings.is_missing.reshape(cells.shape)
    words = filled & ~numeric & ~missing

    start = _first_row(cells, words, numeric) if options.header_row is None else options.header_row - 1
    if start >= len(head):
        raise no_rows(name)
    rows = _header_rows(cells[start:], filled[start:], numeric[start:], words[start:])
    if options.header_row is None and rows == 0 and start and words[start - 1, 1:].any() and not filled[start - 1, 0]:
        start, rows = start - 1, 1  # a header that leaves the first columns unnamed
    if options.header_row is None and options.header_rows is None and rows == 0:
        raise InputError(
            msg(
                "{file}, row {row}: the table starts with numbers, not with column names. Add a row of "
                "names, or set the number of header rows (read.header_rows: 0 if there are no names).",
                file=name,
                row=str(start + 1),
            )
        )
    rows = max(rows, 1)
    if start + rows < len(cells) and _names_nothing(cells[start + rows]):
        rows += 1
    rows = rows if options.header_rows is None else options.header_rows
    named = [row for row in cells[start : start + rows] if rows == 1 or not _names_nothing(row)]
    return Header(start, rows, _joined_names(np.array(named).reshape(-1, width), width))


def _names_nothing(row: np.ndarray) -> bool:
    """A row of (1), (2), (3) or of 1, 2, 3, 4, as printed tables have, or one of units that has only dashes."""
    texts = [text for text in row if text]
    if texts and not row[0] and set(texts) <= set(DASHES):
        return True
    counts_up = [text.strip("()[]") for text in texts] == [str(number) for number in range(1, len(texts) + 1)]
    return counts_up and len(texts) > (3 if texts[:1] == ["1"] else 1)


def _first_row(cells: np.ndarray, words: np.ndarray, numeric: np.ndarray) -> int:
    filled = cells != ""
    counts = filled.sum(axis=1)
    typical = np.quantile(counts[counts > 0], 0.75, method="higher")
    start = int(np.argmax((counts > 0.5 * typical) & (counts >= min(2, typical))))
    # Labels such as "Source: ...", in two cells above a narrow table, are set apart by a blank row.
    gap = start + int(np.argmax(counts[start:] == 0))
    below = gap + int(np.argmax(counts[gap:] > 0))
    if gap > start and counts[start:gap].max() < counts[below] == words[below].sum():
        start = below
    # So are those that stop short of the last column, above a row that names every column by itself.
    used = np.flatnonzero(filled.any(axis=0))
    full = int(np.argmax(filled[:, used[-1]]))
    names = cells[full, used]
    self_sufficient = words[full, used].all() and len(set(names)) == len(names) and numeric[full + 1 :].any()
    if full > start and self_sufficient and filled[start:full, used[0]].all():
        return full
    # A sparse row of group titles just above belongs to the header if it names what the row below does not.
    while start > 0 and counts[start - 1] > 0:
        above, here = filled[start - 1], filled[start]
        used_below = filled[start + 1 :].any(axis=0)
        completes = (above & ~here & used_below).any() and counts[start - 1] > 1
        if not completes:
            break
        start -= 1
    return start


def _header_rows(cells: np.ndarray, filled: np.ndarray, numeric: np.ndarray, words: np.ndarray) -> int:
    body = slice(min(_MOST_HEADER_ROWS, len(cells) - 1), None)
    number_columns = numeric[body].sum(axis=0) > 0.6 * np.maximum(filled[body].sum(axis=0), 1)
    if not number_columns.any():
        return 1

    def is_header(row: int) -> bool:
        numbers = cells[row][numeric[row] & number_columns]
        if not all(_YEAR.fullmatch(text) for text in numbers):
            return row == 0 and words[row][number_columns].any() and words[row].sum() >= len(numbers) / 20
        if row == 0:
            return bool(words[0].any())
        # Below the first row, words that the data repeats ("not applicable") and lone years are data.
        names = np.flatnonzero(words[row] & number_columns)
        fresh = [column for column in names if cells[row, column] not in cells[row + 1 :, column]]
        above = cells[row - 1][filled[row]]
        spanned = "" in above or len(set(above)) < len(above)  # titles that stand over several columns
        if spanned:
            return bool(fresh) or len(numbers) > 1
        return bool(fresh) and (not filled[row][0] or len(set(cells[row, fresh])) == number_columns.sum() > 1)

    rows = 0
    while rows < min(_MOST_HEADER_ROWS, max(len(cells) - 1, 1)) and is_header(rows):
        rows += 1
    return rows


def _joined_names(rows: np.ndarray, width: int) -> list[str]:
    """A title over several columns stands in the first of them only, so it is carried to the right."""
    names, carried = [], [""] * len(rows)
    for column in range(width):
        parts = [" ".join(text.split()) for text in rows[:, column]]
        for level, text in enumerate(parts):
            if text:
                carried[level:] = [text, *[""] * (len(parts) - level - 1)]
        named = [level for level, text in enumerate(parts) if text]
        names.append(" ".join(dict.fromkeys(filter(None, carried[: named[-1] + 1]))) if named else "")
    return names


def distinct_names(names: Sequence[str]) -> list[str]:
    """Repeated names are all numbered, so that a study cannot pick the wrong one unawares."""
    names = [name or f"column_{position}" for position, name in enumerate(names, start=1)]
    counts, seen = Counter(names), Counter[str]()
    result = []
    for name in names:
        seen[name] += 1
        result.append(f"{name} ({seen[name]})" if counts[name] > 1 else name)
    return result


def tidy_table(body: pd.DataFrame, header: Header, options: ReadOptions, name: str) -> Table:
    """`body` holds the rows below the header as text, indexed by their row numbers."""
    if (blank := _blank_rows(body)).any():
        body = body[~blank]
    footer = _footer_rows(body) if options.footer_rows is None else min(options.footer_rows, len(body))
    notices = []
    if header.end > 1:
        text = msg("{file}: rows 1 to {row} are read as titles and column names.", file=name, row=header.end)
        notices.append(Notice("header_rows", text, "info"))
    if footer:
        text = msg(
            "{file}: the last rows ({count}) are read as notes, not data. The first says “{text}”.",
            file=name,
            count=footer,
            text=" ".join(" ".join(body.iloc[-footer]).split())[:80],
        )
        notices.append(Notice("footer_rows", text, "info"))
        notes = [" ".join(row) for row in body.iloc[-footer:].to_numpy()]
        if options.dash is None and defines_dash_as_zero(notes):
            options = options.completed(dash="zero")
            text = msg(
                '{file}: a dash is read as zero, as its notes say. To read it as missing, write read.dash = "missing".',
                file=name,
            )
            notices.append(Notice("dash_is_zero", text, "info"))
        body = body.iloc[:-footer]
    if body.empty:
        raise no_rows(name)
    titles = [*header.names, *[""] * body.shape[1]][: body.shape[1]]
    kept = [position for position, title in enumerate(titles) if title or not _is_blank(body.iloc[:, position]).all()]
    names = distinct_names(titles)
    body = body.iloc[:, kept].set_axis([names[position] for position in kept], axis="columns")

    repeats = body.iloc[:, 0] == titles[kept[0]]
    if header.rows == 1 and repeats.any():
        repeats[repeats] = (body[repeats] == [titles[position] for position in kept]).all(axis=1)
        if repeats.any():
            notices.append(repeated_header_notice(list(body.index[repeats]), name))
            body = body[~repeats]
    found = options.completed(header_row=header.start + 1, header_rows=header.rows, footer_rows=footer)
    return Table(name=name, frame=body, options=found, notices=tuple(notices))


def repeated_header_notice(rows: list[int], name: str) -> Notice:
    text = msg("{file}: rows that repeat the header are left out: {rows}.", file=name, rows=rows)
    return Notice("repeated_header", text, "info")


def no_rows(name: str) -> InputError:
    return InputError(msg("{file} has no rows of data. Check the file, its sheet and its header row.", file=name))


def _is_blank(column: pd.Series) -> np.ndarray:
    return (column.str.strip() == "").to_numpy()


def _blank_rows(body: pd.DataFrame) -> np.ndarray:
    candidates = np.flatnonzero(_is_blank(body.iloc[:, 0]))
    for position in range(1, body.shape[1]):
        if candidates.size == 0:
            break
        candidates = candidates[_is_blank(body.iloc[candidates, position])]
    blank = np.zeros(len(body), dtype=bool)
    blank[candidates] = True
    return blank


def _footer_rows(body: pd.DataFrame) -> int:
    """Notes are last rows of little but words. An area with a name and no values is not one."""
    tail = body.tail(_MOST_FOOTER_ROWS)
    if body.shape[1] < 2 or len(tail) < 2:
        return 0
    cells = np.char.strip(tail.to_numpy(dtype=object).astype(np.dtypes.StringDType()))
    readings = read_numbers(cells.ravel().tolist())
    filled = cells != ""
    numeric = readings.is_number.reshape(cells.shape)
    few = (filled.sum(axis=1) <= 2) & ~numeric[:, 1:].any(axis=1)
    sparse = few & (filled.sum(axis=1) < body.shape[1]) & ~numeric[:, 0]
    # Under a line such as "Source:", a legend may explain a 0, or fill both columns of a narrow table.
    last_rows = range(len(tail) - int(np.argmin(few[::-1])), len(tail))
    sparse[next((row for row in last_rows if _STARTS_NOTES.match(cells[row, 0])), len(tail)) :] = True
    first = len(tail) - int(np.argmin(sparse[::-1])) if not sparse.all() else len(tail)
    for row in range(first, len(tail)):
        column = int(np.argmax(filled[row]))
        text, above = " ".join(cells[row][filled[row]]), cells[:first, column]
        set_apart = tail.index[row] - tail.index[row - 1] > 1
        among_numbers = numeric[:first, column].mean() > 0.8
        reads_like_a_note = re.search(r":|^[*#(\[©]|^\d+[/)]", text) and not any(":" in cell for cell in above)
        longer = len(text) > 2 * max(20, *map(len, above))
        if set_apart or among_numbers or reads_like_a_note or longer or _STARTS_NOTES.match(text):
            return len(tail) - row
    return 0
