"""Files whose columns already have types: Parquet, Stata, SPSS and SAS."""

import io
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.language import msg
from sae_core.tables import limits
from sae_core.tables.dates import date_writer, written_dates
from sae_core.tables.encoding import detect_encoding, judge_encoding
from sae_core.tables.labels import category
from sae_core.tables.layout import distinct_names, no_rows
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table
from sae_core.tables.unpack import require_unpacked_size, unreadable

VariableLabels = Mapping[str, str | None]
ValueLabels = Mapping[str, Mapping[Any, str]]


def read_parquet(data: bytes, options: ReadOptions, name: str) -> Table:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        require_cells(file.metadata.num_rows, file.metadata.num_columns, name)
        return typed_table(arrow_frame(file.read()), options, name)
    except (pa.ArrowException, OSError) as error:
        raise unreadable(name, error) from error


def arrow_frame(table: pa.Table) -> pd.DataFrame:
    """Plain columns only. The writer's pandas metadata is ignored, so an index stays a column."""
    columns = []
    for column in table.columns:
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if pa.types.is_float32(column.type):
            column = _as_shown(column)
        elif pa.types.is_decimal(column.type):
            column = column.cast(pa.string()).cast(pa.float64())  # a direct cast can miss the nearest number
        elif pa.types.is_integer(column.type) and column.null_count and _exceeds_floats(column):
            column = column.cast(pa.string())  # beside an empty cell they would become floats, and identifiers merge
        elif pa.types.is_boolean(column.type):
            column = column.cast(pa.float64())
        elif pa.types.is_date(column.type) or pa.types.is_time(column.type):
            column = column.cast(pa.string())  # Python's own types end in the year 9999
        elif pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            column = _valid_text(column)
        elif pa.types.is_nested(column.type) or "binary" in str(column.type):
            column = pa.nulls(len(column), pa.string())
        columns.append(column)
    return pa.table(columns, names=distinct_names(table.column_names)).to_pandas(ignore_metadata=True)


def _exceeds_floats(whole_numbers: Any) -> bool:
    return any(abs(end or 0) > 2**53 for end in pc.min_max(whole_numbers).as_py().values())


def _valid_text(column: Any) -> Any:
    """Some programs write a code page into Parquet, which should hold only UTF-8."""
    with suppress(pa.ArrowInvalid):
        column.validate(full=True)
        return column
    written = column.cast(pa.large_binary())
    distinct = pc.unique(written).drop_null()
    encoding = detect_encoding(b"\n".join(distinct.to_pylist()))
    texts = pa.array([text.decode(encoding, errors="replace") for text in distinct.to_pylist()])
    return texts.take(pc.index_in(written, distinct))


def _as_shown(single: Any) -> Any:
    """Numbers of single precision as they were typed: 1.1, and not 1.100000023841858. Whole ones are exact."""
    distinct = pc.unique(single)
    exact = distinct.cast(pa.float64())
    shown = pc.if_else(pc.equal(pc.floor(exact), exact), exact, distinct.cast(pa.string()).cast(pa.float64()))
    return shown.take(pc.index_in(single, distinct))


def read_statistical(kind: str, data: bytes, options: ReadOptions, name: str) -> Table:
    """`kind` is pyreadstat's name of the format. Labelled values stay codes, with their labels beside them."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    failures = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError)
    # Stata before 14 and SAS's transport files do not say their encoding, and others may say the wrong one.
    is_silent = kind == "xport" or (kind == "dta" and not re.search(rb"<release>1(1[89]|2)", data[:40]))
    encodings = ["latin1"] if is_silent or options.encoding else [None, "latin1"]
    if options.encoding and not is_silent:
        encodings.insert(0, options.encoding)
    for encoding in encodings:
        try:
            _, about = read(io.BytesIO(data), metadataonly=True, encoding=encoding)
            require_cells(about.number_rows or 0, about.number_columns, name)
            frame, about = read(io.BytesIO(data), encoding=encoding, disable_datetime_conversion=True)
        except failures as error:
            if encoding == encodings[-1]:
                raise unreadable(name, error) from error
        else:
            break
    stored = {}
    for position, column in enumerate(frame.columns):
        if about.readstat_variable_types.get(column) == "float":
            single = pa.array(frame[column].to_numpy(np.float32, na_value=np.nan), from_pandas=True)
            frame[column] = _as_shown(single).to_numpy(zero_copy_only=False)
        write = date_writer(kind, about.original_variable_types.get(column) or "")
        if write and pd.api.types.is_numeric_dtype(frame[column]):
            frame[column], stored[position] = written_dates(frame[column], write)
    build = decoded_table if encoding == "latin1" else partial(_rewritten, _mended)
    table = build(frame, options, name, about.column_names_to_labels, about.variable_value_labels)
    return replace(table, stored_numbers={table.columns[position]: each for position, each in stored.items()})


def decoded_table(
    frame: pd.DataFrame,
    options: ReadOptions,
    name: str,
    variable_labels: VariableLabels | None = None,
    value_labels: ValueLabels | None = None,
    declared: str | None = None,
) -> Table:
    """A table whose texts were read as Latin-1, a character for each byte, in their true encoding."""
    labels = [
        *(variable_labels or {}).values(),
        *(text for each in (value_labels or {}).values() for text in each.values()),
    ]
    texts = [*(text for each in _accented(frame).values() for text in each), *frame.columns, *labels]
    written = "\n".join(text for text in texts if text and not text.isascii()).encode("latin-1", errors="ignore")
    encoding, notices = (options.encoding, ()) if options.encoding else judge_encoding(written, name, declared)

    def decode(text: str) -> str:
        raw = text.encode("latin-1", errors="replace")
        with suppress(UnicodeError):
            return raw.decode(encoding)
        # UTF-8 that a field's width cut short, or a stray text in a file of UTF-8.
        cut = raw.decode(errors="ignore")
        return cut if encoding == "utf-8" and not cut.isascii() else raw.decode("cp1252", errors="replace")

    options = options.completed(encoding=encoding) if encoding != "utf-8" else options
    return replace(_rewritten(decode, frame, options, name, variable_labels, value_labels), notices=notices)


def _accented(frame: pd.DataFrame) -> dict[str, list[str]]:
    """Each column's distinct texts that are not ASCII."""
    columns = [column for column in frame.columns if not pd.api.types.is_numeric_dtype(frame[column])]
    return {
        column: [text for text in frame[column].unique().tolist() if isinstance(text, str) and not text.isascii()]
        for column in columns
    }


def _rewritten(
    rewrite: Callable[[str], str],
    frame: pd.DataFrame,
    options: ReadOptions,
    name: str,
    variable_labels: VariableLabels | None,
    value_labels: ValueLabels | None,
) -> Table:
    """The table with every text rewritten: its cells, its columns' names and its labels."""
    for column, texts in _accented(frame).items():
        if changed := {text: new for text in texts if (new := rewrite(text)) != text}:
            frame[column] = frame[column].map(changed).fillna(frame[column])
    return typed_table(
        frame.rename(columns=rewrite),
        options,
        name,
        {rewrite(column): text and rewrite(text) for column, text in (variable_labels or {}).items()},
        {
            rewrite(column): {
                rewrite(code) if isinstance(code, str) else code: rewrite(text) for code, text in each.items()
            }
            for column, each in (value_labels or {}).items()
        },
    )


def require_cells(rows: int, columns: int, name: str) -> None:
    limits.require_within(columns, limits.MAX_COLUMNS, name, msg("columns"))
    require_unpacked_size(4 * rows * columns, name)


def typed_table(
    frame: pd.DataFrame,
    options: ReadOptions,
    name: str,
    variable_labels: VariableLabels | None = None,
    value_labels: ValueLabels | None = None,
) -> Table:
    if frame.empty:
        raise no_rows(name)
    renamed = dict(zip(frame.columns, distinct_names([" ".join(str(c).split()) for c in frame.columns]), strict=True))
    frame = frame.rename(columns=renamed).set_axis(pd.RangeIndex(1, len(frame) + 1)).infer_objects()
    return Table(
        name=name,
        frame=frame,
        options=options,
        variable_labels={renamed[column]: _mended(text) for column, text in (variable_labels or {}).items() if text},
        value_labels={
            renamed[column]: {str(category(value)): _mended(text) for value, text in labels.items()}
            for column, labels in (value_labels or {}).items()
            if column in renamed
        },
    )


def _mended(label: str) -> str:
    """Texts that passed through several programs are often UTF-8 that one of them read as Latin-1."""
    for page in ("latin-1", "cp1252"):
        with suppress(UnicodeError):
            return str(label).encode(page).decode()
    return label
