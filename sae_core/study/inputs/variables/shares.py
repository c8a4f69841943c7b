"""One column of the survey or the census, as the share of people that has each value."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from sae_core.study.inputs.census import CensusData
from sae_core.study.inputs.survey import SurveyData
from sae_core.study.inputs.variables.ranges import range_starts, without_numbering
from sae_core.study.inputs.variables.vocabulary import (
    NOT_APPLICABLE,
    OPPOSITES,
    UNKNOWN,
    name_words,
    sense_of,
    topic_of,
)
from sae_core.tables.labels import category
from sae_core.tables.steps import Classes, Preparation
from sae_core.tables.table import Table

BLANK = ""
MOST_CLASSES = 25
MOST_VALUES = 130  # enough for single years of age
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]?\d+)?")
_SENTINEL = re.compile(r"-[1-9]|-?(9+[6-9]|88+|77+)|[89]")
_OFF_THE_CODES = 0.15


@dataclass(frozen=True, eq=False)
class Variable:
    """A column's values with their shares of the people, `BLANK` among them."""

    role: str
    column: str
    shares: pd.Series
    labels: Mapping[str, str] = field(default_factory=dict)
    description: str = ""
    is_recoded: bool = False  # by the study, so its codes and its blanks are deliberate
    by_area: pd.DataFrame = field(default_factory=pd.DataFrame)  # the same shares in each area, if there are few values

    @cached_property
    def topic(self) -> str | None:
        return topic_of(self.column) or topic_of(self.description)

    @cached_property
    def words(self) -> dict[str, str]:
        """Each code's label, or else the code itself."""
        given = {code: self.labels.get(code, code) for code in self.shares.index if code != BLANK}
        return {BLANK: BLANK} | without_numbering(given)

    @cached_property
    def non_answers(self) -> dict[str, str]:
        """The codes that stand for no value, each as `NOT_APPLICABLE` or `UNKNOWN`."""
        codes = self.shares.index.tolist()
        worded = [code for code in codes if code in self.labels or not _NUMBER.fullmatch(code)]
        senses = {code: sense_of(self.words[code]) for code in worded}
        found = {code: sense for code, sense in senses.items() if sense in (NOT_APPLICABLE, UNKNOWN)}
        numbers = sorted((code for code in codes if _NUMBER.fullmatch(code) and code not in found), key=float)
        found |= {code: UNKNOWN if code.endswith("9") else NOT_APPLICABLE for code in _sentinels(numbers, self.labels)}
        return found | ({BLANK: UNKNOWN if self.is_recoded else NOT_APPLICABLE} if BLANK in senses else {})

    @cached_property
    def answers(self) -> pd.Series:
        """The shares of the other codes, in their order."""
        codes = [code for code in self.shares.index if code not in self.non_answers]
        return self.shares[sorted(codes, key=lambda code: (float(code) if _NUMBER.fullmatch(code) else np.inf, code))]

    @cached_property
    def is_numeric(self) -> bool:
        return len(self.answers) > 0 and all(_NUMBER.fullmatch(code) for code in self.answers.index)

    @cached_property
    def senses(self) -> dict[str, str]:
        """What each answer means, as far as its words, the column's name or custom tell."""
        codes = list(self.answers.index)
        words = {code: self.words[code] for code in codes}
        senses = {code: sense_of(word) for code, word in words.items() if not _NUMBER.fullmatch(word)}
        named = next((sense for sense in map(sense_of, name_words(self.column)) if sense in OPPOSITES), None)
        if named and set(senses.values()) == {"yes", "no"}:
            return {code: named if sense == "yes" else OPPOSITES[named] for code, sense in senses.items()}
        if named and not senses and codes == ["0", "1"]:
            return {"1": named, "0": OPPOSITES[named]}
        if len(codes) == 2:
            letters = {"f m": ("female", "male"), "h m": ("male", "female"), "f h": ("female", "male")}
            if pair := letters.get(" ".join(codes).lower()):
                return dict(zip(codes, pair, strict=True))
        return senses

    @cached_property
    def starts(self) -> pd.Series | None:
        """Where each class starts, in rising order, if the labels are ranges."""
        words = {code: self.words[code] for code in self.answers.index}
        bare = sum(bool(_NUMBER.fullmatch(word)) for word in words.values())
        if bare == len(words) or bare > 12:  # a number may have a label or two, as in "under 1 year"
            return None
        return range_starts(words)

    def title(self, code: str) -> str:
        """A code with its label."""
        return f"{code} ({self.labels[code]})" if self.labels.get(code, code) != code else code

    def is_finer_than(self, other: "Variable") -> bool:
        """Whether this is a number and the other has classes, whatever their means."""
        mine, theirs = self.answers, other.answers
        if not self.is_numeric or self.starts is not None or not 1 < len(theirs) <= MOST_CLASSES:
            return False
        if other.starts is not None:
            return len(mine) > len(theirs)
        outside = mine[~mine.index.isin(theirs.index)].sum()
        return len(mine) > 12 and len(mine) >= 1.5 * len(theirs) and outside > _OFF_THE_CODES * mine.sum()


def survey_variable(survey: SurveyData, column: str) -> Variable:
    """A column of the survey, by the weights of the rows in use."""
    table = survey.table.table
    codes = table.categories(column)[survey.in_scope].astype("str").fillna(BLANK)
    rows = {"area": survey.area.astype("str")[survey.in_scope], "people": survey.design.weights[survey.in_scope]}
    return _variable("survey", table, survey.spec, column, pd.DataFrame({"code": codes, **rows}))


def census_variable(census: CensusData, column: str) -> Variable:
    """A column of the census, over all its people."""
    tally = census.by_area([column])
    codes = tally["k1"].map({text: category(text) or BLANK for text in tally["k1"].unique()})
    return _variable("census", census.census.sample, census.spec, column, tally.assign(code=codes))


def is_number_against_classes(survey: SurveyData, census: CensusData, column: str) -> bool:
    """Whether one file has the column as a number and the other as codes of classes."""
    tables = (survey.table.table, census.census.sample)
    fewer, more = sorted(table.frame[table.column(column)].nunique() for table in tables)
    if fewer > MOST_CLASSES or more < 1.5 * fewer:  # which spares most columns a pass over the census
        return False
    if tables[1].frame[tables[1].column(column)].nunique() > MOST_VALUES:
        return True
    first, second = survey_variable(survey, column), census_variable(census, column)
    return first.is_finer_than(second) or second.is_finer_than(first)


def class_titles(limits: list[float]) -> list[str]:
    """Name the classes that these limits start, such as < 15, 15–29 and ≥ 30."""
    whole = all(limit == int(limit) for limit in limits)
    between = [
        f"{low:g}" if whole and high == low + 1 else f"{low:g}–{high - whole:g}" for low, high in pairwise(limits)
    ]
    return [f"< {limits[0]:g}", *between, f"≥ {limits[-1]:g}"]


def _sentinels(numbers: list[str], labels: Mapping[str, str]) -> list[str]:
    """The codes such as -1, 98 or 999 that lie apart from the other numbers, which come in rising order."""

    def are_suspect(codes: list[str]) -> bool:
        return all(_SENTINEL.fullmatch(code) and code not in labels for code in codes)

    low = [code for code in numbers if code.startswith("-")]
    low = low if len(low) < min(3, len(numbers) - 1) and are_suspect(low) else []
    for position in range(max(len(low) + 2, len(numbers) - 6), len(numbers)):
        if are_suspect(numbers[position:]) and float(numbers[position]) > 1.25 * float(numbers[position - 1]) + 1:
            return low + numbers[position:]
    return low


def _variable(role: str, table: Table, steps: Preparation, column: str, tally: pd.DataFrame) -> Variable:
    people, by_area = tally.groupby("code")["people"].sum(), pd.DataFrame()
    if len(people) <= MOST_CLASSES:
        by_area = tally.groupby(["area", "code"])["people"].sum().unstack(fill_value=0.0)
        by_area = by_area.div(by_area.sum(axis=1), axis=0)
    column = table.column(column)
    labels = dict(table.value_labels.get(column, {}))
    made = next((step for step in reversed(steps.derive) if table.find(step.name) == column), None)
    if isinstance(made, Classes):
        codes = [str(code) for code in made.labels or range(1, len(made.limits) + 2)]
        if not set(codes) & set(steps.recode.get(column, {})):
            titles = zip(codes, class_titles(made.limits), strict=True)
            labels = {code: title for code, title in titles if _NUMBER.fullmatch(code)}
    is_recoded = column in map(table.find, [*steps.recode, *steps.missing])
    description = table.variable_labels.get(made.column if made else column, "")
    return Variable(role, column, people[people > 0] / people.sum(), labels, description, is_recoded, by_area)
