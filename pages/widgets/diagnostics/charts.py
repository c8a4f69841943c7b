"""The charts of Diagnostics: those that fail, the marked area, and the rest folded away."""

from collections.abc import Sequence

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from pages.session.workspace import Workspace
from pages.widgets.shared import inputs
from pages.widgets.shared.listings import cards
from pages.widgets.shared.picked_area import PickedArea
from pages.widgets.shared.state import view_choices
from sae_core.language import _, current_language
from sae_core.reporting.figures import Chart
from sae_core.reporting.steps.step import Subject
from sae_core.reporting.views.area_profile import area_listing, residual_map
from sae_core.reporting.views.difference_map import MapLayout
from sae_core.reporting.views.distributions import (
    covariate_chart,
    covariates_of,
    data_charts,
    offered_covariates,
    residual_charts,
)

_COVARIATES_AT_FIRST = 6


def folded(title: str, name: str) -> DeltaGenerator | None:
    """Show a folded section, and return it if it is open, so that a closed one costs nothing."""
    section = st.expander(title, key=f"diagnostics-{name}", on_change="rerun", type="compact")
    return section if section.open else None


def picked_area(work: Workspace, subject: Subject, area: PickedArea) -> None:
    """Show the area's figures, and where it lies."""
    cards([area_listing(subject, area.code), *_map(work, subject)], "area", area=area)


def other_charts(work: Workspace, subject: Subject, charts: Sequence[Chart], area: PickedArea | None) -> None:
    """Of the charts beyond the residual, QQ and Cook ones, show those that fail and fold the rest away."""
    main, others = [chart for chart in charts if chart.in_front], [chart for chart in charts if not chart.in_front]
    said = [chart.verdict for chart in main]  # an area model's two QQ plots share one test
    if failing := [c for c in others if c.verdict and c.verdict.status == "check" and c.verdict not in said]:
        st.subheader(_("Other checks that need a look"), anchor=False)
        cards(failing, "failing", area=area)
    if section := folded(_("More charts"), "more"):
        model, data = subject.model, subject.result.data
        assert model
        version = (model, current_language.get())
        spread = work.remember("residuals", version, lambda: residual_charts(model, data))
        with section:
            rest = [chart for chart in others if not any(chart is shown for shown in failing)]
            cards([*rest, *spread, *([] if area else _map(work, subject))], "more", area=area)


def data_before_fitting(work: Workspace, subject: Subject, area: PickedArea | None) -> None:
    """Fold away the histograms of the data, and the indicator against the chosen covariates."""
    if not (section := folded(_("The data before fitting"), "data")):
        return
    result, indicator = subject.result, subject.indicator
    version = (result, indicator.name, current_language.get())
    with section:
        histograms = work.remember("histograms", version, lambda: list(data_charts(result.data, indicator)))
        cards(histograms, "histogram", area=area)
        columns = work.remember("covariates drawn", result, lambda: offered_covariates(result))
        if len(columns) > _COVARIATES_AT_FIRST:
            key, first = f"drawn {' '.join(columns)}", (covariates_of(result) or columns)[:_COVARIATES_AT_FIRST]
            columns = inputs.multiselect(_("Covariates"), view_choices(), key, columns, name="drawn", default=first)
        charts = work.remember(
            "covariate charts", (version, columns), lambda: [covariate_chart(result, indicator, c) for c in columns]
        )
        cards(charts, "covariate", across=3, area=area)


def _map(work: Workspace, subject: Subject) -> list[Chart]:
    boundaries = subject.run.data.map
    if boundaries is None:
        return []
    layout = work.remember("map layout", boundaries, lambda: MapLayout.of(boundaries))
    version = (subject.model, current_language.get())
    return [work.remember("residual map", version, lambda: residual_map(layout, subject))]
