"""Charts of several estimators of one indicator, each with a sentence on what it shows here."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from html import escape
from itertools import combinations

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.diagnostics.verdicts import Verdict
from sae_core.language import NO_VALUE, Message, Percent, _, format_number, format_percent, msg
from sae_core.post_estimation.agreement import rank_agreement
from sae_core.post_estimation.populations import is_of_poverty
from sae_core.reporting.diagnostic_charts import add_cv_limits, with_direct
from sae_core.reporting.figures import (
    LOG_SIZES,
    TEAL,
    Chart,
    add_diagonal,
    add_line,
    add_points,
    estimator_mark,
    figure,
    value_axis,
)
from sae_core.reporting.model_choice import added_up_charts
from sae_core.reporting.views.by_sample_size import estimates_by_size
from sae_core.study.results import EstimatorResult, Run
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import QUALITY_TITLES, QualityRule

_QUALITY_BARS = {
    "publish": {"color": TEAL},
    "caution": {"color": "#f0b44c"},
    "suppress": {"color": "#e6e6e6", "pattern": {"shape": "/", "fgcolor": "#9aa0a5", "bgcolor": "#e6e6e6", "size": 6}},
    "none": {"color": "#fff", "line": {"color": "#9aa0a5", "width": 1}},
}
LEGEND_ON_TOP = {"x": 0, "xanchor": "left", "traceorder": "normal"}
_HIGHEST_CV = 0.8
_SIZE_CLASSES = 6


def label(title: object) -> str:
    """Escape a title for Plotly, which reads a little HTML in labels."""
    return escape(str(title), quote=False)


def amount(value: float, indicator: Indicator) -> Message:
    """Write a gap between two values: between rates, in percentage points."""
    if indicator.is_fraction:
        return msg("{number} points", number=float(f"{100 * value:.2g}") if abs(value) < 0.1 else 100 * value)
    return Message("{number}", {"number": value})


def side_by_side_charts(run: Run, results: Sequence[EstimatorResult], indicator: Indicator) -> dict[str, list[Chart]]:
    """Build the charts that compare estimators, by section. The first result is the direct estimator's."""
    others = list(enumerate(results))[1:]
    against_survey = [
        replace(chart, title=f"{result.title}: {chart.title[0].lower()}{chart.title[1:]}")
        for _position, result in others
        for chart in added_up_charts(run, result, indicator)
    ]
    estimates = {str(result.title): result.tables[indicator.name]["estimate"] for result in results}
    return {
        "estimates": [estimates_by_size(results[0].data, indicator, estimates)],
        "precision": [
            _publishable(results, indicator),
            *_cvs_by_size(results, indicator, run.study.settings.quality),
            *_errors_by_size(results, indicator),
        ],
        "survey": [*(_against_direct(result, indicator, position) for position, result in others), *against_survey],
        "ranks": list(_rank_charts(results, indicator)),
    }


def _publishable(results: Sequence[EstimatorResult], indicator: Indicator) -> Chart:
    codes = results[0].data.codes
    verdicts = [result.tables[indicator.name]["quality"].reindex(codes).fillna("none") for result in results]
    chart = figure(_("Areas"), "", y={"autorange": "reversed", "type": "category"})
    for quality, title in {**QUALITY_TITLES, "none": msg("No estimate")}.items():
        if any(counts := [int((own == quality).sum()) for own in verdicts]):
            chart.add_bar(
                x=counts,
                y=[label(result.title) for result in results],
                name=str(title),
                orientation="h",
                marker=_QUALITY_BARS[quality],
                text=[format_number(count) if count else "" for count in counts],
                textposition="inside",
                textangle=0,
                insidetextanchor="middle",
                textfont={"color": "#fff" if quality == "publish" else "#1d282d"},
                hovertemplate="%{y}: %{x}",
            )
    chart.update_layout(barmode="stack", bargap=0.4, showlegend=True, legend=LEGEND_ON_TOP)
    chart.update_layout(uniformtext={"minsize": 11, "mode": "hide"}, height=max(320, 40 * len(results) + 90))
    shown = [own.isin(["publish", "caution"]) for own in verdicts]
    best = max(range(1, len(results)), key=lambda position: shown[position].sum())
    text = msg(
        "Direct estimates can be published for {direct} of {areas} areas. {estimator} gives {count}, of which {gained} "
        "are new.",
        direct=int(shown[0].sum()),
        areas=len(codes),
        estimator=results[best].title,
        count=int(shown[best].sum()),
        gained=int((shown[best] & ~shown[0]).sum()),
    )
    explanation = _("By the study's quality rule. An area can be published unless it is suppressed or has no estimate.")
    return Chart(_("Areas that can be published"), explanation, chart, Verdict("neutral", text))


def _by_size(
    results: Sequence[EstimatorResult], direct: pd.DataFrame, values: dict[int, pd.Series], title: str, axis: dict
) -> go.Figure:
    """Plot the `values` of the estimators in these places against the areas' sample sizes, with medians joined."""
    has_sizes = (direct["size"] > 0).all()
    x = direct["size"] if has_sizes else direct["mse"].rank(ascending=False, method="first")
    x_title = _("Sample size") if has_sizes else _("Areas, the noisiest sample first")
    chart = figure(x_title, title, x=LOG_SIZES if has_sizes else None, y={**axis, "rangemode": "tozero"})
    for place, own in values.items():
        colour, symbol = estimator_mark(place)
        add_points(chart, x, own, direct["name"], colour=colour)
        chart.data[-1].marker.update(symbol=symbol, opacity=0.3 if place else 0.6, size=5)
    classes = pd.qcut(x.rank(), min(_SIZE_CLASSES, len(x)), labels=False, duplicates="drop")
    for place, own in values.items():
        colour, symbol = estimator_mark(place)
        add_line(chart, x.groupby(classes).median(), own.groupby(classes).median(), colour, label(results[place].title))
        chart.data[-1].update(marker={"symbol": symbol, "size": 8}, line_width=3, hovertemplate="%{y}")
    return chart.update_layout(showlegend=True, legend=LEGEND_ON_TOP)


def _columns(results: Sequence[EstimatorResult], indicator: Indicator, column: str, codes: pd.Index) -> dict:
    """Take a column for these areas from each estimator that has it, by the estimator's place."""
    values = {place: result.tables[indicator.name][column].reindex(codes) for place, result in enumerate(results)}
    return {place: own for place, own in values.items() if own.notna().any()}


def _errors_by_size(results: Sequence[EstimatorResult], indicator: Indicator) -> Iterator[Chart]:
    direct = with_direct(results[0], indicator).query("mse > 0")
    if errors := {place: np.sqrt(mse) for place, mse in _columns(results, indicator, "mse", direct.index).items()}:
        chart = _by_size(results, direct, errors, _("Standard error (root MSE)"), value_axis(indicator.is_fraction))
        explanation = _("Unlike a CV, a standard error does not swell where the estimate is near 0.")
        medians = [f"{results[place].title} {amount(float(own.median()), indicator)}" for place, own in errors.items()]
        verdict = Verdict("neutral", msg("Median where there is a direct one: {medians}.", medians="; ".join(medians)))
        yield Chart(_("Standard errors by sample size"), explanation, chart, verdict)


def _cvs_by_size(results: Sequence[EstimatorResult], indicator: Indicator, rule: QualityRule) -> Iterator[Chart]:
    direct = with_direct(results[0], indicator).dropna(subset="cv")
    if not (cvs := _columns(results, indicator, "cv", direct.index)):
        return
    chart = _by_size(results, direct, cvs, _("CV"), {"tickformat": ".0%", "hoverformat": ".1%"})
    explanation = add_cv_limits(chart, rule, indicator)
    explanation += " " + _("The solid lines join medians.")
    if off := sum(int((cv > _HIGHEST_CV).sum()) for cv in cvs.values()):
        chart.update_yaxes(range=[0, _HIGHEST_CV])
        explanation += " " + _("Points above the top of the chart: {count}.", count=off)
    medians = [f"{results[place].title} {format_percent(float(cv.median()))}" for place, cv in cvs.items()]
    text = msg(
        "Median CV where there is a direct one: {medians}. A smaller CV is only what the model claims, and holds if "
        "the model is right.",
        medians="; ".join(medians),
    )
    yield Chart(_("CVs by sample size"), explanation, chart, Verdict("neutral", text))


def diagonal_figure(areas: pd.DataFrame, x: str, y_title: str, indicator: Indicator, position: int) -> go.Figure:
    """Plot the areas' `estimate` against their direct one in column `x`."""
    axis = value_axis(indicator.is_fraction)
    chart, values = figure(_("Direct estimate"), y_title, x=axis, y=axis), areas[[x, "estimate"]].to_numpy()
    add_diagonal(chart, values.min(), values.max())
    add_points(chart, areas[x], areas["estimate"], areas["name"], colour=estimator_mark(position)[0])
    return chart


def _against_direct(result: EstimatorResult, indicator: Indicator, position: int) -> Chart:
    both = with_direct(result, indicator)
    direct, own = both["direct_estimate"], both["estimate"]
    varies = min(direct.nunique(), own.nunique()) > 1
    text = msg(
        "The correlation is {correlation}, and these estimates spread {spread} as widely as the direct ones.",
        correlation=round(float(direct.corr(own)), 2) if varies else NO_VALUE,
        spread=Percent(float(own.std() / direct.std()) if direct.nunique() > 1 else np.nan, 0),
    )
    return Chart(
        _("{estimator} against direct", estimator=result.title),
        _("Points should straddle the line. A sound model pulls the extremes in."),
        diagonal_figure(both, "direct_estimate", label(result.title), indicator, position),
        Verdict("neutral", text),
    )


def _rank_charts(results: Sequence[EstimatorResult], indicator: Indicator) -> Iterator[Chart]:
    estimates = {result.name: result.tables[indicator.name]["estimate"] for result in results}
    lowest_first = indicator.lowest_comes_first
    spearman, overlap = rank_agreement(estimates, lowest_first=lowest_first)
    # Models differ from the noisy direct estimates on purpose, so the telling pair is one of models.
    pairs = list(combinations(results[1:] if len(results) > 2 else results, 2))
    if not (pairs := [pair for pair in pairs if np.isfinite(spearman.loc[pair[0].name, pair[1].name])]):
        return
    titles = [label(result.title) for result in results]

    def weakest(matrix: pd.DataFrame) -> tuple[float, dict[str, Message]]:
        first, second = min(pairs, key=lambda pair: matrix.loc[pair[0].name, pair[1].name])
        return float(matrix.loc[first.name, second.name]), {"first": first.title, "second": second.title}

    value, names = weakest(spearman)
    text = msg("{first} and {second} order the areas with a correlation of {value}.", value=round(value, 2), **names)
    yield Chart(
        _("Agreement on the order of the areas"),
        _("Spearman's correlation over the areas that both cover: 1 is the same order, and 0 is no relation."),
        _matrix(spearman, titles, lambda value: format_number(round(value, 2))),
        Verdict("neutral", text),
    )
    value, names = weakest(overlap)
    text = msg(
        "{first} and {second} choose the same areas for {share} of that fifth.", share=Percent(value, 0), **names
    )
    highest = _("Agreement on the fifth with the highest values")
    lowest = _("Agreement on the fifth with the lowest values")
    yield Chart(
        lowest if lowest_first else _("Agreement on the poorest fifth") if is_of_poverty(indicator) else highest,
        _("What a programme for a fifth of the areas would keep if it changed estimator. Chance alone gives 20%."),
        _matrix(overlap, titles, lambda value: format_percent(value, 0)),
        Verdict("neutral", text),
    )


def _matrix(values: pd.DataFrame, titles: list[str], shown: Callable[[float], str]) -> go.Figure:
    """The lower triangle, since the rest repeats it."""
    below = values.where(np.tri(len(values), k=-1, dtype=bool)).iloc[1:, :-1]
    bare = {"type": "category", "showgrid": False, "showline": False, "ticklabelstandoff": 6}
    chart = figure("", "", x=bare, y={**bare, "autorange": "reversed"})
    chart.add_heatmap(
        z=below.to_numpy(),
        x=titles[:-1],
        y=titles[1:],
        zmin=0,
        zmax=1,
        colorscale=[[0, "#f6f4ec"], [0.5, "#bfe0dd"], [1, "#58aeb0"]],
        showscale=False,
        xgap=4,
        ygap=4,
        hoverinfo="skip",
    )
    for row, column in zip(*np.nonzero(below.notna().to_numpy()), strict=True):
        text = shown(float(below.iloc[row, column]))
        chart.add_annotation(x=column, y=row, text=text, showarrow=False, font={"size": 17, "color": "#1d282d"})
    return chart.update_layout(height=60 + 64 * len(below))
