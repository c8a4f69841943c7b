"""Synthetic and composite estimators, as a study runs them."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from sae_core.area_level import synthetic
from sae_core.area_level.fay_herriot import model_inputs, require_areas
from sae_core.area_level.synthetic import Synthetic
from sae_core.arrays import Floats
from sae_core.language import N_, Message, msg
from sae_core.modelling.design_matrix import orthonormaliser
from sae_core.modelling.draws import Draws, wald_interval
from sae_core.problems import InputError, Notice, without_repeats
from sae_core.study.inputs.covariates import suggest_area_covariates
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.area.inputs import area_frame, area_matrix, direct_for_model
from sae_core.study.methods.base import (
    AUTO,
    Family,
    JointErrors,
    Method,
    MethodOutput,
    ModelOptions,
    RunContext,
    advanced,
    served_indicators,
)
from sae_core.study.methods.design_based.auxiliary import (
    is_of_units,
    known_columns,
    known_means,
    needs_microdata,
    post_strata,
)
from sae_core.study.methods.design_based.estimates import DRAWS, Form, known_people, survey_estimates
from sae_core.study.methods.design_based.greg import suggest_shared
from sae_core.study.methods.output_tables import model_table, range_notices
from sae_core.survey.indicators import Indicator
from sae_core.survey.regression import slopes_covariance, weighted_slopes

ROUGH_MSE = msg("A rough MSE: it assumes that the synthetic estimate is equally biased in every area.")


class SyntheticOptions(ModelOptions):
    """The options of the synthetic estimator."""

    model: Literal["auto", "post_stratified", "unit_regression", "area_regression"] = Field(
        "auto",
        title=N_("Synthetic model"),
        description=N_("Automatic: a regression of people if a covariate is theirs, else a regression of areas."),
    )
    form: Form = "hajek"


class CompositeOptions(SyntheticOptions):
    """The options of the composite estimator: the synthetic one's, and how the direct estimate is weighted."""

    weight: Literal["optimal", "common_weight", "sample_size"] = Field(
        "optimal",
        title=N_("Weight of the direct estimate"),
        description=N_("Optimal for each area, one optimal weight for all, or by the size of the area's sample."),
    )
    delta: float = Field(
        1.0,
        gt=0,
        title=N_("Share of the population that earns full weight (δ)"),
        description=N_("An area whose weights add up to this share of its population keeps its direct estimate."),
        json_schema_extra=advanced(weight=["sample_size"]),
    )


# From an indicator's direct estimates: the areas, their synthetic estimates, and remarks.
Builder = Callable[[Indicator, pd.DataFrame], tuple[pd.Index, Synthetic, list[Notice]]]


def _model(data: StudyData, options: SyntheticOptions) -> str:
    of_units = any(is_of_units(data, c, c in options.factors) for c in [*options.covariates, *options.factors])
    return options.model if options.model != AUTO else "unit_regression" if of_units else "area_regression"


def _sampling_variances(data: StudyData, indicator: Indicator, direct: pd.DataFrame, x: Floats) -> Floats:
    """Pooled, where they come from a survey: an area's own is too noisy to weigh it by."""
    smoothing: Literal["pooled", "none"] = "pooled" if data.survey else "none"
    inputs = model_inputs(direct, x, indicator, "none", smoothing)
    return np.where(inputs.usable, inputs.psi, np.nan)


def _of_areas(
    data: StudyData, options: SyntheticOptions, indicator: Indicator, direct: pd.DataFrame
) -> tuple[pd.Index, Synthetic, list[Notice]]:
    frame, notices = area_frame(data, options.covariates, options.factors)
    codes, x, names = area_matrix(frame, options.factors, direct["estimate"].reindex(frame.index).notna())
    direct = direct.reindex(codes)
    psi = _sampling_variances(data, indicator, direct, x)
    require_areas(int(np.isfinite(psi).sum()), x.shape[1])
    x = x @ orthonormaliser(x[np.isfinite(psi)], names)
    return codes, synthetic.area_regression(x, direct["estimate"].to_numpy(), psi), notices


def _builder(data: StudyData, options: SyntheticOptions) -> Builder:
    model = _model(data, options)
    if model == "area_regression":
        return partial(_of_areas, data, options)
    if obstacle := needs_microdata(data):
        raise InputError(obstacle)
    known = (post_strata if model == "post_stratified" else known_means)(data, options)
    sample, codes = known.sample()

    def build(indicator: Indicator, direct: pd.DataFrame) -> tuple[pd.Index, Synthetic, list[Notice]]:
        y, weights = known.survey.values(indicator)[sample.rows], sample.weights
        slopes = weighted_slopes(sample.x, y, weights)
        covariance = slopes_covariance(sample, y, slopes)
        if model == "post_stratified" and options.form == "horvitz_thompson":
            slopes = sample.x.T @ (weights * y) / (sample.population @ sample.means).clip(1e-300)
        shares = np.bincount(sample.area, weights, len(codes)) / weights.sum()
        return codes, synthetic.from_unit_slopes(sample.means, slopes, covariance, shares), known.notices

    return build


def _weights(
    data: StudyData, options: SyntheticOptions, direct: pd.DataFrame, estimate: Floats, psi: Floats, bias: float
) -> Floats:
    if not isinstance(options, CompositeOptions):
        return np.zeros(len(psi))
    if options.weight == "optimal":
        weights = bias / (bias + psi)
    elif options.weight == "common_weight":
        common = synthetic.common_weight(estimate, direct["estimate"].to_numpy(), direct["variance"].to_numpy())
        weights = np.full(len(psi), common)
    elif data.survey is None:
        raise InputError(msg("Weights by sample size need a survey. Choose an optimal weight."))
    else:
        people = known_people(data).reindex(direct.index).to_numpy()
        weights = synthetic.sample_size_weights(
            data.sample["weight"].reindex(direct.index).to_numpy(), people, options.delta
        )
    return np.where(np.isfinite(psi) & np.isfinite(weights), weights, 0.0)


def _run(data: StudyData, options: SyntheticOptions, context: RunContext, replicates: int = DRAWS) -> MethodOutput:
    """Estimate each area by φ direct + (1 - φ) synthetic, with φ = 0 for the synthetic estimator.

    The optimal φ is b / (b + ψ), with b the synthetic estimates' average squared bias and ψ the sampling variance.

    References
    ----------
    Molina (2019), IV.
    """
    build, model = _builder(data, options), _model(data, options)
    indicators, notices = served_indicators(data, lambda each: model == "area_regression" or each.is_mean_of_rows)
    tables, joint, remarks = {}, {}, {}
    for indicator in indicators:
        direct = direct_for_model(survey_estimates(data, indicator, options.form), data, indicator, smooth=False)
        codes, prediction, remarks[indicator.name] = build(indicator, direct)
        direct = direct.reindex(codes)
        own = direct["estimate"].to_numpy()
        psi = _sampling_variances(data, indicator, direct, np.column_stack([np.ones(len(codes)), prediction.estimate]))
        require_areas(int(np.isfinite(psi).sum()), 1)
        bias = synthetic.average_squared_bias(prediction.estimate, own, psi)
        weights = _weights(data, options, direct, prediction.estimate, psi, bias)
        unbounded = weights * np.nan_to_num(own) + (1 - weights) * prediction.estimate
        draws = synthetic.composite_draws(prediction, weights, psi, bias, replicates, context.rng())
        areas = _areas(unbounded, draws, weights, indicator).set_axis(codes)
        table = model_table(areas)
        tables[indicator.name] = table.assign(direct_weight=areas["weight"]) if weights.any() else table
        joint[indicator.name] = JointErrors.of(draws)
        remarks[indicator.name] = remarks[indicator.name] + range_notices(data.named, areas, indicator)
    settled = options.model_copy(update={"model": model})
    notices.append(Notice("rough_mse", ROUGH_MSE))
    return MethodOutput(tables=tables, joint=joint, remarks=remarks, notices=notices, settled=settled)


def _areas(unbounded: Floats, draws: Draws, weights: Floats, indicator: Indicator) -> pd.DataFrame:
    estimate = np.clip(unbounded, *indicator.bounds)
    lower, upper = (np.clip(end, *indicator.bounds) for end in wald_interval(estimate, draws))
    columns = {"estimate": estimate, "mse": draws.mse, "lower": lower, "upper": upper, "weight": weights}
    return pd.DataFrame(columns).assign(in_sample=weights > 0, out_of_range=estimate != unbounded)


def _check(data: StudyData, options: SyntheticOptions) -> list[Notice]:
    output = _run(data, options, RunContext(0, options.name, lambda share: None), replicates=2)
    return without_repeats([*(notice for remarks in output.remarks.values() for notice in remarks), *output.notices])


def _obstacle(data: StudyData) -> Message | None:
    return None if data.areas or data.census else msg("It needs an areas table or a census with covariates.")


def _suggest(data: StudyData) -> dict[str, list[str]]:
    shared = suggest_shared(data)
    return shared if any(shared.values()) else {"covariates": suggest_area_covariates(data), "factors": []}


_ALIKE = {"run": _run, "obstacle": _obstacle, "check": _check, "columns": known_columns, "suggest": _suggest}

SYNTHETIC = Method[SyntheticOptions](
    name="synthetic",
    family=Family.SIMPLE,
    short_name="synthetic",
    title=msg("Synthetic"),
    summary=msg("What the covariates alone predict. It is stable, but misses whatever sets an area apart."),
    in_plain_words=msg("Each figure is what is usual for areas like this one. It misses whatever sets the area apart."),
    options=SyntheticOptions,
    takes_census_means=True,
    **_ALIKE,  # type: ignore[arg-type]
)

COMPOSITE = Method[CompositeOptions](
    name="composite",
    family=Family.SIMPLE,
    short_name="composite",
    title=msg("Composite"),
    summary=msg("A weighted mean of the direct and a synthetic estimate, with no model of how areas differ."),
    in_plain_words=msg(
        "Each figure is an average of what the survey found in the area and what is usual for areas like it."
    ),
    options=CompositeOptions,
    takes_census_means=True,
    **_ALIKE,  # type: ignore[arg-type]
)
