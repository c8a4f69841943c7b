"""Rules for estimators of any family."""

import numpy as np
import pandas as pd

from sae_core.advice.base import GUIDELINES, MOLINA, Advice, Case, Remedy
from sae_core.advice.recommendation import (
    COMPOSITIONS,
    chosen_by_analyst,
    has_several_categories,
    recommend,
    reliable_areas,
)
from sae_core.advice.remedies import fay_herriot_instead, new_estimator, sibling, without_columns
from sae_core.diagnostics import verdicts
from sae_core.diagnostics.collinearity import LARGE_INFLATION, covariate_table
from sae_core.language import Percent, msg
from sae_core.study.methods import METHODS
from sae_core.study.methods.area.options import FayHerriotOptions
from sae_core.study.methods.base import ModelReport
from sae_core.study.methods.combined.combined import COMBINED, serves
from sae_core.study.methods.unit.options import UnitOptions
from sae_core.study.spec.categories import share_of

_ENOUGH_REPLICATES = 200
_ENOUGH_DRAWS = 100
_OUTLYING = 2.0
_IDLE_P_VALUE = 0.1
_FEWEST_IDLE = 4
_AREAS_PER_IDLE = 20  # with more areas than this for each, idle covariates cost next to nothing


def not_converged(case: Case) -> Advice | None:
    if not (notices := case.noticed("not_converged")):
        return None
    return Advice(title=msg("Do not use this fit"), level="serious", notices=notices, reference=MOLINA)


def misses_the_survey(case: Case) -> Advice | None:
    if not (notices := case.noticed("aggregate_disagrees")):
        return None
    return Advice(
        title=msg("Find out why the model misses the survey's figure"),
        level="serious",
        notices=notices + case.noticed("covariates_differ"),
        reason=msg("Benchmarking would hide the gap, not mend the model."),
        remedy=fay_herriot_instead(case) if METHODS[case.options.method].predicts_across_census else None,
        reference=GUIDELINES,
    )


def recommended_estimator(case: Case) -> Advice | None:
    """Offer the recommended method to a study that lacks it, unless the analyst has said what to publish."""
    study = case.study
    if study.data.preset or chosen_by_analyst(study):
        return None
    chosen = recommend(case.whole, study.settings.quality)
    if chosen.method == "direct":
        is_noisy = reliable_areas(case.data, case.indicator, study.settings.quality) < len(case.data.codes)
        if not (is_noisy and case.options.method == "direct"):
            return None
        return Advice(
            title=msg("Use a model for the small samples"),
            level="info",
            reason=chosen.why,
            data_step=msg("Add the data"),
            reference=chosen.reference,
        )
    if any(each.method == chosen.method for each in study.estimators):
        return None
    if chosen.method == COMBINED.name and not serves(case.data, case.indicator):
        return None
    return Advice(
        title=msg("Use the recommended estimator"),
        level="info",
        reason=chosen.why,
        remedy=new_estimator(case.data, chosen.method),
        reference=chosen.reference,
    )


def incomplete_data(case: Case) -> Advice | None:
    if not (notices := case.noticed("missing_covariate", "ready_made_not_used")):
        return None
    return Advice(
        title=msg("Fill the gaps in the data"), notices=notices, data_step=msg("Check the data"), reference=GUIDELINES
    )


def influential_area(case: Case) -> Advice | None:
    """Name an area that pulls the model and lies far from it. A large area that follows the model only steadies it."""
    if case.model is None:
        return None
    areas, coefficients = case.model.summary.areas, case.model.summary.coefficient_count
    limit = verdicts.cook_limit(coefficients)
    suspect = areas[(areas["cooks_distance"] > limit) & (areas["residual"].abs() > _OUTLYING)]
    if suspect.empty:
        return None
    worst = suspect.nlargest(1, "cooks_distance")
    name, left_out = case.data.named(worst.index)[0], getattr(case.options, "leave_out", None)
    distances = areas["cooks_distance"].set_axis(case.data.names.reindex(areas.index))
    is_alone = (distances > limit).sum() == 1
    return Advice(
        title=msg("Check the data of {area}", area=name),
        reason=msg(
            "It pulls the whole model (Cook's distance {distance}, against a limit of {limit}) and lies {residual} "
            "standard errors from it. Leave it out only if its data are wrong: it then gets the synthetic estimate.",
            distance=round(worst["cooks_distance"].iloc[0], 1),
            limit=round(limit, 1),
            residual=round(abs(worst["residual"].iloc[0]), 1),
        ),
        restates=verdicts.influence(distances, coefficients).message if is_alone else None,
        remedy=None
        if left_out is None
        else Remedy(msg("Leave it out of the fit"), {"leave_out": [*left_out, worst.index[0]]}),
        reference=GUIDELINES,
    )


def large_benchmark(case: Case) -> Advice | None:
    if not (notices := case.noticed("large_benchmark_factor")):
        return None
    levels = ["benchmark", *["benchmark_also"] * (case.options.benchmark_also != "none")]
    has_figures = any([*case.options.benchmark_values.values(), *case.options.benchmark_totals.values()])
    return Advice(
        title=msg("Benchmark only if publication demands it"),
        notices=notices,
        remedy=None if has_figures else Remedy(msg("Run without benchmarking"), dict.fromkeys(levels, "none")),
        reference=GUIDELINES,
    )


def separate_categories(case: Case) -> Advice | None:
    data, result = case.data, case.result
    if not (result and data.survey and case.options.method == "fay_herriot" and has_several_categories(data)):
        return None
    reason = msg("Each category has its own model here, so the shares need not add up to 100%.")
    shares = [share_of(category).name for category in data.survey.measured.categories]
    if set(shares) <= set(result.tables):
        sums = pd.concat([result.tables[name]["estimate"] for name in shares], axis=1).dropna().sum(axis=1)
        reason = msg(
            "Each category has its own model here, so an area's shares add up to between {least} and {most}.",
            least=Percent(sums.min()),
            most=Percent(sums.max()),
        )
    remedy = sibling(case, "compositional")
    if remedy and remedy.inherited:
        # Its other options have Fay-Herriot's names, but not the same choices.
        keys = ("covariates", "factors", "benchmark", "benchmark_also", "replicates", "groups_together")
        kept = {key: value for key, value in remedy.inherited.items() if key in keys}
        remedy = Remedy(remedy.label, {}, remedy.method, kept)
    return Advice(title=msg("Fit the categories together"), reason=reason, remedy=remedy, reference=COMPOSITIONS)


def few_replicates(case: Case) -> Advice | None:
    replicates, draws = getattr(case.options, "replicates", None), getattr(case.options, "draws", _ENOUGH_DRAWS)
    if draws < _ENOUGH_DRAWS:
        return Advice(
            title=msg("Simulate more samples"),
            level="info",
            reason=msg(
                "With {count}, chance moves the estimates. Use at least {enough}.", count=draws, enough=_ENOUGH_DRAWS
            ),
            remedy=Remedy(msg("Use {count}", count=_ENOUGH_DRAWS), {"draws": _ENOUGH_DRAWS}),
            reference=GUIDELINES,
        )
    mse = (case.model.choices if case.model else {}).get("mse", getattr(case.options, "mse", "bootstrap"))
    if replicates is None or replicates >= _ENOUGH_REPLICATES or mse != "bootstrap":
        return None
    reason = msg("There are no errors yet. Once the fit is sound, compute them before publishing.")
    if replicates:
        reason = msg(
            "With {count} replicates, each MSE is itself uncertain by about {share}. That will do for a draft.",
            count=replicates,
            share=Percent(float(np.sqrt(2 / replicates)), 0),
        )
    return Advice(
        title=msg("Use more replicates before publishing"),
        level="info",
        reason=reason,
        remedy=Remedy(msg("Use {count}", count=_ENOUGH_REPLICATES), {"replicates": _ENOUGH_REPLICATES}),
        reference=GUIDELINES,
    )


def _p_values(model: ModelReport) -> pd.Series:
    """By term. In a mixture, a term matters if it does in any group."""
    return model.summary.coefficients.groupby("term")["p_value"].min()


def collinear_covariate(case: Case) -> Advice | None:
    options, model = case.options, case.model
    if model is None or not isinstance(options, FayHerriotOptions | UnitOptions) or options.selection != "none":
        return None
    if len(options.covariates) < 2:
        return None
    if model.steps:
        inflation = model.steps.covariates["inflation"]
    else:
        inputs = case.unit_inputs
        x = pd.DataFrame(inputs.x[:, 1:], columns=inputs.names[1:])
        inflation = covariate_table(x, np.zeros(len(x)), options.covariates)["inflation"]
    inflation = inflation[inflation.index.isin(options.covariates) & (inflation > LARGE_INFLATION)]
    if inflation.empty:
        return None
    # Of those that repeat one another, the one that the model would miss least.
    p_values = _p_values(model).reindex(inflation.index)
    column = str(p_values.fillna(0).idxmax())
    if p_values[column] < _IDLE_P_VALUE:
        return None
    return Advice(
        title=msg("Drop a covariate that repeats the others"),
        level="info",
        notices=case.noticed("variance_inflation"),
        reason=msg(
            "“{column}” has a variance inflation of {value}, against a limit of {limit}, and adds nothing clear.",
            column=column,
            value=round(inflation[column]),
            limit=LARGE_INFLATION,
        ),
        remedy=without_columns(case, [column]),
        reference=GUIDELINES,
    )


def idle_covariates(case: Case) -> Advice | None:
    options, notices, reason = case.options, case.noticed("few_areas", "many_candidates"), None
    if not isinstance(options, FayHerriotOptions | UnitOptions):
        return None
    if case.model and options.selection == "none":
        p_values = _p_values(case.model).reindex(options.covariates)
        idle = list(p_values.index[p_values > _IDLE_P_VALUE])
        if len(idle) >= max(_FEWEST_IDLE, len(p_values) / 2, len(case.model.summary.areas) / _AREAS_PER_IDLE):
            reason = msg(
                "{idle} of {count} numeric covariates add nothing clear: {columns}.",
                idle=len(idle),
                count=len(p_values),
                columns=idle,
            )
    if not (notices or reason):
        return None
    can_select = options.selection == "none" and options.covariates and getattr(options, "intercept", True)
    return Advice(
        title=msg("Use fewer covariates"),
        level="warning" if notices else "info",
        notices=notices,
        reason=reason,
        remedy=Remedy(msg("Select them by BIC"), {"selection": "bic"}) if can_select else None,
        reference=GUIDELINES,
    )
