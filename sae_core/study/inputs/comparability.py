"""Each shared covariate in the weighted survey and in the census. EB is biased where they differ."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from sae_core.language import msg
from sae_core.modelling.design_matrix import sorted_levels
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.census import CensusData
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.survey import SurveyData
from sae_core.study.inputs.variables.shares import is_number_against_classes
from sae_core.survey.direct import direct_estimates

COLUMNS = ["column", "category", "survey", "census", "difference", "differs"]
# In standard deviations of the covariate. A difference must also exceed three standard errors.
LARGE_DIFFERENCE = 0.2


def compare_covariates(data: StudyData, covariates: Sequence[str], factors: Sequence[str]) -> pd.DataFrame:
    """Means and category shares among people, with the survey's value less the census's in standard deviations."""
    survey, census = data.survey, data.census
    if survey is None or census is None:
        return pd.DataFrame(columns=COLUMNS)
    rows = []
    shared = [column for column in [*covariates, *factors] if survey.table.has(column) and census.census.has(column)]
    with suppress(InputError):  # then each column is read alone, below
        census.read_means([column for column in shared if column not in factors])
    for column in shared:
        try:
            pairs = list(_shares(survey, census, column) if column in factors else _means(survey, census, column))
            unlike = column not in factors and is_number_against_classes(survey, census, column)
        except InputError:
            continue  # explained where the column is used
        for label, values, counted in pairs:
            *figures, differs = _compared(survey, values, counted, bool(label))
            rows.append((column, label, *figures, differs or unlike))
    return pd.DataFrame(rows, columns=COLUMNS)


def _means(survey: SurveyData, census: CensusData, column: str) -> Iterator[tuple[str, np.ndarray, float]]:
    means = census.area_means(column)
    if len(means):
        yield "", survey.table.table.numbers(column).values, float(np.average(means["mean"], weights=means["people"]))


def _shares(survey: SurveyData, census: CensusData, column: str) -> Iterator[tuple[str, np.ndarray, float]]:
    labels, people = survey.table.factor(column), census.categories(column).groupby("label")["people"].sum()
    for label in sorted_levels(pd.Series([*labels[survey.in_scope].dropna().unique(), *people.index]))[:50]:
        yield (
            label,
            np.where(labels.isna(), np.nan, labels == label),
            float(people.get(label, 0) / max(people.sum(), 1e-300)),
        )


def _compared(
    survey: SurveyData, values: np.ndarray, counted: float, is_share: bool
) -> tuple[float, float, float, bool]:
    known = survey.in_scope & np.isfinite(values)
    if not known.any():
        return np.nan, counted, np.nan, False
    weights = survey.design.weights[known]
    mean = float(np.average(values[known], weights=weights))
    middle = (mean + counted) / 2
    variance = middle * (1 - middle) if is_share else np.average((values[known] - mean) ** 2, weights=weights)
    difference = (mean - counted) / np.sqrt(variance) if variance > 0 else 0.0
    if not abs(difference) > LARGE_DIFFERENCE:  # most are not, and the design's variance is slow
        return mean, counted, float(difference), False
    whole = direct_estimates(survey.design, values, np.where(known, 0.0, np.nan)).iloc[0]
    by_chance = abs(mean - counted) < 3 * np.sqrt(whole["variance"])
    return mean, counted, float(difference), not by_chance


def comparison_notices(table: pd.DataFrame) -> list[Notice]:
    """Warn of the covariates that differ in a table from `compare_covariates`."""
    differing = table[table["differs"].astype(bool)]
    if differing.empty:
        return []
    text = msg(
        "Some covariates ({count}) differ between the weighted survey and the census: {cases}. Check that both "
        "define and code them alike; if not, recode them or leave them out.",
        count=differing["column"].nunique(),
        cases=[
            msg(
                "{term} ({survey} against {census})",
                term=_term_title(row.column, row.category),
                survey=row.survey,
                census=row.census,
            )
            for row in differing.itertuples()
        ],
    )
    return [Notice("covariates_differ", text)]


def _term_title(column: str, category: str) -> str:
    """The name of a covariate, or of one category of a factor."""
    return f"{column} = {category}" if category else column
