"""The boundaries: one shape an area, with whatever names come with them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from geodata.built_in import SETS, built_in_provinces
from sae_core.language import Message, msg
from sae_core.problems import InputError, Notice, suggestion
from sae_core.study.inputs.joins.area_files import AreaFile, map_file
from sae_core.study.inputs.joins.map_field import with_its_field
from sae_core.study.inputs.sources import Sources
from sae_core.study.spec.sections import MapSpec
from sae_core.tables.codes import area_spellings
from sae_core.tables.steps import apply_steps, kept_rows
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
    field: str = ""  # the one that the areas are read from
    notices: tuple[Notice, ...] = ()

    def with_codes(self, area_of: Mapping[str, str]) -> "MapData":
        """A copy with each shape's area. Where shapes are parts of larger areas, their own names are dropped."""
        rows = self.rows.assign(area=self.rows["label"].map(area_of))
        are_parts = rows.groupby("area")["name"].nunique() > 1
        if are_parts.mean() > 0.5:
            rows["name"] = None
        return replace(self, rows=rows)


def field_table(frame: "GeoDataFrame", name: str) -> Table:
    """The boundaries' attribute fields as a table, without the geometry. Its rows are numbered from 1."""
    fields = pd.DataFrame(frame.drop(columns=frame.geometry.name)).set_axis(range(1, len(frame) + 1))
    return Table(name=name, frame=fields.astype(dict.fromkeys(fields.select_dtypes("object", "str"), "str")))


def load_map(
    sources: Sources, spec: MapSpec, role: str, name: str, tables: Mapping[str, AreaFile]
) -> tuple[MapData, AreaFile]:
    """Read and prepare the boundaries, and label each shape with its area code and names.

    `name` is a built-in set or a file. The study's `tables` show which field holds the areas, if it does not say.
    """
    built_in = name in SETS
    frame = _in_regions(sources.boundaries(name, crs=spec.crs, layer=spec.layer), spec.regions, built_in)
    fields = apply_steps(field_table(frame, name if built_in else sources.path(name).name), spec)
    kept, notices = kept_rows(fields, spec.keep)
    if not kept.any():
        raise InputError(msg("{file}: the filter keeps no row. Widen it, or remove it.", file=fields.name))
    if doubtful := frame.attrs.get("doubtful_words"):
        text = msg(
            "{file} does not say its encoding, which was guessed. If {words} is misspelt, save the file as UTF-8, or "
            "add a .cpg file that names a shapefile's code page.",
            file=fields.name,
            words=doubtful,
        )
        notices.append(Notice("encoding_assumed", text))
    fields = fields.with_frame(fields.frame[kept])
    wanted = {"name": "name", "region": "region"} if built_in else {"name": spec.name, "region": None}
    wanted = {key: column and fields.column(column) for key, column in wanted.items()}
    file = map_file(role, fields, spec, wanted["name"], wanted["region"])
    if not spec.area and built_in:
        file = file.changed({"area": "code"})
    elif not spec.area:
        file = with_its_field(file, tables, sources)
        text = msg("{file}: the areas are read from the field “{field}”.", file=fields.name, field=file.columns[0])
        notices.append(Notice("map_field", text, "info"))
    columns = {key: area_spellings(fields, column).astype("str") if column else None for key, column in wanted.items()}
    rows = pd.DataFrame({"label": file.labels.astype("str"), **columns})
    rows["province"] = built_in_provinces(name, fields.frame["code"]) if built_in else None
    credit = Message(SETS[name].credit) if built_in else msg("Boundaries: {file}.", file=fields.name)
    shapes, field = frame.geometry.to_numpy()[kept], " + ".join(file.columns)
    data = MapData(rows.reset_index(drop=True), shapes, fields.name, spec, credit, field, (*fields.notices, *notices))
    return data, file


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
