"""Raking a census to current populations and to the survey's margins, region by region."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.arrays import Flags, Floats, Integers
from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.census import CensusData
from sae_core.study.inputs.geography import REGION, Geography
from sae_core.study.inputs.survey import SurveyData
from sae_core.study.inputs.updating.margins import Cells, tabulate
from sae_core.study.inputs.updating.outcome import CensusUpdate
from sae_core.study.inputs.updating.wording import OLD_SHARE, update_notices
from sae_core.survey.spree import rake
from sae_core.survey.variance import covariance
from sae_core.tables.census import Expression

FEWEST_PSUS = 30  # with fewer, a region's margins are mostly noise
_LEAST_STEERED = 0.1  # the share that must remain of the people whom a column steers


def brought_up_to_date(census: CensusData, survey: SurveyData, geography: Geography) -> CensusData:
    """Return the census with a factor on every row, which all later queries apply."""
    before, listed = census.people, geography.population
    has_populations = bool(listed and not listed.is_from_census and not listed.obstacle)
    current = listed.people.reindex(before.index) if listed and has_populations else before
    # The last entry is for the rows that have no area.
    of_labels = np.append(before.index.get_indexer(survey.area.cat.categories), -1)
    row_area = of_labels[survey.area.cat.codes.to_numpy()]
    if (row_area < 0).all():
        raise InputError(
            msg("No sampled area is in the census with all its covariates. Check the area codes of both files.")
        )
    cells = tabulate(census, survey, row_area >= 0)
    problem = _Problem(cells, survey, row_area, current.where(current > 0, before).to_numpy(float))
    regions = geography.described(REGION, before.index)
    if (territories := _territories(problem, pd.factorize(regions, sort=True)[0])) is None:
        text = msg(
            "{file} cannot be brought up to date on {columns}: no sound scaling of its rows gives the survey's "
            "figures. Check that both files define them alike and that they vary within areas, or choose fewer "
            "columns.",
            file=census.census.name,
            columns=census.spec.update,
        )
        raise InputError(text)

    factors, width = np.ones(len(cells.people)), territories[0].survey_rows.shape[1]
    number, loadings = np.zeros(len(before), dtype=np.int64), np.zeros((len(before), width, width))
    survey_rows = np.zeros((len(row_area), width))
    for position, each in enumerate(territories):
        number[each.areas], loadings[each.areas] = position, each.loadings
        factors[each.areas[cells.area]], survey_rows[problem.rows(each.areas)] = each.factors, each.survey_rows
    tables = [problem.margins(np.ones(len(before), dtype=bool), factors, ())]
    for each in territories if len(territories) > 1 else []:
        names = geography.titles(REGION, pd.Index(regions[each.areas].dropna().unique()))
        tables.append(problem.margins(each.areas, factors, tuple(names) or ("–",)))
    update = CensusUpdate(
        margins=pd.concat(tables, ignore_index=True),
        people_before=before,
        has_populations=has_populations,
        territory=number,
        loadings=loadings,
        survey_rows=survey_rows,
    )
    factor = census.census.source.lookup(cells.keys, cells.values.assign(factor=factors))
    updated = census.scaled_by(Expression(f"coalesce({factor.sql}, 1)", factor.joins), update)
    notices = update_notices(update, updated.people, census.census.name)
    if listed and listed.source == "census_share":
        notices.append(Notice("old_census_share", OLD_SHARE))
    return replace(updated, remarks=[*census.remarks, *notices])


@dataclass(frozen=True, eq=False)
class _Territory:
    """Areas that were raked together. The other arrays cover their own cells, areas and rows."""

    areas: Flags
    factors: Floats
    loadings: Floats
    survey_rows: Floats


@dataclass(frozen=True, eq=False)
class _Problem:
    cells: Cells
    survey: SurveyData
    row_area: Integers  # among the census's areas, or -1
    populations: Floats

    def rows(self, areas: Flags) -> Flags:
        return (self.row_area >= 0) & areas[self.row_area]

    def psus(self, areas: Flags) -> int:
        units = self.survey.design.psu if self.survey.spec.psu else self.survey.households
        return len(np.unique(units[self.rows(areas)]))

    def raked(self, areas: Flags) -> _Territory | None:
        cells, rows, design = areas[self.cells.area], self.rows(areas), self.survey.design
        distances = [margin.distances(cells, rows, design.weights) for margin in self.cells.margins]
        of_cells, of_rows = (np.hstack(each) for each in zip(*distances, strict=True))
        area = (np.cumsum(areas) - 1)[self.cells.area[cells]]
        if (raked := rake(area, self.cells.people[cells], of_cells, self.populations[areas])) is None:
            return None
        # A margin that is out of reach would otherwise be met by moving everyone to the cells that lack a value.
        people = self.cells.people[cells]
        before = people * (self.populations[areas] / np.bincount(area, people))[area]
        steered = np.column_stack([own.any(axis=1) for own, _ in distances])
        if ((people * raked.factors) @ steered < _LEAST_STEERED * (before @ steered)).any():
            return None
        shares = design.weights[rows] / design.weights[rows].sum()
        placed = sparse.csr_array((shares, (np.flatnonzero(rows), np.arange(len(shares)))), (len(rows), len(shares)))
        linearised = placed @ sparse.csr_array(of_rows)
        return _Territory(
            areas, raked.factors, raked.response @ _root(covariance(design, linearised, linearised)), of_rows
        )

    def margins(self, areas: Flags, factors: Floats, regions: tuple[str, ...]) -> pd.DataFrame:
        """Tabulate each mean and share in these areas. `spread` is its standard deviation in the survey."""
        cells, rows, tables = areas[self.cells.area], self.rows(areas), []
        people, weights = self.cells.people[cells], self.survey.design.weights[rows]
        for margin in self.cells.margins:
            counted, sampled = margin.of_cells[cells], margin.of_rows[rows]
            before, survey = margin.means(counted, people), margin.means(sampled, weights)
            middle = (before + survey) / 2
            variance = middle * (1 - middle) if margin.categories else margin.means((sampled - survey) ** 2, weights)
            figures = {"before": before, "survey": survey, "after": margin.means(counted, people * factors[cells])}
            labels = {"regions": [regions] * len(before), "column": margin.column, "category": margin.categories or ""}
            tables.append(pd.DataFrame({**labels, **figures, "spread": np.sqrt(variance)}))
        return pd.concat(tables)


def _territories(problem: _Problem, region: Integers) -> list[_Territory] | None:
    """Rake each region that has enough sample by itself, and the others as one.

    While those others cannot be raked, the region with the least sample joins them.
    """
    regions = sorted((region == each for each in range(region.max() + 1)), key=problem.psus, reverse=True)
    alone = [own for areas in regions if problem.psus(areas) >= FEWEST_PSUS and (own := problem.raked(areas))]
    while (rest := ~np.any([np.zeros(len(region), dtype=bool), *(each.areas for each in alone)], axis=0)).any():
        if (not alone or problem.psus(rest) >= FEWEST_PSUS) and (pooled := problem.raked(rest)):
            return [*_in_order(alone, region), pooled]
        if not alone:
            return None
        alone.pop()
    return _in_order(alone, region)


def _in_order(territories: list[_Territory], region: Integers) -> list[_Territory]:
    return sorted(territories, key=lambda each: region[each.areas][0])


def _root(matrix: Floats) -> Floats:
    """Return L with L L' = matrix. It is scaled first, or an amount's variance would drown a share's."""
    scale = np.sqrt(np.diag(matrix).clip(1e-300))
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    return scale[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T
