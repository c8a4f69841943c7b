"""A fault in the input, with the remedy at hand where there is one."""

import streamlit as st

from pages.session.duplicate_areas import find_repeats
from pages.session.workspace import Workspace
from pages.widgets.shared import frame
from pages.widgets.shared.state import rerun_afresh, widget_key
from pages.widgets.shared.text import note, paragraph, plain
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.study.checks.matching import MatchReport
from sae_core.study.inputs.covariates import UnseenCategories
from sae_core.study.inputs.joins.findings import role_title
from sae_core.tables.crosswalks import CROSSWALK_TITLES
from sae_core.tables.table import AmbiguousNumber


def explain(work: Workspace, error: InputError, name: str) -> None:
    """Show a fault in the input, with the form that mends it if there is one."""
    if isinstance(error, UnseenCategories):
        note(error, "serious")
        if st.button(_("Match the variables"), key=f"match-{name}"):
            frame.go_to("data")
    elif isinstance(error, AmbiguousNumber):
        _ask_decimal_mark(work, error, name)
    else:
        note(error, "serious")


def offer_one_row_each(work: Workspace) -> None:
    """Offer periods or a filter where areas repeat, and one column tells their rows apart."""
    if (repeats := find_repeats(work)) is None:
        return
    paragraph(
        _(
            "{table}: there is a row for each area and “{column}”.",
            table=role_title(repeats.role),
            column=repeats.column,
        ),
        "strong",
    )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        if repeats.can_be_period and st.button(_("Estimate each period"), key="use-period", type="primary"):
            repeats.use_as_period(work)
            rerun_afresh()
        value = st.selectbox(
            plain(_("Keep only the rows where “{column}” is", column=repeats.column)),
            repeats.values,
            None,
            key=widget_key("keep-one"),
            placeholder=_("Choose…"),
            width=340,
        )
        if value is not None:
            repeats.keep_only(work, value)
            rerun_afresh()


def offer_matches(work: Workspace, report: MatchReport) -> None:
    """Offer to update old codes and to join names that nearly match. Nothing is applied until the person says so."""
    for role, name in report.crosswalks.items():
        note(_("{table} has old codes ({change}).", table=role_title(role), change=CROSSWALK_TITLES[name]), "warning")
        if st.button(_("Update the codes"), key=f"crosswalk-{role}"):
            work.section(role)["crosswalk"] = name
            rerun_afresh()
    if not report.near_misses:
        return
    note(_("Some names nearly match. Tick those that are the same area."), "warning")
    with st.form(widget_key("near-misses"), border=False):
        ticked = [
            miss
            for position, miss in enumerate(report.near_misses)
            if st.checkbox(plain(f"{role_title(miss.role)}: {miss.shown}"), key=widget_key(f"near-{position}"))
        ]
        if st.form_submit_button(_("Join the ticked areas")):
            for miss in ticked:
                work.section(miss.role).setdefault("rename", {})[miss.label] = miss.area
            rerun_afresh()


def _ask_decimal_mark(work: Workspace, error: AmbiguousNumber, name: str) -> None:
    note(_("{place}: which number is “{text}”?", place=error.place, text=error.example), "warning")
    written = "." if "." in error.example else ","
    answers = {
        written: _("A number with decimals"),
        {".": ",", ",": "."}[written]: _("A whole number, in the thousands"),
    }
    with st.container(horizontal=True):
        for mark, label in answers.items():
            if st.button(label, key=f"decimal-{name}-{mark == written}"):
                work.answer_decimal(error.file, mark)
                rerun_afresh()
