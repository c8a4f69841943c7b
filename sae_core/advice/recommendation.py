"""Which methods the data can support, and which to start with."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

from sae_core.advice.base import GUIDELINES
from sae_core.advice.remedies import has_area_covariates
from sae_core.language import Message, msg
from sae_core.study.inputs.comparability import compare_covariates
from sae_core.study.inputs.covariates import shared_kinds
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.variables.matches import variable_matches
from sae_core.study.methods import METHODS
from sae_core.study.methods.combined.combined import COMBINED, serves
from sae_core.study.results import Run
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import QualityRule

COMPOSITIONS = "Esteban, Lombardía, López-Vizcaíno, Morales and Pérez (2020), TEST 29"
VALIDATION = "SAE Atlas, docs/validation.md"
_RECOMMENDED: WeakKeyDictionary[StudyData, dict[QualityRule, str]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Recommendation:
    method: str
    reason: Message
    reference: str
    possible: list[str]


def recommend(whole: StudyData, rule: QualityRule) -> Recommendation:
    """Name the method to start with, by the latest period's group and indicator that the survey serves worst."""
    latest = [part for part in whole.parts if part.period == whole.parts[-1].period]
    counts = [(reliable_areas(part, each, rule), part, each) for part in latest for each in part.indicators]
    reliable, data, indicator = min(counts, key=lambda found: found[0] - len(found[1].codes))
    possible = [name for name, method in METHODS.items() if not any(map(method.obstacle, latest))]
    if reliable == len(data.codes):
        text = msg("The survey alone is precise enough in all {count} areas, so no model is needed.", count=reliable)
        return Recommendation("direct", text, GUIDELINES, possible)
    need = msg(
        "The survey alone is precise enough in {reliable} of {count} areas ({what}).",
        reliable=reliable,
        count=len(data.codes),
        what=[indicator.title, *filter(None, [data.part_title])],
    )
    method, why = _model(data, possible)
    reason = Message("{need} {why}", {"need": need, "why": why})
    sources = {"compositional": COMPOSITIONS, COMBINED.name: VALIDATION}
    return Recommendation(method, reason, sources.get(method, GUIDELINES), possible)


def lead_estimator(run: Run, indicator: str | None = None) -> str:
    """Name the estimator that every page, command and atlas starts from, among those that give the indicator.

    It is the recommended method's if the study has one and follows no official method, and else the first model.
    """
    results = [result for result in run.estimators if indicator is None or indicator in result.tables]
    first_model = next((result for result in results if result.output.models), results[0])
    if run.study.data.preset or len({result.options.method for result in results}) == 1:
        return first_model.name
    methods, rule = _RECOMMENDED.setdefault(run.data, {}), run.study.settings.quality
    if rule not in methods:
        methods[rule] = recommend(run.data, rule).method
    return next((result for result in results if result.options.method == methods[rule]), first_model).name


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
    if failing := [column for column in shared if column not in used]:
        return msg(
            "This estimator has been the most accurate on real populations. It leaves out {columns} until the survey "
            "and the census record them alike.",
            columns=failing,
        )
    if shared:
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
