"""Fay-Herriot, as a study runs it."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from sae_core.area_level.fay_herriot import (
    FayHerriotFit,
    fit_fay_herriot,
    model_inputs,
    predict_fay_herriot,
    summarise_fay_herriot,
)
from sae_core.area_level.model import VarianceMethod
from sae_core.area_level.scales import SCALES, ScaleName
from sae_core.area_level.smoothing import Smoothing
from sae_core.arrays import Floats
from sae_core.language import N_, Message, msg
from sae_core.modelling.design_matrix import design_matrix, model_terms, sorted_levels, term_names
from sae_core.problems import InputError, Notice, without_repeats
from sae_core.study.covariates import area_columns, suggest_area_covariates
from sae_core.study.data import StudyData
from sae_core.study.methods.base import ADVANCED, AUTO, Method, MethodOutput, ModelOptions, ModelReport, RunContext
from sae_core.study.methods.model_tables import fit_notices, model_table, range_notices
from sae_core.survey.indicators import INDICATORS, Indicator
from sae_core.tables.limits import MAX_REPLICATES

_AREAS_PER_COEFFICIENT = 5
# Where more of the areas than this have a rate of exactly 0 or 1, the arcsine is badly biased.
_MOST_EXTREME_RATES = 0.25
MseMethod = Literal["analytical", "bootstrap", "none"]


class FayHerriotOptions(ModelOptions):
    transformation: Literal["auto", ScaleName] | dict[str, ScaleName] = Field(
        "auto",
        title=N_("Transformation"),
        description=N_(
            "Automatic: the arcsine for a rate with an effective sample size, unless many rates are 0; else none."
        ),
        json_schema_extra=ADVANCED,
    )
    variance_method: Literal["auto", VarianceMethod] | dict[str, VarianceMethod] = Field(
        "auto",
        title=N_("Variance method"),
        description=N_("Automatic: REML, and adjusted REML where that gives 0."),
        json_schema_extra=ADVANCED,
    )
    smoothing: Literal["auto", Smoothing] | dict[str, Smoothing] = Field(
        "auto",
        title=N_("Smoothing of the sampling variances"),
        description=N_("Automatic: smoothed when they come from a survey, and left as they are when ready-made."),
        json_schema_extra=ADVANCED,
    )
    back_transformation: Literal["bias_corrected", "naive"] = Field(
        "bias_corrected",
        title=N_("Back-transformation"),
        description=N_("The naive form undoes the transformation and ignores the uncertainty, which biases it."),
        json_schema_extra=ADVANCED,
    )
    mse: Literal["auto", MseMethod] | dict[str, MseMethod] = Field(
        "auto",
        title=N_("MSE"),
        description=N_("Automatic: bootstrap with a transformation, else analytical."),
        json_schema_extra=ADVANCED,
    )
    replicates: int = Field(
        500,
        ge=0,
        le=MAX_REPLICATES,
        title=N_("Bootstrap replicates"),
        description=N_("More give a steadier MSE. 0 gives no MSE."),
        json_schema_extra=ADVANCED,
    )


@dataclass(frozen=True, eq=False)
class _Inputs:
    indicator: Indicator  # a total from a survey is modelled as its mean
    direct: pd.DataFrame
    x: Floats
    names: list[str]
    choices: dict[str, Any]
    notices: list[Notice]

    def fit(self) -> FayHerriotFit:
        options = {option: self.choices[option] for option in ("transformation", "variance_method", "smoothing")}
        return fit_fay_herriot(self.direct, self.x, self.names, self.indicator, **options)


def _choices(data: StudyData, options: FayHerriotOptions, indicator: Indicator) -> dict[str, Any]:
    chosen = {
        option: options.choice(option, indicator)
        for option in ("transformation", "variance_method", "smoothing", "mse")
    }
    has_sizes = data.survey is not None or (data.areas is not None and data.areas.spec.n_eff is not None)
    if chosen["transformation"] == AUTO:
        sparse = (
            data.survey is not None and data.direct(indicator)["estimate"].isin([0, 1]).mean() > _MOST_EXTREME_RATES
        )
        chosen["transformation"] = "arcsine" if indicator.is_rate and has_sizes and not sparse else "none"
    if chosen["smoothing"] == AUTO:
        plain_rate = indicator.is_rate and chosen["transformation"] == "none"
        chosen["smoothing"] = "none" if data.survey is None else "pooled" if plain_rate else "gvf"
    if chosen["mse"] == AUTO:
        chosen["mse"] = "analytical" if chosen["transformation"] == "none" else "bootstrap"
    if SCALES[chosen["transformation"]].needs_fraction and not indicator.is_fraction:
        raise InputError(
            msg(
                "The {transformation} transformation needs values between 0 and 1, and “{indicator}” is not "
                "declared as such. Choose another transformation, or declare the indicator as a rate.",
                transformation=chosen["transformation"],
                indicator=indicator.title,
            )
        )
    return chosen


def _direct(data: StudyData, indicator: Indicator, smooth: bool) -> pd.DataFrame:
    direct = data.direct(indicator).reindex(data.codes)
    direct["n"] = direct["n"].fillna(direct["n_eff"])
    if direct["n_eff"].isna().all() or (data.survey and not indicator.is_rate):
        # The size for which the arcsine's usual variance is right, for gaps as well as for rates.
        direct["n_eff"] = direct["estimate"] * (1 - direct["estimate"]) / direct["variance"]
    if smooth and direct["n"].isna().all():
        raise InputError(
            msg("Smoothing needs each area's sample size. Give it as n under [areas], or turn smoothing off.")
        )
    return direct


def _inputs(data: StudyData, options: FayHerriotOptions, wanted: Indicator) -> _Inputs:
    choices = _choices(data, options, wanted)
    smooth = choices["smoothing"] != "none"
    indicator = (
        INDICATORS["mean"].suited_to(data.survey.target[data.survey.in_scope])
        if wanted.is_total and data.survey
        else wanted
    )
    columns = {column: data.area_covariate(column) for column in options.covariates}
    columns |= {column: data.area_factor(column) for column in options.factors}
    frame = pd.DataFrame(columns, index=data.codes)
    notices = [
        Notice(
            "missing_covariate",
            msg(
                "“{column}” is missing for some areas ({count}), which get no estimate: {areas}. Fill it in, or "
                "leave it out.",
                column=column,
                count=len(lacking),
                areas=data.named(lacking),
            ),
        )
        for column in frame
        if data.areas and len(lacking := data.areas.codes.intersection(frame.index[frame[column].isna()]))
    ]
    frame = frame.dropna()
    direct = _direct(data, indicator, smooth).loc[frame.index]
    if direct["estimate"].isna().all():
        raise InputError(msg("No sampled area has all the covariates. Check the area codes and the missing values."))
    y, psi = model_inputs(
        direct, np.ones((len(frame), 1)), indicator, choices["transformation"], smoothing=choices["smoothing"]
    )
    usable = pd.Series(np.isfinite(y) & (psi > 0), index=frame.index)
    if len(unused := frame.index[direct["estimate"].notna() & ~usable]):
        text = msg(
            "{indicator}: the direct estimates of some areas ({count}) have no usable variance or cannot be "
            "transformed, so those areas get synthetic estimates: {areas}. If their rates are 0, this biases "
            "the model upwards; the arcsine with smoothing keeps them.",
            indicator=wanted.title,
            count=len(unused),
            areas=data.named(unused),
        )
        notices.append(Notice("direct_not_used", text))

    # A category that no sampled area has gets no coefficient, so its areas cannot be predicted.
    levels = {column: sorted_levels(frame[column][usable]) for column in options.factors}
    for column, known in levels.items():
        frame = frame[frame[column].isin(known)]
    terms = model_terms(options.covariates, levels)
    if len(terms) > 1 and usable.sum() < _AREAS_PER_COEFFICIENT * (len(terms) + 1):
        text = msg(
            "There are only {areas} usable areas for {count} coefficients, so the model may fit noise. Use fewer "
            "covariates.",
            areas=int(usable.sum()),
            count=len(terms) + 1,
        )
        notices.append(Notice("few_areas", text))
    return _Inputs(indicator, direct.loc[frame.index], design_matrix(frame, terms), term_names(terms), choices, notices)


def _check(data: StudyData, options: FayHerriotOptions) -> list[Notice]:
    every = [_inputs(data, options, indicator) for indicator in data.indicators]
    for inputs in every:
        inputs.fit()  # quick without its MSE, and the surest check
    return without_repeats(notice for inputs in every for notice in inputs.notices)


def _run(data: StudyData, options: FayHerriotOptions, context: RunContext) -> MethodOutput:
    tables, errors, models = {}, {}, []
    for position, indicator in enumerate(data.indicators):
        inputs = _inputs(data, options, indicator)
        choices, fit = inputs.choices, inputs.fit()
        found = predict_fay_herriot(
            fit,
            rng=context.rng(),
            bias_corrected=options.back_transformation == "bias_corrected",
            mse="none" if choices["mse"] == "bootstrap" and not options.replicates else choices["mse"],
            replicates=options.replicates,
            progress=context.part(position, len(data.indicators)),
        )
        scale = data.population[fit.codes] if indicator.is_total and data.survey else pd.Series(1.0, index=fit.codes)
        tables[indicator.name] = model_table(found.areas, scale)[scale.notna()]
        if found.replicates:
            errors[indicator.name] = (found.replicates.errors[:, 0] * scale.to_numpy())[:, scale.notna()]
        summary = summarise_fay_herriot(fit)
        notices = inputs.notices + fit_notices(summary) + range_notices(data, found.areas, indicator)
        if fit.model.method == "adjusted_reml" and choices["variance_method"] == AUTO:
            text = msg(
                "{indicator}: REML found no variance between areas, so adjusted REML was used.",
                indicator=indicator.title,
            )
            notices.append(Notice("adjusted_reml", text, "info"))
        choices = {**choices, "variance_method": fit.model.method}
        models.append(ModelReport(indicators=[indicator.name], summary=summary, choices=choices, notices=notices))
    settled = options.settled({model.indicators[0]: model.choices for model in models})
    return MethodOutput(tables=tables, errors=errors, models=models, settled=settled)


def _obstacle(data: StudyData) -> Message | None:
    return None if data.areas else msg("It needs an areas table with covariates.")


FAY_HERRIOT = Method(
    name="fay_herriot",
    short_name="fh",
    title=msg("Fay-Herriot"),
    summary=msg(
        "Blends each direct estimate with what the area's covariates predict. It respects the survey's design."
    ),
    options=FayHerriotOptions,
    run=_run,
    obstacle=_obstacle,
    check=_check,
    columns=area_columns,
    suggest=lambda data: {"covariates": suggest_area_covariates(data)},
)
