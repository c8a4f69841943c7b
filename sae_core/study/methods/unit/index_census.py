"""The census as a model of deprivations needs it: with its own deprivations checked, and reduced to cells."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.language import msg
from sae_core.modelling.design_matrix import design_matrix
from sae_core.problems import InputError
from sae_core.study.inputs.census import CensusData
from sae_core.study.inputs.deprivations import NOT_YES_OR_NO
from sae_core.study.methods.unit.census import census_value, completed
from sae_core.study.methods.unit.inputs import UnitInputs
from sae_core.unit_level.reduction import CensusCells

# In logits. Cells this narrow change a rate by under 0.4% of itself.
_CELL_WIDTH = 0.3


def require_yes_or_no(census: CensusData, columns: Sequence[str]) -> None:
    """Refuse a deprivation of the census that is neither 0, 1 nor missing."""
    for column in columns:
        found = census.census.tally([census.census.number(column)])["k0"].dropna()
        if len(others := found[~found.isin([0, 1])]):
            text = msg("it holds {values}, but {problem}", values=sorted(others)[:5], problem=NOT_YES_OR_NO)
            raise InputError(text).within(census.census.sample.place(column))


def index_cells(inputs: UnitInputs, known: Sequence[str], coefficients: Floats) -> CensusCells:
    """Group the census by area, by its `known` deprivations and by the bin of each of several logits.

    `coefficients` is (logits, p). One query does it, in DuckDB or Spark.
    """
    census, codes = inputs.census.census, inputs.area_frame.index
    terms = {f"x{k}": term for k, term in enumerate(inputs.terms, start=1) if term.column not in inputs.area_frame}
    columns = [int(name[1:]) for name in terms]
    values = {name: census_value(inputs, term) for name, term in terms.items()}
    units = census.select({"area": inputs.census.area_position(codes), **values})
    bins = {
        f"bin{k}": " + ".join(f"CAST('{b!r}' AS DOUBLE) * {name}" for b, name in zip(slopes, terms, strict=True))
        for k, slopes in enumerate((coefficients[:, columns] / _CELL_WIDTH).tolist() if terms else [])
    }
    binned = "".join(f", floor({logit}) AS {name}" for name, logit in bins.items())
    exact = [name for name, term in terms.items() if term.column in known]
    means = "".join(f", sum(people * {name}) / sum(people) AS mean_{name}" for name in terms)
    keys, complete = ", ".join(["area", *exact, *bins]), " AND ".join(f"{k} IS NOT NULL" for k in ("area", *terms))
    found = census.source.remembered(
        f"SELECT area, sum(people) AS people, sum(people * size) AS squared_sizes{means} "
        f"FROM (SELECT *, units * size AS people{binned} FROM ({units}) AS source) AS binned "
        f"WHERE people > 0 AND {complete} GROUP BY {keys} ORDER BY {keys}"
    )
    if found.empty:
        raise InputError(msg("{file}: no row has all the covariates. Leave out the empty ones.", file=census.name))
    return completed(inputs, _cells(inputs, found, columns), {})


def _cells(inputs: UnitInputs, found: pd.DataFrame, columns: list[int]) -> CensusCells:
    placeholders = {inputs.terms[column - 1].column: 0.0 for column in columns}
    position = found["area"].to_numpy(int)
    x = design_matrix(inputs.area_frame.assign(**placeholders), inputs.terms)[position]
    for column in columns:
        x[:, column] = found[f"mean_x{column}"]
    present, area = np.unique(position, return_inverse=True)
    return CensusCells(
        codes=inputs.area_frame.index[present],
        area=area,
        lines={},
        people=found["people"].to_numpy(float),
        squared_sizes=found["squared_sizes"].to_numpy(float),
        x=x,
        spread=np.zeros(len(area)),
        scale=np.ones(len(area)),
    )
