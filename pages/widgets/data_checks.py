"""What the checks found, and what matched across the files."""

from collections.abc import Iterator

import streamlit as st

from pages.widgets import frame
from pages.widgets.comparison import comparison
from pages.widgets.remedies import explain, offer_matches
from pages.widgets.tables import show_table
from pages.widgets.text import note, notices, tiles
from sae_core.language import _, format_number
from sae_core.problems import InputError, Notice, without_repeats
from sae_core.study.checks import data_notices
from sae_core.study.comparison import comparison_notices, shared_comparison
from sae_core.study.data import StudyData
from sae_core.study.matching import MatchReport, match_report, role_title
from sae_core.study.workspace import Workspace


def data_checks(work: Workspace) -> None:
    if missing := _next_step(work):
        note(missing)
        return
    try:
        data = work.data()
        report = work.remember("matches", data, lambda: match_report(data))
        found, compared = work.remember("checks", data, lambda: (data_notices(data, report), shared_comparison(data)))
    except InputError as error:
        explain(work, error, "data")
        return
    found = without_repeats([*found, *comparison_notices(compared), *_of_estimators(work)])
    tiles(_match_tiles(data, report))
    if all(notice.level == "info" for notice in found):
        note(_("No problems found."), "good")
    notices(notice for notice in found if notice.code not in ("near_misses", "old_codes"))
    offer_matches(work, report)
    comparison(compared)
    gaps = report.presence[~report.presence.all(axis=1)]
    if len(gaps):
        with st.expander(_("Areas that are not in every file ({count})", count=len(gaps)), type="compact"):
            table = gaps.map(lambda present: "✓" if present else "").rename(columns=lambda role: str(role_title(role)))
            table.insert(0, _("Area"), data.named(gaps.index))
            show_table(table, {})
    frame.link("estimate", _("Next: estimate"))


def _of_estimators(work: Workspace) -> Iterator[Notice]:
    """Once covariates have been chosen, or came with an opened study."""
    for draft in work.chosen_estimators():
        try:
            yield from work.check_estimator(draft)
        except InputError as error:
            yield Notice("estimator_fault", error.message, "serious")


def _next_step(work: Workspace) -> str | None:
    if "survey" in work.draft:
        return (
            None
            if work.draft.get("target", {}).get("column")
            else _("Choose the survey's target: the income, or a column of 0 and 1.")
        )
    if "direct" in work.draft.get("areas", {}):
        return None
    return _("Upload a survey, or an areas table with ready-made direct estimates.")


def _match_tiles(data: StudyData, report: MatchReport) -> list[tuple[object, object, object]]:
    sampled = report.presence.loc[data.sampled].sum()
    return [
        (
            role_title(role),
            _("{count} areas", count=int(count)),
            _("{rows} rows in use", rows=format_number(data.survey.in_scope.sum()))
            if data.survey and role == "survey"
            else _("has {found} of the {sampled} sampled", found=int(sampled[role]), sampled=len(data.sampled)),
        )
        for role, count in report.presence.sum().items()
    ]
