"""Rules for Fay-Herriot, and for what only it can remedy."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from sae_core.advice.base import GUIDELINES, MOLINA, Advice, Case, Remedy
from sae_core.advice.remedies import fay_herriot_instead, for_this_indicator
from sae_core.area_level.fay_herriot import summarise_fay_herriot
from sae_core.diagnostics import verdicts
from sae_core.language import Percent, msg
from sae_core.modelling.shape import skewness_and_kurtosis
from sae_core.problems import InputError
from sae_core.study.inputs.geography import LEVEL_TITLES
from sae_core.study.methods import EVERY_CHOICE_TITLE
from sae_core.study.methods.area.larger_areas import nested_fit
from sae_core.study.methods.area.options import FayHerriotOptions
from sae_core.study.methods.area.preparation import automatic_choices, candidates, prepare
from sae_core.study.methods.base import AUTO

_SPATIAL = "Singh, Shukla and Kundu (2005)"
_OVER_TIME = "Rao and Yu (1994)"
_NESTED = "Torabi and Rao (2014)"
_CLEAR_GAIN = 9.5  # twice the gain in log-likelihood that chance gives once in a thousand
_OFFICIAL = "Ministerio de Desarrollo Social y Familia and CEPAL (2021)"
_LASTING = 0.3  # the correlation of an area's residuals between periods
_MANY_UNSTABLE = 0.25


def scale_of_rates(case: Case) -> Advice | None:
    """A scale that was set by hand and shows a fault, where the automatic choice is another."""
    options = case.options
    notices = case.noticed("aggregate_disagrees", "out_of_range", "direct_not_used")
    if not (isinstance(options, FayHerriotOptions) and notices and case.data.per_person(case.indicator).is_rate):
        return None
    automatic = options.model_copy(update={"transformation": AUTO})
    used, best = (automatic_choices(case.data, each, case.indicator)["transformation"] for each in (options, automatic))
    if used == best:
        return None
    return Advice(
        title=msg("Change the transformation"),
        level="serious" if case.noticed("aggregate_disagrees") else "warning",
        notices=notices,
        reason=msg(
            "For these rates the automatic choice is “{best}”, not “{used}”.",
            best=EVERY_CHOICE_TITLE[best],
            used=EVERY_CHOICE_TITLE[used],
        ),
        remedy=Remedy(msg("Let the data choose"), for_this_indicator(case, "transformation", AUTO)),
        reference=MOLINA,
    )


def skewed_amounts(case: Case) -> Advice | None:
    """The log is fitted first, and advised only if it helps."""
    options, model, data = case.options, case.model, case.data
    if not (isinstance(options, FayHerriotOptions) and model and model.choices["transformation"] == "none"):
        return None
    residuals = model.summary.areas["residual"].to_numpy()
    verdict = verdicts.normality(residuals)
    if not verdict.asks_for_transformation or data.per_person(case.indicator).is_fraction:
        return None
    if any((part.direct(case.indicator)["estimate"] <= 0).any() for part in case.whole.parts):
        return None
    logged = options.model_copy(update={"transformation": "log"})
    try:
        fit = prepare(data, logged, candidates(data, logged), case.indicator).fit()
    except InputError:
        return None
    before = skewness_and_kurtosis(residuals)[0]
    after = skewness_and_kurtosis(summarise_fay_herriot(fit).areas["residual"].to_numpy())[0]
    if abs(after) > abs(before) / 2:
        return None
    return Advice(
        title=msg("Change the transformation"),
        level="serious" if case.noticed("aggregate_disagrees") else "warning",
        notices=case.noticed("aggregate_disagrees"),
        reason=msg(
            "The residuals' skewness is {before}. Under the log it would be {after}.",
            before=round(before, 2),
            after=round(after, 2) or 0,
        ),
        restates=verdict.message,
        remedy=Remedy(msg("Use the log"), for_this_indicator(case, "transformation", "log")),
        reference=GUIDELINES,
    )


def zero_variance(case: Case) -> Advice | None:
    if not (notices := case.noticed("zero_area_variance", "zero_time_variance")):
        return None
    adjusted = Remedy(msg("Use adjusted REML"), {"variance_method": "adjusted_reml"})
    return Advice(
        title=msg("Let the areas' own samples count"),
        notices=notices,
        remedy=adjusted if hasattr(case.options, "variance_method") else fay_herriot_instead(case),
        reference=GUIDELINES,
    )


def strict_inclusion(case: Case) -> Advice | None:
    if not (notices := case.noticed("most_areas_excluded", "holdout_disagrees")):
        return None
    return Advice(
        title=msg("Let more areas into the model"),
        level="serious" if case.noticed("most_areas_excluded") else "warning",
        notices=notices,
        remedy=Remedy(msg("Turn the inclusion rule off"), {"inclusion": "all"}),
        reference=_OFFICIAL,
    )


def raw_variances(case: Case) -> Advice | None:
    options, data = case.options, case.data
    if not (isinstance(options, FayHerriotOptions) and data.survey):
        return None
    if options.choice("smoothing", case.indicator) != "none":
        return None
    least = case.study.settings.quality.min_df
    unstable, notices = data.direct(case.indicator)["df"] < least, case.noticed("direct_not_used")
    if not notices and unstable.mean() < _MANY_UNSTABLE:
        return None
    reason = msg(
        "In {count} of {total} sampled areas, the variance rests on fewer than {least} degrees of freedom.",
        count=int(unstable.sum()),
        total=len(unstable),
        least=least,
    )
    smoothing = AUTO if options.form == "hajek" else "pooled"  # `auto` leaves Horvitz-Thompson's variances raw
    return Advice(
        title=msg("Smooth the sampling variances"),
        notices=notices,
        reason=reason if unstable.any() else None,
        remedy=Remedy(msg("Smooth them"), for_this_indicator(case, "smoothing", smoothing)),
        reference=GUIDELINES,
    )


def larger_areas_alike(case: Case) -> Advice | None:
    """The effects of each level are fitted first, and advised only if they clearly raise the likelihood."""
    options, data = case.options, case.data
    if not (isinstance(options, FayHerriotOptions) and case.model) or options.is_linked or options.needs_bootstrap:
        return None
    levels = [level for level in ("province", "region") if data.units(level).notna().any()]
    if not levels or options.joins_groups or case.model.choices["variance_method"] == "moments":
        return None
    # The covariates that selection chose need not be chosen again.
    chosen = case.model.steps.selection.chosen if case.model.steps and case.model.steps.selection else None
    offered = candidates(data, options)
    if chosen is not None:
        covariates, factors = ([c for c in kind if c in chosen] for kind in (offered.covariates, offered.factors))
        offered = replace(offered, covariates=covariates, factors=factors)
    inputs = prepare(data, options.model_copy(update={"selection": "none"}), offered, case.indicator)
    plain, found = inputs.fit(), {}
    for level in levels:
        with suppress(InputError):
            found[level] = nested_fit(data, inputs, plain, level)[0].solution()
    best = max(found, key=lambda level: found[level].log_likelihood, default=None)
    if best is None or 2 * (found[best].log_likelihood - case.model.summary.measures["log_likelihood"]) < _CLEAR_GAIN:
        return None
    variances = found[best].parameters
    return Advice(
        title=msg("Borrow from the larger areas"),
        level="info",
        reason=msg(
            "{level}: the areas of each share {share} of what the covariates leave unexplained.",
            level=LEVEL_TITLES[best],
            share=Percent(variances["sigma2_larger"] / sum(variances.values()), 0),
        ),
        remedy=Remedy(msg("Add their effects"), _linked(options, larger_areas=best)),
        reference=_NESTED,
    )


def neighbours_alike(case: Case) -> Advice | None:
    # A model of several components has no spatial form, and would lose more than it gains by being split.
    if not (case.model and case.model.sampling is None and (notices := case.noticed("neighbours_alike"))):
        return None
    if getattr(case.options, "larger_areas", "none") != "none":  # spatial effects would take the place of theirs
        return None
    if case.options.joins_groups:
        return None
    remedy = fay_herriot_instead(case, spatial="sar")
    if isinstance(case.options, FayHerriotOptions):
        remedy = Remedy(msg("Add spatial effects"), _linked(case.options, spatial="sar"))
    elif remedy:
        remedy = replace(remedy, label=msg("Add a spatial Fay-Herriot"))
    return Advice(
        title=msg("Borrow from the neighbours"),
        level="info",
        notices=notices,
        restates=verdicts.neighbours(case.model.summary.measures).message,
        remedy=remedy,
        reference=_SPATIAL,
    )


def separate_periods(case: Case) -> Advice | None:
    options = case.options
    if not (isinstance(options, FayHerriotOptions) and case.run and case.run.data.periods) or options.joins_periods:
        return None
    if options.joins_groups:
        return None
    own = [each for each in case.run.of_part(case.data.group).estimators if each.name == options.name]
    residuals = [model.summary.areas["residual"] for each in own if (model := each.model_for(case.indicator.name))]
    pairs = [earlier.align(later, join="inner") for earlier, later in pairwise(residuals)]
    if (count := sum(len(earlier) for earlier, _later in pairs)) < 10:
        return None
    correlation = float(np.corrcoef(np.hstack(pairs))[0, 1])
    if not correlation > max(_LASTING, 3 / np.sqrt(count)):
        return None
    return Advice(
        title=msg("Fit the periods together"),
        level="info",
        reason=msg(
            "What sets an area apart lasts from one period to the next (correlation {value}), so each can borrow from "
            "the others. If the same households are interviewed again, the joint model's errors are too small.",
            value=round(correlation, 2),
        ),
        remedy=Remedy(msg("Join the periods"), _linked(options, time="ar1" if len(own) > 2 else "independent")),
        reference=_OVER_TIME,
    )


def _linked(options: FayHerriotOptions, **link: str) -> dict[str, Any]:
    """With the choices that a linked model lacks made automatic again."""
    lacking = {
        "variance_method": {"moments"},
        "mse": {"jackknife"} if "spatial" in link else {"jackknife", "analytical"},
    }
    chosen = {key: getattr(options, key) for key in lacking}
    reset = [key for key, own in chosen.items() if lacking[key] & set(own.values() if isinstance(own, dict) else [own])]
    replaced = {"larger_areas": "none"} if options.larger_areas != "none" else {}
    return replaced | link | dict.fromkeys(reset, AUTO)
