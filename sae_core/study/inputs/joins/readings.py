"""The other ways in which a file's areas could be read: other columns, other widths, a mask or the value labels."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import pandas as pd

from sae_core.problems import InputError
from sae_core.study.inputs.joins import headings
from sae_core.study.inputs.joins.area_files import AreaFile, Keys
from sae_core.tables.codes import masked
from sae_core.tables.names import bare_name

AS_WRITTEN = {"area_digits": None, "area_mask": None, "area_labels": False}

_MOST_COLUMNS = 24
_LONGEST_CODE = 24
_CODES_TRIED = 40  # before a mask is applied to them all
_ENOUGH = 0.8  # of the shorter list


def promising_readings(file: AreaFile, other: AreaFile) -> Iterator[Keys]:
    """Yield the study keys under which most of the file's labels are codes or names of the other file."""
    names = {bare_name(name) for texts in other.texts.values() for name in texts.unique()}
    for keys in [{}, *_other_columns(file, other)]:
        with suppress(InputError):  # a column that cannot be read as areas
            read = file.changed(keys) if keys else file
            if len(read.keys) < 2 or not (read.has_records or read.is_map or _keeps_apart(read, file)):
                continue
            labelled = {bare_name(text).lstrip("0") for text in read.label_list.labelled.values()}
            if keys and (_meet(read.keys, other.keys) or _meet(read.keys, names) or _meet(labelled, other.keys)):
                yield keys
            if not read.spec.area_labels and (_meet(labelled, names) or _meet(labelled, other.keys)):
                yield {"area": read.spec.area, **keys, "area_labels": True, "area_mask": None}
            if other.is_coded and not read.spec.area_labels and len(read.columns) == 1 and (read.is_map or not keys):
                plain = read.changed({"area_mask": None}) if read.spec.area_mask else read
                yield from ({"area": read.spec.area, **keys, "area_mask": mask} for mask in _masks(plain, other))


def code_columns(file: AreaFile) -> list[str]:
    """The columns of whole numbers or of text, which could hold codes or names."""
    sample = file.table.sample
    return [
        column
        for column in file.table.columns
        if not (pd.api.types.is_float_dtype(sample[column]) and (sample[column].dropna() % 1 != 0).any())
    ]


def _meet(own: set[str], others: set[str]) -> bool:
    return len(own & others) >= max(2, _ENOUGH * min(len(own), len(others)))


def _keeps_apart(read: AreaFile, file: AreaFile) -> bool:
    return len(read.keys) >= 0.9 * len(file.keys)


def _other_columns(file: AreaFile, other: AreaFile) -> Iterator[Keys]:
    table, own = file.table, [file.table.find(column) or column for column in file.columns]
    if len(own) > 1 and file.is_coded:
        yield from _widths(file, own)
    if file.is_map:
        columns = code_columns(file)
    else:
        # Ages and the numbers of persons match small codes by chance, so the heading must speak of areas.
        same = {table.find(column) for column in other.columns}
        columns = [column for column in table.columns if column in same or headings.names_areas(column)]
        columns += [] if file.has_records else file.text_columns
    columns = [column for column in dict.fromkeys(columns) if not headings.names_persons(column)][:_MOST_COLUMNS]
    yield from ({**AS_WRITTEN, "area": column} for column in columns if [column] != own)
    parts = [
        column for column in table.columns if column in own or (column in columns and headings.names_areas(column))
    ]
    numbers = [column for column in parts if table.is_numeric(column)]
    for length in (2, 3) if other.is_coded else ():
        for start in range(len(numbers) - length + 1):
            run = numbers[start : start + length]
            for ordered in (run, run[::-1]):
                if ordered != own and headings.names_larger_areas(ordered[0]):
                    yield from _widths(file, ordered)


def _widths(file: AreaFile, columns: list[str]) -> Iterator[Keys]:
    """The parts of a code, each after the first with up to two more digits than its widest value has."""
    with suppress(InputError):
        table = file.rows(columns)[0]
        least = [max((len(text) for text in table.categories(each).cat.categories), default=1) for each in columns]
        for more in product(range(3), repeat=len(columns) - 1):
            digits = [least[0], *(width + extra for width, extra in zip(least[1:], more, strict=True))]
            if sum(digits) <= 20:
                yield {**AS_WRITTEN, "area": columns, "area_digits": digits}


def _masks(file: AreaFile, other: AreaFile) -> Iterator[str]:
    """The masks under which the codes are the other file's, one for each outcome."""
    codes = [code for code in file.codes if any(map(str.isdigit, code))]
    width = max(map(len, codes), default=0)
    if len(codes) < 0.9 * len(file.codes) or not 1 < width <= _LONGEST_CODE:
        return
    padded, outcomes = [code.zfill(width) for code in codes], [[code.lstrip("0") for code in codes]]
    tried = codes[:: max(1, len(codes) // _CODES_TRIED)]
    least = 0.5 * min(1, len(other.keys) / len(codes)) * len(tried)
    for mask in dict.fromkeys(_layouts(padded)):
        if "#" not in mask or sum(str(masked(code, mask)).lstrip("0") in other.keys for code in tried) < least:
            continue
        outcome = [str(masked(code, mask)).lstrip("0") for code in codes]
        keys = set(outcome)
        # Only the start of a code is that of a larger area, and a table of areas cannot be added up.
        adds_up = mask.endswith("x") and (file.has_records or file.is_map) and len(keys & other.keys) > len(keys) * 0.8
        if outcome not in outcomes and _meet(keys, other.keys) and (len(keys) == len(codes) or adds_up):
            outcomes.append(outcome)
            yield mask


def _layouts(codes: list[str]) -> Iterator[str]:
    """Masks that drop a prefix, an ending, letters or a filler, or that widen one part of a code."""
    positions = [set(characters) for characters in zip(*codes, strict=True)]
    digits = "".join("#" if "".join(seen).isdigit() else "x" for seen in positions)
    last = digits.rfind("x") + 1
    for base in (digits, "x" * last + digits[last:]):
        kept = [position for position, mark in enumerate(base) if mark == "#"]
        fillers = [position for position in kept if len(positions[position]) == 1]
        yield base
        dropped = [kept[-count:] for count in range(1, len(kept))]
        dropped += [kept[:count] for count in range(1, len(kept)) if set(kept[:count]) <= set(fillers)]
        dropped += [[one, other] for one in fillers for other in fillers if one <= other]
        for gone in dropped:
            yield "".join("x" if position in gone else mark for position, mark in enumerate(base))
        for position, zeros in product(kept[1:], ("0", "00")):
            yield base[:position] + zeros + base[position:]
