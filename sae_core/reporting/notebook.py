"""Text, charts and the map, in the forms that a notebook shows."""

from html import escape
from textwrap import wrap

import plotly.graph_objects as go

from sae_core.advice.recommendation import lead_estimator
from sae_core.language import _, msg
from sae_core.post_estimation.agreement import with_direct_first
from sae_core.problems import InputError, suggestion
from sae_core.reporting.diagnostic_charts import diagnostic_charts
from sae_core.reporting.figures import Chart
from sae_core.reporting.files import map_file
from sae_core.reporting.views.by_sample_size import estimates_by_size
from sae_core.reporting.views.distributions import covariate_chart, covariates_of, data_charts, residual_charts
from sae_core.study.results import SIMULATED, Run

_MOST_COVARIATES = 20


class Text(str):
    """Text that a prompt shows as `print` would."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


class Page(str):
    """A whole HTML document, which a notebook shows in a frame of its own."""

    __slots__ = ()

    def __repr__(self) -> str:
        return "<" + _("A map. Show it in a notebook, or write it to an HTML file.") + ">"

    def _repr_html_(self) -> str:
        frame = f'<iframe srcdoc="{escape(self)}" style="width: 100%; height: 720px; border: 0"></iframe>'
        return f"<div>{frame}</div>"


def map_page(run: Run) -> Page:
    """Draw the map that `save` writes."""
    if run.data.map is None:
        raise InputError(msg("A map needs boundaries. Choose or upload them, then run again."))
    return Page(map_file(run).decode())


def titled_figures(
    run: Run, estimator: str | None, indicator: str | None, group: str | None, period: str | None
) -> dict[str, go.Figure]:
    """Draw one estimator's charts, by title. What is not chosen is what the dashboard would start from."""
    results = run.estimators
    if estimator is not None:
        name = _chosen("estimator", estimator, [result.name for result in results])
        results = [result for result in results if result.name == name]
    served = [each.name for each in run.data.indicators if any(each.name in result.tables for result in results)]
    indicator = _chosen("indicator", indicator, served)
    name = estimator or lead_estimator(run, indicator)
    parts = [result.data for result in results if result.name == name]
    group = _chosen("group", group, [part.group for part in parts if part.group]) or None
    period = _chosen("period", period, [part.period for part in reversed(parts) if part.period]) or None
    own = run.of_part(group, period)
    result = next(result for result in own.estimators if result.name == name)
    model, wanted = result.model_for(indicator), run.indicator(indicator)
    charts = [
        *diagnostic_charts(own, result, indicator),
        *(residual_charts(model, result.data) if model else []),
        *data_charts(result.data, wanted),
        *(covariate_chart(result, wanted, column) for column in covariates_of(result)[:_MOST_COVARIATES]),
    ]
    if len(compared := [each for each in with_direct_first(own) if indicator in each.tables]) > 1:
        estimates = {str(each.title): each.tables[indicator]["estimate"] for each in compared}
        charts.insert(0, estimates_by_size(result.data, wanted, estimates))
    return {chart.title: _titled(chart, run.study.settings.simulated) for chart in charts}


def _chosen(key: str, wanted: object, offered: list[str]) -> str:
    if wanted is None:
        return next(iter(offered), "")
    if str(wanted) not in offered:
        remedy = suggestion(str(wanted), dict.fromkeys(offered)) if offered else ""
        raise InputError(msg("The results have no {key} “{name}”. {remedy}", key=key, name=str(wanted), remedy=remedy))
    return str(wanted)


def _titled(chart: Chart, simulated: bool) -> go.Figure:
    """Write into the figure what a page puts around it."""
    remarks = [chart.verdict.message if chart.verdict else "", chart.explanation, SIMULATED if simulated else ""]
    lines = [escape(line, quote=False) for line in wrap(" ".join(map(str, remarks)).strip(), 100)]
    top = 70 + 17 * len(lines)
    title = {"text": escape(chart.title, quote=False), "subtitle": {"text": "<br>".join(lines)}, "pad": {"t": 24}}
    place = {"x": 0.01, "y": 1, "yanchor": "top"}
    return chart.figure.update_layout(title=title | place, margin_t=top, height=chart.figure.layout.height + top + 40)
