"""A layer of an atlas, or its periods side by side, as a map for print with its title, legend and source."""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, fontManager
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch, Rectangle
from matplotlib.path import Path

from geodata.assets import FONT_FILES
from geodata.classes import WARM, is_dark, spread_colours
from geodata.layout import Frame
from geodata.shapes import Shapes
from sae_core.language import _, format_number
from sae_core.reporting.atlas.content import Atlas, Layer, spoken
from sae_core.reporting.atlas.descriptions import facts
from sae_core.reporting.atlas.page import as_array, atlas_geometry, opening_limits, region_members
from sae_core.reporting.atlas.plain_words import group_in_words
from sae_core.reporting.printing import INK, image_bytes, print_style
from sae_core.study.inputs.geography import AREA, REGION
from sae_core.study.results import SIMULATED

_WIDTH, _MARGIN, _TALLEST = 8.0, 0.3, 7.6  # inches
_GAP, _CAPTION, _LEGEND = 0.1, 0.32, 0.55  # between small maps, above each, and under them all
_FINEST = 1500  # steps across a small map; more cannot be seen, and make a heavy file
_SUPPRESSED, _MISSING, _CAUTION = -1, -2, -3
_BLANK_STYLES: dict[int, dict[str, Any]] = {
    _SUPPRESSED: {"facecolor": "#d9dbdd", "hatch": "//////", "hatchcolor": "#737a80"},
    _MISSING: {"facecolor": "white", "hatch": "....", "hatchcolor": "#737a80"},
}
_STRIPES = "\\" * 6  # they lean the other way from those of suppressed areas
_BORDER = "#8d8070"


def printed_map(atlas: Atlas, layers: list[Layer], kind: str, dpi: int = 300) -> bytes:
    """`layers` is one, or the periods of one series. `kind` is png or svg. The classes are the atlas's own."""
    content, geometry, last = atlas.content, atlas_geometry(atlas), layers[-1]
    assert geometry
    frames = geometry.of_level(np.array(content.level(last.level).members))
    limits, alone = opening_limits(content, last), len(layers) == 1
    classes = np.array([_classes(layer, limits) for layer in layers])
    cautioned = np.array([layer.quality for layer in layers]) == "caution"
    styles: dict[int, dict[str, Any]] = {
        k: {"facecolor": colour} for k, colour in enumerate(spread_colours(WARM, len(limits) + 1))
    }
    styles |= {**_BLANK_STYLES, _CAUTION: _striped("#d9cfbd")}
    regions = region_members(content)
    borders = geometry.borders(regions.members) if regions.names and last.level != REGION else None
    boxes = np.array([frame.box for frame in frames])
    (west, south), (east, north) = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
    if not alone:
        frames = [
            replace(frame, polygons=shapely.simplify(frame.polygons, (east - west) / _FINEST)) for frame in frames
        ]
    groups = [each.model_copy(update={"title": group_in_words(each.name, each.title)}) for each in content.groups]
    worded = content.model_copy(update={"groups": groups})
    title = worded.layer_title(last) if alone else worded.series_title(last)
    subtitle = " · ".join([title, *[spoken(content.level(last.level).title)] * (last.level != AREA)])
    above = [(spoken(content.about.title), 16, 700), (subtitle, 12, 400)]
    below = [(text, 8, 400) for text in _footnotes(atlas, layers)]
    grid = _grid(len(layers), (north - south) / (east - west))
    top, bottom = _height(above) + _MARGIN + 0.25, _height(below) + _MARGIN + 0.15 + _LEGEND
    height = top + grid.height + bottom
    with print_style(), matplotlib.rc_context({"font.family": _families("Source Sans")}):
        figure = Figure(figsize=(_WIDTH, height))
        for layer, own, doubted, (x, y, across, up) in zip(layers, classes, cautioned, grid.cells, strict=True):
            axes = figure.add_axes(((_MARGIN + x) / _WIDTH, (bottom + y) / height, across / _WIDTH, up / height))
            axes.set(xlim=(west, east), ylim=(south, north), aspect="equal")
            axes.set_axis_off()
            _draw_areas(axes, frames, own, doubted, styles, 1 if alone else 0.4)
            if borders is not None:
                _draw_borders(axes, borders, 1 if alone else 0.5)
            _draw_frames(axes, atlas, geometry.frames, captioned=alone)
            if not alone:
                axes.set_title(textwrap.shorten(layer.period, 24, placeholder="…"), size=9.5, weight=700, pad=3)
        drawn = np.unique(np.concatenate([frame.areas for frame in frames]))
        labels = _labels(limits, content.indicator(last.indicator).percent, classes[:, drawn], cautioned[:, drawn])
        keys = {k: Patch(label=label, edgecolor=_BORDER, linewidth=0.5, **styles[k]) for k, label in labels.items()}
        rows: list[list[Any]] = [[keys[k] for k in keys if k >= 0], [keys[k] for k in keys if k < 0]]
        if borders is not None and len(borders):
            rows[1].append(Line2D([], [], color="black", linewidth=0.85, label=_("Border of a region")))
        _draw_legend(figure, rows, bottom)
        _write(figure, above, height - _MARGIN)
        _write(figure, below, _height(below) + _MARGIN)
        return image_bytes(figure, kind, dpi)


@cache
def _families(first: str) -> list[str]:
    """The dashboard's type, and Matplotlib's own for the letters that it lacks."""
    for (name, weight), file in FONT_FILES.items():
        if name == first:
            unpacked = str(file.with_suffix(".ttf"))  # Matplotlib cannot read WOFF
            fontManager.ttflist.append(
                FontEntry(unpacked, name=name, weight=700 if weight > 400 else 400, size="scalable")
            )
    return [first, "DejaVu Sans"]


class _Grid(NamedTuple):
    height: float
    cells: list[tuple[float, float, float, float]]  # left, bottom, width and height, in inches


def _grid(maps: int, tallness: float) -> _Grid:
    room = _WIDTH - 2 * _MARGIN
    if maps == 1:
        height = min(room * tallness, _TALLEST)
        return _Grid(height, [(0, 0, room, height)])
    columns = (
        2 if maps in (2, 4) and tallness < 1 else 3 if maps in (3, 5, 6, 9) else min(maps, max(4, math.ceil(maps**0.5)))
    )
    rows, step = math.ceil(maps / columns), room / columns
    up = (step - _GAP) * min(tallness, 1.8)
    corners = [(k % columns * step, (rows - 1 - k // columns) * (up + _CAPTION)) for k in range(maps)]
    return _Grid(rows * (up + _CAPTION) - _CAPTION / 2, [(x, y, step - _GAP, up) for x, y in corners])


def _classes(layer: Layer, limits: list[float]) -> np.ndarray:
    values, blank = as_array(layer.estimate), np.where(np.array(layer.quality) == "suppress", _SUPPRESSED, _MISSING)
    return np.where(np.isnan(values), blank, np.digitize(values, limits))


def _footnotes(atlas: Atlas, layers: list[Layer]) -> Iterator[str]:
    about = atlas.content.about
    if about.simulated:
        yield str(SIMULATED)
    if any(layer.warnings or layer.caveats for layer in layers):
        yield _("These estimates come with warnings: see the report.")
    if len(layers) > 1:
        yield _("All periods share one scale. Every value is an estimate, so a change of colour may be chance.")
    else:
        yield _("Every value is an estimate with a margin of error.")
    yield from filter(None, (" · ".join(facts(about)), about.credit and spoken(about.credit)))


def _labels(limits: list[float], percent: bool, drawn: np.ndarray, cautioned: np.ndarray) -> dict[int, str]:
    shown = [format_number(round(100 * limit, 8), 8) + "%" if percent else format_number(limit, 8) for limit in limits]
    texts = [f"< {shown[0]}", *map("{} – {}".format, shown, shown[1:]), f"≥ {shown[-1]}"] if shown else [_("All areas")]
    marks = {
        _CAUTION: (_("Use with caution"), np.sum(cautioned & (drawn >= 0))),
        _SUPPRESSED: (_("Suppressed"), np.sum(drawn == _SUPPRESSED)),
        _MISSING: (_("No estimate"), np.sum(drawn == _MISSING)),
    }
    return dict(enumerate(texts)) | {
        k: f"{text} ({format_number(count)})" if len(drawn) == 1 else text
        for k, (text, count) in marks.items()
        if count
    }


def _draw_legend(figure: Figure, rows: list[list[Any]], top: float) -> None:
    """Each row across the page. Long class limits get smaller type."""
    for number, keys in enumerate(filter(None, rows)):
        letters = sum(len(key.get_label()) + 9 for key in keys)
        figure.legend(
            handles=keys,
            loc="upper left",
            bbox_to_anchor=(_MARGIN / _WIDTH, (top - 0.12 - 0.24 * number) / figure.get_figheight()),
            ncols=len(keys),
            frameon=False,
            fontsize=min(9.5, (_WIDTH - 2 * _MARGIN) * 72 / (0.5 * letters)),
            handleheight=1.2,
            columnspacing=1.4,
            handletextpad=0.5,
            borderpad=0,
            borderaxespad=0,
        )


def _striped(colour: str) -> dict[str, Any]:
    return {"facecolor": colour, "hatch": _STRIPES, "hatchcolor": "#ffffff99" if is_dark(colour) else "#3b2a2499"}


def _draw_areas(
    axes: Axes,
    frames: list[Frame],
    classes: np.ndarray,
    cautioned: np.ndarray,
    styles: dict[int, dict[str, Any]],
    scale: float,
) -> None:
    polygons, areas = (np.concatenate([getattr(frame, part) for frame in frames]) for part in ("polygons", "areas"))
    width = scale * (0.12 if len(classes) > 1500 else 0.3)
    for k, doubted in np.unique(np.column_stack([classes, cautioned])[areas], axis=0).tolist():
        colour, alike = styles[k]["facecolor"], (classes[areas] == k) & (cautioned[areas] == doubted)
        style = _striped(colour) if doubted and k >= 0 else styles[k]
        edge = "#e3c4b5" if k >= 0 and is_dark(colour) else _BORDER
        axes.add_artist(PathPatch(_path(polygons[alike]), edgecolor=edge, linewidth=width, clip_on=False, **style))


def _draw_borders(axes: Axes, borders: Shapes, scale: float) -> None:
    """A pale edge keeps them clear on dark colours."""
    lines = [shapely.get_coordinates(line) for line in borders]
    for colour, width in (("#ffffffb0", 1.7), ("black", 0.85)):
        axes.add_artist(
            LineCollection(lines, colors=colour, linewidths=scale * width, joinstyle="round", clip_on=False)
        )


def _path(polygons: Shapes) -> Path:
    rings = shapely.get_rings(shapely.orient_polygons(polygons))
    points, ends = shapely.get_coordinates(rings), np.cumsum(shapely.get_num_coordinates(rings))
    codes = np.full(len(points), Path.LINETO)
    codes[np.append(0, ends[:-1])], codes[ends - 1] = Path.MOVETO, Path.CLOSEPOLY
    return Path(points, codes)


def _draw_frames(axes: Axes, atlas: Atlas, frames: list[Frame], *, captioned: bool) -> None:
    areas = atlas.content.levels[0]
    captions = {"north": _("North"), "centre": _("Centre"), "south": _("South"), "enlarged": _("Enlarged")}
    for frame in frames:
        outlined = [(frame.box, "#9aa0a5")] * (frame.kind in ("remote", "enlarged")) + (
            [(frame.locator, INK)] if frame.locator else []
        )
        for (x0, y0, x1, y1), colour in outlined:
            axes.add_artist(
                Rectangle((x0, y0), x1 - x0, y1 - y0, fill=False, edgecolor=colour, linewidth=0.6, clip_on=False)
            )
        if not captioned or frame.kind == "whole":
            continue
        inside = np.unique(frame.areas).tolist()
        names = dict.fromkeys((len(inside) > 1 and areas.regions[area]) or areas.names[area] for area in inside)
        room = int(_WIDTH * 17 * (frame.box[2] - frame.box[0]) / np.ptp(axes.get_xlim()))  # in letters
        caption = captions.get(frame.kind) or textwrap.shorten(
            ", ".join(list(names)[:2]), max(room, 15), placeholder="…"
        ).replace(",…", "…")
        axes.annotate(
            caption,
            (frame.box[0], frame.box[3]),
            (0, 2),
            textcoords="offset points",
            size=8,
            color="#55626a",
            annotation_clip=False,
        )


def _lines(text: str, size: float) -> list[str]:
    return textwrap.wrap(
        text, int((_WIDTH - 2 * _MARGIN) * 72 / (size * (0.58 if size > 12 else 0.5))), max_lines=4, placeholder="…"
    )


def _height(texts: list[tuple[str, Any, int]]) -> float:
    return sum(len(_lines(text, size)) * size * 1.45 / 72 for text, size, _weight in texts)


def _write(figure: Figure, texts: list[tuple[str, Any, int]], top: float) -> None:
    for text, size, weight in texts:
        for line in _lines(text, size):
            style = {
                "size": size,
                "weight": weight,
                "family": _families("Source Serif" if weight > 400 else "Source Sans"),
            }
            figure.text(_MARGIN / _WIDTH, top / figure.get_figheight(), line, va="top", **style)
            top -= size * 1.45 / 72
