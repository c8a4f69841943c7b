"""The step that matches the survey's variables to the census's."""

from dataclasses import replace
from itertools import pairwise

import pandas as pd
import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.data.step_forms import typed_limits
from pages.widgets.shared.state import rerun_afresh, widget_key
from pages.widgets.shared.tables import show_table
from pages.widgets.shared.text import note, paragraph, plain
from sae_core.language import _
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.variables.matches import Match, match_columns, variable_matches
from sae_core.study.inputs.variables.pairing import unpaired_columns
from sae_core.study.inputs.variables.wording import VERDICTS, explanation, pair_title, side_by_side

_MOST_ROWS = 13


def matches_of(work: Workspace, data: StudyData) -> list[Match]:
    """The pairs of variables, found once for these data."""
    return work.remember("variables", data, lambda: variable_matches(data))


def awaiting(matches: list[Match]) -> list[Match]:
    """The pairs that need a decision."""
    return [match for match in matches if match.state in ("proposed", "drifted")]


def variables_step(work: Workspace, data: StudyData) -> None:
    """Preview each proposal with a button that confirms it. The other pairs are folded into one line."""
    if data.survey is None or data.census is None:
        return
    matches = matches_of(work, data)
    waiting = awaiting(matches)
    with st.container(key="variables"):
        if waiting:
            st.subheader(_("The survey beside the census"), anchor=False)
            paragraph(
                _("Models of people leave these variables out until you confirm that they mean the same in both files.")
            )
        for match in waiting:
            _proposal(work, match, f"pair{matches.index(match)}")
        title = _(
            "Variables alike in the survey and the census: {count}.", count=sum(each.is_usable for each in matches)
        )
        if differing := [pair_title(match) for match in matches if match.state == "differs"]:
            title += " " + _("Left out, because they differ: {columns}.", columns=differing)
        rest = st.expander(plain(title), key="other-pairs", on_change="rerun", type="compact")
        if not rest.open:
            return
        with rest:
            for match in (each for each in matches if each not in waiting):
                _preview(match)
            _own_pair(work, data)


def _described(column: str, description: str) -> str:
    return f"{column} ({description})" if description.casefold() not in ("", column.casefold()) else column


def _preview(match: Match) -> None:
    sides = (_described(each.column, each.description) for each in (match.survey, match.census))
    title = " ↔ ".join(dict.fromkeys(sides))
    paragraph(title if awaiting([match]) else f"{title}: {VERDICTS[match.state]}", "strong")
    if said := " ".join(map(str, explanation(match))):
        if match.state == "proposed" and match.proposal.basis == "guess":
            note(said, "warning")
        else:
            paragraph(said)
    rows = side_by_side(match)
    titles = [_("In the survey"), _("Survey (weighted)"), _("In the census"), _("Census")]
    show_table(pd.DataFrame(rows, columns=titles), {}, height=35 * min(len(rows), _MOST_ROWS) + 38)


def _proposal(work: Workspace, match: Match, name: str) -> None:
    # A key follows its columns, so that a late click cannot confirm the pair that has taken this one's place.
    key = widget_key(f"{hash((match.survey.column, match.census.column, match.state))}-{name[:3]}")
    with st.container(border=True, key=f"proposal-{name}"):
        preview, controls = st.container(), st.container(horizontal=True, vertical_alignment="bottom")
        with controls:
            adjusted = _adjusted(match, key)
            if match.state == "proposed":
                confirmed = st.button(_("Confirm"), key=f"confirm-{key}", type="primary", disabled=adjusted is None)
            else:
                confirmed = st.button(_("Confirm, despite the difference"), key=f"confirm-{key}")
        with preview:
            _preview(adjusted or match)
    if confirmed and adjusted:
        adjusted.confirm(work.draft)
        rerun_afresh()


def _adjusted(match: Match, key: str) -> Match | None:
    """The match with the person's own limits or order, where it was inferred; None while those cannot be used."""
    proposal = match.proposal
    if proposal.can_swap and st.toggle(_("The other way round"), key=f"swap-{key}"):
        return replace(match, proposal=proposal.swapped())
    if proposal.cut is None or proposal.basis == "labels":
        return match
    written = "; ".join(f"{limit:g}" for limit in proposal.cut.limits)
    limits, count = typed_limits(f"limits-{key}", written, width=420), len(proposal.cut.limits)
    if len(limits) != count or any(low >= high for low, high in pairwise(limits)):
        note(_("Write {count} numbers in rising order.", count=count), "warning")
        return None
    return replace(match, proposal=proposal.cut_at(limits))


def _own_pair(work: Workspace, data: StudyData) -> None:
    paragraph(_("Pair two other columns"), "strong")
    labels = {"survey": _("In the survey"), "census": _("In the census")}
    first, second = (
        cell.selectbox(
            label,
            columns,
            None,
            work.prepared(role).column_titles.__getitem__,
            widget_key(f"pair-{role}"),
            placeholder=_("Choose…"),
            filter_mode="contains",
        )
        for cell, (role, label), columns in zip(st.columns(2), labels.items(), unpaired_columns(data), strict=True)
    )
    if not (first and second):
        return
    match = work.remember("own pair", (data, first, second), lambda: match_columns(data, first, second))
    if match is None:
        note(_("These columns have too many different values to be compared."), "warning")
    elif match.state == "proposed":
        _proposal(work, match, "own")
    else:
        _preview(match)
