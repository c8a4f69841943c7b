"""Informative EB's model of the weights: its test, its shape and its coefficients."""

import numpy as np
import pandas as pd

from sae_core.diagnostics.verdicts import Verdict
from sae_core.language import _, msg
from sae_core.modelling.bootstrap import NORMAL_95
from sae_core.reporting.figures import DECIMALS, ORANGE, Chart, add_level, add_points, figure
from sae_core.reporting.steps.model import coefficient_listing, p_value_text
from sae_core.reporting.steps.step import Listing
from sae_core.study.methods.base import ModelReport
from sae_core.unit_level.weight_model import OUTCOME

_CLASSES = 10


def weight_model_cards(model: ModelReport) -> list[Listing | Chart]:
    """Build the chart and the coefficients of the weights' model; nothing if there is none."""
    fits, units = model.details.get("fits", {None: model.details}), model.summary.units
    terms = [{"territory": name, **term} for name, own in fits.items() for term in own.get("weight_model", [])]
    if not terms or units is None:
        return []
    table = pd.DataFrame(terms).replace({"term": {OUTCOME: _("The target, on the model's scale")}})
    return [_weights_by_residual(units, _verdict(model)), coefficient_listing(_("The model of the weights"), table)]


def _verdict(model: ModelReport) -> Verdict | None:
    measures = model.summary.measures
    if (p_value := measures.get("informative_p_value")) is None:
        return None
    text = msg(
        "The weights do not clearly go with the target (p-value: {p}), so ordinary EB would do.",
        p=p_value_text(p_value),
    )
    if p_value < 0.05 and measures["population_shift"] > 0:
        text = msg(
            "The sample favours low values (p-value: {p}). The estimates correct for it.", p=p_value_text(p_value)
        )
    elif p_value < 0.05:
        text = msg(
            "The sample favours high values (p-value: {p}). The estimates correct for it.", p=p_value_text(p_value)
        )
    return Verdict("neutral", text)


def _weights_by_residual(units: pd.DataFrame, verdict: Verdict | None) -> Chart:
    classes = np.ceil(units["residual"].rank(pct=True, method="first") * _CLASSES)
    by_class = units.groupby(classes)
    means = by_class[["residual", "weight", "expected_weight"]].mean()
    by_area = (units["weight"] - by_class["weight"].transform("mean")).groupby([classes, units["area"]], observed=True)
    margins = NORMAL_95 * np.sqrt((by_area.sum() ** 2).groupby(level=0).sum()) / by_class.size()
    chart = figure(_("Standardised residual"), _("Weight over that of similar units"), x=DECIMALS, y=DECIMALS)
    add_level(chart, 1)
    line = {"color": ORANGE, "width": 2}
    chart.add_scatter(
        x=means["residual"], y=means["expected_weight"], mode="lines", line=line, name=_("Model"), hoverinfo="skip"
    )
    add_points(chart, means["residual"], means["weight"], [""] * len(means), label=_("Survey"))
    chart.update_traces(
        error_y={"array": margins, "thickness": 1, "width": 0}, marker={"size": 8, "opacity": 1}, selector=1
    )
    chart.update_layout(showlegend=True)
    explanation = _(
        "Each dot is a tenth of the sample, with its 95% interval. If the dots stray from the line, prefer Pseudo-EB, "
        "which assumes no such shape."
    )
    return Chart(_("Weights against residuals"), explanation, chart, verdict)
