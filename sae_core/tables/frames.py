"""A pandas data frame as a table, or as a census. Its columns are read as those of a Parquet file are."""

from contextlib import suppress

import pandas as pd
import pyarrow as pa

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.tables.census_files import SAMPLE_ROWS, connect
from sae_core.tables.engine import DuckDbEngine
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table
from sae_core.tables.typed_files import arrow_frame, typed_table

_MOST_ROWS_ON_ONE_THREAD = 1_000_000


def frame_table(frame: pd.DataFrame, options: ReadOptions, name: str) -> Table:
    """Copy a frame, with the named levels of its index as columns. Rows are numbered from 0, as `iloc` does."""
    if len(frame) == 0 or len(frame.columns) == 0:
        raise InputError(msg("{name} is an empty data frame. Check the steps that made it.", name=name))
    levels = [
        (str(level), frame.index.get_level_values(position).to_series())
        for position, level in enumerate(frame.index.names)
        if level is not None and level not in frame.columns.to_list()
    ]
    named = [*levels, *((_heading(heading), column) for heading, column in frame.items())]
    plain = pa.table([_plain(column) for _heading, column in named], names=[heading for heading, _column in named])
    table = typed_table(arrow_frame(plain), options, name)
    table.frame.index = pd.RangeIndex(len(frame))
    return table


def frame_census(table: Table) -> DuckDbEngine:
    """Open a table in memory for a census's queries."""
    connection, scratch = connect()
    connection.register("census", table.frame.set_axis([f"c{n}" for n in range(len(table.columns))], axis="columns"))
    if len(table.frame) <= _MOST_ROWS_ON_ONE_THREAD:
        connection.execute("SET threads = 1")  # which adds in one order, so that a rerun gives the very same digits
    sample = Table(name=table.name, frame=table.frame.head(SAMPLE_ROWS), options=table.options)
    return DuckDbEngine(connection, sample, scratch, len(table.frame) <= SAMPLE_ROWS)


def _heading(heading: object) -> str:
    return " ".join(map(str, heading)) if isinstance(heading, tuple) else str(heading)


def _plain(column: pd.Series) -> pa.Array | pa.ChunkedArray:
    """Keep numbers and flags, and write all else, such as dates and intervals, as text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        return _plain(column.cat.categories.to_series()).take(pa.array(codes, mask=codes < 0))
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if column.dtype.name == "geometry":
        return pa.nulls(len(column), pa.string())
    with suppress(pa.ArrowException, OverflowError, TypeError):  # a mixture of types is text
        values = pa.array(column, from_pandas=True)
        if pa.types.is_float16(values.type):
            return values.cast(pa.float64())
        kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
        if any(is_kind(values.type) for is_kind in kinds):
            return values
    return pa.array(column.astype("str"), from_pandas=True)
