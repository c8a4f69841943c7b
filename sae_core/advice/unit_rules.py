"""Rules for the models of people or households: their covariates, and the survey's design."""

import numpy as np
import pandas as pd

from sae_core.advice.base import GUIDELINES, MOLINA, Advice, Case, Remedy
from sae_core.advice.remedies import fay_herriot_instead, sibling
from sae_core.diagnostics.dependence import CLUSTERED, cluster_inflation
from sae_core.language import Percent, msg
from sae_core.problems import InputError
from sae_core.study.inputs.comparability import compare_covariates
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import LEVEL_TITLES, PROVINCE, REGION
from sae_core.study.inputs.suggestions import sound_shared_covariates
from sae_core.study.inputs.updating.drift import drift, expected_shift
from sae_core.study.inputs.variables.matches import variable_matches
from sae_core.study.methods import METHODS
from sae_core.study.methods.combined.inputs import CombinedOptions
from sae_core.study.methods.unit.bhf import BhfOptions
from sae_core.study.methods.unit.census import can_keep_sample
from sae_core.study.methods.unit.checks import needs_census
from sae_core.study.methods.unit.options import IncomeOptions, UnitOptions
from sae_core.study.methods.unit.variants import TwoFoldOptions

_TWO_FOLD = "Marhuenda, Molina, Morales and Rao (2017), JRSS A 180"
_PSEUDO_EB = "Guadarrama, Molina and Rao (2018), CSDA 121"
_INFORMATIVE_EB = "Pfeffermann and Sverchkov (2007), JASA 102"
_SPREE = "Purcell and Kish (1980), International Statistical Review 48"
_LARGE_FRACTION = 0.1
_WORRYING_INFLATION = 1.3


def ell(case: Case) -> Advice | None:
    if case.options.method != "ell":
        return None
    return Advice(
        title=msg("Prefer Census EB to ELL"),
        notices=case.noticed("rough_mse"),
        remedy=sibling(case, "census_eb"),
        reference=GUIDELINES,
    )


def outdated_census(case: Case) -> Advice | None:
    """Offer to rake a census whose variables have the survey's codes, and other shares or means."""
    data, method = case.data, METHODS[case.options.method]
    if not (method.predicts_across_census and data.census):
        return None
    # The whole census is raked, whatever the group.
    found = drift(case.whole.periods.get(data.period or "", case.whole))
    missed, differ = case.noticed("aggregate_disagrees"), case.noticed("covariates_differ")
    if not found.differing or (missed and not differ):
        return None
    if differ:
        factors = getattr(case.fitted_options, "factors", [])
        numbers = [column for column in method.covariates_used(data, case.fitted_options) if column not in factors]
        compared = compare_covariates(data, numbers, factors)
        if not compared["column"][compared["differs"].astype(bool)].isin(found.columns).all():
            return None  # the years do not explain them all
        if missed and case.result and (own := data.per_person(case.indicator)).is_mean_of_rows:
            aggregate = case.result.aggregates[case.indicator.name]
            if expected_shift(data, compared, own) * (aggregate.survey - aggregate.model) <= 0:
                return None  # updating would take the model further from the survey
    return Advice(
        title=msg("Bring the census up to date"),
        level="serious" if missed else "warning" if differ else "info",
        notices=missed + differ,
        reason=msg(
            "The census differs from the survey on {differing}, as an old one would. If the questions were alike, "
            "reweight the census to the survey's figures for {columns}.",
            differing=found.differing,
            columns=found.columns,
        ),
        remedy=Remedy(msg("Update the census"), census={"update": [*data.census.spec.update, *found.columns]}),
        reference=_SPREE,
    )


def unlike_census(case: Case) -> Advice | None:
    """Report a census unlike the survey. Dropping covariates would leave a weak model of the same outdated census."""
    if not (notices := case.noticed("covariates_differ")):
        return None
    return Advice(
        title=msg("Make the survey and the census comparable"),
        notices=notices,
        remedy=fay_herriot_instead(case),
        data_step=msg("Match the variables"),
        reference=GUIDELINES,
    )


def unmatched_variables(case: Case) -> Advice | None:
    """Name the variables that the combined estimator would take up once their proposed recodes are confirmed."""
    options = case.options
    if not isinstance(options, CombinedOptions) or options.covariates or options.factors or needs_census(case.data):
        return None
    if not (waiting := [match.name for match in variable_matches(case.data) if match.state == "proposed"]):
        return None
    return Advice(
        title=msg("Use more of the census"),
        reason=msg(
            "The survey and the census code these differently, so the model leaves them out: {columns}.",
            columns=waiting,
        ),
        data_step=msg("Match the variables"),
        reference=GUIDELINES,
    )


def household_size(case: Case) -> Advice | None:
    if not (notices := case.noticed("census_without_size")):
        return None
    return Advice(
        title=msg("Count people, not households"),
        notices=notices,
        data_step=msg("Check the data"),
        reference=GUIDELINES,
    )


def only_area_covariates(case: Case) -> Advice | None:
    options = case.options
    if not (isinstance(options, UnitOptions) and (notices := case.noticed("only_area_covariates"))):
        return None
    kinds, listed = sound_shared_covariates(case.data), [*options.covariates, *options.factors]
    added = {key: [column for column in kinds[key] if column not in listed] for key in ("covariates", "factors")}
    remedy = fay_herriot_instead(case)
    if columns := added["covariates"] + added["factors"]:
        changes = {key: [*getattr(options, key), *own] for key, own in added.items()}
        remedy = Remedy(msg("Add {columns}", columns=columns), changes)
    return Advice(
        title=msg("Do not model people on area covariates alone"), notices=notices, remedy=remedy, reference=GUIDELINES
    )


def informative_design(case: Case) -> Advice | None:
    options = case.options
    if not (notices := case.noticed("informative_design")):
        return None
    if isinstance(options, BhfOptions):
        remedy: Remedy | None = Remedy(msg("Use the survey's weights"), {"weighted": True})
    elif isinstance(options, TwoFoldOptions):
        remedy = fay_herriot_instead(case)  # Pseudo-EB would lose the second level
    else:
        remedy = _without_the_census(case) or sibling(case, "pseudo_eb")
    return Advice(title=msg("Allow for the survey's weights"), notices=notices, remedy=remedy, reference=_PSEUDO_EB)


def weights_follow_the_target(case: Case) -> Advice | None:
    """The second remedy for an informative design, and the next step from Pseudo-EB where much is sampled."""
    options, model = case.options, case.model
    if not (isinstance(options, IncomeOptions) and model) or options.has_cluster_effects or options.own_levels:
        return None
    if options.method == "pseudo_eb":
        is_informative = model.summary.measures.get("informative_p_value", 1) < 0.01
        if not (
            is_informative
            and can_keep_sample(case.data.spec.survey, case.data.spec.census)
            and _sampling_fraction(case.data) > _LARGE_FRACTION
        ):
            return None
    elif all(notice.code != "informative_design" for notice in case.notices):
        return None
    if _without_the_census(case) or not (remedy := sibling(case, "informative_eb")):
        return None
    return Advice(
        title=msg("Model the weights"),
        level="info",
        reason=msg(
            "If the weights rise or fall steadily with the target, Informative EB is more precise than Pseudo-EB, and "
            "less biased where much of an area is sampled. Its diagnostics show whether they do."
        ),
        remedy=remedy,
        reference=_INFORMATIVE_EB,
    )


def clustered_sample(case: Case) -> Advice | None:
    """Offer the two-fold model for its estimates. The errors of the others already allow for the clusters."""
    options = case.options
    if not isinstance(options, IncomeOptions) or options.has_cluster_effects or options.own_levels:
        return None
    if all(notice.code != CLUSTERED for notice in case.notices) or _without_the_census(case):
        return None
    if not (remedy := _two_fold(case, "psu")):
        return None
    return Advice(
        title=msg("Give the PSUs an effect of their own"),
        level="info",
        reason=msg(
            "The errors allow for the sample's clusters, but the estimates trust each area's few PSUs too far. "
            "Two-fold EB can be somewhat more precise."
        ),
        remedy=remedy,
        reference=_TWO_FOLD,
    )


def effects_of_larger_areas(case: Case) -> Advice | None:
    options, model = case.options, case.model
    if not (isinstance(options, IncomeOptions) and model and options.learns_effects):
        return None
    for level in (PROVINCE, REGION):
        if level not in case.study.settings.levels or level in options.own_levels or options.benchmark == level:
            continue
        residuals = model.summary.areas["residual"].dropna()
        larger = case.data.units(level).reindex(residuals.index).dropna()
        if larger.empty:
            continue
        inflation, p_value = cluster_inflation(
            residuals[larger.index].to_numpy(), np.zeros(len(larger), int), pd.factorize(larger)[0]
        )
        if inflation > _WORRYING_INFLATION and p_value < 0.01:
            return Advice(
                title=msg("Give the larger areas an effect of their own"),
                reason=msg(
                    "{level}: its areas miss the model alike, so their mean varies {times} times as much as the "
                    "model assumes. The errors at that level are probably too small.",
                    level=LEVEL_TITLES[level],
                    times=round(inflation, 1),
                ),
                remedy=None if options.has_cluster_effects else _two_fold(case, level),
                reference=GUIDELINES,
            )
    return None


def large_sampling_fraction(case: Case) -> Advice | None:
    data = case.data
    if not (case.options.method == "census_eb" and data.census and (remedy := sibling(case, "eb"))):
        return None
    if not (fraction := _sampling_fraction(data)) > _LARGE_FRACTION:
        return None
    return Advice(
        title=msg("Keep the sampled units' own incomes"),
        level="info",
        reason=msg(
            "A typical area has {share} of its people in the sample. Census EB then overstates its errors.",
            share=Percent(fraction, 0),
        ),
        remedy=remedy,
        reference=MOLINA,
    )


def _sampling_fraction(data: StudyData) -> float:
    """Of a typical sampled area."""
    assert data.survey and data.census
    sampled = pd.Series(data.survey.sizes, data.survey.area.index)[data.survey.in_scope]
    people = sampled.groupby(data.survey.area[data.survey.in_scope].astype("str")).sum()
    return float((people / data.census.people.reindex(people.index)).median())


def _without_the_census(case: Case) -> Remedy | None:
    """Where it differs from the survey, another model of the same census would have the same bias."""
    return fay_herriot_instead(case) if any(each.code == "covariates_differ" for each in case.notices) else None


def _two_fold(case: Case, level: str) -> Remedy | None:
    """Not for an estimator that uses the weights, which the two-fold model would ignore."""
    if not isinstance(case.options, IncomeOptions) or case.options.uses_weights:
        return None
    if (remedy := sibling(case, "two_fold", second_level=level)) is None:
        return None
    try:
        values = {"name": "two_fold", "method": "two_fold", **(remedy.inherited or {}), **remedy.options}
        TwoFoldOptions.model_validate(values).notices(case.data)
    except InputError:
        return None
    return remedy
