"""Choosing built-in boundaries, or the fields of a file of them."""

from collections.abc import Callable
from contextlib import suppress

import pandas as pd
import streamlit as st

from geodata.built_in import SETS, built_in_file
from pages.session.workspace import Workspace
from pages.widgets.data.column_picker import ColumnPicker
from pages.widgets.data.preparation import preparation, steps_in_place
from pages.widgets.shared import inputs
from pages.widgets.shared.state import refresh_widgets, widget_key
from pages.widgets.shared.text import paragraph
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.study.inputs.boundaries import field_table


def built_in_choice(work: Workspace, *, labelled: bool = True) -> None:
    """Offer the built-in boundaries."""
    chosen, key = work.draft.get("map", {}).get("boundaries"), widget_key("built-in")

    def use_picked() -> None:
        work.use_boundaries({"boundaries": st.session_state[key]} if st.session_state[key] else {})
        refresh_widgets()

    titles = {"": _("(none)"), **{name: built_in_title(name) for name in SETS}}
    st.selectbox(
        _("Built-in boundaries"),
        list(titles),
        list(titles).index(chosen or ""),
        titles.__getitem__,
        key,
        on_change=use_picked,
        filter_mode="contains",
        label_visibility="visible" if labelled else "collapsed",
    )


def boundary_choices(work: Workspace) -> None:
    """Offer other built-in boundaries, or the fields of an uploaded file."""
    values = work.draft.get("map", {})
    chosen = values.get("boundaries")
    if chosen is None:
        return
    if chosen in SETS:
        with st.columns(3)[0]:
            built_in_choice(work)
        paragraph(_(SETS[chosen].credit))
        _regions(values, chosen)
        return
    try:
        frame = work.sources.boundaries(chosen, crs=values.get("crs"), layer=values.get("layer"))
    except InputError:  # explained at the top
        coordinate_system(values, "map", refresh_widgets)
        return
    fields, guessed = field_table(frame, chosen), None
    with suppress(InputError):  # explained with the steps or the checks
        fields = work.prepared("map")
        if "area" not in values and work.has_data and (matched := work.data().map):
            guessed = matched.field
    first, second, third = st.columns(3)
    with first:
        automatic = _("Automatic ({value})", value=guessed) if guessed else _("Automatic")
        if isinstance(values.get("area"), list):
            ColumnPicker(fields.column_titles, values, "map").area()
        else:
            inputs.select(_("Area code"), values, "area", fields.columns, name="map", nothing=automatic)
        coordinate_system(values, "map", refresh_widgets)
    with second:
        inputs.select(_("Area name"), values, "name", fields.columns, name="map", nothing=_("(none)"))
        if len(frame.attrs["layers"]) > 1:
            inputs.select(_("Layer"), values, "layer", frame.attrs["layers"], name="map", default=frame.attrs["layer"])
    with third:
        about = _("Lends names and regions to files that have only codes.")
        inputs.select(
            _("Or take names from"),
            values,
            "names",
            list(SETS),
            name="map",
            nothing=_("(none)"),
            show=built_in_title,
            help=about,
        )


def boundary_steps(work: Workspace) -> None:
    """Offer the steps that prepare the fields of an uploaded file, and list those in place."""
    values = work.draft.get("map", {})
    if "boundaries" in values and values["boundaries"] not in SETS:
        with suppress(InputError):  # explained with the choices or the checks
            preparation(work, "map", work.prepared("map"))
            return
    steps_in_place("map", values)


def _regions(values: inputs.Values, name: str) -> None:
    regions = sorted(pd.read_parquet(built_in_file(name), columns=["region"])["region"].dropna().unique())
    if len(regions) < 2 and not values.get("regions"):
        return
    title, key = _("Only some regions"), widget_key("some-regions")
    section = st.expander(title, bool(values.get("regions")), key=key, on_change="rerun", type="compact")
    if section.open:
        with section:
            about = _("The map leaves the other regions out. No row of the data is filtered.")
            inputs.multiselect(_("Regions to draw"), values, "regions", regions, name="map", help=about)


def built_in_title(name: str) -> str:
    """The name that users see for a built-in set."""
    return _(SETS[name].title) if name in SETS else name


def coordinate_system(values: inputs.Values, name: str, after: Callable[[], None]) -> None:
    """Ask for the EPSG code."""
    about = _("Only if the file does not say. For example, EPSG:32719 is UTM zone 19 South.")
    inputs.text(_("Coordinate system (EPSG code)"), values, "crs", name=name, help=about, after=after)
