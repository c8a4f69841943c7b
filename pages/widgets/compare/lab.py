"""The simulation lab: choosing an experiment, and reading its results."""

from functools import partial
from typing import Any

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.compare.side_job import side_job
from pages.widgets.shared import frame, inputs
from pages.widgets.shared.downloads import download
from pages.widgets.shared.listings import cards
from pages.widgets.shared.state import view_choices
from pages.widgets.shared.text import note, notices, paragraph
from sae_core.language import _, current_language
from sae_core.reporting.views import lab as reports
from sae_core.simulation.lab.experiment import Experiment, experiment
from sae_core.simulation.lab.plan import DESIGN_TITLES, MOST_SAMPLES, POPULATION_TITLES, SCENARIO_TITLES, Plan
from sae_core.simulation.lab.populations import population_obstacles
from sae_core.study.spec.validation import validate
from sae_core.tables.limits import MAX_REPLICATES

_USUAL = {"samples": 20, "replicates": 50}  # fewer than on the command line, since someone is waiting


def lab_view(work: Workspace) -> None:
    """Show the form of an experiment, and its latest results."""
    paragraph(
        _("Draws many samples from a population whose truth is known, runs your estimators on each, and scores them.")
    )
    if not work.has_data:
        note(_("There is no data yet."))
        frame.link("start", _("Open an example or upload your data"))
        return
    work.offer_estimators()
    with frame.card("lab"):
        plan = _plan(work, work.remember("lab choices", None, dict[str, Any]))
        outcome = side_job(work, "lab", _("Run the simulation"), experiment, plan)
    if outcome:
        _results(work, outcome)


def _plan(work: Workspace, values: inputs.Values) -> Plan:
    obstacles = population_obstacles(work.study(), work.data())
    possible = {kind: POPULATION_TITLES[kind] for kind, obstacle in obstacles.items() if obstacle is None}
    if values.get("population") not in possible:
        values["population"] = next(iter(possible))
    first, second, third, fourth = st.columns([3, 3, 3, 2])
    with first:
        about = " ".join(f"{POPULATION_TITLES[kind]}: {obstacle}" for kind, obstacle in obstacles.items() if obstacle)
        inputs.select(_("Population"), values, "population", possible, name="lab", help=about or None)
    with second:
        inputs.select(_("Sample design"), values, "design", DESIGN_TITLES, name="lab", default="survey")
    with third:
        inputs.select(_("Break an assumption"), values, "scenario", SCENARIO_TITLES, name="lab", default="none")
    with fourth:
        inputs.number(
            _("Samples"),
            values,
            "samples",
            name="lab",
            default=_USUAL["samples"],
            whole=True,
            least=2,
            most=MOST_SAMPLES,
        )
    first, second = st.expander(_("Advanced"), type="compact").columns(2)
    with first:
        about = _("Empty for as many as your survey has.")
        inputs.number(_("Rows in each sample"), values, "size", name="lab", whole=True, least=10, help=about)
    with second:
        inputs.number(
            _("Bootstrap replicates"),
            values,
            "replicates",
            name="lab",
            default=_USUAL["replicates"],
            whole=True,
            least=0,
            most=MAX_REPLICATES,
            help=_("With 0 it is much quicker, and the models' intervals are not tested."),
        )
    return validate(Plan, _USUAL | values)


def _results(work: Workspace, outcome: Experiment) -> None:
    view, indicators = view_choices(), {each.name: each for each in outcome.indicators}
    if view.get("lab indicator") not in indicators:
        view["lab indicator"] = next(iter(indicators))
    with st.columns(3)[0]:
        titles = {name: each.title for name, each in indicators.items()}
        indicator = indicators[inputs.select(_("Indicator"), view, "lab indicator", titles, name="-".join(titles))]
    note(reports.what_was_done(outcome), "simulated")
    notices(outcome.notices, fold=False)
    for verdict in reports.verdicts(outcome, indicator):
        note(verdict.message, verdict.status)
    overall, by_size = reports.listings(outcome, indicator)
    cards([overall], "lab-overall")
    paragraph(_("After each ± stands how far that figure could move with other samples: twice its Monte Carlo error."))
    version = (outcome, indicator.name, current_language.get())
    cards(work.remember("lab charts", version, lambda: list(reports.charts(outcome, indicator))), "lab-charts")
    cards([by_size], "lab-sizes")
    with st.container(horizontal=True):
        for name, label in (("simulation.csv", _("Each area (CSV)")), ("simulation-summary.csv", _("Summary (CSV)"))):
            download(label, name, partial(reports.experiment_file, outcome, name))
