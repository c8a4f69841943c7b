"""A model's diagnostic charts, each with its verdict."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from html import escape

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy import special

from sae_core.arrays import Floats
from sae_core.diagnostics import verdicts
from sae_core.diagnostics.plots import MOST_POINTS, is_whole_tail, qq_points, thinned_rows
from sae_core.diagnostics.verdicts import Verdict
from sae_core.language import Message, _, msg
from sae_core.modelling.summary import ModelSummary
from sae_core.reporting.figures import (
    DECIMALS,
    GREY,
    LOG_SIZES,
    ORANGE,
    TEAL,
    Chart,
    add_before_and_after,
    add_diagonal,
    add_level,
    add_line,
    add_points,
    figure,
)
from sae_core.reporting.model_choice import added_up_charts, transformation_charts
from sae_core.reporting.views.combined import disagreement_chart, part_charts
from sae_core.study.methods.base import ModelReport
from sae_core.study.results import EstimatorResult, Run
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import QualityRule

_HIGHEST_CV = 1.5
_FEWEST_DRAWN = 4
_MOST_GROUPS = 20
_ROWS_IN_A_GROUP = 50
_PERCENT: dict[str, object] = {"tickformat": ".0%", "hoverformat": ".1%", "rangemode": "tozero"}


def diagnostic_charts(
    run: Run, result: EstimatorResult, indicator_name: str, withheld: pd.Index | None = None
) -> list[Chart]:
    """Build all the diagnostic charts of one estimator and indicator.

    With `withheld` they are for publication: no household and none of those areas is drawn, but all are judged.
    """
    model, indicator = result.model_for(indicator_name), run.indicator(indicator_name)
    if model is None:
        return added_up_charts(run, result, indicator)
    data, paired = result.data, with_direct(result, indicator, withheld)
    direct = data.direct(indicator)

    def areas_of(summary: ModelSummary) -> pd.DataFrame:
        return summary.areas.join(direct["n"].fillna(direct["n_eff"])).assign(name=data.names)

    def charts_of(summary: ModelSummary) -> list[Chart]:
        charts = list(_model_charts(summary, areas_of(summary), data.names))
        if withheld is not None:
            charts = _for_publication(charts, summary, areas_of(summary), data.names, withheld)
        return charts if "transformation" in model.choices else [_without_transformation(c, model) for c in charts]

    shrinkage, of_fit = [_shrinkage(areas_of(model.summary))], charts_of(model.summary)
    if model.parts:
        of_fit = [
            *part_charts(_("Area model"), of_fit, brief=withheld is not None),
            *part_charts(_("Model of people"), charts_of(model.parts.unit), brief=withheld is not None),
            disagreement_chart(model.parts.estimates, data.names, indicator, withheld),
        ]
    return [
        *of_fit,
        *transformation_charts(model),
        direct_against_model(paired, indicator),
        *added_up_charts(run, result, indicator),
        *(part_charts(_("Area model"), shrinkage, brief=False) if model.parts else shrinkage),
        *precision_chart(paired, run.study.settings.quality, indicator, result.caveats(indicator_name)),
    ]


def _for_publication(
    charts: list[Chart], summary: ModelSummary, areas: pd.DataFrame, names: pd.Series, withheld: pd.Index
) -> list[Chart]:
    """A point's fitted value and residual add up to the value that it stands for."""
    if areas.index.isin(withheld).any():
        kept = areas[~areas.index.isin(withheld)]
        if len(kept) < _FEWEST_DRAWN:
            return []
        drawn = {chart.title: chart.figure for chart in _model_charts(summary, kept, names)}
        charts = [replace(chart, figure=drawn[chart.title], points=None) for chart in charts]
    if summary.units is None:
        return charts
    return [*_residuals_in_groups(charts[0], summary.units), *charts[1:]]


def _residuals_in_groups(of_rows: Chart, units: pd.DataFrame) -> Iterator[Chart]:
    count = min(_MOST_GROUPS, len(units) // _ROWS_IN_A_GROUP)
    if count < 2:
        return
    groups = units.groupby(pd.qcut(units["fitted"].rank(method="first"), count, labels=False))
    x, mean, sd = groups["fitted"].mean(), groups["residual"].mean(), groups["residual"].std()
    chart = figure(_("Fitted value, on the model's scale"), _("Standardised residual"), x=DECIMALS, y=DECIMALS)
    for y, colour in ((mean, TEAL), (mean - 2 * sd, GREY), (mean + 2 * sd, GREY)):
        add_line(chart, x, y, colour)
    _add_residual_levels(chart)
    explanation = _(
        "The residuals' mean, and two standard deviations each way, in groups of rows. The lines should be level."
    )
    yield replace(of_rows, explanation=explanation, figure=chart, points=None)


def _without_transformation(chart: Chart, model: ModelReport) -> Chart:
    """The usual remedy is a transformation, and some methods have none to offer."""
    if not (chart.verdict and chart.verdict.asks_for_transformation):
        return chart
    text = msg(
        "The residuals are not normal with an even spread, so the intervals are rough. This method has no "
        "transformation: compare it with Census EB, which has."
    )
    if "link" in model.details:
        text = msg(
            "The residuals are not quite normal, as is usual with real incomes and small samples. This estimator's "
            "intervals have held on such data; check the most extreme points for errors."
        )
        return replace(chart, verdict=Verdict("neutral", text))
    if model.sampling:
        text = msg(
            "The log-ratios are not quite normal, as is usual with few cases in an area, so the intervals are rough."
        )
    return replace(chart, verdict=Verdict("check", text))


def with_direct(result: EstimatorResult, indicator: Indicator, withheld: pd.Index | None = None) -> pd.DataFrame:
    """Join the sampled areas' estimates to their direct ones. Those that are not `withheld` are marked `drawn`."""
    direct = result.data.direct(indicator)
    paired = result.tables[indicator.name].join(direct[["estimate", "variance"]].add_prefix("direct_"), how="inner")
    magnitude = paired["direct_estimate"].abs().where(paired["direct_estimate"] != 0)
    return paired.assign(
        size=direct["n"].fillna(direct["n_eff"]),
        direct_cv=np.sqrt(paired["direct_variance"]) / magnitude,
        drawn=~paired.index.isin([] if withheld is None else withheld),
    )


def _model_charts(summary: ModelSummary, areas: pd.DataFrame, names: pd.Series) -> Iterator[Chart]:
    rows = areas if summary.units is None else _named_units(summary.units, names)
    thinned = ""
    if len(rows) > MOST_POINTS:
        thinned = " " + _(
            "Drawn: {shown} of {count} points, with all the extremes.", shown=MOST_POINTS, count=len(rows)
        )
    yield _residuals_against_fitted(rows, thinned)
    if areas["n"].notna().all():
        yield _residuals_against_size(areas)
    residuals = rows["residual"].to_numpy()
    yield Chart(
        _("QQ plot of residuals"),
        _("Normal residuals lie along the line, mostly inside the 95% band.") + thinned,
        qq_figure(residuals, None, rows["name"], _("Standardised residual")),
        verdicts.normality(residuals),
        points=pd.DataFrame(
            {"x": special.ndtri((rows["residual"].rank() - 1 / 3) / (len(rows) + 1 / 3)), "y": residuals}
        )
        if thinned
        else None,
        in_front=True,
    )
    effects, sd = areas["area_effect"].to_numpy(), areas["effect_sd"].to_numpy()
    none = Verdict("check", msg("There are no area effects: their variance is estimated as 0."))
    yield Chart(
        _("QQ plot of area effects"),
        _("What sets each area apart from its covariates. The band allows for shrinkage."),
        qq_figure(effects, sd, areas["name"], _("Area effect")),
        verdicts.normality(areas["residual"].to_numpy()) if summary.sigma2_u > 0 else none,
    )
    yield _influence(areas, summary.coefficient_count)
    if "moran_i" in summary.measures:
        yield _neighbours(areas.dropna(subset="neighbours_residual"), summary.measures)


def _named_units(units: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
    return units.assign(name=units["area"].map(names.to_dict())).set_index("area")


def _neighbours(areas: pd.DataFrame, measures: Mapping[str, float]) -> Chart:
    chart = figure(_("Standardised residual of the area"), _("Mean of its neighbours'"), x=DECIMALS, y=DECIMALS)
    drawn = areas.iloc[thinned_rows(areas["residual"].to_numpy())]
    add_points(chart, drawn["residual"], drawn["neighbours_residual"], drawn["name"])
    add_level(chart, 0, "solid")
    ends = np.array([areas["residual"].min(), areas["residual"].max()])
    line = areas["neighbours_residual"].mean() + measures["moran_i"] * (ends - areas["residual"].mean())
    chart.add_scatter(x=ends, y=line, mode="lines", line={"color": ORANGE, "width": 2}, hoverinfo="skip")
    explanation = _("The line's slope is Moran's I. It rises where the model misses neighbours in the same way.")
    return Chart(_("Residuals of neighbours"), explanation, chart, verdicts.neighbours(measures))


def _residuals_against_fitted(rows: pd.DataFrame, thinned: str) -> Chart:
    drawn = rows.iloc[thinned_rows(rows["residual"].to_numpy())]
    chart = figure(_("Fitted value, on the model's scale"), _("Standardised residual"), x=DECIMALS, y=DECIMALS)
    # Unthinned tails beside a thinned middle would look like bands of their own.
    tails = is_whole_tail(len(rows))
    add_points(chart, drawn["fitted"][~tails], drawn["residual"][~tails], drawn["name"][~tails], label=_("Thinned"))
    if tails.any():
        add_points(
            chart,
            drawn["fitted"][tails],
            drawn["residual"][tails],
            drawn["name"][tails],
            colour=GREY,
            label=_("Extremes, all drawn"),
        )
        chart.update_layout(showlegend=True)
    _add_residual_levels(chart)
    verdict = verdicts.residual_pattern(rows["fitted"].to_numpy(), rows["residual"].to_numpy())
    return Chart(
        _("Residuals against fitted values"),
        _("They should form an even cloud around 0.") + thinned,
        chart,
        verdict,
        points=rows[["fitted", "residual"]].set_axis(["x", "y"], axis="columns") if thinned else None,
        in_front=True,
    )


def _residuals_against_size(areas: pd.DataFrame) -> Chart:
    chart = figure(_("Sample size"), _("Standardised residual of the area"), x=LOG_SIZES, y=DECIMALS)
    add_points(chart, areas["n"], areas["residual"], areas["name"])
    _add_residual_levels(chart)
    verdict = verdicts.residuals_by_size(areas["n"].to_numpy(float), areas["residual"].to_numpy())
    return Chart(
        _("Residuals against sample size"),
        _("The cloud should be as wide on the left as on the right."),
        chart,
        verdict,
    )


def _add_residual_levels(chart: go.Figure) -> None:
    for level, dash in ((-2, "dot"), (0, "solid"), (2, "dot")):
        add_level(chart, level, dash)


def qq_figure(values: Floats, sd: Floats | None, names: pd.Series, title: str) -> go.Figure:
    """Draw a normal QQ plot with its 95% band."""
    points = qq_points(values, sd)
    chart = figure(_("Expected if normal"), title, x=DECIMALS, y=DECIMALS)
    x, y = (np.append(points["expected"], points["expected"][::-1]), np.append(points["upper"], points["lower"][::-1]))
    chart.add_scatter(x=x, y=y, fill="toself", fillcolor="rgba(138,147,153,0.22)", mode="none", hoverinfo="skip")
    add_diagonal(chart, points["expected"].min(), points["expected"].max())
    add_points(chart, points["expected"], points["observed"], names.iloc[points["row"]])
    return chart


def _influence(areas: pd.DataFrame, coefficients: int) -> Chart:
    ranked = areas.dropna(subset="cooks_distance").sort_values("cooks_distance", ascending=False)
    chart = figure(_("Areas, the most influential first"), _("Cook's distance"), y={**DECIMALS, "rangemode": "tozero"})
    add_points(chart, np.arange(1, len(ranked) + 1), ranked["cooks_distance"], ranked["name"])
    for rank, row in enumerate(ranked.head(3).itertuples(), start=1):
        text = escape(row.name, quote=False)
        chart.add_annotation(
            x=rank,
            y=row.cooks_distance,
            text=text,
            ax=45,
            # Near the axis, labels go upwards.
            ay=14 * (rank - 1 if row.cooks_distance >= ranked["cooks_distance"].max() / 3 else rank - 4),
            xanchor="left",
            arrowcolor=GREY,
            arrowwidth=1,
        )
    limit = verdicts.cook_limit(coefficients)
    if (ranked["cooks_distance"] > limit / 2).any():
        add_level(chart, limit)
    return Chart(
        _("Influence of each area"),
        _("How far the coefficients move when the area is left out. Above {limit} is too far.", limit=limit),
        chart,
        verdicts.influence(areas.set_index("name")["cooks_distance"], coefficients),
        in_front=True,
    )


def direct_against_model(paired: pd.DataFrame, indicator: Indicator) -> Chart:
    """Plot the model's estimates against the direct ones, and judge their agreement."""
    axis = {**_PERCENT, "tickformat": ".1~%"} if indicator.is_fraction else {"hoverformat": ",.4~r"}
    chart = figure(_("Direct estimate"), _("Model estimate"), x=axis, y=axis)
    values = paired[["direct_estimate", "estimate"]].to_numpy()
    if len(drawn := values[paired["drawn"]]):
        add_diagonal(chart, drawn.min(), drawn.max())
        add_points(chart, drawn[:, 0], drawn[:, 1], paired["name"][paired["drawn"]])
    verdict = verdicts.agreement(
        values[:, 0], values[:, 1], (paired["direct_variance"] + paired["mse"].fillna(0)).to_numpy()
    )
    if verdict.status == "check" and paired["mse"].isna().all():
        # The direct variances alone would make a sound model look biased.
        verdict = Verdict("neutral", msg("Without the model's errors, the distances from the line cannot be judged."))
    explanation = _("Points should straddle the line. A sound model pulls the extremes in.")
    return Chart(_("Direct against model"), explanation, chart, verdict)


def _by_size(sizes: pd.Series, y_title: str, y: dict[str, object]) -> tuple[go.Figure, pd.Series]:
    """Ready-made estimates may come without sample sizes; the areas then stand in their own order."""
    if sizes.notna().all():
        return figure(_("Sample size"), y_title, x=LOG_SIZES, y=y), sizes
    return figure(_("Area"), y_title, y=y), pd.Series(np.arange(1, len(sizes) + 1), index=sizes.index)


def _shrinkage(areas: pd.DataFrame) -> Chart:
    chart, x = _by_size(areas["n"], _("Weight of the area's own sample (γ)"), {**_PERCENT, "range": [0, 1.03]})
    add_points(chart, x, areas["gamma"], areas["name"])
    explanation = _("The larger an area's sample, the less it borrows from the model.")
    return Chart(_("Shrinkage"), explanation, chart, verdicts.shrinkage(areas["gamma"].to_numpy()))


def add_cv_limits(chart: go.Figure, rule: QualityRule, indicator: Indicator) -> str:
    """Draw the limits of the CV, if the indicator is judged by them, and return the chart's explanation."""
    if rule.judges_by_width(indicator):
        return _("Lower is more precise. A low rate has a high CV, so its quality is judged by its interval.")
    add_level(chart, rule.caution_cv)
    add_level(chart, rule.suppress_cv)
    return _("Lower is more precise. The dotted lines are the limits for caution and suppression.")


def precision_chart(
    paired: pd.DataFrame, rule: QualityRule, indicator: Indicator, caveats: list[Message]
) -> Iterator[Chart]:
    """Yield the chart of direct and model CVs, if any area has both."""
    paired = paired.dropna(subset=["direct_cv", "cv"])
    if (drawn := paired[paired["drawn"]]).empty:
        return
    chart, x = _by_size(drawn["size"], _("CV"), _PERCENT)
    add_before_and_after(chart, x, drawn["direct_cv"], drawn["cv"], drawn["name"], (_("Direct"), _("Model")))
    explanation = add_cv_limits(chart, rule, indicator)
    if off := int((drawn[["direct_cv", "cv"]] > _HIGHEST_CV).sum(axis=None)):
        chart.update_yaxes(range=[0, _HIGHEST_CV])
        explanation += " " + _("Points above the top of the chart: {count}.", count=off)
    verdict = verdicts.precision_gain(paired["direct_cv"].to_numpy(), paired["cv"].to_numpy())
    if caveats:
        verdict = Verdict("check", Message("{gain} {caveat}", {"gain": verdict.message, "caveat": caveats[0]}))
    yield Chart(_("CVs before and after"), explanation, chart, verdict)
