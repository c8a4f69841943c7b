"""An atlas as tables: CSV, Excel, GeoPackage and GeoJSON."""

import tempfile
from collections.abc import Mapping
from itertools import chain, count
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from geodata.shapes import Shapes, merged
from sae_core.language import _
from sae_core.reporting.atlas.archive import feature_collection
from sae_core.reporting.atlas.content import Atlas, Content, Layer, Level, spoken
from sae_core.reporting.atlas.descriptions import facts
from sae_core.reporting.atlas.store import file_stem
from sae_core.reporting.spreadsheets import Sheet, csv_bytes, in_cells, within_excel, workbook_bytes
from sae_core.study.inputs.geography import AREA, LEVEL_TITLES, NATIONAL
from sae_core.study.results import SIMULATED, SOURCE_TITLES
from sae_core.survey.quality import QUALITY_TITLES

_MAPPED = ("estimate", "lower", "upper", "cv", "quality", "count")
_CHANGES = {"change": "estimate", "change_lower": "lower", "change_upper": "upper"}
# SQLite allows 2,000 columns, and a few are the area's own.
_MOST_SIDE_BY_SIDE = 1990 // (len(_MAPPED) + len(_CHANGES))
_LONGEST_STEM = 120  # a map's file has the atlas's name too, and must stay within 255 bytes


def layer_table(content: Content, layer: Layer) -> pd.DataFrame:
    """One row for each of the level's areas."""
    level, decisions = content.level(layer.level), layer.decisions
    numbers = {key: np.array(getattr(layer, key), dtype=float) for key in ("estimate", "lower", "upper", "cv", "n")}
    people = np.array(layer.people or np.nan, dtype=float)
    ranks = {key: getattr(decisions, key) if decisions else None for key in ("best_rank", "worst_rank")}
    table = pd.DataFrame({"area": level.codes, "name": level.names, "region": level.regions, **numbers}).assign(
        source=pd.array(layer.source, "str"),
        quality=pd.array(layer.quality, "str"),
        count=people * numbers["estimate"],
        count_lower=people * numbers["lower"],
        count_upper=people * numbers["upper"],
        **ranks,
    )
    if len(content.periods) > 1:
        change = layer.change
        table["previous_period"] = pd.array([change and change.since] * len(table), "str")
        for column, key in _CHANGES.items():
            table[column] = np.array(getattr(change, key), dtype=float) if change else np.nan
    whole = ["n", "count", "count_lower", "count_upper", *ranks]
    return table.assign(**{key: table[key].astype(float).round().astype("Int64") for key in whole})


def long_table(content: Content) -> pd.DataFrame:
    keys = [
        "estimator",
        "indicator",
        "level",
        *["group"] * (len(content.groups) > 1),
        *["period"] * bool(content.periods),
    ]
    parts = [
        layer_table(content, layer).dropna(subset="quality").assign(**{key: getattr(layer, key) for key in keys})
        for layer in content.layers
    ]
    table = pd.concat(parts, ignore_index=True)
    return _marked(content, table[[*keys, *table.columns.drop(keys)]])


def atlas_csv(atlas: Atlas, *, spanish: bool = False) -> bytes:
    return csv_bytes(long_table(atlas.content), spanish=spanish)


def fund_table(content: Content) -> pd.DataFrame:
    fund, areas = content.fund, content.levels[0]
    assert fund
    amounts = {"amount": fund.shares, "lower": fund.lower, "upper": fund.upper}
    table = pd.DataFrame({"area": areas.codes, "name": areas.names, "region": areas.regions})
    table = table.assign(**{key: pd.array(units, "Int64") for key, units in amounts.items()}).dropna(subset="amount")
    table = table.assign(period=fund.period) if fund.period else table
    return table.assign(**{key: table[key] / 10**fund.decimals for key in amounts}) if fund.decimals else table


def fund_csv(atlas: Atlas) -> bytes:
    return csv_bytes(_marked(atlas.content, fund_table(atlas.content)))


def atlas_workbook(atlas: Atlas) -> bytes:
    content = atlas.content
    place = {"area": _("Code"), "name": _("Area"), "region": _("Region"), "period": _("Period")}
    ends = {"lower": _("Lower (95%)"), "upper": _("Upper (95%)")}
    sheets = [_indicator_sheet(content, indicator.name, place, ends) for indicator in content.indicators]
    if content.fund:
        money = {"amount": _("Amount"), **ends}
        formats = dict.fromkeys(money.values(), "#,##0.00" if content.fund.decimals else "#,##0")
        sheets.append(Sheet(_("Fund"), fund_table(content).rename(columns=place | money), formats))
    return workbook_bytes([Sheet(_("Notes"), _notes(content)), *map(within_excel, sheets)])


def _indicator_sheet(content: Content, name: str, place: dict[str, str], ends: dict[str, str]) -> Sheet:
    indicator = content.indicator(name)
    methods, groups = (
        {each.name: spoken(each.title) for each in content.estimators},
        {each.name: each.title or None for each in content.groups},
    )
    parts = [
        layer_table(content, layer).assign(
            method=methods[layer.estimator],
            group=groups[layer.group],
            level=spoken(content.level(layer.level).title),
            period=layer.period or None,
        )
        for layer in content.layers
        if layer.indicator == name
    ]
    table = pd.concat(parts, ignore_index=True).dropna(subset="quality")
    table["quality"] = table["quality"].map(lambda key: str(QUALITY_TITLES[key]))
    table["source"] = table["source"].map(lambda key: str(SOURCE_TITLES[key]))
    table.loc[table["level"] == str(LEVEL_TITLES[NATIONAL]), ["area", "name"]] = [
        None,
        content.sole_region or (_("All areas with data") if content.about.partial else _("Whole country")),
    ]
    counted = spoken(indicator.count_title) if indicator.count_title else ""
    values = {"estimate": spoken(indicator.title), **ends}
    counts = {
        "count": counted,
        **{f"count_{key}": f"{counted}: {title}" for key, title in ends.items()},
        "n": _("Sample size"),
    }
    moved = _("Change (points)") if indicator.percent else _("Change")
    changes = {"change": moved, **{f"change_{key}": f"{moved}: {title}" for key, title in ends.items()}}
    if indicator.percent and "change" in table:
        table[list(changes)] *= 100
    titles = {
        "level": _("Level"),
        **place,
        "group": _("Group"),
        "method": _("Method"),
        **values,
        "cv": _("CV"),
        "quality": _("Reliability"),
        "previous_period": _("Previous period"),
        **changes,
        **counts,
        "best_rank": _("Likely rank, from"),
        "worst_rank": _("Likely rank, to"),
        "source": _("Based on"),
    }
    decimals = "." + "0" * indicator.decimals if indicator.decimals else ""
    formats = dict.fromkeys(values.values(), f"0{decimals}%" if indicator.percent else f"#,##0{decimals}")
    formats |= dict.fromkeys(counts.values(), "#,##0") | {titles["cv"]: "0.0%"}
    formats |= dict.fromkeys(changes.values(), f"+#,##0{decimals};-#,##0{decimals};0{decimals}")
    shown = [key for key in titles if key in values or (key in table and table[key].notna().any())]
    return Sheet(spoken(indicator.title), table[shown].rename(columns=titles), formats)


def _withheld_shares(content: Content) -> list[str]:
    if not (content.fund and content.fund.withheld):
        return []
    text = _(
        "Not shown, to protect the households interviewed: {areas}. Together they get {amount}.",
        areas=", ".join(content.fund.withheld),
        amount=content.fund.withheld_units / 10**content.fund.decimals,
    )
    return [text]


def _notes(content: Content) -> pd.DataFrame:
    about, provenance = content.about, content.provenance
    warnings = dict.fromkeys(
        spoken(text) for layer in content.layers for text in (*layer.warnings, *layer.remarks, *layer.caveats)
    )
    left_out, counted = (content.fund.left_out, content.fund.counted) if content.fund else ([], None)
    rows = [
        (_("Title"), spoken(about.title)),
        *([(_("Warning"), str(SIMULATED))] if about.simulated else []),
        *((_("Warning"), text) for text in warnings),
        *((_("Data"), fact) for fact in facts(about)),
        *([(_("Notes"), about.notes)] if about.notes else []),
        *([(_("Fund"), _("Left out of the fund: {areas}", areas=", ".join(left_out)))] if left_out else []),
        *((_("Fund"), text) for text in _withheld_shares(content)),
        *([(_("Fund"), _("Shared by: {counted}", counted=spoken(counted)))] if counted else []),
        *((spoken(each.title), spoken(each.method)) for each in content.estimators),
        *(
            (f"{spoken(each.title)} · {_('Change')}", spoken(each.change_assumes))
            for each in content.estimators
            if each.change_assumes
        ),
        (_("Reliability"), spoken(content.quality.rule)),
        (
            _("Empty cells"),
            _("The estimate is suppressed, because it is too uncertain to publish or rests on too few households."),
        ),
    ]
    if provenance:
        rows.append((_("Published"), f"{provenance.published}, SAE Atlas {provenance.version}"))
        rows += [(each.file, f"SHA-256 {each.sha256}") for each in provenance.inputs]
    return pd.DataFrame(
        [(item, part) for item, text in rows for part in in_cells(text)], columns=[_("Item"), _("Text")]
    )


def atlas_geojson(atlas: Atlas) -> bytes:
    content = atlas.content
    layers = [layer for layer in content.layers if layer.level == AREA]
    table = _side_by_side(content, layers, layer_stems(content))
    return feature_collection(table.astype(object).where(table.notna(), None).to_dict("records"), atlas.shapes).encode()


def atlas_geopackage(atlas: Atlas) -> bytes:
    """Write a layer for each level, and a table that says what each column holds.

    SQLite has too few columns for everything: earlier periods go in a table, and a full layer continues in another.
    """
    import geopandas
    import pyogrio

    content, stems, legend = atlas.content, layer_stems(atlas.content), []
    with tempfile.TemporaryDirectory(prefix="sae-atlas-") as scratch:
        file = Path(scratch) / "atlas.gpkg"
        for level in (level for level in content.levels if level.key != NATIONAL):
            latest = [series[-1] for series in content.series() if series[0].level == level.key]
            shapes = _level_shapes(atlas, level)
            for part, start in enumerate(range(0, len(latest), _MOST_SIDE_BY_SIDE), start=1):
                layers, name = latest[start : start + _MOST_SIDE_BY_SIDE], level.key + f"_{part}" * (part > 1)
                frame = geopandas.GeoDataFrame(_side_by_side(content, layers, stems), geometry=shapes, crs=4326)
                frame.to_file(file, layer=name, driver="GPKG", promote_to_multi=True)
                legend += [(name, _prefix(stems[id(layer)]), content.layer_title(layer)) for layer in layers]
        tables = {"columns": pd.DataFrame(legend, columns=["layer", "prefix", "title"])}
        if len(content.periods) > 1:
            tables["periods"] = long_table(content)
        for name, table in tables.items():
            pyogrio.write_dataframe(table, file, layer=name, driver="GPKG")
        return file.read_bytes()


def _side_by_side(content: Content, layers: list[Layer], stems: Mapping[int, str]) -> pd.DataFrame:
    """One row for each area of the layers' level, with columns for each layer, as a map needs them."""
    level = content.level(layers[0].level)
    columns: dict[str, object] = {"area": level.codes, "name": level.names, "region": level.regions}
    for layer in layers:
        table = layer_table(content, layer)
        keys = [key for key in _MAPPED if key != "count" or layer.people] + list(_CHANGES) * bool(layer.change)
        columns |= {_prefix(stems[id(layer)]) + key: table[key] for key in keys}
    return _marked(content, pd.DataFrame(columns))


def _level_shapes(atlas: Atlas, level: Level) -> Shapes:
    """The level's outlines, with None for an area that has none."""
    shapes = atlas.shapes
    if level.key != AREA:
        polygons, units = merged(shapes, np.array(level.members))
        shapes = np.array(
            [shapely.MultiPolygon(list(polygons[units == unit])) for unit in range(len(level.codes))], dtype=object
        )
    return np.array([None if shape.is_empty else shape for shape in shapes], dtype=object)


def layer_stems(content: Content) -> dict[int, str]:
    """Give each layer, by its `id`, a plain name that shares no column with another of its level."""
    stems: dict[int, str] = {}
    taken: set[tuple[str, str]] = set()
    for position, layer in enumerate(content.layers):
        parts = (layer.estimator, layer.indicator, layer.group, layer.period)
        plain = "-".join(file_stem(part) for part in parts if part)[:_LONGEST_STEM]
        for stem in chain([plain], (f"{plain}-{number}" for number in count(position))):
            if taken.isdisjoint(columns := {(layer.level, _prefix(stem) + key) for key in (*_MAPPED, *_CHANGES)}):
                break
        taken |= columns
        stems[id(layer)] = stem
    return stems


def _prefix(stem: str) -> str:
    return f"{stem}_".replace("-", "_")


def _marked(content: Content, table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(data="simulated") if content.about.simulated else table
