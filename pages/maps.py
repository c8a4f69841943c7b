"""Maps: estimates and their CVs at every level."""

from html import escape

import streamlit as st

from pages.widgets.shared import frame, inputs
from pages.widgets.shared.picked_area import picked_code
from pages.widgets.shared.running import finished_run
from pages.widgets.shared.state import view_choices, workspace
from pages.widgets.shared.text import note, notices
from sae_core.language import _, current_language
from sae_core.reporting.atlas.building import area_outlines
from sae_core.reporting.atlas.levels import can_add_up
from sae_core.reporting.maps import results_map


def render() -> None:
    frame.heading(_("Maps"), _("Estimates and their CVs, for areas, provinces and regions."))
    work = workspace()
    run = finished_run(work)
    if run is None:
        return
    outlines = run.data.map
    if outlines is None:
        note(_("A map needs boundaries. Choose or upload them, then run again."))
        frame.link("data", _("Choose boundaries"))
        return
    base_map, shapes = (
        bool(view_choices().get("base_map")),
        work.remember("outlines", outlines, lambda: area_outlines(outlines)),
    )
    version = (run, base_map, current_language.get())
    with st.spinner(_("Drawing the map…")):
        page = work.remember("map", version, lambda: results_map(run, shapes, standalone=False, base_map=base_map))
    if code := picked_code():
        page = page.replace("<head>", f'<head><meta name="marked-area" content="{escape(code)}">', 1)
    st.iframe(page, alt=_("Maps of the estimates and their CVs"))
    if not can_add_up(run.data):
        note(_("To map provinces and regions too, choose a population column on the Data page."))
    notices(notice for notice in run.data_notices if notice.code == "no_shape")
    with st.container(horizontal=True, vertical_alignment="center", horizontal_alignment="distribute"):
        frame.link("publish", _("Next: publish"))
        inputs.toggle(_("Show a street map underneath (uses the internet)"), view_choices(), "base_map", name="maps")


if __name__ == "__main__":
    from pages.hosting.navigation import main

    main()
