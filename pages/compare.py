"""Compare: which estimator to trust, and what sample would do."""

from pages.widgets.compare.cross_validation import left_out_view
from pages.widgets.compare.estimator_comparison import side_by_side_view
from pages.widgets.compare.history import history_view
from pages.widgets.compare.lab import lab_view
from pages.widgets.compare.sample_size import planner_view
from pages.widgets.shared import frame, inputs
from pages.widgets.shared.running import finished_run
from pages.widgets.shared.state import view_choices, workspace
from sae_core.language import _

_VIEWS_OF_A_RUN = {"side": side_by_side_view, "unsampled": left_out_view, "size": planner_view}


def render() -> None:
    frame.heading(_("Compare"), _("Which estimator can you trust, and how fine a map does this survey support?"))
    work = workspace()
    titles = {
        "side": _("Side by side"),
        "history": _("History of runs"),
        "unsampled": _("Unsampled areas"),
        "lab": _("Simulation lab"),
        "size": _("Sample size"),
    }
    view = inputs.segments(_("View"), view_choices(), "compare", titles, name="view", show_label=False)
    if view == "lab":
        lab_view(work)
    elif view == "history":
        history_view(work)
    elif run := finished_run(work):
        _VIEWS_OF_A_RUN[view](work, run)


if __name__ == "__main__":
    from pages.hosting.navigation import main

    main()
