"""The census: its areas, its people, its categories and the area covariates that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sae_core.arrays import Flags
from sae_core.language import msg
from sae_core.modelling.design_matrix import sorted_levels
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.areas import AreaPart
from sae_core.study.inputs.larger_survey import design_notices
from sae_core.study.inputs.prepared import PreparedTable
from sae_core.study.inputs.sampled_units import SampledUnits
from sae_core.study.inputs.updating.outcome import CensusUpdate
from sae_core.study.spec.sections import CensusSpec
from sae_core.tables import limits
from sae_core.tables.census import CensusColumns, Expression
from sae_core.tables.codes import area_labels, total_labels
from sae_core.tables.labels import category
from sae_core.tables.prepared_census import Census
from sae_core.tables.steps import Condition
from sae_core.tables.table import Table

CROSSED = " & "  # joins the values of several columns in a group's code


@dataclass(frozen=True, eq=False)
class CensusData:
    """The filtered census, with its people tallied by area.

    `census` and `areas` are the file's own rows. The rest describes the population, with `sampled` added.
    """

    census: Census
    spec: CensusSpec
    keys: list[Expression]  # the texts of the area's columns
    areas: pd.DataFrame  # their tally, with each combination's `label` and `area`
    remarks: list[Notice]
    sampled: SampledUnits | None = None  # where the file leaves them out
    update: CensusUpdate | None = None  # where it was brought up to date, as every tally and query then is
    is_rescaled: bool = False  # whether its weights were normalised, and have been given a scale
    _means: dict[str, pd.DataFrame] = field(default_factory=dict, init=False)
    _tallies: dict[str, pd.DataFrame] = field(default_factory=dict, init=False)

    @property
    def notices(self) -> list[Notice]:
        return self.remarks + self.census.notices

    @cached_property
    def people(self) -> pd.Series:
        """The population of each area."""
        people = self.areas.groupby("area", sort=False)["people"].sum()
        return people + self.sampled.sums(people.index)[1] if self.sampled else people

    def area_position(self, codes: pd.Index) -> Expression:
        """Each row's position among `codes`; NULL for other areas."""
        table = self.areas.iloc[:, : len(self.keys)].assign(position=codes.get_indexer(self.areas["area"]))
        return self.census.source.lookup(self.keys, table[table["position"] >= 0])

    def of_areas(self, values: pd.Series) -> Expression:
        """The value of each row's area; NULL for other areas."""
        rows = self.areas[self.areas["area"].isin(values.index)]
        table = rows.iloc[:, : len(self.keys)].assign(value=values[rows["area"]].to_numpy())
        return self.census.source.lookup(self.keys, table)

    def by_area(self, columns: Sequence[str]) -> pd.DataFrame:
        """Each `area` and combination of the columns' texts (`k1`, ...) that has `people`."""
        tally = self.census.tally([self.area_position(self.people.index), *map(self.census.text, columns)])
        tally = tally[tally["k0"].notna() & (tally["people"] > 0)]
        if self.sampled:
            tally = _added(tally, self.sampled.tally(self.people.index, columns), len(columns))
        return tally.assign(area=self.people.index[tally["k0"].to_numpy(int)])

    def categories(self, column: str) -> pd.DataFrame:
        """Each `text` of the column that some people have, with its `label` and those `people`."""
        if column not in self._tallies:
            tally = self.by_area([column]).groupby("k1", as_index=False)["people"].sum().rename(columns={"k1": "text"})
            self._tallies[column] = tally.assign(label=tally["text"].map(category))
        return self._tallies[column].copy()

    def area_means(self, column: str) -> pd.DataFrame:
        """By area, the `mean` over the `people` that have a value."""
        self.read_means([column])
        return self._means[column].copy()

    def read_means(self, columns: Sequence[str]) -> None:
        """Find the area means of all these columns in one pass, for `area_means` to hand out."""
        new = [column for column in dict.fromkeys(columns) if column not in self._means]
        if not new:
            return
        keys, codes = list(self.areas.columns[: len(self.keys)]), self.people.index
        rows = self.areas[[*keys, "area"]].merge(self.census.sums(self.keys, new), on=keys)
        sums = rows.drop(columns=keys).groupby("area").sum().reindex(codes, fill_value=0).astype(float)
        for position, column in enumerate(new):
            total, people = sums[f"total{position}"], sums[f"people{position}"]
            if self.sampled and self.sampled.table.has(column):
                more_total, more_people = self.sampled.sums(codes, column)
                total, people = total + more_total, people + more_people
            means = pd.DataFrame({"area": np.arange(len(codes)), "mean": total / people, "people": people}, codes)
            self._means[column] = means[people > 0]

    def area_covariates(self) -> AreaPart | None:
        """The area means and shares that the study asks for, without each factor's baseline category."""
        self.read_means(self.spec.area_means)
        columns = {f"mean_{column}": self.area_means(column)["mean"] for column in self.spec.area_means}
        for column in self.spec.area_shares:
            labels = self.categories(column).set_index("text")["label"]
            limits.require_within(
                labels.nunique(), limits.MAX_CATEGORIES, self.census.sample.place(column), msg("categories")
            )
            tally = self.by_area([column])
            people = tally.pivot_table("people", "area", tally["k1"].map(labels), aggfunc="sum", fill_value=0)
            columns |= {
                f"share_{column}_{level}": people[level] / people.sum(axis=1) for level in sorted_levels(labels)[1:]
            }
        if not columns:
            return None
        frame = pd.DataFrame(columns, index=self.people.index).reset_index(drop=True)
        area = pd.Series(self.people.index, dtype="category")
        table = Table(name=self.census.name, frame=frame, has_row_numbers=False)
        return AreaPart(PreparedTable(table, area, np.ones(len(frame), dtype=bool)), area, [])

    def with_codes(self, mapping: Mapping[str, str]) -> "CensusData":
        """A copy in which each label has the area that `mapping` gives it."""
        return replace(self, areas=self.areas.assign(area=self.areas["label"].map(mapping)))

    def scaled_by(self, factor: Expression, update: CensusUpdate | None = None) -> "CensusData":
        """A copy in which each row counts `factor` times as much."""
        if earlier := self.census.factor:
            factor = Expression(f"({earlier.sql}) * ({factor.sql})", (*earlier.joins, *factor.joins))
        census, keys = replace(self.census, factor=factor), list(self.areas.columns[: len(self.keys)])
        areas = census.tally(self.keys).merge(self.areas[[*keys, "label", "area"]], on=keys)
        return replace(self, census=census, areas=areas, update=update)

    def updated_like(self, whole: "CensusData | None") -> "CensusData":
        """This part of a census, with any factors that rescaled the `whole` or brought it up to date."""
        if not (whole and whole.census.factor):
            return self
        return replace(self.scaled_by(whole.census.factor, whole.update), is_rescaled=whole.is_rescaled)

    def with_sampled(self, sampled: SampledUnits | None, rows: Flags | None = None) -> "CensusData":
        """A copy that counts the survey's units, or those among `rows`, as part of the population."""
        if sampled is None:
            return self
        remarks = list(self.remarks)
        if lacking := [each for each in (*self.spec.area_means, *self.spec.area_shares) if not sampled.table.has(each)]:
            text = msg(
                "The census leaves out the sampled units, and the survey lacks {columns}, so their area means and "
                "shares describe the other units only.",
                columns=lacking,
            )
            remarks.append(Notice("means_without_sample", text, "info"))
        return replace(self, sampled=sampled if rows is None else sampled.only(rows), remarks=remarks)


def _added(tally: pd.DataFrame, more: pd.DataFrame, columns: int) -> pd.DataFrame:
    """Two tallies as one. A category keeps the first one's spelling, which is what the census's rows are joined on."""
    keys = [f"k{position}" for position in range(columns + 1)]
    for key in keys[1:]:
        spellings = {category(text): text for text in tally[key].unique()}
        more[key] = more[key].map({text: spellings.get(category(text), text) for text in more[key].unique()})
    return pd.concat([tally.astype({"k0": int}), more]).groupby(keys, as_index=False).sum()


def unknown_group(place: object, group: object) -> InputError:
    """The error for a table that has no row in one of the survey's groups."""
    return InputError(
        msg(
            "{place}: no row is in the group {group}. Recode it, so that it has the survey's codes.",
            place=place,
            group=group,
        )
    )


def load_census(
    source: CensusColumns, spec: CensusSpec, survey_filter: Sequence[Condition], group: Sequence[Condition] = ()
) -> CensusData:
    """Filter the census like the survey, tally it by area and check its counts."""
    census, notices = _filtered(Census(source, spec, spec.count, spec.size, spec.weight), survey_filter, group)
    sample, keys = census.sample, [census.text(column) for column in spec.area_columns]
    tally = census.tally(keys)
    limits.require_within(len(tally), limits.MAX_AREAS, census.name, msg("areas"))
    if tally.empty and group:
        codes = CROSSED.join(str(value) for each in group for value in each.values or [])
        raise unknown_group(sample.place(" + ".join(each.column for each in group)), [codes])
    if tally.empty:
        raise InputError(msg("{file}: the filter keeps no row. Widen it, or remove it.", file=census.name))
    texts = tally.iloc[:, : len(keys)].set_axis(spec.area_columns, axis="columns").astype("str")
    for column in spec.area_columns:
        if pd.api.types.is_float_dtype(sample.frame[sample.column(column)]):
            texts[column] = texts[column].str.removesuffix(".0")  # as the same file is spelt when read whole
    labels = area_labels(Table(name=census.name, frame=texts), spec.area, spec.area_digits)
    tally["label"] = labels.astype("str")
    kept = tally[labels.notna() & ~labels.isin(total_labels(labels.cat.categories))]
    if faulty := int(kept["negative"].sum() + kept["uncounted"].sum()):
        place = sample.place(" / ".join(filter(None, (spec.count, spec.weight, spec.size))))
        raise InputError(
            msg(
                "{place}: some rows ({count}) have a missing or negative value. Correct them.",
                place=place,
                count=faulty,
            )
        )
    if left_out := int(tally["rows"].sum() - kept["rows"].sum()):
        text = msg(
            "{place}: rows with no area code, or with a total in its place ({count}), are left out.",
            place=sample.place(spec.area_title),
            count=left_out,
        )
        notices.append(Notice("missing_values", text))
    if not (kept["people"] > 0).any():
        raise InputError(
            msg("{file}: no row has an area and a count above zero. Check those columns.", file=census.name)
        )
    return CensusData(census, spec, keys, kept[kept["people"] > 0], notices + design_notices(census, spec))


def _filtered(
    census: Census, survey_filter: Sequence[Condition], group: Sequence[Condition]
) -> tuple[Census, list[Notice]]:
    """The census takes each of the survey's conditions that it has no version of, so both describe the same people."""
    census_columns = [condition.column for condition in census.steps.keep]
    wanted = [
        condition for condition in survey_filter if condition.column.casefold() not in map(str.casefold, census_columns)
    ]
    taken = [condition for condition in wanted if census.has(condition.column)]
    lacking = [condition.column for condition in wanted if condition not in taken]
    extra = [
        column
        for column in census_columns
        if column.casefold() not in (each.column.casefold() for each in survey_filter)
    ]
    notices = []
    if taken:
        text = msg(
            "The survey's filter on {columns} is applied to the census too.", columns=[each.column for each in taken]
        )
        notices.append(Notice("census_filtered", text, "info"))
    if extra:
        text = msg(
            "The census is filtered on {columns}, and the survey is not. Check that both describe the same people.",
            columns=extra,
        )
        notices.append(Notice("census_own_filter", text))
    elif lacking:
        text = msg(
            "The survey is filtered on {columns}, which the census lacks, so the two describe different people. "
            "Give the census the same column, or a filter of its own.",
            columns=lacking,
        )
        notices.append(Notice("census_not_filtered", text, "serious"))
    steps = census.steps.model_copy(update={"keep": [*census.steps.keep, *taken, *group]})
    return Census(census.source, steps, census.count, census.size, census.weight), notices
