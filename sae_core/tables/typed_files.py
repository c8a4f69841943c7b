"""Files whose columns already have types: Parquet, Stata, SPSS and SAS."""

import io
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd
import pyarrow as pa

from sae_core.language import msg
from sae_core.tables import limits
from sae_core.tables.labels import category
from sae_core.tables.layout import distinct_names, no_rows
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table
from sae_core.tables.unpack import require_unpacked_size, unreadable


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
        if pa.types.is_decimal(column.type) or pa.types.is_boolean(column.type):
            column = column.cast(pa.float64())
        elif pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
            column = pa.nulls(len(column), pa.string())
        columns.append(column)
    return pa.table(columns, names=distinct_names(table.column_names)).to_pandas(ignore_metadata=True)


def read_statistical(kind: str, data: bytes, options: ReadOptions, name: str) -> Table:
    """`kind` is pyreadstat's name of the format. Labelled values stay codes, with their labels beside them."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    failures = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError)
    # Old files do not say their encoding, and some say the wrong one.
    encodings = [options.encoding] if options.encoding else [None, "cp1252", "latin1"]
    for encoding in encodings:
        try:
            _, about = read(io.BytesIO(data), metadataonly=True, encoding=encoding)
            require_cells(about.number_rows or 0, about.number_columns, name)
            frame, about = read(io.BytesIO(data), encoding=encoding)
        except failures as error:
            if encoding == encodings[-1]:
                raise unreadable(name, error) from error
        else:
            break
    return typed_table(frame, options, name, about.column_names_to_labels, about.variable_value_labels)


def require_cells(rows: int, columns: int, name: str) -> None:
    limits.require_within(columns, limits.MAX_COLUMNS, name, msg("columns"))
    require_unpacked_size(4 * rows * columns, name)


def typed_table(
    frame: pd.DataFrame,
    options: ReadOptions,
    name: str,
    variable_labels: Mapping[str, str | None] | None = None,
    value_labels: Mapping[str, Mapping[Any, str]] | None = None,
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
    """Labels that passed through several programs are often UTF-8 that one of them read as Latin-1."""
    for page in ("latin-1", "cp1252"):
        with suppress(UnicodeError):
            return str(label).encode(page).decode()
    return label
