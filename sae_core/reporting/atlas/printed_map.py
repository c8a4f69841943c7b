"""A layer of an atlas, or its periods side by side, as a map for print with its title, legend and source."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch, Rectangle
from matplotlib.path import Path

from geodata.classes import WARM, spread_colours
from geodata.layout import Frame
from geodata.shapes import Shapes
from sae_core.language import _, format_number
from sae_core.reporting.atlas.content import Atlas, Layer, spoken
from sae_core.reporting.atlas.descriptions import facts
from sae_core.reporting.atlas.page import as_array, atlas_geometry, opening_limits
from sae_core.reporting.printing import INK, image_bytes, print_style
from sae_core.study.inputs.geography import AREA
from sae_core.study.results import SIMULATED

_WIDTH, _MARGIN, _LEGEND = 8.0, 0.3, 1.9  # inches
_GAP, _CAPTION, _LEGEND_BELOW = 0.1, 0.32, 0.55  # between small maps, above each, and under them all
_FINEST = 1500  # steps across a small map; more cannot be seen, and make a heavy file
_SUPPRESSED, _MISSING = -1, -2
_BLANK_STYLES: dict[int, dict[str, Any]] = {
    _SUPPRESSED: {"facecolor": "#d9dbdd", "hatch": "//////", "hatchcolor": "#737a80"},
    _MISSING: {"facecolor": "white", "hatch": "....", "hatchcolor": "#737a80"},
}
_BORDER = "#8d8070"


def printed_map(atlas: Atlas, layers: list[Layer], kind: str, dpi: int = 300) -> bytes:
    """`layers` is one, or the periods of one series. `kind` is png or svg. The classes are the atlas's own."""
    content, geometry, last = atlas.content, atlas_geometry(atlas), layers[-1]
    assert geometry
    frames = geometry.of_level(np.array(content.level(last.level).members))
    limits, alone = opening_limits(content, last), len(layers) == 1
    classes = np.array([_classes(layer, limits) for layer in layers])
    styles = {
        k: {"facecolor": colour} for k, colour in enumerate(spread_colours(WARM, len(limits) + 1))
    } | _BLANK_STYLES
    boxes = np.array([frame.box for frame in frames])
    (west, south), (east, north) = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
    if not alone:
        frames = [
            replace(frame, polygons=shapely.simplify(frame.polygons, (east - west) / _FINEST)) for frame in frames
        ]
    title = content.layer_title(last) if alone else content.series_title(last)
    subtitle = " · ".join([title, *[spoken(content.level(last.level).title)] * (last.level != AREA)])
    above = [(spoken(content.about.title), 14, "bold"), (subtitle, 10.5, "normal")]
    below = [(text, 7, "normal") for text in _footnotes(atlas, layers)]
    grid = _grid(len(layers), (north - south) / (east - west))
    top, bottom = _height(above) + _MARGIN + 0.25, _height(below) + _MARGIN + 0.15 + (0 if alone else _LEGEND_BELOW)
    height = top + grid.height + bottom
    with print_style():
        figure = Figure(figsize=(_WIDTH, height))
        for layer, own, (x, y, across, up) in zip(layers, classes, grid.cells, strict=True):
            axes = figure.add_axes(((_MARGIN + x) / _WIDTH, (bottom + y) / height, across / _WIDTH, up / height))
            axes.set(xlim=(west, east), ylim=(south, north), aspect="equal")
            axes.set_axis_off()
            _draw_areas(axes, frames, own, styles, 1 if alone else 0.4)
            _draw_frames(axes, atlas, geometry.frames, captioned=alone)
            if not alone:
                axes.set_title(textwrap.shorten(layer.period, 24, placeholder="…"), size=8.5, weight="bold", pad=3)
        drawn = classes[:, np.unique(np.concatenate([frame.areas for frame in frames]))]
        labels = _labels(limits, content.indicator(last.indicator).percent, drawn)
        keys = [Patch(label=label, edgecolor=_BORDER, linewidth=0.5, **styles[k]) for k, label in labels.items()]
        corner = (1 - (_MARGIN + _LEGEND - 0.1) / _WIDTH, 1 - top / height) if alone else (0.025, bottom / height)
        figure.legend(
            handles=keys,
            loc="upper left",
            bbox_to_anchor=corner,
            ncols=1 if alone else 4,
            frameon=False,
            fontsize=8.5,
            handleheight=1.3,
        )
        _write(figure, above, height - _MARGIN)
        _write(figure, below, _height(below) + _MARGIN)
        return image_bytes(figure, kind, dpi)


class _Grid(NamedTuple):
    height: float
    cells: list[tuple[float, float, float, float]]  # left, bottom, width and height, in inches


def _grid(maps: int, tallness: float) -> _Grid:
    room = _WIDTH - 2 * _MARGIN
    if maps == 1:
        height = float(np.clip((room - _LEGEND) * tallness, 3.0, 8.5))
        return _Grid(height, [(0, 0, room - _LEGEND, height)])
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
        count = layers[0].quality.count("caution")
        yield _("Every value is an estimate with a margin of error. Areas to use with caution: {count}.", count=count)
    yield from filter(None, (" · ".join(facts(about)), about.credit and spoken(about.credit)))


def _labels(limits: list[float], percent: bool, drawn: np.ndarray) -> dict[int, str]:
    shown = [format_number(round(100 * limit, 8), 8) + "%" if percent else format_number(limit, 8) for limit in limits]
    texts = [f"< {shown[0]}", *map("{} – {}".format, shown, shown[1:]), f"≥ {shown[-1]}"] if shown else [_("All areas")]
    blanks = {_SUPPRESSED: _("Suppressed"), _MISSING: _("No estimate")}
    return dict(enumerate(texts)) | {
        k: f"{text} ({format_number(np.sum(drawn == k))})" if len(drawn) == 1 else text
        for k, text in blanks.items()
        if k in drawn
    }


def _draw_areas(
    axes: Axes, frames: list[Frame], classes: np.ndarray, styles: dict[int, dict[str, Any]], scale: float
) -> None:
    by_class = defaultdict(list)
    for frame in frames:
        for k in np.unique(classes[frame.areas]).tolist():
            by_class[k].append(frame.polygons[classes[frame.areas] == k])
    width = scale * (0.08 if len(classes) > 1500 else 0.25)
    for k, polygons in by_class.items():
        axes.add_artist(
            PathPatch(_path(np.concatenate(polygons)), edgecolor=_BORDER, linewidth=width, clip_on=False, **styles[k])
        )


def _path(polygons: Shapes) -> Path:
    rings = shapely.get_rings(shapely.orient_polygons(polygons))
    points, ends = shapely.get_coordinates(rings), np.cumsum(shapely.get_num_coordinates(rings))
    codes = np.full(len(points), Path.LINETO)
    codes[np.append(0, ends[:-1])], codes[ends - 1] = Path.MOVETO, Path.CLOSEPOLY
    return Path(points, codes)


def _draw_frames(axes: Axes, atlas: Atlas, frames: list[Frame], *, captioned: bool) -> None:
    areas = atlas.content.levels[0]
    captions = {"north": _("North"), "centre": _("Centre"), "south": _("South"), "enlarged": _("Enlarged"), "whole": ""}
    for frame in frames:
        outlined = [(frame.box, "#9aa0a5")] * (frame.kind in ("remote", "enlarged")) + (
            [(frame.locator, INK)] if frame.locator else []
        )
        for (x0, y0, x1, y1), colour in outlined:
            axes.add_artist(
                Rectangle((x0, y0), x1 - x0, y1 - y0, fill=False, edgecolor=colour, linewidth=0.6, clip_on=False)
            )
        if not captioned:
            continue
        inside = np.unique(frame.areas).tolist()
        names = dict.fromkeys((len(inside) > 1 and areas.regions[area]) or areas.names[area] for area in inside)
        caption = captions.get(frame.kind, textwrap.shorten(", ".join(list(names)[:2]), 24, placeholder="…"))
        axes.annotate(
            caption,
            (frame.box[0], frame.box[3]),
            (0, 2),
            textcoords="offset points",
            size=7,
            color="#55626a",
            annotation_clip=False,
        )


def _lines(text: str, size: float) -> list[str]:
    return textwrap.wrap(
        text, int((_WIDTH - 2 * _MARGIN) * 72 / (size * (0.68 if size > 12 else 0.56))), max_lines=4, placeholder="…"
    )


def _height(texts: list[tuple[str, Any, str]]) -> float:
    return sum(len(_lines(text, size)) * size * 1.45 / 72 for text, size, _weight in texts)


def _write(figure: Figure, texts: list[tuple[str, Any, str]], top: float) -> None:
    for text, size, weight in texts:
        for line in _lines(text, size):
            figure.text(_MARGIN / _WIDTH, top / figure.get_figheight(), line, size=size, weight=weight, va="top")
            top -= size * 1.45 / 72
