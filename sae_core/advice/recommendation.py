"""Which methods the data can support, which to start with, and which estimator to publish."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

from sae_core.advice.base import GUIDELINES
from sae_core.advice.remedies import has_area_covariates
from sae_core.language import Message, msg
from sae_core.problems import Notice
from sae_core.study.inputs.comparability import compare_covariates
from sae_core.study.inputs.covariates import shared_kinds
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.variables.matches import variable_matches
from sae_core.study.methods import METHODS
from sae_core.study.methods.combined.combined import COMBINED, serves
from sae_core.study.results import Run
from sae_core.study.schema import Study
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import QualityRule

COMPOSITIONS = "Esteban, Lombardía, López-Vizcaíno, Morales and Pérez (2020), TEST 29"
VALIDATION = "SAE Atlas, docs/validation.md"
_RECOMMENDED: WeakKeyDictionary[StudyData, dict[QualityRule, "Recommendation"]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Recommendation:
    method: str
    reason: Message
    why: Message  # the part of the reason that is about the method
    reference: str
    possible: list[str]


def recommend(whole: StudyData, rule: QualityRule) -> Recommendation:
    """Name the method to start with, by the latest period's group and indicator that the survey serves worst."""
    known = _RECOMMENDED.setdefault(whole, {})
    if rule not in known:
        known[rule] = _recommendation(whole, rule)
    return known[rule]


def _recommendation(whole: StudyData, rule: QualityRule) -> Recommendation:
    latest = [part for part in whole.parts if part.period == whole.parts[-1].period]
    counts = [(reliable_areas(part, each, rule), part, each) for part in latest for each in part.indicators]
    reliable, data, indicator = min(counts, key=lambda found: found[0] - len(found[1].codes))
    possible = [name for name, method in METHODS.items() if not any(map(method.obstacle, latest))]
    if reliable == len(data.codes):
        text = msg("The survey alone is precise enough in all {count} areas, so no model is needed.", count=reliable)
        return Recommendation("direct", text, text, GUIDELINES, possible)
    need = msg(
        "The survey alone is precise enough in {reliable} of {count} areas ({what}).",
        reliable=reliable,
        count=len(data.codes),
        what=[indicator.title, *filter(None, [data.part_title])],
    )
    method, why = _model(data, possible)
    reason = Message("{need} {why}", {"need": need, "why": why})
    sources = {"compositional": COMPOSITIONS, COMBINED.name: VALIDATION}
    return Recommendation(method, reason, why, sources.get(method, GUIDELINES), possible)


def reliable_areas(data: StudyData, indicator: Indicator, rule: QualityRule) -> int:
    """Count the areas whose direct estimate could be published as it is."""
    direct = data.direct(indicator).dropna(subset="estimate")
    return int((rule.direct_verdicts(direct, indicator) == "publish").sum())


def has_several_categories(data: StudyData) -> bool:
    return len({each.categories for each in data.indicators if each.categories}) > 1


def _combined(data: StudyData) -> Message | None:
    """Say why the combined estimator suits these data; None if it would have nothing to borrow from."""
    used = COMBINED.covariates_used(data, COMBINED.options(name=COMBINED.short_name, method=COMBINED.name))
    shared = [match.name for match in variable_matches(data)]
    if not (used or data.regions.nunique() > 1):
        return None
    if set(shared) & set(used):
        return msg("This estimator uses the census and the areas' covariates, and has been the most accurate.")
    return msg("This estimator borrows from the areas' covariates and regions, and has been the most accurate.")


def _model(data: StudyData, possible: list[str]) -> tuple[str, Message]:
    if "compositional" in possible and has_several_categories(data):
        return "compositional", msg("Only this model makes the categories add up.")
    has_periods = len(data.every_period) > 1 and has_area_covariates(data)
    if COMBINED.name in possible and serves(data, data.indicators[0]) and not has_periods and (why := _combined(data)):
        return COMBINED.name, why
    ranks = {name: rank for name in possible if (rank := METHODS[name].census_rank) is not None}
    of_units = min(ranks, key=ranks.__getitem__, default=None)
    kinds = shared_kinds(data)
    if of_units and (kinds["covariates"] or kinds["factors"]):
        compared = compare_covariates(data, kinds["covariates"], kinds["factors"])
        differing = list(compared["column"][compared["differs"].astype(bool)].unique())
        if not has_area_covariates(data) and differing:
            return of_units, msg("First make the census agree with the survey on {columns}.", columns=differing)
        if differing:
            text = msg("The census differs from the survey on {columns}, which would bias EB.", columns=differing)
            return "fay_herriot", text
        if len(data.every_period) < 2 or not has_area_covariates(data):
            text = msg(
                "The census agrees with the survey on their shared covariates. It should be of about the same year."
            )
            return of_units, text
    if not has_area_covariates(data):
        return "direct", msg("A model would help: add an areas table with covariates, or a census that shares some.")
    if len(data.every_period) > 1:
        return "fay_herriot", msg("This model borrows from the areas' covariates, and can join the periods.")
    return "fay_herriot", msg("A census model is not possible here, so this one borrows from the areas' covariates.")


def lead_estimator(run: Run, indicator: str | None = None) -> str:
    """Name the estimator to publish, among those that give the indicator: the analyst's choice, or the adviser's."""
    serving = {result.name for result in run.estimators if indicator is None or indicator in result.tables}
    chosen = next((name for name in chosen_by_analyst(run.study) if name in serving), None)
    return chosen or advised_estimator(run, indicator)


def chosen_by_analyst(study: Study) -> list[str]:
    """List the study's estimators that its `[publish]` section names."""
    names = {options.name for options in study.estimators}
    return [name for name in study.settings.publish.estimators or [] if name in names]


def advised_estimator(run: Run, indicator: str | None = None) -> str:
    """Name the first choice or, if that has a serious fault, the first model that gives as much and has none.

    An official method is never replaced.
    """
    first = first_choice(run, indicator)
    if run.study.data.preset or not serious_faults(run, first):
        return first
    needed = indicators_of(run, first)
    models = dict.fromkeys(result.name for result in run.estimators if result.output.models)
    return next((n for n in models if needed <= indicators_of(run, n) and not serious_faults(run, n)), first)


def first_choice(run: Run, indicator: str | None = None) -> str:
    """Name the recommended method's estimator if the study has one, and else its first model."""
    results = [result for result in run.estimators if indicator is None or indicator in result.tables]
    first_model = next((result for result in results if result.output.models), results[0])
    if len({result.options.method for result in results}) == 1:
        return first_model.name
    method = recommended_method(run.study, run.data)
    return next((result for result in results if result.options.method == method), first_model).name


def recommended_method(study: Study, data: StudyData) -> str | None:
    """Name the method that the data call for; None if the study follows an official one."""
    return None if study.data.preset else recommend(data, study.settings.quality).method


def serious_faults(run: Run, name: str) -> list[Notice]:
    """List what forbids publishing an estimator, in any indicator, group or period."""
    own = (result for result in run.estimators if result.name == name)
    return [notice for result in own for notice in result.notices() if notice.level == "serious"]


def indicators_of(run: Run, name: str) -> set[str]:
    return {indicator for result in run.estimators if result.name == name for indicator in result.tables}
