"""The data before any fit, and the spread of a model's residuals.

These charts are for the analyst alone: their tails and small classes can stand for single households.
"""

from collections.abc import Iterator
from html import escape

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.arrays import Floats
from sae_core.language import Percent, _, format_number
from sae_core.modelling.summary import ModelSummary
from sae_core.reporting.figures import DECIMALS, ORANGE, TEAL, Chart, add_level, add_points, figure, value_axis
from sae_core.reporting.views.combined import part_charts
from sae_core.study.inputs.covariates import candidate_covariates
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.survey import SurveyData
from sae_core.study.methods import METHODS
from sae_core.study.methods.base import ModelReport
from sae_core.study.results import EstimatorResult
from sae_core.survey.direct import direct_intervals
from sae_core.survey.indicators import Indicator

MOST_BOXES = 40
_TAIL = 0.01  # of the people, at each end, whom the target's histogram may leave out
_WIDEST_RESIDUAL = 5
_CLASSES = 10
_BOX = {"marker": {"color": TEAL, "size": 5}, "line": {"color": TEAL, "width": 1.3}, "boxpoints": "outliers"}


def residual_charts(model: ModelReport, data: StudyData) -> list[Chart]:
    """Draw the histogram of the residuals and the box plots of the areas' residuals by region, for each part."""
    charts = list(_residual_charts(model.summary, data))
    if not model.parts:
        return charts
    return [
        *part_charts(_("Area model"), charts, brief=False),
        *part_charts(_("Model of people"), list(_residual_charts(model.parts.unit, data)), brief=False),
    ]


def _residual_charts(summary: ModelSummary, data: StudyData) -> Iterator[Chart]:
    residuals = (summary.areas if summary.units is None else summary.units.set_index("area"))["residual"].dropna()
    inside = residuals[residuals.abs() <= _WIDEST_RESIDUAL]
    if inside.nunique() > 1:
        shares = np.full(len(inside), 1 / len(residuals))
        chart, width = _histogram(inside.to_numpy(), shares, _("Standardised residual"), DECIMALS)
        x = np.linspace(min(inside.min(), -3), max(inside.max(), 3), 101)
        curve = width * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
        chart.add_scatter(x=x, y=curve, mode="lines", line={"color": ORANGE, "width": 2}, hoverinfo="skip")
        explanation = _("Normal residuals follow the curve.")
        if beyond := len(residuals) - len(inside):
            explanation += " " + _("Beyond ±{limit}, and not drawn: {count}.", limit=_WIDEST_RESIDUAL, count=beyond)
        yield Chart(_("Histogram of residuals"), explanation, chart, points=_on_the_axis(inside))
    areas = summary.areas.assign(region=data.regions).dropna(subset="region")
    if 1 < areas["region"].nunique() <= min(MOST_BOXES, len(areas) / 2):
        chart, points = _boxes(areas["region"], areas["residual"], data, "", _("Standardised residual"), DECIMALS)
        add_level(chart, 0, "solid")
        explanation = _("A box that lies wholly above or below 0 is a region that the model misses.")
        yield Chart(_("Areas' residuals by region"), explanation, chart, points=points)


def data_charts(data: StudyData, indicator: Indicator) -> Iterator[Chart]:
    """Yield the histograms of the survey's target, unless it has few values, and of the direct estimates."""
    if data.survey and data.spec.target and not (data.spec.target.categories or indicator.is_multidimensional):
        yield from _target_histogram(data.survey, data.spec.target.column, indicator)
    direct = data.direct(indicator)["estimate"].dropna()
    if direct.nunique() > 1:
        title = escape(str(indicator.title), quote=False)
        chart, _width = _histogram(direct.to_numpy(), np.ones(len(direct)), title, value_axis(indicator.is_fraction))
        chart.update_yaxes(title_text=_("Areas"), tickformat=",~r", hoverformat=",d")
        explanation = _("Sampling noise makes them spread more widely than the areas' true values do.")
        yield Chart(_("Histogram of direct estimates"), explanation, chart, points=_on_the_axis(direct))


def covariates_of(result: EstimatorResult) -> list[str]:
    """List the columns that an estimator used or chose among, and that the survey or the areas table holds."""
    data = result.data
    used = METHODS[result.options.method].covariates_used(data, result.output.settled)
    return [
        column
        for column in dict.fromkeys(used)
        if _is_of_areas(data, column) or (data.survey and data.survey.table.has(column))
    ]


def offered_covariates(result: EstimatorResult) -> list[str]:
    """List an estimator's own covariates, and then the areas table's other candidates."""
    return list(dict.fromkeys([*covariates_of(result), *candidate_covariates(result.data)]))


def covariate_chart(result: EstimatorResult, indicator: Indicator, column: str) -> Chart:
    """Plot the survey's own estimates against a covariate: by area, or by class for a covariate of people."""
    data, indicator = result.data, result.data.per_person(indicator)
    is_factor = column in getattr(result.output.settled, "factors", [])
    titles = escape(column, quote=False), escape(str(indicator.title), quote=False)
    title, axis = _("Against “{column}”", column=column), value_axis(indicator.is_fraction)
    of_people = METHODS[result.options.method].predicts_across_census and data.census and data.census.census.has(column)
    if data.survey and data.survey.table.has(column) and (of_people or not _is_of_areas(data, column)):
        chart = _by_class(data.survey, indicator, column, figure(*titles, y=axis), is_factor=is_factor)
        return Chart(title, _("The survey's estimate for each class of people, with its 95% interval."), chart)
    values = data.area_factor(column) if is_factor else data.area_covariate(column)
    both = pd.DataFrame({"x": values, "y": data.direct(indicator)["estimate"], "name": data.names}).dropna()
    if is_factor:
        chart, points = _boxes(both["x"], both["y"], data, *titles, axis)
        return Chart(title, _("The areas' direct estimates in each category."), chart, points=points)
    chart, explanation = figure(*titles, x={"hoverformat": ",.4~r"}, y=axis), _("Each area's direct estimate.")
    add_points(chart, both["x"], both["y"], both["name"])
    if min(both["x"].nunique(), both["y"].nunique()) > 1:
        ends = np.array([both["x"].min(), both["x"].max()])
        line = both["y"].mean() + both["x"].cov(both["y"]) / both["x"].var() * (ends - both["x"].mean())
        chart.add_scatter(x=ends, y=line, mode="lines", line={"color": ORANGE, "width": 2}, hoverinfo="skip")
        explanation += " " + _("The correlation is {value}.", value=round(float(both["x"].corr(both["y"])), 2))
    return Chart(title, explanation, chart)


def _is_of_areas(data: StudyData, column: str) -> bool:
    return data.is_implied_region(column) or bool(data.areas and data.areas.has(column))


def _target_histogram(survey: SurveyData, column: str, indicator: Indicator) -> Iterator[Chart]:
    rows = survey.in_scope & np.isfinite(survey.target)
    values, weights = pd.Series(survey.target[rows], survey.area[rows]), survey.design.weights[rows]
    if values.nunique() <= 2:
        return
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL], weights=weights.clip(0), method="inverted_cdf")
    inside = values.between(low - (high - low) / 4, high).to_numpy()
    shares, axis = weights[inside] / weights.sum(), {"hoverformat": ",.4~r"}
    chart, _width = _histogram(values.to_numpy()[inside], shares, escape(column, quote=False), axis)
    explanation = _("The weighted sample. A long tail on the right calls for a transformation.")
    if not inside.all():
        explanation += " " + _("The most extreme {share} is not drawn.", share=Percent(float(1 - shares.sum())))
    line = survey.line_named(indicator.line) if indicator.needs_line else None
    if line is not None and np.ptp(line[rows]) == 0:
        style = {"color": ORANGE, "width": 2}
        chart.add_shape(type="line", yref="paper", y0=0, y1=1, x0=line[rows][0], x1=line[rows][0], line=style)
        explanation += " " + _("The orange line is the poverty line.")
    yield Chart(_("Histogram of “{column}”", column=column), explanation, chart, points=_on_the_axis(values[inside]))


def _histogram(values: Floats, weights: Floats, title: str, axis: dict[str, str]) -> tuple[go.Figure, float]:
    """Draw the sums of the weights in classes of equal width, which is returned too."""
    sums, edges = np.histogram(values, int(np.clip(np.sqrt(len(values)), 6, 40)), weights=weights)
    chart = figure(title, _("Share"), x=axis, y={"tickformat": ".1~%", "hoverformat": ".1%"})
    width = float(edges[1] - edges[0])
    style = {"color": TEAL, "opacity": 0.6, "line": {"color": "#fff", "width": 1}}
    chart.add_bar(
        x=edges[:-1] + width / 2, y=sums, width=width, marker=style, hovertemplate="%{x}: %{y}<extra></extra>"
    )
    return chart, width


def _on_the_axis(values: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"x": values, "y": 0.0})


def _boxes(
    classes: pd.Series, values: pd.Series, data: StudyData, x_title: str, y_title: str, axis: dict[str, str]
) -> tuple[go.Figure, pd.DataFrame]:
    """Draw a box of the areas' values for each class, in order of their medians, and return the areas' places."""
    points = pd.DataFrame({"x": [escape(str(each), quote=False) for each in classes], "y": values})
    order = points.groupby("x")["y"].median().sort_values().index
    chart = figure(x_title, y_title, x=category_axis(list(order)), y=axis)
    names = [escape(name, quote=False) for name in data.names.reindex(points.index)]
    return chart.add_box(x=points["x"], y=points["y"], text=names, name="", **_BOX), points


def category_axis(labels: list[str]) -> dict[str, object]:
    """Describe an axis with these escaped labels in this order, shortened where there are many."""
    shown = [label if len(label) <= 16 or len(labels) < 5 or "&" in label else f"{label[:15]}…" for label in labels]
    return {"type": "category", "categoryarray": labels, "tickvals": labels, "ticktext": shown, "tickfont_size": 11}


def _by_class(survey: SurveyData, indicator: Indicator, column: str, chart: go.Figure, *, is_factor: bool) -> go.Figure:
    """Draw the design-based estimate in each category of a column, or in each tenth of a number."""
    if is_factor:
        classes = survey.table.factor(column).where(survey.in_scope)
        labels = sorted(classes.dropna().unique(), key=lambda label: (len(label) if label.isdigit() else 99, label))
        places = pd.Series([escape(label, quote=False) for label in labels], labels)
        chart.update_xaxes(category_axis(list(places)))
    else:
        numbers = pd.Series(survey.table.numbers(column)).where(survey.in_scope)
        few = numbers.nunique() <= _CLASSES
        classes = numbers if few else np.ceil(numbers.rank(pct=True) * _CLASSES)
        places = numbers.groupby(classes).median()
    table = survey.estimate(indicator, classes)
    lower, upper = direct_intervals(table, indicator)
    estimate = table["estimate"].to_numpy()
    return chart.add_scatter(
        x=places.reindex(table.index),
        y=estimate,
        text=[format_number(count) for count in table["n"]],
        mode="markers",
        marker={"color": TEAL, "size": 8},
        error_y={"array": upper - estimate, "arrayminus": estimate - lower, "color": TEAL, "width": 0},
        hovertemplate="%{x}: %{y} (n = %{text})<extra></extra>",
    )
