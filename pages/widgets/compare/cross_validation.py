"""The test that leaves areas out: starting it, its progress and what it found."""

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.compare.side_job import side_job
from pages.widgets.shared import frame, inputs
from pages.widgets.shared.listings import cards
from pages.widgets.shared.part_choice import choose_part
from pages.widgets.shared.state import view_choices
from pages.widgets.shared.text import note, paragraph, tiles
from sae_core.language import _, current_language
from sae_core.post_estimation.cross_validation import CrossValidation, cross_validate, model_names
from sae_core.reporting.views.cross_validation import accuracies, accuracy_tile, left_out_charts
from sae_core.study.results import Run
from sae_core.survey.indicators import Indicator

_FOLDS = (5, 10, 20)


def left_out_view(work: Workspace, whole: Run) -> None:
    """Offer the test that leaves areas out, and show its findings."""
    paragraph(
        _(
            "How far off is the estimate of an area with no sample? This test hides the samples of some areas, fits "
            "each model again, and sets its predictions beside what the survey found there, until every area has had "
            "its turn."
        )
    )
    if not (names := model_names(whole)):
        note(_("Only a model can estimate an area with no sample, and this run has none."))
        frame.link("estimate", _("Add an estimator"))
        return
    if work.is_stale:  # the test would fit the study as it is now, and say nothing of these results
        return
    run, wanted, cell = choose_part(whole)
    with cell:
        explanation = _("The areas are left out in this many turns. More take longer, and each fit keeps more areas.")
        folds = inputs.select(_("Folds"), view_choices(), "folds", _FOLDS, name="compare", default=5, help=explanation)
    data = run.estimators[0].data
    arguments = (names, data.group, data.period, folds)
    name, label = f"left out {data.group} {data.period}", _("Leave areas out")
    if validation := side_job(work, name, label, cross_validate, *arguments):
        _findings(work, validation, wanted, data.per_person(wanted))


def _findings(work: Workspace, validation: CrossValidation, wanted: Indicator, indicator: Indicator) -> None:
    for failure in validation.failures:
        note(failure, "warning")
    if not validation.held_out.get(indicator.name):
        note(_("No model predicted this indicator for enough of the areas left out."))
        return
    st.subheader(_("The error that an unsampled area can expect"), anchor=False)
    if indicator.name != wanted.name:
        note(_("A total is tested per person, as: {indicator}.", indicator=indicator.title))
    tiles(
        accuracy_tile(validation.titles[name], own, indicator)
        for name, own in accuracies(validation, indicator).items()
    )
    version = (validation, indicator.name, current_language.get())
    cards(work.remember("left out", version, lambda: left_out_charts(validation, indicator)), "left-out")
    paragraph(
        _(
            "From {folds} folds. The error is the root mean squared error, less the direct estimates' sampling "
            "variance, and is only as good as that variance. "
            "Areas with no sample are often smaller or more remote than these, and may fare worse. "
            "Covariates that were picked by looking at all areas flatter a model.",
            folds=validation.folds,
        )
    )
