"""A study's data for each group, such as women and men."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from sae_core.arrays import Flags
from sae_core.language import msg
from sae_core.modelling.design_matrix import sorted_levels
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.areas import AreasData, area_part, join_parts
from sae_core.study.inputs.census import CensusData, unknown_group
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.population import UNKNOWN_GROUPS, from_tables, of_group
from sae_core.study.inputs.prepared import PreparedTable
from sae_core.study.spec.sections import AreasSpec, TableSpec
from sae_core.tables import limits
from sae_core.tables.steps import Condition, rows_among

_MOST_GROUPS = 30


@dataclass(frozen=True, eq=False)
class AreaTable:
    """A table with each row's area, from which one period or group can be taken."""

    table: PreparedTable
    area: pd.Series
    spec: TableSpec

    def only(self, rows: Flags) -> "AreaTable":
        """The table with these rows alone."""
        return AreaTable(self.table.only(rows), self.area[rows].cat.remove_unused_categories(), self.spec)

    def period_column(self, names: Sequence[str]) -> str | None:
        """The column that holds the table's periods, if any.

        It is the table's own or, if its areas repeat, one of `names`. Without one, the table fits all periods alike.
        """
        declared = getattr(self.spec, "period", None)
        return declared or (
            next(filter(self.table.has, names), None) if self.area.dropna().duplicated().any() else None
        )

    def of_period(self, names: Sequence[str], label: str) -> "AreaTable":
        """The rows of one period. A table without periods describes them all alike."""
        if (column := self.period_column(names)) is None:
            return self
        rows = rows_among(self.table.table, column, [label])[0]
        if not rows.any():
            text = msg(
                "{place} has no row for the period “{period}”. Add its rows, written as in the estimates, or filter "
                "that period out.",
                place=self.table.table.place(column),
                period=label,
            )
            raise InputError(text)
        return self.only(rows)

    def latest_rows(self, names: Sequence[str], labels: Sequence[str]) -> "AreaTable":
        """Each area's rows of the last period that has it."""
        if (column := self.period_column(names)) is None:
            return self
        when = pd.Series(-1, self.area.index)
        for position, label in enumerate(labels):
            when[rows_among(self.table.table, column, [label])[0]] = position
        return self.only(((when == when.groupby(self.area).transform("max")) & (when >= 0)).to_numpy())

    def of_group(self, by: str, label: str) -> "AreaTable":
        """The rows of one group. A table without the column describes every group alike."""
        if not self.table.has(by):
            return self
        rows = rows_among(self.table.table, by, [label])[0]
        if not rows.any():
            raise unknown_group(self.table.table.place(by), [label])
        return self.only(rows)

    def first_rows(self, by: str | None) -> "AreaTable":
        """One row an area, for what the groups share: names and regions."""
        return self.only((~self.area.duplicated() | self.area.isna()).to_numpy()) if by and self.table.has(by) else self


def areas_data(tables: Sequence[AreaTable], census: CensusData | None, spec: AreasSpec | None) -> AreasData | None:
    """Join the area tables and the census's area covariates; None if there are neither."""
    parts = [area_part(each.table, each.area, each.spec) for each in tables]
    if census and (derived := census.area_covariates()):
        parts.append(derived)
    return join_parts(parts, spec or AreasSpec(file="", area="")) if parts else None


def population_over_groups(
    tables: Sequence[AreaTable], by: str | None, spec: AreasSpec | None, survey: PreparedTable | None
) -> pd.Series | None:
    """Where the population column has a row for each area and group, its sum by area over the survey's groups."""
    column = spec and spec.population
    source = next((each for each in tables if column and each.table.has(column)), None)
    if not (source and by and column and survey and source.table.has(by)):
        return None
    # A table may also have rows for all groups together.
    counted = rows_among(source.table.table, by, sorted_levels(survey.table.categories(by)[survey.kept].dropna()))[0]
    people = pd.Series(source.table.numbers(column), source.area.index).where(counted)
    return people.groupby(source.area.astype("str")).sum(min_count=1)


def with_groups(
    whole: StudyData, by: str, tables: Sequence[AreaTable], filtered_census: Callable[[Condition], CensusData]
) -> StudyData:
    """Add the data of each group of the column `by`: its sample, census, area tables and population."""
    survey, spec = whole.survey, whole.spec.areas
    assert survey
    labels = survey.table.table.categories(by)
    names = sorted_levels(labels[survey.in_scope])
    limits.require_within(len(names), _MOST_GROUPS, survey.table.table.place(by), msg("groups"))
    census_splits = whole.census is not None and whole.census.census.has(by)
    table_splits = population_over_groups(tables, by, spec, survey.table) is not None
    columns = frozenset(name.casefold() for each in tables if each.table.has(by) for name in each.table.table.columns)
    groups, titles = {}, _titles(survey.table.table.value_labels.get(survey.table.table.column(by), {}), by, names)
    for name in names:
        rows = (labels == name).to_numpy()
        census = filtered_census(Condition(column=by, values=[name])) if census_splits else None
        if census and whole.census:
            census = census.with_sampled(whole.census.sampled, rows)
        areas = areas_data([each.of_group(by, name) for each in tables], census or whole.census, spec)
        population = everyone = whole.geography.population
        if everyone and table_splits:
            own = from_tables(areas, census)
            population = own and replace(own, obstacle=everyone.obstacle)
        elif everyone:
            share = census.people.div(whole.census.people, fill_value=0) if census and whole.census else None
            population = of_group(everyone, share, survey.design.weights[rows].sum() / survey.design.weights.sum())
        geography = replace(whole.geography, areas=areas, census=census, given=population)
        groups[name] = replace(
            whole,
            survey=survey.only(rows),
            geography=geography,
            group=name,
            group_title=titles[name],
            group_columns=columns,
            _direct={},
        )
    notices = []
    if not (census_splits or table_splits) and whole.known_population is not None:
        text = msg(
            "No table gives the population by “{column}”, so there are no numbers of people, and each group is taken "
            "to have the survey's overall share of every area. {remedy}",
            column=by,
            remedy=UNKNOWN_GROUPS.remedy,
        )
        notices.append(Notice("group_population", text))
    return replace(whole, groups=groups, code_notices=[*whole.code_notices, *notices])


def _titles(value_labels: Mapping[str, str], by: str, names: Sequence[str]) -> dict[str, str]:
    return {
        name: value_labels.get(name) or (f"{by} = {name}" if name.lstrip("-").isdigit() else name) for name in names
    }
