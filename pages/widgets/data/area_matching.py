"""The step that matches areas across the files: one line when the evidence agrees, a question when it does not."""

from string import ascii_uppercase

import numpy as np
import pandas as pd
import streamlit as st

from geodata.thumbnail import thumbnail
from pages.session.workspace import Workspace
from pages.widgets.shared.state import rerun_afresh, widget_key
from pages.widgets.shared.tables import show_table
from pages.widgets.shared.text import note, paragraph, plain
from sae_core.language import _
from sae_core.study.checks.matching import MatchReport
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.joins.findings import Doubt, role_title


def ask_about(work: Workspace, doubt: Doubt, name: str = "stop") -> None:
    """Say why a join is doubted, and offer each repair as a button."""
    note(doubt.reason, doubt.level)
    if doubt.sample is not None:
        _side_by_side(doubt.sample)
    for position, repair in enumerate(doubt.repairs):
        with st.container(horizontal=True, vertical_alignment="center"):
            key = f"repair-{name}-{position}"
            if st.button(plain(repair.action), key=key, type="secondary" if position else "primary"):
                for role in repair.keys:
                    repair.write(role, work.section(role))
                rerun_afresh()
            paragraph(repair.outcome)
    if doubt.role and st.button(_("The areas are right as they are"), key=f"confirm-{name}", type="tertiary"):
        work.section(doubt.role)["area_confirmed"] = True
        rerun_afresh()


def matched_areas(work: Workspace, data: StudyData, report: MatchReport) -> None:
    """Sum up the matching in one line, with its sample rows, its map and its gaps folded away."""
    joins = data.joins
    if joins.summary is None or joins.sample is None:
        return
    section = st.expander(plain(joins.summary), key=widget_key("matched-areas"), on_change="rerun", type="compact")
    if not section.open:
        return
    with section:
        left, right = st.columns([2, 1]) if data.map else (st.container(), None)
        with left:
            for line in joins.lines:
                paragraph(line)
            _side_by_side(joins.sample, lettered=data.map is not None)
        if right:
            with right:
                st.image(work.remember("join map", data, lambda: _small_map(data)), width="stretch")
                paragraph(_("The letters are those of the rows. Grey shapes have no data."))
        gaps = report.presence[~report.presence.all(axis=1)]
        if len(gaps):
            paragraph(_("Areas that are not in every file ({count})", count=len(gaps)), "strong")
            table = gaps.map(lambda present: "✓" if present else "").rename(columns=lambda role: str(role_title(role)))
            table.insert(0, _("Area"), data.named(gaps.index, with_codes=True))
            show_table(table, {})


def _side_by_side(sample: pd.DataFrame, *, lettered: bool = False) -> None:
    table = sample.rename(columns=lambda role: str(role_title(role)))
    if lettered:
        table.insert(0, _("Map"), list(ascii_uppercase[: len(table)]))
    show_table(table, {})


def _small_map(data: StudyData) -> str:
    assert data.map and data.joins.sample is not None
    areas = data.map.rows["area"]
    marks = np.array([*ascii_uppercase, ""])[data.joins.sample.index.get_indexer(areas)]
    return thumbnail(data.map.shapes, areas.isin(data.codes).to_numpy(), marks)
