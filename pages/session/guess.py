"""First guesses at what a table's columns mean. A person confirms them."""

import re
from collections.abc import Collection, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from geodata.built_in import SETS, built_in_file
from pages.session.category_draft import few_values, one_per_value
from sae_core.problems import InputError
from sae_core.study.checks.plausibility import MARGIN_HEADING
from sae_core.study.inputs.joins import headings
from sae_core.study.inputs.joins.homonyms import label_pairs, shared_labels
from sae_core.survey.indicators import is_yes_no
from sae_core.tables.codes import area_labels, loose_keys
from sae_core.tables.labels import plain_words
from sae_core.tables.table import Table

# For each role, patterns for the column's name in lower case without accents, the most telling first.
_NAMES = {
    "area": (
        r"dam2|segm|cvegeo|geoid|fips|(area|comuna|mun\w*|district|prov\w*) (code|id)",
        r"(cod\w*|cut|id) (area|com\w*|mun\w*)",
        r"comuna|municipios?|municipality|district|distrito|county|domain|dominio|small ?area",
        r"prov|provincias?|province|code|codigo|area",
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
    "status": (
        r"aoi|(labou?r|employment|activity|work)( force)? status|(condicion|situacion)( de)? (actividad|laboral)",
        r"status|activity|actividad|poor|pobre|pobreza|poverty",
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
    "margin": (MARGIN_HEADING,),
    "lower": (r"(.* )?(lower|lcl|inferior|inferieure)( .*)?|ci (low|lo|l)|lim inf",),
    "upper": (r"(.* )?(upper|ucl|superior|superieure)( .*)?|ci (high|hi|u)|lim sup",),
    "n_eff": (r"n ?eff\w*|n efectivo|effective .*",),
    "n": (r"n|nd|ni|sample size|muestra",),
}
_FIRST_COLUMNS = 8
_NOT_NUMBERS = ("area", "stratum", "psu", "name", "region", "status")
_PERIOD = re.compile(r"(survey |ref\w* )?(year|yr|ano|anio|anno|periodo?|quarter|trimestre|wave|ola|round|ciclo|time)")
_FINER_PERIOD = re.compile(r"month|mes|date|fecha|semester|semestre")
_HAS_YEAR = re.compile(r"(19|20)\d\d")
_MOST_SURVEY_PERIODS = 24


def named_columns(table: Table, *roles: str, taken: Collection[str] = ()) -> dict[str, str]:
    """Match columns to roles by their names. Each column gets one role at most."""
    plain = {column: plain_words(column) for column in table.columns}
    by_role: dict[str, str] = {}
    for role in roles:
        matches = (
            column
            for pattern in _NAMES[role]
            for column in table.columns
            if re.fullmatch(pattern, plain[column]) and column not in (*taken, *by_role.values())
        )
        if column := next((column for column in matches if role in _NOT_NUMBERS or table.is_numeric(column)), None):
            by_role[role] = column
    return by_role


def guess_area(table: Table, known: Collection[str], *, one_row_each: bool = False) -> str | list[str]:
    """The column, or the pair of columns, that matches the other files' areas; else one whose name says so."""
    distinct, rows = table.sample.nunique(), len(table.sample)
    codes = [column for column in table.columns if distinct[column] > 1 and not _has_fractions(table.sample[column])]
    if not one_row_each:
        codes = [column for column in codes if not _numbers_persons(table, column)]
    if known:
        # Incomes and serial numbers match codes by chance, and have far more values than there are areas.
        likely = [column for column in codes if one_row_each or distinct[column] < min(5 * len(known), 0.9 * rows)]
        if matching := _matching_area(table, likely, loose_keys(known), by_heading=not one_row_each):
            return matching
    if one_row_each:
        candidates = [column for column in codes if distinct[column] > 0.9 * rows]
    else:
        candidates = [column for column in codes if 2 < distinct[column] < 0.9 * rows]
    if named := named_columns(Table(name=table.name, frame=table.frame[candidates]), "area"):
        return named["area"]
    if headed := _smallest_areas(table, candidates):
        return headed
    if own_id := next((column for column in candidates if one_row_each and plain_words(column) == "id"), None):
        return own_id
    if one_row_each and not (candidates and candidates[0] in table.columns[:2]):
        for pair in _code_pairs(table, codes):
            if not table.frame.duplicated(pair).any():
                return pair
    return named_columns(table, "area").get("area") or (candidates or codes or table.columns)[0]


def _numbers_persons(table: Table, column: str) -> bool:
    """By its heading, or because it mostly counts up from one row to the next and often starts again."""
    if headings.names_areas(column):
        return False
    values = pd.to_numeric(table.frame[column].head(500), errors="coerce").astype(float)
    steps = values.diff()
    counts_up = (steps == 1).mean() > 0.4 and (values[steps != 1] <= 1).mean() > 0.9 and steps[steps < 0].nunique() > 2
    return headings.names_persons(column) or bool(counts_up)


def _smallest_areas(table: Table, columns: Sequence[str]) -> str | None:
    """Of the columns headed like areas, the one with most values that are not numbered within another's."""
    headed = [column for column in columns if headings.names_areas(column)]
    larger = [column for column in headed if headings.names_larger_areas(column)]
    whole = [
        column
        for column in headed
        if column in larger or not any(shared_labels(label_pairs(table, region, column)) for region in larger)
    ]
    return max(whole, key=lambda column: table.frame[column].nunique(), default=None)


def _has_fractions(values: pd.Series) -> bool:
    return bool(values.head(50).astype("str").str.fullmatch(r"-?\d*[.,]\d*[1-9]\d*(e.*)?").mean() > 0.5)


def _code_pairs(table: Table, columns: Sequence[str]) -> list[list[str]]:
    """Neighbouring columns of numbers near the left edge, where the parts of a code stand."""
    return [list(pair) for pair in pairwise(columns[:_FIRST_COLUMNS]) if all(map(table.is_numeric, pair))]


def _matching_area(
    table: Table, columns: Sequence[str], wanted: set[str], *, by_heading: bool
) -> str | list[str] | None:
    """Ages and classes match the numbers from 1 up by chance. With `by_heading`, those need more to go on."""
    are_serial = by_heading and all(key.isdigit() and int(key) < 3 * len(wanted) for key in wanted)

    def fit(area: str | list[str]) -> float:
        keys = loose_keys(area_labels(table, area).cat.categories)
        first = area if isinstance(area, str) else area[0]
        if not keys & wanted and first == area:
            keys = loose_keys([text for text in table.value_labels.get(first, {}).values() if text.strip()])
        both = len(keys & wanted)
        is_headed = headings.names_areas(first) or plain_words(first) in ("area", "code", "codigo")
        if are_serial and not is_headed and both < 0.7 * len(keys | wanted):
            return 0.0
        enough = both > 0.5 * min(len(keys), len(wanted)) and both > 0.1 * len(wanted)
        return both / len(keys | wanted) + 0.2 * (are_serial and is_headed) if enough else 0.0

    for areas in (list(columns), _code_pairs(table, columns)):
        fits = [fit(area) for area in areas]
        if fits and max(fits) > 0:
            return areas[fits.index(max(fits))]
    return None


def guess_survey(table: Table, known: Collection[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Guess the keys of [survey] and of [target]."""
    area = guess_area(table, known)
    survey = named_columns(
        table,
        "weight",
        "stratum",
        "psu",
        "size",
        "target",
        "poverty_line",
        taken=[area] if isinstance(area, str) else area,
    )
    target = {
        key: survey.pop(role)
        for key, role in (("column", "target"), ("poverty_line", "poverty_line"))
        if role in survey
    }
    if "column" in target and is_yes_no(_numbers(table, target["column"])):
        target.pop("poverty_line", None)
    if "size" in survey and _lists_people(table, survey["size"]):
        del survey["size"]
    if period := _survey_period(table, area):
        survey["period"] = period
    return {"area": area, **survey}, target or _categorical_target(table)


def _categorical_target(table: Table) -> dict[str, Any]:
    column = named_columns(table, "status").get("status")
    if (
        column is None
        or not few_values(table, column)
        or (table.is_numeric(column) and is_yes_no(_numbers(table, column)))
    ):
        return {}
    return {"column": column, "categories": one_per_value(table, column)}


def period_columns(table: Table) -> list[str]:
    """List the columns whose name speaks of time, the likeliest first."""
    return [
        column
        for pattern in (_PERIOD, _FINER_PERIOD)
        for column in table.columns
        if pattern.fullmatch(plain_words(column)) and table.frame[column].nunique() > 1
    ]


def _survey_period(table: Table, area: str | list[str]) -> str | None:
    """Only where each period is a whole survey: it names its year, and has about the same size and the same areas."""
    for column in period_columns(table):
        if not _PERIOD.fullmatch(plain_words(column)):
            continue
        labels = table.categories(column)
        sizes = labels.value_counts()
        if len(sizes) > _MOST_SURVEY_PERIODS or labels.hasnans or not all(map(_HAS_YEAR.search, sizes.index)):
            continue
        areas = area_labels(table, area)
        covered = areas.groupby(labels).nunique().min() / max(areas.nunique(), 1)
        if sizes.min() > 0.6 * sizes.max() and covered > 0.7:
            return column
    return None


def guess_areas(table: Table, known: Collection[str]) -> dict[str, Any]:
    """Guess the keys of [areas].

    A period is guessed where areas repeat, and it tells their rows apart.
    """
    for column in period_columns(table):
        labels = table.categories(column)
        one = table.with_frame(table.frame[labels == labels.mode()[0]].drop(columns=column))
        if len(one.frame) > 2 and one.columns:
            guessed = _guess_one_period(one, known)
            rows = pd.DataFrame({"area": area_labels(table, guessed["area"]), "period": labels}).dropna()
            if rows["area"].duplicated().mean() > 0.25 and not rows.duplicated().any():
                return {**guessed, "period": column}
    return _guess_one_period(table, known)


def _guess_one_period(table: Table, known: Collection[str]) -> dict[str, Any]:
    area = guess_area(table, known, one_row_each=True)
    if isinstance(area, str) and not table.is_numeric(area):
        # The survey goes by name. A table with codes beside its names lets files of either kind meet.
        coded = named_columns(Table(name=table.name, frame=table.frame.drop(columns=area)), "area").get("area")
        if coded and table.is_numeric(coded) and table.frame[coded].is_unique:
            return {"area": coded, "name": area, **named_columns(table, "population", "region", taken=[area, coded])}
    by_role = named_columns(table, "name", "population", "region", taken=[area] if isinstance(area, str) else area)
    if "name" in by_role and table.is_numeric(by_role["name"]):
        del by_role["name"]
    return {"area": area, **by_role}


def guess_ready_made(table: Table) -> dict[str, Any]:
    """Guess the columns of ready-made direct estimates and of their precision."""
    guessed: dict[str, Any] = named_columns(table, "direct", "n_eff", "n", "variance", "se")
    if "variance" in guessed:
        guessed.pop("se", None)
    if not guessed.keys() & {"variance", "se"}:
        guessed |= named_columns(table, "margin") or _bounds(table, guessed.get("direct"))
    values = _numbers(table, guessed["direct"]) if "direct" in guessed else np.array([])
    if values.size and values.min() >= 0 and values.max() <= 1:
        guessed["indicator"] = "poverty_rate"
    return guessed


def _bounds(table: Table, direct: str | None) -> dict[str, str]:
    """The columns of an interval. They must enclose the estimates, as lower and upper secondary schooling do not."""
    bounds = named_columns(table, "lower", "upper")
    if direct is None or len(bounds) < 2:
        return {}
    try:
        lower, estimate, upper = (table.numbers(column).values for column in (bounds["lower"], direct, bounds["upper"]))
    except InputError:
        return {}
    return bounds if np.mean((estimate < lower) | (estimate > upper)) < 0.05 else {}


def guess_census(sample: Table, known: Collection[str], survey: dict[str, Any]) -> dict[str, Any]:
    """Guess the keys of [census].

    A census is often sorted, so its first rows hold few areas: the survey's own column name comes first.
    """
    same = sample.find(survey["area"]) if isinstance(survey.get("area"), str) else None
    headed = [column for column in sample.columns if headings.names_areas(column)]
    wanted = loose_keys(known)
    matching = (
        column for column in headed if _is_mostly(loose_keys(area_labels(sample, column).cat.categories), wanted)
    )
    area = same or next(matching, None) or named_columns(sample, "area").get("area") or guess_area(sample, known)
    by_role = named_columns(sample, "count", "size", taken=[area] if isinstance(area, str) else area)
    if "size" in by_role and _lists_people(sample, by_role["size"]):
        del by_role["size"]
    design = named_columns(sample, "weight", "stratum", "psu", taken=[area] if isinstance(area, str) else area)
    if "weight" in design and "count" not in by_role and sample.is_numeric(design["weight"]):
        by_role |= design
    return {"area": area, **by_role}


def _is_mostly(keys: set[str], wanted: set[str]) -> bool:
    return len(keys & wanted) > 0.8 * len(keys | wanted)


def guess_built_in(known: Collection[str]) -> str | None:
    """Name the built-in boundaries that match the known areas, if any do.

    Any country numbers its regions from 1, so a small set must match whole.
    """
    wanted = loose_keys(known)
    best, best_share = None, 0.0
    for name in SETS:
        for own in _built_in_keys(name):
            matched = len(wanted & own)
            enough = matched > 0.9 * len(wanted) and matched > 0.3 * len(own) if len(own) > 100 else wanted == own
            if enough and matched / len(own) > best_share:
                best, best_share = name, matched / len(own)
    return best


@cache
def _built_in_keys(name: str) -> list[set[str]]:
    fields = pd.read_parquet(built_in_file(name), columns=["code", "name"])
    return [loose_keys(list(fields[column])) for column in fields]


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
