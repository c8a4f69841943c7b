"""Rows of totals that only their values give away."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from sae_core.problems import InputError
from sae_core.tables.table import Table

_FEWEST_AREAS = 5
_FIRST_COLUMNS = 12
_ROUNDING = 1e-3  # of a published population


def grand_total(table: Table, labels: pd.Series, population: str | None) -> tuple[str, str] | None:
    """The first or last label, if its population or some count is the sum of all the others', and that column."""
    for column, sums in _counts(table, labels, population):
        for position in (0, -1):
            own = sums.iloc[position]
            allowed = _ROUNDING * own if column == population else 0
            if own >= 100 and abs(sums.sum() - 2 * own) <= allowed:
                return str(sums.index[position]), column
    return None


def subtotals(people: pd.Series) -> pd.Index:
    """The areas whose people are those of all the others, or of the run of rows below or above each."""
    if len(people) <= _FEWEST_AREAS:
        return people.index[:0]
    values = people.to_numpy(float)
    for order in (np.arange(len(values)), np.arange(len(values))[::-1]):
        # A row for the country may stand at either end, outside the runs.
        for rows in (order, order[1:], order[:-1]):
            if len(heads := _run_heads(values[rows])) > 1:
                return people.index[np.union1d(rows[heads], np.setdiff1d(order, rows))]
    return people.index[(values > 0) & (np.abs(values.sum() - 2 * values) <= 1e-6 * values)]


def _run_heads(values: np.ndarray) -> list[int]:
    """The rows that head runs which add up to them, if such runs cover every row and are not single rows."""
    ends, heads, position = np.cumsum(values), [], 0
    while position < len(values):
        target = ends[position] + values[position]
        last = int(np.searchsorted(ends, target * (1 - 1e-9)))
        if last <= position or last == len(values) or not np.isclose(ends[last], target, rtol=1e-9):
            return []
        heads.append(position)
        position = last + 1
    return heads if len(values) >= 3 * len(heads) else []


def _counts(table: Table, labels: pd.Series, population: str | None) -> Iterator[tuple[str, pd.Series]]:
    """Each label's sum of the population or, without one, of every column of counts near the left edge."""
    for column in [population] if population and table.find(population) else table.columns[:_FIRST_COLUMNS]:
        with suppress(InputError):  # explained where the column is used
            if table.is_numeric(column):
                values = pd.Series(table.numbers(column).values, table.frame.index)
                sums = values.groupby(labels, sort=False).sum()
                is_count = column == population or (sums % 1 == 0).all()
                if is_count and sums.min() >= 0 and (sums > 0).sum() > _FEWEST_AREAS:
                    yield column, sums
