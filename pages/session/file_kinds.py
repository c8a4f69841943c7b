"""Telling from a file's content which part it plays in a study."""

import re
import zipfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Literal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pages.session import guess
from sae_core.study.inputs.joins import headings
from sae_core.tables.census_files import SAMPLE_ROWS
from sae_core.tables.codes import area_labels, loose_keys
from sae_core.tables.table import Table

Kind = Literal["survey", "areas", "estimates", "census", "lines", "neighbours", "map"]

_SHAPES_NAME = re.compile(r".*(json|\.gpkg|\.kml|\.kmz|\.shp)(\.gz)?", re.IGNORECASE)
_SHAPES_START = re.compile(rb"SQLite format 3|(\xef\xbb\xbf)?\s*\{|.*<kml", re.DOTALL)
_MOST_AREA_ROWS = 20_000  # a longer file with weights is of people
_FEW_COLUMNS = 4
_ESTIMATE_NAME = re.compile(r"(^|[_. ])(estima(te|ci[oó]n)\w*|eblup|ebp|fh|sae)($|[_. ])", re.IGNORECASE)
_ESTIMATES_SHARE = 0.1
_PRECISION = {"variance", "se", "margin", "lower"}


def holds_shapes(path: Path) -> bool:
    """Whether a file is in a format of boundaries. A zipped shapefile would also read as a table, by its .dbf."""
    with path.open("rb") as stream:
        start = stream.read(512)
    with suppress(zipfile.BadZipFile, pa.ArrowException, OSError):  # the reader explains a damaged file
        if start.startswith(b"PAR1"):
            return b"geo" in (pq.read_schema(path).metadata or {})
        if start.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                names = archive.namelist()
            # Tables are often zipped with a JSON file that describes them.
            has_table = any(name.lower().endswith(".csv") for name in names)
            return any(_SHAPES_NAME.fullmatch(name) and not (has_table and name.endswith(".json")) for name in names)
    return bool(_SHAPES_NAME.fullmatch(path.name) or _SHAPES_START.match(start))


def possible_kinds(table: Table) -> list[Kind]:
    """The kinds that a person may choose for this table."""
    narrow: list[Kind] = ["lines", "neighbours"] if len(table.columns) <= _FEW_COLUMNS else []
    if not narrow and table.find("from") and table.find("to"):
        narrow = ["neighbours"]
    return ["survey", "areas", "census", *narrow]


def guess_kind(table: Table, known: Collection[str], survey: Table | None) -> Kind | None:
    """The kind of a table, or None where it is in doubt. `known` has the other files' areas."""
    named = guess.named_columns(table, "weight", "psu", "stratum", "poverty_line", "target", "status", "count", "size")
    has_target = bool(named.keys() & {"target", "status", "poverty_line"})
    if table.find("from") and table.find("to"):
        return "neighbours"
    if "poverty_line" in named and len(table.columns) <= _FEW_COLUMNS and not named.keys() & {"weight", "target"}:
        return "lines"
    is_long = "weight" in named and len(table.frame) >= _MOST_AREA_ROWS
    by_area = False if is_long else _has_a_row_each(table, known)
    if by_area or (by_area is None and "weight" not in named):
        estimates = guess.guess_ready_made(table)
        return "estimates" if "direct" in estimates and estimates.keys() & _PRECISION else "areas"
    if "weight" in named:
        return "survey" if named.keys() & {"psu", "stratum"} or (has_target and by_area is False) else None
    # The survey's target is what a census lacks.
    if named.keys() & {"target", "poverty_line"}:
        return None
    is_like_survey = survey is not None and len(list(filter(survey.find, table.columns))) >= max(
        2, len(table.columns) / 3
    )
    is_of_units = bool(named.keys() & {"count", "size"}) and "direct" not in guess.guess_ready_made(table)
    is_of_units &= not named.keys() & {"status", "psu", "stratum"}
    # Without counts, a census has more rows than its survey. Of a large one, only the first rows are at hand.
    if survey is not None and len(table.frame) <= len(survey.frame) and len(table.frame) != SAMPLE_ROWS:
        is_like_survey &= bool(named.keys() & {"count", "size"})
    return "census" if (is_like_survey or is_of_units) and not lists_other_areas(table) else None


def estimate_columns(table: Table) -> list[str]:
    """The columns that seem to hold estimates, by their name or by the variance beside them.

    There are none in a table that mostly holds other things.
    """
    found = [
        column
        for column in table.columns
        if _ESTIMATE_NAME.search(column) or any(table.find(f"{column}_{suffix}") for suffix in ("var", "se", "mse"))
    ]
    return found if len(found) >= _ESTIMATES_SHARE * len(table.columns) else []


def lists_other_areas(table: Table) -> bool:
    """Whether a table of no known kind has a row for each of some areas, such as municipalities beside provinces."""
    return len(table.frame) < _MOST_AREA_ROWS and _has_a_row_each(table, []) is not False


def _has_a_row_each(table: Table, known: Collection[str]) -> bool | None:
    """Whether each row is an area, or an area in a period. None if its key, such as “code”, could be a household's."""
    guessed = guess.guess_areas(table, known)
    area = guessed["area"]
    rows = pd.DataFrame({"area": area_labels(table, area)})
    if "period" in guessed:
        rows["period"] = table.categories(guessed["period"])
    if rows.duplicated().mean() > 0.1:
        return False
    columns = [area] if isinstance(area, str) else area
    if all(headings.names_areas(column) for column in columns):
        return True
    own, wanted = loose_keys(rows["area"].cat.categories), loose_keys(known)
    is_serial = all(key.isdigit() and int(key) <= len(own) for key in own)
    if len(own & wanted) > (0.5 if is_serial else 0.1) * len(own):
        return True
    named = guess.named_columns(table, "area")
    is_headed = named.get("area") in columns or "period" in guessed or "name" in guessed
    return None if is_headed and not any(map(headings.names_persons, columns)) else False
