"""The census: its areas, its people and its categories."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.study.sections import CensusSpec
from sae_core.tables import limits
from sae_core.tables.census import Census, CensusColumns, Expression
from sae_core.tables.codes import area_spellings, is_total
from sae_core.tables.table import Table


@dataclass(frozen=True, eq=False)
class CensusData:
    census: Census
    spec: CensusSpec
    areas: pd.DataFrame  # the tally of the area column, with each text's `label` and `area`
    notices: list[Notice]

    @property
    def people(self) -> pd.Series:
        return self.areas.groupby("area", sort=False)["people"].sum()

    def area_position(self, codes: pd.Index) -> Expression:
        """Each row's position among `codes`; NULL for other areas."""
        table = pd.DataFrame({"text": self.areas["k0"], "position": codes.get_indexer(self.areas["area"])})
        return self.census.source.lookup([self.census.source.text(self.spec.area)], table[table["position"] >= 0])

    def categories(self, column: str) -> pd.DataFrame:
        """Each text of the column (`k0`) that some people have, with its `label` and those `people`."""
        tally = self.census.tally([self.spec.area, column])
        tally = tally[tally["k0"].isin(self.areas["k0"])].groupby("k1", as_index=False)["people"].sum()
        tally = tally[tally["people"] > 0].rename(columns={"k1": "k0"})
        return tally.assign(label=tally["k0"].map(self.census.reader(column)))

    def with_codes(self, mapping: Mapping[str, str]) -> "CensusData":
        return CensusData(
            self.census, self.spec, self.areas.assign(area=self.areas["label"].map(mapping)), self.notices
        )


def load_census(source: CensusColumns, spec: CensusSpec) -> CensusData:
    sample = source.view.sample
    for column in spec.recode:
        sample.column(column)
    census = Census(source, spec.count, spec.size, spec.recode)
    tally = census.tally([spec.area])
    limits.require_within(len(tally), limits.MAX_AREAS, census.name, msg("areas"))
    labels = area_spellings(Table(name=census.name, frame=tally), "k0").astype("str")
    if any(sample.find(column) == sample.find(spec.area) for column in spec.recode):
        labels = labels.map(census.reader(spec.area))
    tally["label"] = labels
    totals = labels.fillna("").map(is_total).astype(bool)
    kept = tally[labels.notna() & ~totals]
    place = sample.place(" / ".join(filter(None, (spec.count, spec.size))))
    if faulty := int(kept["negative"].sum() + kept["uncounted"].sum()):
        raise InputError(
            msg(
                "{place}: some rows ({count}) have a missing or negative value. Correct them.",
                place=place,
                count=faulty,
            )
        )

    notices = list(sample.notices)
    if left_out := int(tally["rows"].sum() - kept["rows"].sum()):
        text = msg(
            "{place}: rows with no area code, or with a total in its place ({count}), are left out.",
            place=sample.place(spec.area),
            count=left_out,
        )
        notices.append(Notice("missing_values", text))
    if not (kept["people"] > 0).any():
        raise InputError(
            msg("{file}: no row has an area and a count above zero. Check those columns.", file=census.name)
        )
    return CensusData(census, spec, kept[kept["people"] > 0], notices)
