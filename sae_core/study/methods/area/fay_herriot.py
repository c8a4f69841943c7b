"""Fay-Herriot, as a study runs it.

    y_d = θ_d + e_d,  e_d ~ N(0, ψ_d)        the direct estimate of area d, with its smoothed variance
    θ_d = x_d'β + u_d,  u_d ~ N(0, σu²)      the linking model
    EBLUP_d = γ_d y_d + (1 − γ_d) x_d'β,     γ_d = σu² / (σu² + ψ_d), and 0 without a sample

y and ψ are (areas,) and x is (areas, coefficients), all on the scale of the chosen transformation.

References
----------
Fay and Herriot (1979), JASA 74, 269-277; Molina (2019), chapter V.
"""

from dataclasses import replace

from sae_core.area_level.fay_herriot import (
    FayHerriotEstimates,
    FayHerriotFit,
    MseMethod,
    bootstrap_fay_herriot,
    predict_fay_herriot,
    summarise_fay_herriot,
)
from sae_core.area_level.linked_fay_herriot import with_links
from sae_core.language import Message, msg
from sae_core.modelling.bootstrap import Progress, no_progress
from sae_core.modelling.draws import Draws
from sae_core.problems import InputError, Notice, without_repeats
from sae_core.study.inputs.covariates import area_columns, suggest_area_covariates
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.area.larger_areas import nested_fit
from sae_core.study.methods.area.options import FayHerriotOptions
from sae_core.study.methods.area.preparation import BY_INDICATOR, Candidates, FayHerriotInputs, candidates, prepare
from sae_core.study.methods.area.results import SolvedModel, add_tables
from sae_core.study.methods.area.spatiotemporal import area_links, borrowing, link_notices, prepare_periods, stacked_fit
from sae_core.study.methods.base import MOLINA, Family, Method, MethodOutput, RunContext
from sae_core.study.methods.deferred import Deferred
from sae_core.study.methods.leave_out import leave_out_choices
from sae_core.study.methods.output_tables import too_few_poor
from sae_core.survey.indicators import Indicator

_FEWEST_VARIANCES = 6
_LINKED_FIT_SHARE = 0.3  # of the work, for the progress bar


def run(data: StudyData, options: FayHerriotOptions, context: RunContext) -> MethodOutput:
    """Estimate every indicator by Fay-Herriot, in five stages: inputs, fit, prediction, errors and tables."""
    if options.joins_periods:
        return run_periods([data], options, context)[0]
    offered, (indicators, refused) = candidates(data, options), _modelled([data])
    output = MethodOutput(tables={}, settled=options, notices=refused)
    solved: dict[tuple[str, ...], SolvedModel] = {}
    for position, indicator in enumerate(indicators):
        if (key := _model_key(data, options, indicator)) not in solved:
            fitting, predicting = _progress(options, context.part(position, len(indicators)))
            inputs, fit = fitted(data, options, prepare(data, options, offered, indicator))
            if options.spatial != "none":
                (inputs,), fit = _linked([data], [inputs], fit, options, fitting)
            eblup = _predict(fit, inputs.choices["mse"], options, context, predicting)
            solved[key] = _with_errors([inputs], fit, eblup, options, context)
        add_tables(output, solved[key], indicator)
    return _settled([output], options, offered)[0]


def run_periods(parts: list[StudyData], options: FayHerriotOptions, context: RunContext) -> list[MethodOutput]:
    """Estimate all periods from one model (Rao-Yu), through the stages of `run`, and return an output for each."""
    offered, (indicators, refused) = candidates(parts[-1], options), _modelled(parts)
    outputs = [MethodOutput(tables={}, settled=options, notices=[*refused]) for _ in parts]
    solved: dict[tuple[str, ...], SolvedModel] = {}
    for position, indicator in enumerate(indicators):
        if (key := _model_key(parts[-1], options, indicator)) not in solved:
            fitting, predicting = _progress(options, context.part(position, len(indicators)))
            periods = prepare_periods(parts, options, offered, indicator)
            periods, fit = _linked(parts, periods, None, options, fitting)
            eblup = _predict(fit, periods[-1].choices["mse"], options, context, predicting)
            solved[key] = _with_errors(periods, fit, eblup, options, context)
        for period, output in enumerate(outputs):
            add_tables(output, solved[key], indicator, period)
    return _settled(outputs, options, offered)


def _modelled(parts: list[StudyData]) -> tuple[list[Indicator], list[Notice]]:
    """Pass over the ratios of an index that too few areas bear, so that one rare deprivation stops nothing."""
    every = parts[-1].indicators
    scarce = [
        each
        for each in every
        if each.divided_by and min(part.direct(each)["variance"].count() for part in parts) < _FEWEST_VARIANCES
    ]
    if scarce == every:
        raise InputError(too_few_poor(scarce[0]).message)
    return [each for each in every if each not in scarce], list(map(too_few_poor, scarce))


def fitted(
    data: StudyData, options: FayHerriotOptions, inputs: FayHerriotInputs
) -> tuple[FayHerriotInputs, FayHerriotFit]:
    """Fit the model with the effects of its larger areas, if any, but none of neighbours or periods."""
    if options.larger_areas == "none":
        return inputs, inputs.fit()
    fit, notices = nested_fit(data, inputs, inputs.fit(), options.larger_areas)
    return replace(inputs, notices=inputs.notices + notices), fit


def _model_key(data: StudyData, options: FayHerriotOptions, indicator: Indicator) -> tuple[str, ...]:
    """Identify the fit that serves an indicator. A count is a share times the population, and needs none of its own."""
    modelled = data.per_person(indicator) if indicator.needs_line or indicator.categories else indicator
    return (modelled.name, *(options.choice(option, indicator) for option in BY_INDICATOR))


def _progress(options: FayHerriotOptions, whole: Progress) -> tuple[Progress, Progress]:
    split = _LINKED_FIT_SHARE * options.is_linked
    return lambda share: whole(share * split), lambda share: whole(split + share * (1 - split))


def _linked(
    parts: list[StudyData],
    periods: list[FayHerriotInputs],
    plain: FayHerriotFit | None,
    options: FayHerriotOptions,
    progress: Progress,
) -> tuple[list[FayHerriotInputs], FayHerriotFit]:
    """Fit the effects that neighbours or periods share, from a plain fit or else from the stacked periods."""
    links, notices = area_links(parts, periods, options)
    plain = plain or stacked_fit(parts, periods, options)
    fit = with_links(plain, links, periods[-1].choices["variance_method"], progress)
    return [replace(each, notices=each.notices + notices) for each in periods], fit


def _predict(
    fit: FayHerriotFit, mse: MseMethod, options: FayHerriotOptions, context: RunContext, progress: Progress
) -> FayHerriotEstimates:
    """Return every area's EBLUP, with its MSE and interval."""
    return predict_fay_herriot(
        fit,
        rng=context.rng(),
        bias_corrected=options.back_transformation == "bias_corrected",
        mse="none" if mse == "bootstrap" and not options.replicates else mse,
        interval=options.interval,
        replicates=options.replicates,
        with_direct=options.benchmark != "none",
        progress=progress,
    )


def _with_errors(
    periods: list[FayHerriotInputs],
    fit: FayHerriotFit,
    eblup: FayHerriotEstimates,
    options: FayHerriotOptions,
    context: RunContext,
) -> SolvedModel:
    """Add the diagnostics and the joint errors. Those take a bootstrap when first needed, unless the MSE took one."""

    @Deferred
    def draws() -> Draws:
        corrected = options.back_transformation == "bias_corrected"
        replicates = eblup.replicates or bootstrap_fay_herriot(
            fit, corrected, options.replicates, context.rng(), no_progress, with_direct=options.benchmark != "none"
        )
        return Draws.of(replicates)

    summary = summarise_fay_herriot(fit, influence=context.checked)
    return SolvedModel(periods=periods, fit=fit, eblup=eblup, summary=summary, draws=draws)


def _settled(outputs: list[MethodOutput], options: FayHerriotOptions, offered: Candidates) -> list[MethodOutput]:
    """Record what `auto` chose, so that a saved study gives the same numbers."""
    settled = options.settled({model.indicators[0]: model.choices for model in outputs[-1].models})
    if options.selection != "none":
        listed = [column for column in offered.covariates if column not in options.factors]
        settled = settled.model_copy(update={"covariates": listed})
    return [replace(output, settled=settled) for output in outputs]


def _covariates_used(data: StudyData, options: FayHerriotOptions) -> list[str]:
    offered = candidates(data, options)
    return offered.covariates + offered.factors


def _check(data: StudyData, options: FayHerriotOptions) -> list[Notice]:
    offered, (indicators, refused) = candidates(data, options), _modelled([data])
    # A fit is quick without its MSE, and the surest check.
    every = [fitted(data, options, prepare(data, options, offered, indicator))[0] for indicator in indicators]
    notices = refused + [notice for prepared in every for notice in prepared.notices]
    return without_repeats(notices + link_notices(data, options, every[0].direct.index))


def _obstacle(data: StudyData) -> Message | None:
    return None if data.areas else msg("It needs an areas table with covariates.")


def _columns(data: StudyData) -> dict[str, list[str]]:
    offered = area_columns(data)
    forced = list(dict.fromkeys(offered["factors"] + offered["covariates"]))
    return {**offered, "forced": forced, **leave_out_choices(data)}


FAY_AND_HERRIOT = "Fay, R. E. and Herriot, R. A. (1979). Journal of the American Statistical Association 74, 269-277."
FAY_HERRIOT = Method(
    name="fay_herriot",
    family=Family.SIMPLE,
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
        FAY_AND_HERRIOT,
        "Ministerio de Desarrollo Social y Familia and CEPAL (2021). Estimaciones comunales de pobreza por ingresos en "
        "Chile mediante métodos de estimación en áreas pequeñas.",
    ),
    options=FayHerriotOptions,
    run=run,
    run_periods=run_periods,
    obstacle=_obstacle,
    check=_check,
    columns=_columns,
    suggest=lambda data: {"covariates": [] if data.spec.preset else suggest_area_covariates(data)},
    choice_titles={"binomial": msg("Binomial model"), "clustered": msg("From the weights and clusters")},
    is_main=True,
    covariates_used=_covariates_used,
    borrowing=borrowing,
    data_options=("forced", "leave_out"),
)
