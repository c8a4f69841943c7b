"""What leaving areas out has shown, as charts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.diagnostics.verdicts import Verdict
from sae_core.language import Message, Percent, _, msg
from sae_core.post_estimation.cross_validation import Accuracy, CrossValidation, accuracy
from sae_core.reporting.figures import ORANGE, TEAL, Chart, figure
from sae_core.reporting.views.estimator_comparison import LEGEND_ON_TOP, amount, diagonal_figure, label
from sae_core.survey.indicators import Indicator

_TOO_WIDE = 3.0  # an interval that reaches this many times the claim can confirm nothing


def accuracies(validation: CrossValidation, indicator: Indicator) -> dict[str, Accuracy]:
    """Measure each estimator's accuracy in the areas left out."""
    return {name: accuracy(areas) for name, areas in validation.held_out.get(indicator.name, {}).items()}


def claim_verdict(measured: Accuracy, indicator: Indicator) -> Verdict:
    """Judge the error that an estimator claims against the one measured in the areas left out."""
    values = {key: amount(getattr(measured, key), indicator) for key in ("rmse", "claimed", "upper")}
    if np.isnan(measured.claimed):
        return Verdict("neutral", msg("This estimator gives no MSE, so there is no claim to test."))
    if measured.lower > measured.claimed:
        text = msg(
            "It claims an error of {claimed}, but the areas left out show {rmse}: its intervals for unsampled areas "
            "are too narrow.",
            **values,
        )
        return Verdict("check", text)
    if measured.upper < measured.claimed:
        text = msg(
            "It claims an error of {claimed}, and the areas left out show at most {upper}. Either it is cautious, or "
            "the direct estimates' variances are too large.",
            **values,
        )
        return Verdict("neutral", text)
    if measured.upper > _TOO_WIDE * measured.claimed:
        text = msg("The direct estimates are too noisy to test its claimed error of {claimed}.", **values)
        return Verdict("neutral", text)
    return Verdict("good", msg("Its claimed error of {claimed} fits what the areas left out show.", **values))


def accuracy_tile(title: Message, measured: Accuracy, indicator: Indicator) -> tuple[object, object, object]:
    """Give the measured RMSE as a tile: a label, a value and a remark."""
    values = {key: amount(getattr(measured, key), indicator) for key in ("lower", "upper")}
    remark = _("95% interval: {lower} to {upper}. Areas tested: {areas}.", areas=measured.areas, **values)
    if measured.rmse == 0:
        return title, _("Lost in the noise"), remark
    if measured.typical_value > 0:
        share = Percent(measured.rmse / measured.typical_value, 0)
        remark = _("{share} of the average value.", share=share) + " " + remark
    return title, amount(measured.rmse, indicator), remark


def left_out_charts(validation: CrossValidation, indicator: Indicator) -> list[Chart]:
    """Chart the estimators' errors and biases, and each one's predictions against the direct estimates."""
    measured = accuracies(validation, indicator)
    scatters = [
        Chart(
            _("{estimator}, with each area left out", estimator=validation.titles[name]),
            _("Part of each gap from the line is the direct estimate's own noise, which the error above leaves out."),
            diagonal_figure(areas, "direct", _("Estimate without the area's sample"), indicator, position),
            claim_verdict(measured[name], indicator),
        )
        for position, (name, areas) in enumerate(validation.held_out[indicator.name].items(), start=1)
    ]
    table = pd.DataFrame(
        [vars(each) for each in measured.values()], [str(validation.titles[name]) for name in measured]
    )
    return [_errors(table, indicator), _biases(table, indicator), *scatters]


def _errors(table: pd.DataFrame, indicator: Indicator) -> Chart:
    ends = {"value": table["rmse"], "lower": table["lower"], "upper": table["upper"]}
    chart = _intervals(_("Root mean squared error"), ends, indicator, _("Found, with its 95% interval"))
    chart.add_scatter(
        x=table["claimed"] * _unit(indicator),
        y=[label(title) for title in table.index],
        name=_("Claimed by the model"),
        mode="markers",
        marker={"color": ORANGE, "symbol": "diamond-open", "size": 13, "line": {"width": 2}},
        hovertemplate="%{y}: %{x}<extra></extra>",
    )
    chart.update_layout(showlegend=True, legend=LEGEND_ON_TOP).update_xaxes(rangemode="tozero")
    best = table["rmse"].idxmin()
    text = msg(
        "An area with no sample can expect an error of at most {upper}.", upper=amount(table["upper"][best], indicator)
    )
    if len(table) > 1 and (table["lower"].drop(best) > table["upper"][best]).all():
        text = msg("{estimator} predicts unsampled areas best, by a clear margin.", estimator=best)
    elif len(table) > 1:
        text = msg("The intervals overlap, so this test names no clear winner.")
    explanation = _("The claim should lie on the interval. To its left, the model is too sure of itself.")
    return Chart(_("Error found and error claimed"), explanation, chart, Verdict("neutral", text))


def _biases(table: pd.DataFrame, indicator: Indicator) -> Chart:
    bias, margin = table["bias"], table["bias_margin"]
    ends = {"value": bias, "lower": bias - margin, "upper": bias + margin}
    chart = _intervals(_("Estimate less direct, on average"), ends, indicator, "")
    reach = 1.15 * _unit(indicator) * float((bias.abs() + margin).max())
    chart.update_xaxes(zeroline=True, zerolinecolor="#55626a", range=[-reach, reach])
    verdict = Verdict("good", msg("No estimator is too high or too low beyond chance."))
    if len(clear := bias[bias.abs() > margin]):
        cases = [f"{title} ({'+' if value > 0 else ''}{amount(value, indicator)})" for title, value in clear.items()]
        verdict = Verdict("check", msg("Too high or too low beyond chance: {estimators}.", estimators=cases))
    return Chart(_("Bias"), _("The 95% interval should cross 0."), chart, verdict)


def _unit(indicator: Indicator) -> int:
    return 100 if indicator.is_fraction else 1


def _intervals(title: str, ends: Mapping[str, pd.Series], indicator: Indicator, name: str) -> go.Figure:
    value, lower, upper = (ends[key] * _unit(indicator) for key in ("value", "lower", "upper"))
    title = f"{title}, " + _("in percentage points") if indicator.is_fraction else title
    down = {"type": "category", "range": [len(value) - 0.5, -0.5], "ticklabelstandoff": 6}
    chart = figure(title, "", x={"hoverformat": ",.3~r"}, y=down)
    chart.add_scatter(
        x=value,
        y=[label(each) for each in value.index],
        name=name,
        mode="markers",
        marker={"color": TEAL, "size": 9},
        error_x={"array": upper - value, "arrayminus": value - lower, "color": TEAL, "thickness": 2, "width": 5},
        hovertemplate="%{y}: %{x}<extra></extra>",
    )
    return chart.update_layout(height=110 + 45 * len(value))
