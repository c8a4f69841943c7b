"""One design matrix for the survey and the census, with each covariate taken from where it lives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats, Integers
from sae_core.language import msg
from sae_core.modelling.design_matrix import Term, design_matrix, model_terms, sorted_levels, term_names
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.census import CensusData
from sae_core.study.inputs.covariates import Unseen, UnseenCategories, area_values, row_notices
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.survey import SurveyData
from sae_core.study.methods.base import ModelOptions
from sae_core.study.methods.leave_out import left_out_areas
from sae_core.study.methods.output_tables import AreaNames
from sae_core.study.methods.unit.households import household_means, households
from sae_core.tables.labels import category
from sae_core.unit_level.clustering import Nesting


@dataclass(frozen=True, kw_only=True, eq=False)
class UnitInputs:
    """The sample and the census that a unit-level model is fitted to and predicts.

    The model's units are the survey's rows or, with a household column, its households.
    """

    survey: SurveyData
    census: CensusData
    rows: Flags  # the survey's rows that are in the fit
    unit: Integers  # the unit of each of those
    frame: pd.DataFrame  # their covariates
    area_frame: pd.DataFrame  # the area covariates of the census areas that have them all
    terms: list[Term]
    levels: dict[str, list[str]]
    notices: list[Notice]
    named: AreaNames
    larger_areas: Callable[[str], pd.Series]  # at a level, the one that each area belongs to

    @cached_property
    def first_rows(self) -> Integers:
        """A row of the survey for each unit."""
        return np.flatnonzero(self.rows)[np.unique(self.unit, return_index=True)[1]]

    @cached_property
    def sampled(self) -> pd.Categorical:
        return self.survey.area.iloc[self.first_rows].cat.remove_unused_categories().array

    @cached_property
    def area(self) -> Integers:
        return self.sampled.codes.astype(np.int64)

    @cached_property
    def x(self) -> Floats:
        x = design_matrix(self.frame, self.terms)
        return household_means(self.survey, self.census, x, self.unit, self.terms) if self.survey.spec.household else x

    @property
    def names(self) -> list[str]:
        return term_names(self.terms)

    @cached_property
    def sizes(self) -> Floats:
        return np.bincount(self.unit, self.survey.sizes[self.rows]).astype(float)

    @cached_property
    def weights(self) -> Floats:
        """The people that each unit stands for."""
        return np.bincount(self.unit, self.survey.design.weights[self.rows]).astype(float)

    @property
    def psu(self) -> Integers:
        return self.survey.design.psu[self.first_rows]

    @cached_property
    def nesting(self) -> Nesting:
        """The PSU and the household of each unit."""
        census = self.census.spec
        of_people = not (census.size or (census.household and self.survey.spec.household))
        rows = survey_nesting(self.survey, self.rows, census_of_people=of_people)
        first = np.unique(self.unit, return_index=True)[1]
        return replace(rows, psu=rows.psu[first], household=rows.household[first])


def survey_nesting(survey: SurveyData, rows: Flags, *, census_of_people: bool) -> Nesting:
    """The PSUs and households of those rows. With no PSU column, each household is its own."""
    household = survey.households[rows]
    members = float(np.bincount(household)[household].mean()) if census_of_people else 1.0
    return Nesting(survey.design.psu[rows] if survey.spec.psu else household, household, members)


def unit_inputs(
    data: StudyData, options: ModelOptions, *, context: bool = False, only: pd.Index | None = None
) -> UnitInputs:
    """Gather the covariates of the sampled units and of the areas; with `only`, of those areas alone."""
    survey, census, codes = data.survey, data.census, data.codes if only is None else only
    assert survey and census
    columns, of_areas = {}, {}
    for column in [*options.covariates, *options.factors]:
        is_factor = column in options.factors
        if survey.table.has(column) and census.census.has(column):
            columns[column] = survey.table.factor(column).array if is_factor else survey.table.numbers(column)
        else:
            of_areas[column] = area_values(data, column, data.area_factor if is_factor else data.area_covariate)
    fill_notices, has_own = data.fill_notices([c for c in options.covariates if c in of_areas]), bool(columns)
    added = _context(survey, census, columns, options.factors) if context else {}
    of_areas |= added
    columns |= {name: values.reindex(survey.area.astype("str")).to_numpy() for name, values in of_areas.items()}
    frame = pd.DataFrame(columns, index=survey.area.index)
    survey = survey if only is None else survey.only(survey.area.isin(only).to_numpy())
    left_out, of_left_out = left_out_areas(data, getattr(options, "leave_out", []))
    if len(left_out):
        survey = survey.only(~survey.area.isin(left_out).to_numpy())
        if census.spec.excludes_sample:
            text = msg(
                "The census excludes the sample, so the areas left out are estimated without their sampled units."
            )
            of_left_out.append(Notice("left_out_without_sample", text))
    rows = survey.in_scope & frame.notna().all(axis=1).to_numpy()
    notices = row_notices(survey, frame, rows) + fill_notices + of_left_out
    levels = {column: sorted_levels(frame[column][rows]) for column in options.factors}

    area_frame = pd.DataFrame(of_areas, index=codes)[codes.isin(census.people.index)].dropna()
    unseen = []
    for column, known in levels.items():
        if column in of_areas:
            area_frame = area_frame[area_frame[column].isin(known)]
            continue
        tally = census.by_area([column])
        people = tally["people"][tally["area"].isin(codes)].groupby(_labels(tally["k1"])).sum()
        commonest = [label for label in frame[column][rows].value_counts().index if label in known]
        unseen += [
            Unseen(column, label, count, commonest) for label, count in people.drop(known, errors="ignore").items()
        ]
        if absent := [label for label in known if label not in people.index]:
            text = msg(
                "“{column}” has categories in the survey that the census lacks: {categories}. Check that both use "
                "the same codes.",
                column=column,
                categories=absent,
            )
            notices.append(Notice("category_not_in_census", text))
    if unseen:
        raise UnseenCategories(census.census.name, unseen)
    if not area_frame.index.isin(survey.area[rows].unique()).any():
        raise InputError(
            msg("No sampled area is in the census with all its covariates. Check the area codes of both files.")
        )
    if not has_own:
        text = msg("No covariate varies within areas. Such a model is known to be biased.")
        notices.append(Notice("only_area_covariates", text))
    varying = [name for name in added if np.ptp(frame[name][rows]) > 1e-12]
    return UnitInputs(
        survey=survey,
        census=census,
        rows=rows,
        unit=households(survey, rows),
        frame=frame[rows],
        area_frame=area_frame,
        terms=model_terms([*options.covariates, *varying], levels),
        levels=levels,
        notices=notices,
        named=data.named,
        larger_areas=data.units,
    )


def _labels(texts: pd.Series) -> pd.Series:
    return texts.map({text: category(text) for text in texts.unique()})


def _context(
    survey: SurveyData, census: CensusData, columns: Mapping[str, object], factors: list[str]
) -> dict[str, pd.Series]:
    """The census's area means of the columns that vary within areas. A factor's first category is its baseline."""
    found = {}
    census.read_means([column for column in columns if column not in factors])
    for column, values in columns.items():
        if pd.Series(values, survey.area.index).groupby(survey.area, observed=True).nunique().max() < 2:
            continue
        if column not in factors:
            found[f"mean({column})"] = census.area_means(column)["mean"]
            continue
        tally = census.by_area([column])
        people = tally.pivot_table("people", "area", _labels(tally["k1"]), aggfunc="sum", fill_value=0)
        for level in sorted_levels(people.columns.to_series())[1:]:
            found[f"share({column}={level})"] = people[level] / people.sum(axis=1)
    return found
