"""Covariates that give the survey's own answer away, and would make a model look far more precise than it is."""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import special

from sae_core.arrays import Floats
from sae_core.language import msg
from sae_core.modelling.bootstrap import NORMAL_95
from sae_core.problems import Notice
from sae_core.study.inputs.data import StudyData
from sae_core.survey.direct import direct_estimates
from sae_core.survey.indicators import INDICATORS
from sae_core.tables.labels import category

_FEWEST_AREAS, _FEWEST_TO_RANK = 5, 20
_SAME_RANKS = 0.998
_MOST_EXPLAINED = 0.8  # of the direct estimates' variance between areas
_LEAST_LEFT = 0.35  # of their sampling variance, all of which an outside covariate leaves
_CHANCE = 1e-4
_GIVES_AWAY = 0.7  # of the variance between the survey's rows
_MOST_DISAGREEMENT = 2.0  # times what sampling explains
_SCREENED_ROWS = 4000
_ECHOES: WeakKeyDictionary[StudyData, dict[str, bool]] = WeakKeyDictionary()
_FIGURES: WeakKeyDictionary[StudyData, list[pd.DataFrame]] = WeakKeyDictionary()


def echoes(data: StudyData, columns: pd.DataFrame) -> list[str]:
    """Return the areas' columns that were computed from the sample: its estimates, their totals or their precision.

    Such a column follows the direct estimates more closely than their sampling error lets any outside source do.
    """
    known = _ECHOES.setdefault(data, {})
    if new := [column for column in columns if column not in known]:
        found = np.any([_echo(data, columns[new], direct) for direct in _figures(data)], axis=0)
        known.update(zip(new, map(bool, found), strict=True))
    return [column for column in columns if known[column]]


def echo_notices(columns: list[str], *, used: bool) -> list[Notice]:
    """Say that these echoes were left out, or that the study lists them."""
    if not columns:
        return []
    if used:
        text = msg(
            "Some covariates seem to be computed from this survey: {columns}. They repeat its sampling error, so the "
            "intervals are too narrow. Leave them out.",
            columns=columns,
        )
        return [Notice("covariate_from_survey", text)]
    text = msg("Columns that seem to be computed from this survey are not used: {columns}.", columns=columns)
    return [Notice("column_from_survey", text, "info")]


def _figures(data: StudyData) -> list[pd.DataFrame]:
    """The direct estimates of the study's indicators, and of the usual others that its survey gives."""
    if data not in _FIGURES:
        figures = {each.name: data.direct(each) for each in map(data.per_person, data.indicators)}
        if (survey := data.survey) and not data.indicators[0].categories:
            usual = ["mean"] if survey.line is None else ["mean", "poverty_rate", "poverty_gap"]
            for name in (name for name in usual if name not in figures):
                figures[name] = direct_estimates(survey.design, survey.values(INDICATORS[name]), survey.area)
        _FIGURES[data] = list(figures.values())
    return _FIGURES[data]


def _echo(data: StudyData, columns: pd.DataFrame, direct: pd.DataFrame) -> Floats:
    direct = direct[direct["estimate"].notna() & direct.index.isin(columns.index)]
    columns, found = columns.loc[direct.index], np.zeros(columns.shape[1], dtype=bool)  # one with gaps is never found
    estimate, error = direct["estimate"], np.sqrt(direct["variance"])
    margin = NORMAL_95 * error
    for figure in (estimate, error, error / estimate.where(estimate > 0), estimate - margin, estimate + margin):
        if (given := figure.notna()).sum() >= _FEWEST_TO_RANK:
            found |= _explained(columns[given].rank().to_numpy(), figure[given].rank().to_numpy()) > _SAME_RANKS**2
    for people in _divisors(data, direct):
        if (given := (error > 0) & (people > 0)).sum() >= _FEWEST_AREAS:
            found |= _fits_too_well(columns[given].div(people[given], axis=0).to_numpy(float), direct[given])
    return found


def _divisors(data: StudyData, direct: pd.DataFrame) -> Iterator[pd.Series]:
    """What turns a column into a mean: nothing, or for a total the people that it counts."""
    yield pd.Series(1.0, direct.index)
    if data.known_population is not None:
        yield data.known_population.reindex(direct.index)
    if "weight" in direct:
        yield direct["weight"]


def _fits_too_well(columns: Floats, direct: pd.DataFrame) -> Floats:
    y, variance = direct["estimate"].to_numpy(float), direct["variance"].to_numpy(float)
    weights = 1 / np.maximum(variance, np.median(variance))
    explained, noise = _explained(columns, y, weights), weights * variance
    left = (1 - explained).clip(0) * (weights @ (y - np.average(y, weights=weights)) ** 2) / noise.sum()
    df = noise.sum() ** 2 / (noise @ noise)
    return (explained > _MOST_EXPLAINED) & (left < _LEAST_LEFT) & (special.chdtr(max(df - 2, 1), left * df) < _CHANCE)


def _explained(columns: Floats, y: Floats, weights: Floats | None = None) -> Floats:
    """Each column's squared correlation with `y`."""
    weights = np.ones(len(y)) if weights is None else weights
    columns, y = (each - np.average(each, axis=0, weights=weights) for each in (columns, y))
    return ((weights * y) @ columns) ** 2 / ((weights @ columns**2) * (weights @ y**2)).clip(1e-300)


def stands_in_for_target(data: StudyData, column: str, *, is_factor: bool) -> bool:
    """Whether a shared column nearly is the target in the survey, and is something else in the census.

    An income that was imputed to the census is such a column. One from a register is not, since the two files then
    agree in every area.
    """
    survey, census = data.survey, data.census
    assert survey and census
    indicator = next((each for each in map(data.per_person, data.indicators) if each.is_mean_of_rows), None)
    if indicator is None:
        return False
    target = survey.values(indicator)
    given = pd.Series(survey.table.factor(column) if is_factor else survey.table.table.numbers(column).values)
    rows = np.flatnonzero(np.isfinite(target) & given.notna().to_numpy())
    rows = rows[:: max(len(rows) // _SCREENED_ROWS, 1)]
    if len(rows) < _FEWEST_TO_RANK:
        return False
    answers = np.column_stack([target[rows], pd.Series(survey.target[rows]).rank()])
    seen = given.iloc[rows]
    scores = pd.Series(target[rows], seen.index).groupby(seen, observed=True).mean() if is_factor else None
    if _explained(answers, (seen.rank() if scores is None else seen.map(scores)).to_numpy(float)).max() < _GIVES_AWAY:
        return False
    if scores is None:
        of_rows, of_census = given, census.area_means(column)["mean"]
    else:
        tally = census.by_area([column])
        tally = tally.assign(total=tally["k1"].map(category).map(scores).astype(float) * tally["people"]).dropna()
        sums = tally.groupby("area")[["total", "people"]].sum()
        of_rows, of_census = given.map(scores), sums["total"] / sums["people"]
    direct = direct_estimates(survey.design, np.where(survey.in_scope, of_rows.to_numpy(float), np.nan), survey.area)
    direct = direct.assign(census=of_census)[["estimate", "variance", "census", "psus"]].dropna()
    squares = (direct["estimate"] - direct["census"]) ** 2
    return bool(direct["psus"] @ squares > _MOST_DISAGREEMENT * direct["psus"] @ direct["variance"])
