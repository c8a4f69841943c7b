"""Choosing an indicator, a group and a period, for views that show all estimators at once."""

from collections.abc import Mapping

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from pages.widgets.shared import inputs
from pages.widgets.shared.state import view_choices
from sae_core.language import _
from sae_core.study.results import Run
from sae_core.survey.indicators import Indicator


def choose_one(
    label: str, key: str, titles: Mapping[str, object], default: str | None = None, page: str = "compare"
) -> str:
    """Show a select box whose choice survives a change of page."""
    view = view_choices()
    if view.get(key) not in titles:
        view[key] = default or next(iter(titles))
    return inputs.select(label, view, key, titles, name=f"{page}-{'-'.join(titles)}")


def choose_part(run: Run, *, room: int = 1) -> tuple[Run, Indicator, DeltaGenerator]:
    """Ask for an indicator, a group and a period; return that part's run, the indicator and a free cell.

    The choices are those of the other pages. The row ends in a free cell, `room` times as wide as the others.
    """
    parts = run.data.parts
    groups = {str(part.group): part.group_title for part in parts if part.group is not None}
    widths = [1] * (1 + bool(groups) + bool(run.data.periods)) + [room]
    cells = iter(st.columns(widths + [1] * (3 - sum(widths)), vertical_alignment="top"))
    with next(cells):
        name = choose_one(_("Indicator"), "indicator", {each.name: each.title for each in run.data.indicators})
    group = period = None
    if groups:
        with next(cells):
            group = choose_one(_("Group"), "group", groups)
    if periods := {part.period: part.period for part in parts if part.period is not None and part.group == group}:
        with next(cells):
            period = choose_one(_("Period"), "period", periods, list(periods)[-1])
    return run.of_part(group, period), run.indicator(name), next(cells)
