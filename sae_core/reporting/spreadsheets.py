"""Tables as CSV and Excel files, in which text stays text."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain, count

import pandas as pd

from sae_core.language import _, msg
from sae_core.problems import InputError

# A spreadsheet would run such a cell as a formula. Plain negative numbers are safe.
_FORMULA = r"^([=@\t\r]|[-+](?!\d+(\.\d+)?$))"
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_NAME, _LONGEST_TEXT = 2**20 - 1, 2**14, 31, 2**15 - 1


@dataclass(frozen=True, eq=False)
class Sheet:
    name: str
    table: pd.DataFrame
    formats: Mapping[str, str] = field(default_factory=dict)  # Excel's number formats, by column


def csv_bytes(table: pd.DataFrame, *, spanish: bool = False) -> bytes:
    """The Spanish dialect has semicolons, decimal commas and the mark by which Excel knows UTF-8."""
    text = table.select_dtypes(exclude=["number", "bool"]).astype("str")
    safe = table.assign(**{column: text[column].str.replace(_FORMULA, r"'\1", regex=True) for column in text})
    if spanish:
        return safe.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n").encode("utf-8-sig")
    return safe.to_csv(index=False, lineterminator="\n").encode()


def within_excel(sheet: Sheet) -> Sheet:
    """Return the sheet or, if Excel cannot hold all of it, one that says so and points to the CSV file."""
    if _fits(sheet.table):
        return sheet
    text = _(
        "This table is more than Excel holds ({rows} rows), so none of it is here. The CSV file has all of it: open "
        "that in a statistics program.",
        rows=len(sheet.table),
    )
    return Sheet(sheet.name, pd.DataFrame({sheet.name: [text]}))


def in_cells(text: str) -> list[str]:
    """Cut text into parts that each fit in a cell. Excel counts some characters twice."""
    longest = _LONGEST_TEXT // 2
    return [text[start : start + longest] for start in range(0, len(text), longest)] or [""]


def _fits(table: pd.DataFrame) -> bool:
    if len(table) > _MOST_ROWS or table.shape[1] > _MOST_COLUMNS:
        return False
    texts = table.select_dtypes(exclude=["number", "bool"]).astype("str")
    return not any((values.str.len() > _LONGEST_TEXT).any() for _title, values in texts.items())


def workbook_bytes(sheets: list[Sheet]) -> bytes:
    """Write the sheets, and refuse any that the library would cut short without a word."""
    import xlsxwriter

    for sheet in (sheet for sheet in sheets if not _fits(sheet.table)):
        raise InputError(
            msg(
                "The sheet “{name}”, with {rows} rows, is more than Excel holds. Choose fewer estimators or groups.",
                name=sheet.name,
                rows=len(sheet.table),
            )
        )
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True, "nan_inf_to_errors": True}) as book:
        header = book.add_format(
            {"bold": True, "font_color": "white", "bg_color": "#0f5c63", "text_wrap": True, "valign": "top"}
        )
        for sheet, name in zip(sheets, _sheet_names(sheets), strict=True):
            page, table = book.add_worksheet(name), sheet.table
            page.freeze_panes(1, 0)
            for position, (title, values) in enumerate(table.items()):
                is_text = not pd.api.types.is_numeric_dtype(values)
                longest = int(values.dropna().astype("str").str.len().max()) if is_text and values.notna().any() else 0
                style = {"text_wrap": longest > 100, "valign": "top", "num_format": sheet.formats.get(title, "General")}
                page.set_column(position, position, min(max(longest + 2, 14), 110), book.add_format(style))
                page.write_string(0, position, str(title), header)
                # Never the plain write, which would take =1+1 for a formula.
                write = page.write_string if is_text else page.write_number
                for row, value in enumerate(values.tolist(), start=1):
                    if isinstance(value, str) and value.startswith("<r>") and value.endswith("</r>"):
                        page.write_rich_string(row, position, *value.partition("r"))  # or it is taken for markup
                    elif not pd.isna(value):
                        write(row, position, str(value) if is_text else value)
            if table.shape[1] > 2:
                page.autofilter(0, 0, len(table), table.shape[1] - 1)
    return stream.getvalue()


def _sheet_names(sheets: list[Sheet]) -> list[str]:
    """As Excel allows them: short, distinct, and without some signs."""
    names, taken = [], {"history", ""}  # Excel keeps the first for itself
    for position, sheet in enumerate(sheets, start=1):
        plain = re.sub(r"[][:*?/\\\x00-\x1f]", "-", sheet.name).strip("' ")
        endings = chain([""], (f" {number}" for number in count(position)))
        candidates = (_shortened(plain, _LONGEST_NAME - len(ending)) + ending for ending in endings)
        names.append(next(name for name in candidates if name.casefold() not in taken))
        taken.add(names[-1].casefold())
    return names


def _shortened(name: str, longest: int) -> str:
    """Cut the middle out, since indicators' titles often differ only in their ends."""
    if len(name) <= longest:
        return name
    start = longest // 2
    return f"{name[:start]}…{name[start + 1 - longest :]}"
