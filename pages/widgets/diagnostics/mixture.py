"""A mixture's groups of areas, and the map of each."""

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.shared import inputs
from pages.widgets.shared.listings import cards
from pages.widgets.shared.state import view_choices
from pages.widgets.shared.text import note
from sae_core.diagnostics.dependence import CLUSTERED
from sae_core.language import _, current_language
from sae_core.reporting.steps.step import Subject
from sae_core.reporting.views.difference_map import MapLayout
from sae_core.reporting.views.mixture import group_count, group_listings, likeliest_groups, probability_map


def area_groups(work: Workspace, subject: Subject) -> None:
    """Describe a mixture's groups of areas, and map the chosen one."""
    model, boundaries, names = subject.model, subject.run.data.map, subject.result.data.names
    if model is None or not (count := group_count(model)):
        return
    described, tried = group_listings(model)
    if count == 1:
        note(_("All areas are in one group, so this is ordinary EB."))
        cards([tried] if len(tried.table) > 1 else [], "groups-tried")
        return
    if any(notice.code == CLUSTERED for notice in subject.result.output.notices):
        note(_("The mixture ignores the sample's clusters, so some of its groups may be no more than chance."), "check")
    for cell, listing, name in zip(st.columns([5, 2]), (described, tried), ("groups", "groups-tried"), strict=True):
        with cell:
            cards([listing], name)
    if boundaries is None:
        cards([likeliest_groups(model, names)], "group-members")
    else:
        titles = {str(group): _("Group {number}", number=group) for group in range(1, count + 1)}
        view_choices().setdefault("area group", "2")
        group = int(inputs.segments(_("Map this group"), view_choices(), "area group", titles, name="area-groups"))
        layout = work.remember("map layout", boundaries, lambda: MapLayout.of(boundaries))
        version = (model, group, current_language.get())
        cards([work.remember("group map", version, lambda: probability_map(layout, model, group, names))], "group-map")
