"""What one file says about its areas: their labels, names, regions and populations."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from sae_core.problems import InputError
from sae_core.study.inputs.area_codes import LabelList
from sae_core.study.inputs.census import CensusData
from sae_core.study.inputs.joins import headings
from sae_core.study.inputs.prepared import PreparedTable
from sae_core.study.spec.sections import AreasSpec, MapSpec, SurveySpec, TableSpec
from sae_core.tables.codes import area_labels, area_spellings, code_keys, name_in, written_code
from sae_core.tables.table import Table

Keys = Mapping[str, Any]

_FIRST_COLUMNS = 30
_MOST_TEXT_COLUMNS = 12


@dataclass(frozen=True, kw_only=True, eq=False)
class AreaFile:
    """One of a study's files, with its areas read as `spec` says."""

    role: str
    spec: TableSpec | MapSpec
    table: Table  # of a census, its first rows
    rows: Callable[[Sequence[str]], tuple[Table, pd.Series | None]]  # with at least these columns, and their people
    given: tuple[pd.Series, pd.Series | None] | None = None  # the rows' labels and people, where they are at hand
    name: str | None = None
    region: str | None = None
    is_guessed: bool = False  # the study does not say which column holds the areas

    @property
    def columns(self) -> list[str]:
        """The columns of the area."""
        return [self.spec.area] if isinstance(self.spec.area, str) else list(self.spec.area or ())

    @property
    def is_map(self) -> bool:
        return isinstance(self.spec, MapSpec)

    @property
    def has_records(self) -> bool:
        """Whether its rows are people or households, and not areas."""
        return self.role in ("survey", "census")

    def changed(self, keys: Keys) -> "AreaFile":
        """The file as it would be read with these study keys. None removes a key."""
        rereads = "area" in keys or "area_digits" in keys
        return replace(self, spec=self.spec.model_copy(update=keys), given=None if rereads else self.given)

    @cached_property
    def _read(self) -> tuple[pd.Series, pd.Series | None]:
        if self.given:
            return self.given
        table, people = self.rows(self.columns)
        return area_labels(table, self.columns, self.spec.area_digits), people

    @property
    def labels(self) -> pd.Series:
        """Each row's label, as categories."""
        return self._read[0]

    @cached_property
    def people(self) -> pd.Series | None:
        """The population of each label."""
        labels, people = self._read
        return None if people is None else people.groupby(labels).sum(min_count=1).rename(index=str)

    @cached_property
    def label_list(self) -> LabelList:
        """The labels and names, for matching with the other files."""
        alone = self.table.find(self.columns[0]) if len(self.columns) == 1 else None
        listed = LabelList(
            file=self.table.name,
            labels=list(self.labels.cat.categories),
            spec=self.spec,
            value_labels=self.table.value_labels.get(alone or "", {}),
            is_map=self.is_map,
        )
        if self.name is None or self.name in self.columns:
            return listed
        region = area_spellings(self.table, self.region) if self.region else None
        rows = pd.DataFrame({"label": self.labels, "name": area_spellings(self.table, self.name), "region": region})
        rows = rows.astype("str").dropna(subset=["label", "name"])
        # Municipalities' shapes that make up departments do not lend them their names.
        if self.is_map and (rows.groupby(rows["label"].map(listed.rewritten))["name"].nunique() > 1).mean() > 0.5:
            return listed
        return replace(listed, names=list(rows[rows["label"] != rows["name"]].itertuples(index=False)))

    @cached_property
    def codes(self) -> list[str]:
        """The distinct labels after the study's keys, without any name that follows a code."""
        return list(dict.fromkeys(map(written_code, self.label_list.rewritten.values())))

    @cached_property
    def keys(self) -> set[str]:
        """The forms under which its labels meet those of other files."""
        return {loose for loose, _ in code_keys(set(self.label_list.rewritten.values())).values()}

    @cached_property
    def is_coded(self) -> bool:
        """Whether it goes by numbers."""
        return sum(code.isdigit() for code in self.codes) > len(self.codes) / 2

    @cached_property
    def width(self) -> int:
        """The digits of its longest code, as written."""
        return max((len(code) for code in self.codes if code.isdigit()), default=0)

    @cached_property
    def text_columns(self) -> list[str]:
        """The columns that may hold names of areas or of regions."""
        table = self.table
        named = [column for column in table.columns if headings.names_names(column) or headings.names_areas(column)]
        columns = [*filter(None, (self.name, self.region)), *named]
        columns += [] if self.has_records else table.columns[:_FIRST_COLUMNS]
        worded = [each for each in dict.fromkeys(columns) if each in table.value_labels or not table.is_numeric(each)]
        return worded[:_MOST_TEXT_COLUMNS]

    @cached_property
    def texts(self) -> dict[str, pd.Series]:
        """By column, the one name that it gives each label. Those under "" come with the labels themselves."""
        listed = self.label_list
        own = listed.labelled or {label: name for label in listed.labels if (name := name_in(label))}
        texts = {"": pd.Series(own, dtype="str")} if own else {}
        for column in [] if self.role == "census" else self.text_columns:
            if [column] != self.columns:
                pairs = pd.DataFrame({"label": self.labels, "text": self.words(column)}).drop_duplicates()
                pairs = pairs.dropna().astype("str")
                alone = pairs.drop_duplicates("label", keep=False)
                if len(alone) > 0.8 * pairs["label"].nunique():
                    texts[column] = alone.set_index("label")["text"]
        return texts

    def words(self, column: str) -> pd.Series:
        """A column's texts, or else its value labels."""
        if labels := self.table.value_labels.get(column):
            return self.table.categories(column).map(dict(labels))
        return area_spellings(self.table, column)


def table_file(role: str, prepared: PreparedTable, spec: TableSpec) -> AreaFile:
    """Describe the survey or a table of areas."""
    table, named = prepared.table, spec if isinstance(spec, AreasSpec) else AreasSpec(file="", area="")
    if isinstance(spec, SurveySpec):
        people = _numbers(table, spec.weight)
    else:
        people = _numbers(table, named.population or population_column(table))
    kept = table if prepared.kept.all() else table.with_frame(table.frame[prepared.kept])
    kept_people = None if people is None else people[prepared.kept]
    return AreaFile(
        role=role,
        spec=spec,
        table=kept,
        rows=lambda _columns: (kept, kept_people),
        given=(prepared.labels[prepared.kept], kept_people),
        name=table.find(named.name) if named.name else None,
        region=table.find(named.region) if named.region else None,
    )


def census_file(data: CensusData) -> AreaFile:
    """Describe the census, whose other columns are tallied only when they are asked for."""
    census = data.census

    def rows(columns: Sequence[str]) -> tuple[Table, pd.Series]:
        tally = census.tally([census.text(column) for column in columns])
        texts = tally.iloc[:, : len(columns)].set_axis(list(columns), axis="columns").astype("str")
        return Table(name=census.name, frame=texts), tally["people"]

    labels = data.areas["label"]
    given = (labels.astype(pd.CategoricalDtype(labels.unique())), data.areas["people"])
    return AreaFile(role="census", spec=data.spec, table=census.sample, rows=rows, given=given)


def map_file(role: str, fields: Table, spec: MapSpec, name: str | None, region: str | None) -> AreaFile:
    """Describe the boundaries' fields."""
    people = _numbers(fields, population_column(fields))
    return AreaFile(role=role, spec=spec, table=fields, rows=lambda _: (fields, people), name=name, region=region)


def population_column(table: Table) -> str | None:
    """The first column whose heading says that it is a population."""
    return next((each for each in table.columns if headings.names_population(each) and table.is_numeric(each)), None)


def _numbers(table: Table, column: str | None) -> pd.Series | None:
    with suppress(InputError):  # explained where the column is used
        if column and table.find(column):
            return pd.Series(table.numbers(column).values, table.frame.index)
    return None
