"""Whether the populations are those of the people whom the estimates describe."""

import numpy as np
import pandas as pd

from sae_core.language import Message, msg
from sae_core.problems import InputError, Notice
from sae_core.study.checks.for_readers import for_readers
from sae_core.study.inputs.geography import AREA, NATIONAL, PROVINCE, REGION
from sae_core.study.inputs.periods import over_periods
from sae_core.study.results import EstimatorResult, Run
from sae_core.study.spec.categories import category_title
from sae_core.survey.indicators import Indicator

_CARRIED = ("population_differs", "census_not_filtered", "census_own_filter")
_LARGE_GAP = 0.05  # the share of a larger area's people that its figure may leave out


def is_counted(indicator: Indicator) -> bool:
    """Whether it makes a number of people when multiplied by the population."""
    return indicator.is_rate and indicator.basis != "ratio"


def is_of_poverty(indicator: Indicator) -> bool:
    """Whether the indicator measures poverty, against a line, as a fuzzy degree or by deprivations."""
    return indicator.needs_line or indicator.basis in ("monetary", "supplementary", "deprivations")


def count_title(indicator: Indicator) -> Message:
    """The title of the number of people that the indicator counts."""
    if indicator.categories:
        return msg("Number of people ({category})", category=category_title(indicator.categories[0]))
    poor = msg("Number of poor")
    if indicator.is_multidimensional:
        poor = msg("Number of poor in both ways") if indicator.needs_line else msg("Number of multidimensionally poor")
    if indicator.line_title is not None:
        return msg("{indicator} (line: {line})", indicator=poor, line=indicator.line_title)
    return poor if is_of_poverty(indicator) else msg("Number of people")


def require_right_totals(run: Run, estimators: list[str]) -> None:
    """Refuse to publish a total that an estimator had to withhold for want of the right populations."""
    spec = run.study.settings.publish
    for result in (each for each in run.estimators if each.name in estimators):
        for indicator in result.data.indicators:
            asked = indicator.is_total and indicator.name in (spec.indicators or [indicator.name])
            withheld = result.output.per_person is not None and indicator.name not in result.tables
            if asked and withheld and (obstacle := result.data.headcount.obstacle):
                text = msg(
                    "“{indicator}” cannot be published. {reason} {remedy} Or publish the other indicators alone.",
                    indicator=indicator.title,
                    **obstacle._asdict(),
                )
                raise InputError(text)


def _left_out(result: EstimatorResult, indicator: Indicator) -> pd.Index:
    """The areas that larger ones are added up without. A direct estimate stands for the whole unit."""
    data, output = result.data, result.output
    if output.at_level is not None and indicator.name not in output.benchmarks:
        return data.codes[:0]
    people = output.people(data, indicator).reindex(data.codes).to_numpy(float)
    counted = (result.tables[indicator.name].index.get_indexer(data.codes) >= 0) & ~np.isnan(people)
    return data.codes[~counted & (people != 0)]


def partial_units(result: EstimatorResult, indicator: Indicator, level: str) -> pd.Index:
    """The larger areas whose figure leaves out too many of their people to stand for them all."""
    data = result.data
    if level == AREA or (absent := _left_out(result, indicator)).empty:
        return data.codes[:0]
    people, units = data.population, data.units(level)
    people = people.fillna(people.median())
    share = people.where(people.index.isin(absent), 0).groupby(units).sum() / people.groupby(units).sum()
    return share.index[share > _LARGE_GAP]


def people_notices(
    run: Run, result: EstimatorResult, indicator: Indicator, level: str = AREA, *, remedies: bool = False
) -> list[Notice]:
    """What a reader must know about who is counted. The analyst gets the remedies too."""
    notices = []
    counts = is_counted(indicator) or (indicator.is_total and result.output.per_person is not None)
    if counts and (obstacle := result.data.headcount.obstacle):
        effect = msg("The atlas therefore gives rates, and no numbers of people.")
        words = {"effect": effect, **obstacle._asdict()}
        template = "{reason} {effect} {remedy}" if remedies else "{reason} {effect}"
        notices.append(Notice("wrong_population", Message(template, words)))
    elif counts:
        carried = [notice for notice in run.data_notices if notice.code in _CARRIED and notice.level != "serious"]
        notices += carried if remedies else map(for_readers, carried)
    absent = _left_out(result, indicator)
    # An area's profile shows its region and the country, so large gaps matter on its map too.
    gaps = (partial_units(result, indicator, key) for key in (PROVINCE, REGION, NATIONAL))
    if len(absent) and (level != AREA or any(map(len, gaps))) and result.data.known_population is not None:
        text = msg(
            "Some areas ({count}) have no estimate or no population, so the figures of larger areas leave them out: "
            "{areas}.",
            count=len(absent),
            areas=result.data.named(absent),
        )
        notices.append(Notice("partly_added_up", text))
    return notices


def publication_notices(run: Run, estimators: list[str], indicators: list[str]) -> list[Notice]:
    """The analyst's `people_notices`, over all that is to be published."""
    notices = (
        (result.data.period, notice)
        for result in run.estimators
        if result.name in estimators
        for name in result.tables
        if name in indicators
        for notice in people_notices(run, result, run.indicator(name), NATIONAL, remedies=True)
    )
    return over_periods(notices, len(run.data.periods))
