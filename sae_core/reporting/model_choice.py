"""Charts for judging a model as a whole: its sums against the survey, and its transformation against the others."""

from html import escape

import numpy as np
import pandas as pd

from sae_core.diagnostics import verdicts
from sae_core.diagnostics.verdicts import Verdict
from sae_core.language import _, msg
from sae_core.post_estimation.coherence import LevelComparison, against_survey
from sae_core.reporting.figures import DECIMALS, GREY, ORANGE, TEAL, Chart, add_diagonal, add_points, figure, value_axis
from sae_core.study.aggregation import left_out_of_survey_figure
from sae_core.study.inputs.geography import NATIONAL, PROVINCE, REGION
from sae_core.study.methods.base import CHOICE_TITLES, ModelReport
from sae_core.study.results import EstimatorResult, Run
from sae_core.survey.indicators import Indicator

_LEVEL_CHARTS = {
    PROVINCE: msg("Added up by province, against the survey"),
    REGION: msg("Added up by region, against the survey"),
    NATIONAL: msg("Added up for the whole country, against the survey"),
}
_MOST_NAMED = 20
_LONGEST_NAME = 22
# Okabe and Ito's colours, each with its own dashes for those who cannot tell them apart.
_OTHERS = [
    ("#d55e00", "dash"),
    ("#0072b2", "dot"),
    ("#cc79a7", "dashdot"),
    ("#e69f00", "longdash"),
    ("#56b4e9", "dash"),
]
_WIDEST_RESIDUAL = 5


def added_up_charts(run: Run, result: EstimatorResult, indicator: Indicator) -> list[Chart]:
    found = against_survey(result, indicator, run.study.settings.quality)
    if found is None:
        return []
    units = found.units.sort_values("estimate")
    names = [_("Whole country")] if found.level == NATIONAL else result.data.geography.titles(found.level, units.index)
    rows = np.arange(len(units), dtype=float)
    across = value_axis(indicator.is_fraction)
    labelled = rows if len(units) <= _MOST_NAMED else rows[:0]
    ticks = {"tickvals": labelled.tolist(), "ticktext": [_short(name) for name in names[: len(labelled)]]}
    down = {**ticks, "showticklabels": bool(len(labelled)), "range": [-0.7, len(units) - 0.3], "tickfont": {"size": 11}}
    chart = figure(escape(str(indicator.title), quote=False), "", x=across, y=down)
    ends = np.column_stack([units["lower"], units["upper"], np.full(len(units), np.nan)]).ravel()
    line = {"color": ORANGE, "width": 1.5}
    chart.add_scatter(x=ends, y=np.repeat(rows, 3), mode="lines", line=line, hoverinfo="skip", showlegend=False)
    add_points(chart, units["estimate"], rows, names, colour=ORANGE, label=_("Survey"))
    add_points(chart, units["model"], rows, names, label=_("Model"))
    chart.update_traces(marker_symbol="diamond-open", selector=1)
    chart.update_traces(
        marker={"size": 8 if len(labelled) else 5, "opacity": 1},
        hovertemplate="<b>%{text}</b><br>%{x}<extra></extra>",
        selector={"mode": "markers"},
    )
    chart.update_layout(showlegend=True, height=320 if len(units) > 1 else 180)
    explanation = _(
        "The model's dot should lie on the survey's 95% interval, at this level where the survey is reliable."
    )
    if not found.is_reliable:
        explanation = _("The survey is not reliable even for the whole country, so this check says little.")
    elif found.left_out:
        explanation += " " + _("Left out for want of a reliable estimate: {count}.", count=found.left_out)
    if found.level == NATIONAL and (left_out := left_out_of_survey_figure(result.data, result.output, indicator)):
        explanation += f" {left_out}"
    verdict = _sums_verdict(found, names, benchmarked=indicator.name in result.output.benchmarks)
    points = None
    if found.level != NATIONAL:
        holders = result.data.units(found.level)
        points = pd.DataFrame({"x": units["model"], "y": rows}).reindex(holders).set_axis(holders.index)
    return [Chart(str(_LEVEL_CHARTS[found.level]), explanation, chart, verdict, points, of_larger_areas=True)]


def _short(name: str) -> str:
    return escape(name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…", quote=False)


def _sums_verdict(found: LevelComparison, names: list[str], *, benchmarked: bool) -> Verdict:
    units = found.units.sort_values("estimate").set_axis(names)
    if benchmarked and np.allclose(units["model"], units["estimate"], rtol=1e-6):
        return Verdict("neutral", msg("They agree because the model is benchmarked, which says nothing of its fit."))
    return verdicts.sums_agree(units)


def transformation_charts(model: ModelReport) -> list[Chart]:
    steps = model.unit_steps
    if steps is None or steps.residual_quantiles is None:
        return []
    quantiles, used = (
        steps.residual_quantiles().dropna(axis="columns", how="all"),
        model.choices.get("transformation", ""),
    )
    if quantiles.empty:
        return []
    scores = quantiles.index.to_numpy(float)
    reach = min(_WIDEST_RESIDUAL, 1.05 * float(max(quantiles.abs().max(axis=None), np.abs(scores).max())))
    chart = figure(
        _("Expected if normal"), _("Standardised residual"), x=DECIMALS, y={**DECIMALS, "range": [-reach, reach]}
    )
    add_diagonal(chart, scores.min(), scores.max())
    chart.update_traces(showlegend=False, line_color=GREY)
    for position, key in enumerate(sorted(quantiles, key=lambda key: key == used)):
        colour, dash = (TEAL, "solid") if key == used else _OTHERS[position % len(_OTHERS)]
        title = CHOICE_TITLES[key]
        chart.add_scatter(
            x=scores,
            y=quantiles[key],
            mode="lines",
            name=_("{name} (in use)", name=title) if key == used else str(title),
            line={"color": colour, "dash": dash, "width": 3.5 if key == used else 1.6},
            legendrank=1 if key == used else 2,
        )
    inside = {"orientation": "v", "x": 0.01, "xanchor": "left", "y": 1, "yanchor": "top", "font": {"size": 11}}
    chart.update_layout(showlegend=True, legend={**inside, "bgcolor": "rgba(255,255,255,0.8)"})
    distances = pd.Series(np.sqrt((quantiles.sub(scores, axis="index") ** 2).mean()))
    verdict = verdicts.transformation_fit(distances, used, CHOICE_TITLES) if used in distances else None
    explanation = _(
        "The same covariates under each transformation. Normal residuals give a straight line, and good ones overlap."
    )
    return [Chart(_("Residuals under each transformation"), explanation, chart, verdict)]
