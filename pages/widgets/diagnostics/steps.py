"""A run step by step: every step's outcome at a glance, and one step in full."""

from html import escape

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.shared import inputs
from pages.widgets.shared.listings import cards
from pages.widgets.shared.picked_area import PickedArea
from pages.widgets.shared.state import view_choices
from pages.widgets.shared.text import notices, paragraph
from sae_core.language import _, current_language
from sae_core.reporting.steps import run_steps
from sae_core.reporting.steps.step import STATUS_TITLES, Step
from sae_core.study.results import EstimatorResult, Run


def steps_view(work: Workspace, run: Run, result: EstimatorResult, indicator: str, area: PickedArea | None) -> None:
    """Show every step's outcome, and the chosen step's details."""
    version = (result, indicator, current_language.get())
    steps = {step.key: step for step in work.remember("steps", version, lambda: run_steps(run, result, indicator))}
    st.html(f'<ol class="steps">{"".join(map(_outcome, steps.values()))}</ol>')
    titles = {key: f"{number}. {step.title}" for number, (key, step) in enumerate(steps.items(), start=1)}
    step = steps[inputs.segments(_("Before and after"), view_choices(), "step", titles, name="steps")]
    notices(step.notices, fold=False)
    details = work.remember("step", (version, step.key), lambda: list(step.details()))
    cards(details, "step", area=area)
    if not (details or step.notices):
        paragraph(_("This step has no tables or charts."))


def _outcome(step: Step) -> str:
    worrying = any(notice.level != "info" for notice in step.notices)
    kind, word = ("check", _("Check")) if worrying else (step.status, STATUS_TITLES[step.status])
    skips = "".join(f"<small>{escape(str(each))}</small>" for each in step.notices if each.code.startswith("skipped_"))
    return f'<li><b>{step.title}</b><i class="{kind}">{word}</i><span>{escape(step.summary)}{skips}</span></li>'
