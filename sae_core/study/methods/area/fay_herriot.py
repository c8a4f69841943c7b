"""Fay-Herriot, as a study runs it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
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
from sae_core.modelling.bootstrap import Progress, no_progress
from sae_core.modelling.draws import Draws
from sae_core.modelling.summary import ModelSummary
from sae_core.problems import Notice, without_repeats
from sae_core.study.inputs.covariates import area_columns, suggest_area_covariates
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.area.options import FayHerriotOptions
from sae_core.study.methods.area.preparation import BY_INDICATOR, Candidates, FayHerriotInputs, candidates, prepare
from sae_core.study.methods.area.spatiotemporal import Fitted, fitted_together, link_notices, linked_fit_notices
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
from sae_core.study.methods.deferred import Deferred
from sae_core.study.methods.leave_out import leave_out_choices
from sae_core.study.methods.output_tables import fit_notices, model_table, range_notices, scale_of_totals
from sae_core.survey.indicators import Indicator

_LINKED_FIT_SHARE = 0.3  # of the work, for the progress bar
_Solved = tuple[Fitted, FayHerriotEstimates, ModelSummary, Callable[[], Draws]]


def _check(data: StudyData, options: FayHerriotOptions) -> list[Notice]:
    offered = candidates(data, options)
    every = [prepare(data, options, offered, indicator) for indicator in data.indicators]
    for prepared in every:
        prepared.fit()  # quick without its MSE, and the surest check
    notices = [notice for prepared in every for notice in prepared.notices]
    return without_repeats(notices + link_notices(data, options, every[0].direct.index))


def _run_periods(parts: list[StudyData], options: FayHerriotOptions, context: RunContext) -> list[MethodOutput]:
    indicators, offered = parts[-1].indicators, candidates(parts[-1], options)
    outputs = [MethodOutput(tables={}, settled=options) for _ in parts]
    solved: dict[tuple[str, ...], _Solved] = {}
    for position, indicator in enumerate(indicators):
        # A count of people is their share times the population, so it needs no fit of its own.
        modelled = parts[-1].per_person(indicator) if indicator.needs_line or indicator.categories else indicator
        key = (modelled.name, *(options.choice(option, indicator) for option in BY_INDICATOR))
        if key not in solved:
            solved[key] = _solve(parts, options, offered, indicator, context, context.part(position, len(indicators)))
        together, found, summary, draws = solved[key]
        mse, fit = together.prepared[-1].choices["mse"], together.fit
        rule, row = interval_rule(fit, options.interval), np.flatnonzero(fit.sampled)
        for data, prepared, rows, output in zip(parts, together.prepared, together.rows, outputs, strict=True):
            own = replace(found, areas=found.areas.iloc[rows])
            scale = scale_of_totals(data, indicator, own.areas.index)
            table = model_table(own.areas, scale)[scale.notna()]
            if options.joins_periods:  # the area's sample of another period was used
                table.loc[table.index.isin(fit.codes[fit.sampled]), "source"] = "model"
            output.tables[indicator.name] = (
                table.assign(excluded=prepared.inclusion.reasons) if prepared.inclusion else table
            )
            if options.replicates and mse != "none":
                draw = cache(partial(_own_draws, draws, rows, scale))
                output.joint[indicator.name] = JointErrors(draw, found.replicates is not None, rule)
            of_period = replace(summary, areas=summary.areas[(row >= rows.start) & (row < rows.stop)])
            output.models.append(_report(data, indicator, prepared, fit.method, of_period, own))
    settled = options.settled({model.indicators[0]: model.choices for model in outputs[-1].models})
    if options.selection != "none":
        listed = [column for column in offered.covariates if column not in options.factors]
        settled = settled.model_copy(update={"covariates": listed})
    return [replace(output, settled=settled) for output in outputs]


def _solve(
    parts: list[StudyData],
    options: FayHerriotOptions,
    offered: Candidates,
    indicator: Indicator,
    context: RunContext,
    progress: Progress,
) -> _Solved:
    start = _LINKED_FIT_SHARE * options.is_linked
    together = fitted_together(parts, options, offered, indicator, _between(progress, 0, start))
    mse, fit = together.prepared[-1].choices["mse"], together.fit
    found = predict_fay_herriot(
        fit,
        rng=context.rng(),
        bias_corrected=options.back_transformation == "bias_corrected",
        mse="none" if mse == "bootstrap" and not options.replicates else mse,
        interval=options.interval,
        replicates=options.replicates,
        with_direct=options.benchmark != "none",
        progress=_between(progress, start, 1),
    )
    return together, found, summarise_fay_herriot(fit, influence=context.checked), _draws(fit, found, options, context)


def _between(progress: Progress, start: float, end: float) -> Progress:
    return lambda share: progress(start + share * (end - start))


def _draws(
    fit: FayHerriotFit, found: FayHerriotEstimates, options: FayHerriotOptions, context: RunContext
) -> Callable[[], Draws]:
    @Deferred
    def draw() -> Draws:
        corrected = options.back_transformation == "bias_corrected"
        replicates = found.replicates or bootstrap_fay_herriot(
            fit, corrected, options.replicates, context.rng(), no_progress, with_direct=options.benchmark != "none"
        )
        return Draws.of(replicates)

    return draw


def _own_draws(draws: Callable[[], Draws], rows: slice, scale: pd.Series) -> Draws:
    every = np.full(draws().truth.shape[1], np.nan)
    every[rows] = scale
    return draws().scaled(every)


def _report(
    data: StudyData,
    indicator: Indicator,
    prepared: FayHerriotInputs,
    method: str,
    summary: ModelSummary,
    found: FayHerriotEstimates,
) -> ModelReport:
    notices = prepared.notices + fit_notices(summary) + range_notices(data, found.areas, indicator)
    notices += linked_fit_notices(summary, indicator)
    if method == "adjusted_reml" and prepared.choices["variance_method"] == AUTO:
        text = msg(
            "{indicator}: REML found no variance between areas, so adjusted REML was used.", indicator=indicator.title
        )
        if "sigma2_time" in summary.measures:
            text = msg("{indicator}: REML gave a variance of 0, so adjusted REML was used.", indicator=indicator.title)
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
    inputs = prepared.inputs
    x = pd.DataFrame(prepared.x[inputs.usable, 1:], columns=prepared.names[1:])
    covariates = covariate_table(x, inputs.y[inputs.usable], prepared.numeric)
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
        inputs=inputs,
        selection=prepared.selection,
        covariates=covariates,
        correlations=x[prepared.numeric].corr(),
    )
    choices = {**prepared.choices, "variance_method": method}
    return ModelReport(indicators=[indicator.name], summary=summary, choices=choices, notices=notices, steps=steps)


def _holdout_notices(
    data: StudyData, indicator: Indicator, prepared: FayHerriotInputs, found: FayHerriotEstimates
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
    forced = list(dict.fromkeys(offered["factors"] + offered["covariates"]))
    return {**offered, "forced": forced, **leave_out_choices(data)}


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
    run=lambda data, options, context: _run_periods([data], options, context)[0],
    run_periods=_run_periods,
    obstacle=_obstacle,
    check=_check,
    columns=_columns,
    suggest=lambda data: {"covariates": [] if data.spec.preset else suggest_area_covariates(data)},
    is_main=True,
)
