"""What a lesson is made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sae_core.language import Message
from sae_core.reporting.figures import Chart


@dataclass(frozen=True, kw_only=True, eq=False)
class Scene:
    """What one position of the control shows, in the current language."""

    charts: list[Chart]
    readings: list[tuple[str, str, str]]  # a label, a value and a remark
    credit: str = ""


@dataclass(frozen=True, kw_only=True)
class Control:
    """The slider that a lesson's reader moves."""

    label: Message
    positions: tuple[Any, ...]
    start: Any
    show: Callable[[Any], str]
    prompt: Message


@dataclass(frozen=True)
class Formula:
    """A lesson's formulas, and what their symbols mean."""

    latex: tuple[str, ...]
    symbols: Mapping[str, Message]  # by their LaTeX


@dataclass(frozen=True)
class Answer:
    """One answer to a lesson's question, with its feedback."""

    text: Message
    feedback: Message
    is_right: bool = False


@dataclass(frozen=True, kw_only=True)
class Exercise:
    """A study of the course's survey, and the dashboard's page on which to work with it."""

    page: str
    task: Message
    estimators: tuple[dict[str, Any], ...]
    areas: Callable[[], pd.DataFrame] | None = None  # in place of the country's own table


@dataclass(frozen=True, kw_only=True, eq=False)
class Lesson:
    """A lesson's text, experiment, formula, question and exercise."""

    name: str  # in addresses that trainers hand out, so it stays
    short_title: Message
    title: Message
    paragraphs: tuple[Message, ...]
    control: Control
    scene: Callable[[Any], Scene]
    formula: Formula
    question: Message
    answers: tuple[Answer, ...]
    exercise: Exercise
