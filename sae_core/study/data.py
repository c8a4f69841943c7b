"""A study's data, with every table speaking of the same areas."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from geodata.built_in import SETS
from sae_core.language import msg
from sae_core.problems import InputError, Notice, suggestion
from sae_core.study.area_data import AreasData, load_areas
from sae_core.study.census_data import CensusData, load_census
from sae_core.study.map_data import MapData, load_map
from sae_core.study.prepared import prepare_table
from sae_core.study.sections import DataSpec, MapSpec
from sae_core.study.sources import Sources
from sae_core.study.survey_data import SurveyData, load_survey
from sae_core.survey.direct import direct_estimates
from sae_core.survey.indicators import Indicator
from sae_core.tables.codes import match_codes, relabel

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
        given = self.areas.population() if self.areas else None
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
        return column == REGION and not (self.areas and self.areas.table.has(column)) and self.regions.notna().any()

    def named(self, codes: pd.Index) -> list[str]:
        """For messages: each area's name, with its code."""
        names = self.names.reindex(codes).fillna(codes.to_series())
        return [code if name == code else f"{name} ({code})" for code, name in names.items()]

    def reading_notices(self) -> list[Notice]:
        """What was assumed or left out while reading the columns used so far."""
        notices = []
        for part in (self.survey, self.areas):
            if part:
                notices += [*part.table.notices, *part.notices]
        if self.census:
            notices += self.census.notices
            notices += [notice for found in self.census.census.source.notices.values() for notice in found]
        return notices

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


def load_data(spec: DataSpec, sources: Sources) -> StudyData:
    survey_table = spec.survey and prepare_table(sources.table(spec.survey.file, spec.survey.read), spec.survey)
    areas_table = spec.areas and prepare_table(sources.table(spec.areas.file, spec.areas.read), spec.areas)
    census = spec.census and load_census(sources.census(spec.census.file, spec.census.read), spec.census)
    labels = [
        list(areas_table.labels.cat.categories) if areas_table else [],
        list(census.areas["label"].unique()) if census else [],
        list(survey_table.labels.cat.categories) if survey_table else [],
    ]
    drawn, named = _boundaries(spec.map or MapSpec(), sources, [label for found in labels for label in found])
    outlines = [found for found in (drawn, named) if found]
    of_areas, of_census, of_survey, *of_outlines = match_codes(
        labels + [list(found.rows["label"].dropna().unique()) for found in outlines], first_lists_areas=True
    )
    outlines = [
        replace(found, rows=found.rows.assign(area=found.rows["label"].map(mapping)))
        for found, mapping in zip(outlines, of_outlines, strict=True)
    ]

    areas = (
        load_areas(areas_table, relabel(areas_table.labels, of_areas), spec.areas)
        if areas_table and spec.areas
        else None
    )
    survey, indicators, direct = None, [], {}
    if survey_table and spec.survey and spec.target:
        survey = load_survey(survey_table, relabel(survey_table.labels, of_survey), spec.survey, spec.target)
        indicators = survey.indicators
    elif areas:
        indicator, ready_made = areas.ready_made()
        indicators, direct = [indicator], {indicator.name: ready_made}
    return StudyData(
        spec=spec,
        indicators=indicators,
        survey=survey,
        areas=areas,
        census=census.with_codes(of_census) if census else None,
        map=outlines[0] if drawn else None,
        name_lists=outlines,
        _direct=direct,
    )


def _boundaries(spec: MapSpec, sources: Sources, known: list[str]) -> tuple[MapData | None, MapData | None]:
    """Those to draw, and the built-in set that lends its names."""
    if spec.names and spec.names not in SETS:
        raise InputError(
            msg(
                "There are no built-in boundaries called “{name}”. {remedy}",
                name=spec.names,
                remedy=suggestion(spec.names, SETS),
            )
        )
    drawn = load_map(sources, spec, spec.boundaries, known) if spec.boundaries else None
    return drawn, load_map(sources, MapSpec(), spec.names, known) if spec.names else None
