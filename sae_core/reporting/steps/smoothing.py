"""The smoothing of the sampling variances, with the checks of its own regression."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sae_core.area_level.smoothing import VarianceFunction
from sae_core.diagnostics import verdicts
from sae_core.language import Percent, _, msg
from sae_core.reporting.diagnostic_charts import qq_figure
from sae_core.reporting.figures import DECIMALS, LOG_SIZES, Chart, add_before_and_after, add_level, add_points, figure
from sae_core.reporting.steps.step import Step, Subject, status


def smoothing_step(subject: Subject) -> Step | None:
    if not (subject.model and subject.model.steps):
        return None
    inputs, title = subject.model.steps.inputs, _("Variance smoothing")
    if inputs.smoothing is None:
        notices, summary = subject.notices("skipped_smoothing"), _("The variances are used as they are.")
        return Step(key="smoothing", title=title, status=status(False, notices), summary=summary, notices=notices)
    table, function = inputs.smoothing.assign(name=subject.result.data.names), inputs.function
    summary = (
        _(
            "A generalised variance function, with Δ = {delta} and R² = {r2}.",
            delta=function.delta,
            r2=Percent(function.r2, 0),
        )
        if function
        else _("They follow from the weights, the clusters and one pooled intra-cluster correlation.")
        if subject.model.choices["smoothing"] == "clustered"
        else _("One pooled figure serves all areas.")
    )
    if predicted := int(table["raw_variance"].isna().sum()):
        summary += " " + _("Areas with no variance of their own, which get a predicted one: {count}.", count=predicted)
    return Step(key="smoothing", title=title, status="done", summary=summary, details=lambda: _charts(table, function))


def _charts(table: pd.DataFrame, function: VarianceFunction | None) -> Iterator[Chart]:
    chart = figure(
        _("Sample size"),
        _("Sampling variance"),
        x=LOG_SIZES,
        y={"type": "log", "dtick": 1, "tickformat": "~g", **DECIMALS},
    )
    add_before_and_after(chart, table["n"], table["raw_variance"], table["variance"], table["name"])
    yield Chart(_("Variances before and after"), _("Smoothing keeps their level and removes their noise."), chart)
    if table["n_eff"].notna().any():
        sizes = {**LOG_SIZES, "tickvals": [10**power for power in range(8)]}
        chart = figure(_("Sample size"), _("Effective size"), x=LOG_SIZES, y=sizes)
        add_before_and_after(chart, table["n"], table["raw_n_eff"], table["n_eff"], table["name"])
        explanation = _(
            "They set each area's weight in the arcsine and binomial models, and never exceed the sample size."
        )
        yield Chart(_("Effective sizes before and after"), explanation, chart)
    if function:
        checks = {"fitted": function.fitted, "residual": function.residual, "cook": function.cooks_distance}
        yield from _regression_charts(table.assign(**checks).dropna(subset="residual"))


def _regression_charts(table: pd.DataFrame) -> Iterator[Chart]:
    fitted, residuals = table["fitted"].to_numpy(), table["residual"].to_numpy()
    chart = figure(_("Fitted log variance"), _("Standardised residual"), x=DECIMALS, y=DECIMALS)
    add_points(chart, fitted, residuals, table["name"])
    add_level(chart, 0, "solid")
    yield Chart(_("The variance function's residuals"), _("They should form an even cloud around 0."), chart)
    yield Chart(
        _("QQ plot of the variance function"),
        _("A long lower tail comes from areas with few PSUs. Δ does not assume normal residuals."),
        qq_figure(residuals, None, table["name"], _("Standardised residual")),
    )
    chart = figure(
        _("Fitted log variance"), _("Root of the absolute residual"), x=DECIMALS, y={**DECIMALS, "rangemode": "tozero"}
    )
    add_points(chart, fitted, np.sqrt(np.abs(residuals)), table["name"])
    yield Chart(_("Spread of the variance function's residuals"), _("It should be about level."), chart)
    chart = figure(_("Sample size"), _("Cook's distance"), x=LOG_SIZES, y={**DECIMALS, "rangemode": "tozero"})
    add_points(chart, table["n"], table["cook"], table["name"])
    influential = list(table["name"][table["cook"] > 1])
    verdict = (
        verdicts.Verdict(
            "check", msg("The coefficients depend heavily on {areas}: check the data there.", areas=influential)
        )
        if influential
        else None
    )
    yield Chart(_("Influence on the variance function"), _("An area above 1 decides too much."), chart, verdict)
