"""An atlas as one self-contained page: for the Maps page, the Atlas page and the HTML files."""

from collections import defaultdict
from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geodata.choropleth import MapGeometry, map_html
from geodata.classes import CLASS_LIMITS, COOL, DIVERGING, WARM, quantile_limits
from sae_core.arrays import Floats
from sae_core.language import READER_LANGUAGES, current_language, in_language
from sae_core.modelling.decisions import plausible_curve
from sae_core.reporting.atlas.building import numbers
from sae_core.reporting.atlas.content import Atlas, Change, Content, Layer, in_every_language, spoken
from sae_core.reporting.atlas.descriptions import facts
from sae_core.reporting.atlas.labels import view_words
from sae_core.reporting.atlas.plain_words import name_bare_numbers

Audience = Literal["analyst", "public"]
_DIGITS = 5


def atlas_page(
    atlas: Atlas, geometry: MapGeometry | None, audience: Audience, *, standalone: bool, name: str = ""
) -> str:
    """The analyst sees every estimator and its CVs. The public gets the tables, and an address that holds the view."""
    content = atlas.content
    view = content.model_dump(exclude={"provenance": {"study"}})
    for layer, values in zip(content.layers, view["layers"], strict=True):
        values["curve"] = _curve(layer) if layer.decisions else None
        if layer.decisions:
            values["decisions"]["rank_steps"] = [ranks and _steps(ranks) for ranks in values["decisions"].pop("ranks")]
        if content.periods:
            _shorten(values)
    view |= {
        "audience": audience,
        "standalone": standalone,
        "name": name,
        "language": current_language.get(),
        "languages": READER_LANGUAGES,
        "words": _words(),
        "facts": in_every_language(lambda: " · ".join(facts(content.about, with_line=audience != "public"))),
        "palettes": {"value": WARM, "doubt": COOL, "change": DIVERGING},
        "soleRegion": content.sole_region,
        "limits": class_limits(content),
        "changeLimits": _change_limits(content),
    }
    members = {str(level.key): np.array(level.members) for level in content.levels if level.key != "national"}
    regions = region_members(content)
    if regions.names:
        members["region"], view["regionNames"] = regions
    if audience == "public":
        name_bare_numbers(view)
    return map_html(geometry, members, view, title=spoken(content.about.title))


@lru_cache(maxsize=8)
def embedded_page(atlas: Atlas, name: str, language: str) -> str:
    return in_language(
        language, lambda: atlas_page(atlas, atlas_geometry(atlas), "public", standalone=False, name=name)
    )


@lru_cache(maxsize=8)
def atlas_geometry(atlas: Atlas) -> MapGeometry | None:
    return None if atlas.shapes is None else MapGeometry(atlas.shapes)


class Regions(NamedTuple):
    members: NDArray[np.intp]  # each area's region, or -1
    names: list[str]


def region_members(content: Content) -> Regions:
    """The regions whose borders are drawn, which need no estimates of their own."""
    if level := next((each for each in content.levels if each.key == "region"), None):
        return Regions(np.array(level.members), level.names)
    members, names = pd.factorize(pd.Series(content.levels[0].regions).where(lambda name: name != ""))
    return Regions(members, list(names) if 1 < len(names) < len(members) else [])


def class_limits(content: Content) -> dict[str, dict[str, list[float]]]:
    return {
        key: {name: limits(values, len(WARM)) for name, limits in CLASS_LIMITS.items()}
        for key, values in _on_one_scale(content).items()
    }


def opening_limits(content: Content, layer: Layer) -> list[float]:
    """Those that the atlas opens with."""
    return quantile_limits(_on_one_scale(content)[f"{layer.indicator} {layer.level} value"], len(WARM))


def clear_direction(change: Change) -> Floats:
    """1 for a rise and -1 for a fall whose interval leaves 0 out; else 0."""
    return (as_array(change.lower) > 0).astype(float) - (as_array(change.upper) < 0)


def _change_limits(content: Content) -> dict[str, float]:
    """What parts the small clear changes from the large ones, either way and in every period."""
    sizes, first = defaultdict(list), dict[str, str]()
    for layer in content.layers:
        key = f"{layer.indicator} {layer.level}"
        clear = as_array(layer.change.estimate)[clear_direction(layer.change) != 0] if layer.change else []
        if len(clear) and first.setdefault(key, layer.estimator) == layer.estimator:
            sizes[key].append(np.abs(clear))
    pooled = {key: np.concatenate(found) for key, found in sizes.items()}
    return {key: float(f"{np.median(found):.1g}") for key, found in pooled.items()}


def _on_one_scale(content: Content) -> dict[str, Floats]:
    """The values that set the classes of each indicator and level: the first estimator's, in all groups and periods.

    The other estimators share them, so the classes do not depend on which of those a map or an atlas holds.
    """
    values: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for layer in content.layers:
        known = [value for value in layer.estimate if value is not None]
        values[f"{layer.indicator} {layer.level} value"][layer.estimator] += known
    return {
        key: np.array(next((own for own in by_estimator.values() if len(set(own)) > 1), []))
        for key, by_estimator in values.items()
    }


def as_array(values: list[float | None]) -> Floats:
    return np.array(values, dtype=float)


def _steps(ranks: list[int]) -> list[int]:
    """From each rank to the next, which takes half the space."""
    return [later - earlier for earlier, later in pairwise([0, *ranks])]


def _shorten(layer: dict[str, Any]) -> None:
    """Many periods make a heavy page, so it keeps fewer digits than the files: still more than it shows."""
    for part in filter(None, (layer, layer["change"])):
        for key in ("estimate", "lower", "upper"):
            whole_digits = len(f"{max(map(abs, filter(None, part[key])), default=0):.0f}")
            part[key] = numbers(part[key], max(_DIGITS, whole_digits + 2))


def _curve(layer: Layer) -> list[Any]:
    parts = np.column_stack(plausible_curve(*(as_array(part) for part in (layer.estimate, layer.lower, layer.upper))))
    return [[float(f"{value:.7g}") for value in row] if np.isfinite(row).all() else None for row in parts]


@lru_cache(maxsize=1)
def _words() -> dict[str, dict[str, str]]:
    return {language: in_language(language, view_words) for language in READER_LANGUAGES}
