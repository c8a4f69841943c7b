"""The marks that all lessons share: the truth is always black, and the direct estimate orange."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from pages.lessons.country import country, survey
from sae_core.arrays import Floats, Integers
from sae_core.language import _, format_percent
from sae_core.reporting.figures import add_diagonal, figure

INK = "#1f2a30"
PERCENT = {"tickformat": ".0%", "hoverformat": ".1%"}


def points(fraction: float) -> str:
    """Write a fraction in percentage points."""
    return _("{value} points", value=format_percent(fraction).removesuffix("%"))


def count_of(count: int, whole: int) -> str:
    return _("{count} of {whole}", count=int(count), whole=int(whole))


def error_reading(label: str, error: float) -> tuple[str, str, str]:
    """Give a typical error as a label, a value and a remark."""
    return label, points(error), _("typical distance from the truth")


def picture(x_title: str, y_title: str, *, x: dict[str, Any], y: dict[str, Any]) -> go.Figure:
    """Make an empty chart whose axes stay still, so that only the estimates move."""
    chart = figure(x_title, y_title, x={"fixedrange": True, **x}, y={"fixedrange": True, **y})
    return chart.update_layout(showlegend=True, height=340)


def add_marks(
    chart: go.Figure,
    x: ArrayLike,
    y: ArrayLike,
    label: str,
    colour: str,
    symbol: str = "circle",
    names: Sequence[str] | None = None,
) -> None:
    """Add a mark for each province, unless `names` says what else they are."""
    chart.add_scatter(
        x=x,
        y=y,
        text=[escape(name, quote=False) for name in (country().names if names is None else names)],
        name=label,
        showlegend=bool(label),
        mode="markers",
        cliponaxis=False,
        marker={
            "color": colour,
            "symbol": symbol,
            "size": 7,
            "line": {"width": 1.5 if symbol.endswith("open") else 0.0},
        },
        hovertemplate="<b>%{text}</b><br>%{y}<extra>%{fullData.name}</extra>",
    )


def add_truth(chart: go.Figure, x: ArrayLike, y: ArrayLike, names: Sequence[str] | None = None) -> None:
    add_marks(chart, x, y, _("Truth"), INK, "line-ew-open", names)


def add_stems(chart: go.Figure, x: ArrayLike, start: ArrayLike, end: ArrayLike, colour: str, width: float) -> None:
    """Add a vertical line from `start` to `end` at each `x`."""
    gap = np.full(np.shape(x), np.nan)
    chart.add_scatter(
        x=np.column_stack([x, x, gap]).ravel(),
        y=np.column_stack([start, end, gap]).ravel(),
        mode="lines",
        line={"color": colour, "width": width},
        opacity=0.35,
        showlegend=False,
        hoverinfo="skip",
    )


def places(sizes: ArrayLike) -> Integers:
    """Rank the sizes from the smallest, at 0, to the largest."""
    return np.argsort(np.argsort(sizes, kind="stable"))


def row_of(count: int) -> dict[str, Any]:
    """Describe an unlabelled axis with `count` places."""
    return {"range": [-1, count], "showticklabels": False, "showgrid": False}


def by_sample_size(y_title: str, y: dict[str, Any]) -> tuple[go.Figure, Integers]:
    """A picture of the provinces in a row, and their places in it."""
    n = survey()["n"].to_numpy()
    ticks = np.linspace(0, len(n) - 1, 6).round().astype(int)
    x = {**row_of(len(n)), "showticklabels": True, "tickvals": ticks, "ticktext": [str(k) for k in np.sort(n)[ticks]]}
    return picture(_("Provinces, by households in the sample"), y_title, x=x, y={**PERCENT, **y}), places(n)


def against_truth(truth: Floats, estimates: Sequence[tuple[Floats, str, str, str]], top: float = 0.5) -> go.Figure:
    """Plot estimates against the true rates.

    Each of `estimates` has its values, a label, a colour and a symbol.
    """
    axis = {**PERCENT, "range": [0, top]}
    chart = picture(_("True poverty rate"), _("Estimate of the rate"), x=axis, y=axis)
    add_diagonal(chart, 0, top)
    chart.update_traces(showlegend=False)
    for estimate, label, colour, symbol in estimates:
        add_marks(chart, truth, estimate, label, colour, symbol)
    return chart
