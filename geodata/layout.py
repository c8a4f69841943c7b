"""Arranging a country on a page: long ones in strips, far islands and crowded cities in insets."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from geodata.shapes import Shapes

Box = tuple[float, float, float, float]
Kind = Literal["whole", "north", "centre", "south", "remote", "enlarged"]

_LONG = 2.2  # height over width from which a country is cut into strips
_MOST_INSETS = 6
_FEWEST_CROWDED = 8
_PAGE = 1.4  # the width over the height of the page that insets help to fill
_CAPTION = 0.035  # the height kept free above a frame, as a share of the country's size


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
    size = float(np.ptp(_outer([frame.box for frame in frames]).reshape(2, 2), axis=0).max())
    enlarged = _enlargement(frames, size)
    taken = [*shapely.bounds(np.concatenate([frame.polygons for frame in frames]))]
    taken += [_caption(frame.box, size) for frame in frames if frame.kind != "whole"]
    page, country = _outer([frame.box for frame in frames]), _extent(polygons[groups == main])
    insets = [(enlarged, _middle(enlarged.box))] if enlarged else []
    for group in remote:
        flat = _flattened(polygons[groups == group])
        bearing = (_middle(_extent(polygons[groups == group])) - country[:2]) / np.subtract(country[2:], country[:2])
        towards = page[:2] + bearing.clip(0, 1) * (page[2:] - page[:2])
        insets.append((Frame("remote", flat, areas[groups == group], _extent(flat)), towards))
    for inset, towards in insets:
        frames.append(_placed(inset, np.array(taken), towards, size))
        taken += [frames[-1].box, _caption(frames[-1].box, size)]
    return frames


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


def _placed(inset: Frame, taken: NDArray[np.float64], towards: NDArray[np.float64], size: float) -> Frame:
    """Scale an inset, and move it to a free place. One of a few small islands gets less room than a crowded one."""
    x0, y0, x1, y1 = inset.box
    is_large = inset.kind == "enlarged" or len(np.unique(inset.areas)) > 20 or x1 - x0 > size / 4
    side = size * (0.24 if is_large else 0.12)
    margin = 0.0 if inset.kind == "enlarged" else 0.06 * side
    scale = (side - 2 * margin) / max(x1 - x0, y1 - y0)
    height = max(scale * (y1 - y0) + 2 * margin, 0.4 * side)
    left, bottom = _free_corner(taken, np.array([side, height + _CAPTION * size]), towards, size / 100).tolist()
    box = (left, bottom, left + side, bottom + height)
    dx, dy = _middle(box) - scale * _middle(inset.box)
    return Frame(inset.kind, _moved(inset.polygons, scale, dx, dy), inset.areas, box, inset.locator)


def _free_corner(
    taken: NDArray[np.float64], wanted: NDArray[np.float64], towards: NDArray[np.float64], step: float
) -> NDArray[np.float64]:
    """The lower left corner of the free place that shrinks the map least, and then lies nearest to `towards`."""
    outer, cells = _outer(taken), np.ceil(wanted / step).astype(int) + 2  # with a free cell all around
    origin = outer[:2] - (cells + 1) * step
    occupied = np.zeros(((outer[2:] - origin) / step).astype(int) + cells + 2, dtype=bool)
    for x0, y0, x1, y1 in np.unique(((taken - np.tile(origin, 2)) / step).astype(int), axis=0):
        occupied[x0 : x1 + 1, y0 : y1 + 1] = True
    sums = np.pad(occupied.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    across, up = cells
    covered = sums[across:, up:] - sums[:-across, up:] - sums[across:, :-up] + sums[:-across, :-up]
    corners = origin + (np.argwhere(covered == 0) + 1) * step
    width, height = (np.maximum(corners + wanted, outer[2:]) - np.minimum(corners, outer[:2])).T
    distance = np.hypot(*(corners + wanted / 2 - towards).T)
    return corners[np.argmin(np.maximum(width / _PAGE, height) + 0.5 * np.sqrt(width * height) + 0.05 * distance)]


def _caption(box: Box, size: float) -> Box:
    return box[0], box[3], box[0] + 0.1 * size, box[3] + _CAPTION * size


def _outer(boxes: ArrayLike) -> NDArray[np.float64]:
    return np.append(np.min(boxes, axis=0)[:2], np.max(boxes, axis=0)[2:])


def _middle(box: Box) -> NDArray[np.float64]:
    return np.add(box[:2], box[2:]) / 2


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
