"""What an atlas holds, in format 1. Every later release must read it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

from sae_core.language import READER_LANGUAGES, current_language, in_language

FORMAT = 1

Text = Annotated[dict[str, str], Field(min_length=1)]  # by language
Numbers = list[float | None]
LevelKey = Literal["area", "province", "region", "national"]


def in_every_language(write: Callable[[], object]) -> Text:
    return {language: in_language(language, lambda: str(write())) for language in READER_LANGUAGES}


def spoken(text: Text) -> str:
    return text.get(current_language.get(), next(iter(text.values())))


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Level(_Part):
    key: LevelKey
    title: Text
    codes: list[str] = Field(min_length=1)
    names: list[str]
    regions: list[str]  # empty where there is none
    members: list[int]  # for each of the smallest areas, the position of the one that it belongs to, or -1


class PublishedIndicator(_Part):
    name: str
    title: Text
    count_title: Text | None  # for a rate of people: what the number of them is called
    order: Literal["poorest", "lowest", "highest"]  # what rank 1 means
    percent: bool
    decimals: int = Field(ge=0, le=10)
    who_is_poor: Text | None = None  # its poverty line, in a sentence
    of_index: bool = False  # whether it belongs to a multidimensional index
    deprivation: str | None = None  # for a contribution: what readers call its deprivation


class Estimator(_Part):
    name: str
    title: Text
    method: Text
    change_assumes: Text | None = None  # what the intervals of its changes rest on


class Group(_Part):
    name: str
    title: str


class Decisions(_Part):
    """Computed with every area, and kept for the published ones only."""

    among: int
    ranks: list[list[int] | None]  # equally likely ranks, in rising order
    best_rank: list[int | None]
    worst_rank: list[int | None]
    twice_national: Numbers | None
    above_region: Numbers | None
    gap_lower: Numbers | None
    gap_upper: Numbers | None
    correlations: list[tuple[int, int, float]]


class Change(_Part):
    """Since an earlier period, for the areas that are published in both."""

    since: str
    estimate: Numbers
    lower: Numbers
    upper: Numbers


class Layer(_Part):
    """The lists run over the level's areas. A suppressed area has its quality and sample size, and no value or CV."""

    estimator: str
    indicator: str
    group: str
    level: LevelKey
    period: str = ""
    estimate: Numbers
    lower: Numbers
    upper: Numbers
    cv: Numbers
    n: Numbers
    people: Numbers | None
    quality: list[Literal["publish", "caution", "suppress"] | None]
    source: list[Literal["direct", "model", "synthetic"] | None]
    warnings: list[Text]
    caveats: list[Text]
    remarks: list[Text] = []  # on who is counted
    decisions: Decisions | None
    change: Change | None = None


class Fund(_Part):
    """Amounts are whole numbers of the smallest unit, by area."""

    estimator: Text
    decimals: int = Field(ge=0, le=2)
    shares: list[int | None]
    lower: list[int | None]
    upper: list[int | None]
    counted: Text | None = None  # what it is shared by, where that is not the number of poor
    left_out: list[str] = []  # the areas' names
    period: str = ""
    withheld: list[str] = []  # the names of the areas whose shares are not shown, for confidentiality
    withheld_units: int = 0  # their shares together


class About(_Part):
    title: Text
    source: str = ""
    survey_year: str = ""
    census_year: str = ""
    poverty_line: Text | None = None
    currency: str = ""
    notes: str = ""
    simulated: bool
    credit: Text | None
    partial: bool = False  # its areas are only part of a country


class Quality(_Part):
    caution_cv: float = Field(gt=0)
    suppress_cv: float = Field(gt=0)
    rule: Text


class Input(_Part):
    file: str
    sha256: str


class Provenance(_Part):
    version: str
    published: str  # ISO 8601, in UTC
    study: str
    inputs: list[Input]


class Successor(_Part):
    name: str
    title: Text


class Content(_Part):
    format: Literal[1] = 1
    about: About
    quality: Quality
    levels: list[Level] = Field(min_length=1)
    indicators: list[PublishedIndicator]
    estimators: list[Estimator]
    groups: list[Group]
    periods: list[str] = []  # the earliest first
    layers: list[Layer] = Field(min_length=1)
    fund: Fund | None = None
    provenance: Provenance | None = None
    superseded_by: Successor | None = None

    def level(self, key: str) -> Level:
        return next(level for level in self.levels if level.key == key)

    def indicator(self, name: str) -> PublishedIndicator:
        return next(indicator for indicator in self.indicators if indicator.name == name)

    @property
    def sole_region(self) -> str | None:
        """Where every area lies in one region, their total is that region's and not a country's."""
        regions = set(self.levels[0].regions)
        return regions.pop() or None if len(regions) == 1 else None

    def series(self) -> list[list[Layer]]:
        """The layers that differ in their period alone, the earliest first."""
        found: dict[tuple[str, ...], list[Layer]] = {}
        for layer in self.layers:
            found.setdefault((layer.estimator, layer.indicator, layer.group, layer.level), []).append(layer)
        return list(found.values())

    def layer_title(self, layer: Layer) -> str:
        return " · ".join(filter(None, (self.series_title(layer), layer.period)))

    def series_title(self, layer: Layer) -> str:
        group = next(group.title for group in self.groups if group.name == layer.group)
        estimator = next(spoken(each.title) for each in self.estimators if each.name == layer.estimator)
        return " · ".join(filter(None, (spoken(self.indicator(layer.indicator).title), group, estimator)))

    @model_validator(mode="after")
    def _fits_together(self) -> "Content":
        sizes, areas = {level.key: len(level.codes) for level in self.levels}, len(self.levels[0].codes)
        named = [{each.name for each in kind} for kind in (self.estimators, self.indicators, self.groups)]
        sound = [self.levels[0].key == "area", any(layer.level == "area" for layer in self.layers)]
        for level in self.levels:
            sound += [len(level.names) == len(level.regions) == len(level.codes), len(level.members) == areas]
            sound += [all(-1 <= member < len(level.codes) for member in level.members)]
        for layer in self.layers:
            sound += [
                key in known for key, known in zip((layer.estimator, layer.indicator, layer.group), named, strict=True)
            ]
            sound += [_have_length(part, sizes.get(layer.level, -1)) for part in (layer, layer.decisions, layer.change)]
            sound += [
                value is None for value, word in zip(layer.estimate, layer.quality, strict=True) if word == "suppress"
            ]
            pairs = layer.decisions.correlations if layer.decisions else []
            sound += [0 <= first < second < len(layer.estimate) and abs(value) <= 1 for first, second, value in pairs]
        sound += [named[1] == {layer.indicator for layer in self.layers}]
        sound += [_follow_in_time(layers, self.periods or [""]) for layers in self.series()]
        if not (all(sound) and _have_length(self.fund, areas)):
            raise ValueError("its tables do not fit together")
        return self


def _follow_in_time(layers: list[Layer], periods: list[str]) -> bool:
    """Each period once and in order, and a change only between two published values."""
    own = [layer.period for layer in layers]
    if own != [period for period in periods if period in own] or len(set(own)) < len(own) or layers[0].change:
        return False
    for before, after in pairwise(layers):
        if change := after.change:
            rows = zip(before.estimate, after.estimate, change.estimate, change.lower, change.upper, strict=True)
            if change.since != before.period or any(None in row[:2] and row[2:] != (None,) * 3 for row in rows):
                return False
    return True


def _have_length(part: _Part | None, length: int) -> bool:
    lists = {key: value for key, value in part or () if isinstance(value, list)}
    any_length = ("warnings", "caveats", "remarks", "correlations", "left_out", "withheld")
    return all(len(value) == length for key, value in lists.items() if key not in any_length)


@dataclass(frozen=True, eq=False)
class Atlas:
    content: Content
    shapes: Any  # one for each of the smallest areas, empty where it has none; None without boundaries
