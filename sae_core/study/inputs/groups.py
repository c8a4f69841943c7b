"""A study's data for each group, such as women and men, or each sex of each nationality."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np
import pandas as pd

from sae_core.arrays import Flags
from sae_core.language import msg
from sae_core.modelling.design_matrix import sorted_levels
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.areas import AreasData, area_part, join_parts
from sae_core.study.inputs.census import CROSSED, CensusData, unknown_group
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.population import UNFILTERED, UNKNOWN_GROUPS, Population, from_tables, of_group
from sae_core.study.inputs.prepared import PreparedTable
from sae_core.study.inputs.survey import SurveyData
from sae_core.study.spec.sections import AreasSpec, TableSpec
from sae_core.tables import limits
from sae_core.tables.steps import Condition, rows_among
from sae_core.tables.table import Table

_MOST_GROUPS = 30
Group = Mapping[str, str]  # its value in each of the columns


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

    def of_group(self, group: Group) -> "AreaTable":
        """The rows of one group. A table describes alike the groups that differ only in columns that it lacks."""
        own = {column: label for column, label in group.items() if self.table.has(column)}
        if not own:
            return self
        rows = np.all([rows_among(self.table.table, column, [label])[0] for column, label in own.items()], axis=0)
        if not rows.any():
            raise unknown_group(self.table.table.place(" + ".join(own)), [CROSSED.join(own.values())])
        return self.only(rows)

    def first_rows(self, by: Sequence[str]) -> "AreaTable":
        """One row an area, for what the groups share: names and regions."""
        is_split = any(map(self.table.has, by))
        return self.only((~self.area.duplicated() | self.area.isna()).to_numpy()) if is_split else self


def areas_data(tables: Sequence[AreaTable], census: CensusData | None, spec: AreasSpec | None) -> AreasData | None:
    """Join the area tables and the census's area covariates; None if there are neither."""
    parts = [area_part(each.table, each.area, each.spec) for each in tables]
    if census and (derived := census.area_covariates()):
        parts.append(derived)
    return join_parts(parts, spec or AreasSpec(file="", area="")) if parts else None


def population_over_groups(
    tables: Sequence[AreaTable], by: Sequence[str], spec: AreasSpec | None, survey: PreparedTable | None
) -> pd.Series | None:
    """Where the population column has a row for each area and group, its sum by area over the survey's groups."""
    source = _population_table(tables, spec)
    if not (source and spec and spec.population and survey and (columns := list(filter(source.table.has, by)))):
        return None
    # A table may also have rows for all groups together.
    levels = {column: sorted_levels(survey.table.categories(column)[survey.kept].dropna()) for column in columns}
    counted = np.all([rows_among(source.table.table, column, own)[0] for column, own in levels.items()], axis=0)
    people = pd.Series(source.table.numbers(spec.population), source.area.index).where(counted)
    return people.groupby(source.area.astype("str")).sum(min_count=1)


def with_groups(
    whole: StudyData,
    by: Sequence[str],
    tables: Sequence[AreaTable],
    filtered_census: Callable[[list[Condition]], CensusData],
) -> StudyData:
    """Add the data of each group that the columns `by` form: its sample, census, area tables and population."""
    survey, spec = whole.survey, whole.spec.areas
    assert survey
    labels = pd.DataFrame({column: survey.table.table.categories(column) for column in by})
    sampled, unsampled = _combinations(survey.table.table, labels[survey.in_scope])
    census_splits = whole.census is not None and all(map(whole.census.census.has, by))
    source = _population_table(tables, spec)
    counted_by = list(filter(source.table.has, by)) if source else []

    def rows_of(group: Group) -> Flags:
        return np.all([(labels[column] == label).to_numpy() for column, label in group.items()], axis=0)

    def census_of(group: Group) -> CensusData | None:
        if not (census_splits and whole.census):
            return None
        census = filtered_census([Condition(column=column, values=[label]) for column, label in group.items()])
        return census.with_sampled(whole.census.sampled, rows_of(group))

    def population_of(group: Group, areas: AreasData | None, census: CensusData | None) -> Population | None:
        if (everyone := whole.geography.population) is None:
            return None
        # Such a population was cut down to the survey's filter, while the table's groups count everyone.
        is_cut_down = everyone.source == "census_share"
        if len(counted_by) == len(by) and not (is_cut_down and census):
            own = from_tables(areas, census)
            return own and replace(own, obstacle=UNFILTERED if is_cut_down else everyone.obstacle)
        base, base_census = everyone, whole.census
        if counted_by and census and not is_cut_down:  # the census splits what the table leaves together
            base_census = census_of({column: group[column] for column in counted_by})
            base = replace(from_tables(areas, base_census) or everyone, obstacle=everyone.obstacle)
        share = census.people.div(base_census.people, fill_value=0) if census and base_census else None
        weights = survey.design.weights
        return of_group(base, share, weights[rows_of(group)].sum() / weights.sum())

    split = [each.table for each in tables if any(map(each.table.has, by))]
    groups = {}
    for name, group in sampled.items():
        census = census_of(group)
        areas = areas_data([each.of_group(group) for each in tables], census or whole.census, spec)
        groups[name] = replace(
            whole,
            survey=survey.only(rows_of(group)),
            geography=replace(whole.geography, areas=areas, census=census, given=population_of(group, areas, census)),
            group=name,
            group_title=_title(survey.table.table, group),
            group_columns=_columns(split),
            margin_columns=_columns([each for each in split if not all(map(each.has, by))]),
            _direct={},
        )
    notices = []
    if not (census_splits or len(counted_by) == len(by)) and whole.known_population is not None:
        text = msg(
            "No table gives the population by “{column}”, so there are no numbers of people, and each group is taken "
            "to have the survey's overall share of every area. {remedy}",
            column=" + ".join(by),
            remedy=UNKNOWN_GROUPS.remedy,
        )
        notices.append(Notice("group_population", text))
    if unsampled:
        text = msg(
            "The survey has nobody in these groups, so they have no estimate and are in no count: {groups}.",
            groups=[_title(survey.table.table, group) for group in unsampled],
        )
        notices.append(Notice("groups_without_sample", text))
    return replace(whole, groups=groups, code_notices=[*whole.code_notices, *notices])


def survey_of_groups(parts: Sequence[StudyData]) -> SurveyData:
    """The rows of these groups of one period, as one survey."""
    first, *others = (part.survey for part in parts if part.survey)
    weights, area = first.design.weights, first.area.astype("str")
    in_scope, without_area = first.in_scope, first.without_area
    for each in others:
        weights, area = weights + each.design.weights, area.fillna(each.area.astype("str"))
        in_scope, without_area = in_scope | each.in_scope, without_area | each.without_area
    design = replace(first.design, weights=weights)
    return replace(first, design=design, area=area.astype("category"), in_scope=in_scope, without_area=without_area)


def _population_table(tables: Sequence[AreaTable], spec: AreasSpec | None) -> AreaTable | None:
    return next((each for each in tables if spec and spec.population and each.table.has(spec.population)), None)


def _columns(tables: Sequence[PreparedTable]) -> frozenset[str]:
    return frozenset(name.casefold() for each in tables for name in each.table.columns)


def _combinations(survey: Table, labels: pd.DataFrame) -> tuple[dict[str, Group], list[Group]]:
    """The groups that the rows have, by code, and the other combinations of their values."""
    by, seen = list(labels), set(labels.drop_duplicates().itertuples(index=False, name=None))
    place = survey.place(" + ".join(by))
    limits.require_within(len(seen), _MOST_GROUPS, place, msg("groups"))
    levels = [sorted_levels(labels[column]) for column in by]
    order = sorted(seen, key=lambda values: [own.index(value) for own, value in zip(levels, values, strict=True)])
    sampled: dict[str, Group] = {CROSSED.join(values): dict(zip(by, values, strict=True)) for values in order}
    if len(sampled) < len(seen):
        raise InputError(msg("{place}: two groups get the same code. Recode the values that have “&”.", place=place))
    others = islice((values for values in product(*levels) if values not in seen), _MOST_GROUPS)
    return sampled, [dict(zip(by, values, strict=True)) for values in others]


def _title(survey: Table, group: Group) -> str:
    return " · ".join(
        survey.value_labels.get(survey.column(column), {}).get(label)
        or (f"{column} = {label}" if label.lstrip("-").isdigit() else label)
        for column, label in group.items()
    )
