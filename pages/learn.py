"""Learn: a one-day course in nine lessons."""

import streamlit as st

from pages.lessons.course import LESSONS
from pages.lessons.lesson import Lesson
from pages.widgets.learn.lesson_parts import exercise, experiment, formula, given_answer, question
from pages.widgets.shared import frame
from pages.widgets.shared.state import view_choices
from pages.widgets.shared.text import paragraph, plain
from sae_core.language import _


def render() -> None:
    lead = _("Nine short lessons in a simulated country, where every estimate can be held against the truth.")
    frame.heading(_("Learn"), lead, about_the_study=False)
    lesson = _current_lesson()
    _contents(lesson)
    text, picture = st.columns([1, 2], gap="medium")
    with text:
        st.header(plain(lesson.title), anchor=False)
        for each in lesson.paragraphs:
            paragraph(each, "prose")
    with picture, frame.card("experiment"):
        experiment(lesson.name)
    for cell, part in zip(st.columns(3), (formula, question, exercise), strict=True):
        with cell, frame.card(part.__name__, stretch=True):
            part(lesson)
    _previous_and_next(lesson)


def _current_lesson() -> Lesson:
    """The one in the address or, on coming back from another page, the last one seen."""
    wishes = (st.query_params.get("lesson"), view_choices().get("lesson"), next(iter(LESSONS)))
    name = next(str(wish) for wish in wishes if wish in LESSONS)
    view_choices()["lesson"] = name
    if st.query_params.get("lesson") != name:
        _turn_to(name)
    return LESSONS[name]


def _turn_to(name: str) -> None:
    st.query_params["lesson"] = name


def _contents(current: Lesson) -> None:
    with st.container(horizontal=True, gap="xsmall", key="lessons"):
        for number, lesson in enumerate(LESSONS.values(), start=1):
            answer = given_answer(lesson)
            st.button(
                plain(f"{number}. {lesson.short_title}"),
                key=f"lesson-{lesson.name}",
                type="primary" if lesson is current else "secondary",
                icon=":material/check:" if answer and answer.is_right else None,
                icon_position="right",
                on_click=_turn_to,
                args=(lesson.name,),
            )


def _previous_and_next(lesson: Lesson) -> None:
    course = list(LESSONS.values())
    place = course.index(lesson)
    with st.container(horizontal=True):
        if place > 0:
            before = course[place - 1]
            label = plain(_("Previous: {lesson}", lesson=before.title))
            st.button(
                label, key="previous-lesson", icon=":material/arrow_back:", on_click=_turn_to, args=(before.name,)
            )
        if place + 1 < len(course):
            after = course[place + 1]
            st.button(
                plain(_("Next: {lesson}", lesson=after.title)),
                key="next-lesson",
                icon=":material/arrow_forward:",
                icon_position="right",
                on_click=_turn_to,
                args=(after.name,),
            )


if __name__ == "__main__":
    from pages.hosting.navigation import main

    main()
