"""One design matrix for the survey and the census, with each covariate taken from where it lives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sae_core.arrays import Flags
from sae_core.language import Message, Percent, msg
from sae_core.modelling.design_matrix import Term, design_matrix, model_terms, sorted_levels, term_names
from sae_core.problems import InputError, Notice, suggestion
from sae_core.study.census_data import CensusData
from sae_core.study.covariates import unit_columns
from sae_core.study.data import StudyData
from sae_core.study.methods.base import ModelOptions
from sae_core.study.survey_data import SurveyData
from sae_core.tables.census import Expression
from sae_core.unit_level.census_eb import UnitFit
from sae_core.unit_level.nested_error import NestedErrorModel
from sae_core.unit_level.reduction import CensusCells, reduce_census


@dataclass(frozen=True)
class Unseen:
    column: str
    category: str
    people: float
    known: list[str]  # the survey's categories, the commonest first


class UnseenCategories(InputError):
    """Census categories for which the survey can give no coefficient."""

    def __init__(self, file: str, unseen: list[Unseen]) -> None:
        listed = [
            msg("{column} = {category} ({people} people)", **{**vars(item), "people": round(item.people)})
            for item in unseen
        ]
        first = unseen[0]
        example = f'recode = {{ "{first.column}" = {{ "{first.category}" = "{first.known[0]}" }} }}'
        super().__init__(
            msg(
                "{file} has categories that the survey lacks, so the model cannot predict them: {categories}. "
                "Merge each into a category that the survey has; in a study file, write {example} under [census].",
                file=file,
                categories=listed,
                example=example,
            )
        )
        self.unseen = unseen


@dataclass(frozen=True, eq=False)
class UnitInputs:
    survey: SurveyData
    census: CensusData
    rows: Flags  # the survey's rows that are in the fit
    frame: pd.DataFrame  # their covariates
    area_frame: pd.DataFrame  # the area covariates of the census areas that have them all
    terms: list[Term]
    levels: dict[str, list[str]]
    notices: list[Notice]

    @cached_property
    def sampled(self) -> pd.Categorical:
        return self.survey.area[self.rows].cat.remove_unused_categories().array

    @cached_property
    def model(self) -> NestedErrorModel:
        area = self.sampled.codes.astype(np.int64)
        return NestedErrorModel(design_matrix(self.frame, self.terms), area, term_names(self.terms))

    def reduce(self, fit: UnitFit, line: Expression) -> CensusCells:
        census, codes = self.census.census, self.area_frame.index
        is_unit = np.array([term.column not in self.area_frame for term in self.terms], dtype=bool)
        unit_terms = [term for term in self.terms if term.column not in self.area_frame]
        values = {f"x{position}": self._census_value(term) for position, term in enumerate(unit_terms)}
        placeholders = dict.fromkeys((term.column for term in unit_terms), 0.0)
        return reduce_census(
            census.source.query,
            census.select({"area": self.census.area_position(codes), "line0": line, **values}),
            codes=codes,
            area_x=design_matrix(self.area_frame.assign(**placeholders), self.terms),
            unit_columns=1 + np.flatnonzero(is_unit),
            coefficients=fit.coefficients,
            width=fit.cell_width,
            lines={None: None},
        )

    def _census_value(self, term: Term) -> Expression:
        census = self.census.census
        if term.level is None:
            return census.number(term.column)
        texts, levels = self.census.categories(term.column).dropna(), pd.Index(self.levels[term.column])
        positions = pd.DataFrame({"text": texts["text"], "level": levels.get_indexer(texts["label"])})
        level = census.source.lookup([census.text(term.column)], positions)
        return Expression(f"CAST({level.sql} = {levels.get_loc(term.level)} AS DOUBLE)", level.joins)


def unit_inputs(data: StudyData, survey: SurveyData, census: CensusData, options: ModelOptions) -> UnitInputs:
    columns, of_areas = {}, {}
    for column in [*options.covariates, *options.factors]:
        is_factor = column in options.factors
        if survey.table.has(column) and census.census.has(column):
            columns[column] = survey.table.factor(column).array if is_factor else survey.table.numbers(column)
        else:
            of_areas[column] = area_values(data, column, data.area_factor if is_factor else data.area_covariate)
            columns[column] = of_areas[column].reindex(survey.area.astype("str")).to_numpy()
    frame = pd.DataFrame(columns, index=survey.area.index)
    rows = survey.in_scope & frame.notna().all(axis=1).to_numpy()
    notices = row_notices(survey, frame, rows) + data.fill_notices([c for c in options.covariates if c in of_areas])
    levels = {column: sorted_levels(frame[column][rows]) for column in options.factors}

    area_frame = pd.DataFrame(of_areas, index=data.codes)[data.codes.isin(census.people.index)].dropna()
    unseen = []
    for column, known in levels.items():
        if column in of_areas:
            area_frame = area_frame[area_frame[column].isin(known)]
            continue
        people = census.categories(column).groupby("label")["people"].sum()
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
    if len(of_areas) == len(columns):
        text = msg(
            "No covariate varies within areas. Such a model is known to be biased: add covariates of the person "
            "or household, or use Fay-Herriot."
        )
        notices.append(Notice("only_area_covariates", text))
    terms = model_terms(options.covariates, levels)
    return UnitInputs(survey, census, rows, frame[rows], area_frame, terms, levels, notices)


def area_values(data: StudyData, column: str, read: Callable[[str], pd.Series]) -> pd.Series:
    if data.is_implied_region(column) or (data.areas and data.areas.has(column)):
        return read(column)
    offered = [name for names in unit_columns(data).values() for name in names]
    remedy: Message | str = suggestion(column, dict.fromkeys(offered)) if offered else ""
    raise InputError(
        msg(
            "“{column}” must be in both the survey and the census, or in the areas table. {remedy}",
            column=column,
            remedy=remedy,
        )
    )


def row_notices(survey: SurveyData, frame: pd.DataFrame, rows: Flags) -> list[Notice]:
    dropped = survey.in_scope & ~rows
    if not dropped.any():
        return []
    columns = list(frame.columns[frame[dropped].isna().any()])
    if not rows.any():
        raise InputError(
            msg(
                "{file}: no row has all of {columns}. Leave out the empty ones.",
                file=survey.table.name,
                columns=columns,
            )
        )
    text = msg(
        "{file}: rows that lack {columns} ({count}, or {share}) are left out of the fit: {rows}. "
        "Fill them in, or leave those covariates out.",
        file=survey.table.name,
        columns=columns,
        count=int(dropped.sum()),
        share=Percent(float(dropped.sum() / survey.in_scope.sum())),
        rows=survey.table.table.rows_where(dropped),
    )
    return [Notice("missing_covariate", text)]
