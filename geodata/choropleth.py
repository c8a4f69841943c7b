"""The map view: one self-contained page that gets its geometry once and restyles in the browser."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

import folium
import numpy as np
import shapely
from jinja2 import Environment, Template
from xstatic.pkg import leaflet

from geodata.layout import Frame, arrange
from geodata.shapes import Shapes, across_antimeridian, simplified

GENERATOR = '<meta name="generator" content="SAE Atlas">'
_VIEW = Path(__file__).parent / "view"
_GRID = 40_000  # steps across the page; finer than the eye can tell at the closest zoom


@dataclass(frozen=True)
class Scale:
    limits: list[float]
    colours: list[str]
    percent: bool
    decimals: int


@dataclass(frozen=True, kw_only=True)
class Layer:
    """One estimator's results for one indicator. The lists run over the view's areas; None is missing."""

    estimator: str
    indicator: str
    scale: Scale
    estimate: list[float | None]
    lower: list[float | None]
    upper: list[float | None]
    cv: list[float | None]
    n: list[float | None]
    quality: list[str | None]
    source: list[str | None]
    warnings: list[str]
    caveat: str


@dataclass(frozen=True, kw_only=True)
class MapView:
    title: str
    language: str
    codes: Sequence[str]
    names: Sequence[str]
    regions: Sequence[str]
    layers: Sequence[Layer]
    first_layer: int
    cv_scale: Scale
    words: Mapping[str, str]
    credit: str
    banner: str = ""
    show_title: bool = True


class MapGeometry:
    """Shapes made ready to draw, once for any number of views."""

    def __init__(self, shapes: Shapes, *, base_map: bool = False) -> None:
        """With `base_map`, shapes stay in their true places over tiles that come from the internet."""
        self.base_map = base_map
        shapes = across_antimeridian(simplified(shapes))
        if base_map:
            polygons, areas = shapely.get_parts(shapes, return_index=True)
            self.frames = [Frame("whole", polygons, areas, tuple(shapely.total_bounds(polygons)))]
        else:
            self.frames = arrange(shapes)
        boxes = np.array([frame.box for frame in self.frames])
        self.origin = boxes[:, :2].min(axis=0)
        self.step = float((boxes[:, 2:].max(axis=0) - self.origin).max()) / _GRID
        self.encoded = [self._encoded(frame) for frame in self.frames]

    def _encoded(self, frame: Frame) -> dict[str, Any]:
        """Rings as steps from point to point on a grid, which takes a third of GeoJSON's space."""
        rings, polygon = shapely.get_rings(frame.polygons, return_index=True)
        points = self._on_grid(shapely.get_coordinates(rings))
        ends = np.cumsum(shapely.get_num_coordinates(rings))
        steps = np.diff(points, axis=0, prepend=[[0, 0]]).ravel().tolist()
        return {
            "kind": frame.kind,
            "box": self._on_grid(np.reshape(frame.box, (2, 2))).tolist(),
            "locator": frame.locator and self._on_grid(np.reshape(frame.locator, (2, 2))).tolist(),
            "steps": steps,
            "ringEnds": ends.tolist(),
            "ringAreas": frame.areas[polygon].tolist(),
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


def map_html(geometry: MapGeometry, view: MapView) -> str:
    figure = folium.Figure()
    panels = [_Panel(geometry.base_map).add_to(figure) for _ in range(2)]
    figure.render()
    data = {
        **vars(view),
        "layers": [{**vars(layer), "scale": asdict(layer.scale)} for layer in view.layers],
        "cv_scale": asdict(view.cv_scale),
        "frames": geometry.encoded,
        # On the plain page the whole map is 100 units wide, which keeps Leaflet's zoom levels positive.
        "origin": geometry.origin.tolist() if geometry.base_map else [0, 0],
        "step": geometry.step if geometry.base_map else 0.0025,
        "baseMap": geometry.base_map,
    }
    return _template().render(
        view=view,
        data=data,
        generator=GENERATOR,
        base_map=geometry.base_map,
        panels=[panel.get_name() for panel in panels],
        folium_script=figure.script.render(),
        **_assets(),
    )


@cache
def _template() -> Template:
    environment = Environment(autoescape=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string((_VIEW / "page.html").read_text(encoding="utf-8"))


@cache
def _assets() -> dict[str, str]:
    files = {
        "leaflet_js": Path(leaflet.BASE_DIR) / "leaflet.js",
        "leaflet_css": Path(leaflet.BASE_DIR) / "leaflet.css",
        "script": _VIEW / "view.js",
        "style": _VIEW / "view.css",
    }
    return {name: path.read_text(encoding="utf-8").split("//# sourceMappingURL")[0] for name, path in files.items()}
