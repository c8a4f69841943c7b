"""Rules on the shape of an income model."""

import numpy as np
import pandas as pd

from sae_core.advice.base import GUIDELINES, Advice, Case, Remedy
from sae_core.advice.remedies import fay_herriot_instead, for_this_indicator, sibling
from sae_core.diagnostics import verdicts
from sae_core.diagnostics.dependence import CLUSTERED, cluster_inflation
from sae_core.language import Percent, msg
from sae_core.modelling.shape import skewness_and_kurtosis
from sae_core.study.methods import METHODS
from sae_core.study.methods.base import AUTO, CHOICE_TITLES
from sae_core.study.methods.unit.options import IncomeOptions
from sae_core.study.methods.unit.response import Response, responses
from sae_core.study.methods.unit.selection import chosen_transformations, fit_cache, of_units
from sae_core.unit_level.mixture import Mixture
from sae_core.unit_level.quantities import Quantity
from sae_core.unit_level.transformation_choice import try_transformation

_OTHER_LINES = (0.5, 1.5)
_LARGE_MISS = 0.2
_SMALLEST_MISS = 0.005
_MIXTURE_EB = "Bikauskaite, Molina and Morales (2022), JRSS A"
_BEYOND_A_MIXTURE = (CLUSTERED, "informative_design", "covariates_differ")
_UNEQUAL_SPREADS = 1.5


def poor_transformation(case: Case) -> Advice | None:
    """Report a transformation that was set by hand and shows a fault, where the automatic choice is another."""
    options, model = case.options, case.model
    if not (isinstance(options, IncomeOptions) and model) or options.choice("transformation", case.indicator) == AUTO:
        return None
    assert model.summary.units is not None
    residuals, notices = model.summary.units["residual"].to_numpy(), case.noticed("aggregate_disagrees")
    verdict, used = verdicts.normality(residuals), model.choices["transformation"]
    # The automatic choice knows one group only, so it is no guide to a mixture whose own residuals are sound.
    if not (verdict.asks_for_transformation or (notices and model.choices.get("groups", "1") == "1")):
        return None
    response, quantity = _modelled(case, options)
    automatic = options.model_copy(update={"transformation": AUTO})
    served = chosen_transformations(case.unit_inputs, response, automatic)[0]
    best = next(name for name, own in served.items() if any(each.name == quantity.name for each in own))
    if best == used:
        return None
    skewness, kurtosis = skewness_and_kurtosis(residuals)
    return Advice(
        title=msg("Change the transformation"),
        level="serious" if notices else "warning",
        notices=notices,
        reason=msg(
            "Under “{used}” the residuals have skewness {skewness} and excess kurtosis {kurtosis}. The data favour "
            "“{best}”.",
            used=CHOICE_TITLES[used],
            skewness=round(skewness, 2) or 0,
            kurtosis=round(kurtosis, 1) or 0,
            best=CHOICE_TITLES[best],
        ),
        restates=verdict.message if verdict.asks_for_transformation else None,
        remedy=Remedy(msg("Let the data choose"), for_this_indicator(case, "transformation", AUTO)),
        reference=GUIDELINES,
    )


def outlying_areas(case: Case) -> Advice | None:
    """The areas' residuals are not normal, or the areas' spreads differ, and a trial mixture finds groups.

    A mixture knows neither weights nor clusters, so it is not for a sample that needs those.
    """
    options, model = case.options, case.model
    if not (isinstance(options, IncomeOptions) and model and METHODS[options.method].suits_mixture):
        return None
    if options.separate_fits != "none" or any(notice.code in _BEYOND_A_MIXTURE for notice in case.notices):
        return None
    assert model.summary.units is not None
    verdict = verdicts.normality(model.summary.areas["residual"].to_numpy())
    if not (verdict.status == "check" or _spreads_differ(model.summary.units)) or poor_transformation(case):
        return None
    inputs, (response, _) = case.unit_inputs, _modelled(case, options)
    income, name = of_units(inputs, response.values), model.choices["transformation"]
    fit = fit_cache(inputs, options.scale_column).fit(income, name, options.shift)
    _, *others = Mixture(fit.model, fit.y, inputs.sampled.categories).details["area_groups"]
    if not others:
        return None
    return Advice(
        title=msg("Give the outlying areas a model of their own"),
        reason=msg(
            "By BIC, {count} of the {areas} sampled areas follow other coefficients or variances than the rest. One "
            "model for all pulls them towards the others, and misstates their errors.",
            count=sum(group["areas"] for group in others),
            areas=len(model.summary.areas),
        ),
        restates=verdict.message if verdict.status == "check" else None,
        remedy=sibling(case, "mixture_eb"),
        reference=_MIXTURE_EB,
    )


def _spreads_differ(units: pd.DataFrame) -> bool:
    """Levene's test, which heavy tails do not mislead."""
    inflation, p_value = cluster_inflation(
        units["residual"].abs().to_numpy(), np.zeros(len(units), int), pd.factorize(units["area"])[0]
    )
    return inflation > _UNEQUAL_SPREADS and p_value < 0.01


def ordered_quantile(case: Case) -> Advice | None:
    model = case.model
    if not (model and model.choices.get("transformation") == "ordered_quantile"):
        return None
    if case.data.per_person(case.indicator).fgt_order == 0:
        return None
    return Advice(
        title=msg("Confirm this indicator by another method"),
        level="info",
        reason=msg(
            "The ordered quantile is accepted for the poverty rate only. “{indicator}” depends on the way back to "
            "incomes, which is rough in the tails.",
            indicator=case.indicator.title,
        ),
        remedy=fay_herriot_instead(case),
        reference=GUIDELINES,
    )


def other_poverty_lines(case: Case) -> Advice | None:
    """The model is tried on its own sample, at a lower and a higher line."""
    options, model = case.options, case.model
    if not (isinstance(options, IncomeOptions) and model and case.indicator.fgt_order == 0):
        return None
    if options.separate_fits != "none" or case.indicator.is_total or poor_transformation(case):
        return None
    inputs, (response, quantity) = case.unit_inputs, _modelled(case, options)
    income, line = of_units(inputs, response.values), response.lines[quantity.line][inputs.first_rows]
    fit = fit_cache(inputs, options.scale_column).fit(income, model.choices["transformation"], options.shift)
    for times in _OTHER_LINES:
        trial = try_transformation(fit, quantity, income, times * line)
        miss, chance = (
            abs(trial.predicted - trial.observed),
            3 * (max(trial.predicted, trial.observed) / len(income)) ** 0.5,
        )
        if miss > max(_LARGE_MISS * trial.observed, _SMALLEST_MISS, chance):
            return Advice(
                title=msg("Do not carry this model to other poverty lines"),
                level="info",
                reason=msg(
                    "At {share} of the line it predicts {predicted} poor in the unweighted sample, which has "
                    "{observed}. A model of the wrong shape can be right at one line by luck.",
                    share=Percent(times, 0),
                    predicted=Percent(trial.predicted),
                    observed=Percent(trial.observed),
                ),
                reference=GUIDELINES,
            )
    return None


def uneven_errors(case: Case) -> Advice | None:
    options, model = case.options, case.model
    if not (isinstance(options, IncomeOptions) and model) or options.scale_column:
        return None
    units = model.summary.units
    assert units is not None
    verdict = verdicts.residual_pattern(units["fitted"].to_numpy(), units["residual"].to_numpy())
    if not verdict.asks_for_transformation or poor_transformation(case):
        return None
    spread = units["residual"].groupby(units["fitted"] > units["fitted"].median()).std()
    return Advice(
        title=msg("Let the error variance differ between units"),
        level="info",
        reason=msg(
            "The residuals of the richer half spread {times} times as much as those of the poorer half. If a column "
            "goes with that spread, choose it in Census EB under “Error variance proportional to”.",
            times=round(spread.iloc[-1] / spread.iloc[0], 2),
        ),
        restates=verdict.message,
        reference=GUIDELINES,
    )


def _modelled(case: Case, options: IncomeOptions) -> tuple[Response, Quantity]:
    found = responses(case.data, options.shift)[0]
    return next((each, own) for each in found for own in each.quantities if own.name == case.indicator.name)
