"""Each area's name, and the larger areas that it belongs to."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from sae_core.language import Message, msg
from sae_core.study.inputs.areas import AreasData
from sae_core.study.inputs.boundaries import MapData
from sae_core.study.inputs.census import CensusData
from sae_core.study.inputs.population import Population, from_tables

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

    def described(self, role: str, codes: pd.Index) -> pd.Series:
        """The `name`, `province` or `region`: from the areas table, else from the boundaries."""
        labels = pd.Series(float("nan"), index=codes, dtype="str")
        if role == NATIONAL:
            return labels.fillna(NATIONAL)
        if role == AREA:
            return codes.to_series().astype("str")
        for areas in filter(None, (self.areas, self.of_all_periods)):
            if column := getattr(areas.spec, role):
                labels = labels.fillna(areas.text(column))
        for listed in self.name_lists:
            labels = labels.fillna(listed.rows.dropna(subset="area").groupby("area")[role].first().astype("str"))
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
