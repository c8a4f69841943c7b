"""Diagnostics: whether a model fits, chart by chart."""

from pages.widgets import frame, inputs
from pages.widgets.listings import cards
from pages.widgets.model import transformation_trials
from pages.widgets.results import aggregate_text
from pages.widgets.running import choose_result, finished_run
from pages.widgets.state import view_choices, workspace
from pages.widgets.steps import steps_view
from pages.widgets.text import note, notices
from sae_core.language import _, current_language
from sae_core.reporting.charts import diagnostic_charts
from sae_core.reporting.model_choice import added_up_charts
from sae_core.reporting.steps.model import coefficients, fit_measures, unit_selection
from sae_core.reporting.steps.step import Subject
from sae_core.study.workspace import Workspace


def render() -> None:
    frame.heading(_("Diagnostics"), _("Does the model fit, and what did each step do? Point at a dot to see its area."))
    work = workspace()
    run = finished_run(work, or_first_look=True)
    if run is None:
        return
    run, result, indicator, _level = choose_result(run, "diagnostics")
    views = {"checks": _("Model checks"), "steps": _("Step by step")}
    views = dict(reversed(views.items())) if run.study.data.preset else views
    if not result.output.models:
        note(_("This estimator fits no model with residuals to check. Fay-Herriot and Census EB do."))
        version = (result, indicator, current_language.get())
        cards(work.remember("sums", version, lambda: added_up_charts(run, result, run.indicator(indicator))), "sums")
    if (
        result.output.models
        and inputs.segments(_("View"), view_choices(), "diagnostics", views, name="view", show_label=False) == "checks"
    ):
        _checks(work, Subject(run, result, run.indicator(indicator)))
    else:
        steps_view(work, run, result, indicator)
    if not run.pending:
        frame.link("maps", _("Next: see the maps"))


def _checks(work: Workspace, subject: Subject) -> None:
    result, indicator, model = subject.result, subject.indicator, subject.model
    assert model
    if indicator.name in result.aggregates and result.aggregates[indicator.name].agrees:
        note(aggregate_text(result, indicator), "good")
    notices(result.notices(indicator.name))
    version = (result, indicator.name, current_language.get())
    cards(work.remember("charts", version, lambda: diagnostic_charts(subject.run, result, indicator.name)), "chart")
    if model.trials.get(indicator.name) and "transformation" in model.choices:
        transformation_trials(model.trials[indicator.name], model.choices["transformation"], indicator)
    cards(list(unit_selection(model)), "selection")
    cards([coefficients(model), fit_measures(subject, model)], "numbers")


if __name__ == "__main__":
    from app import main

    main()
