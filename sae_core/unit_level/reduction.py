"""The census reduction: one pass that leaves a few dozen cells in each area.

A unit's prediction depends on the census only through x'β, so units with nearly the same x'β are
one cell. The cell keeps their mean x, for replicates with another β, and the variance of their x'β.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.arrays import Floats, Integers

# By each line's label; None is the study's first line.
Lines = Mapping[str | None, Floats]

_CLASSES_PER_LOG_VARIANCE = 16


@dataclass(frozen=True, kw_only=True, eq=False)
class CensusCells:
    """The census reduced to cells, in the order of their areas. `area` indexes `codes`, and every area has a cell."""

    codes: pd.Index
    area: Integers
    lines: Lines
    people: Floats  # Σ size
    squared_sizes: Floats  # Σ size²
    x: Floats  # mean over people, with the model's columns
    spread: Floats  # variance of x'β over people
    scale: Floats  # the units' error variance over σ²e

    def rows(self, which: Integers) -> "CensusCells":
        """Select cells by position."""
        lines = {label: line[which] for label, line in self.lines.items()}
        return replace(self, lines=lines, **{name: getattr(self, name)[which] for name in _BY_CELL})

    def joined(self, others: "CensusCells") -> "CensusCells":
        """Add more cells of the same areas."""
        both = replace(
            self,
            lines={label: np.append(line, others.lines[label]) for label, line in self.lines.items()},
            **{name: np.concatenate([getattr(self, name), getattr(others, name)]) for name in _BY_CELL},
        )
        return both.rows(np.argsort(both.area, kind="stable"))

    def coarsened(self, coefficients: Floats, width: float) -> "CensusCells":
        """Neighbouring cells merged, with the mean and the variance of their x'β intact."""
        eta = self.x @ coefficients
        classes = np.floor(np.log(self.scale) * _CLASSES_PER_LOG_VARIANCE)
        keys = np.array([self.area, *self.lines.values(), classes, np.floor(eta / width)])
        starts = np.flatnonzero(np.append(True, np.diff(keys).any(axis=0)))
        people, sizes = np.add.reduceat(self.people, starts), np.diff(starts, append=len(eta))

        def mean(values: Floats) -> Floats:
            return np.add.reduceat(values * self.people, starts, axis=-1) / people

        return replace(
            self.rows(starts),
            people=people,
            squared_sizes=np.add.reduceat(self.squared_sizes, starts),
            x=mean(self.x.T).T,
            spread=mean(self.spread + (eta - mean(eta).repeat(sizes)) ** 2),
            scale=mean(self.scale),
        )


_BY_CELL = ("area", "people", "squared_sizes", "x", "spread", "scale")


def reduction_sql(units: str, slopes: Floats, width: float, lines: int = 0, scaled: bool = False) -> str:
    """Write the query that groups census units into cells by area, poverty line and bin of x'β.

    `units` is a query with `area`, `units`, `size`, x0, x1, ..., line0, line1, ... and perhaps `scale`.
    """
    eta = " + ".join(f"CAST('{slope!r}' AS DOUBLE) * x{k}" for k, slope in enumerate((slopes / width).tolist()))
    eta = eta or "CAST(0 AS DOUBLE)"  # Spark would take 0.0 as a decimal
    averaged = [f"x{k}" for k in range(len(slopes))] + (["scale"] if scaled else [])
    means = "".join(f", sum(people * {name}) / sum(people) AS {name}" for name in averaged)
    keys = ["area", *(f"line{k}" for k in range(lines)), *(["scale_class"] if scaled else []), "bin"]
    scale_class = f", floor(ln(scale) * {_CLASSES_PER_LOG_VARIANCE}) AS scale_class" if scaled else ""
    scored = f"SELECT *, units * size AS people, {eta} AS eta{scale_class} FROM ({units}) AS source"
    listed, known = ", ".join(keys), " AND ".join(f"{key} IS NOT NULL" for key in keys[:-1])
    return (
        f"SELECT {listed}, sum(people) AS people, sum(people * size) AS squared_sizes, "
        "sum(people * (eta - bin)) / sum(people) AS first, "
        f"sum(people * (eta - bin) * (eta - bin)) / sum(people) AS second{means} "
        f"FROM (SELECT *, floor(eta) AS bin FROM ({scored}) AS scored) AS binned "
        # A test of `bin` itself would be moved before the grouping, and x'β worked out twice for each row.
        f"WHERE people > 0 AND {known} GROUP BY {listed} "
        f"HAVING sum(binned.people * (eta - bin)) IS NOT NULL ORDER BY {listed}"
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
    lines: Mapping[str | None, float | None],
    scaled: bool = False,
) -> CensusCells:
    """Reduce the census to cells with one query.

    `area` in the query `units` indexes `codes` and the rows of `area_x`, the design matrix with the
    area covariates filled in. The query's x0, x1, ... fill the matrix's `unit_columns`. Each of `lines`
    is a number, which stays out of the query, or None for the query's next line column.
    """
    varying = [label for label, value in lines.items() if value is None]
    cells = query(reduction_sql(units, coefficients[unit_columns], width, len(varying), scaled))
    position = cells["area"].to_numpy(int)
    x = area_x[position]
    x[:, unit_columns] = cells[[f"x{k}" for k in range(len(unit_columns))]].to_numpy(float)
    present, area = np.unique(position, return_inverse=True)
    return CensusCells(
        codes=codes[present],
        area=area,
        lines={
            label: cells[f"line{varying.index(label)}"].to_numpy(float) if value is None else np.full(len(area), value)
            for label, value in lines.items()
        },
        people=cells["people"].to_numpy(float),
        squared_sizes=cells["squared_sizes"].to_numpy(float),
        x=x,
        spread=width**2 * np.maximum((cells["second"] - cells["first"] ** 2).to_numpy(float), 0),
        scale=cells["scale"].to_numpy(float) if scaled else np.ones(len(area)),
    )
