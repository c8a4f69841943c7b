"""The method and the quality rule, for readers who never see a model."""

from collections.abc import Sequence

from sae_core.language import Percent, _, msg
from sae_core.reporting.atlas.content import About, spoken
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import NATIONAL
from sae_core.study.methods import METHODS
from sae_core.study.methods.area.fay_herriot import FAY_AND_HERRIOT, FAY_HERRIOT
from sae_core.study.methods.base import MOLINA, EstimatorOptions
from sae_core.study.results import EstimatorResult
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import RELIABLE_ALLOWANCE, SHOWN_ALLOWANCE, QualityRule

_MOST_NAMED = 8
_LEVELS = {"province": msg("each province"), "region": msg("each region"), NATIONAL: msg("the whole country")}
FOLLOWS_FROM_OTHERS = msg(
    "Most figures are withheld for being unreliable, not for being secret. The categories add up to the "
    "population, so a withheld figure can often be worked out from the others; it is no more reliable for "
    "that."
)


def method_references(options: EstimatorOptions) -> list[str]:
    method = METHODS[options.method]
    borrowing = method.borrowing(options)
    return [*method.references, *(borrowing.references if borrowing else ())]


def references_of(result: EstimatorResult) -> list[str]:
    """Return the references of what was fitted, which for the combined estimator may be its area model alone."""
    return [MOLINA, FAY_AND_HERRIOT] if _is_area_model_alone(result) else method_references(result.options)


def _is_area_model_alone(result: EstimatorResult) -> bool:
    return any(notice.code == "area_model_alone" for notice in result.output.notices)


def method_in_brief(*results: EstimatorResult, name_columns: bool = True) -> str:
    """Describe one estimator, given its result for each group and period. An atlas leaves its columns unnamed."""
    options, output = results[0].options, results[0].output
    fitted = FAY_HERRIOT if _is_area_model_alone(results[0]) else METHODS[options.method]
    sentences = [str(fitted.in_plain_words)]
    if borrowing := METHODS[options.method].borrowing(options):
        sentences.append(str(borrowing.sentence))
    if output.domains:
        sentences.append(_("One model serves all groups, each with its own level."))
    if len(results[0].data.every_period) > 1 and not options.joins_periods:
        sentences.append(_("Each period has its own estimates, from its own sample."))
    categories = {each.categories for each in results[0].data.indicators if each.name in output.tables}
    if len(categories) > 1 and output.models and output.shares is None:
        sentences.append(_("This method does not make the categories add up, so they may not quite do so."))
    if columns := list(dict.fromkeys(name for result in results for name in _covariates(result))):
        sentences.append(
            _("What is known of every area here: {columns}.", columns=_in_brief(columns))
            if name_columns
            else _("The methodological report lists what is known of every area.")
        )
    synthetic = [(table["source"] == "synthetic").mean() for each in results for table in each.output.tables.values()]
    if output.models and min(synthetic, default=0) > 0.5:
        sentences.append(_("In most areas the model used no sample, and the figure rests on that information alone."))
    elif output.models and any(synthetic):
        sentences.append(_("Areas with no usable sample rest on that information alone."))
    if output.second:
        both = {"level": _LEVELS[options.benchmark], "second": _LEVELS[options.benchmark_also]}
        sentences.append(
            _("The areas were adjusted to add up to figures for {level} and for {second}, made to agree.", **both)
            if results[0].data.group is None
            else _(
                "The areas were adjusted to add up to each group's figure for {level} and to everyone's for {second}, "
                "made to agree.",
                **both,
            )
        )
    elif output.benchmarks:
        given = any(report["given"].any() for report in output.benchmarks.values())
        template = (
            msg("The areas were adjusted to add up to given figures for {level}.", level=_LEVELS[options.benchmark])
            if given
            else msg(
                "The areas were adjusted to add up to the survey's figure for {level}.",
                level=_LEVELS[options.benchmark],
            )
        )
        sentences.append(str(template))
    return " ".join(sentences)


def _in_brief(columns: list[str]) -> str:
    return ", ".join(columns) if len(columns) <= _MOST_NAMED else _("{count} characteristics", count=len(columns))


def _covariates(result: EstimatorResult) -> list[str]:
    selections = [model.steps.selection for model in result.output.models if model.steps and model.steps.selection]
    if selections:
        return list(dict.fromkeys(name for each in selections for name in each.chosen))
    return METHODS[result.options.method].covariates_used(result.data, result.options)


def follow_from_each_other(indicators: Sequence[Indicator]) -> bool:
    return sum(bool(each.categories) for each in indicators) > 1


def lacks_sample_sizes(data: StudyData) -> bool:
    """Whether the estimates came ready-made with no sample sizes, so that no households could be counted."""
    return data.survey is None and any(data.direct(indicator)["n"].isna().all() for indicator in data.indicators)


def quality_in_words(rule: QualityRule, indicators: Sequence[Indicator]) -> str:
    """Say what the rule asks of these indicators."""
    by_width = [rule.judges_by_width(each) for each in indicators]
    sentences = []
    if any(by_width):
        text = _(
            "A rate is reliable when its 95% interval spans at most {caution} percentage points, and at most the rate "
            "plus {allowance}. It is withheld when the interval spans over {suppress} points, or over twice the rate "
            "plus {shown}. A rate above 50% is judged by what it lacks of 100%, and a number of people as its rate is.",
            caution=_points(rule.caution_width),
            allowance=_points(RELIABLE_ALLOWANCE),
            suppress=_points(rule.suppress_width),
            shown=_points(SHOWN_ALLOWANCE),
        )
        sentences.append(text)
    if not all(by_width):
        limits = {
            key: Percent(limit, 0 if round(limit * 100, 6).is_integer() else 1)
            for key, limit in (("caution", rule.caution_cv), ("suppress", rule.suppress_cv))
        }
        sentences.append(
            _(
                "Any other estimate is reliable with a CV of at most {caution}, and is withheld above {suppress}.",
                **limits,
            )
            if any(by_width)
            else _(
                "An estimate is reliable when its typical error is at most {caution} of its value (the CV), and is "
                "withheld above {suppress}.",
                **limits,
            )
        )
    if rule.rates == "cv" and rule.rare_se and any(each.is_rate for each in indicators):
        text = _(
            "A low rate is still shown, with caution, if its error is under {points} percentage points.",
            points=_points(rule.rare_se),
        )
        sentences.append(text)
    sentences.append(_("A thin sample or an uncertain model can lower the verdict."))
    if rule.min_households > 1:
        text = _(
            "A figure is also withheld if it could reveal the answers of fewer than {least} households.",
            least=rule.min_households,
        )
        sentences.append(text)
    return " ".join([*sentences, *[str(FOLLOWS_FROM_OTHERS)] * follow_from_each_other(indicators)])


def _points(fraction: float) -> float:
    points = round(100 * fraction, 6)
    return int(points) if points.is_integer() else points


def facts(about: About, *, with_line: bool = True) -> list[str]:
    """The source, the years and the poverty line, as far as they were given. A headline explains the line itself."""
    line = about.poverty_line and " ".join(filter(None, (spoken(about.poverty_line), about.currency)))
    found = [
        about.source and _("Source: {source}", source=about.source),
        about.survey_year and _("Survey: {year}", year=about.survey_year),
        about.census_year and _("Census: {year}", year=about.census_year),
        _("Poverty line: {line}", line=line) if line and with_line else "",
    ]
    return [fact for fact in found if fact]
