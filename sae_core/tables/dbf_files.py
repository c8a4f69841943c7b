"""dBASE and FoxPro tables, such as the one in a shapefile."""

import struct
from typing import Any

import numpy as np
import pandas as pd

from geodata.code_pages import dbf_code_page
from sae_core.language import msg
from sae_core.tables.layout import distinct_names
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table
from sae_core.tables.typed_files import decoded_table, require_cells
from sae_core.tables.unpack import unreadable

# A version, a date, and after the rest of the header the first field's name and type.
DBF_START = rb"(?s)[\x03\x04\x30-\x32\x83\x8b\xf5].[\x00-\x0c][\x00-\x1f].{28}[^\x00].{10}[A-Z]"
_BINARY = {("I", 4): "<i4", ("B", 8): "<f8", ("Y", 8): "<i8"}


def read_dbf(data: bytes, options: ReadOptions, name: str) -> Table:
    """Deleted records are left out, and so are memo fields, whose text is in another file."""
    rows, start, width = struct.unpack_from("<IHH", data, 4)
    if len(data) < start + rows * width or not width:
        raise unreadable(name, msg("it has fewer records than its header says"))
    records = np.frombuffer(data, np.uint8, rows * width, start).reshape(rows, width)
    records = records[records[:, 0] != ord("*")]
    titles, columns, offset = [], [], 1
    for position in range(32, start - 32, 32):
        if data[position] == 0x0D:
            break
        kind, size = chr(data[position + 11]), data[position + 16]
        if not size or offset + size > width:
            raise unreadable(name, msg("its fields do not fit its records"))
        if kind in "CNFDL" or (kind, size) in _BINARY:
            titles.append(data[position : position + 11].split(b"\0")[0].decode("latin-1"))
            columns.append(_values(np.ascontiguousarray(records[:, offset : offset + size]), kind))
        offset += size
    require_cells(rows, len(columns), name)
    frame = pd.DataFrame(dict(zip(distinct_names(titles), columns, strict=True)))
    return decoded_table(frame, options, name, declared=dbf_code_page(data))


def _values(cells: np.ndarray, kind: str) -> Any:
    size = cells.shape[1]
    if binary := _BINARY.get((kind, size)):
        return cells.view(binary).ravel() / (10_000 if kind == "Y" else 1)
    codes, distinct = pd.factorize(cells.view(f"S{size}").ravel().astype(object))
    texts = pd.Series([text.strip(b" \0").decode("latin-1") for text in distinct], dtype="str")
    if kind in "NF":
        texts = texts.str.strip("*")  # a row of asterisks is how no value is written
        numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
        if (numbers.notna() | (texts == "")).all():  # anything else is judged like text, if a study uses it
            texts = numbers
    elif kind == "L":
        texts = texts.str.upper().map({"T": 1.0, "Y": 1.0, "F": 0.0, "N": 0.0})
    elif kind == "D":
        texts = texts.replace("00000000", "").str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
    return texts.array.take(codes)
