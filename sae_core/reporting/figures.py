"""The look that all charts share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from sae_core.diagnostics.verdicts import Verdict
from sae_core.language import _, separators

TEAL, ORANGE, GREY = "#0f5c63", "#d9822b", "#8a9399"
DECIMALS = {"hoverformat": ".3~g"}
LOG_SIZES = {"type": "log", "tickvals": [step * 10**power for power in range(7) for step in (1, 3)], "tickformat": ",d"}
# The direct estimator's comes first. Each colour has its own symbol, for those who cannot tell them apart.
_MARKS = [
    (ORANGE, "diamond-open"),
    (TEAL, "circle"),
    ("#cc79a7", "square"),
    ("#56b4e9", "triangle-up"),
    ("#38444b", "cross"),
    ("#009e73", "triangle-down"),
]
_AXIS = {
    "gridcolor": "#efebe0",
    "zeroline": False,
    "linecolor": "#cfcabd",
    "automargin": True,
    "title": {"standoff": 8, "font": {"size": 13}},
}


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    explanation: str
    figure: go.Figure
    verdict: Verdict | None = None
    points: pd.DataFrame | None = None  # `x` and `y` by area code, where the figure does not draw each area's own
    of_larger_areas: bool = False  # whether those points stand for the larger areas that hold the areas
    in_front: bool = False  # whether Diagnostics shows it even if it passes


def estimator_mark(position: int) -> tuple[str, str]:
    """The colour and the symbol of the estimator in this place."""
    return _MARKS[position and 1 + (position - 1) % (len(_MARKS) - 1)]


def value_axis(is_fraction: bool) -> dict[str, Any]:
    return {"tickformat": ".1~%", "hoverformat": ".1%"} if is_fraction else {"hoverformat": ",.4~r"}


def figure(
    x_title: str, y_title: str, *, x: dict[str, Any] | None = None, y: dict[str, Any] | None = None
) -> go.Figure:
    layout = {
        "template": "none",
        "height": 320,
        # Where the labels fit in the margins, Plotly need not draw twice.
        "margin": {"l": 64 if y_title else 8, "r": 16, "t": 8, "b": 50 if x_title else 8},
        "font": {"family": '"Source Sans", system-ui, sans-serif', "size": 13, "color": "#38444b"},
        "paper_bgcolor": "#fff",
        "plot_bgcolor": "#fff",
        "separators": separators(),
        "showlegend": False,
        "legend": {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"},
        "hovermode": "closest",
        "xaxis": {**_AXIS, "title_text": x_title, **(x or {})},
        "yaxis": {**_AXIS, "title_text": y_title, **(y or {})},
    }
    return go.Figure(layout=layout)


def add_points(
    chart: go.Figure, x: ArrayLike, y: ArrayLike, names: Iterable[str], *, colour: str = TEAL, label: str = ""
) -> None:
    """Draw named points. Names that are indexed by area code let an area be marked later."""
    by_code = isinstance(names, pd.Series) and not pd.api.types.is_numeric_dtype(names.index)
    # Plotly reads a little HTML in labels.
    text = [escape(name, quote=False) for name in names]
    crowded = len(text) > 1000
    chart.add_scatter(
        x=x,
        y=y,
        text=text,
        customdata=list(pd.Series(names).index) if by_code else None,
        name=label,
        showlegend=bool(label),
        mode="markers",
        marker={"color": colour, "size": 4 if crowded else 6, "opacity": 0.45 if crowded else 0.65},
        hovertemplate="<b>%{text}</b><br>%{x}, %{y}<extra></extra>",
    )


def add_before_and_after(
    chart: go.Figure,
    x: ArrayLike,
    before: ArrayLike,
    after: ArrayLike,
    names: Sequence[str],
    labels: tuple[str, str] | None = None,
) -> None:
    first, second = labels or (_("Before"), _("After"))
    add_points(chart, x, before, names, colour=ORANGE, label=first)
    add_points(chart, x, after, names, label=second)
    chart.update_traces(marker_symbol="diamond-open", selector=0).update_layout(showlegend=True)


def add_line(chart: go.Figure, x: ArrayLike, y: ArrayLike, colour: str, label: str = "") -> None:
    style = {"line": {"color": colour, "width": 2}, "marker": {"color": colour, "size": 5}}
    chart.add_scatter(
        x=x, y=y, name=label, mode="lines+markers", hovertemplate="%{x:,.3~r}, %{y:,.5~r}<extra></extra>", **style
    )
    chart.update_layout(showlegend=bool(label))


def add_level(chart: go.Figure, level: float, dash: str = "dot") -> None:
    line = {"color": GREY, "width": 1, "dash": dash}
    chart.add_shape(type="line", xref="paper", x0=0, x1=1, y0=level, y1=level, line=line)


def add_diagonal(chart: go.Figure, low: float, high: float) -> None:
    chart.add_scatter(x=[low, high], y=[low, high], mode="lines", line={"color": GREY, "width": 1}, hoverinfo="skip")


def bar_chart(
    title: str, names: Iterable[str], values: ArrayLike, colours: Sequence[str], axis: dict[str, Any]
) -> go.Figure:
    chart = figure(title, "", x=axis, y={"autorange": "reversed", "type": "category", "dtick": 1})
    labels = [escape(name, quote=False) for name in names]
    chart.add_bar(x=values, y=labels, orientation="h", marker_color=colours, hovertemplate="%{y}: %{x}<extra></extra>")
    return chart.update_layout(height=max(160, 22 * len(labels) + 70))
