"""The results over the periods."""

import streamlit as st

from pages.widgets.shared import inputs
from pages.widgets.shared.listings import cards
from pages.widgets.shared.state import view_choices
from pages.widgets.shared.text import note, paragraph
from sae_core.language import _
from sae_core.post_estimation.changes import change_assumes, results_over_time
from sae_core.reporting.views.over_time import change_listing, series_chart, stability_charts
from sae_core.study.inputs.geography import AREA
from sae_core.study.results import EstimatorResult, Run
from sae_core.survey.indicators import Indicator


def over_time_view(run: Run, result: EstimatorResult, indicator: Indicator, level: str) -> None:
    """`run` has every period, and `result` is of the one to which changes are measured."""
    view, group = view_choices(), result.data.group

    def of(name: str) -> list[EstimatorResult]:
        return [each for each in results_over_time(run, name, group) if indicator.name in each.levels.get(level, {})]

    own, table = of(result.name), result.levels[level][indicator.name]
    direct = next((each.name for each in run.estimators if each.options.method == "direct"), result.name)
    others = {str(each.data.period): each for each in own if each is not result}
    earlier = list(others)[: own.index(result)]
    if view.get("series") not in table.index:
        view["series"] = table["n"].fillna(0).idxmax()
    if others and view.get("since") not in others:
        view["since"] = earlier[-1] if earlier else next(iter(others))
    area = inputs.select(_("Area"), view, "series", table["name"].sort_values().to_dict(), name=f"series-{level}")
    chart = series_chart(own, of(direct) if direct != result.name else [], indicator, level, area, table["name"][area])
    cards([chart, *(stability_charts(own, indicator) if level == AREA else ())], "series")
    if not others:
        return
    with st.columns(3)[0]:
        label = _("Compare {period} with", period=result.data.period)
        other = others[inputs.select(label, view, "since", list(others), name=f"since-{result.data.period}")]
    first, second = sorted((other, result), key=own.index)
    summary, listing = change_listing(first, second, indicator, level)
    note(summary)
    cards([listing], "changes")
    paragraph(change_assumes(result))
