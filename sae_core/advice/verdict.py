"""The answer after a run: what to publish and why, which areas to doubt, and what to fix first."""

from dataclasses import dataclass

from sae_core.advice.base import Advice
from sae_core.advice.implausible import Implausible, implausible_areas
from sae_core.advice.recommendation import (
    advised_estimator,
    chosen_by_analyst,
    first_choice,
    lead_estimator,
    recommended_method,
    reliable_areas,
    serious_faults,
)
from sae_core.language import Message, msg
from sae_core.problems import Notice
from sae_core.study.aggregation import left_out_of_survey_figure
from sae_core.study.methods.combined.combined import COMBINED
from sae_core.study.results import EstimatorResult, Run
from sae_core.survey.indicators import Indicator

_MOST_FIXES = 3
_MOST_AREAS = 0.5
# The verdict says these in its own words.
_RESTATED = ("aggregate_disagrees", "extrapolated", "out_of_range", "survey_figure_partial")


@dataclass(frozen=True, kw_only=True, eq=False)
class RunVerdict:
    """What to do with one indicator of a run. The figures are those of one group and period."""

    result: EstimatorResult
    indicator: Indicator
    is_ready: bool
    why: list[Message]
    implausible: list[Implausible]
    fixes: list[Advice]
    faults: list[Notice]  # serious ones that no fix tells

    @property
    def headline(self) -> Message:
        if not self.is_ready:
            return msg("Do not publish “{estimator}” yet", estimator=self.result.title)
        if (self.result.tables[self.indicator.name]["quality"] == "publish").mean() < _MOST_AREAS:
            return msg("Publish the estimates of “{estimator}”, with caution", estimator=self.result.title)
        return msg("Publish the estimates of “{estimator}”", estimator=self.result.title)

    def restates(self, notice: Notice) -> bool:
        """Whether the verdict's own figures and areas say what a notice of its estimator says."""
        return notice.code in _RESTATED and notice in self.result.notices(self.indicator.name)

    def tells(self, notice: Notice) -> bool:
        """Whether a notice of its estimator would only repeat the verdict or one of its fixes."""
        explained = {each.code for advice in self.fixes for each in advice.notices}
        return notice.level == "serious" or notice.code in explained or self.restates(notice)


def run_verdict(
    run: Run, advice: list[Advice], indicator: str, group: str | None = None, period: str | None = None
) -> RunVerdict:
    """Judge the estimator to publish, given the run's advice. Without a group or a period, it takes the latest."""
    name = lead_estimator(run, indicator)
    own = [result for result in run.estimators if result.name == name and indicator in result.tables]
    latest = next(result for result in own if result.data.period == own[-1].data.period)
    result = next((each for each in own if (each.data.group, each.data.period) == (group, period)), latest)
    shown, rule = run.indicator(indicator), run.study.settings.quality
    fixes = [each for each in advice if each.estimator == name][:_MOST_FIXES]
    faults = [*(notice for notice in run.data_notices if notice.level == "serious"), *serious_faults(run, name)]
    told, table = {notice.code for each in fixes for notice in each.notices}, result.tables[indicator]
    has_errors, has_figures = bool(table["mse"].notna().any()), bool((table["quality"] != "suppress").any())
    is_ready = has_errors and has_figures and not faults
    why = [_choice(run, result, indicator) if is_ready else None, aggregate_text(result, shown)]
    why.append(_reliability(result, shown, run) if has_errors else msg("Its errors have not been computed."))
    return RunVerdict(
        result=result,
        indicator=shown,
        is_ready=is_ready,
        why=[sentence for sentence in why if sentence],
        implausible=implausible_areas(result, shown, rule),
        fixes=fixes,
        faults=list({notice.code: notice for notice in faults if notice.code not in told}.values()),
    )


def aggregate_text(result: EstimatorResult, indicator: Indicator) -> Message | None:
    """Say what the estimates add up to, beside the survey's figure; None for an indicator that does not add up."""
    if (aggregate := result.aggregates.get(indicator.name)) is None:
        return None
    values = {"model": aggregate.model, "survey": aggregate.survey, "margin": aggregate.margin}
    text = msg(
        "Adds up to {model}; the survey says {survey} ± {margin}.",
        **{key: indicator.shown(value) for key, value in values.items()},
    )
    left_out = left_out_of_survey_figure(result.data, result.output, indicator)
    return Message("{text} {left_out}", {"text": text, "left_out": left_out}) if left_out else text


def _choice(run: Run, result: EstimatorResult, indicator: str) -> Message | None:
    """Say why this estimator and no other."""
    titles, first = {each.name: each.title for each in run.estimators}, first_choice(run, indicator)
    advised = advised_estimator(run, indicator)
    if result.name in chosen_by_analyst(run.study) and result.name != advised:
        return msg("You chose it in place of “{other}”.", other=titles[advised])
    if run.study.data.preset:
        return msg("It follows the official method.")
    if result.name != first:
        codes = {notice.code for notice in serious_faults(run, first)}
        if "aggregate_disagrees" in codes:
            return msg("It takes the place of “{other}”, which misses the survey's figure here.", other=titles[first])
        return msg("It takes the place of “{other}”, which has a serious fault here.", other=titles[first])
    if result.options.method == COMBINED.name:
        return msg("This method has been the most accurate on real populations.")
    if result.options.method == recommended_method(run.study, run.data):
        return msg("It is the method that suits these data.")
    return msg("It is the study's first model.") if result.output.models else None


def _reliability(result: EstimatorResult, indicator: Indicator, run: Run) -> Message:
    table, data = result.tables[indicator.name], result.data
    counts = {"reliable": int((table["quality"] == "publish").sum()), "count": len(data.codes)}
    if result.options.method == "direct":
        return msg("It is reliable in {reliable} of {count} areas.", **counts)
    alone = reliable_areas(data, indicator, run.study.settings.quality)
    return msg("It is reliable in {reliable} of {count} areas, and the survey alone in {alone}.", alone=alone, **counts)
