"""R's rds and RData files. Only their structure is parsed: no R object is evaluated.

The rdata library parses. Its conversion is not used, because it fails on columns that are one-column
matrices and drops the labels that haven keeps in attributes.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from rdata import parser
from rdata.parser import CharFlags, RObject
from rdata.parser import RObjectType as Type
from rdata.parser._xdr import ParserXDR

from sae_core.language import msg
from sae_core.problems import InputError, Notice, not_in_file
from sae_core.tables.dates import written_dates
from sae_core.tables.encoding import judge_encoding
from sae_core.tables.layout import distinct_names
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table
from sae_core.tables.typed_files import require_cells, typed_table
from sae_core.tables.unpack import unreadable

_STRING_TYPE = Type.CHAR.value
_PLAIN_TYPES = (Type.LGL, Type.INT, Type.REAL, Type.STR)
_DAMAGE = (AssertionError, AttributeError, EOFError, IndexError, KeyError, RuntimeError, TypeError, ValueError)


class _Parser(ParserXDR):
    """Reads each distinct string once, which makes a column of codes ten times faster."""

    def __init__(self, data: bytes, name: str) -> None:
        def counted(expand: Any) -> Any:
            def checked(state: RObject) -> Any:
                require_cells(int(state.value[0]), 2, name)  # three numbers can claim a sequence of any length
                return expand(state)

            return checked

        known = parser.DEFAULT_ALTREP_MAP.items()
        sequences = {kind: counted(expand) if kind.startswith(b"compact") else expand for kind, expand in known}
        super().__init__(memoryview(data), expand_altrep=True, altrep_constructor_dict=sequences)
        self._data, self._strings = data, dict[bytes, RObject]()

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> RObject:
        start = self.file.tell()
        if info_int is not None or self._data[start + 3] != _STRING_TYPE:
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        end = start + 8 + max(0, int.from_bytes(self._data[start + 4 : start + 8], signed=True))
        written = self._data[start:end]
        if written not in self._strings:
            self._strings[written] = super().parse_R_object(reference_list, bytecode_rep_list)
        self.file.seek(end)
        return self._strings[written]

    def native_text(self) -> bytes:
        """The strings that are in the code page of the machine that wrote them."""
        unmarked = (item.value for item in self._strings.values() if item.value and not item.info.gp & CharFlags.LATIN1)
        return b"\n".join(text for text in unmarked if text.decode(errors="ignore").encode() != text)


def read_r(data: bytes, options: ReadOptions, name: str) -> Table:
    try:
        reader = _Parser(data[data.index(b"X\n") + 2 :], name)
        root = reader.parse_all().object
        objects = dict(_pairs(root)) if root.info.type is Type.LIST else {"": root}
        frames = {title: found for title, found in objects.items() if "data.frame" in _classes(found)}
        if not frames:
            raise InputError(
                msg(
                    "{file} holds no data frame. Save a table with saveRDS, or boundaries as GeoJSON or GeoPackage.",
                    file=name,
                )
            )
        if options.sheet is not None and options.sheet not in frames:
            raise not_in_file(name, options.sheet, frames)
        chosen = next(iter(frames)) if options.sheet is None else options.sheet
        guessed: tuple[Notice, ...] = ()
        if options.encoding is None and (native := reader.native_text()):
            encoding, guessed = judge_encoding(native, name)
            options = options.completed(encoding=encoding)
        table = _table(frames[chosen], options, name)
        table = replace(table, notices=(*table.notices, *guessed))
    except _DAMAGE as error:
        raise unreadable(name, error) from error
    if len(frames) == 1:
        return table
    text = msg("{file} holds several tables, and “{sheet}” was read.", file=name, sheet=chosen)
    notices = (*table.notices, Notice("sheet_assumed", text, "info")) if options.sheet is None else table.notices
    return replace(table, sheets=list(frames), options=options.completed(sheet=chosen), notices=notices)


def _table(frame: RObject, options: ReadOptions, name: str) -> Table:
    about, encoding = _attributes(frame), options.encoding
    row_names = about["row.names"]
    compact = row_names.info.type is Type.INT and np.ma.is_masked(row_names.value)
    rows = abs(int(row_names.value[1])) if compact else len(row_names.value)
    require_cells(rows, len(frame.value), name)
    columns, variable_labels, value_labels, skipped = {}, {}, {}, []
    if row_names.info.type is Type.STR:
        columns["row_names"] = _vector(row_names, encoding)
    for title, column in zip(distinct_names(_vector(about["names"], encoding)), frame.value, strict=True):
        if column.info.type not in _PLAIN_TYPES or len(column.value) != rows:
            skipped.append(title)
            continue
        own, values = _attributes(column), _vector(column, encoding)
        values = _without_declared(values, own, encoding)
        if "levels" in own:
            values = pd.Series(_vector(own["levels"], encoding), dtype="str").reindex(values - 1).array
        elif "integer64" in _classes(column):  # whole numbers stored in the bits of doubles
            whole = values.view(np.int64)
            values = pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        elif "Date" in _classes(column):
            values = written_dates(pd.Series(values), lambda days: str(date(1970, 1, 1) + timedelta(days)))[0].array
        columns[title] = values
        if "label" in own and own["label"].info.type is Type.STR:
            variable_labels[title] = _vector(own["label"], encoding)[0]
        labels = own.get("labels") or own.get("value.labels")  # haven's, or foreign's
        if labels and labels.info.type in _PLAIN_TYPES and "names" in _attributes(labels):
            texts = _vector(_attributes(labels)["names"], encoding)
            value_labels[title] = dict(zip(_vector(labels, encoding), texts, strict=True))
    table = typed_table(pd.DataFrame(columns), options, name, variable_labels, value_labels)
    if not skipped:
        return table
    text = msg("{file}: columns that hold lists or shapes are left out: {columns}.", file=name, columns=skipped)
    return replace(table, notices=(Notice("columns_left_out", text, "info"),))


def _without_declared(values: Any, attributes: dict[str, RObject], encoding: str | None) -> Any:
    """Without the values that haven keeps from SPSS as missing."""
    if "na_values" in attributes:
        column = pd.Series(values)
        values = column.mask(column.isin(_vector(attributes["na_values"], encoding))).to_numpy()
    if "na_range" in attributes and attributes["na_range"].info.type is not Type.STR:
        low, high = _vector(attributes["na_range"])
        values = np.where((values >= low) & (values <= high), np.nan, values)
    return values


def _vector(vector: RObject, encoding: str | None = None) -> Any:
    if vector.info.type is Type.STR:
        texts = {
            identity: _text(item, encoding) for identity, item in {id(item): item for item in vector.value}.items()
        }
        return [texts[id(item)] for item in vector.value]
    return np.ma.filled(np.ma.asarray(vector.value).astype(float), np.nan)


def _text(item: RObject, encoding: str | None = None) -> str | None:
    if item.value is None:
        return None
    try:
        return item.value.decode("cp1252" if item.info.gp & CharFlags.LATIN1 else "utf-8")
    except UnicodeDecodeError:
        return item.value.decode(encoding or "cp1252", errors="replace")


def _pairs(node: RObject | None) -> Iterator[tuple[str, RObject]]:
    while node is not None and node.info.type is Type.LIST:
        value, rest = node.value
        if node.tag is not None:
            yield str(_text((node.tag.referenced_object or node.tag).value)), value
        node = rest


def _attributes(item: RObject) -> dict[str, RObject]:
    return dict(_pairs(item.attributes))


def _classes(item: RObject) -> list[str]:
    found = _attributes(item).get("class")
    return _vector(found) if found else []
