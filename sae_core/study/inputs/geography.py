"""Each area's name, and the larger areas that it belongs to."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from sae_core.language import Message, msg
from sae_core.problems import Notice
from sae_core.study.inputs.areas import AreasData
from sae_core.study.inputs.boundaries import MapData
from sae_core.study.inputs.census import CensusData
from sae_core.study.inputs.joins.homonyms import shared_labels
from sae_core.study.inputs.population import Population, from_tables
from sae_core.tables.labels import category
from sae_core.tables.names import REGION_MARK

AREA, PROVINCE, REGION, NATIONAL = "area", "province", "region", "national"
LEVEL_TITLES = {AREA: msg("Areas"), PROVINCE: msg("Provinces"), REGION: msg("Regions"), NATIONAL: msg("Whole country")}


@dataclass(frozen=True, eq=False)
class Geography:
    """The sources of each area's name, province, region and population."""

    areas: AreasData | None
    name_lists: list[MapData]
    census: CensusData | None
    given: Population | None = None  # in place of the tables' own, as for a group or under a filter
    of_all_periods: AreasData | None = None  # names and places the areas that one period's table lacks
    labelled: Mapping[str, str] = field(default_factory=dict)  # the value labels of the areas' codes

    def described(self, role: str, codes: pd.Index) -> pd.Series:
        """The `name`, `province` or `region`: from the areas table, else from the boundaries or value labels."""
        labels = pd.Series(float("nan"), index=codes, dtype="str")
        if role == NATIONAL:
            return labels.fillna(NATIONAL)
        if role == AREA:
            return codes.to_series().astype("str")
        labels = labels.fillna(self._in_tables(role))
        if role == PROVINCE and self._shared_provinces:
            regions = self._in_tables(REGION).reindex(codes)
            labels = labels.mask(labels.isin(self._shared_provinces) & regions.notna(), regions + REGION_MARK + labels)
        labels = labels.fillna(self._in_boundaries(role))
        return labels.fillna(pd.Series(self.labelled, dtype="str")) if role == "name" else labels

    def titles(self, level: str, units: pd.Index) -> list[str]:
        """The names of provinces or regions. A number takes its value label, or the name that the boundaries give."""
        column = getattr(self.areas.spec, level, None) if self.areas else None
        if not (self.areas and column):
            return list(units)
        pairs = pd.DataFrame({"unit": self.described(level, self.areas.codes), "name": self._in_boundaries(level)})
        pairs = pairs.dropna().drop_duplicates()
        # A unit takes a name only where the two cover the same areas.
        names = dict(pairs[~pairs["unit"].duplicated(keep=False) & ~pairs["name"].duplicated(keep=False)].to_numpy())
        table = self.areas.table_of(column)
        labelled = table.value_labels.get(table.find(column) or column, {})
        return [
            labelled.get(category(unit) or "") or names.get(unit, unit) if unit[-1:].isdigit() else unit
            for unit in units
        ]

    @property
    def notices(self) -> list[Notice]:
        text = msg(
            "Provinces that share a name or a number ({count}) are told apart by their regions: {provinces}.",
            count=len(self._shared_provinces),
            provinces=self._shared_provinces,
        )
        return [Notice("provinces_apart", text, "info")] if self._shared_provinces else []

    @cached_property
    def _shared_provinces(self) -> list[str]:
        if not (self.areas and self.areas.spec.province and self.areas.spec.region):
            return []
        pairs = pd.DataFrame({"region": self._in_tables(REGION), "label": self._in_tables(PROVINCE)})
        return shared_labels(pairs.dropna().drop_duplicates())

    def _in_tables(self, role: str) -> pd.Series:
        labels = pd.Series(dtype="str")
        for areas in filter(None, (self.areas, self.of_all_periods)):
            if column := getattr(areas.spec, role):
                labels = areas.text(column) if labels.empty else labels.combine_first(areas.text(column))
        return labels

    def _in_boundaries(self, role: str) -> pd.Series:
        labels = pd.Series(dtype="str")
        for listed in self.name_lists:
            own = listed.rows.dropna(subset="area").groupby("area")[role].first().astype("str")
            labels = own if labels.empty else labels.combine_first(own)
        return labels

    def of_rows(self, level: str, area: pd.Series) -> pd.Series:
        """The larger area that each row belongs to, given its categorical `area`."""
        units = self.described(level, pd.Index(area.cat.categories))
        return pd.Series(units.array.take(area.cat.codes.to_numpy(), allow_fill=True), area.index).astype("category")

    @cached_property
    def population(self) -> Population | None:
        """Each area's population from the areas table, else the census."""
        return self.given or from_tables(self.areas, self.census)


def unknown_level(level: str) -> Message:
    """The message for a level to which no area is assigned."""
    return msg(
        "The areas are not assigned to larger ones ({level}). Choose that column of the areas table, or built-in "
        "boundaries that have it.",
        level=LEVEL_TITLES[level],
    )
