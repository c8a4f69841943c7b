"""Arranging a country on a page: long ones in strips, far islands and crowded cities in insets."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import ndimage

from geodata.shapes import Shapes

Box = tuple[float, float, float, float]
Kind = Literal["whole", "north", "centre", "south", "remote", "enlarged"]

_LONG = 2.2  # height over width from which a country is cut into strips
_MOST_INSETS = 6
_FEWEST_CROWDED = 8


@dataclass(frozen=True, eq=False)
class Frame:
    """Polygons placed on the page, each with the number of its area."""

    kind: Kind
    polygons: Shapes
    areas: NDArray[np.intp]
    box: Box
    locator: Box | None = None  # for an enlargement, what it shows of another frame


def arrange(shapes: Shapes) -> list[Frame]:
    """Lay out shapes in longitude and latitude. Far islets of an area that is drawn elsewhere are left off."""
    polygons, areas = shapely.get_parts(shapes, return_index=True)
    bounds = shapely.bounds(polygons)
    order = np.lexsort((shapely.area(polygons), areas))
    chief = order[np.append(np.diff(areas[order]) != 0, True)]  # each area's largest polygon
    groups = _land_masses(bounds, chief)
    members, counts = np.unique(groups[chief], return_counts=True)
    main, *remote = members[np.argsort(-counts, kind="stable")]
    if len(remote) > _MOST_INSETS:  # an archipelago is clearer as it is
        groups, remote = np.full_like(groups, main), []

    latitude = np.zeros(len(shapes))
    latitude[areas[chief]] = (bounds[chief, 1] + bounds[chief, 3]) / 2
    frames = _strips(polygons[groups == main], areas[groups == main], latitude)
    west, south, east, north = _extent(np.concatenate([frame.polygons for frame in frames]))
    size = max(east - west, north - south)
    insets = [frame for frame in (_enlargement(frames, size),) if frame]
    for group in remote:
        flat = _flattened(polygons[groups == group])
        insets.append(Frame("remote", flat, areas[groups == group], _extent(flat)))
    return frames + _in_a_row(insets, west, south, east - west, size)


def _land_masses(bounds: NDArray[np.float64], chief: NDArray[np.intp]) -> NDArray[np.intp]:
    """Group polygons that touch on a coarse grid, and those within the largest group's surroundings."""
    low = np.quantile(bounds[chief, :2], 0.05, axis=0)
    high = np.quantile(bounds[chief, 2:], 0.95, axis=0)
    origin = bounds[:, :2].min(axis=0)
    step = max(float((high - low).max()) / 22, float((bounds[:, 2:].max(axis=0) - origin).max()) / 1000)
    cells = ((bounds - np.tile(origin, 2)) / step).astype(int)
    occupied = np.zeros(cells[:, 2:].max(axis=0) + 1, dtype=bool)
    for x0, y0, x1, y1 in np.unique(cells, axis=0):
        occupied[x0 : x1 + 1, y0 : y1 + 1] = True
    labelled = ndimage.label(occupied, structure=np.ones((3, 3)))[0]
    groups = labelled[cells[:, 0], cells[:, 1]]
    main = np.bincount(groups[chief]).argmax()
    near_low = bounds[groups == main, :2].min(axis=0) - 3 * step
    near_high = bounds[groups == main, 2:].max(axis=0) + 3 * step
    far = ((bounds[:, :2] < near_low) | (bounds[:, 2:] > near_high)).any(axis=1)
    remote = np.isin(groups, groups[far])
    # Far islands that lie near one another share an inset.
    islands = ndimage.binary_dilation(np.isin(labelled, groups[far]), structure=np.ones((3, 3)))
    chains = ndimage.label(islands, structure=np.ones((3, 3)))[0][cells[:, 0], cells[:, 1]]
    return np.where(remote, chains, 0)


def _strips(polygons: Shapes, areas: NDArray[np.intp], latitude: NDArray[np.float64]) -> list[Frame]:
    whole = _flattened(polygons)
    west, south, east, north = _extent(whole)
    elongation = (north - south) / (east - west)
    if elongation < _LONG or len(np.unique(areas)) < 9:
        return [Frame("whole", whole, areas, (west, south, east, north))]
    kinds: list[Kind] = ["north", "centre", "south"] if elongation > 4 else ["north", "south"]
    strip = ((north - latitude[areas]) / (north - south) * len(kinds)).astype(int).clip(0, len(kinds) - 1)
    frames, left = [], 0.0
    for number in np.unique(strip):
        flat = _flattened(polygons[strip == number])
        x0, _, _, y1 = _extent(flat)
        placed = _moved(flat, 1.0, left - x0, -y1)
        frames.append(Frame(kinds[number], placed, areas[strip == number], _extent(placed)))
        left = frames[-1].box[2] + 0.015 * (north - south)
    return frames


def _enlargement(frames: list[Frame], size: float) -> Frame | None:
    """The densest cluster of areas that are too small to see, unless most areas are."""
    polygons = np.concatenate([frame.polygons for frame in frames])
    areas = np.concatenate([frame.areas for frame in frames])
    surface = np.bincount(areas, shapely.area(polygons))
    tiny = np.sqrt(surface[areas]) < size / 110
    if not _FEWEST_CROWDED <= len(np.unique(areas[tiny])) <= min(0.3 * np.count_nonzero(surface), 500):
        return None
    firsts = np.flatnonzero(tiny)[np.unique(areas[tiny], return_index=True)[1]]
    centres = shapely.get_coordinates(shapely.centroid(polygons[firsts]))
    close = np.abs(centres[:, None] - centres).max(axis=2) < size / 60
    crowd = firsts[close[close.sum(axis=1).argmax()]]
    if len(crowd) < _FEWEST_CROWDED:
        return None
    west, south, east, north = _extent(polygons[crowd])
    x, y, half = (west + east) / 2, (south + north) / 2, 0.54 * max(east - west, north - south)
    window = (x - half, y - half, x + half, y + half)
    parts, owner = shapely.get_parts(shapely.clip_by_rect(polygons, *window), return_index=True)
    surfaces = shapely.area(parts) > 0
    return Frame("enlarged", parts[surfaces], areas[owner][surfaces], window, window)


def _in_a_row(insets: list[Frame], left: float, top: float, width: float, size: float) -> list[Frame]:
    """Below the main frames. An inset of a few small islands gets less room than a crowded one."""
    gap, placed = 0.025 * size, []
    sides = np.array([size * (0.26 if len(np.unique(inset.areas)) > 5 else 0.17) for inset in insets])
    room = max(width, 0.8 * size) - gap * (len(insets) - 1)
    for inset, side in zip(insets, sides * min(1.0, room / max(sides.sum(), 1e-12)), strict=True):
        x0, y0, x1, y1 = inset.box
        margin = 0.0 if inset.kind == "enlarged" else 0.08 * side
        scale = (side - 2 * margin) / max(x1 - x0, y1 - y0)
        height = max(scale * (y1 - y0) + 2 * margin, 0.45 * side)
        box = (left, top - 2 * gap - height, left + side, top - 2 * gap)
        dx, dy = (box[0] + box[2] - scale * (x0 + x1)) / 2, (box[1] + box[3] - scale * (y0 + y1)) / 2
        placed.append(Frame(inset.kind, _moved(inset.polygons, scale, dx, dy), inset.areas, box, inset.locator))
        left += side + gap
    return placed


def _flattened(polygons: Shapes) -> Shapes:
    """True to scale at the middle latitude."""
    _, south, _, north = _extent(polygons)
    squeeze = np.cos(np.radians((south + north) / 2))
    return shapely.transform(polygons, lambda points: points * [squeeze, 1.0])


def _moved(polygons: Shapes, scale: float, dx: float, dy: float) -> Shapes:
    return shapely.transform(polygons, lambda points: points * scale + [dx, dy])


def _extent(polygons: Shapes) -> Box:
    west, south, east, north = shapely.total_bounds(polygons).tolist()
    return west, south, east, north
