"""The registry of rules, and their findings over a study's estimators, indicators, groups and periods."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import replace

from sae_core.advice import area_rules, general_rules, income_rules, unit_rules
from sae_core.advice.base import Advice, Case, Rule, gravest_first
from sae_core.advice.consistency import consistent
from sae_core.advice.recommendation import chosen_by_analyst, lead_estimator, recommended_method
from sae_core.study.checks.notices import method_notices
from sae_core.study.inputs.data import StudyData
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
    unit_rules.outdated_census,
    general_rules.misses_the_survey,
    unit_rules.household_size,
    unit_rules.only_area_covariates,
    unit_rules.unlike_census,
    unit_rules.unmatched_variables,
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
    general_rules.incomplete_data,
    general_rules.recommended_estimator,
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


def advise(run: Run) -> list[Advice]:
    """Advise on the estimator to publish, and on no other. An indicator that it lacks has its own."""
    served = dict.fromkeys(name for result in run.estimators for name in result.tables)
    leads = {indicator: lead_estimator(run, indicator) for indicator in served}
    found = []
    for options in run.study.estimators:
        if led := [indicator for indicator, name in leads.items() if name == options.name]:
            found += consistent(findings(run, options.name, led), options, run.study, run)
    return gravest_first(found)


def findings(run: Run, name: str, indicators: Container[str] | None = None) -> list[Advice]:
    """Gather what each rule finds in one estimator, with the figures of the latest period that is concerned."""
    cases = (case for result in reversed(run.estimators) if result.name == name for case in _cases(run, result))
    return _gathered(case for case in cases if indicators is None or case.indicator.name in indicators)


def advise_before_running(study: Study, data: StudyData) -> list[Advice]:
    """Advise on the estimator that is likely to be published, by the rules that need no fit."""
    chosen, method = chosen_by_analyst(study)[:1], recommended_method(study, data)
    options = min(
        study.estimators,
        key=lambda each: (each.name not in chosen, each.method != method, each.method == "direct"),
        default=None,
    )
    if options is None:
        return []
    cases = []
    for part, notices in reversed(method_notices(data, options)):
        cases.append(
            Case(study=study, whole=data, data=part, options=options, indicator=part.indicators[0], notices=notices)
        )
    return consistent(_gathered(cases), options, study, None)


def _cases(run: Run, result: EstimatorResult) -> Iterator[Case]:
    for indicator in result.data.indicators:
        if indicator.name in result.tables:
            yield Case(
                study=run.study,
                whole=run.data,
                data=result.data,
                options=result.options,
                indicator=indicator,
                notices=result.notices(indicator.name),
                result=result,
                run=run,
            )


def _of_case(case: Case) -> Iterator[Advice]:
    for rule in RULES:
        if advice := rule(case):
            case.explained.extend(advice.notices)
            yield replace(advice, rule=rule.__name__, estimator=case.options.name)


def _gathered(of_one_estimator: Iterable[Case]) -> list[Advice]:
    """Each rule's advice once, the gravest first."""
    cases = list(of_one_estimator)
    found: dict[str, list[tuple[Advice, Case]]] = {rule.__name__: [] for rule in RULES}
    for case in cases:
        for advice in _of_case(case):
            found[advice.rule].append((advice, case))
    gathered = []
    for own in filter(None, found.values()):
        gravest = gravest_first(advice for advice, _case in own)[0]
        # Advice on another area, say, is not the same advice.
        alike = [case for advice, case in own if advice.title == gravest.title]
        gathered.append(replace(gravest, where=_where(alike, cases)))
    return gravest_first(gathered)


def _where(concerned: list[Case], every: list[Case]) -> tuple[object, ...]:
    def places(cases: list[Case]) -> tuple[list[object], list[object]]:
        indicators = {case.indicator.name: case.indicator.title for case in cases}
        parts = sorted((case.data for case in cases), key=lambda part: (None, *part.every_period).index(part.period))
        return list(indicators.values()), list(dict.fromkeys(part.part_title for part in parts))

    pairs = zip(places(concerned), places(every), strict=True)
    return tuple(place for own, whole in pairs if len(own) < len(whole) for place in own)
