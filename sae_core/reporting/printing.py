"""Charts and figures for paper, drawn with Matplotlib."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from html import unescape
from typing import Any

import matplotlib
import numpy as np
import plotly.graph_objects as go
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullFormatter

from sae_core.language import format_number
from sae_core.reporting.figures import GREY

INK = "#1f2a30"
# Without parse_math, a name with two dollar signs would be set as a formula.
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.color": INK,
    "font.size": 8,
    "svg.hashsalt": "atlas",
    "hatch.linewidth": 0.5,
}
_DASHES = {"dash": "--", "longdash": "--", "dot": ":", "dashdot": "-."}
_SETTINGS_ARE_GLOBAL = threading.Lock()


@contextmanager
def print_style() -> Iterator[None]:
    with _SETTINGS_ARE_GLOBAL, matplotlib.rc_context(_STYLE):
        yield


def image_bytes(figure: Figure, kind: str, dpi: int = 300) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=dpi, metadata={"Date": None} if kind == "svg" else None)
    return stream.getvalue()


def printed_chart(chart: go.Figure) -> bytes:
    """The dashboard's own chart as a PNG. Plotly would need a browser to make one."""
    layout = chart.layout
    with print_style():
        figure = Figure(figsize=(3.6, max(1.6, layout.height / 125)), layout="constrained")
        axes = figure.add_subplot()
        for trace in chart.data:
            _draw(axes, trace)
        for shape in layout.shapes:
            axes.axhline(shape.y0, color=GREY, linewidth=0.7, linestyle=":" if shape.line.dash == "dot" else "-")
        for note in layout.annotations:
            line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5}
            axes.annotate(
                unescape(note.text),
                (note.x, note.y),
                (22, -0.7 * note.ay),
                textcoords="offset points",
                va="center",
                size=7,
                arrowprops=line,
            )
        axes.set(xscale="log" if layout.xaxis.type == "log" else "linear")
        if layout.yaxis.type == "log":
            axes.set_yscale("log")
        _label(axes.xaxis, layout.xaxis)
        _label(axes.yaxis, layout.yaxis)
        if layout.yaxis.range:
            axes.set_ylim(*layout.yaxis.range)
        elif layout.yaxis.rangemode == "tozero":
            axes.set_ylim(bottom=0)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color("#cfcabd")
        if layout.showlegend:
            figure.legend(loc="outside upper right", ncols=2, frameon=False)
        return image_bytes(figure, "png", 170)


def _draw(axes: Axes, trace: Any) -> None:
    x = np.asarray(trace.x, dtype=float)
    if trace.type == "bar":
        names = [unescape(name) for name in trace.y]
        axes.barh(
            range(len(x)),
            x,
            color=trace.marker.color,
            tick_label=[name if len(name) < 24 else f"{name[:22]}…" for name in names],
        )
        axes.invert_yaxis()
    elif trace.fill:
        axes.fill(x, np.asarray(trace.y, dtype=float), color=GREY, alpha=0.22, linewidth=0)
    elif trace.mode == "markers":
        marker = trace.marker
        hollow: dict[str, Any] = (
            {"marker": "D", "markerfacecolor": "none", "markeredgewidth": 0.6}
            if marker.symbol
            else {"marker": "o", "markeredgewidth": 0}
        )
        axes.plot(
            x,
            np.asarray(trace.y, dtype=float),
            linestyle="",
            color=marker.color,
            markersize=marker.size / 2,
            alpha=marker.opacity,
            label=trace.name,
            **hollow,
        )
    else:
        dots = "." if "markers" in trace.mode else ""
        axes.plot(
            x,
            np.asarray(trace.y, dtype=float),
            marker=dots,
            color=trace.line.color,
            linewidth=0.6 * trace.line.width,
            linestyle=_DASHES.get(trace.line.dash, "-"),
            label=trace.name,
        )


def _label(axis: Axis, described: Any) -> None:
    axis.set_label_text(described.title.text or "")
    axis.set_tick_params(which="both", length=0, labelsize=7)
    if described.type == "category":
        return
    if described.tickvals:
        axis.set_major_locator(FixedLocator(described.tickvals))
    if described.ticktext is not None:
        axis.set_ticks(described.tickvals, [unescape(text) for text in described.ticktext])
        return
    percent = "%" in (described.tickformat or "")
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{format_number(100 * value)}%" if percent else format_number(round(value, 12)))
    )
    axis.set_minor_formatter(NullFormatter())
    axis.grid(color="#efebe0", linewidth=0.6)
    axis.axes.set_axisbelow(True)
