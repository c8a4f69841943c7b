"""The scripts, styles and type that the map view carries inside it."""

from base64 import b64encode
from functools import cache
from pathlib import Path

from xstatic.pkg import leaflet

VIEW = Path(__file__).parent / "view"
_FONTS = Path(__file__).parent / "fonts"
# The dashboard's type, by family and weight.
FONT_FILES = {
    ("Source Sans", 400): _FONTS / "source-sans-3-latin-400-normal.woff",
    ("Source Sans", 600): _FONTS / "source-sans-3-latin-600-normal.woff",
    ("Source Serif", 600): _FONTS / "source-serif-4-latin-600-normal.woff",
}
_STYLES = ("view", "map", "readers")
_SCRIPTS = (
    *("text", "state", "measures", "borders", "labels", "symbols", "legend", "map"),
    *("drivers", "multiples", "profile", "series"),
    *("tables", "ranks", "decisions", "changes", "about"),
    *("headline", "locator", "brief", "controls"),
)


@cache
def view_assets() -> dict[str, str]:
    """The texts that page.html takes in."""
    library = {kind: (Path(leaflet.BASE_DIR) / f"leaflet.{kind}").read_text("utf-8") for kind in ("js", "css")}
    return {
        **{f"leaflet_{kind}": text.split("//# sourceMappingURL")[0] for kind, text in library.items()},
        "style": "\n".join([font_faces(), *((VIEW / f"{name}.css").read_text("utf-8") for name in _STYLES)]),
        "script": "\n".join((VIEW / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
    }


def font_faces() -> str:
    """CSS that holds the type itself, so that a page needs no other file."""
    return "\n".join(
        f'@font-face {{ font-family: "{family}"; font-weight: {weight}; '
        f"src: url(data:font/woff;base64,{b64encode(file.read_bytes()).decode()}); }}"
        for (family, weight), file in FONT_FILES.items()
    )
