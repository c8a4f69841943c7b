"""Marking one area in a chart."""

from dataclasses import replace
from html import escape

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.language import _
from sae_core.reporting.figures import Chart

_INK = "#b3003c"
_MOST_MARKED = 200
_FEW = 8


def marked(chart: Chart, code: str, name: str) -> Chart:
    """Copy a chart with rings around the area's points. A chart that does not draw areas is returned as it is."""
    points = _drawn_points(chart.figure) if chart.points is None else chart.points
    if points is None:
        return chart
    own = points[points.index == code].dropna()
    if (limits := chart.figure.layout.yaxis.range) and None not in limits:
        own = own[own["y"].between(min(limits), max(limits))]
    if own.empty:
        return replace(chart, explanation=chart.explanation + " " + _("{area} has no point here.", area=name))
    if chart.of_larger_areas:
        remark = _("The ring is on the larger area that holds {area}.", area=name)
        chart, name = replace(chart, explanation=f"{chart.explanation} {remark}"), ""
    own = own.sort_values(["y", "x"])
    own = own.iloc[np.linspace(len(own) - 1, 0, min(len(own), _MOST_MARKED)).round().astype(int)]
    label, few = escape(name, quote=False), len(own) <= _FEW
    figure = go.Figure(chart.figure).add_scatter(
        x=own["x"],
        y=own["y"],
        name=label,
        text=[f"<b>{label}</b>", *[""] * (len(own) - 1)],
        mode="markers+text",
        textposition="top center",
        textfont={"color": _INK, "shadow": "0 0 3px #fff, 0 0 3px #fff, 0 0 3px #fff"},
        marker={"symbol": "circle-open", "color": _INK, "size": 13 if few else 6, "line_width": 2.5 if few else 1.2},
        cliponaxis=False,
        showlegend=False,
        hoverinfo="skip",
    )
    return replace(chart, figure=figure)


def _drawn_points(figure: go.Figure) -> pd.DataFrame | None:
    """Gather the points of the traces that carry their areas' codes."""
    traces = [trace for trace in figure.data if trace.customdata is not None]
    parts = [pd.DataFrame({"x": trace.x, "y": trace.y}, index=list(trace.customdata)) for trace in traces]
    return pd.concat(parts) if parts else None
