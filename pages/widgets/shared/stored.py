"""Stored runs on a page: their figures in words, and the results that stand in until there is a fit."""

import math
from collections.abc import Callable
from datetime import datetime
from functools import partial

import streamlit as st
from babel.dates import format_datetime

from pages.session.history import History
from pages.session.workspace import Workspace
from pages.widgets.shared.downloads import download
from pages.widgets.shared.part_choice import choose_one
from pages.widgets.shared.tables import show_table
from pages.widgets.shared.text import note, tiles
from sae_core.language import _, current_language, format_percent
from sae_core.projects.runs import StoredRun, Summary, rows_of, spoken
from sae_core.survey.quality import QUALITY_TITLES

# A run, and one estimator's result in it.
Entry = tuple[StoredRun, Summary]
Formats = dict[str, Callable[[float], str]]


def stored_note(work: Workspace) -> None:
    """Say which stored run stands in for fitted results, and why."""
    if (stored := work.stored) is None:
        return
    if work.rows_differing:
        text = _(
            "Run {number} is shown as version {version} stored it. Fitted again, it gives other estimates, errors or "
            "verdicts (rows that differ: {count}). Diagnostics, maps and publishing need a new run; the history "
            "keeps both.",
            number=stored.number,
            version=stored.version,
            count=work.rows_differing,
        )
        note(text, "warning")
    elif work.job and work.job.running:
        note(_("Run {number} is shown as it was stored, until the fit has ended.", number=stored.number))
    else:
        text = _(
            "Run {number} is shown as it was stored, and the choices may have changed since. For diagnostics and maps, "
            "run again, or go back to it in the history.",
            number=stored.number,
        )
        note(text)


def when(moment: datetime) -> str:
    """Write a time in the reader's language and this computer's zone."""
    return format_datetime(moment.astimezone().replace(tzinfo=None), "d MMM y, HH:mm", locale=current_language.get())


def chosen_entries(runs: list[StoredRun], page: str) -> list[Entry]:
    """Ask what was estimated, where there is a choice, and list its results, the newest run first."""
    entries = [(run, summary) for run in runs[::-1] for summary in run.summaries]
    targets = {summary.target_keys: spoken(summary.target) for _run, summary in entries}
    if len(targets) < 2:
        return entries
    with st.columns(3)[0]:
        target = choose_one(_("Indicator"), f"{page}-target", targets, page=page)
    return [entry for entry in entries if entry[1].target_keys == target]


def stored_results(work: Workspace) -> None:
    """Show a stored run's results while no fitted ones are at hand."""
    if (run := work.stored) is None or work.run:
        return
    st.header(_("Results"), anchor=False)
    stored_note(work)
    for warning in (each for each in run.warnings if each.level == "serious"):
        note(spoken(warning.text), warning.level)
    summaries = {each.keys.get("estimator", ""): each for _run, each in chosen_entries([run], "stored")}
    if not summaries:
        return
    tiles((spoken(each.estimator), precision_text(each), aggregate_text(each)) for each in summaries.values())
    with st.columns(3)[0]:
        titles = {name: spoken(each.estimator) for name, each in summaries.items()}
        summary = summaries[choose_one(_("Estimator"), "stored-estimator", titles, list(titles)[-1], "stored")]
    rows = rows_of(work.history.estimates(run.number), summary)
    numbers = {"estimate": _("Estimated value"), "lower": _("Lower (95%)"), "upper": _("Upper (95%)")}
    columns = {"area": _("Code"), "name": _("Area"), **numbers, "cv": _("CV"), "quality": _("Quality")}
    rows = rows.reset_index().assign(quality=lambda table: table["quality"].map(_quality))
    formats: Formats = {**dict.fromkeys(numbers.values(), summary.shown), _("CV"): format_percent}
    show_table(rows[list(columns)].rename(columns=columns), formats)
    download_estimates(work.history, run, "stored")


def download_estimates(past: History, run: StoredRun, place: str) -> None:
    make = partial(past.store.estimates_file, run.number)
    download(_("Estimates (CSV)"), f"estimates-run-{run.number}.csv", make, key=f"download-run-{place}")


def precision_text(summary: Summary) -> str:
    return _("Median CV {cv}", cv=format_percent(math.nan if summary.median_cv is None else summary.median_cv))


def aggregate_text(summary: Summary) -> str:
    counts = _("Suppressed: {count} of {areas} areas.", count=summary.suppressed, areas=summary.areas)
    if summary.aggregate is None:
        return counts
    numbers = {"model": summary.aggregate, "survey": summary.survey, "margin": summary.survey_margin}
    values = {key: summary.shown(value) for key, value in numbers.items()}
    return f"{counts} " + _("Adds up to {model}; the survey says {survey} ± {margin}.", **values)


def _quality(verdict: str) -> str:
    return next((str(title) for key, title in QUALITY_TITLES.items() if key == verdict), verdict)
