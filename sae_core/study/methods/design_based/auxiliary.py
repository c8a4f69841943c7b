"""The survey's covariates beside their known means in each area, from the census or the areas table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats
from sae_core.language import Message, msg
from sae_core.modelling.design_matrix import design_matrix, model_terms, orthonormaliser, sorted_levels, term_names
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.covariates import (
    Unseen,
    UnseenCategories,
    area_columns,
    area_values,
    row_notices,
    unit_columns,
)
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import AREA
from sae_core.study.inputs.survey import SurveyData
from sae_core.study.methods.base import ModelOptions
from sae_core.study.methods.design_based.estimates import known_people
from sae_core.survey.indicators import is_yes_no
from sae_core.survey.regression import AssistedSample
from sae_core.tables.labels import category

_MOST_OUTSIDE = 0.25


@dataclass(frozen=True, kw_only=True, eq=False)
class KnownMeans:
    """The sample's design matrix `x` (rows, p), and its columns' population `means` (areas, p)."""

    data: StudyData
    survey: SurveyData
    rows: Flags  # those with every covariate
    x: Floats
    means: pd.DataFrame  # by area, with the columns of `x`
    notices: list[Notice]
    names: Sequence[str] = ()
    basis: Floats | None = None  # by which the named columns were multiplied

    def sample(self, level: str = AREA) -> tuple[AssistedSample, pd.Index]:
        """The rows of the areas that have their means and a population, and those areas or their larger ones."""
        people = known_people(self.data).reindex(self.means.index).dropna()
        labels = self.data.units(level).reindex(people.index).dropna()
        sizes = people.groupby(labels).sum()
        means = self.means.loc[labels.index].mul(people, axis=0).groupby(labels).sum().div(sizes, axis=0)
        positions = pd.Series(sizes.index.get_indexer(labels), labels.index)
        area = positions.reindex(self.survey.area.cat.categories, fill_value=-1).to_numpy()[self.survey.area.cat.codes]
        rows = self.rows & (area >= 0)
        if not rows.any():
            raise InputError(
                msg("No sampled area has all the covariates. Check the area codes and the missing values.")
            )
        sample = AssistedSample(
            design=self.survey.design_of_totals,
            rows=rows,
            area=area[rows],
            x=self.x[rows[self.rows]],
            means=means.to_numpy(),
            population=sizes.to_numpy(),
        )
        return sample, sizes.index


def needs_microdata(data: StudyData) -> Message | None:
    """Why the study cannot use an estimator that is assisted by known means, or None if it can."""
    if data.survey is None or data.known_population is None:
        return msg("It needs a survey, and a census or an areas table with the population.")
    if not any(indicator.is_mean_of_rows for indicator in data.indicators):
        return msg("It estimates means, rates and totals, and the study has none.")
    return None


def known_columns(data: StudyData) -> dict[str, list[str]]:
    """The columns whose area means are known: from the census if there is one, else from the areas table."""
    return unit_columns(data) if data.census else area_columns(data)


def is_of_units(data: StudyData, column: str, is_factor: bool) -> bool:
    """Whether the column is a covariate of the survey's rows whose area means are known.

    A number of the survey may have its area means in the areas table, under the same name.
    """
    if data.survey is None or not data.survey.table.has(column):
        return False
    return bool(data.census and data.census.census.has(column)) or bool(
        not is_factor and data.areas and data.areas.has(column)
    )


def known_means(data: StudyData, options: ModelOptions) -> KnownMeans:
    """Build the sample's design matrix and each area's known means, both on one orthonormal basis."""
    survey = data.survey
    assert survey
    columns, known = {}, {}
    if census := data.census:
        census.read_means([c for c in options.covariates if survey.table.has(c) and census.census.has(c)])
    for column in [*options.covariates, *options.factors]:
        is_factor = column in options.factors
        if not is_of_units(data, column, is_factor):
            known[column] = area_values(data, column, data.area_factor if is_factor else data.area_covariate)
            columns[column] = known[column].reindex(survey.area.astype("str")).to_numpy()
        elif is_factor:
            columns[column] = survey.table.factor(column).array
        else:
            columns[column] = survey.table.numbers(column)
            in_census = data.census and data.census.census.has(column)
            known[column] = (
                data.census.area_means(column)["mean"]
                if data.census and in_census
                else _listed_means(data, survey, column)
            )
    frame = pd.DataFrame(columns, index=survey.area.index)
    rows = survey.in_scope & frame.notna().all(axis=1).to_numpy()
    notices = row_notices(survey, frame, rows) + data.fill_notices([c for c in options.covariates if c in known])
    levels = {column: sorted_levels(frame[column][rows]) for column in options.factors}
    shares = {
        column: pd.get_dummies(known[column][known[column].isin(levels[column])], dtype=float)
        if column in known
        else census_shares(data, [column], frame[column][rows])
        for column in options.factors
    }
    terms = model_terms(options.covariates, levels)
    means = {
        term.name: known[term.column]
        if term.level is None
        else shares[term.column].reindex(columns=[term.level], fill_value=0.0)[term.level]
        for term in terms
    }
    x = design_matrix(frame[rows], terms)
    basis = orthonormaliser(x, term_names(terms))
    table = pd.DataFrame({"": 1.0, **means}, index=data.codes).dropna()
    return KnownMeans(
        data=data,
        survey=survey,
        rows=rows,
        x=x @ basis,
        means=table @ basis,
        notices=notices,
        names=term_names(terms),
        basis=basis,
    )


def _listed_means(data: StudyData, survey: SurveyData, column: str) -> pd.Series:
    if data.group is not None and column.casefold() not in data.group_columns - data.margin_columns:
        raise InputError(
            msg(
                "The areas table has the mean of “{column}” for everyone, and this group needs its own. Give the table "
                "a row for each area and group, or add a census with both columns.",
                column=column,
            )
        )
    means, values = data.area_covariate(column), survey.table.numbers(column)[survey.in_scope]
    values = values[np.isfinite(values)]
    if len(values) == 0 or np.ptp(values) == 0:
        return means
    margin = 1e-6 * np.ptp(values)
    outside = means.index[(means < values.min() - margin) | (means > values.max() + margin)]
    # A share cannot leave its range, but a few areas' mean of an amount may lie beyond what a sample happened to show.
    if len(outside) > (0 if is_yes_no(values) else _MOST_OUTSIDE * means.count()):
        text = msg(
            "“{column}” runs from {least} to {most} in the survey, so the areas table cannot hold its means: it has "
            "{value} for {area}, and values outside that range for {count} areas in all. If these are counts or "
            "totals, divide them by the population; if they are percentages, by 100.",
            column=column,
            least=float(values.min()),
            most=float(values.max()),
            value=float(means[outside[0]]),
            area=data.named(outside[:1])[0],
            count=len(outside),
        )
        raise InputError(text)
    return means


def post_strata(data: StudyData, options: ModelOptions) -> KnownMeans:
    """The crossing of the factors, with one column for each post-stratum."""
    survey = data.survey
    assert survey
    if options.covariates or not options.factors or not all(is_of_units(data, c, True) for c in options.factors):
        raise InputError(
            msg(
                "Post-strata are made of categorical covariates that both the survey and the census have. Choose "
                "only such."
            )
        )
    frame = pd.DataFrame({column: survey.table.factor(column) for column in options.factors})
    rows = survey.in_scope & frame.notna().all(axis=1).to_numpy()
    notices, cells = row_notices(survey, frame, rows), _crossed(frame[rows])
    shares = census_shares(data, options.factors, cells).reindex(columns=cells.unique(), fill_value=0.0)
    x = np.eye(shares.shape[1])[shares.columns.get_indexer(cells)]
    return KnownMeans(data=data, survey=survey, rows=rows, x=x, means=shares, notices=notices)


def census_shares(data: StudyData, columns: list[str], sampled: pd.Series) -> pd.DataFrame:
    """By area, the share of each combination of the columns, among the people who have them all."""
    census = data.census
    assert census
    tally = census.by_area(columns)
    labels = tally[[f"k{position}" for position in range(1, len(columns) + 1)]].map(category).dropna()
    people = tally["people"][labels.index].groupby([tally["area"], _crossed(labels)]).sum().unstack(fill_value=0.0)
    commonest = [label for label, count in sampled.value_counts().items() if count]
    if len(unseen := people.sum().drop(commonest, errors="ignore")):
        if len(columns) == 1:
            listed = [Unseen(columns[0], label, count, commonest) for label, count in unseen.items()]
            raise UnseenCategories(census.census.name, listed)
        raise InputError(
            msg(
                "Some post-strata have people and no sample: {cells}. Merge categories, or use fewer.",
                cells=list(unseen.index),
            )
        )
    return people.div(people.sum(axis=1), axis=0)


def _crossed(frame: pd.DataFrame) -> pd.Series:
    first, *others = (frame[column].astype("str") for column in frame)
    return first.str.cat(others, sep=" · ") if others else first
