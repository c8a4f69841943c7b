"""A study's data, with every table speaking of the same areas."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.language import msg
from sae_core.problems import InputError, Notice, without_repeats
from sae_core.study.inputs.areas import AreasData
from sae_core.study.inputs.boundaries import MapData
from sae_core.study.inputs.census import CensusData
from sae_core.study.inputs.direct_estimates import ready_made_covariances
from sae_core.study.inputs.geography import REGION, Geography
from sae_core.study.inputs.joins.findings import Joins
from sae_core.study.inputs.neighbours import Neighbours
from sae_core.study.inputs.population import NORMALISED, UNCHECKED, UNFILTERED, Population, are_normalised
from sae_core.study.inputs.survey import SurveyData
from sae_core.study.spec.categories import share_of
from sae_core.study.spec.sections import DataSpec
from sae_core.survey.direct import direct_covariances, direct_estimates
from sae_core.survey.indicators import INDICATORS, Indicator


@dataclass(frozen=True, kw_only=True, eq=False)
class StudyData:
    """The survey, area data, census and boundaries of a study, or of one of its groups or periods."""

    spec: DataSpec
    indicators: list[Indicator]
    survey: SurveyData | None
    geography: Geography
    map: MapData | None
    labels: dict[str, dict[str, str]]  # by role, the area that each label of that file means
    code_notices: list[Notice]
    joins: Joins = field(default_factory=Joins)
    groups: dict[str, "StudyData"] = field(default_factory=dict)
    group: str | None = None  # in one of another's groups
    group_title: str = ""
    group_columns: frozenset[str] = frozenset()  # casefolded, of the area tables that have rows for the group
    margin_columns: frozenset[str] = frozenset()  # those of them whose tables lack one of the crossed columns
    periods: dict[str, "StudyData"] = field(default_factory=dict)  # with these, the rest describes the latest
    period: str | None = None  # in one of another's periods
    every_period: tuple[str, ...] = ()
    neighbours: Neighbours | None = None
    _direct: dict[str, pd.DataFrame] = field(default_factory=dict)
    _units: dict[str, pd.Series] = field(default_factory=dict, init=False)

    @property
    def areas(self) -> AreasData | None:
        return self.geography.areas

    @property
    def census(self) -> CensusData | None:
        return self.geography.census

    @property
    def parts(self) -> list["StudyData"]:
        """What the estimators run on: each group of each period, or the whole."""
        if self.periods:
            return [part for period in self.periods.values() for part in period.parts]
        return list(self.groups.values()) or [self]

    @property
    def part_title(self) -> str:
        """The group and the period, for messages; empty for the whole study."""
        return " · ".join(filter(None, (self.group_title, self.period)))

    @property
    def has_several_lines(self) -> bool:
        return self.spec.target is not None and len(self.spec.target.lines) > 1

    def indicator_keys(self, name: str | None) -> dict[str, str | None]:
        """How the files name an indicator: by its kind and, where there are several lines, by its line."""
        if not (self.spec.target and self.has_several_lines):
            return {"indicator": name}
        match = next((each for each in self.indicators if each.name == name), None)
        return {"indicator": match.kind if match else name, "line": self.spec.target.label_of(match) if match else None}

    def direct(self, indicator: Indicator) -> pd.DataFrame:
        """The indicator's direct estimates by area, computed once."""
        if indicator.name not in self._direct and self.survey:
            if indicator.is_total and not self.weights_count_people:
                means = self.direct(self.per_person(indicator))
                people = self.population[means.index] * (np.nan if self.headcount.obstacle else 1.0)
                table = means.assign(estimate=means["estimate"] * people, variance=means["variance"] * people**2)
            else:
                table = self.survey.estimate(indicator, self.survey.area)
            self._direct[indicator.name] = table
        return self._direct[indicator.name]

    def covariances(self, indicators: Sequence[Indicator]) -> tuple[pd.Index, Floats]:
        """The sampled areas, and their direct estimates' (areas, k, k) covariances. A ratio's are up to its scale."""
        if (survey := self.survey) is None:
            assert self.areas
            return ready_made_covariances(self.areas, self._direct, [each.name for each in indicators])
        columns = []
        for indicator in indicators:
            values = survey.values(indicator)
            if (denominator := survey.measured.denominator_of(indicator)) is not None:
                ratio = survey.area.map(self.direct(indicator)["estimate"].to_dict()).to_numpy(float, na_value=0.0)
                values = values - ratio * denominator
            columns.append(values)
        return direct_covariances(survey.design, columns, survey.area, total=indicators[0].is_total)

    def per_person(self, indicator: Indicator) -> Indicator:
        """The indicator that is modelled in place of this one.

        A total from a survey is modelled as its mean, and the number of poor as their rate.
        """
        if not (indicator.is_total and self.survey):
            return indicator
        if indicator.categories:
            mean = share_of(indicator.categories[0])
        elif indicator.needs_line:
            rate = INDICATORS["poverty_rate"]
            mean = rate if indicator.line_title is None else rate.on_line(indicator.line, indicator.line_title)
        else:
            mean = INDICATORS["mean"].suited_to(self.survey.target[self.survey.in_scope])
        return next((each for each in self.indicators if each.name == mean.name), mean)

    @property
    def as_per_person(self) -> "StudyData":
        """These data with each total replaced by its mean."""
        means = list({mean.name: mean for mean in map(self.per_person, self.indicators)}.values())
        return self if means == self.indicators else replace(self, indicators=means)

    @cached_property
    def sample(self) -> pd.DataFrame:
        """The `n` and, from a survey, the `weight` of every sampled area."""
        rows = next((each for each in self.indicators if each.is_mean_of_rows), INDICATORS["mean"])
        return self.direct(self.per_person(rows) if self.survey else self.indicators[0]).reindex(
            columns=["n", "weight"]
        )

    @cached_property
    def sampled(self) -> pd.Index:
        """The areas that have a sample in any period."""
        return self.sample.index.append([each.sampled for each in self.periods.values()]).unique()

    @cached_property
    def codes(self) -> pd.Index:
        """Every area of the tables: in the areas table's order, then the others in the order of their codes."""
        listed = list(self.areas.codes) if self.areas else []
        others = {*self.sampled, *(self.census.people.index if self.census else [])} - set(listed)
        return pd.Index(
            listed + sorted(others, key=lambda code: (len(code) if code.isdigit() else 0, code)), name="area"
        )

    @cached_property
    def names(self) -> pd.Series:
        return self.geography.described("name", self.codes).fillna(self.codes.to_series())

    @cached_property
    def regions(self) -> pd.Series:
        return self.units(REGION)

    def units(self, level: str) -> pd.Series:
        """The larger area that each area belongs to."""
        if level not in self._units:
            self._units[level] = self.geography.described(level, self.codes)
        return self._units[level]

    @property
    def known_population(self) -> pd.Series | None:
        """Each area's population from the areas table, else the census; None without either."""
        return self.geography.population.people if self.geography.population else None

    @cached_property
    def headcount(self) -> Population:
        """Every area's population, with its source: a table, or else the sums of the survey's weights."""
        found = self.geography.population
        if found is None and self.survey:
            found = Population(self.sample["weight"], "weights", None if self.weights_count_people else NORMALISED)
        found = found or Population(pd.Series(dtype=float), "none")
        return replace(found, people=found.people.reindex(self.codes))

    @property
    def population(self) -> pd.Series:
        """The people of `headcount`, by which every estimator's areas are added up and counted."""
        return self.headcount.people

    @cached_property
    def weights_count_people(self) -> bool:
        """Whether sums of the survey's weights are numbers of the people whom the study describes."""
        if (survey := self.survey) is None:
            return False
        if "calibration" in survey.weighting.steps:
            listed = self.geography.population
            return not (
                listed and listed.obstacle in (UNFILTERED, UNCHECKED) and self.spec.weights.population != "none"
            )
        expanded = pd.Series(survey.design.weights, survey.area.index).groupby(survey.area.astype("str")).sum()
        return not are_normalised(survey.table, survey.spec, expanded, self.known_population)

    def represented(self, level: str) -> pd.Series:
        """The share of each unit's people that the weights stand for.

        It is 1 unless they are calibrated to the population of places of which some have no sample.
        """
        units, calibrated_to = self.units(level), self.spec.weights.population
        margins = self.survey.weighting.margins if self.survey else None
        if margins is None or calibrated_to == "none":
            return pd.Series(1.0, units.dropna().unique())
        reached = self.units(calibrated_to).isin(margins["category"][margins["column"] == calibrated_to])
        share = self.population.where(reached, 0.0).groupby(units).sum() / self.population.groupby(units).sum()
        return share.where(share > 0, 1.0)

    def base_of(self, indicator: Indicator, population: pd.Series) -> pd.Series:
        """What weighs an area in a larger one: its people or, for a ratio, their estimated denominator."""
        survey = self.survey
        if survey is None or (denominator := survey.measured.denominator_of(indicator)) is None:
            return population
        means = direct_estimates(survey.design, denominator, survey.area)
        overall = np.average(means["estimate"], weights=means["weight"])
        return population * means["estimate"].reindex(population.index, fill_value=overall)

    def area_covariate(self, column: str) -> pd.Series:
        """A numeric column of the areas table, with its gaps filled as the study asks."""
        if column not in self._area_covariates:
            self._area_covariates[column] = self.filled(self._areas_with(column).numbers(column))
        return self._area_covariates[column].copy()

    @cached_property
    def _area_covariates(self) -> dict[str, pd.Series]:
        return {}

    def filled(self, values: pd.Series) -> pd.Series:
        """Fill each gap with the mean of the first level under `fill` that has any value."""
        result = values.reindex(self.codes).to_numpy(float)
        given = ~np.isnan(result)
        levels = self.spec.areas.fill if self.spec.areas and not given.all() else []
        for level in levels:
            unit = pd.factorize(self.units(level))[0] + 1  # 0 for an area that has none
            sums, counts = np.bincount(unit, np.where(given, result, 0)), np.bincount(unit, given & (unit > 0))
            result = np.where(np.isnan(result), (sums / np.where(counts > 0, counts, np.nan))[unit], result)
        return pd.Series(result, self.codes, name=values.name)

    def fill_notices(self, columns: Sequence[str]) -> list[Notice]:
        """Name the areas whose values of these columns are filled in."""
        notices = []
        for column in columns:
            if not (self.areas and self.areas.spec.fill and self.areas.has(column)):
                continue
            given = self.areas.numbers(column).reindex(self.codes).to_numpy(float)
            if len(gaps := self.codes[np.isnan(given) & ~np.isnan(self.area_covariate(column).to_numpy())]):
                text = msg(
                    "“{column}” is missing for some areas ({count}), which take the mean of their province or "
                    "region: {areas}.",
                    column=column,
                    count=len(gaps),
                    areas=self.named(gaps),
                )
                notices.append(Notice("covariate_filled", text))
        return notices

    def area_factor(self, column: str) -> pd.Series:
        """A categorical column of the areas table; `region` may also come from the boundaries."""
        if self.is_implied_region(column):
            return self.regions
        return self._areas_with(column).factor(column).reindex(self.codes)

    def is_implied_region(self, column: str) -> bool:
        """Whether the column is `region`, and the regions are known without a column of that name."""
        return column == REGION and not (self.areas and self.areas.has(column)) and self.regions.notna().any()

    def named(self, codes: pd.Index, *, with_codes: bool = False) -> list[str]:
        """For messages: each area's name. Its code follows on request, and where another area has that name."""
        names = self.names.reindex(codes).fillna(codes.to_series())
        shared = set(self.names[self.names.duplicated()])
        return [
            f"{name} ({code})" if name != code and (with_codes or name in shared) else name
            for code, name in names.items()
        ]

    def reading_notices(self) -> list[Notice]:
        """What was assumed or left out while reading the columns used so far."""
        notices = [*self.survey.table.notices, *self.survey.notices] if self.survey else []
        notices += [notice for part in (self.areas, self.census) if part for notice in part.notices]
        notices += [notice for part in self.groups.values() if part.census for notice in part.census.census.notices]
        return without_repeats(notices + self.code_notices)

    def _areas_with(self, column: str) -> AreasData:
        if self.areas is None:
            raise InputError(
                msg("“{column}” would come from an areas table, and the study has none. Add one.", column=column)
            )
        return self.areas
