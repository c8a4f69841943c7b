"""Questions on what a file's values mean, each answered with one click."""

from collections.abc import Iterable
from contextlib import suppress

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.shared.state import rerun_afresh
from pages.widgets.shared.text import note, plain
from sae_core.language import _
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.encodings import encodings_from_names
from sae_core.tables.encoding import EncodingQuestion
from sae_core.tables.questions import Question
from sae_core.tables.table import Table


def ask_encoding(work: Workspace, role: str, table: Table) -> None:
    """Show a few names under each likely encoding, unless the other files' names settle it."""
    question = next((notice for notice in table.notices if isinstance(notice, EncodingQuestion)), None)
    if question is None:
        return
    tables = {}
    for other in work.tables:
        with suppress(InputError):
            tables[other] = work.table(other)
    if answer := encodings_from_names(tables, work.draft.get("map", {}), work.sources).get(role):
        answer.write_into(work.tables[role])
        rerun_afresh()
    if len(question.answers) > 1:
        asked = _("{file} is not in UTF-8. Which of these is spelt rightly? The first is in use.", file=table.name)
    else:
        asked = _(
            "{file} is not in UTF-8. Confirm this spelling, or choose another encoding in the preview.", file=table.name
        )
    note(asked, "warning")
    _answers(work, [role], question, f"encoding-{role}")


def open_questions(data: StudyData) -> list[Question]:
    """Those on every column read so far, which includes the covariates of the estimators that were checked."""
    return [
        notice
        for part in data.periods.values() or [data]
        for notice in part.reading_notices()
        if isinstance(notice, Question)
    ]


def ask_about_values(work: Workspace, notices: Iterable[Notice]) -> list[Notice]:
    """Show the questions on values with their answers, and return the other notices."""
    others, asked = [], set()
    for position, notice in enumerate(notices):
        if not isinstance(notice, Question):
            others.append(notice)
        elif (
            not isinstance(notice, EncodingQuestion) and (identity := repr((notice.file, notice.answers))) not in asked
        ):
            asked.add(identity)  # each period and group asks it again
            note(notice.asked, "warning")
            _answers(
                work, [role for role in work.tables if work.table(role).name == notice.file], notice, f"value{position}"
            )
    return others


def _answers(work: Workspace, roles: list[str], question: Question, name: str) -> None:
    with st.container(horizontal=True):
        for position, answer in enumerate(question.answers):
            if st.button(plain(answer.label), key=f"answer-{name}-{position}"):
                for role in roles:
                    answer.write_into(work.tables[role])
                rerun_afresh()
