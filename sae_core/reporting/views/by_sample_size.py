"""Several estimators' estimates area by area, and their errors group by group."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np
import pandas as pd

from sae_core.language import _, format_number
from sae_core.reporting.figures import Chart, add_points, estimator_mark, figure, value_axis
from sae_core.reporting.views.distributions import MOST_BOXES, category_axis
from sae_core.study.inputs.data import StudyData
from sae_core.study.results import EstimatorResult
from sae_core.survey.indicators import Indicator

_MOST_JOINED = 60
_TICKS = 9


def estimates_by_size(data: StudyData, indicator: Indicator, estimates: Mapping[str, pd.Series]) -> Chart:
    """Plot estimators' estimates, by title and with the direct one first, in order of the areas' sample sizes.

    Only the areas in `estimates` are drawn. The chart is that of Molina (2019).
    """
    direct, table = data.direct(indicator), pd.DataFrame(estimates).dropna(how="all")
    sizes = direct["n"].fillna(direct["n_eff"])
    has_sizes = sizes[direct["estimate"].notna()].notna().all()
    order = (sizes if has_sizes else 1 / direct["variance"]).reindex(table.index).fillna(0).sort_values(kind="stable")
    ticks = np.unique(np.linspace(0, len(order) - 1, min(_TICKS, len(order))).round().astype(int))
    across: dict[str, object] = {"showticklabels": False}
    if has_sizes:
        across = {"tickvals": ticks.tolist(), "ticktext": [format_number(round(size)) for size in order.iloc[ticks]]}
    x_title = _("Areas, by sample size") if has_sizes else _("Areas, the noisiest sample first")
    chart = figure(x_title, escape(str(indicator.title), quote=False), x=across, y=value_axis(indicator.is_fraction))
    for place, (title, values) in enumerate(table.loc[order.index].items()):
        (colour, symbol), x = estimator_mark(place), np.arange(len(order))
        if len(order) <= _MOST_JOINED:
            line = {"color": colour, "width": 1}
            chart.add_scatter(x=x, y=values, mode="lines", line=line, hoverinfo="skip", showlegend=False)
        add_points(chart, x, values, data.names[order.index], colour=colour, label=escape(str(title), quote=False))
        chart.data[-1].update(marker_symbol=symbol, hovertemplate="<b>%{text}</b><br>%{y}")
    chart.update_layout(showlegend=True, height=380)
    explanation = _("On the left the direct estimates are noisy. On the right a sound model stays close to them.")
    return Chart(_("Estimates by area, in order of sample size"), explanation, chart)


def error_boxes(parts: Mapping[str, Sequence[EstimatorResult]], indicator: Indicator) -> list[Chart]:
    """Draw box plots of each estimator's standard errors, over the areas that have a direct one.

    `parts` has the same estimators, the direct one first, for each group or period. A single part is split by region.
    """
    rows = []
    for title, results in parts.items():
        errors = pd.DataFrame({k: np.sqrt(each.tables[indicator.name]["mse"]) for k, each in enumerate(results)})
        data = results[0].data
        by_region = len(parts) == 1 and 1 < data.regions.nunique() <= min(MOST_BOXES, len(errors) / 2)
        part = data.regions.fillna(_("Unknown")) if by_region else title or _("All areas")
        rows.append(errors.assign(part=part, name=data.names)[errors[0] > 0])
    table = pd.concat(rows)
    if table.empty:
        return []
    x, names = ([escape(text, quote=False) for text in table[column]] for column in ("part", "name"))
    down = {**value_axis(indicator.is_fraction), "rangemode": "tozero"}
    chart = figure("", _("Standard error (root MSE)"), x=category_axis(list(dict.fromkeys(x))), y=down)
    for place, result in enumerate(next(iter(parts.values()))):
        if table[place].notna().any():
            style = {"marker": {"color": estimator_mark(place)[0], "size": 4}, "line_width": 1.3}
            chart.add_box(x=x, y=table[place], text=names, name=escape(str(result.title), quote=False), **style)
    chart.update_layout(boxmode="group", showlegend=True, height=380)
    explanation = _("Each box holds the middle half of the areas that have a direct standard error.")
    points = table.drop(columns="name").assign(part=x).melt("part", value_name="y", ignore_index=False)
    return [
        Chart(_("Box plots of the standard errors"), explanation, chart, points=points.rename(columns={"part": "x"}))
    ]
