"""Which columns can be covariates, and a few to start with."""

import re

import numpy as np
import pandas as pd

from sae_core.problems import InputError
from sae_core.study.data import REGION, StudyData

_MOST_SUGGESTED = 6
_MOST_CATEGORIES = 60
_FEW_CATEGORIES = 12
_LARGEST_INFLATION = 5.0
# Columns that describe the direct estimates would predict them suspiciously well.
_ABOUT_THE_SAMPLE = re.compile(
    r"(^|[_.])(cv|se|ee|sd|var|vardir|deff|n|nd|n_?eff\w*|dir|direct|lower|upper|li|ls|true|truth|id|cod\w*)($|[_.])",
    re.IGNORECASE,
)


def area_columns(data: StudyData) -> dict[str, list[str]]:
    numeric, categorical = [], [REGION] if data.is_implied_region(REGION) else []
    if data.areas:
        table, spec = data.areas.table.table, data.areas.spec
        taken = {
            table.find(column)
            for column in (spec.area, spec.name, spec.direct, spec.variance, spec.se, spec.n_eff, spec.n)
            if column
        }
        for column in (column for column in table.columns if column not in taken):
            if table.is_numeric(column):
                numeric.append(column)
            if 1 < table.frame[column].nunique() <= min(_MOST_CATEGORIES, len(table.frame) / 2):
                categorical.append(column)
    return {"covariates": numeric, "factors": categorical}


def suggest_area_covariates(data: StudyData, most: int = _MOST_SUGGESTED) -> list[str]:
    """Forward selection by BIC among the complete columns, passing over near-duplicates."""
    if data.areas is None:
        return []
    indicator = data.indicators[0]
    direct = data.direct(indicator).reindex(data.areas.codes)
    y = np.arcsin(np.sqrt(direct["estimate"].clip(0, 1))) if indicator.is_fraction else direct["estimate"]
    sampled = y.notna().to_numpy()
    candidates = {}
    for column in area_columns(data)["covariates"]:
        try:
            values = data.areas.table.table.numbers(column).values[data.areas.area.notna()]
        except InputError:
            continue  # still on offer, and the fault is explained if it is chosen
        if column != data.areas.spec.region and not _ABOUT_THE_SAMPLE.search(column) and np.isfinite(values).all():
            candidates[column] = values[sampled]
    if not candidates or sampled.sum() < 10:
        return []
    # Halfway between equal weights and weights by sample size, as the model itself will be.
    n = direct["n"].fillna(1).clip(lower=1)[sampled].to_numpy()
    return _forward(pd.DataFrame(candidates), y[sampled].to_numpy(), np.sqrt(n / (n + np.median(n))), most)


def _forward(frame: pd.DataFrame, y: np.ndarray, root_weights: np.ndarray, most: int) -> list[str]:
    """Each step takes the chosen column out of the response and of every other candidate."""
    m, chosen = len(y), list[str]()
    columns = np.column_stack([frame.to_numpy(), y])
    columns = (columns - np.average(columns, axis=0, weights=root_weights**2)) * root_weights[:, None]
    original = np.sum(columns**2, axis=0)
    varies = np.ptp(frame.to_numpy(), axis=0) > 0
    while len(chosen) < min(most, m // 10):
        squares = np.sum(columns**2, axis=0)
        explained = (columns[:, :-1].T @ columns[:, -1]) ** 2 / np.maximum(squares[:-1] * squares[-1], 1e-300)
        explained[~varies | (squares[:-1] * _LARGEST_INFLATION < original[:-1]) | (explained > 0.98)] = 0
        best = int(np.argmax(explained))
        # The penalty also grows with the number of candidates, since some of many always fit by chance.
        if -m * np.log1p(-explained[best]) < np.log(m) + (np.log(len(explained)) if chosen else 0):
            break
        chosen.append(frame.columns[best])
        columns = columns - np.outer(columns[:, best], columns[:, best] @ columns / squares[best])
    return chosen


def shared_columns(data: StudyData) -> list[str]:
    """Columns of both the survey and the census that have no other role."""
    if not (data.survey and data.census and data.spec.survey and data.spec.target):
        return []
    survey, census = data.spec.survey, data.census.spec
    roles = (
        survey.area,
        survey.weight,
        survey.psu,
        data.spec.target.column,
        data.spec.target.poverty_line,
        census.area,
        census.count,
    )
    table = data.survey.table.table
    taken = {table.find(column) for column in roles if isinstance(column, str)}
    return [column for column in table.columns if column not in taken and data.census.census.has(column)]


def unit_columns(data: StudyData) -> dict[str, list[str]]:
    if data.survey is None:
        return {"covariates": [], "factors": []}
    table, shared, of_areas = data.survey.table.table, shared_columns(data), area_columns(data)
    numeric = [column for column in shared if table.is_numeric(column)]
    categorical = [column for column in shared if 1 < table.sample[column].nunique() <= _MOST_CATEGORIES]
    return {
        "covariates": list(dict.fromkeys(numeric + of_areas["covariates"])),
        "factors": list(dict.fromkeys(categorical + of_areas["factors"])),
    }


def suggest_unit_covariates(data: StudyData) -> dict[str, list[str]]:
    """Shared columns that vary within areas and are coded alike, and a few of the area's own."""
    covariates, factors = list[str](), list[str]()
    if not (data.survey and data.census):
        return {"covariates": covariates, "factors": factors}
    table, census = data.survey.table.table, data.census.census.source.view.sample
    for column in shared_columns(data):
        values = table.frame[column]
        if values.groupby(data.survey.area, observed=True).nunique().max() < 2 or _ABOUT_THE_SAMPLE.search(column):
            continue
        levels = values.nunique()
        census_levels = census.frame[census.column(column)].nunique()
        is_size = data.spec.survey is not None and column == data.spec.survey.size
        if levels <= _FEW_CATEGORIES and census_levels <= _FEW_CATEGORIES and not is_size:
            factors.append(column)
        elif table.is_numeric(column) and (is_size or min(levels, census_levels) > _FEW_CATEGORIES):
            covariates.append(column)
    context = [column for column in suggest_area_covariates(data, most=3) if column not in shared_columns(data)]
    return {"covariates": covariates + context, "factors": factors}
