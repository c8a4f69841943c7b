"""Data: upload files, confirm their columns, prepare them, and read the checks."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.data.boundaries import boundary_choices, boundary_file, boundary_steps, neighbours_file
from pages.widgets.data.checks import data_checks
from pages.widgets.data.columns import areas_columns, census_columns, joined_columns, survey_columns
from pages.widgets.data.own_data import keeping, space_warning
from pages.widgets.data.preparation import preparation
from pages.widgets.data.uploads import preview, table_file
from pages.widgets.data.weights import weights_section
from pages.widgets.shared import frame
from pages.widgets.shared.downloads import download
from pages.widgets.shared.remedies import explain
from pages.widgets.shared.state import workspace
from pages.widgets.shared.text import paragraph
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.reporting.templates import TEMPLATES, template
from sae_core.study.inputs.joins.findings import role_title
from sae_core.tables.table import Table


def render() -> None:
    frame.heading(
        _("Data"), _("Upload your files. The columns are guessed from their names and values, so please check them.")
    )
    work = workspace()
    space_warning()
    _table_card(
        work,
        "survey",
        _("One row for each person or household, with its area and its income or status."),
        survey_columns,
    )
    _table_card(
        work, "areas", _("For Fay-Herriot: one row for each area, sampled or not, with its covariates."), areas_columns
    )
    _joined_cards(work)
    about = _("For Census EB: people, households or counts of them, with columns that the survey also has.")
    _table_card(work, "census", about, census_columns)
    with frame.card("map"):
        left, right = st.columns([1, 2], gap="large")
        with left:
            st.subheader(_("Boundaries"), anchor=False)
            paragraph(_("For the maps: a built-in set, or your own GeoJSON, GeoPackage, KML or zipped shapefile."))
            boundary_file(work)
        with right:
            boundary_choices(work)
            neighbours_file(work)
        boundary_steps(work)
    st.header(_("Checks"), anchor=False)
    data_checks(work)
    st.divider()
    keeping()


def _joined_cards(work: Workspace) -> None:
    if "areas" not in work.draft:
        return
    roles = [role for role in work.tables if role.startswith("join")]
    about = _("More columns for the same areas. Its rows are matched by area code.")
    for role in roles:
        _table_card(work, role, about, partial(joined_columns, role=role))
    following = f"join{len(roles) + 1}"
    with st.expander(_("Join another areas table"), key=f"another-{following}", type="compact"):
        _table_card(work, following, about, partial(joined_columns, role=following))


def _table_card(work: Workspace, role: str, about: str, columns: Callable[[Workspace, Table], None]) -> None:
    with frame.card(role):
        left, right = st.columns([1, 2], gap="large")
        with left:
            st.subheader(str(role_title(role)), anchor=False)
            paragraph(about)
            table = table_file(work, role, str(role_title(role)))
        if table is None:
            if role in TEMPLATES and role not in work.tables:
                with right:
                    paragraph(
                        _(
                            "CSV, Excel, Stata, SPSS, SAS, R, DBF or Parquet, also zipped. Titles, notes and decimal "
                            "commas are fine."
                        )
                    )
                    download(_("Empty template"), f"{role}-template.xlsx", partial(template, role), "tertiary")
            return
        try:
            prepared = work.prepared(role)
        except InputError as error:
            explain(work, error, role)
            prepared = table
        with right:
            columns(work, prepared)
        preview(work, role, table, prepared)
        preparation(work, role, prepared)
        if role == "survey":
            weights_section(work, prepared)


if __name__ == "__main__":
    from pages.hosting.navigation import main

    main()
