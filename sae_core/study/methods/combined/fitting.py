"""Fitting the combined estimator's parts to one indicator, from a census, a survey alone or ready-made estimates."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats
from sae_core.combination.area_part import (
    IDENTITY,
    LOGIT,
    Assistance,
    Link,
    fit_to_direct,
    fit_to_sample,
    log_link,
    shifted_log_link,
)
from sae_core.combination.sample import Part, Sample
from sae_core.combination.scores import ScoreFit, fit_within_areas, normal_scores
from sae_core.combination.shrinkage import FEWEST_AREAS, Posterior, ShrinkageModel
from sae_core.combination.unit_part import (
    Census,
    area_effects,
    area_means,
    census_under,
    predict_amounts,
    predict_yes_no,
)
from sae_core.problems import Notice
from sae_core.study.methods.combined.inputs import CombinedInputs
from sae_core.study.methods.unit.census import completed, coverage_notices, reduced
from sae_core.survey.indicators import Indicator, is_yes_no

_CELLS_PER_SD = 8
# Negative amounts leave every area's mean above 0 while they are so small beside the positive ones, and so rare.
_SMALL_LOSSES, _RARE_LOSSES = 0.1, 0.02
_ROWS_FOR_HALF = 300  # a ready-made design effect from this many rows counts as much as the pooled one
_LONG_TAIL = 2.0  # times the length of the other one


@dataclass(frozen=True, kw_only=True, eq=False)
class UnitModel:
    """The regression of one response, applied to the census. It serves every indicator of that response."""

    inputs: CombinedInputs  # of the areas that the census's cells cover
    rows: Flags
    sample: Sample
    fit: ScoreFit
    census: Census
    model: ShrinkageModel
    effects: Posterior | None  # None for a yes or no
    notices: list[Notice]


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedParts:
    """One indicator's area model and, with a census, its unit-level model. Arrays run over `codes`."""

    codes: pd.Index
    link: Link
    sampled: Flags
    area: Part
    unit: Part | None = None
    unit_model: UnitModel | None = None
    unused: pd.Index = field(default_factory=pd.Index([]).copy)  # ready-made estimates with no usable variance


def link_for(indicator: Indicator, values: Floats, *, of_areas: bool = False) -> Link:
    """Choose the logit for a fraction, a log for an amount that is seldom negative or has a long tail, or no link."""
    if indicator.is_fraction and 0 < values.mean() < 1:
        return LOGIT
    losses = -values[values < 0]
    are_few = losses.sum() < _SMALL_LOSSES * values[values > 0].sum() and len(losses) < _RARE_LOSSES * len(values)
    if are_few and not (of_areas and len(losses)):
        return log_link(values)
    if of_areas or not len(losses):
        return IDENTITY
    lowest, middle, highest = np.quantile(values, [_RARE_LOSSES / 2, 0.5, 1 - _RARE_LOSSES / 2])
    floor = min(lowest, -losses.mean())
    is_skewed = highest - middle > _LONG_TAIL * (middle - floor) and values.mean() > (middle + floor) / 2
    return shifted_log_link(floor) if is_skewed else IDENTITY


def response_of(inputs: CombinedInputs, indicator: Indicator) -> Floats:
    """Return what the unit-level model ranks, in each of the survey's rows: income, over its line if there is one."""
    survey = inputs.survey
    assert survey
    if indicator.basis == "supplementary" or indicator.categories or indicator.is_multidimensional:
        return survey.values(indicator)
    line = survey.line_named(indicator.line) if indicator.needs_line else None
    # One line for everyone changes no rank, and the mean can then share the rate's fit.
    if line is None or np.ptp(line[survey.in_scope]) == 0:
        return survey.target
    return survey.target / np.where(survey.in_scope, line, 1)


def fit_unit_model(inputs: CombinedInputs, response: Floats) -> UnitModel:
    """Fit the regression, reduce the census under it, and smooth the areas' effects."""
    units = inputs.units
    assert units
    rows = inputs.rows(units.rows & np.isfinite(response))
    is_binary = is_yes_no(response[rows])
    scores = response[rows] if is_binary else normal_scores(response[rows])
    sample = inputs.sample(rows, response)
    fit = fit_within_areas(sample, scores, units.x[rows[units.rows], 1:])
    # A yes or no has a curve that is steep where the regression explains little.
    width = (max(fit.fitted.std() / 2, 1e-6) if is_binary else fit.sd) / _CELLS_PER_SD
    cells = completed(units, reduced(units, np.append(0.0, fit.beta), width, {}), {})
    if len(cells.codes) < len(inputs.codes):  # in some areas nobody in the census has every covariate
        narrower = replace(units, area_frame=units.area_frame.loc[cells.codes])
        refitted = fit_unit_model(replace(inputs.within(cells.codes), units=narrower), response)
        return replace(refitted, notices=coverage_notices(units, float(cells.people.sum())))
    means = pd.DataFrame(area_means(cells), inputs.codes, [f"mean({name})" for name in units.names[1:]])
    model = ShrinkageModel(pd.concat([means, inputs.covariates], axis=1), inputs.regions, sample.sampled)
    census = census_under(fit, sample, cells, inputs.population.to_numpy(float))
    return UnitModel(
        inputs=inputs,
        rows=rows,
        sample=sample,
        fit=fit,
        census=census,
        model=model,
        effects=None if is_binary else area_effects(model, sample, fit, census),
        notices=coverage_notices(units, float(cells.people.sum())),
    )


def fit_both(unit_model: UnitModel, indicator: Indicator) -> FittedParts:
    """Predict by the unit-level model, and fit the area model with its assistance."""
    inputs, sample, census, model = unit_model.inputs, unit_model.sample, unit_model.census, unit_model.model
    assert inputs.survey
    every = inputs.survey.values(indicator)
    values, link = every[unit_model.rows], link_for(indicator, every[unit_model.rows])
    if unit_model.effects is None and is_yes_no(values) and np.array_equal(values, unit_model.fit.scores):
        unit, assistance = predict_yes_no(model, sample, unit_model.fit, census)
    else:
        effects = unit_model.effects or area_effects(model, sample, unit_model.fit, census)
        unit, assistance = predict_amounts(sample, unit_model.fit, census, effects, values)
    # Rows that lack a covariate still count in the area model, with their area's mean prediction.
    rows = inputs.rows(np.isfinite(every))
    if (rows & ~unit_model.rows).any():
        sample, values = inputs.sample(rows, every), every[rows]
        assistance = _for_all_rows(assistance, sample, unit_model.rows[rows])
        model = ShrinkageModel(model.covariates, inputs.regions, sample.sampled)
    area = fit_to_sample(model, link, sample, values, census.population, assistance)
    return FittedParts(
        codes=inputs.codes, link=link, sampled=sample.sampled, area=area, unit=unit, unit_model=unit_model
    )


def _for_all_rows(assistance: Assistance, sample: Sample, predicted: Flags) -> Assistance:
    of_rows = assistance.of_census[sample.area]
    of_rows[predicted] = assistance.of_rows
    return replace(assistance, of_rows=of_rows)


def fit_area_model(inputs: CombinedInputs, indicator: Indicator) -> FittedParts:
    """Fit the area model alone to the survey's rows."""
    assert inputs.survey
    every = inputs.survey.values(indicator)
    rows = inputs.rows(np.isfinite(every))
    sample, link = inputs.sample(rows, every), link_for(indicator, every[rows])
    model = ShrinkageModel(inputs.covariates, inputs.regions, sample.sampled)
    area = fit_to_sample(model, link, sample, every[rows], inputs.population.to_numpy(float))
    return FittedParts(codes=inputs.codes, link=link, sampled=sample.sampled, area=area)


def fit_among_the_poor(inputs: CombinedInputs, indicator: Indicator) -> FittedParts | None:
    """Fit the area model alone to an intensity or a contribution, as a mean over the poor; None if they cannot bear it.

    Each row is weighed by its part in the ratio's denominator.
    """
    survey = inputs.survey
    assert survey and indicator.divided_by
    base = survey.measured.of_index[indicator.divided_by]
    rows = inputs.rows(base > 0)
    every = survey.values(indicator) / np.where(rows, base, np.nan)
    if survey.area[rows].nunique() < FEWEST_AREAS or np.ptp(every[rows]) < 1e-9:
        return None
    sample, link = inputs.sample(rows, every), link_for(indicator, every[rows])
    sample = replace(sample, weight=sample.weight * base[rows])
    model = ShrinkageModel(inputs.covariates, inputs.regions, sample.sampled)
    # The poor are sampled at the same rate as everyone in their area.
    everyone = inputs.sample(inputs.rows(base >= 0), base)
    of_poor, of_all = (np.bincount(each.area, each.size, each.areas) for each in (sample, everyone))
    share = np.where(of_poor > 0, of_poor / np.maximum(of_all, 1e-300), of_poor.sum() / of_all.sum())
    area = fit_to_sample(model, link, sample, every[rows], inputs.population.to_numpy(float) * share)
    return FittedParts(codes=inputs.codes, link=link, sampled=sample.sampled, area=area)


def fit_ready_made(inputs: CombinedInputs, indicator: Indicator, direct: pd.DataFrame) -> FittedParts:
    """Fit the area model alone to ready-made direct estimates.

    Each gives its precision as an effective sample size or a variance. Where sample sizes are known, the design
    effects are steadied, and an estimate with none, such as a rate of 0, takes the others'.
    """
    direct = direct.drop(inputs.left_out, errors="ignore").reindex(inputs.codes)
    estimate = direct["estimate"]
    link = link_for(indicator, estimate.dropna().to_numpy(), of_areas=True)
    shape = pd.Series(link.variance(estimate.to_numpy()), direct.index)
    inverse_size = (direct["variance"] / shape).where((direct["variance"] > 0) & (shape > 0))
    if indicator.is_rate:
        inverse_size = (1 / direct["n_eff"].where(direct["n_eff"] > 0)).fillna(inverse_size)
    n = direct["n"].where(direct["n"] > 0)
    steadied = _steadied(inverse_size * n, n) / n
    # A total's error also depends on how much of its area was sampled, so its own variance stands.
    inverse_size = inverse_size.fillna(steadied) if indicator.is_total else steadied.fillna(inverse_size)
    sampled = (estimate.notna() & inverse_size.notna()).to_numpy()
    model = ShrinkageModel(inputs.covariates, inputs.regions, sampled)
    y = estimate.where(sampled, estimate[sampled].mean()).to_numpy()
    area = fit_to_direct(model, link, y, inverse_size.where(sampled, 1.0).to_numpy())
    unused = inputs.codes[estimate.notna() & ~sampled]
    return FittedParts(codes=inputs.codes, link=link, sampled=sampled, area=area, unused=unused)


def _steadied(effects: pd.Series, n: pd.Series) -> pd.Series:
    """Shrink design effects towards their mean. One from a few PSUs is often near 0, and its area would seem exact."""
    if (known := effects.dropna()).empty:
        return effects
    pooled = np.average(known.clip(upper=known.quantile(0.95)), weights=n[known.index])
    own = n / (n + _ROWS_FOR_HALF)
    return own * effects.fillna(pooled) + (1 - own) * pooled
