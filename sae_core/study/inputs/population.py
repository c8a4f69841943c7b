"""Who lives in each area: the one population by which areas are added up and people are counted."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.language import Message, msg
from sae_core.study.inputs.areas import AreasData
from sae_core.study.inputs.census import CensusData, load_census
from sae_core.study.inputs.prepared import PreparedTable
from sae_core.study.spec.sections import DataSpec, SurveySpec
from sae_core.tables.census import Expression

Source = Literal[
    "areas_table",
    "census",
    "census_weights",
    "areas_table_and_census",
    "census_share",
    "survey_share",
    "weights",
    "none",
]
SOURCE_TITLES: dict[Source, Message] = {
    "areas_table": msg("The populations come from the areas table."),
    "census": msg("The populations are counted in the census."),
    "census_weights": msg("The populations are the sums of the larger survey's weights."),
    "areas_table_and_census": msg("The populations come from the areas table, and from the census where it has none."),
    "census_share": msg("The populations are the areas table's, times the census's share of the people estimated."),
    "survey_share": msg("Each group is taken to have the survey's overall share of every area's population."),
    "weights": msg("No table gives the populations, so each sampled area has the sum of its survey weights."),
    "none": msg("The populations are not known."),
}

# Weights are normalised to a mean of 1 or of a million, and a part of such a file strays from that.
_EXPANDING_MEANS = (1.25, 300_000)
_ASSUMED_MEAN_WEIGHT = 100
_SAME_SCALE = 1.5  # the ratio within which weights and a population count the same people
_OTHER_SCALE = 3.0  # and that beyond which the weights say nothing of the population
_NARROW_FILTER, _SLIGHT_FILTER = 0.9, 0.98  # shares of the weight that a filter keeps


class Obstacle(NamedTuple):
    """Why rates cannot be turned into numbers of people, and what to supply."""

    reason: Message
    remedy: Message


UNKNOWN_GROUPS = Obstacle(
    msg("Each group's population in each area is not known."),
    msg("Give the groups' column to the census or the areas table, or estimate without groups."),
)
UNFILTERED = Obstacle(
    msg("The survey is filtered to some of the people, while the populations count everyone."),
    msg("Choose a population column for those people alone, or add a census that has the filter's columns."),
)
UNCHECKED = Obstacle(
    msg("The survey is filtered, and its weights cannot show whether the populations count everyone or those people."),
    msg("Give the areas table the filter's columns and the same filter, or add a census that has them."),
)
NORMALISED = Obstacle(
    msg("The weights are absent or normalised (they average about 1 or 1,000,000), so they count no people."),
    msg("Choose a population column, add a census, or use weights that add up to the population."),
)


@dataclass(frozen=True, eq=False)
class Population:
    """The people of each area, in one period and group, and where that number comes from.

    With an `obstacle` they still weigh the areas in larger ones, but give no count.
    """

    people: pd.Series
    source: Source
    obstacle: Obstacle | None = None

    @property
    def is_from_census(self) -> bool:
        """Whether the census alone gives them, or the larger survey in its place."""
        return self.source in ("census", "census_weights")

    @property
    def description(self) -> Message:
        """The source in words, with any obstacle and its remedy."""
        if self.obstacle is None:
            return SOURCE_TITLES[self.source]
        words = {"source": SOURCE_TITLES[self.source], **self.obstacle._asdict()}
        return Message("{source} {reason} {remedy}", words)


def from_tables(
    areas: AreasData | None, census: CensusData | None, given: pd.Series | None = None
) -> Population | None:
    """Take the areas table's population, or `given` in its place, and the census's where it has none."""
    if given is None and areas and areas.spec.population:
        given = areas.not_negative(areas.spec.population)
    if given is None:
        return _counted(census) if census else None
    if census is None or _has_normalised_weights(census):
        return Population(given, "areas_table")
    has_gaps = given.reindex(census.people.index).isna().any()
    return Population(given.combine_first(census.people), "areas_table_and_census" if has_gaps else "areas_table")


def _counted(census: CensusData) -> Population:
    if not census.spec.weight:
        return Population(census.people, "census")
    return Population(census.people, "census_weights", NORMALISED if _has_normalised_weights(census) else None)


def _has_normalised_weights(census: CensusData) -> bool:
    mean = census.areas["units"].sum() / census.areas["rows"].sum()
    return bool(census.spec.weight) and (census.is_rescaled or not _EXPANDING_MEANS[0] < mean < _EXPANDING_MEANS[1])


def on_population_scale(census: CensusData, population: Population | None) -> CensusData:
    """Scale a larger survey's normalised weights to the population, since an area's MSE depends on its size.

    Where that is unknown, the survey is taken to be a small part of it.
    """
    if not _has_normalised_weights(census):
        return census
    scale = _ASSUMED_MEAN_WEIGHT * census.areas["rows"].sum() / census.areas["units"].sum()
    if population and not population.is_from_census:
        known = population.people.reindex(census.people.index).dropna()
        scale = known.sum() / census.people[known.index].sum() if known.sum() > 0 else scale
    return replace(census.scaled_by(Expression(f"{scale:.17e}")), is_rescaled=True)


def of_group(whole: Population, census_share: pd.Series | None, survey_share: float) -> Population:
    """Split a population by the group's share of each area's census, or else of the whole survey."""
    if census_share is None:
        return Population(whole.people * survey_share, "survey_share", whole.obstacle or UNKNOWN_GROUPS)
    share = census_share.reindex(whole.people.index).astype(float).fillna(survey_share)
    return Population(whole.people * share, whole.source if whole.is_from_census else "census_share", whole.obstacle)


def are_normalised(table: PreparedTable, spec: SurveySpec, expanded: pd.Series, known: pd.Series | None) -> bool:
    """Whether the survey's own weights are relative ones. `expanded` is their sum in each area."""
    weights = table.numbers(spec.weight) if spec.weight else np.ones(1)
    if _EXPANDING_MEANS[0] < weights[weights > 0].mean() < _EXPANDING_MEANS[1]:
        return False
    # A register has weights of 1 that do add up to its population.
    return known is None or _distance(expanded.sum(), known.reindex(expanded.index).sum()) > math.log(_SAME_SCALE)


def under_filter(
    population: Population, spec: DataSpec, table: PreparedTable, area: pd.Series, census: CensusData | None
) -> Population:
    """The population of those whom the survey's filter keeps. `area` has every row's area, kept or not.

    One that counts everyone is cut down by the census's share of those people. Without that share it gives no count.
    """
    assert spec.survey
    columns = {condition.column.casefold() for condition in spec.survey.keep}
    in_census = census is not None and columns <= {each.column.casefold() for each in census.census.steps.keep}
    in_areas = spec.areas is not None and columns <= {each.column.casefold() for each in spec.areas.keep}
    if (in_census if population.is_from_census else in_areas) or population.obstacle:
        return population
    people = np.ones(len(area))
    for column in filter(None, (spec.survey.weight, spec.survey.size)):
        values = table.numbers(column)
        people = people * np.where(np.isnan(values), np.nanmean(values), values)
    everyone = _counts_everyone(population.people, area, people, people * table.kept)
    if census and in_census:
        kept, whole = census.areas.groupby("area")["people"].sum(), _unfiltered(census, columns)
        if everyone is None:
            given = population.people.reindex(kept.index).sum()
            everyone = _distance(given, whole.sum()) < _distance(given, kept.sum())
        if everyone:
            return _cut_down(population, census, kept / whole)
    return replace(population, obstacle=UNCHECKED if everyone is None else UNFILTERED if everyone else None)


def _counts_everyone(population: pd.Series, area: pd.Series, every: Floats, kept: Floats) -> bool | None:
    """Whether the population is that of all the survey's people rather than the kept ones; None if weights cannot tell.

    Weights stand for their own areas or for the unsampled ones too, so both readings are tried.
    """
    sums = pd.DataFrame({"every": every, "kept": kept}, area.index).groupby(area.astype("str")).sum()
    # A filter that drops whole areas changes no other area's people.
    population = population.drop(sums.index[sums["kept"] <= 0], errors="ignore").dropna()
    sums = sums[sums.index.isin(population.index)]
    if sums.empty or (share := sums["kept"].sum() / sums["every"].sum()) > _SLIGHT_FILTER:
        return False
    readings = (population[sums.index].sum(), population.sum())
    of_every, of_kept = (min(_distance(sums[key].sum(), each) for each in readings) for key in ("every", "kept"))
    if share > _NARROW_FILTER:  # an outdated population is off by as much, so only a close match tells
        return of_every < of_kept / 4
    if min(of_every, of_kept) > math.log(_OTHER_SCALE):
        return None
    # Where both fit, no count is safer than a wrong one.
    return of_every < of_kept + min(0.1, -math.log(share) / 4)


def _distance(first: float, second: float) -> float:
    return abs(math.log(first / second)) if first > 0 and second > 0 else math.inf


def _unfiltered(census: CensusData, columns: set[str]) -> pd.Series:
    """The census's people by area, without the conditions on these columns."""
    keep = [condition for condition in census.spec.keep if condition.column.casefold() not in columns]
    whole = load_census(census.census.source, census.spec.model_copy(update={"keep": keep}), [])
    codes = dict(zip(census.areas["label"], census.areas["area"], strict=True))
    return whole.with_codes(codes).people


def _cut_down(population: Population, census: CensusData, share: pd.Series) -> Population:
    """An area in which the census has none of those people gets no population."""
    people = population.people * share.reindex(population.people.index)
    # Where the census filled a gap in the areas table, its people are the kept ones already.
    filled = population.people == census.people.reindex(population.people.index)
    return Population(people.mask(filled, population.people), "census_share")
