"""The error that estimates inherit from a census which was brought up to date, or which is itself a sample.

Both errors lie in the areas' covariates, while a method's own MSE is for given covariates, so they add. A working
regression on the survey says how the indicator follows those covariates, which makes one step serve every method.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.modelling.bootstrap import NORMAL_95
from sae_core.modelling.draws import Draws
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.larger_survey import mean_variances
from sae_core.study.methods import METHODS
from sae_core.study.methods.base import EstimatorOptions, JointErrors, MethodOutput, RunContext
from sae_core.study.methods.deferred import Deferred
from sae_core.study.methods.unit.multidimensional import known_deprivations
from sae_core.survey.indicators import Indicator
from sae_core.tables.census import Expression

_AtLevel = Callable[[Indicator, str], pd.DataFrame]
_MOST_COMBINED = 5  # deprivations, whose 32 combinations each get a slope


@dataclass(frozen=True, eq=False)
class _Errors:
    """Each area's error is `shared` times some standard normals that all areas have, plus one of variance `own`."""

    codes: pd.Index
    shared: Floats  # (areas, sources)
    own: Floats

    @property
    def variance(self) -> Floats:
        return np.sum(self.shared**2, axis=1) + self.own

    def of_larger(self, people: pd.Series, units: pd.Series) -> pd.Series:
        """Return the variance of each larger area's mean."""
        people, units = people.reindex(self.codes), units.reindex(self.codes)
        shares = (people / people.groupby(units).transform("sum")).fillna(0)
        shared = pd.DataFrame(self.shared, self.codes).mul(shares, axis=0).groupby(units).sum()
        return (shared**2).sum(axis=1) + (shares**2 * self.own).groupby(units).sum()

    def drawn(self, count: int, rng: np.random.Generator) -> Floats:
        errors = rng.standard_normal((count, self.shared.shape[1])) @ self.shared.T
        errors += rng.standard_normal(errors.shape) * np.sqrt(self.own)
        return errors * np.sqrt(self.variance / np.mean(errors**2, axis=0).clip(1e-300))


def with_census_errors(data: StudyData, output: MethodOutput, context: RunContext) -> MethodOutput:
    """Add the census's error to the tables and joint errors of a method that averages over the census."""
    census = data.census
    if not (census and (census.update or census.spec.weight) and (columns := _averaged(data, output.settled))):
        return output
    tables, joint, errors = dict(output.tables), dict(output.joint), {}
    for indicator in (each for each in data.as_per_person.indicators if each.name in tables):
        name, table = indicator.name, tables[indicator.name]
        if table["mse"].isna().all():
            continue
        errors[name] = _errors(data, indicator, table["estimate"], columns, output.settled)
        tables[name] = _widened(table, pd.Series(errors[name].variance, table.index), indicator)
        if name in joint:
            joint[name] = replace(joint[name], draw=Deferred(partial(_draws, joint[name], errors[name], context)))
    anew, unsummable = (
        partial(_at_level, own, data, errors) if own else None for own in (output.at_level, output.unsummable_at_level)
    )
    return replace(output, tables=tables, joint=joint, at_level=anew, unsummable_at_level=unsummable)


def _averaged(data: StudyData, options: EstimatorOptions) -> dict[str, bool]:
    """The columns of people that the estimator takes from the census, and whether each is a factor."""
    method, survey, census = METHODS[options.method], data.survey, data.census
    if not (survey and census and (method.predicts_across_census or method.takes_census_means)):
        return {}
    factors = getattr(options, "factors", [])
    listed = [*method.covariates_used(data, options), *(data.spec.target.deprivations if data.spec.target else [])]
    shared = [column for column in listed if survey.table.has(column) and census.census.has(column)]
    return {column: column in factors or not survey.table.table.is_numeric(column) for column in shared}


def _errors(
    data: StudyData, indicator: Indicator, estimates: pd.Series, columns: dict[str, bool], options: EstimatorOptions
) -> _Errors:
    census, codes = data.census, estimates.index
    assert census
    steepness = _steepness(indicator, estimates)
    slopes = partial(_slopes, data, _linearised(data, indicator), steepness)
    shared, own, scale = np.zeros((len(codes), 0)), np.zeros(len(codes)), steepness.to_numpy(float)
    if census.update:
        shared = scale[:, None] * census.update.effects(slopes(census.update.survey_rows), codes)
    if census.spec.weight:
        # Among the poor, a deprivation matters by what it comes with, which no sum of slopes can say.
        is_joint = bool(indicator.divided_by) and options.method == "logistic"
        value = _prediction(data, columns, slopes, _points(data) if is_joint else {})
        variances = mean_variances(census.census, census.spec, census.area_position(codes), value)
        own = scale**2 * variances.reindex(range(len(codes)), fill_value=0.0).to_numpy()
    return _Errors(codes, shared, own)


def _steepness(indicator: Indicator, estimates: pd.Series) -> pd.Series:
    """How much each area answers to a covariate: as under a logit for a fraction, and a log for a positive amount."""
    if indicator.is_fraction:
        return estimates * (1 - estimates)
    return estimates if (estimates > 0).all() else pd.Series(1.0, estimates.index)


def _linearised(data: StudyData, indicator: Indicator) -> Floats:
    """Return values of the survey's rows whose mean moves as the indicator does."""
    assert data.survey
    values, weights = data.survey.values(indicator), data.survey.design.weights
    rows = np.flatnonzero(np.isfinite(values))
    if indicator.statistic:
        rows = rows[np.argsort(values[rows], kind="stable")]
        values[rows] = indicator.statistic(values[rows], weights[rows] / weights[rows].sum())[1]
    elif (denominator := data.survey.measured.denominator_of(indicator)) is not None:
        top, bottom = (np.average(each[rows], weights=weights[rows]) for each in (values, denominator))
        values = (values - top / bottom * denominator) / bottom
    return values


def _slopes(data: StudyData, values: Floats, steepness: pd.Series, x: Floats) -> Floats:
    """Fit values = a level for each area + the area's steepness times x'b, with the survey's weights."""
    assert data.survey
    scale = data.survey.area.map(steepness.to_dict()).to_numpy(float, na_value=np.nan)
    rows = np.isfinite(values) & np.isfinite(scale)
    weights, area = data.survey.design.weights[rows], pd.factorize(data.survey.area[rows])[0]
    both = np.column_stack([x[rows] * scale[rows, None], values[rows]])
    means = np.column_stack([np.bincount(area, weights * each) / np.bincount(area, weights) for each in both.T])
    size = np.sqrt(weights @ both[:, :-1] ** 2).clip(1e-300)
    centred = (both - means[area]) * np.sqrt(weights)[:, None]
    terms = centred[:, :-1] / size
    # The cut is absolute, so that a column which is constant within areas gets no slope from rounding.
    roots, vectors = np.linalg.eigh(terms.T @ terms)
    roots, vectors = roots[roots > 1e-10], vectors[:, roots > 1e-10]
    return vectors @ (vectors.T @ (terms.T @ centred[:, -1]) / roots) / size


def _points(data: StudyData) -> dict[str, int]:
    """Points for the census's own deprivations, whose sum tells their combination or, among many, their score."""
    assert data.spec.target and data.spec.target.index
    known, weights = known_deprivations(data), data.spec.target.index.weights
    if len(known) <= _MOST_COMBINED:
        return {column: 2**position for position, column in enumerate(known)}
    return {column: max(round(weights[column] * 2**_MOST_COMBINED), 1) for column in known}


def _prediction(
    data: StudyData, columns: dict[str, bool], slopes: Callable[[Floats], Floats], points: dict[str, int]
) -> Expression:
    """Return SQL for each census row's x'b, measured from the survey's mean. A missing value counts as that mean.

    A row's sum of `points` is one more factor.
    """
    survey, census = data.survey, data.census
    assert survey and census
    terms = {}
    for column, is_factor in columns.items():
        if is_factor:
            labels = survey.table.factor(column)
            terms[column] = pd.get_dummies(labels, dtype=float).mask(labels.isna(), axis=0)[survey.in_scope]
        else:
            terms[column] = pd.DataFrame({"": survey.table.numbers(column)})[survey.in_scope]
    if points:
        sums = np.sum([survey.table.numbers(column) * worth for column, worth in points.items()], axis=0)
        terms[""] = pd.get_dummies(sums[survey.in_scope].astype(int), dtype=float)
    frame = pd.concat([each.rename(columns=str).reset_index(drop=True) for each in terms.values()], axis=1, keys=terms)
    means, x = frame.mean().fillna(0), np.zeros((len(survey.in_scope), frame.shape[1]))
    x[survey.in_scope] = (frame - means).fillna(0)
    fitted, parts = pd.Series(slopes(x), frame.columns).to_dict(), []
    for column, is_factor in columns.items():
        own = {label: slope for (name, label), slope in fitted.items() if name == column}
        centre = sum(slope * means[column, label] for label, slope in own.items())
        if is_factor:
            texts = census.categories(column)
            values = texts[["text"]].assign(value=texts["label"].map(own).astype(float) - centre).fillna({"value": 0.0})
            parts.append(census.census.source.lookup([census.census.text(column)], values))
        else:
            number = census.census.number(column)
            parts.append(Expression(f"({own['']:.17e}) * {number.sql} - ({centre:.17e})", number.joins))
    if points:
        numbers = {column: census.census.number(column) for column in points}
        total = " + ".join(f"{worth} * ({numbers[column].sql})" for column, worth in points.items())
        own = {label: slope for (name, label), slope in fitted.items() if not name}
        centre = sum(slope * means["", label] for label, slope in own.items())
        cases = " ".join(f"WHEN {label} THEN {slope - centre:.17e}" for label, slope in own.items())
        joins = tuple(join for each in numbers.values() for join in each.joins)
        parts.append(Expression(f"CASE {total} {cases} END", joins))
    sql = " + ".join(f"coalesce({part.sql}, 0)" for part in parts)
    return Expression(sql, tuple(join for part in parts for join in part.joins))


def _widened(table: pd.DataFrame, variance: pd.Series, indicator: Indicator) -> pd.DataFrame:
    variance = variance.reindex(table.index, fill_value=0.0)
    estimate, margin = table["estimate"], NORMAL_95 * np.sqrt(variance)
    lowest, highest = indicator.bounds
    return table.assign(
        mse=table["mse"] + variance,
        lower=np.minimum((estimate - np.hypot(estimate - table["lower"], margin)).clip(lower=lowest), table["lower"]),
        upper=np.maximum((estimate + np.hypot(table["upper"] - estimate, margin)).clip(upper=highest), table["upper"]),
    )


def _draws(joint: JointErrors, errors: _Errors, context: RunContext) -> Draws:
    """It is the true values that are in doubt, so a benchmark to the same survey does not take this error away."""
    draws = joint.draw()
    return replace(draws, truth=draws.truth - errors.drawn(len(draws.truth), context.rng("census")))


def _at_level(
    estimate: _AtLevel, data: StudyData, errors: dict[str, _Errors], indicator: Indicator, level: str
) -> pd.DataFrame:
    table = estimate(indicator, level)
    if indicator.name not in errors:
        return table
    return _widened(table, errors[indicator.name].of_larger(data.population, data.units(level)), indicator)
