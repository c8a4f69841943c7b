"""Whether the populations are those of the people whom the estimates describe."""

import math

import numpy as np
import pandas as pd

from sae_core.language import Message, msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.geography import AREA, NATIONAL, PROVINCE, REGION
from sae_core.study.inputs.periods import over_periods
from sae_core.study.results import EstimatorResult, Run
from sae_core.study.spec.categories import category_title
from sae_core.survey.indicators import Indicator
from sae_core.tables.codes import area_labels

_CARRIED = ("population_differs", "census_not_filtered", "census_own_filter")
_NARROW_FILTER = 0.9  # the share of rows below which a filter changes who is counted
_LARGE_GAP = 0.05  # the share of a larger area's people that its figure may leave out


def is_counted(indicator: Indicator) -> bool:
    """Whether it makes a number of people when multiplied by the population."""
    return indicator.is_rate and indicator.basis != "ratio"


def is_of_poverty(indicator: Indicator) -> bool:
    """Whether the indicator measures poverty, against a line or as a fuzzy degree."""
    return indicator.needs_line or indicator.basis in ("monetary", "supplementary")


def count_title(indicator: Indicator) -> Message:
    """The title of the number of people that the indicator counts."""
    if indicator.categories:
        return msg("Number of people ({category})", category=category_title(indicator.categories[0]))
    return msg("Number of poor") if is_of_poverty(indicator) else msg("Number of people")


def wrong_population(run: Run, result: EstimatorResult, indicator: Indicator) -> tuple[Message, Message] | None:
    """Why the rate cannot be turned into numbers of people, and the remedy."""
    if any(notice.code == "group_population" for notice in run.data_notices):
        return (
            msg("Each group's population in each area is not known."),
            msg("Give the groups' column to the census or the areas table, or estimate without groups."),
        )
    if _counts_filtered_people(result, indicator):
        return (
            msg("The survey is filtered to some of the people, while the populations count everyone."),
            msg("Choose a population column for those people alone, or none and a census with the same filter."),
        )
    return None


def _counts_filtered_people(result: EstimatorResult, indicator: Indicator) -> bool:
    """The weights tell: the populations are nearer to the whole survey's than to those of the rows that are kept."""
    data = result.data
    if data.survey is None or data.known_population is None or data.survey.table.kept.all():
        return False
    people = result.output.people(data, indicator).reindex(data.sample.index).dropna()
    if people.sum() <= 0:
        return False
    # A filter that drops whole areas changes no area's people.
    table, spec = data.survey.table, data.spec.survey
    assert spec
    labels = area_labels(table.table, spec.area, spec.area_digits)
    kept = float(table.kept[labels.isin(labels[table.kept].unique()).to_numpy()].mean())
    ratio = data.sample["weight"][people.index].sum() / people.sum()
    # Weights far below both are not on the population's scale, and tell nothing.
    return bool(kept < _NARROW_FILTER and kept / 3 < ratio < math.sqrt(kept))


def _is_scaled_total(result: EstimatorResult, indicator: Indicator) -> bool:
    """A model's total is a mean times the population. A design-based one comes from the weights."""
    return indicator.is_total and result.output.at_level is None


def require_right_totals(run: Run, estimators: list[str], indicators: list[str]) -> None:
    """Refuse to publish a model's totals where the populations count other people than the survey."""
    for result in (each for each in run.estimators if each.name in estimators):
        for indicator in (run.indicator(name) for name in indicators if name in result.tables):
            if _is_scaled_total(result, indicator) and (wrong := wrong_population(run, result, indicator)):
                text = msg(
                    "“{indicator}” cannot be published. {reason} {remedy} Or publish the other indicators alone.",
                    indicator=indicator.title,
                    reason=wrong[0],
                    remedy=wrong[1],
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
    counts = is_counted(indicator) or _is_scaled_total(result, indicator)
    if counts and (wrong := wrong_population(run, result, indicator)):
        effect = (
            msg("These totals may be far from the truth.")
            if indicator.is_total
            else msg("The atlas therefore gives rates, and no numbers of people.")
        )
        words = {"reason": wrong[0], "effect": effect, "remedy": wrong[1]}
        template = "{reason} {effect} {remedy}" if remedies else "{reason} {effect}"
        notices.append(Notice("wrong_population", Message(template, words)))
    elif counts:
        notices += [notice for notice in run.data_notices if notice.code in _CARRIED and notice.level != "serious"]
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
