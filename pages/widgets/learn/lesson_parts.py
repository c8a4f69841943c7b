"""The parts of a lesson: its experiment, formula, question and exercise."""

from functools import partial
from typing import Any

import streamlit as st

from pages.lessons.course import LESSONS, scene_at
from pages.lessons.exercises import exercise_zip, write_exercise
from pages.lessons.lesson import Answer, Lesson, Scene
from pages.session.workspace import Workspace
from pages.widgets.shared import frame
from pages.widgets.shared.charts import show_chart
from pages.widgets.shared.downloads import download
from pages.widgets.shared.state import replace_workspace, view_choices, widget_key
from pages.widgets.shared.text import note, paragraph, plain, tiles
from sae_core.language import _, current_language


def _kept(name: str) -> dict[str, Any]:
    """The `key` and `on_change` of a widget whose value survives a change of lesson, page or language."""
    key = widget_key(name)
    return {"key": key, "on_change": lambda: view_choices().update({name: st.session_state[key]})}


@st.fragment
def experiment(name: str) -> None:
    """Show a lesson's control, and the scene at its position."""
    frame.speak()
    lesson = LESSONS[name]
    control, kept = lesson.control, f"position-{name}"
    paragraph(control.prompt, "strong")
    labels = {position: control.show(position) for position in control.positions}
    start = view_choices().get(kept, control.start)
    position = st.select_slider(plain(control.label), control.positions, start, labels.__getitem__, **_kept(kept))
    with frame.guarded():
        _show(scene_at(lesson, position, current_language.get()))


def _show(scene: Scene) -> None:
    tiles(scene.readings)
    for side, (chart, cell) in enumerate(zip(scene.charts, st.columns(len(scene.charts)), strict=True)):
        with cell:
            paragraph(chart.title, "strong")
            show_chart(chart.figure, chart.title, f"picture-{side}")
            paragraph(chart.explanation)
    for chart in scene.charts:
        if chart.verdict:
            note(chart.verdict.message, chart.verdict.status)
    note(
        _("Simulated data, shaped on INE's figures for Spain's regions. No province's rate is a real one."), "simulated"
    )
    if scene.credit:
        paragraph(scene.credit)


def formula(lesson: Lesson) -> None:
    st.subheader(_("The formula"), anchor=False)
    st.latex(r"\begin{gathered}" + r"\\[1.1em]".join(lesson.formula.latex) + r"\end{gathered}")
    with st.container(key="symbols"):
        st.markdown("\n".join(f"- ${symbol}$: {plain(text)}" for symbol, text in lesson.formula.symbols.items()))


def given_answer(lesson: Lesson) -> Answer | None:
    """Return the answer that the visitor chose, if any."""
    chosen = view_choices().get(f"answer-{lesson.name}")
    return lesson.answers[chosen] if isinstance(chosen, int) else None


def question(lesson: Lesson) -> None:
    """Ask the lesson's question, and give feedback on the answer."""
    st.subheader(_("Check yourself"), anchor=False)
    answer, labels = given_answer(lesson), [plain(each.text) for each in lesson.answers]
    st.radio(
        plain(lesson.question),
        range(len(labels)),
        lesson.answers.index(answer) if answer else None,
        labels.__getitem__,
        **_kept(f"answer-{lesson.name}"),
    )
    if answer and answer.is_right:
        note(_("Right. {reason}", reason=answer.feedback), "good")
    elif answer:
        note(_("Not quite. {reason}", reason=answer.feedback), "check")


def exercise(lesson: Lesson) -> None:
    """Offer to open or download the lesson's study."""
    st.subheader(_("Try it in the real pages"), anchor=False)
    paragraph(lesson.exercise.task, "prose")
    if st.button(_("Open this lesson's study"), key="open-exercise", type="primary"):
        _open(lesson)
    download(_("Download the exercise"), f"lesson-{lesson.name}.zip", partial(exercise_zip, lesson))
    paragraph(_("The zip holds the study, its simulated data and the truth. “Saved work” on the Start page opens it."))


def _open(lesson: Lesson) -> None:
    # Sent before the work, since a change of page drops whatever has not yet reached the browser.
    st.toast(plain(lesson.exercise.task), icon=":material/school:", duration="infinite")
    with st.spinner(_("Simulating the data…")):
        work = Workspace.from_example(write_exercise, lesson)
        work.start()
    replace_workspace(work)
    # The task is about what the page shows first, not what was last chosen there.
    for choice in (lesson.exercise.page, "estimator"):
        view_choices().pop(choice, None)
    frame.go_to(lesson.exercise.page)
