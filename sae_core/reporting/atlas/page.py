"""An atlas as one self-contained page: for the Maps page, the Atlas page and the HTML files."""

from collections import defaultdict
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from geodata.choropleth import MapGeometry, map_html
from geodata.classes import CLASS_LIMITS, COOL, WARM
from sae_core.arrays import Floats
from sae_core.language import LANGUAGES, current_language, in_language
from sae_core.modelling.decisions import plausible_curve
from sae_core.reporting.atlas.content import Atlas, Content, Layer, in_every_language, spoken
from sae_core.reporting.atlas.descriptions import facts
from sae_core.reporting.atlas.words import view_words

Audience = Literal["analyst", "public"]


def atlas_page(
    atlas: Atlas, geometry: MapGeometry | None, audience: Audience, *, standalone: bool, name: str = ""
) -> str:
    """The analyst sees estimate and CV side by side. The public gets the tables, and an address that holds the view."""
    content = atlas.content
    view = content.model_dump(exclude={"provenance": {"study"}, "levels": {"__all__": {"members"}}})
    for layer, values in zip(content.layers, view["layers"], strict=True):
        values["curve"] = _curve(layer) if layer.decisions else None
    view |= {
        "audience": audience,
        "standalone": standalone,
        "name": name,
        "language": current_language.get(),
        "languages": LANGUAGES,
        "words": _words(),
        "facts": in_every_language(lambda: " · ".join(facts(content.about))),
        "palettes": {"value": WARM, "doubt": COOL},
        "limits": class_limits(content),
    }
    members = {str(level.key): np.array(level.members) for level in content.levels if level.key != "national"}
    return map_html(geometry, members, view, title=spoken(content.about.title))


@lru_cache(maxsize=8)
def embedded_page(atlas: Atlas, name: str, language: str) -> str:
    return in_language(
        language, lambda: atlas_page(atlas, atlas_geometry(atlas), "public", standalone=False, name=name)
    )


@lru_cache(maxsize=8)
def atlas_geometry(atlas: Atlas) -> MapGeometry | None:
    return None if atlas.shapes is None else MapGeometry(atlas.shapes)


def class_limits(content: Content) -> dict[str, dict[str, list[float]]]:
    """One scale for all estimators and groups, so that their maps can be compared."""
    values = defaultdict(list)
    for layer in content.layers:
        values[f"{layer.indicator} {layer.level} value"].append(as_array(layer.estimate))
        if layer.people:
            values[f"{layer.indicator} {layer.level} count"].append(as_array(layer.estimate) * as_array(layer.people))
    return {
        key: {name: limits(np.concatenate(found), len(WARM)) for name, limits in CLASS_LIMITS.items()}
        for key, found in values.items()
    }


def as_array(values: list[float | None]) -> Floats:
    return np.array(values, dtype=float)


def _curve(layer: Layer) -> list[Any]:
    parts = np.column_stack(plausible_curve(*(as_array(part) for part in (layer.estimate, layer.lower, layer.upper))))
    return [[float(f"{value:.7g}") for value in row] if np.isfinite(row).all() else None for row in parts]


@lru_cache(maxsize=1)
def _words() -> dict[str, dict[str, str]]:
    return {language: in_language(language, view_words) for language in LANGUAGES}
