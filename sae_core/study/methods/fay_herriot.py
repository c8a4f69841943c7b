"""Fay-Herriot, as a study runs it."""

from functools import cache

import pandas as pd

from sae_core.area_level.fay_herriot import (
    FayHerriotEstimates,
    FayHerriotFit,
    bootstrap_fay_herriot,
    interval_rule,
    predict_fay_herriot,
    summarise_fay_herriot,
)
from sae_core.diagnostics.aggregate import understated_mse
from sae_core.diagnostics.collinearity import LARGE_INFLATION, covariate_table
from sae_core.language import Message, msg
from sae_core.modelling.bootstrap import no_progress
from sae_core.modelling.draws import Draws
from sae_core.problems import Notice, without_repeats
from sae_core.study.covariates import area_columns, suggest_area_covariates
from sae_core.study.data import StudyData
from sae_core.study.methods.base import (
    AUTO,
    MOLINA,
    AreaSteps,
    JointErrors,
    Method,
    MethodOutput,
    ModelReport,
    RunContext,
)
from sae_core.study.methods.fay_herriot_inputs import Prepared, candidates, prepare
from sae_core.study.methods.fay_herriot_options import FayHerriotOptions
from sae_core.study.methods.model_tables import fit_notices, model_table, range_notices, scale_of_totals
from sae_core.survey.indicators import Indicator


def _check(data: StudyData, options: FayHerriotOptions) -> list[Notice]:
    offered = candidates(data, options)
    every = [prepare(data, options, offered, indicator) for indicator in data.indicators]
    for prepared in every:
        prepared.fit()  # quick without its MSE, and the surest check
    return without_repeats(notice for prepared in every for notice in prepared.notices)


def _run(data: StudyData, options: FayHerriotOptions, context: RunContext) -> MethodOutput:
    tables, joint, models, offered = {}, {}, [], candidates(data, options)
    for position, indicator in enumerate(data.indicators):
        prepared = prepare(data, options, offered, indicator)
        mse, fit = prepared.choices["mse"], prepared.fit()
        found = predict_fay_herriot(
            fit,
            rng=context.rng(),
            bias_corrected=options.back_transformation == "bias_corrected",
            mse="none" if mse == "bootstrap" and not options.replicates else mse,
            interval=options.interval,
            replicates=options.replicates,
            with_direct=options.benchmark != "none",
            progress=context.part(position, len(data.indicators)),
        )
        scale = scale_of_totals(data, indicator, fit.codes)
        table = model_table(found.areas, scale)[scale.notna()]
        tables[indicator.name] = table.assign(excluded=prepared.inclusion.reasons) if prepared.inclusion else table
        if options.replicates and mse != "none":
            joint[indicator.name] = _joint_errors(fit, found, scale, options, context)
        models.append(_report(data, indicator, prepared, fit, found))
    settled = options.settled({model.indicators[0]: model.choices for model in models})
    if options.selection != "none":
        listed = [column for column in offered.covariates if column not in options.factors]
        settled = settled.model_copy(update={"covariates": listed})
    return MethodOutput(tables=tables, joint=joint, models=models, settled=settled)


def _joint_errors(
    fit: FayHerriotFit, found: FayHerriotEstimates, scale: pd.Series, options: FayHerriotOptions, context: RunContext
) -> JointErrors:
    @cache
    def draw() -> Draws:
        corrected = options.back_transformation == "bias_corrected"
        replicates = found.replicates or bootstrap_fay_herriot(
            fit, corrected, options.replicates, context.rng(), no_progress, with_direct=options.benchmark != "none"
        )
        return Draws.of(replicates).scaled(scale.to_numpy())

    return JointErrors(draw, gives_mse=found.replicates is not None, interval=interval_rule(fit, options.interval))


def _report(
    data: StudyData, indicator: Indicator, prepared: Prepared, fit: FayHerriotFit, found: FayHerriotEstimates
) -> ModelReport:
    summary = summarise_fay_herriot(fit)
    notices = prepared.notices + fit_notices(summary) + range_notices(data, found.areas, indicator)
    if fit.model.method == "adjusted_reml" and prepared.choices["variance_method"] == AUTO:
        text = msg(
            "{indicator}: REML found no variance between areas, so adjusted REML was used.", indicator=indicator.title
        )
        notices.append(Notice("adjusted_reml", text, "info"))
    if len(found.jackknife_failed):
        text = msg(
            "{indicator}: the jackknife gave no positive MSE for some areas ({count}), which take the analytical one: "
            "{areas}. This happens where the variance between areas is near 0; the bootstrap is safer.",
            indicator=indicator.title,
            count=len(found.jackknife_failed),
            areas=data.named(found.jackknife_failed),
        )
        notices.append(Notice("jackknife_failed", text))
    notices += _holdout_notices(data, indicator, prepared, found)
    x = pd.DataFrame(prepared.x[fit.sampled, 1:], columns=prepared.names[1:])
    covariates = covariate_table(x, fit.y, prepared.numeric)
    if repeated := list(covariates.index[covariates["inflation"] > LARGE_INFLATION]):
        text = msg(
            "{indicator}: these covariates nearly follow from the others, so their coefficients mean little by "
            "themselves: {columns}.",
            indicator=indicator.title,
            columns=repeated,
        )
        notices.append(Notice("variance_inflation", text, "info"))
    steps = AreaSteps(
        inclusion=prepared.inclusion,
        inputs=fit.inputs,
        selection=prepared.selection,
        covariates=covariates,
        correlations=x[prepared.numeric].corr(),
    )
    choices = {**prepared.choices, "variance_method": fit.model.method}
    return ModelReport(indicators=[indicator.name], summary=summary, choices=choices, notices=notices, steps=steps)


def _holdout_notices(
    data: StudyData, indicator: Indicator, prepared: Prepared, found: FayHerriotEstimates
) -> list[Notice]:
    """The excluded areas' own samples played no part in the fit, so they can test its synthetic estimates."""
    if prepared.inclusion is None:
        return []
    excluded = found.areas[found.areas.index.isin(prepared.inclusion.reasons.index)]
    direct = data.direct(prepared.indicator)
    # Their own variances would not do: the rule excludes those that came out too small.
    direct = direct.assign(variance=(direct["variance"] * direct["n"]).mean() / direct["n"]).reindex(excluded.index)
    times = understated_mse(direct["estimate"], direct["variance"], excluded["estimate"], excluded["mse"])
    if times is None:
        return []
    text = msg(
        "{indicator}: the synthetic estimates are less precise than they look. The excluded areas' own samples put "
        "their MSE at about {times} times the model's.",
        indicator=indicator.title,
        times=round(times, 1),
    )
    return [Notice("holdout_disagrees", text)]


def _obstacle(data: StudyData) -> Message | None:
    return None if data.areas else msg("It needs an areas table with covariates.")


def _columns(data: StudyData) -> dict[str, list[str]]:
    offered = area_columns(data)
    return {**offered, "forced": list(dict.fromkeys(offered["factors"] + offered["covariates"]))}


FAY_HERRIOT = Method(
    name="fay_herriot",
    short_name="fh",
    title=msg("Fay-Herriot"),
    summary=msg(
        "Blends each direct estimate with what the area's covariates predict. It respects the survey's design."
    ),
    in_plain_words=msg(
        "Each figure blends what the survey found in the area with what is usual for areas like it. The fewer people "
        "were interviewed there, the more it leans on similar areas."
    ),
    references=(
        MOLINA,
        "Fay, R. E. and Herriot, R. A. (1979). Journal of the American Statistical Association 74, 269-277.",
        "Ministerio de Desarrollo Social y Familia and CEPAL (2021). Estimaciones comunales de pobreza por ingresos en "
        "Chile mediante métodos de estimación en áreas pequeñas.",
    ),
    options=FayHerriotOptions,
    run=_run,
    obstacle=_obstacle,
    check=_check,
    columns=_columns,
    suggest=lambda data: {"covariates": [] if data.spec.preset else suggest_area_covariates(data)},
    is_main=True,
)
