"""Building a multidimensional poverty index, with a preview of its national figures."""

import numpy as np
import streamlit as st

from pages.session.index_draft import possible_deprivations, set_index, set_weight, stray_values, weights_of
from pages.session.workspace import Workspace
from pages.widgets.shared import inputs
from pages.widgets.shared.state import refresh_widgets, rerun_afresh, widget_key
from pages.widgets.shared.text import note, paragraph, plain, tiles
from sae_core.language import Percent, _, msg
from sae_core.modelling.bootstrap import NORMAL_95
from sae_core.problems import InputError
from sae_core.study.inputs.survey import SurveyData
from sae_core.survey.indicators import INDEX_INDICATORS, Indicator
from sae_core.survey.multidimensional import HEADCOUNT, INTENSITY, MPI, contribution_of
from sae_core.tables.questions import Answer
from sae_core.tables.table import Table


def index_switch(target: inputs.Values, table: Table, has_index: bool) -> None:
    """Show the switch for an index, where the survey has columns that could make one."""
    if not (has_index or len(possible_deprivations(table)) > 1):
        return
    key = widget_key("index")

    def switch() -> None:
        set_index(target, on=st.session_state[key])
        refresh_widgets()

    about = _("People are poor when they have enough deprivations, such as no piped water or overcrowding.")
    st.toggle(_("Multidimensional poverty"), has_index, key, about, switch)


def index_form(work: Workspace, table: Table) -> None:
    """Ask for the deprivations, the cutoff and the weights, and show what they give."""
    target = work.draft["target"]
    if isinstance(listed := target.get("deprivation_weights"), list) and len(listed) == len(target["deprivations"]):
        set_weight(target)  # by column, so that they stay with their deprivations when one is removed
    first, second = st.columns([2, 1])
    with first:
        columns = inputs.multiselect(
            _("Deprivations"),
            target,
            "deprivations",
            possible_deprivations(table),
            name="index",
            show=lambda column: table.column_titles.get(column, column),
            help=_("Columns with 1 for deprived and 0 for not. To make one from other answers, add a step below."),
            after=lambda: set_weight(target),
        )
    with second:
        _cutoff(target)
    for column in columns:
        _ask_about_strays(work, table, column)
    survey = _survey(work)
    if survey:
        tiles(_tile(survey, INDEX_INDICATORS[name]) for name in (HEADCOUNT, INTENSITY, MPI))
        paragraph(_("For the whole survey, with 95% margins of error. With periods, for the latest."))
    if weights := weights_of(target):
        paragraph(_("Weights, on any scale"), "strong")
    for column, weight in weights.items():
        name, box, said = st.columns([2, 1, 3], vertical_alignment="center")
        with name:
            paragraph(table.column_titles.get(column, column), "")
        with box:
            _weight(target, column, weight)
        with said:
            paragraph(_described(survey, column, weight / sum(weights.values())))


def _cutoff(target: inputs.Values) -> None:
    key = widget_key("index-cutoff")

    def store() -> None:
        target["deprivation_cutoff"] = round(st.session_state[key] / 100, 12)

    shown = float(np.clip(100 * target["deprivation_cutoff"], 0.01, 100))
    about = _("A person is poor whose deprivations add up to this share of the weights, or more.")
    st.number_input(_("Cutoff (%)"), 0.01, 100.0, shown, 1.0, "%.6g", key, about, store)


def _weight(target: inputs.Values, column: str, weight: float) -> None:
    key, label = widget_key(f"index-weight-{column}"), plain(_("Weight of {column}", column=column))

    def store() -> None:
        set_weight(target, column, st.session_state[key])

    st.number_input(
        label, min(weight, 0.001), None, weight, 1.0, "%.6g", key, None, store, label_visibility="collapsed"
    )


def _ask_about_strays(work: Workspace, table: Table, column: str) -> None:
    if not (values := stray_values(table, column)):
        return
    note(_("“{column}” holds {values} as well. A deprivation is 1 or 0.", column=column, values=values), "warning")
    answers = (
        Answer(msg("It means no value"), {"missing": {column: values}}),
        Answer(msg("It means not deprived"), {"recode": {column: dict.fromkeys(values, 0)}}),
    )
    with st.container(horizontal=True):
        for position, answer in enumerate(answers):
            if st.button(str(answer.label), key=widget_key(f"stray-{position}-{column}")):
                answer.write_into(work.draft["survey"])
                rerun_afresh()


def _survey(work: Workspace) -> SurveyData | None:
    try:
        return work.data().survey
    except InputError:  # explained at the top
        return None


def _overall(survey: SurveyData, indicator: Indicator) -> tuple[float, float]:
    """The whole survey's estimate and its margin of error."""
    found = survey.estimate(indicator, np.zeros(len(survey.in_scope))).iloc[0]
    return float(found["estimate"]), NORMAL_95 * float(np.sqrt(found["variance"]))


def _tile(survey: SurveyData, indicator: Indicator) -> tuple[object, object, object]:
    estimate, margin = _overall(survey, indicator)
    return indicator.title, indicator.shown(estimate), f"± {indicator.shown(margin)}" if np.isfinite(margin) else ""


def _described(survey: SurveyData | None, column: str, weight: float) -> str:
    if survey is None:
        return _("{weight} of the weights", weight=Percent(weight))
    rows, people = survey.in_scope, survey.design.weights[survey.in_scope]
    parts = [survey.measured.of_index[name][rows] @ people for name in (contribution_of(column).name, MPI)]
    return _(
        "{weight} of the weights · {deprived} of people have it · contributes {contribution}",
        weight=Percent(weight),
        deprived=Percent(float(np.average(survey.table.numbers(column)[rows], weights=people))),
        contribution=Percent(float(parts[0] / parts[1])),
    )
