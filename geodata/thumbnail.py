"""Small pictures of boundaries: which shapes were matched, and what was estimated for them."""

from html import escape

import numpy as np
import shapely
from numpy.typing import NDArray

from geodata.layout import Frame
from geodata.shapes import Shapes, across_antimeridian

_SIZE = 320
_MARGIN = 12
_FILLS = {"missing": "#d9d9d9", "matched": "#b9d3ea", "marked": "#f2b661"}
HATCHED = "url(#hatched)"
_HATCHING = (
    '<pattern id="hatched" width="3" height="3" patternUnits="userSpaceOnUse" patternTransform="rotate(45)">'
    '<path d="M0 0h3v3H0z" fill="#e6e6e6"/><path d="M0 0h1v3H0z" fill="#9aa0a5"/></pattern>'
)


def thumbnail(shapes: Shapes, has_data: NDArray[np.bool_], marks: NDArray[np.str_]) -> str:
    """Draw the shapes as SVG, around those that have data. Shapes whose mark is not empty are labelled with it."""
    drawn = ~shapely.is_empty(shapes)
    shapes, has_data, marks = across_antimeridian(shapes[drawn]), has_data[drawn], marks[drawn]
    west, south, east, north = shapely.total_bounds(shapes[has_data] if has_data.any() else shapes)
    stretch = np.array([np.cos(np.radians((south + north) / 2)), -1])
    scale = (_SIZE - 2 * _MARGIN) / max((east - west) * stretch[0], north - south)
    middle = [(west + east) / 2, (south + north) / 2]
    shapes = shapely.transform(shapes, lambda points: (points - middle) * stretch * scale + _SIZE / 2)
    kinds = np.where(marks != "", "marked", np.where(has_data, "matched", "missing"))
    parts = [
        f'<path fill="{fill}" stroke="#fff" stroke-width="0.3" fill-rule="evenodd" d="{_path(shapes[kinds == kind])}"/>'
        for kind, fill in _FILLS.items()
    ]
    for mark in np.unique(marks[marks != ""]):
        own = shapes[marks == mark]
        point = shapely.point_on_surface(own[np.argmax(shapely.area(own))])
        parts.append(f'<text x="{point.x:.0f}" y="{point.y + 5:.0f}">{escape(mark)}</text>')
    style = "font: bold 14px sans-serif; text-anchor: middle"
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_SIZE} {_SIZE}" style="{style}">{"".join(parts)}</svg>'
    )


def small_choropleth(frames: list[Frame], fills: NDArray[np.str_], ringed: NDArray[np.bool_]) -> str:
    """Draw arranged shapes as SVG, each area in its fill: a colour, or `HATCHED`. Some areas get a ring."""
    boxes = np.array([frame.box for frame in frames])
    (west, south), (east, north) = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
    scale = _SIZE / max(east - west, north - south)
    polygons = np.concatenate([frame.polygons for frame in frames])
    polygons = shapely.transform(polygons, lambda points: (points - [west, north]) * [scale, -scale])
    areas = np.concatenate([frame.areas for frame in frames])
    parts = [
        f'<path fill="{fill}" stroke="#fff" stroke-width="0.2" fill-rule="evenodd" d="{_path(polygons[own])}"/>'
        for fill in np.unique(fills)
        if (own := fills[areas] == fill).any()
    ]
    for area in np.intersect1d(np.flatnonzero(ringed), areas):
        own = polygons[areas == area]
        point = shapely.point_on_surface(own[np.argmax(shapely.area(own))])
        ring = f'<circle cx="{point.x:.0f}" cy="{point.y:.0f}" r="5" fill="none"'
        parts.append(f'{ring} stroke="#fff" stroke-width="3"/>{ring} stroke="#1f2a30"/>')  # to show on dark fills too
    box = f"-7 -7 {(east - west) * scale + 14:.0f} {(north - south) * scale + 14:.0f}"
    return f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{box}">{_HATCHING}{"".join(parts)}</svg>'


def _path(shapes: Shapes) -> str:
    polygons = shapely.get_parts(shapely.simplify(shapes, 0.4, preserve_topology=False))
    rings = (shapely.get_coordinates(ring) for ring in shapely.get_rings(polygons))
    return "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in ring) + "Z" for ring in rings if len(ring))
