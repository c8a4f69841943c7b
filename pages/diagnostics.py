"""Diagnostics: whether a model fits, chart by chart."""

import streamlit as st

from pages.widgets import frame
from pages.widgets.model import model_numbers, transformation_trials
from pages.widgets.results import aggregate_text
from pages.widgets.running import choose_estimator, choose_indicator, finished_run
from pages.widgets.state import workspace
from pages.widgets.text import note, notices, paragraph
from sae_core.language import _, current_language
from sae_core.reporting.charts import Chart, diagnostic_charts


def render() -> None:
    frame.heading(_("Diagnostics"), _("Does the model fit? Each chart has a verdict. Point at a dot to see its area."))
    work = workspace()
    run = finished_run(work)
    if run is None:
        return
    modelled = [result for result in run.estimators if result.output.models]
    if not modelled:
        note(_("Direct estimates use no model, so there is nothing to check. Add Fay-Herriot or Census EB."))
        frame.link("estimate", _("Run the estimators"))
        return
    first, second, _spare = st.columns(3)
    with first:
        result = choose_estimator(modelled, "diagnostics")
    with second:
        indicator = run.indicator(choose_indicator(run, list(result.tables), "diagnostics"))
    model = result.model_for(indicator.name)
    assert model
    if result.aggregates[indicator.name].agrees:
        note(aggregate_text(result, indicator), "good")
    notices(result.notices(indicator.name))
    name = f"charts {result.name} {indicator.name}"
    _charts(work.remember(name, (run, current_language.get()), lambda: diagnostic_charts(run, result, indicator.name)))
    if indicator.name in model.trials:
        transformation_trials(model.trials[indicator.name], model.choices["transformation"], indicator)
    model_numbers(model, type(result.options))
    frame.link("maps", _("Next: see the maps"))


def _charts(charts: list[Chart]) -> None:
    cells = [cell for _row in range(0, len(charts), 2) for cell in st.columns(2)]
    for position, (chart, cell) in enumerate(zip(charts, cells, strict=False)):
        with cell, frame.card(f"chart{position}", stretch=True):
            paragraph(chart.title, "strong")
            note(chart.verdict.message, chart.verdict.status)
            st.plotly_chart(chart.figure, theme=None, config={"displayModeBar": False}, alt=chart.title)
            paragraph(chart.explanation)


if __name__ == "__main__":
    from app import main

    main()
