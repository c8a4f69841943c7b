"""Data: upload files, confirm their columns, and read the checks."""

from collections.abc import Callable

import streamlit as st

from pages.widgets import frame
from pages.widgets.boundaries import boundary_choices, boundary_file
from pages.widgets.columns import areas_columns, census_columns, survey_columns
from pages.widgets.data_checks import data_checks
from pages.widgets.state import workspace
from pages.widgets.text import paragraph
from pages.widgets.uploads import preview, table_file
from sae_core.language import _
from sae_core.study.workspace import Workspace
from sae_core.tables.table import Table


def render() -> None:
    frame.heading(
        _("Data"), _("Upload your files. The columns are guessed from their names and values, so please check them.")
    )
    work = workspace()
    _table_card(
        work,
        "survey",
        _("Survey"),
        _("One row for each person or household, with its area and income."),
        survey_columns,
    )
    _table_card(
        work,
        "areas",
        _("Areas table"),
        _("For Fay-Herriot: one row for each area, sampled or not, with its covariates."),
        areas_columns,
    )
    _table_card(
        work,
        "census",
        _("Census"),
        _("For Census EB: people, households or counts of them, with columns that the survey also has."),
        census_columns,
    )
    with frame.card("map"):
        left, right = st.columns([1, 2], gap="large")
        with left:
            st.subheader(_("Boundaries"), anchor=False)
            paragraph(_("For the maps: a built-in set, or your own GeoJSON or zipped shapefile."))
            boundary_file(work)
        with right:
            boundary_choices(work)
    st.header(_("Checks"), anchor=False)
    data_checks(work)


def _table_card(
    work: Workspace, role: str, title: str, about: str, columns: Callable[[Workspace, Table], None]
) -> None:
    with frame.card(role):
        left, right = st.columns([1, 2], gap="large")
        with left:
            st.subheader(title, anchor=False)
            paragraph(about)
            table = table_file(work, role, title)
        if table:
            with right:
                columns(work, table)
            preview(work, role, table)


if __name__ == "__main__":
    from app import main

    main()
