"""Multivariate Fay-Herriot, as a study runs it."""

from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import Literal

import numpy as np
from pydantic import Field

from sae_core.area_level.components import Component, ComponentsFit, Simulated, fit_components
from sae_core.area_level.fay_herriot import estimates_table, simulated_direct
from sae_core.area_level.smoothing import Smoothing, smooth_correlations
from sae_core.area_level.transformations import SCALES, Scale, ScaleName
from sae_core.language import N_, Message, msg
from sae_core.modelling.bootstrap import NORMAL_95, Batch, Progress, Replicates, no_progress
from sae_core.modelling.draws import Draws
from sae_core.problems import InputError, Notice, suggestion, without_repeats
from sae_core.study.inputs.covariates import area_columns, suggest_area_covariates
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.area.components import ComponentsOptions, components_report, on_all_areas
from sae_core.study.methods.area.options import FayHerriotOptions
from sae_core.study.methods.area.preparation import FayHerriotInputs, candidates, prepare
from sae_core.study.methods.base import (
    Family,
    JointErrors,
    Method,
    MethodOutput,
    RunContext,
    SamplingCovariances,
    advanced,
)
from sae_core.study.methods.deferred import Deferred
from sae_core.study.methods.output_tables import model_table, range_notices
from sae_core.survey.indicators import Indicator

_MOST_COMPONENTS = 7


class MultivariateOptions(ComponentsOptions):
    """The options of the multivariate Fay-Herriot model."""

    components: list[str] = Field(
        [],
        title=N_("Indicators to model together"),
        description=N_("With none listed: all that can be, and of a target's categories all but the last."),
    )
    transformation: Literal["auto", ScaleName] | dict[str, ScaleName] = Field(
        "auto",
        title=N_("Transformation"),
        description=N_("Automatic: the arcsine for a rate, unless many rates are 0 or 1; else none."),
        json_schema_extra=advanced(),
    )
    smoothing: Literal["auto", Smoothing] | dict[str, Smoothing] = Field(
        "auto",
        title=N_("Smoothing of the sampling variances"),
        description=N_("As in Fay-Herriot. The correlations are then shrunk towards their mean over the areas."),
        json_schema_extra=advanced(),
    )
    mse: Literal["auto", "analytical", "bootstrap", "none"] = Field(
        "auto",
        title=N_("MSE"),
        description=N_("Automatic: bootstrap with a transformation or benchmarking, else analytical (Prasad-Rao)."),
        json_schema_extra=advanced(),
    )


@dataclass(frozen=True, eq=False)
class _Model:
    prepared: list[FayHerriotInputs]
    fit: ComponentsFit
    sampling: SamplingCovariances
    notices: list[Notice]

    @property
    def scales(self) -> list[Scale]:
        return [SCALES[each.choices["transformation"]] for each in self.prepared]


def _offered(data: StudyData) -> dict[str, Indicator]:
    """A total is modelled as its mean."""
    return {data.per_person(each).name: data.per_person(each) for each in data.indicators if each.is_additive}


def _components(data: StudyData, options: MultivariateOptions) -> list[Indicator]:
    offered = _offered(data)
    if unknown := [name for name in options.components if name not in offered]:
        name = unknown[0]
        remedy = suggestion(name, offered)
        raise InputError(msg("“{name}” cannot be a component of this model. {remedy}", name=name, remedy=remedy))
    chosen = [offered[name] for name in dict.fromkeys(options.components)] or list(offered.values())
    if not options.components and data.survey and (categories := data.survey.measured.categories):
        # The ratios and the last share follow from the other shares.
        chosen = [each for each in chosen if not each.among][: len(categories) - 1]
    if not 2 <= len(chosen) <= _MOST_COMPONENTS:
        text = msg(
            "The model needs from 2 to {most} indicators, and has {count}. Choose them.",
            most=_MOST_COMPONENTS,
            count=len(chosen),
        )
        raise InputError(text)
    options.require_components([each.name for each in chosen])
    return chosen


def _model(data: StudyData, options: MultivariateOptions) -> _Model:
    chosen, prepared = _components(data, options), []
    for indicator in chosen:
        shared = options.model_dump(include={"name", "method", "factors", "transformation", "smoothing", "benchmark"})
        own = FayHerriotOptions(**shared, covariates=options.covariates_of(indicator.name))
        prepared.append(prepare(data, own, candidates(data, own), indicator))
    codes = reduce(lambda first, second: first[first.isin(second)], (each.direct.index for each in prepared))
    rows = [each.direct.index.get_indexer(codes) for each in prepared]
    y, sd = (
        np.array(
            [
                np.where(each.on_scale.usable, read(each.on_scale), np.nan)[at]
                for each, at in zip(prepared, rows, strict=True)
            ]
        )
        for read in (lambda inputs: inputs.y, lambda inputs: np.sqrt(inputs.psi))
    )
    sampled, design = data.covariances(chosen)
    kept = sampled.isin(codes)
    smooth = any(each.choices["smoothing"] != "none" for each in prepared)
    df = data.direct(chosen[0])["df"].reindex(sampled[kept]).fillna(20).to_numpy(float)
    correlations, weight = smooth_correlations(design[kept], df, smooth=smooth)
    psi = sd[:, None] * sd * on_all_areas(correlations.transpose(1, 2, 0), sampled[kept], codes)
    components = [
        Component(each.indicator.name, each.x[at], each.names) for each, at in zip(prepared, rows, strict=True)
    ]
    fit = fit_components(codes, y, psi, components, options.effects, options.variance_method)
    notices = without_repeats(notice for each in prepared for notice in each.notices)
    if not smooth and len(singular := sampled[kept][weight == 0]):
        text = msg(
            "Some areas ({count}) have no usable covariance matrix, and take the mean correlations: {areas}.",
            count=len(singular),
            areas=data.named(singular),
        )
        notices.append(Notice("covariance_pooled", text))
    if left := [each.title for each in data.indicators if each.name not in {c.name for c in chosen}]:
        notices.append(
            Notice("indicator_refused", msg("Not among this model's components: {names}.", names=left), "info")
        )
    return _Model(prepared, fit, SamplingCovariances(chosen, sampled[kept], design[kept], None, weight), notices)


def _bootstrap(model: _Model, replicates: int, rng: np.random.Generator, progress: Progress) -> Replicates:
    """The errors of each indicator, and then of each on the model's scale."""
    psi = on_all_areas(model.fit.model.psi.diagonal().T, model.fit.codes[model.fit.sampled], model.fit.codes)

    def read(simulated: Simulated) -> Batch:
        parts = [
            (
                scale.expected(simulated.mean[k], simulated.covariance[k, k].clip(0)),
                scale.inverse(simulated.truth[k]),
                simulated_direct(scale, simulated.truth[k], np.nan_to_num(simulated.noise[k]), np.nan_to_num(psi[k]))
                + 0 * simulated.noise[k],
            )
            for k, scale in enumerate(model.scales)
        ]
        estimate, truth, direct = (np.stack(each, axis=1) for each in zip(*parts, strict=True))
        errors = np.concatenate([estimate - truth, (simulated.mean - simulated.truth).swapaxes(0, 1)], axis=1)
        return Batch(errors, errors**2, truth, direct)

    return model.fit.bootstrap(read, replicates, rng, progress)


def _run(data: StudyData, options: MultivariateOptions, context: RunContext) -> MethodOutput:
    """Estimate several indicators together by the multivariate EBLUP.

    In each area y = Xβ + u + e, with u ~ N(0, G) and e ~ N(0, Ψ) of length q. The predictor Xβ + G (G + Ψ)⁻¹ (y - Xβ)
    is carried back from each component's scale.

    References
    ----------
    Benavent and Morales (2016), Computational Statistics and Data Analysis 94, 372-390.
    """
    model, mse = _model(data, options), options.mse
    fit, q = model.fit, len(model.prepared)
    if mse == "auto":
        mse = "bootstrap" if any(each.choices["mse"] == "bootstrap" for each in model.prepared) else "analytical"
    inside = mse == "bootstrap" and options.replicates > 0
    replicates = Deferred(
        lambda: _bootstrap(model, options.replicates, context.rng(), context.progress if inside else no_progress)
    )
    analytical = fit.analytical_mse() if mse == "analytical" else np.full((len(fit.codes), q, q), np.nan)
    mean, covariance = fit.prediction()
    output = MethodOutput(tables={}, settled=options, notices=model.notices)

    def draws(component: int) -> Draws:
        return Draws.of(replicates(), component)

    for k, (prepared, scale) in enumerate(zip(model.prepared, model.scales, strict=True)):
        centre, model_mse = mean[k, 0], replicates().mse[q + k] if inside else analytical[:, k, k]
        areas = estimates_table(
            fit.codes,
            prepared.indicator,
            scale.expected(centre, covariance[k, k, 0].clip(0)),
            replicates().mse[k] if inside else scale.carried_mse(centre, model_mse),
            *(scale.inverse(centre + side * NORMAL_95 * np.sqrt(model_mse)) for side in (-1, 1)),
            in_sample=fit.sampled,
        )
        name = prepared.indicator.name
        output.tables[name] = model_table(areas)
        output.remarks[name] = range_notices(data.named, areas, prepared.indicator)
        if options.replicates and mse != "none":
            output.joint[name] = JointErrors(cache(partial(draws, k)), inside, scale.interval)
        choices = {key: prepared.choices[key] for key in ("transformation", "smoothing")} | {"mse": mse}
        output.models.append(components_report(fit, np.eye(q)[k], [name], options, choices, model.sampling))
    chosen = {each.indicator.name: report.choices for each, report in zip(model.prepared, output.models, strict=True)}
    return replace(output, settled=options.settled(chosen))


def _obstacle(data: StudyData) -> Message | None:
    if data.areas is None:
        return msg("It needs an areas table with covariates.")
    return None if len(_offered(data)) > 1 else msg("It needs two or more rates, means or ratios among the indicators.")


MULTIVARIATE = Method(
    name="multivariate",
    family=Family.JOINT,
    data_options=("own_covariates",),
    short_name="mfh",
    title=msg("Multivariate Fay-Herriot"),
    summary=msg("Fits several related indicators together, so that each borrows from the others."),
    in_plain_words=msg(
        "Each figure blends what the survey found in the area, for this and for related indicators, with what is usual "
        "for areas like it."
    ),
    references=("Benavent, R. and Morales, D. (2016). Computational Statistics and Data Analysis 94, 372-390.",),
    options=MultivariateOptions,
    run=_run,
    obstacle=_obstacle,
    check=lambda data, options: _model(data, options).notices,
    columns=lambda data: {
        **area_columns(data),
        **{key: list(_offered(data)) for key in ("components", "own_covariates")},
    },
    suggest=lambda data: {"covariates": suggest_area_covariates(data)},
)
