"""The map view: one self-contained page that gets its geometry once and restyles in the browser."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import folium
import numpy as np
import shapely
from jinja2 import Environment, Template
from numpy.typing import NDArray

from geodata.assets import VIEW, view_assets
from geodata.borders import anchors, inner_borders
from geodata.layout import Frame, arrange
from geodata.shapes import Shapes, across_antimeridian, merged

GENERATOR = '<meta name="generator" content="SAE Atlas">'
_GRID = 100_000  # steps across the page; finer than the eye can tell at the closest zoom


class MapGeometry:
    """Simplified shapes made ready to draw, once for any number of views."""

    def __init__(self, shapes: Shapes, *, base_map: bool = False) -> None:
        """With `base_map`, shapes stay in their true places over tiles that come from the internet."""
        self.base_map = base_map
        shapes = across_antimeridian(shapes)
        if base_map:
            polygons, areas = shapely.get_parts(shapes, return_index=True)
            self.frames = [Frame("whole", polygons, areas, tuple(shapely.total_bounds(polygons)))]
        else:
            self.frames = arrange(shapes)
        boxes = np.array([frame.box for frame in self.frames])
        self.origin = boxes[:, :2].min(axis=0)
        self.step = float((boxes[:, 2:].max(axis=0) - self.origin).max()) / _GRID
        self._levels: dict[bytes, list[Frame]] = {}
        self._borders: dict[bytes, Shapes] = {}

    def of_level(self, members: NDArray[np.intp]) -> list[Frame]:
        """The same layout, with the shapes joined into the larger areas that `members` gives them (-1: none)."""
        if np.array_equal(members, np.arange(len(members))):
            return self.frames
        if members.tobytes() not in self._levels:
            parts = [merged(frame.polygons, members[frame.areas]) for frame in self.frames]
            self._levels[members.tobytes()] = [
                replace(frame, polygons=polygons, areas=units)
                for frame, (polygons, units) in zip(self.frames, parts, strict=True)
            ]
        return self._levels[members.tobytes()]

    def borders(self, members: NDArray[np.intp]) -> Shapes:
        """The lines between the larger areas that `members` gives the shapes."""
        if members.tobytes() not in self._borders:
            self._borders[members.tobytes()] = np.concatenate([inner_borders(each) for each in self.of_level(members)])
        return self._borders[members.tobytes()]

    def encoded(self, frame: Frame) -> dict[str, Any]:
        """A frame as the scripts read it."""
        rings, polygon = shapely.get_rings(frame.polygons, return_index=True)
        areas, points, sides = anchors(frame)
        return {
            "kind": frame.kind,
            "box": self._on_grid(np.reshape(frame.box, (2, 2))).tolist(),
            "locator": frame.locator and self._on_grid(np.reshape(frame.locator, (2, 2))).tolist(),
            "rings": self.encoded_lines(rings),
            "ringAreas": frame.areas[polygon].tolist(),
            "anchors": np.column_stack([areas, self._on_grid(points), np.ceil(sides / self.step)]).astype(int).tolist(),
        }

    def encoded_lines(self, lines: Shapes) -> dict[str, list[int]]:
        """Lines as steps from point to point on a grid, which takes a third of GeoJSON's space."""
        points = self._on_grid(shapely.get_coordinates(lines))
        return {
            "steps": np.diff(points, axis=0, prepend=[[0, 0]]).ravel().tolist(),
            "ends": np.cumsum(shapely.get_num_coordinates(lines)).tolist(),
        }

    def _on_grid(self, points: Any) -> Any:
        return np.rint((points - self.origin) / self.step).astype(int)


class _Panel(folium.Map):
    """A folium map that fills a place of our page, and asks no CDN for anything."""

    default_js: list[tuple[str, str]] = []
    default_css: list[tuple[str, str]] = []

    def __init__(self, base_map: bool) -> None:
        super().__init__(
            tiles="OpenStreetMap" if base_map else None,
            crs="EPSG3857" if base_map else "Simple",
            prefer_canvas=True,
            zoom_snap=0,
            zoom_animation=False,
            attribution_control=base_map,
            scroll_wheel_zoom=False,
        )


def map_html(
    geometry: MapGeometry | None, members: Mapping[str, NDArray[np.intp]], view: Mapping[str, Any], *, title: str
) -> str:
    """`view` is what the scripts draw, and `members` gives each of its levels' areas."""
    figure, base_map = folium.Figure(), bool(geometry and geometry.base_map)
    panels = [_Panel(base_map).add_to(figure) for _ in range(2 if geometry else 0)]
    figure.render()
    frames = {
        level: [geometry.encoded(frame) for frame in geometry.of_level(of_area)] if geometry else []
        for level, of_area in members.items()
    }
    larger = {level: of_area for level, of_area in members.items() if level != "area"}
    borders = {level: geometry.encoded_lines(geometry.borders(own)) for level, own in larger.items() if geometry}
    # On the plain page the whole map is 100 units wide, which keeps Leaflet's zoom levels positive.
    origin, step = (geometry.origin.tolist(), geometry.step) if geometry and base_map else ([0, 0], 100 / _GRID)
    return _template().render(
        view={**view, "frames": frames, "borders": borders, "origin": origin, "step": step, "baseMap": base_map},
        title=title,
        generator=GENERATOR,
        panels=[panel.get_name() for panel in panels],
        folium_script=figure.script.render(),
        **view_assets(),
    )


@cache
def _template() -> Template:
    environment = Environment(autoescape=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string((VIEW / "page.html").read_text(encoding="utf-8"))
