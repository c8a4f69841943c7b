"""First guesses at what a table's columns mean. A person confirms them."""

import re
from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from geodata.built_in import SETS, built_in_file
from sae_core.problems import InputError
from sae_core.study.map_data import best_field
from sae_core.survey.indicators import is_yes_no
from sae_core.tables.codes import code_keys
from sae_core.tables.labels import plain_words
from sae_core.tables.table import Table

# For each role, patterns for the column's name in lower case without accents, the most telling first.
_NAMES = {
    "area": (
        r"dam2|segm|cvegeo|geoid|fips|(area|comuna|mun\w*|district|prov\w*) (code|id)",
        r"(cod\w*|cut|id) (area|com\w*|mun\w*)",
        r"comuna|municipios?|municipality|district|distrito|county|domain|dominio|small ?area",
        r"prov|provincias?|province|code|codigo|area|id",
    ),
    "weight": (r"fep|expc|weights?|factorel|pw|wt|wgt|peso|ponderador", r"expr|feh|factor.*|.*weight.*|wt.*"),
    "stratum": (r"estratos?|stratum|strata|varstrat", r".*(strat|stra$).*"),
    "psu": (r"upm|psu|varunit|cluster|conglomerado", r".*(psu|cluster).*"),
    "size": (r"numper|hh ?size|household size|size|tamano( del)? hogar|n? ?miembros",),
    "target": (
        r"ingcorte|ingreso|income|welfare|ypc\w*|eq ?income|consumption|gasto|renta",
        r"(?!log).*(income|ingreso|consum|welfare).*|ytot\w*",
        r"poor|pobre|pobreza|poverty",
    ),
    "poverty_line": (r"lp|(poverty )?line|linea( de)?( pobreza)?|p(ov)?line|umbral",),
    "count": (r"n|count|freq|frequency|frecuencia|casos|conteo",),
    "name": (
        r"name|nombre|(area|comuna|mun\w*) name|nom\w* (com\w*|mun\w*|area)",
        r".*(name|nombre).*|comuna|municipio",
    ),
    "population": (r"pop|population|poblacion|people|personas|total pop|habitantes|pep",),
    "region": (r"region|dam|ccaa|state|depto|departamento",),
    "direct": (r"direct\w*|dir fgt0|estimate|estimacion|pobreza|hcr|rate|tasa|yi|p",),
    "variance": (r"vardir|variance|varianza|vars?|.* var|var .*",),
    "se": (r"se|ee|sd|std err\w*|standard error|error estandar|.* se",),
    "n_eff": (r"n ?eff\w*|n efectivo|effective .*",),
    "n": (r"n|nd|ni|sample size|muestra",),
}
_NOT_NUMBERS = ("area", "stratum", "psu", "name", "region")


def _named(table: Table, *roles: str, taken: Collection[str] = ()) -> dict[str, str]:
    """Each column gets one role at most."""
    plain = {column: plain_words(column) for column in table.columns}
    found: dict[str, str] = {}
    for role in roles:
        matches = (
            column
            for pattern in _NAMES[role]
            for column in table.columns
            if re.fullmatch(pattern, plain[column]) and column not in (*taken, *found.values())
        )
        if column := next((column for column in matches if role in _NOT_NUMBERS or table.is_numeric(column)), None):
            found[role] = column
    return found


def guess_area(table: Table, known: Collection[str], *, one_row_each: bool = False) -> str:
    """The column that matches the areas of the other files, else one whose name says so."""
    rows = len(table.frame)
    distinct = table.sample.nunique()
    if one_row_each:
        candidates = [column for column in table.columns if distinct[column] > 0.9 * len(table.sample)]
    else:
        candidates = [
            column for column in table.columns if distinct[column] > 2 and table.frame[column].nunique() < rows / 2
        ]
    if known:
        # Incomes and serial numbers match codes by chance, and have far more values than there are areas.
        likely = [column for column in candidates if one_row_each or distinct[column] < 5 * len(known)]
        column, matched = best_field(Table(name=table.name, frame=table.frame[likely]), known)
        if column and matched > 0.5 * min(len(known), distinct[column]) and matched > 0.1 * len(known):
            return column
    named = _named(Table(name=table.name, frame=table.frame[candidates]), "area") or _named(table, "area")
    return named.get("area") or (candidates or table.columns)[0]


def guess_survey(table: Table, known: Collection[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of [survey] and of [target]."""
    area = guess_area(table, known)
    survey = _named(table, "weight", "stratum", "psu", "size", "target", "poverty_line", taken=[area])
    target = {
        key: survey.pop(role)
        for key, role in (("column", "target"), ("poverty_line", "poverty_line"))
        if role in survey
    }
    if "column" in target and is_yes_no(_numbers(table, target["column"])):
        target.pop("poverty_line", None)
    if "size" in survey and _lists_people(table, survey["size"]):
        del survey["size"]
    return {"area": area, **survey}, target


def guess_areas(table: Table, known: Collection[str]) -> dict[str, Any]:
    area = guess_area(table, known, one_row_each=True)
    found = _named(table, "name", "population", "region", taken=[area])
    if "name" in found and table.is_numeric(found["name"]):
        del found["name"]
    return {"area": area, **found}


def guess_ready_made(table: Table) -> dict[str, Any]:
    found: dict[str, Any] = _named(table, "direct", "n_eff", "n", "variance", "se")
    if "variance" in found:
        found.pop("se", None)
    values = _numbers(table, found["direct"]) if "direct" in found else np.array([])
    if values.size and values.min() >= 0 and values.max() <= 1:
        found["indicator"] = "poverty_rate"
    return found


def guess_census(sample: Table, known: Collection[str], survey: dict[str, Any]) -> dict[str, Any]:
    """A census is often sorted, so its first rows hold few areas: the survey's own column name comes first."""
    area = isinstance(survey.get("area"), str) and sample.find(survey["area"])
    area = area or _named(sample, "area").get("area") or guess_area(sample, known)
    found = _named(sample, "count", "size", taken=[area])
    if "size" in found and _lists_people(sample, found["size"]):
        del found["size"]
    return {"area": area, **found}


def guess_built_in(known: Collection[str]) -> str | None:
    """Any country numbers its regions from 1, so a small set must match whole."""
    wanted = {loose for loose, _ in code_keys(known).values()}
    best, best_share = None, 0.0
    for name in SETS:
        for own in _built_in_keys(name):
            found = len(wanted & own)
            enough = found > 0.9 * len(wanted) and found > 0.3 * len(own) if len(own) > 100 else wanted == own
            if enough and found / len(own) > best_share:
                best, best_share = name, found / len(own)
    return best


@cache
def _built_in_keys(name: str) -> list[set[str]]:
    fields = pd.read_parquet(built_in_file(name), columns=["code", "name"])
    return [{loose for loose, _ in code_keys(list(fields[column])).values()} for column in fields]


def _numbers(table: Table, column: str) -> np.ndarray:
    try:
        values = table.numbers(column).values
    except InputError:
        return np.array([])  # explained once the column is in use
    return values[np.isfinite(values)]


def _lists_people(table: Table, size: str) -> bool:
    """In a file of people, a household of k fills k rows in a row. Its size must then not expand them."""
    sizes = _numbers(table, size)[:20_000]
    starts = np.flatnonzero(np.diff(sizes, prepend=np.nan) != 0)
    runs, values = np.diff(starts, append=len(sizes)), sizes[starts]
    return bool((values > 1).any() and np.mean(runs[values > 1] % values[values > 1] == 0) > 0.8)
