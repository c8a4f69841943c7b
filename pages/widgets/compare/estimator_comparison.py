"""A run's estimators side by side."""

from collections.abc import Sequence

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.shared import frame, inputs
from pages.widgets.shared.listings import cards
from pages.widgets.shared.part_choice import choose_one, choose_part
from pages.widgets.shared.picked_area import PickedArea, pick_area
from pages.widgets.shared.state import view_choices
from pages.widgets.shared.text import note, paragraph
from sae_core.advice.recommendation import lead_estimator
from sae_core.language import _, current_language
from sae_core.post_estimation.agreement import with_direct_first
from sae_core.reporting.figures import Chart
from sae_core.reporting.views.by_sample_size import error_boxes
from sae_core.reporting.views.difference_map import MapLayout, difference_map
from sae_core.reporting.views.estimator_comparison import side_by_side_charts
from sae_core.study.results import EstimatorResult, Run
from sae_core.survey.indicators import Indicator

_SHOWN_AT_FIRST = 4


def side_by_side_view(work: Workspace, whole: Run) -> None:
    """Compare the chosen estimators' precision, agreement and ranks, and map their differences."""
    run, indicator, cell = choose_part(whole, room=2)
    direct, *others = work.remember("with direct", run.estimators, lambda: with_direct_first(run))
    offered = {result.name: result for result in others if indicator.name in result.tables}
    if not offered:
        note(_("Only the direct estimator gives this indicator, so there is nothing to compare it with."))
        frame.link("estimate", _("Add an estimator"))
        return
    left, right = cell.columns([3, 2])
    with left:
        names = inputs.multiselect(
            _("Estimators to set beside the direct one"),
            view_choices(),
            f"compared {' '.join(offered)}",
            list(offered),
            name="compare",
            default=list(offered)[:_SHOWN_AT_FIRST],
            show=lambda name: offered[name].title,
        )
    if not names:
        note(_("Choose at least one estimator."))
        return
    results = [direct, *(result for name, result in offered.items() if name in names)]
    version = (results, indicator.name, current_language.get())
    charts = work.remember("side by side", version, lambda: side_by_side_charts(run, results, indicator))
    boxes = work.remember("error boxes", version, lambda: _boxes(whole, results, indicator))
    with right:
        area = pick_area(direct.data)
    cards(charts["estimates"], "estimates", area=area)
    headings = {
        "precision": _("How precise do they claim to be?"),
        "survey": _("Do they agree with the survey?"),
        "ranks": _("Do they agree with one another?"),
    }
    for section, heading in headings.items():
        st.subheader(heading, anchor=False)
        if section == "precision":
            caveats_of(results, indicator)
        cards([*charts[section], *(boxes if section == "precision" else [])], section, area=area)
    _differences(work, run, results, indicator, area)


def _boxes(whole: Run, results: list[EstimatorResult], indicator: Indicator) -> list[Chart]:
    """Draw the estimators' errors in each of the period's groups or, without groups, in each period."""
    shown, parts = results[0].data, {}
    for part in whole.data.parts:
        if part.group is None or part.period == shown.period:
            direct, *others = results if part is shown else with_direct_first(whole.of_part(part.group, part.period))
            named = {other.name: other for other in others if indicator.name in other.tables}
            if all(each.name in named for each in results[1:]):
                parts[part.group_title or part.period or ""] = [direct, *(named[each.name] for each in results[1:])]
    return error_boxes(parts, indicator)


def caveats_of(results: Sequence[EstimatorResult], indicator: Indicator) -> None:
    """Show each estimator's first caveat for this indicator."""
    for result in results:
        if caveats := result.caveats(indicator.name):
            note(f"{result.title}: {caveats[0]}", "warning")


def _differences(
    work: Workspace, run: Run, results: list[EstimatorResult], indicator: Indicator, area: PickedArea | None
) -> None:
    boundaries = run.data.map
    if boundaries is None:
        paragraph(_("With boundaries, a map of the differences would show here. Choose them on the Data page."))
        return
    # The models first, since direct estimates leave many areas blank.
    named = {result.name: result for result in [*results[1:], results[0]]}
    left, right, _rest = st.columns(3)
    with left:
        titles, lead = {name: each.title for name, each in named.items()}, lead_estimator(run, indicator.name)
        first = choose_one(_("Map this estimator"), "map first", titles, lead if lead in titles else None)
    with right:
        rest = {name: each.title for name, each in named.items() if name != first}
        second = choose_one(_("Less this one"), "map second", rest)
    layout = work.remember("map layout", boundaries, lambda: MapLayout.of(boundaries))
    pair = (named[first], named[second])
    version = (pair, indicator.name, current_language.get())
    cards(
        [work.remember("differences", version, lambda: difference_map(layout, *pair, indicator))],
        "differences",
        area=area,
    )
