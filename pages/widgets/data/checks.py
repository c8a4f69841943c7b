"""What blocks the way to an estimate, with its remedy, and what is left to decide."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePath

import streamlit as st

from pages.session import sorting
from pages.session.category_draft import few_values
from pages.session.index_draft import has_index
from pages.session.workspace import Workspace
from pages.widgets.data.area_matching import ask_about, matched_areas
from pages.widgets.data.between_censuses import before_and_after, offer_weight
from pages.widgets.data.columns import target_choice
from pages.widgets.data.questions import ask_about_values, ask_encoding, open_questions
from pages.widgets.data.variables import awaiting, matches_of, variables_step
from pages.widgets.shared import frame
from pages.widgets.shared.remedies import explain, offer_matches, offer_one_row_each
from pages.widgets.shared.state import rerun_afresh, view_choices, widget_key
from pages.widgets.shared.text import note, notices, plain
from sae_core.language import _
from sae_core.problems import InputError, Notice, without_repeats
from sae_core.study.checks.matching import MatchReport, match_report
from sae_core.study.checks.notices import data_notices
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.joins.findings import DoubtfulJoin
from sae_core.study.spec.categories import category_title


@dataclass(frozen=True, eq=False)
class Checked:
    """Data that can be estimated from, with the findings that the top of the page has not shown."""

    data: StudyData
    report: MatchReport
    findings: list[Notice]


def verdict(work: Workspace) -> Checked | None:
    """Show what blocks the way and the questions that change the numbers, or else the way onward."""
    if not work.has_data:
        return None
    for role in [*work.tables, *(["map"] if "map" in work.files else [])]:
        try:
            work.prepared(role)
        except InputError as error:
            explain(work, error, role)
            _unfold(work, role, error)
            return None
        if role != "map":
            ask_encoding(work, role, work.table(role))
    if _asks_for_a_step(work):
        return None
    try:
        with st.spinner(_("Checking the data…")):
            data = work.data()
            report = work.remember("matches", data, lambda: match_report(data))
        if grave := next((doubt for doubt in data.joins.doubts if doubt.level == "serious" and doubt.repairs), None):
            ask_about(work, grave)
            _offer_to_do_without(work, grave.roles)
            return None
        with st.spinner(_("Checking the data…")):
            findings = work.remember("checks", data, lambda: data_notices(data, report))
            findings = without_repeats([*findings, *_of_estimators(work), *open_questions(data)])
            pairs = [match.census.column for match in awaiting(matches_of(work, data))]
    except DoubtfulJoin as error:
        ask_about(work, error.doubt)
        named = list(error.doubt.roles) or _roles_named(work, error)
        _offer_to_do_without(work, named)
        if named and not error.doubt.repairs:
            _unfold(work, named[-1], error)
        return None
    except InputError as error:
        explain(work, error, "data")
        offer_one_row_each(work)
        if named := _roles_named(work, error):
            _offer_to_do_without(work, named)
            _unfold(work, named[0], error)
        return None
    return _onward(work, Checked(data, report, findings), pairs)


def decisions(work: Workspace, checked: Checked) -> None:
    """Show the warnings, and the matching of areas and variables. Each step is one line unless it needs a decision."""
    data = checked.data
    for position, doubt in enumerate(data.joins.doubts):
        if doubt.level != "serious":
            ask_about(work, doubt, str(position))
    offer_matches(work, checked.report)
    notices(notice for notice in checked.findings if notice.level != "info")
    offer_weight(work, checked.findings)
    variables_step(work, data)
    before_and_after(data)
    matched_areas(work, data, checked.report)
    counted = {str(part.headcount.description): part.headcount.description for part in data.parts}
    remarks = [notice for notice in checked.findings if notice.level == "info"]
    notices([*(Notice("headcount", text, "info") for text in counted.values()), *remarks])


def _onward(work: Workspace, checked: Checked, pairs: list[str]) -> Checked:
    data, report = checked.data, checked.report
    for position, doubt in enumerate(data.joins.doubts):
        if doubt.level == "serious":
            ask_about(work, doubt, str(position))
    # These have steps of their own, with their remedies.
    offered = {"near_misses", "old_codes", "variables_unmatched", *(doubt.code for doubt in data.joins.doubts)}
    others = ask_about_values(work, checked.findings)
    is_asking = len(others) < len(checked.findings) or bool(work.waiting)
    others = [notice for notice in others if notice.code not in offered]
    notices(notice for notice in others if notice.level == "serious")
    levels = [notice.level for notice in others] + [doubt.level for doubt in data.joins.doubts]
    is_grave = "serious" in levels
    below = len(report.crosswalks) + bool(report.near_misses) + levels.count("warning")
    if _lacks_a_line(work, data):
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            note(
                _(
                    "No poverty line was found, so the mean of {column} is estimated.",
                    column=work.draft["target"]["column"],
                )
            )
            if "survey" not in work.unfolded:
                st.button(_("Set a poverty line"), "set-line", None, work.unfolded.add, ("survey",))
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        if is_grave or is_asking:
            note(_("Settle what is above before you rely on the estimates."))
        elif pairs:
            note(
                _("Nothing blocks the way, but models leave out {columns} until you confirm them below.", columns=pairs)
            )
        elif below:
            note(_("Nothing blocks the way. Points to look at below the files: {count}.", count=below))
        else:
            note(_("No problems found."), "good")
        frame.link("estimate", _("Next: estimate"), primary=not is_grave)
    return Checked(data, report, [notice for notice in others if notice.level != "serious"])


def _lacks_a_line(work: Workspace, data: StudyData) -> bool:
    """Whether an income is left with its mean by default, and not by choice."""
    target = data.spec.target
    if target is None or target.index or target.lines or target.indicators or target.categories or target.denominator:
        return False
    return not few_values(work.prepared("survey"), target.column)


def _roles_named(work: Workspace, error: InputError) -> list[str]:
    """The roles whose file, or whose section of the study, a fault names."""
    text = str(error).replace("[target]", "[survey]").replace("[weights]", "[survey]")
    return [role for role, file in work.files.items() if PurePath(file).name in text or f"[{role}]" in text]


def _offer_to_do_without(work: Workspace, roles: Sequence[str]) -> None:
    """Of the files at fault, the last that the study can spare."""
    spare = [
        role for role in roles if role in work.files and sorting.kind_of(work, role) not in ("survey", "estimates")
    ]
    if spare and ("survey" in work.draft or spare[-1] != "areas"):
        file = work.files[spare[-1]]
        if st.button(plain(_("Do without {file}", file=PurePath(file).name)), key=widget_key("do-without")):
            sorting.remove(work, file)
            rerun_afresh()


def _unfold(work: Workspace, role: str, cause: object) -> None:
    """Unfold the file that needs attention, once for each cause, so that it can be folded again."""
    if view_choices().get("unfolded-for") != (role, str(cause)):
        view_choices()["unfolded-for"] = (role, str(cause))
        if role not in work.unfolded:
            work.unfolded.add(role)
            st.rerun()


def _of_estimators(work: Workspace) -> Iterator[Notice]:
    """Once covariates have been chosen, or came with an opened study."""
    for draft in work.chosen_estimators():
        try:
            yield from work.check_estimator(draft)
        except InputError as error:
            yield Notice("estimator_fault", error.message, "serious")


def _asks_for_a_step(work: Workspace) -> bool:
    """Name the choice that the study still lacks, if there is one."""
    target, areas = work.draft.get("target", {}), work.draft.get("areas", {})
    if "survey" not in work.draft and "direct" not in areas:
        note(_("Upload a survey, or an areas table with ready-made direct estimates."), "warning")
        if areas and "areas" not in work.unfolded:
            st.button(_("The areas table has estimates"), "has-estimates", None, work.unfolded.add, ("areas",))
        return True
    if "survey" in work.draft and not (target.get("column") or has_index(target)):
        note(_("Choose the survey's target: the income, a column of 0 and 1, or one of categories."), "warning")
        if "survey" not in work.unfolded:
            with st.columns(3)[0], suppress(InputError):
                target_choice(work, work.kept("survey"), then=lambda: work.unfolded.add("survey"))
        return True
    if incomplete := [name for name, parts in target.get("ratios", {}).items() if not all(parts.values())]:
        role, step = (
            "survey",
            _("Choose both parts of the ratio “{name}”, or remove it.", name=category_title(incomplete[0])),
        )
    elif has_index(target) and len(target.get("deprivations", [])) < 2:
        role, step = "survey", _("Choose at least two deprivations.")
    elif not all(each.get("direct") for each in areas.get("further", [])):
        role, step = "areas", _("Choose the column of each further indicator, or remove it.")
    else:
        return False
    note(step, "warning")
    _unfold(work, role, step)
    return True
