"""A study's data, with every table speaking of the same areas."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from sae_core.language import msg
from sae_core.problems import InputError, Notice, without_repeats
from sae_core.study.area_data import AreasData
from sae_core.study.census_data import CensusData
from sae_core.study.map_data import MapData
from sae_core.study.sections import DataSpec
from sae_core.study.survey_data import SurveyData
from sae_core.survey.direct import direct_estimates
from sae_core.survey.indicators import Indicator

REGION = "region"


@dataclass(frozen=True, kw_only=True, eq=False)
class StudyData:
    spec: DataSpec
    indicators: list[Indicator]
    survey: SurveyData | None
    areas: AreasData | None
    census: CensusData | None
    map: MapData | None
    name_lists: list[MapData]
    labels: dict[str, dict[str, str]]  # by role, the area that each label of that file means
    code_notices: list[Notice]
    _direct: dict[str, pd.DataFrame] = field(default_factory=dict)

    def direct(self, indicator: Indicator) -> pd.DataFrame:
        if indicator.name not in self._direct and self.survey:
            survey = self.survey
            found = direct_estimates(survey.design, survey.values(indicator), survey.area, total=indicator.is_total)
            self._direct[indicator.name] = found
        return self._direct[indicator.name]

    @property
    def sampled(self) -> pd.Index:
        return self.direct(self.indicators[0]).index

    @cached_property
    def codes(self) -> pd.Index:
        """Every area of the tables: in the areas table's order, then the others in the order of their codes."""
        listed = list(self.areas.codes) if self.areas else []
        others = {*self.sampled, *(self.census.people.index if self.census else [])} - set(listed)
        return pd.Index(listed + sorted(others, key=lambda code: (len(code) * code.isdigit(), code)), name="area")

    @cached_property
    def names(self) -> pd.Series:
        return self._described("name").fillna(self.codes.to_series())

    @cached_property
    def regions(self) -> pd.Series:
        return self._described(REGION)

    @cached_property
    def known_population(self) -> pd.Series | None:
        """From the areas table, else the census. Without either, only the weights can say."""
        column = self.areas.spec.population if self.areas else None
        given = self.areas.not_negative(column) if self.areas and column else None
        counted = self.census.people if self.census else None
        if given is None or counted is None:
            return given if counted is None else counted
        return given.combine_first(counted)

    @property
    def population(self) -> pd.Series:
        if self.known_population is not None:
            return self.known_population.reindex(self.codes)
        return self.direct(self.indicators[0]).reindex(index=self.codes, columns=["weight"])["weight"]

    def area_covariate(self, column: str) -> pd.Series:
        return self._areas_with(column).numbers(column).reindex(self.codes)

    def area_factor(self, column: str) -> pd.Series:
        """A column of the areas table; `region` may also come from the boundaries."""
        if self.is_implied_region(column):
            return self.regions
        return self._areas_with(column).factor(column).reindex(self.codes)

    def is_implied_region(self, column: str) -> bool:
        return column == REGION and not (self.areas and self.areas.has(column)) and self.regions.notna().any()

    def named(self, codes: pd.Index) -> list[str]:
        """For messages: each area's name, with its code."""
        names = self.names.reindex(codes).fillna(codes.to_series())
        return [code if name == code else f"{name} ({code})" for code, name in names.items()]

    def reading_notices(self) -> list[Notice]:
        """What was assumed or left out while reading the columns used so far."""
        notices = [*self.survey.table.notices, *self.survey.notices] if self.survey else []
        notices += [notice for part in (self.areas, self.census) if part for notice in part.notices]
        return without_repeats(notices + self.code_notices)

    def _areas_with(self, column: str) -> AreasData:
        if self.areas is None:
            raise InputError(
                msg("“{column}” would come from an areas table, and the study has none. Add one.", column=column)
            )
        return self.areas

    def _described(self, role: str) -> pd.Series:
        found = pd.Series(np.nan, index=self.codes, dtype="str")
        if self.areas and (column := getattr(self.areas.spec, role)):
            found = found.fillna(self.areas.text(column))
        for listed in self.name_lists:
            found = found.fillna(listed.rows.dropna(subset="area").groupby("area")[role].first().astype("str"))
        return found
