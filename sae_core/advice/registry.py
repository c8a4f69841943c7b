"""The registry of rules, and their findings over a study's estimators, indicators, groups and periods."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from sae_core.advice import area_rules, general_rules, income_rules, unit_rules
from sae_core.advice.base import Advice, Case, Rule
from sae_core.study.checks.notices import supported
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods import METHODS
from sae_core.study.results import EstimatorResult, Run
from sae_core.study.schema import Study

# Causes come before their symptoms: a notice that one rule has explained is hidden from the later ones.
RULES: tuple[Rule, ...] = (
    general_rules.not_converged,
    unit_rules.ell,
    income_rules.poor_transformation,
    area_rules.scale_of_rates,
    area_rules.skewed_amounts,
    area_rules.strict_inclusion,
    general_rules.misses_the_survey,
    unit_rules.household_size,
    unit_rules.only_area_covariates,
    unit_rules.unlike_census,
    unit_rules.informative_design,
    unit_rules.weights_follow_the_target,
    unit_rules.clustered_sample,
    income_rules.outlying_areas,
    area_rules.raw_variances,
    area_rules.zero_variance,
    general_rules.influential_area,
    general_rules.separate_categories,
    general_rules.large_benchmark,
    unit_rules.effects_of_larger_areas,
    general_rules.noisy_direct,
    income_rules.ordered_quantile,
    income_rules.other_poverty_lines,
    income_rules.uneven_errors,
    area_rules.separate_periods,
    area_rules.neighbours_alike,
    area_rules.larger_areas_alike,
    general_rules.collinear_covariate,
    general_rules.idle_covariates,
    unit_rules.large_sampling_fraction,
    general_rules.few_replicates,
)
_LEVELS = ("serious", "warning", "info")


def advise_on(run: Run, result: EstimatorResult, indicator: str) -> list[Advice]:
    """Advise on one estimator and indicator in every group and period, with `result`'s figures where they apply."""
    others = [each for each in reversed(run.estimators) if each.name == result.name and each.data is not result.data]
    return _gathered(
        case for each in [result, *others] for case in _cases(run, each) if case.indicator.name == indicator
    )


def advise(run: Run) -> list[Advice]:
    """Advise on each estimator in turn, with the figures of the latest period that is concerned."""
    return [
        advice
        for options in run.study.estimators
        for advice in _gathered(
            case for result in reversed(run.estimators) if result.name == options.name for case in _cases(run, result)
        )
    ]


def advise_before_running(study: Study, data: StudyData) -> list[Advice]:
    """Advise by the rules that need no fit."""
    found = []
    for options in study.estimators:
        cases = []
        for part in reversed(data.parts):
            with supported(part, options):
                notices = METHODS[options.method].check(part, options)
            cases.append(Case(study=study, data=part, options=options, indicator=part.indicators[0], notices=notices))
        found += _gathered(cases)
    return found


def _cases(run: Run, result: EstimatorResult) -> Iterator[Case]:
    for indicator in result.data.indicators:
        if indicator.name in result.tables:
            yield Case(
                study=run.study,
                data=result.data,
                options=result.options,
                indicator=indicator,
                notices=result.notices(indicator.name),
                result=result,
                run=run,
            )


def _findings(case: Case) -> Iterator[Advice]:
    for rule in RULES:
        if advice := rule(case):
            case.explained.extend(advice.notices)
            yield replace(advice, rule=rule.__name__, estimator=case.options.name)


def _gathered(of_one_estimator: Iterable[Case]) -> list[Advice]:
    """Each rule's advice once and each remedy once, the gravest first."""
    cases = list(of_one_estimator)
    found: dict[str, list[tuple[Advice, Case]]] = {rule.__name__: [] for rule in RULES}
    for case in cases:
        for advice in _findings(case):
            found[advice.rule].append((advice, case))
    gathered = []
    for own in filter(None, found.values()):
        gravest, first = min(own, key=lambda pair: _LEVELS.index(pair[0].level))
        # Advice on another area, say, is not the same advice.
        alike = [first, *(case for advice, case in own if advice.title == gravest.title)]
        gathered.append(replace(gravest, where=_where(alike, cases)))
    gathered.sort(key=lambda advice: _LEVELS.index(advice.level))
    remedies = [advice.remedy for advice in gathered]
    return [replace(each, remedy=None) if each.remedy in remedies[:k] else each for k, each in enumerate(gathered)]


def _where(concerned: list[Case], every: list[Case]) -> tuple[object, ...]:
    def places(cases: list[Case]) -> tuple[list[object], list[object]]:
        indicators = {case.indicator.name: case.indicator.title for case in cases}
        parts = sorted((case.data for case in cases), key=lambda part: (None, *part.every_period).index(part.period))
        return list(indicators.values()), list(dict.fromkeys(part.part_title for part in parts))

    pairs = zip(places(concerned), places(every), strict=True)
    return tuple(place for own, whole in pairs if len(own) < len(whole) for place in own)
