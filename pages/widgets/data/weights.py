"""The survey's weight steps and its kind of variance, with their before and after."""

import copy
from collections.abc import Mapping
from functools import partial

import pandas as pd
import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.data.column_picker import ColumnPicker
from pages.widgets.shared import inputs
from pages.widgets.shared.downloads import download
from pages.widgets.shared.listings import cards
from pages.widgets.shared.state import rerun_afresh, view_choices, widget_key
from pages.widgets.shared.text import note, notices, paragraph, plain
from sae_core.language import _, current_language
from sae_core.modelling.design_matrix import sorted_levels
from sae_core.problems import InputError
from sae_core.reporting.files import weights_csv
from sae_core.reporting.spreadsheets import csv_bytes
from sae_core.reporting.steps.survey import WEIGHT_NOTICES, weights_details, weights_summary
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import LEVEL_TITLES
from sae_core.study.methods.base import CHOICE_TITLES
from sae_core.study.spec.weights import WeightsSpec, take_idle_keys
from sae_core.tables.labels import category
from sae_core.tables.table import Table

_MOST_CATEGORIES = 200


def weights_section(work: Workspace, table: Table) -> None:
    """Show the forms of the weight steps and the variance, and what they do to the weights."""
    title = _("Weights and variance: non-response, calibration, trimming, replicates")
    section = st.expander(title, key="weights-section", on_change="rerun", type="compact")
    if section.open:
        values = work.draft.setdefault("weights", {})
        _settle(work)
        forms = {
            _("Non-response"): _response,
            _("Calibration"): _calibration,
            _("Trimming"): _trimming,
            _("Variance"): _variance,
        }
        with section:
            for tab, form in zip(st.tabs(list(forms)), forms.values(), strict=True):
                with tab:
                    form(work, table, values)
            _before_and_after(work)


def _settle(work: Workspace) -> None:
    """A step that is off keeps its choices outside the study, where they can neither block it nor raise a warning."""
    values = work.draft["weights"]
    owner, aside = st.session_state.get("weights_aside", (None, {}))
    st.session_state["weights_aside"] = (values, take_idle_keys(values, aside if owner is values else {}))


def _kind(work: Workspace, label: str, key: str, kinds: Mapping[str, object], default: str) -> str:
    values, settle = work.draft["weights"], partial(_settle, work)
    return str(inputs.select(label, values, key, kinds, name="weights", default=default, after=settle))


def _class_columns(table: Table) -> dict[str, str]:
    levels = {level: str(LEVEL_TITLES[level]) for level in ("region", "province") if table.find(level) is None}
    return levels | table.column_titles


def _response(work: Workspace, table: Table, values: inputs.Values) -> None:
    paragraph(_("For a file that also has the units that did not answer. Their weight passes to those that did."))
    first, second, third = st.columns(3)
    with first:
        inputs.select(
            _("Outcome in the field"),
            values,
            "outcome",
            table.column_titles,
            name="weights",
            nothing=_("(none)"),
            after=partial(_settle, work),
        )
    if not table.find(values.get("outcome", "")):
        return
    codes = sorted_levels(work.categories("survey", values["outcome"]))[:_MOST_CATEGORIES]
    outcomes = {
        "respondent": _("Answered"),
        "nonrespondent": _("Eligible, but did not answer"),
        "ineligible": _("Not eligible"),
        "unknown": _("Eligibility unknown"),
    }
    for cell, (key, label) in zip(st.columns(4), outcomes.items(), strict=True):
        with cell:
            # A study file may write a code as a number.
            written = {category(code): code for code in values.get(key, [])}
            inputs.multiselect(label, values, key, [written.get(code, code) for code in codes], name="weights")
    with second:
        methods = {"class": _("By class"), "propensity": _("By response propensity"), "none": _("None")}
        if values.get("nonresponse") == "auto":
            methods["auto"] = _("Automatic")
        by_propensity = WeightsSpec.model_construct(**values).by_propensity
        usual = "propensity" if by_propensity else "class"
        method = _kind(work, _("Adjustment for non-response"), "nonresponse", methods, usual)
    with third:
        columns = _class_columns(table)
        about = _("Weight is passed on within these. They must be known for every unit.")
        inputs.multiselect(
            _("Adjustment classes"),
            values,
            "classes",
            list(columns),
            name="weights",
            show=lambda c: columns.get(c, c),
            help=about,
        )
    if by_propensity or method == "propensity":
        labels = {"propensity_covariates": _("Numeric covariates"), "propensity_factors": _("Categorical covariates")}
        for cell, (key, label) in zip(st.columns(2), labels.items(), strict=True):
            with cell:
                inputs.multiselect(label, values, key, table.columns, name="weights")


def _calibration(work: Workspace, table: Table, values: inputs.Values) -> None:
    paragraph(_("Makes the weights reproduce known numbers of people. Raking keeps every weight above zero."))
    first, second, third = st.columns(3)
    with first:
        kinds = {kind: CHOICE_TITLES[kind] for kind in ("none", "linear", "raking", "bounded")}
        kind = _kind(work, _("Kind of calibration"), "calibration", kinds, "none")
    if kind == "none":
        return
    with second:
        levels = {"none": _("None"), **LEVEL_TITLES}
        inputs.select(_("To the population of"), values, "population", levels, name="weights", default="none")
    with third:
        census = work.prepared("census") if "census" in work.draft else None
        shared = [column for column in table.columns if census and census.find(column)]
        inputs.multiselect(_("To the census's shares of"), values, "margins", shared, name="weights")
    if kind == "bounded":
        _pair(values, "bounds", [0.5, 2.0], (_("Lowest factor"), _("Highest factor")))
    if "period" in work.draft["survey"]:
        paragraph(_("Each period is calibrated by itself. The census and the totals that you type serve all of them."))
    _given_totals(work, table, values.setdefault("totals", {}))


def _given_totals(work: Workspace, table: Table, totals: inputs.Values) -> None:
    for position, (name, given) in enumerate(list(totals.items())):
        with st.container(horizontal=True, vertical_alignment="center", key=f"step-totals-{position}", wrap=False):
            figures = (
                [f"{label}: {total:.10g}" for label, total in given.items()]
                if isinstance(given, dict)
                else [f"{given:.10g}"]
            )
            paragraph(_("Totals of {column}: {figures}", column=name, figures=figures))
            if st.button(_("Undo"), key=f"undo-totals-{position}", type="tertiary"):
                del totals[name]
                rerun_afresh()
    left, right = st.columns([1, 2])
    column = left.selectbox(
        _("Or type the totals of"), table.columns, None, key=widget_key("totals-column"), placeholder=_("Choose…")
    )
    if column is None:
        return
    labels = sorted_levels(work.categories("survey", column))
    few = len(labels) <= _MOST_CATEGORIES
    by_category = few and (
        not table.is_numeric(column) or left.toggle(_("One total for each category"), len(labels) <= 20)
    )
    with right, st.form(widget_key(f"totals-{column}-{by_category}"), border=False):
        with st.container(horizontal=True):
            typed = {
                label: st.number_input(
                    plain(label or _("Total")), 0.0 if label else None, value=None, format="%.10g", width=150
                )
                for label in (labels if by_category else [""])
            }
        if st.form_submit_button(_("Add these totals")):
            if None in typed.values():
                note(_("Type every total."), "warning")
            else:
                totals[column] = typed if by_category else typed[""]
                rerun_afresh()


def _pair(values: inputs.Values, key: str, default: list[float], labels: tuple[str, str]) -> None:
    pair = values.get(key, default)
    values[key] = [
        cell.number_input(label, value=float(value), format="%.10g", key=widget_key(f"{key}-{label}"))
        for cell, label, value in zip(st.columns(3), labels, pair, strict=False)
    ]


def _trimming(work: Workspace, table: Table, values: inputs.Values) -> None:
    paragraph(
        _(
            "Cuts extreme weights and keeps their sum. Potter's method finds, in each group, the limit with the "
            "least MSE."
        )
    )
    first, second = st.columns([1, 2])
    with first:
        kinds = {"none": _("None"), "potter": _("Potter's method"), "limits": _("Fixed limits")}
        kind = _kind(work, _("Kind of trimming"), "trimming", kinds, "none")
    if kind == "limits":
        weight = table.find(work.draft["survey"].get("weight", ""))
        usual = pd.Series(table.numbers(weight).values if weight else [1.0]).quantile(0.99)
        _pair(values, "trim_limits", [0.0, float(f"{usual:.3g}")], (_("Lowest weight"), _("Highest weight")))
    elif kind == "potter":
        with second:
            columns = _class_columns(table)
            about = _("Unless you choose others: the region, by urban and rural where the survey has such a column.")
            inputs.multiselect(
                _("Groups"),
                values,
                "trim_by",
                list(columns),
                name="weights",
                default=_usual_groups(work),
                show=lambda c: columns.get(c, c),
                help=about,
            )


def _usual_groups(work: Workspace) -> list[str]:
    try:
        survey = work.data().survey
    except InputError:
        return []
    return survey.weighting.trim_by if survey else []


def _variance(work: Workspace, table: Table, values: inputs.Values) -> None:
    survey = work.draft["survey"]
    kinds = {
        "auto": _("Automatic"),
        "linearised": _("Linearised"),
        "poisson": _("Molina's, from the weights alone"),
        "jackknife": _("Jackknife"),
        "fay": _("Fay's balanced replicates"),
        "brr": _("Balanced replicates (BRR)"),
        "bootstrap": _("Bootstrap (supplied)"),
        "successive_difference": _("Successive differences (supplied)"),
    }
    first, second, third = st.columns(3)
    with first:
        about = _("Replicates are built from the strata and PSUs, unless the survey has its own replicate weights.")
        kind = inputs.select(
            _("Kind of variance"), survey, "variance", kinds, name="survey", default="auto", help=about
        )
        if kind == "fay":
            inputs.number(_("Fay's coefficient"), survey, "fay_rho", name="survey", default=0.5, least=0, most=0.99)
    with second:
        if isinstance(survey.get("replicate_weights"), list):
            inputs.multiselect(_("Replicate weights"), survey, "replicate_weights", table.columns, name="survey")
        else:
            about = _("With rep, the columns rep1, rep2 and so on are used.")
            inputs.text(
                _("Replicate weights: how their names begin"), survey, "replicate_weights", name="survey", help=about
            )
        if survey.get("replicate_weights") and not isinstance(survey.get("replicate_scale"), list):
            about = _("What each squared deviation is multiplied by. Leave it empty for the usual one of this kind.")
            inputs.number(_("Their scale"), survey, "replicate_scale", name="survey", least=0, help=about)
    with third:
        _corrections(survey, table)


def _corrections(survey: inputs.Values, table: Table) -> None:
    """`fpc` is one column, or a list of one for each stage."""
    stages = dict(
        zip(
            ("first", "second"),
            [survey["fpc"]] if isinstance(survey.get("fpc"), str) else survey.get("fpc", []),
            strict=False,
        )
    )
    before = copy.copy(stages)
    about = _("The number of PSUs in the stratum, or the share of them that was drawn.")
    options: inputs.Values = {"name": "fpc", "nothing": _("(none)")}
    chosen = [
        inputs.select(_("Finite-population correction"), stages, "first", table.column_titles, help=about, **options)
    ]
    if chosen[0]:
        about = _("The number of households in the PSU, or the share of them that was drawn.")
        chosen.append(
            inputs.select(
                _("The same for the second stage"), stages, "second", table.column_titles, help=about, **options
            )
        )
    if chosen[-1] and len(chosen) > 1:
        ColumnPicker(table.column_titles, survey, "survey")("second_stage", _("Household code, if rows are people"))
    if (columns := list(filter(None, chosen))) != list(before.values()):
        survey.pop("fpc", None)
        if columns:
            survey["fpc"] = columns


def _before_and_after(work: Workspace) -> None:
    try:
        data = work.data()
    except InputError as error:
        note(error, "serious")
        return
    shown = data
    if data.periods and data.survey and data.survey.weighting.steps:
        periods, view = list(data.periods), view_choices()
        if view.get("weights-period") not in periods:
            view["weights-period"] = periods[-1]
        with st.columns(3)[0]:
            about = _("Each period's weights are adjusted by themselves.")
            period = inputs.select(_("Show the weights of"), view, "weights-period", periods, name="view", help=about)
        shown = data.periods[period]
    if (survey := shown.survey) is None:
        return
    notices((notice for notice in survey.notices if notice.code in WEIGHT_NOTICES), fold=False)
    if survey.weighting.steps:
        note(weights_summary(survey.weighting), "good")
        version = (shown, current_language.get())
        cards(work.remember("weights", version, lambda: list(weights_details(survey.weighting))), "weights")
        if data.periods:
            download(
                _("Each row's weights, in all periods (CSV)"), "weights.csv", partial(_all_weights, data), "tertiary"
            )
        else:
            download(_("Each row's weights (CSV)"), "weights.csv", lambda: weights_csv(survey), "tertiary")


def _all_weights(data: StudyData) -> bytes:
    tables = [
        pd.DataFrame({"row": survey.table.table.frame.index, "period": period, **survey.weighting.steps})
        for period, own in data.periods.items()
        if (survey := own.survey)
    ]
    return csv_bytes(pd.concat(tables).sort_values("row"))
