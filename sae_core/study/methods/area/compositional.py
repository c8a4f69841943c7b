"""Compositional Fay-Herriot, as a study runs it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from sae_core.area_level.components import Component, ComponentsFit, fit_components
from sae_core.area_level.compositions import Predictor, Zeros, bootstrap_shares, log_ratios, predicted_shares
from sae_core.arrays import Floats
from sae_core.language import N_, Message, msg
from sae_core.modelling.draws import Draws
from sae_core.problems import InputError, Notice, suggestion
from sae_core.study.inputs.covariates import area_columns, suggest_area_covariates
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.area.components import ComponentsOptions, components_report, on_all_areas
from sae_core.study.methods.area.inputs import area_frame, area_matrix
from sae_core.study.methods.area.shares import Shares
from sae_core.study.methods.base import (
    BENCHMARKING,
    Family,
    Method,
    MethodOutput,
    RunContext,
    SamplingCovariances,
    advanced,
)
from sae_core.study.spec.categories import category_title, share_of
from sae_core.survey.indicators import Indicator
from sae_core.survey.variance import share_seen

_MANY_ZEROS = 0.5


class CompositionalOptions(ComponentsOptions):
    """The options of the compositional Fay-Herriot model."""

    benchmark_method: Literal["ratio"] = Field("ratio", json_schema_extra=advanced(BENCHMARKING))
    predictor: Predictor = Field(
        "eb",
        title=N_("Predictor"),
        description=N_("The plug-in undoes the log-ratios and ignores their uncertainty."),
        json_schema_extra=advanced(),
    )
    reference: str | None = Field(
        None,
        title=N_("Reference category"),
        description=N_("The denominator of the log-ratios. With none chosen, the last."),
        json_schema_extra=advanced(),
    )
    smoothing: Literal["pooled", "none"] = Field(
        "pooled",
        title=N_("Smoothing of the sampling variances"),
        description=N_("The fewer degrees of freedom an area has, the more it takes the pooled design effects."),
        json_schema_extra=advanced(),
    )
    zeros: Zeros = Field(
        "add_half",
        title=N_("Categories with nobody sampled"),
        description=N_("Half a case in every category also removes the bias of the log in small samples."),
        json_schema_extra=advanced(),
    )

    @model_validator(mode="after")
    def _own_covariates_are_no_factors(self) -> "CompositionalOptions":
        if twice := [column for own in self.own_covariates.values() for column in own if column in self.factors]:
            raise InputError(msg("“{column}” is chosen twice as a covariate. Keep it once.", column=twice[0]))
        return self


@dataclass(frozen=True, eq=False)
class _Model:
    categories: list[str]  # with the reference last
    fit: ComponentsFit
    direct: Floats  # (categories, areas)
    sampling: SamplingCovariances
    notices: list[Notice]


def _categories(data: StudyData) -> list[str]:
    return list(data.survey.measured.categories) if data.survey else []


def _model(data: StudyData, options: CompositionalOptions) -> _Model:
    categories = _categories(data)
    reference = options.reference or categories[-1]
    if reference not in categories:
        remedy = suggestion(reference, categories)
        raise InputError(msg("The reference “{name}” is no category. {remedy}", name=reference, remedy=remedy))
    categories = [*(name for name in categories if name != reference), reference]
    shares = [share_of(name) for name in categories]
    options.require_components([each.name for each in shares[:-1]])
    own = [options.covariates_of(each.name) for each in shares[:-1]]
    frame, notices = area_frame(data, list(dict.fromkeys(column for each in own for column in each)), options.factors)
    usable = pd.Series(frame.index.isin(data.sampled), frame.index)
    matrices = [area_matrix(frame[[*columns, *options.factors]], options.factors, usable) for columns in own]
    codes = matrices[0][0]
    components = [
        Component(f"{name}/{reference}", x, names) for name, (_, x, names) in zip(categories, matrices, strict=False)
    ]
    sampled, design = data.covariances(shares)
    sampled, design = sampled[sampled.isin(codes)], design[sampled.isin(codes)]
    direct = np.column_stack([data.direct(each)["estimate"][sampled] for each in shares])
    n, df = (data.direct(shares[0])[column][sampled].to_numpy(float) for column in ("n", "df"))
    x = [each.x[codes.get_indexer(sampled)] / np.abs(each.x).max(axis=0).clip(1e-300) for each in components]
    smooth = options.smoothing != "none"
    assert data.survey
    survey, seen = data.survey, np.ones(1)
    if smooth:
        shown = share_seen(survey.design, survey.area, survey.in_scope)
        seen = shown.reindex(sampled).fillna(1).to_numpy()[:, None, None]
    ratios = log_ratios(direct, design / seen, n, df, x, smooth=smooth, zeros=options.zeros)
    y, psi = (on_all_areas(values, sampled, codes) for values in (ratios.y, ratios.psi))
    fit = fit_components(codes, y, psi, components, options.effects, options.variance_method)
    for category, column in zip(categories, direct.T, strict=True):
        notices += _zero_notices(data, category, sampled[column == 0], len(sampled))
    if options.smoothing == "none" and len(pooled := sampled[ratios.own_weight == 0]):
        text = msg(
            "Some areas ({count}) have no usable covariance matrix, and take the pooled design effects: {areas}.",
            count=len(pooled),
            areas=data.named(pooled),
        )
        notices.append(Notice("covariance_pooled", text))
    sampling = SamplingCovariances(shares, sampled, design, ratios.covariance, ratios.own_weight)
    return _Model(categories, fit, on_all_areas(direct.T, sampled, codes), sampling, notices)


def _zero_notices(data: StudyData, category: str, areas: pd.Index, sampled: int) -> list[Notice]:
    values = {"category": category_title(category), "count": len(areas), "areas": data.named(areas)}
    if len(areas) > _MANY_ZEROS * sampled:
        text = msg(
            "{category}: most sampled areas ({count}) have nobody in it: {areas}. Each counts half a case, which "
            "biases so rare a category upwards. Merge it with another, use larger areas, or benchmark.",
            **values,
        )
        return [Notice("many_zero_shares", text, "serious")]
    text = msg("{category}: some areas ({count}) have nobody sampled in it, and count half a case: {areas}.", **values)
    return [Notice("zero_shares", text, "info")] if len(areas) else []


def _run(data: StudyData, options: CompositionalOptions, context: RunContext) -> MethodOutput:
    """Estimate every category's share by a multivariate Fay-Herriot model of the log-ratios log(p_k / p_reference).

    References
    ----------
    Esteban, Lombardía, López-Vizcaíno, Morales and Pérez (2020), TEST 29, 793-818.
    """
    model = _model(data, options)
    fit, replicates = model.fit, None
    if options.replicates:
        replicates = bootstrap_shares(fit, options.predictor, options.replicates, context.rng(), context.progress)
    shares = Shares(
        categories=model.categories,
        people=data.population[fit.codes],
        estimate=predicted_shares(fit, options.predictor),
        direct=model.direct,
        draws=None if replicates is None else Draws.of(replicates, slice(None)),
        source=np.where(fit.sampled, "model", "synthetic"),
    )
    choices = {"predictor": options.predictor, "smoothing": options.smoothing, "zeros": options.zeros}
    reports = [
        components_report(fit, _contrast(model.categories, each), [each.name], options, choices, model.sampling)
        for each in data.indicators
    ]
    settled = options.model_copy(update={"variance_method": reports[0].choices["variance_method"]})
    return shares.output(data, MethodOutput(tables={}, settled=settled, models=reports, notices=model.notices))


def _contrast(categories: list[str], indicator: Indicator) -> Floats:
    """The log-ratio that bears most on the indicator: its categories against the rest of its base."""
    inside = np.isin(categories, indicator.categories)
    rest = np.isin(categories, indicator.among or categories) & ~inside
    rest = rest if rest.any() else ~inside if not inside.all() else ~np.isin(categories, indicator.among)
    inside &= ~rest
    return (inside / inside.sum() - rest / rest.sum())[:-1]


def _obstacle(data: StudyData) -> Message | None:
    return None if _categories(data) else msg("It needs a survey whose target has categories, such as labour status.")


def _columns(data: StudyData) -> dict[str, list[str]]:
    categories = _categories(data)
    return {
        **area_columns(data),
        "reference": categories,
        "own_covariates": [share_of(name).name for name in categories],
    }


COMPOSITIONAL = Method(
    name="compositional",
    family=Family.JOINT,
    data_options=("own_covariates",),
    short_name="compositional",
    title=msg("Compositional Fay-Herriot"),
    summary=msg("Fits all categories together. Their shares sum to 1, and their numbers to the population."),
    in_plain_words=msg(
        "The categories are estimated together, so they add up to the area's population. Each figure blends what the "
        "survey found in the area with what is usual for areas like it."
    ),
    references=(
        "Esteban, M. D., Lombardía, M. J., López-Vizcaíno, E., Morales, D. and Pérez, A. (2020). TEST 29, 793-818.",
        "Aneiros Batista (2025). Master's thesis, Universidade de Vigo.",
    ),
    options=CompositionalOptions,
    run=_run,
    obstacle=_obstacle,
    check=lambda data, options: _model(data, options).notices,
    columns=_columns,
    suggest=lambda data: {"covariates": suggest_area_covariates(data, indicators=map(share_of, _categories(data)))},
    is_main_for=lambda data: bool(_categories(data)),
)
