"""The census as a unit-level model needs it: reduced to cells, with the sampled units taken out or put in."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.arrays import Floats, Integers
from sae_core.language import Percent, msg
from sae_core.modelling.design_matrix import Term, design_matrix
from sae_core.problems import InputError, Notice
from sae_core.study.methods.unit.households import by_household, require_plausible_sizes
from sae_core.study.methods.unit.inputs import UnitInputs
from sae_core.study.spec.sections import CensusSpec, SurveySpec
from sae_core.tables.census import Expression
from sae_core.unit_level.reduction import CensusCells, Lines, reduce_census
from sae_core.unit_level.simulated_units import NOBODY, KeptUnits


@dataclass(frozen=True, eq=False)
class Link:
    """The census rows that are in the sample."""

    unit: Expression  # each census row's unit of the fit, or NULL
    sizes: Floats  # the census people found for each unit
    notices: list[Notice]


def can_keep_sample(survey: SurveySpec | None, census: CensusSpec | None) -> bool:
    """Whether the study says which census units were sampled."""
    if not (survey and census) or census.update or census.weight:  # its rows then stand for others
        return False
    return bool(census.excludes_sample or (survey.id and census.id))


def linked(inputs: UnitInputs) -> Link | None:
    """Find the sampled units in the census by their ids, which need only be distinct within an area."""
    survey, census, codes = inputs.survey, inputs.census, inputs.area_frame.index
    own, theirs, table = survey.spec.id, census.spec.id, survey.table.table
    if census.spec.excludes_sample or not (own and theirs):
        return None
    # As numbers where both are short ones, so that 7, 7.0 and 007 are one id.
    numeric = table.is_numeric(own) and census.census.sample.is_numeric(theirs)
    numeric = numeric and np.nanmax(np.abs(table.numbers(own).values), initial=0) < 2**53
    ids = pd.Series(table.numbers(own).values) if numeric else table.spellings(own).astype("str")
    keys = pd.DataFrame({"area": codes.get_indexer(survey.area.astype("str")), "id": ids.to_numpy()})
    wanted = inputs.rows & (keys["area"] >= 0).to_numpy()
    repeated = (keys["id"].isna() | keys.assign(wanted=wanted).duplicated()).to_numpy()
    table.refuse(own, wanted & repeated, msg("the id is missing, or is used twice in its area. Correct it."))
    census_keys = [census.area_position(codes), (census.census.number if numeric else census.census.text)(theirs)]
    row = census.census.source.lookup(census_keys, keys[wanted].assign(row=np.flatnonzero(wanted)))
    found = census.census.tally([row]).dropna(subset="k0")
    rows, matches, people = found["k0"].to_numpy(int), np.zeros(len(wanted)), np.zeros(len(wanted))
    matches[rows], people[rows] = found["units"], found["people"]
    problem = msg("several units of the census have this id. Give each its own.")
    table.refuse(own, matches > 1, problem)
    lost, place = wanted & (matches == 0), census.census.sample.place(theirs)
    if lost.sum() > wanted.sum() / 2:
        raise InputError(
            msg(
                "{place}: most of the survey's ids are not there. Check both id columns, or use Census EB.", place=place
            )
        )
    text = msg(
        "{place}: some of the survey's ids ({count}) are not there, so those rows serve only to fit the model: {rows}.",
        place=place,
        count=int(lost.sum()),
        rows=table.rows_where(lost),
    )
    sizes = np.bincount(inputs.unit, people[inputs.rows]).astype(float)
    return Link(row, sizes, [Notice("ids_not_linked", text)] if lost.any() else [])


def reduced(
    inputs: UnitInputs,
    coefficients: Floats,
    width: float,
    lines: Mapping[str | None, Expression | float],
    *,
    scale: str | None = None,
    without: Link | None = None,
) -> CensusCells:
    """Reduce the census to cells of people with nearly the same prediction, `width` apart.

    The query is remembered, and a line that is one number stays out of it, so a new line reads nothing.
    """
    census, codes = inputs.census.census, inputs.area_frame.index
    is_unit = np.array([term.column not in inputs.area_frame for term in inputs.terms], dtype=bool)
    unit_terms = [term for term in inputs.terms if term.column not in inputs.area_frame]
    averaged = {f"x{position}": census_value(inputs, term) for position, term in enumerate(unit_terms)}
    if scale:
        own = census.number(scale)
        averaged["scale"] = Expression(f"CASE WHEN {own.sql} > 0 THEN {own.sql} END", own.joins)
    varying = {f"line{k}": line for k, line in enumerate(v for v in lines.values() if isinstance(v, Expression))}
    area = inputs.census.area_position(codes)
    if without:
        area = Expression(
            f"CASE WHEN {without.unit.sql} IS NULL THEN {area.sql} END", (*area.joins, *without.unit.joins)
        )
    values = {"area": area, **varying, **averaged}
    origins = {f"origin{k}": key for k, key in enumerate(inputs.census.keys)}
    if inputs.survey.spec.household and (column := inputs.census.spec.household):
        text = census.text(column)
        values |= {"household": Expression(f"nullif({text.sql}, '')", text.joins), **origins}
        values |= {"expansion": census.expansion} if census.expansion else {}
    units = census.select(values)
    if "household" in values:
        units = by_household(units, list(averaged), list(varying), list(origins), expanded="expansion" in values)
    placeholders = dict.fromkeys((term.column for term in unit_terms), 0.0)
    cells = reduce_census(
        census.source.remembered,
        units,
        codes=codes,
        area_x=design_matrix(inputs.area_frame.assign(**placeholders), inputs.terms),
        unit_columns=1 + np.flatnonzero(is_unit),
        coefficients=coefficients,
        width=width,
        lines={label: None if isinstance(line, Expression) else line for label, line in lines.items()},
        scaled=bool(scale),
    )
    if len(cells.codes) == 0:
        raise InputError(msg("{file}: no row has all the covariates. Leave out the empty ones.", file=census.name))
    if "household" in values:
        require_plausible_sizes(inputs.survey, inputs.census, cells, units)
    return cells


def census_value(inputs: UnitInputs, term: Term) -> Expression:
    """A term of the design matrix in each row of the census."""
    census = inputs.census.census
    if term.level is None:
        return census.number(term.column)
    texts, levels = inputs.census.categories(term.column).dropna(), pd.Index(inputs.levels[term.column])
    positions = pd.DataFrame({"text": texts["text"], "level": levels.get_indexer(texts["label"])})
    level = census.source.lookup([census.text(term.column)], positions)
    return Expression(f"CAST({level.sql} = {levels.get_loc(term.level)} AS DOUBLE)", level.joins)


def completed(inputs: UnitInputs, cells: CensusCells, lines: Lines, scale: Floats | None = None) -> CensusCells:
    """Add the sampled units to the cells where the file leaves them out, to be predicted like any other."""
    if not inputs.census.spec.excludes_sample:
        return cells
    rows = np.flatnonzero(inputs.sampled.isin(inputs.area_frame.index))
    return _with_units(inputs, cells, rows, inputs.sizes[rows], lines, scale)


def with_kept(
    inputs: UnitInputs, cells: CensusCells, link: Link | None, lines: Lines, scale: Floats
) -> tuple[CensusCells, KeptUnits | None]:
    """Return the cells and, beside them, the sampled units that keep their own incomes."""
    sizes = inputs.sizes if link is None else link.sizes
    rows = np.flatnonzero(inputs.sampled.isin(inputs.area_frame.index) & (sizes > 0))
    # An area that was sampled whole still needs a cell. One whose other units all lack a covariate gets no estimate.
    left = inputs.census.people.reindex(inputs.sampled.categories).to_numpy() - np.bincount(inputs.area, sizes)
    rows = rows[inputs.sampled[rows].isin(cells.codes) | (left[inputs.area[rows]] < NOBODY)]
    alone = rows[~inputs.sampled[rows].isin(cells.codes)]
    cells = _with_units(inputs, cells, alone, np.full(len(alone), NOBODY**2), lines, scale)
    area = cells.codes.get_indexer(inputs.sampled.categories)[inputs.area[rows]]
    return cells, KeptUnits(rows=rows, area=area, sizes=sizes[rows], lines={k: v[rows] for k, v in lines.items()})


def _with_units(
    inputs: UnitInputs, cells: CensusCells, rows: Integers, sizes: Floats, lines: Lines, scale: Floats | None
) -> CensusCells:
    listed = inputs.area_frame.index
    codes = listed[listed.isin(cells.codes) | listed.isin(inputs.sampled[rows].unique())]
    own = CensusCells(
        codes=codes,
        area=codes.get_indexer(inputs.sampled.categories)[inputs.area[rows]],
        lines={label: line[rows] for label, line in lines.items()},
        people=sizes,
        squared_sizes=sizes**2,
        x=inputs.x[rows],
        spread=np.zeros(len(rows)),
        scale=np.ones(len(rows)) if scale is None else scale[rows],
    )
    return replace(cells, codes=codes, area=codes.get_indexer(cells.codes)[cells.area]).joined(own)


def coverage_notices(inputs: UnitInputs, covered: float) -> list[Notice]:
    """Say how many of the census's people the cells leave out."""
    expected = float(inputs.census.people[inputs.area_frame.index].sum())
    if (missing := expected - covered) <= 1e-9 * expected:
        return []
    text = msg(
        "{file}: people who lack a covariate or a poverty line ({count}, or {share}) cannot be predicted, so they "
        "are taken to be like the others in their area. Fill the gaps, or leave those covariates out.",
        file=inputs.census.census.name,
        count=round(missing),
        share=Percent(missing / expected),
    )
    return [Notice("census_rows_left_out", text)]
