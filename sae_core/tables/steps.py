"""Light preparation of a table: codes for missing, new columns, merged categories and filters, in that order."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, model_validator

from sae_core.arrays import Flags, Floats
from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.tables.labels import category, spelling
from sae_core.tables.table import Table

Code = str | int | float

_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "log": np.log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "square": np.square,
    "logit": lambda share: np.log(share / (1 - share)),
    "arcsine": lambda share: np.arcsin(np.sqrt(share)),
    "months_to_years": lambda months: np.floor(months / 12),
}


class _Step(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class _Work:
    """A table part of the way through its steps."""

    def __init__(self, table: Table) -> None:
        self.table, self.notices = table, list(table.notices)

    def numbers(self, column: str) -> Floats:
        found = self.table.numbers(column)
        self.notices += found.notices
        return found.values

    def among(self, column: str, codes: Iterable[Code]) -> Flags:
        """Which rows have one of the codes, in any case. The empty code stands for a missing value."""
        found, unknown = np.zeros(len(self.table.frame), dtype=bool), []
        labels = self.table.categories(column, _folded)
        for code in codes:
            wanted = _folded(code)
            rows = (labels.isna() if wanted is None else labels == wanted).to_numpy()
            if wanted and not rows.any() and re.fullmatch(r"-?\d{4,}", wanted) and self.table.is_numeric(column):
                rows = self.table.written_numbers(column).values == int(wanted)  # the file may write it as 999.999
            if wanted and not rows.any() and (shown := self.table.shown_for(column, wanted)):
                rows = (labels == shown).to_numpy()
            if wanted and not rows.any():
                unknown.append(code)
            found |= rows
        if unknown:
            text = msg(
                "{place}: no row has {codes}. Check the spelling.", place=self.table.place(column), codes=unknown
            )
            self.notices.append(Notice("unknown_code", text))
        return found

    def put(self, name: str, values: object) -> None:
        name, frame = self.table.find(name) or name, self.table.frame.copy(deep=False)
        frame[name] = values
        self.table = self.table.with_frame(frame)


def _folded(value: object) -> str | None:
    label = category(value)
    return label and label.casefold()


class _Derived(_Step):
    name: str = Field(min_length=1)
    column: str

    @property
    def inputs(self) -> list[str]:
        return [self.column]


class Copy(_Derived):
    method: Literal["copy"]

    def compute(self, work: _Work) -> object:
        return work.table.frame[work.table.column(self.column)]


class Classes(_Derived):
    """Each limit starts a class, so 15 with the limits [15, 30] is in the second."""

    method: Literal["classes"]
    limits: list[float] = Field(min_length=1, max_length=500)
    labels: list[Code] | None = None

    @model_validator(mode="after")
    def _in_order(self) -> "Classes":
        if any(low >= high for low, high in pairwise(self.limits)):
            raise InputError(msg("The limits of “{name}” must rise from left to right. Reorder them.", name=self.name))
        if self.labels is not None and len(self.labels) != len(self.limits) + 1:
            text = msg(
                "“{name}” needs {count} labels: one more than its limits.", name=self.name, count=len(self.limits) + 1
            )
            raise InputError(text)
        return self

    def compute(self, work: _Work) -> object:
        values = work.numbers(self.column)
        labels = pd.array([category(label) for label in self.labels or range(1, len(self.limits) + 2)], dtype="str")
        return labels.take(np.where(np.isnan(values), -1, np.digitize(values, self.limits)), allow_fill=True)


class Lookup(_Derived):
    """A number for each category. Unlike a recode, it lets no other category through as it is."""

    method: Literal["lookup"]
    values: dict[str, float] = Field(min_length=1)

    def compute(self, work: _Work) -> object:
        labels = work.table.categories(self.column, _folded).astype(object)
        found = labels.map({_folded(code): value for code, value in self.values.items()}).to_numpy(float)
        unlisted = labels.notna().to_numpy() & np.isnan(found)
        problem = msg(
            "“{name}” is not given for {codes}. Add them to its table, or correct them.",
            name=self.name,
            codes=work.table.spellings(self.column)[unlisted].unique().tolist(),
        )
        work.table.refuse(self.column, unlisted, problem)
        return found


class YesNo(_Derived):
    method: Literal["yes_no"]
    values: list[Code] = Field(min_length=1)

    def compute(self, work: _Work) -> object:
        return np.where(work.table.categories(self.column).isna(), np.nan, work.among(self.column, self.values))


class PerPerson(_Derived):
    """Divided by size to a power or, with `children`, by the modified OECD scale."""

    method: Literal["per_person"]
    size: str
    exponent: float = Field(1.0, gt=0, le=1)
    children: str | None = None

    @property
    def inputs(self) -> list[str]:
        return [self.column, self.size, *([self.children] if self.children else [])]

    def compute(self, work: _Work) -> object:
        scale = size = work.numbers(self.size)
        work.table.refuse(self.size, size <= 0, msg("the size is zero or negative. Correct it, or mark it as missing."))
        if self.children:
            children = work.numbers(self.children)
            problem = msg("the children are negative or outnumber the household. Correct it.")
            work.table.refuse(self.children, (children < 0) | (children > size), problem)
            adults = np.maximum(size - children, 1)
            scale = 1 + 0.5 * (adults - 1) + 0.3 * (size - adults)
        return work.numbers(self.column) / scale**self.exponent


class Transform(_Derived):
    """`arcsine` is that of the square root, as for a rate."""

    method: Literal["transform"]
    function: Literal["log", "log1p", "sqrt", "square", "logit", "arcsine", "months_to_years"]

    def compute(self, work: _Work) -> object:
        values = work.numbers(self.column)
        with np.errstate(all="ignore"):
            result = _FUNCTIONS[self.function](values)
        problem = msg(
            "the function {function} has no value here. Choose another function, or mark the value as missing.",
            function=self.function,
        )
        work.table.refuse(self.column, np.isfinite(values) & ~np.isfinite(result), problem)
        return result


class Condition(_Step):
    """A row is kept if it has one of `values` and lies from `min` to `max`, both included."""

    column: str
    values: list[Code] | None = Field(None, min_length=1)
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _says_something(self) -> "Condition":
        if self.values is None and self.min is None and self.max is None:
            raise InputError(msg("The filter on “{column}” needs values, a minimum or a maximum.", column=self.column))
        return self


class Preparation(_Step):
    missing: dict[str, list[Code]] = {}
    derive: list[Annotated[Copy | Classes | Lookup | YesNo | PerPerson | Transform, Field(discriminator="method")]] = []
    recode: dict[str, dict[str, Code]] = {}
    keep: list[Condition] = []

    def only_for(self, columns: Sequence[str], table: Table) -> tuple["Preparation", list[str]]:
        """The steps that these columns depend on, and the file's columns that they start from.

        `table` has the prepared columns.
        """
        needed = {table.column(column) for column in columns}
        recode = {name: pairs for name, pairs in self.recode.items() if table.column(name) in needed}
        derive = self.derive[:0]
        for step in reversed(self.derive):
            if table.column(step.name) in needed:
                needed = needed - {table.column(step.name)} | {table.column(column) for column in step.inputs}
                derive.insert(0, step)
        missing = {name: codes for name, codes in self.missing.items() if table.column(name) in needed}
        return Preparation(missing=missing, derive=derive, recode=recode), sorted(needed)

    @property
    def changes_columns(self) -> bool:
        return bool(self.missing or self.derive or self.recode)


def apply_steps(table: Table, steps: Preparation) -> Table:
    """Everything but the filter, which means something different for each kind of table."""
    if not steps.changes_columns:
        return table
    work = _Work(table)
    for column, codes in steps.missing.items():
        work.put(column, work.table.frame[table.column(column)].mask(work.among(column, codes)))
    for step in steps.derive:
        work.put(step.name, step.compute(work))
    for column, pairs in steps.recode.items():
        texts = work.table.spellings(column).astype("str")
        for old, new in pairs.items():
            texts = texts.mask(work.among(column, [old]), spelling(new))
        work.put(column, texts)
    return replace(work.table, notices=tuple(work.notices), value_labels=_value_labels(work.table, steps))


def _value_labels(table: Table, steps: Preparation) -> dict[str, Mapping[str, str]]:
    """The file's labels, each following its category through copies and recodes."""
    labelled = dict(table.value_labels)
    for step in steps.derive:
        source = labelled.get(table.column(step.column)) if isinstance(step, Copy) else None
        labelled.pop(table.column(step.name), None)
        labelled |= {table.column(step.name): source} if source else {}
    for column, pairs in steps.recode.items():
        if labels := labelled.get(table.column(column)):
            moves = {category(old) or "": category(new) for old, new in pairs.items()}
            targets = list(moves.values())
            moved = {
                new: labels[old] for old, new in moves.items() if new and old in labels and targets.count(new) == 1
            }
            labelled[table.column(column)] = moved | {code: text for code, text in labels.items() if code not in moves}
    return labelled


def rows_among(table: Table, column: str, codes: Sequence[Code]) -> tuple[Flags, list[Notice]]:
    work = _Work(replace(table, notices=()))
    return work.among(column, codes), work.notices


def kept_rows(table: Table, conditions: Sequence[Condition]) -> tuple[Flags, list[Notice]]:
    """A missing value meets no condition."""
    work, kept = _Work(replace(table, notices=())), np.ones(len(table.frame), dtype=bool)
    for condition in conditions:
        if condition.values is not None:
            kept &= work.among(condition.column, condition.values)
        if condition.min is not None:
            kept &= work.numbers(condition.column) >= condition.min
        if condition.max is not None:
            kept &= work.numbers(condition.column) <= condition.max
    return kept, work.notices
