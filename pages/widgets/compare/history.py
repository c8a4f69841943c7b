"""The history of runs: what each changed and achieved, any two side by side, and going back to one."""

from itertools import groupby

import pandas as pd
import streamlit as st

from pages.session.history import History
from pages.session.projects import go_back, is_of_these_choices
from pages.session.workspace import Workspace
from pages.widgets.shared import frame
from pages.widgets.shared.charts import show_chart
from pages.widgets.shared.part_choice import choose_one
from pages.widgets.shared.running import finished_run, job_status
from pages.widgets.shared.state import refresh_widgets, widget_key
from pages.widgets.shared.stored import (
    Entry,
    Formats,
    aggregate_text,
    chosen_entries,
    download_estimates,
    precision_text,
    when,
)
from pages.widgets.shared.tables import show_table
from pages.widgets.shared.text import note, paragraph, plain
from sae_core.language import NO_VALUE, _, format_number, format_percent
from sae_core.projects.changes import Change, study_changes
from sae_core.projects.runs import StoredRun, Summary, rows_of, spoken
from sae_core.reporting import figures
from sae_core.study.results import SIMULATED

_ROWS_IN_VIEW = 11


def history_view(work: Workspace) -> None:
    """List the runs, and set two of them side by side."""
    past = work.history
    for fault in past.unreadable:
        note(fault, "warning")
    if not past.runs:
        finished_run(work)
        return
    # What comes and goes has a place of its own, so that a note being typed below is not drawn afresh.
    with st.container():
        job_status(work)
    if entries := chosen_entries(list(past.runs.values()), "history"):
        _overview(past, entries, _in_use(work))
        with st.container():
            _testing(past)
        _side_by_side(work, entries)


def _in_use(work: Workspace) -> int | None:
    """The newest run whose choices are the present ones."""
    return next((run.number for run in reversed(work.history.runs.values()) if is_of_these_choices(work, run)), None)


def _overview(past: History, entries: list[Entry], in_use: int | None) -> None:
    rows = []
    for number, group in groupby(entries, lambda entry: entry[0].number):
        run, summaries = past.runs[number], [summary for _run, summary in group]
        changes = _since_the_run_before(past, run)
        label = _("{number} (in use)", number=number) if number == in_use else str(number)
        for summary in summaries:
            # An estimator's own options go in its row, and all else in its run's first row.
            is_first = summary is summaries[0]
            own = [
                each.text for each in changes if each.estimator == _name(summary) or (is_first and not each.estimator)
            ]
            rows.append(
                {
                    _("Run no."): label if is_first else "",
                    _("Estimator"): spoken(summary.estimator),
                    _("Adds up to"): summary.shown(summary.aggregate),
                    _("Median CV"): _percent(summary.median_cv),
                    _("Suppressed areas"): format_number(summary.suppressed),
                    _("Held-out gain"): _percent(summary.held_out),
                    _("What changed"): "; ".join(own),
                    _("Note"): run.note if is_first else "",
                }
            )
    # Unlike the sortable table, this one wraps long changes and notes.
    st.table(pd.DataFrame(rows).map(plain), border="horizontal", height=360 if len(rows) > _ROWS_IN_VIEW else "content")
    paragraph(
        _(
            "Held-out gain: how much smaller the squared error is than with one figure for all areas, in PSUs that the "
            "fit did not see. Higher is better. Those PSUs are noisy, so even a perfect model stays far below 100%."
        )
    )


def _since_the_run_before(past: History, run: StoredRun) -> list[Change]:
    earlier = [each for number, each in past.runs.items() if number < run.number]
    if not earlier:
        return [Change(_("The first run"))]
    return study_changes(earlier[-1].study, run.study) or [Change(_("The same choices"))]


def _testing(past: History) -> None:
    def watch() -> None:
        frame.speak()
        if past.testing is not job:
            st.rerun()
        note(_("Predicting held-out PSUs") + "…")

    if job := past.testing:
        st.fragment(watch, run_every=1.5)()
    elif past.can_test:
        st.button(_("Test on held-out PSUs"), on_click=past.start_testing)


def _side_by_side(work: Workspace, entries: list[Entry]) -> None:
    titles = {_key(entry): _title(entry) for entry in entries}
    by_key, chosen = {_key(entry): entry for entry in entries}, []
    sides = zip("ab", (_("Compare"), _("With")), _first_pair(entries), st.columns(2), strict=True)
    for side, label, default, column in sides:
        with column, frame.card(f"history-{side}", stretch=True):
            key = choose_one(label, f"history-{side}-{len(entries)}", titles, _key(default), f"history-{side}")
            chosen.append(by_key[key])
            _entry_card(work, by_key[key], side)
    first, second = chosen
    changes = study_changes(first[0].study, second[0].study)
    if bearing := [each.text for each in changes if each.estimator in (None, _name(second[1]))]:
        paragraph(_("From the left to the right: {changes}.", changes="; ".join(bearing)), "prose")
    if first != second:
        _areas(work.history, first, second)


def _first_pair(entries: list[Entry]) -> tuple[Entry, Entry]:
    """An estimator of the newest run, if possible one whose options changed, after the same one a run earlier."""
    latest = entries[0][0]
    newest = [entry for entry in entries if entry[0] is latest]
    pairs = []
    for entry in newest[::-1]:
        if before := next((each for each in entries[len(newest) :] if _name(each[1]) == _name(entry[1])), None):
            if any(change.estimator == _name(entry[1]) for change in study_changes(before[0].study, latest.study)):
                return before, entry
            pairs.append((before, entry))
    return pairs[0] if pairs else (newest[0], newest[-1])


def _entry_card(work: Workspace, entry: Entry, side: str) -> None:
    (run, summary), past = entry, work.history
    paragraph(f"{precision_text(summary)} · {_('Held-out gain')} {_percent(summary.held_out)}", "strong")
    paragraph(f"{when(run.finished)}. {aggregate_text(summary)}")
    if run.study.get("simulated") and not work.draft.get("simulated"):
        note(SIMULATED, "simulated")
    # Both sides may show one run, so a new note makes new fields.
    key = widget_key(f"note-{side}-{run.number}-{hash(run.note)}")
    if (text := st.text_input(_("Note"), run.note, max_chars=500, key=key)) != run.note:
        past.annotate(run.number, text)
        st.rerun()
    with st.container(horizontal=True):
        about = _("Its files and choices take the place of the present ones. Every run stays in the history.")
        if st.button(_("Go back to this run"), key=f"go-back-{side}", help=about, icon=":material/undo:"):
            go_back(work, run)
            refresh_widgets()
            frame.go_to("estimate")
        download_estimates(past, run, side)


def _areas(past: History, first: Entry, second: Entry) -> None:
    left, right = (rows_of(past.estimates(run.number), summary) for run, summary in (first, second))
    both = left.join(right, how="inner", rsuffix="_2").dropna(subset=["estimate", "estimate_2"])
    if both.empty:
        note(_("These two have no area in common."))
        return
    shown, axis = first[1].shown, figures.value_axis(first[1].is_fraction)
    chart = figures.figure(_title(first), _title(second), x=axis, y=axis)
    ends = both[["estimate", "estimate_2"]].to_numpy()
    figures.add_diagonal(chart, ends.min(), ends.max())
    figures.add_points(chart, both["estimate"], both["estimate_2"], both["name"])
    chart_cell, table_cell = st.columns(2)
    with chart_cell:
        show_chart(chart, _("Each area's estimate in one run against the other"), "history")
    both = both.loc[(both["estimate_2"] - both["estimate"]).abs().sort_values(ascending=False).index]
    columns = {"name": _("Area"), "estimate": _("Left"), "estimate_2": _("Right")}
    columns |= {"cv": _("CV, left"), "cv_2": _("CV, right")}
    formats: Formats = {columns[key]: format_percent if "cv" in key else shown for key in list(columns)[1:]}
    with table_cell:
        show_table(both[list(columns)].rename(columns=columns), formats, height=290)
        paragraph(_("The areas that moved most come first."))


def _name(summary: Summary) -> str:
    return summary.keys.get("estimator", "")


def _key(entry: Entry) -> str:
    return f"{entry[0].number} {_name(entry[1])}"


def _percent(value: float | None) -> str:
    return NO_VALUE if value is None else format_percent(value)


def _title(entry: Entry) -> str:
    return _("Run {number}: {estimator}", number=entry[0].number, estimator=spoken(entry[1].estimator))
