"""The history of runs: what each changed and achieved, any two side by side, and going back to one."""

import pandas as pd
import streamlit as st

from pages.session.history import History
from pages.session.projects import go_back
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
from pages.widgets.shared.text import note, paragraph
from sae_core.language import NO_VALUE, _, format_percent
from sae_core.projects.changes import study_changes
from sae_core.projects.runs import rows_of, spoken
from sae_core.reporting import figures
from sae_core.study.results import SIMULATED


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
        _overview(past, entries)
        with st.container():
            _testing(past)
        _side_by_side(work, entries)


def _overview(past: History, entries: list[Entry]) -> None:
    rows, previous = [], None
    for run, summary in entries:
        is_first, previous = run is not previous, run
        rows.append(
            {
                _("Run no."): run.number,
                _("Estimator"): spoken(summary.estimator),
                _("Adds up to"): summary.shown(summary.aggregate),
                _("Median CV"): summary.median_cv,
                _("Suppressed"): summary.suppressed,
                _("Held-out gain"): summary.held_out,
                _("What changed"): _changed(past, (run, summary), entries, is_first=is_first),
                _("Note"): run.note if is_first else "",
            }
        )
    show_table(pd.DataFrame(rows), {_("Median CV"): format_percent, _("Held-out gain"): format_percent})
    paragraph(
        _(
            "Held-out gain: how much smaller the squared error is than with one figure for all areas, in PSUs that the "
            "fit did not see. Higher is better. Those PSUs are noisy, so even a perfect model stays far below 100%."
        )
    )


def _changed(past: History, entry: Entry, entries: list[Entry], *, is_first: bool) -> str:
    """An estimator's own options go in its row, and the other changes in its run's first row."""
    run, summary = entry
    earlier = [each for number, each in past.runs.items() if number < run.number]
    if not earlier:
        changes = [_("The first run")]
    else:
        changes = study_changes(earlier[-1].study, run.study) or [_("The same choices")]
    own = f"{summary.keys.get('estimator')}, "
    listed = tuple(f"{each.keys.get('estimator')}, " for other, each in entries if other is run)
    return "; ".join(
        change.removeprefix(own)
        for change in changes
        if change.startswith(own) or (is_first and not change.startswith(listed))
    )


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
    by_key = {f"{run.number} {summary.keys.get('estimator')}": (run, summary) for run, summary in entries}
    titles = {key: _title(entry) for key, entry in by_key.items()}
    newest = [key for key, (run, _summary) in by_key.items() if run is entries[0][0]]
    # The newest run's last estimator, beside the same one a run earlier.
    alike = [key for key in by_key if key not in newest and key.partition(" ")[2] == newest[-1].partition(" ")[2]]
    defaults, chosen = (next(iter(alike), newest[0]), newest[-1]), []
    for side, label, default, column in zip("ab", (_("Compare"), _("With")), defaults, st.columns(2), strict=True):
        with column, frame.card(f"history-{side}", stretch=True):
            chosen.append(
                by_key[choose_one(label, f"history-{side}-{len(entries)}", titles, default, f"history-{side}")]
            )
            _entry_card(work, chosen[-1], side)
    first, second = chosen
    if changes := study_changes(first[0].study, second[0].study):
        paragraph(_("From the left to the right: {changes}.", changes="; ".join(changes)), "prose")
    if first != second:
        _areas(work.history, first, second)


def _entry_card(work: Workspace, entry: Entry, side: str) -> None:
    (run, summary), past = entry, work.history
    gain = NO_VALUE if summary.held_out is None else format_percent(summary.held_out)
    paragraph(f"{precision_text(summary)} · {_('Held-out gain')} {gain}", "strong")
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


def _title(entry: Entry) -> str:
    return _("Run {number}: {estimator}", number=entry[0].number, estimator=spoken(entry[1].estimator))
