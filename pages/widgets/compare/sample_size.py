"""The planner: the levels that the survey supports, and the sample that would reach a CV."""

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.compare.estimator_comparison import caveats_of
from pages.widgets.shared import inputs
from pages.widgets.shared.downloads import download
from pages.widgets.shared.listings import cards
from pages.widgets.shared.part_choice import choose_part
from pages.widgets.shared.state import view_choices
from pages.widgets.shared.tables import show_table
from pages.widgets.shared.text import note, paragraph, tiles
from sae_core.language import _
from sae_core.post_estimation.sample_size import DEFAULT_CV, planner, tidy
from sae_core.reporting.spreadsheets import csv_bytes
from sae_core.reporting.views.sample_size import assumptions, percent, size_listing, size_tiles, support_charts
from sae_core.study.results import Run


def planner_view(work: Workspace, whole: Run) -> None:
    """Show the levels that meet a chosen CV, and the sample that would reach it."""
    run, indicator, cell = choose_part(whole)
    view, default = view_choices(), round(100 * DEFAULT_CV)
    with cell:
        inputs.number(_("CV to reach (%)"), view, "cv", name="compare", default=default, whole=True, least=1, most=100)
    cv = int(str(view.get("cv", default))) / 100
    plan = work.remember("planner", (run.estimators, indicator.name), lambda: planner(run, indicator))
    table = plan.table(cv)
    st.subheader(_("How fine a level does this survey support?"), anchor=False)
    caveats_of(plan.results, indicator)
    cards(support_charts(plan, table, cv), "support")
    st.subheader(_("What sample would reach a CV of {cv} in every area?", cv=percent(cv)), anchor=False)
    if plan.sizing is None:
        note(plan.why_no_sizes)
    else:
        tiles(size_tiles(plan, cv))
        listing = size_listing(plan, table)
        show_table(listing.table, listing.formats, height=388 if len(listing.table) > 10 else None)
    marked = {"data": "simulated"} if run.study.settings.simulated else {}
    download(_("Download the table"), "planner.csv", lambda: csv_bytes(tidy(whole, [table]).assign(**marked)))
    if plan.sizing:
        paragraph(_("What these sizes assume"), "strong")
        with st.container(gap="xsmall"):
            for assumption in assumptions(plan):
                paragraph(f"• {assumption}")
