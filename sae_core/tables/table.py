"""A table as it was read. Columns become numbers or categories only when a study asks for them."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats
from sae_core.language import Message, msg
from sae_core.problems import InputError, Notice, suggestion
from sae_core.tables.labels import category, spelling
from sae_core.tables.marks import brackets_question, dash_question, flags_notice, likely_brackets
from sae_core.tables.missing_codes import MissingCodes, Tally, code_questions, missing_codes
from sae_core.tables.numbers import DASHES, Readings, read_numbers, regular_numbers
from sae_core.tables.options import Brackets, Decimal, ReadOptions

# Anything with a digit but a spreadsheet's #DIV/0!, which is a word like any other.
_ALMOST_A_NUMBER = re.compile(r"(?!#).*\d|\s*[-+]?inf(inity)?\s*$", re.IGNORECASE | re.DOTALL)
_NUMBERED = re.compile(r" \(\d+\)$")  # what tells repeated names apart
_SAMPLE_ROWS = 2000
_SAMPLE_CELLS = 50_000


class AmbiguousNumber(InputError):
    """Only the file's owner knows whether 17.586 has a decimal point."""

    def __init__(self, file: str, place: object, example: str) -> None:
        super().__init__(
            msg(
                "{place}: “{text}” could have a decimal mark or a thousands separator. Say which mark is the "
                'decimal one, with read.decimal = "." or "," in the study.',
                place=place,
                text=example,
            )
        )
        self.file, self.place, self.example = file, place, example


@dataclass(frozen=True, eq=False)
class NumberColumn:
    values: Floats
    notices: tuple[Notice, ...] = ()
    had_percent_signs: bool = False
    brackets: Brackets | None = None  # how they were read, if there are any


@dataclass(frozen=True, kw_only=True, eq=False)
class Table:
    """`frame` is indexed by the row numbers that a person sees in the file."""

    name: str
    frame: pd.DataFrame
    options: ReadOptions = field(default_factory=ReadOptions)  # as given, or as found
    notices: tuple[Notice, ...] = ()
    has_row_numbers: bool = True  # false where the rows are only the distinct values of a census
    repeats: Floats | None = None  # there, how many of the census's rows each stands for
    as_read: "Table | None" = None  # where this table was made from another
    members: Sequence[str] = ()
    sheets: Sequence[str] = ()
    variable_labels: Mapping[str, str] = field(default_factory=dict)
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    stored_numbers: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # behind dates and periods
    aliases: Mapping[str, str] = field(default_factory=dict)  # other names by which a study may ask for a column
    _written: dict[str, NumberColumn] = field(default_factory=dict, init=False)
    _codes: dict[str, MissingCodes] = field(default_factory=dict, init=False)
    _numbers: dict[str, NumberColumn] = field(default_factory=dict, init=False)
    _is_numeric: dict[str, bool] = field(default_factory=dict, init=False)

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    @property
    def column_titles(self) -> dict[str, str]:
        """Each column with its label, where the file has one."""
        labels = self.variable_labels
        return {column: f"{column} ({labels[column]})" if column in labels else column for column in self.columns}

    def find(self, name: str) -> str | None:
        """The column with this name, in any case and with any stray spaces."""
        if name in self.frame.columns:
            return name
        return self._loose_names.get(_loose(self.aliases.get(name, name)))

    def column(self, name: str) -> str:
        found = self.find(name)
        if found is None:
            if len(twins := [each for each in self.columns if _loose(_NUMBERED.sub("", each)) == _loose(name)]) > 1:
                text = msg(
                    "{file} has several columns called “{column}”. Choose one of: {names}.",
                    file=self.name,
                    column=name,
                    names=twins,
                )
                raise InputError(text)
            raise InputError(
                msg(
                    "{file} has no column “{column}”. {remedy}",
                    file=self.name,
                    column=name,
                    remedy=suggestion(name, self.columns),
                )
            )
        return found

    def rows_where(self, flags: object) -> list[int]:
        return self.frame.index[np.asarray(flags)].tolist()

    def refuse(self, column: str, faulty: Flags, problem: Message) -> None:
        """Stop if any row is faulty. `problem` gives the cause and the remedy."""
        if not faulty.any():
            return
        if not self.has_row_numbers:
            raise InputError(problem).within(self.place(column))
        rows = self.rows_where(faulty)
        raise InputError(msg("{place}, rows {rows}: {problem}", place=self.place(column), rows=rows, problem=problem))

    def categories(self, name: str, read: Callable[[object], str | None] = category) -> pd.Series:
        """The column as categorical text."""
        codes, distinct = pd.factorize(self.frame[self.column(name)])
        merged, labels = pd.factorize(pd.Series([read(value) for value in distinct], dtype="str"))
        values = pd.Categorical.from_codes(np.append(merged, -1)[codes], labels)
        return pd.Series(values, index=self.frame.index)

    def spellings(self, name: str) -> pd.Series:
        return self.categories(name, spelling)

    def numbers(self, name: str) -> NumberColumn:
        """The column as numbers, in which codes for no value are missing."""
        column = self.column(name)
        if column not in self._numbers:
            self._numbers[column] = self._without_codes(column)
        return self._numbers[column]

    def written_numbers(self, name: str) -> NumberColumn:
        """The column as numbers, with its codes for no value still among them."""
        column = self.column(name)
        if column not in self._written:
            self._written[column] = self._read_numbers(column)
        return self._written[column]

    def shown_for(self, name: str, code: str) -> str | None:
        """The date or period that the file stores as this number, as Stata stores 2024q1 as 256."""
        stored = self.stored_numbers.get(self.column(name), {})
        return next((text for text, number in stored.items() if spelling(number) == code), None)

    def is_literal(self, column: str) -> bool:
        """Whether the study says that every number in the column is real."""
        return _loose(self._name_in_file(column)) in map(_loose, self.options.literal or [])

    def code_notices(self, column: str, codes: MissingCodes, where: Mapping[float, object]) -> tuple[Notice, ...]:
        """The questions on a column's codes for no value. `where` says where each code that occurs does so."""
        name, place = self._name_in_file(column), self.place(column)
        labels = self.value_labels.get(name, {})
        return tuple(code_questions(codes, labels, file=self.name, column=name, place=place, where=where))

    def is_numeric(self, name: str) -> bool:
        """Judged quickly, from a sample of rows."""
        column = self.column(name)
        if column not in self._is_numeric:
            self._is_numeric[column] = _mostly_numbers(self.sample[column])
        return self._is_numeric[column]

    @cached_property
    def sample(self) -> pd.DataFrame:
        return self.frame.iloc[:: max(1, len(self.frame) // _SAMPLE_ROWS)]

    def with_frame(self, frame: pd.DataFrame) -> "Table":
        """Other rows or columns of the same file, whose own numbers still say what its decimal mark is."""
        return replace(self, frame=frame, as_read=self.as_read or self)

    @cached_property
    def decimal(self) -> Decimal | None:
        """The mark that was given, or the only one that a text file's numbers prove."""
        if self.options.decimal:
            return self.options.decimal
        if self.as_read:
            return self.as_read.decimal
        if self.options.delimiter is None:
            return None  # a workbook's real numbers say nothing about those that were typed as text
        text = self.sample.select_dtypes(exclude=["number", "bool"])
        cells = text.head(max(50, _SAMPLE_CELLS // max(1, text.shape[1]))).astype("str").to_numpy().ravel()
        marks = read_numbers(pd.unique(cells)).marks
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def _loose_names(self) -> dict[str, str]:
        loose = pd.Series(self.columns, index=[_loose(name) for name in self.columns])
        return loose[~loose.index.duplicated(keep=False)].to_dict()

    def _name_in_file(self, column: str) -> str:
        """A join numbers the columns whose names clash."""
        bare, known = _NUMBERED.sub("", column), (self.as_read or self).frame.columns
        return bare if column not in known and bare in known else column

    def _whole_column(self, column: str) -> "tuple[Table, str]":
        """The file's own column where it reads as numbers, so that every period and group is judged alike."""
        name = self._name_in_file(column)
        if self.as_read and self.has_row_numbers and name in self.as_read.frame.columns:
            with suppress(InputError):
                self.as_read.written_numbers(name)
                return self.as_read, name
        return self, column

    def _without_codes(self, column: str) -> NumberColumn:
        written = self.written_numbers(column)
        if self.is_literal(column):
            return written
        whole, name = self._whole_column(column)
        if name not in whole._codes:
            labels = whole.value_labels.get(name, {})
            whole._codes[name] = missing_codes(
                Tally.of(whole.written_numbers(name).values, labels, whole.repeats), labels
            )
        codes, where = whole._codes[name], {}
        for code in (*codes.certain, *codes.doubtful):
            if (rows := written.values == code).any():
                where[code] = self._where(rows) if self.has_row_numbers else msg("some rows")
        if not where:
            return written
        values = np.where(np.isin(written.values, codes.certain), np.nan, written.values)
        return replace(written, values=values, notices=written.notices + self.code_notices(column, codes, where))

    def _where(self, rows: Flags) -> Message:
        """The rows by number, and by their first cell where that names each row, as in a table of areas."""
        numbers, first = self.rows_where(rows), self.frame.iloc[:, 0]
        if first.is_unique and self.frame.shape[1] > 1:
            names = [spelling(value) or "" for value in first[rows]]
            return msg("rows {rows}: {column} {names}", rows=numbers, column=self.columns[0], names=names)
        return msg("rows {rows}", rows=numbers)

    def _read_numbers(self, column: str) -> NumberColumn:
        raw = self.frame[column]
        if (stored := self.stored_numbers.get(column)) and raw.dropna().isin(list(stored)).all():
            raw = raw.map(stored).astype(float)
        if pd.api.types.is_numeric_dtype(raw):
            values = raw.to_numpy(dtype=float, na_value=np.nan)
            if np.isinf(values).any():
                raise self._not_a_number(column, "inf", self.rows_where(np.isinf(values))[0])
            return NumberColumn(values)
        raw = raw.astype("str")
        if (plain := regular_numbers(raw, self.options.decimal)) is not None:
            return NumberColumn(plain)
        codes, distinct = pd.factorize(raw, use_na_sentinel=False)

        def first_row(position: int) -> int:
            return self.rows_where(codes == position)[0]

        found = self.interpret(column, distinct, np.bincount(codes), first_row)
        return replace(found, values=found.values[codes])

    def interpret(
        self,
        column: str,
        texts: pd.Index,
        counts: np.ndarray,
        first_row: Callable[[int], int | None],
        *,
        other_numbers: int = 0,
    ) -> NumberColumn:
        """Read a column's distinct texts. Words among numbers count as missing, and are reported."""
        readings = read_numbers(texts)
        odd = np.flatnonzero(~readings.is_number & ~readings.is_missing)
        has_numbers = other_numbers + counts[readings.is_number].sum() > 0
        for position in odd.tolist():
            if not has_numbers or _ALMOST_A_NUMBER.match(texts[position]):
                raise self._not_a_number(column, texts[position], first_row(position))
        notices = []
        if odd.size:
            text = msg(
                "{file}, column “{column}”: words among the numbers are read as missing ({count}): {words}.",
                file=self.name,
                column=column,
                count=int(counts[odd].sum()),
                words=list(texts[odd]),
            )
            notices.append(Notice("words_among_numbers", text))
        if (flagged := readings.is_flagged).any():
            notices.append(
                flags_notice(list(texts[flagged].str.strip()), int(counts[flagged].sum()), self.place(column))
            )
        had_percent_signs = bool((readings.is_percent & readings.is_number).any())
        values = readings.values(self._decimal_for(column, readings, texts, counts, first_row))
        if had_percent_signs:
            bare = np.flatnonzero(readings.is_number & ~readings.is_percent & (values != 0))
            if bare.size:
                raise InputError(
                    msg(
                        "{place}: “{text}” has no percent sign, but others in the column do. "
                        "Write them all the same way.",
                        place=self.place(column, first_row(bare[0])),
                        text=texts[bare[0]],
                    )
                )
        if (dashes := texts.str.strip().isin(DASHES)).any():
            numbers = values[readings.is_number]
            if self.options.dash == "zero":
                values = np.where(dashes, 0, values)
            elif self.options.dash is None and numbers.size and ((numbers > 0) & (numbers % 1 == 0)).all():
                notices.append(dash_question(int(counts[dashes].sum()), file=self.name, place=self.place(column)))
        brackets = None
        if (marked := readings.is_bracketed).any():
            brackets = self.options.brackets
            if brackets is None:
                whole, name = self._whole_column(column)
                brackets = whole.written_numbers(name).brackets if whole is not self else None
                brackets = brackets or likely_brackets(readings, texts, counts)
                example, count = texts[marked][0].strip(), int(counts[marked].sum())
                notices.append(brackets_question(brackets, example, count, file=self.name, place=self.place(column)))
            values = np.where(marked & (brackets == "negative"), -np.abs(values), values)
        return NumberColumn(values, tuple(notices), had_percent_signs, brackets)

    def _decimal_for(
        self,
        column: str,
        readings: Readings,
        texts: pd.Index,
        counts: np.ndarray,
        first_row: Callable[[int], int | None],
    ) -> Decimal:
        ambiguous = np.flatnonzero(readings.is_ambiguous)
        if ambiguous.size == 0:
            return "."
        example, place = texts[ambiguous[0]].strip(), self.place(column, first_row(ambiguous[0]))
        marks, given = readings.marks, self.options.decimal
        if given and marks and given not in marks:
            raise InputError(
                msg(
                    "{place}: “{text}” cannot be read safely, because others in the column, such as “{other}”, do not "
                    "use the chosen decimal mark. Write them all the same way, or choose the other mark.",
                    place=place,
                    text=example,
                    other=texts[np.argmax(readings.is_proof)].strip(),
                )
            )
        if given:
            return given
        mark = None if len(marks) > 1 else marks.pop() if marks else self.decimal
        if mark is None or (mark in example and readings.looks_grouped(counts)):
            raise AmbiguousNumber(self.name, place, example)
        return mark

    def place(self, column: str, row: int | None = None) -> object:
        if row is None or not self.has_row_numbers:
            return msg("{file}, column “{column}”", file=self.name, column=column)
        return msg("{file}, column “{column}”, row {row}", file=self.name, column=column, row=str(row))

    def _not_a_number(self, column: str, text: str, row: int | None) -> InputError:
        return InputError(
            msg(
                "{place}: “{text}” is not a number. Correct it, or choose another column.",
                place=self.place(column, row),
                text=text[:60],
            )
        )


def _loose(name: str) -> str:
    return (spelling(name) or name).casefold()


def _mostly_numbers(values: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(values):
        return bool(values.notna().any())
    if (regular := regular_numbers(values.astype("str"))) is not None:
        return bool(np.isfinite(regular).any())
    readings = read_numbers(values.astype("str"))
    return bool(readings.is_number.sum() > 0.5 * (~readings.is_missing).sum())
