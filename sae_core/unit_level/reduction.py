"""The census reduction: one pass that leaves a few dozen cells in each area.

A unit's prediction depends on the census only through x'β, so units with nearly the same x'β are
one cell. The cell keeps their mean x, for replicates with another β, and the variance of their x'β.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import Floats, Integers


@dataclass(frozen=True, kw_only=True, eq=False)
class CensusCells:
    """Cells in the order of their areas. `area` indexes `codes`, and every area has a cell."""

    codes: pd.Index
    area: Integers
    line: Floats
    people: Floats  # Σ size
    squared_sizes: Floats  # Σ size²
    x: Floats  # mean over people, with the model's columns
    spread: Floats  # variance of x'β over people


def reduction_sql(units: str, slopes: Floats, width: float) -> str:
    """`units` is a query with `area`, `line`, `units`, `size` and one of x0, x1, ... for each slope."""
    eta = " + ".join(f"CAST('{slope!r}' AS DOUBLE) * x{k}" for k, slope in enumerate((slopes / width).tolist()))
    means = "".join(f", sum(people * x{k}) / sum(people) AS x{k}" for k in range(len(slopes)))
    return (
        "SELECT area, line, floor(eta) AS bin, sum(people) AS people, sum(people * size) AS squared_sizes, "
        "sum(people * (eta - floor(eta))) / sum(people) AS first, "
        f"sum(people * (eta - floor(eta)) * (eta - floor(eta))) / sum(people) AS second{means} "
        f"FROM (SELECT *, units * size AS people, {eta or '0.0'} AS eta FROM ({units}) AS source) AS scored "
        "WHERE people > 0 AND area IS NOT NULL AND line IS NOT NULL AND eta IS NOT NULL "
        "GROUP BY area, line, floor(eta) ORDER BY area, line, bin"
    )


def reduce_census(
    query: Callable[[str], pd.DataFrame],
    units: str,
    *,
    codes: pd.Index,
    area_x: Floats,
    unit_columns: Integers,
    coefficients: Floats,
    width: float,
) -> CensusCells:
    """Run the reduction.

    `area` in the query `units` indexes `codes` and the rows of `area_x`, the design matrix with the
    area covariates filled in. The query's x0, x1, ... fill the matrix's `unit_columns`.
    """
    cells = query(reduction_sql(units, coefficients[unit_columns], width))
    position = cells["area"].to_numpy(int)
    x = area_x[position]
    x[:, unit_columns] = cells[[f"x{k}" for k in range(len(unit_columns))]].to_numpy(float)
    present, area = np.unique(position, return_inverse=True)
    return CensusCells(
        codes=codes[present],
        area=area,
        line=cells["line"].to_numpy(float),
        people=cells["people"].to_numpy(float),
        squared_sizes=cells["squared_sizes"].to_numpy(float),
        x=x,
        spread=width**2 * np.maximum((cells["second"] - cells["first"] ** 2).to_numpy(float), 0),
    )
