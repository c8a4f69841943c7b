"""Diagnostics: whether a model fits, chart by chart."""

from dataclasses import replace

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.diagnostics.charts import data_before_fitting, folded, other_charts, picked_area
from pages.widgets.diagnostics.mixture import area_groups
from pages.widgets.diagnostics.model import transformation_trials
from pages.widgets.diagnostics.steps import steps_view
from pages.widgets.shared import frame, inputs
from pages.widgets.shared.advice import advice_card, advice_on, comparison_note, undo_bar
from pages.widgets.shared.listings import cards
from pages.widgets.shared.picked_area import PickedArea, pick_area
from pages.widgets.shared.running import choice_cells, choose_result, finished_run
from pages.widgets.shared.state import view_choices, workspace
from pages.widgets.shared.text import note, notices
from sae_core.advice import Advice
from sae_core.advice.recommendation import lead_estimator
from sae_core.advice.verdict import aggregate_text
from sae_core.diagnostics.verdicts import Verdict
from sae_core.language import _, current_language, msg
from sae_core.reporting.diagnostic_charts import diagnostic_charts
from sae_core.reporting.figures import Chart
from sae_core.reporting.model_choice import added_up_charts
from sae_core.reporting.steps.model import coefficient_listing, coefficients, fit_measures, unit_selection
from sae_core.reporting.steps.step import Subject
from sae_core.reporting.views.weight_model import weight_model_cards


def render() -> None:
    frame.heading(_("Diagnostics"), _("Does the model fit, and what did each step do? Point at a dot to see its area."))
    work = workspace()
    undo_bar(work)
    whole = finished_run(work, or_first_look=True)
    if whole is None:
        return
    *row, last = choice_cells(whole, spare=True)
    run, result, indicator, _level = choose_result(whole, "diagnostics", row=row)
    with last:
        area = pick_area(result.data)
    subject, view = Subject(run, result, run.indicator(indicator)), "steps"
    found = None  # only the estimator to publish has advice
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        if result.output.models:
            views = {"checks": _("Model checks"), "steps": _("Step by step")}
            views = dict(reversed(views.items())) if run.study.data.preset else views
            with st.container(width="content"):
                view = inputs.segments(_("View"), view_choices(), "diagnostics", views, name="view", show_label=False)
        if result.name == lead_estimator(whole, indicator):
            found = [advice for advice in advice_on(work, whole) if advice.estimator == result.name]
            if view == "checks":
                _in_brief(subject, found)
        else:
            comparison_note(work, whole, result, indicator)
    if not result.output.models:
        note(_("This estimator fits no model with residuals to check. Fay-Herriot and Census EB do."))
        advice_card(work, found or [])
        version = (result, indicator, current_language.get())
        cards(work.remember("sums", version, lambda: added_up_charts(run, result, run.indicator(indicator))), "sums")
    if view == "checks":
        _checks(work, subject, found or [], area)
    else:
        steps_view(work, run, result, indicator, area)
        if not result.output.models:
            data_before_fitting(work, subject, area)
    if not run.pending:
        frame.link("maps", _("Next: see the maps"))


def _in_brief(subject: Subject, found: list[Advice]) -> None:
    """Say in one line what follows the main charts, so that they stay on the first screen."""
    if found:
        note(_("Advice, below the charts: {titles}.", titles=[each.title for each in found]), found[0].level)
    elif count := sum(notice.level != "info" for notice in subject.result.notices(subject.indicator.name)):
        note(_("The adviser proposes no change. Warnings, below the charts: {count}.", count=count))
    else:
        note(_("The adviser proposes no change."), "good")


def _checks(work: Workspace, subject: Subject, found: list[Advice], area: PickedArea | None) -> None:
    result, indicator, model = subject.result, subject.indicator, subject.model
    assert model
    version = (result, indicator.name, current_language.get())
    charts = work.remember("charts", version, lambda: diagnostic_charts(subject.run, result, indicator.name))
    charts = [_said_once(chart, found) for chart in charts]
    explained = [notice for advice in found for notice in advice.notices]
    others = [notice for notice in result.notices(indicator.name) if notice not in explained]
    notices(notice for notice in others if notice.level == "serious")
    cards([chart for chart in charts if chart.in_front], "chart", across=3, area=area)
    if area:
        picked_area(work, subject, area)
    advice_card(work, found)
    if indicator.name in result.aggregates and result.aggregates[indicator.name].agrees:
        note(aggregate_text(result, indicator), "good")
    notices(notice for notice in others if notice.level != "serious")
    cards(work.remember("weight model", version, lambda: weight_model_cards(model)), "weights")
    area_groups(work, subject)
    other_charts(work, subject, charts, area)
    data_before_fitting(work, subject, area)
    if section := folded(_("Coefficients, fit and automatic choices"), "numbers"):
        with section:
            _numbers(subject)


def _numbers(subject: Subject) -> None:
    indicator, model = subject.indicator, subject.model
    assert model
    if model.trials.get(indicator.name) and "transformation" in model.choices:
        transformation_trials(model.trials[indicator.name], model.choices["transformation"], indicator)
    cards(list(unit_selection(model)), "selection")
    of_people = []
    if model.parts:
        of_people = [coefficient_listing(_("Coefficients of the model of people"), model.parts.unit.coefficients)]
    cards([coefficients(model), fit_measures(subject, model), *of_people], "numbers")


def _said_once(chart: Chart, found: list[Advice]) -> Chart:
    for advice in found:
        if chart.verdict and chart.verdict.message == advice.restates:
            return replace(chart, verdict=Verdict("check", msg("See the advice below: {title}.", title=advice.title)))
    return chart


if __name__ == "__main__":
    from pages.hosting.navigation import main

    main()
