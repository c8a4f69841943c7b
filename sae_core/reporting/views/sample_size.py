"""The planner's answers, as sentences, charts and tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.diagnostics.verdicts import Verdict
from sae_core.language import Message, Percent, _, format_number, format_percent, msg
from sae_core.post_estimation.sample_size import Planner, finest_level, level_support
from sae_core.reporting.figures import Chart, estimator_mark, figure
from sae_core.reporting.steps.step import Columns, Listing
from sae_core.reporting.views.estimator_comparison import LEGEND_ON_TOP, label
from sae_core.study.inputs.geography import AREA, LEVEL_TITLES, NATIONAL, PROVINCE, REGION

_FEW_AREAS = 5
_LIMITS = {
    AREA: msg("Direct estimates meet this CV in every area, so no model is needed."),
    PROVINCE: msg("Direct estimates meet this CV in every province. Below that, use a model."),
    REGION: msg("Direct estimates meet this CV in every region. Below that, use a model."),
    NATIONAL: msg("Only for the whole country do direct estimates meet this CV throughout. Below that, use a model."),
    None: msg("At no level do direct estimates meet this CV throughout."),
}


def support_charts(plan: Planner, table: pd.DataFrame, cv: float) -> list[Chart]:
    """Chart, by level, the share of places that meet the CV and the share that is reliable."""
    support = level_support(table)
    direct = support.loc[plan.results[0].name]
    areas = direct.loc[AREA]
    reliable = msg(
        "The rule calls the direct estimate reliable in {count} of {areas} areas.",
        count=int(areas["reliable"]),
        areas=int(areas["units"]),
    )
    return [
        Chart(
            _("Share with a CV of {cv} or less", cv=percent(cv)),
            _("A place with no estimate or no CV counts as a miss. A model's CV is only what the model claims."),
            _shares(plan, support, "meets_cv"),
            Verdict("neutral", _LIMITS[finest_level(direct)]),
        ),
        Chart(
            _("Share that the quality rule calls reliable"),
            _("The rule has its own CV limit, and asks direct estimates for enough rows and clusters."),
            _shares(plan, support, "reliable"),
            Verdict("neutral", reliable),
        ),
    ]


def percent(cv: float) -> Percent:
    """Write a CV as a percentage, with a decimal only if it needs one."""
    return Percent(cv, 0 if round(100 * cv, 6).is_integer() else 1)


def _shares(plan: Planner, support: pd.DataFrame, column: str) -> go.Figure:
    units = support["units"].groupby("level").first()
    levels = [level for level in reversed(plan.levels) if level in units]
    names = {
        level: f"{LEVEL_TITLES[level]}" + ("" if level == NATIONAL else f" ({format_number(units[level])})")
        for level in levels
    }
    order = {"type": "category", "categoryorder": "array", "categoryarray": list(names.values())}
    across = {"tickformat": ".0%", "range": [0, 1.13], "tickvals": np.linspace(0, 1, 5)}
    chart = figure("", "", x=across, y={**order, "autorange": "reversed", "ticklabelstandoff": 6})
    for position, result in enumerate(plan.results):
        own = support.loc[result.name]
        if position and not own["with_cv"].any():
            continue
        shares = own[column] / own["units"]
        chart.add_bar(
            # Rounded down, so that 100% means every one.
            text=[format_percent(np.floor(round(100 * share, 6)) / 100, 0) for share in shares],
            x=shares,
            y=[names[level] for level in own.index],
            customdata=own[[column, "units"]],
            name=label(result.title),
            orientation="h",
            marker_color=estimator_mark(position)[0],
            textposition="outside",
            constraintext="none",
            textfont={"size": 12},
            hovertemplate="%{customdata[0]} / %{customdata[1]}",
        )
    height = 70 + len(levels) * (18 * len(chart.data) + 16)
    return chart.update_layout(showlegend=True, legend=LEGEND_ON_TOP, height=height, bargap=0.22)


def size_tiles(plan: Planner, cv: float) -> Iterator[tuple[object, object, object]]:
    """Yield tiles of the present sample and of the rows that each estimator needs to reach the CV."""
    sizing = plan.sizing
    assert sizing
    fresh = sizing.sizes(plan.results[0].name, cv)["n_fresh"].sum()
    remark = _("A new survey, spread for direct estimates in every area, would need about {rows}.", rows=_rough(fresh))
    yield _("Rows in the sample now"), format_number(round(sizing.samples["n"].sum())), remark
    for result in plan.sized:
        more, (total, lower, upper) = sizing.sizes(result.name, cv)["n_more"], sizing.total_more(result.name, cv)
        remark = _(
            "Roughly {lower} to {upper}. Areas that need more: {areas}.",
            lower=_rough(lower),
            upper=_rough(upper),
            areas=int((more > 0).sum()),
        )
        if (more > 0).sum() > _FEW_AREAS and more.nlargest(_FEW_AREAS).sum() > total / 2:
            share = Percent(more.nlargest(_FEW_AREAS).sum() / total, 0)
            remark += " " + _("Just {count} of them take {share}.", count=_FEW_AREAS, share=share)
        if more.isna().any():
            remark += " " + _("Not counted, for want of an estimate: {count}.", count=int(more.isna().sum()))
        yield _("Rows to add: {estimator}", estimator=result.title), format_number(_rough(total)), remark


def _rough(rows: float) -> int:
    """Three digits are more than these numbers can bear."""
    return round(float(f"{rows:.3g}"))


def size_listing(plan: Planner, table: pd.DataFrame) -> Listing:
    """Tabulate each area's present sample and the rows that it needs."""
    assert plan.sizing
    areas = {name: own.set_index("area") for name, own in table[table["level"] == AREA].groupby("estimator")}
    shown = areas[plan.results[0].name].assign(n=plan.sizing.samples["n"].round())
    ends = shown[["n_fresh_lower", "n_fresh_upper"]].dropna().itertuples()
    shown["range"] = pd.Series({code: f"{format_number(low)} – {format_number(high)}" for code, low, high in ends})
    columns: Columns = {
        "area": (_("Code"), None),
        "name": (_("Area"), None),
        "assumed_value": (_("Assumed value"), plan.sizing.indicator.shown),
        "n": (_("Rows now"), format_number),
        "n_fresh": (_("Direct needs"), format_number),
        "range": (_("Range (95%)"), None),
    }
    for position, result in enumerate(plan.sized):
        shown[f"more {position}"] = areas[result.name]["n_more"]
        columns[f"more {position}"] = (_("To add: {estimator}", estimator=result.title), format_number)
    return Listing.of("", shown.sort_values("n_more", ascending=False, kind="stable").reset_index(), columns)


def assumptions(plan: Planner) -> Iterator[Message]:
    """Yield the assumptions behind the sample sizes."""
    sizing = plan.sizing
    assert sizing
    if sizing.values_from:
        yield msg(
            "For the direct estimator, each area's true value is taken to be its estimate by {estimator}. "
            "Each model uses its own estimates.",
            estimator=sizing.values_from.title,
        )
    else:
        yield msg("With no model in the run, each area's value is its direct estimate, pulled towards the mean of all.")
    data, factors = plan.results[0].data, sizing.pooled["factor"]
    if data.survey is None and data.sample["n"].isna().all():
        yield msg(
            "The table gives no sample sizes, so rows here are effective rows. Multiply them by the design effect."
        )
    elif sizing.indicator.is_rate and sizing.indicator.is_mean_of_rows:
        yield msg(
            "New rows are drawn like the present ones. The design effect is pooled over areas with samples of like "
            "size: {factors}.",
            factors=" – ".join(dict.fromkeys(format_number(round(end, 1)) for end in (factors.min(), factors.max()))),
        )
    else:
        yield msg(
            "New rows are drawn like the present ones. Their variance is pooled over areas with samples of like size."
        )
    yield msg("An area whose own CV came out low by chance may therefore still need more rows.")
    yield msg("The ranges follow from the intervals of those values and, in the totals, of the pooled variance.")
    yield msg("A larger sample means more clusters, not larger ones. Add what non-response will take.")
    if np.isfinite(sizing.samples["rows"]).any():
        yield msg("Small populations need fewer rows, and never more than a census (finite-population correction).")
    else:
        yield msg("The populations are not known, so there is no finite-population correction.")
    if sizing.models:
        yield msg(
            "A model's present MSE is taken at its word, and new rows add as much precision as they would to a direct "
            "estimate. If the MSE is too small, so is the sample."
        )
    if sizing.indicator.is_fraction:
        yield msg("The lower a rate, the more rows its CV needs, so areas with low rates take much of the total.")
