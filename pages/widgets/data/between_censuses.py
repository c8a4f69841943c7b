"""A census that is old, or that is a larger survey: the choices, and the census before and after updating."""

from collections.abc import Iterable
from contextlib import suppress

import pandas as pd
import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.data.column_picker import ColumnPicker
from pages.widgets.shared import inputs
from pages.widgets.shared.state import refresh_widgets, rerun_afresh, view_choices, widget_key
from pages.widgets.shared.tables import show_table
from pages.widgets.shared.text import paragraph
from sae_core.language import NO_VALUE, Percent, _, format_number
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.tables.table import Table

_MOST_ROWS = 13


def between_censuses(work: Workspace, table: Table) -> None:
    """Ask for the columns to update and for a sample's design. Both are rare, so folded away unless in use."""
    pick = ColumnPicker(table.column_titles, work.draft["census"], "census")
    values, title = pick.values, _("An old census, or a larger survey in its place")
    in_use = any(values.get(key) for key in ("update", "weight", "stratum", "psu"))
    section = st.expander(title, in_use, key=widget_key("between-censuses"), on_change="rerun", type="compact")
    if not section.open:
        return
    with section:
        if "survey" in work.draft or values.get("update"):
            about = _(
                "Its rows are reweighted to the survey's figures for these columns, and to the areas' populations."
            )
            inputs.multiselect(
                _("Bring it up to date on"), values, "update", _shared(work, table), name="census", help=about
            )
        if not values.get("update"):
            values.pop("update", None)

        def weighted() -> None:
            for key in ("count",) if values.get("weight") else ("stratum", "psu"):
                values.pop(key, None)
            refresh_widgets()

        first, second, third = st.columns(3)
        with first:
            about = _("Only if the file is a sample. Its sampling error then counts in the estimates' errors.")
            inputs.select(
                _("Weight"),
                values,
                "weight",
                pick.titles,
                name="census",
                nothing=_("(none)"),
                help=about,
                after=weighted,
            )
        if values.get("weight"):
            with second:
                pick("stratum", _("Stratum"))
            with third:
                pick("psu", _("PSU (cluster)"))


def _shared(work: Workspace, census: Table) -> list[str]:
    with suppress(InputError):  # explained at the top
        survey, values = work.prepared("survey"), work.draft["census"]
        roles = [values.get(key) for key in ("area", "count", "weight", "psu", "id", "household")]
        return [column for column in census.columns if survey.find(column) and column not in roles]
    return []


def offer_weight(work: Workspace, findings: Iterable[Notice]) -> None:
    """Offer to take counts that look like weights as such, and open the form for the rest of the design."""
    if any(notice.code == "counts_like_weights" for notice in findings) and st.button(
        _("Use those counts as weights"), key="counts-as-weights"
    ):
        work.draft["census"]["weight"] = work.draft["census"].pop("count")
        work.unfolded.add("census")
        rerun_afresh()


def before_and_after(data: StudyData) -> None:
    """Show an updated census's shares and means beside the survey's, for the country or for one region."""
    if not (data.census and (update := data.census.update)):
        return
    title = _("The census before and after updating")
    section = st.expander(title, key="before-and-after", on_change="rerun", type="compact")
    if not section.open:
        return
    places = update.margins["regions"].map(lambda regions: ", ".join(regions) or _("Whole country"))
    with section:
        place = places.iloc[0]
        if places.nunique() > 1:
            with st.columns(2)[0]:
                offered = list(places.unique())
                place = inputs.select(_("Region"), view_choices(), "updated", offered, name="view", default=place)
        rows = update.margins[places == place]
        titles = {"before": _("Census before"), "survey": _("Survey (weighted)"), "after": _("Census after")}
        table = {_("Variable"): rows["column"], _("Category"): rows["category"].replace("", _("Mean"))}
        table |= {title: list(map(_shown, rows[key], rows["category"])) for key, title in titles.items()}
        show_table(pd.DataFrame(table), {}, height=35 * min(len(rows), _MOST_ROWS) + 38)
        paragraph(_("The differences between the areas of a region stay as the census found them."))


def _shown(value: float, category: str) -> str:
    if pd.isna(value):
        return NO_VALUE
    return str(Percent(value)) if category else format_number(value)
