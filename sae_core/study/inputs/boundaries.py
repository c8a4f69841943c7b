"""The boundaries: one shape an area, with whatever names come with them."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from geodata.built_in import SETS, built_in_provinces
from sae_core.language import Message, msg
from sae_core.problems import InputError, suggestion
from sae_core.study.inputs.area_codes import LabelList
from sae_core.study.inputs.sources import Sources
from sae_core.study.spec.sections import MapSpec
from sae_core.tables.codes import area_labels, code_keys, loose_keys
from sae_core.tables.table import Table

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


@dataclass(frozen=True, eq=False)
class MapData:
    """A set of boundaries, with the labels and names of its shapes.

    `rows` has a `label`, `name`, `province` and `region` for each of `shapes`, and after matching its `area`.
    """

    rows: pd.DataFrame
    shapes: Any
    file: str
    spec: MapSpec
    credit: Message

    @property
    def label_list(self) -> LabelList:
        """The shapes' labels and names, for matching with the other files."""
        labels = list(self.rows["label"].dropna().unique())
        named = self.rows.dropna(subset=["label", "name"])
        names = list(named[named["label"] != named["name"]][["label", "name", "region"]].itertuples(index=False))
        return LabelList(file=self.file, labels=labels, spec=self.spec, names=names, is_map=True)


def field_table(frame: "GeoDataFrame", name: str) -> Table:
    """The boundaries' attribute fields as a table, without the geometry."""
    fields = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    return Table(name=name, frame=fields.astype(dict.fromkeys(fields.select_dtypes("object", "str"), "str")))


def best_field(fields: Table, known: Collection[str]) -> tuple[str | None, int]:
    """The field whose values match most of the known areas, and how many."""
    wanted = [loose for loose, _ in code_keys(known).values()]
    keys_by_field = {column: loose_keys(fields.spellings(column).cat.categories) for column in fields.columns}
    matches = {column: sum(key in keys for key in wanted) for column, keys in keys_by_field.items()}
    best = max(matches, key=lambda column: matches[column], default=None)
    return (best, matches[best]) if best and matches[best] else (None, 0)


def load_map(sources: Sources, spec: MapSpec, name: str, known: Collection[str]) -> MapData:
    """Read the boundaries, and label each shape with its area code and names.

    `name` is a built-in set or a file. `known` holds the study's own area codes.
    """
    built_in = name in SETS
    frame = sources.boundaries(name, crs=spec.crs, layer=spec.layer)
    frame = _in_regions(frame, spec.regions, built_in)
    fields = field_table(frame, name if built_in else sources.path(name).name)
    field = spec.area or ("code" if built_in else best_field(fields, known)[0])
    if field is None:
        raise InputError(
            msg(
                "{file}: no field matches the area codes. Choose the field that holds them. {remedy}",
                file=fields.name,
                remedy=suggestion("", fields.columns),
            )
        )
    wanted = {"name": "name", "region": "region"} if built_in else {"name": spec.name, "region": None}
    columns = {role: fields.spellings(column).astype("str") if column else None for role, column in wanted.items()}
    rows = pd.DataFrame({"label": area_labels(fields, field, spec.area_digits).astype("str"), **columns})
    rows["province"] = built_in_provinces(name, fields.frame["code"]) if built_in else None
    credit = Message(SETS[name].credit) if built_in else msg("Boundaries: {file}.", file=fields.name)
    return MapData(rows, frame.geometry.to_numpy(), fields.name, spec, credit)


def _in_regions(frame: "GeoDataFrame", regions: Collection[str], built_in: bool) -> "GeoDataFrame":
    if not regions:
        return frame
    if not built_in:
        raise InputError(msg("Only built-in boundaries know their regions. Remove regions from [map]."))
    known = list(frame["region"].dropna().unique())
    if unknown := [name for name in regions if name not in known]:
        raise InputError(
            msg(
                "The boundaries have no region “{name}”. {remedy}",
                name=unknown[0],
                remedy=suggestion(unknown[0], known),
            )
        )
    return frame[frame["region"].isin(regions)].reset_index(drop=True)
