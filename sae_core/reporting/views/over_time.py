"""An estimator over the periods: one area's series, every area's change, and how steady the series are."""

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.diagnostics.verdicts import Verdict
from sae_core.language import Percent, _, format_number, msg
from sae_core.post_estimation.changes import change, series, stability
from sae_core.reporting.figures import ORANGE, TEAL, Chart, add_line, figure, value_axis
from sae_core.reporting.steps.step import Columns, Listing
from sae_core.study.inputs.geography import AREA
from sae_core.study.results import EstimatorResult
from sae_core.survey.indicators import Indicator


def series_chart(
    own: Sequence[EstimatorResult],
    direct: Sequence[EstimatorResult],
    indicator: Indicator,
    level: str,
    area: str,
    name: str,
) -> Chart:
    """Chart one area's estimates over the periods, beside its direct ones. `direct` may be empty."""
    periods = [str(result.data.period) for result in own]
    labels = [escape(period, quote=False) for period in periods]

    def values(results: Sequence[EstimatorResult]) -> pd.DataFrame:
        tables = {key: series(results, indicator.name, level, key) for key in ("estimate", "lower", "upper")}
        return pd.DataFrame({key: table.reindex([area], columns=periods).iloc[0] for key, table in tables.items()})

    across = {"type": "category", "categoryorder": "array", "categoryarray": labels}
    chart = figure("", escape(str(indicator.title), quote=False), x=across, y=value_axis(indicator.is_fraction))
    if direct:
        _add_series(chart, labels, values(direct), _("Direct"), ORANGE)
        chart.update_traces(mode="markers", marker_symbol="diamond-open", error_y={"thickness": 1, "width": 0})
    label = escape(str(own[0].title), quote=False)
    _add_series(chart, labels, values(own), label, TEAL)
    chart.update_layout(showlegend=True, scattermode="group", scattergap=0.75)
    return Chart(name, _("Each estimate with its 95% interval."), chart)


def _add_series(chart: go.Figure, x: list[str], values: pd.DataFrame, label: str, colour: str) -> None:
    estimate, lower, upper = values.to_numpy(float).T
    bars = {"array": upper - estimate, "arrayminus": estimate - lower, "color": colour, "thickness": 1.5, "width": 3}
    style = {"line": {"color": colour, "width": 2}, "marker": {"color": colour, "size": 7}}
    chart.add_scatter(x=x, y=estimate, error_y=bars, name=label, mode="lines+markers", offsetgroup=label, **style)


def stability_charts(own: Sequence[EstimatorResult], indicator: Indicator) -> Iterator[Chart]:
    """Chart how much the model's and the direct series vary, given enough periods and areas."""
    deciles = stability(own, indicator.name)
    if len(own) < 3 or not own[0].output.models or deciles["areas"].iloc[0] < 5:
        return
    chart = figure(
        _("Decile of the areas"),
        _("Standard deviation over the periods"),
        x={"tickformat": ".0%", "dtick": 0.1},
        y={**value_axis(indicator.is_fraction), "rangemode": "tozero"},
    )
    for column, colour, label in (("direct", ORANGE, _("Direct")), ("model", TEAL, _("Model"))):
        add_line(chart, deciles.index, deciles[column], colour, label)
    chart.update_traces(hovertemplate="%{y}<extra></extra>").update_traces(line_dash="dash", selector=0)
    middle = deciles.loc[0.5]
    verdict = msg(
        "A typical area's series varies by {model} under the model, and by {direct} in the direct estimates.",
        model=amount(middle["model"], indicator),
        direct=amount(middle["direct"], indicator),
    )
    explanation = _(
        "Over the {count} areas that are sampled in every period. Steadier is better only as far as it removes noise.",
        count=int(middle["areas"]),
    )
    yield Chart(_("Stability over time"), explanation, chart, Verdict("neutral", verdict))


def amount(difference: float, indicator: Indicator, *, signed: bool = False) -> str:
    """Write a difference; between percentages, in points."""
    sign = "+" if signed and difference > 0 else ""
    if indicator.is_fraction:
        return sign + _("{number} points", number=str(Percent(difference, 1 if indicator.is_rate else 2)).rstrip("%"))
    return sign + format_number(difference)


def change_listing(
    first: EstimatorResult, second: EstimatorResult, indicator: Indicator, level: str
) -> tuple[str, Listing]:
    """Return a sentence on all the changes between two periods, and a table of each area's."""
    table = change(first, second, indicator.name, level)
    before, after = (result.levels[level][indicator.name]["estimate"] for result in (first, second))
    rose, fell, known = table["lower"] > 0, table["upper"] < 0, table["se"].notna()
    verdict = np.select([rose, fell, known], [_("Rose"), _("Fell"), _("No clear change")], _("No interval"))
    table = table.assign(before=before, after=after, verdict=verdict).reset_index()

    def signed(value: float) -> str:
        return amount(value, indicator, signed=True)

    columns: Columns = {
        **({"area": (_("Code"), None)} if level == AREA else {}),
        "name": (_("Area"), None),
        "before": (_("Before"), indicator.shown),
        "after": (_("After"), indicator.shown),
        "change": (_("Change"), signed),
        "lower": (_("Lower (95%)"), signed),
        "upper": (_("Upper (95%)"), signed),
        "verdict": (_("Reading"), None),
    }
    summary = _(
        "Of {count} areas with an interval, {rose} clearly rose and {fell} clearly fell. If nothing had changed, "
        "up to about {chance} would still seem to.",
        count=int(known.sum()),
        rose=int(rose.sum()),
        fell=int(fell.sum()),
        chance=round(0.05 * known.sum()),
    )
    title = _("Change from {first} to {second}", first=first.data.period, second=second.data.period)
    return summary, Listing.of(title, table, columns, by_area=True)
