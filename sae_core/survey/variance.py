"""The design variance of every area's total or ratio, in one pass.

Written by hand because library estimators loop over areas, which is a hundred times slower.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.arrays import Flags, Floats, Integers
from sae_core.survey.design import Calibration, ReplicateWeights, SampleDesign, Stage

_LEAST_SEEN = 0.1  # of a variance; an area that shows less has in effect one PSU


class AreaCells:
    """One stage's sparse unit-by-area table. A unit that an area does not meet counts as a zero of its stratum."""

    def __init__(self, stage: Stage, rows: Flags, area: Integers, areas: int) -> None:
        self._rule = stage.single_unit
        self._areas = areas
        self._cell_of_row, cells = pd.factorize(stage.unit[rows] * areas + area)
        self._part_of_cell, parts = pd.factorize(stage.stratum[cells // areas] * areas + cells % areas)
        # A part is what one area holds of one stratum.
        self._area_of_part = parts % areas
        self._size = np.bincount(stage.stratum)[parts // areas]
        self._factor = stage.factor[parts // areas]
        self._units_met = np.bincount(self._part_of_cell)
        self._strata = np.bincount(self._area_of_part, minlength=areas)
        self.units = np.bincount(cells % areas, minlength=areas)
        self.degrees_of_freedom = self.units - self._strata
        # Like the stage's own, but over the strata that each area meets.
        informative = np.bincount(self._area_of_part, self._size > 1, areas).clip(1)
        self.averaging = self._strata.clip(1) / informative if self._rule == "average" else np.ones(areas)

    def variance(self, linearised: Floats) -> Floats:
        totals, size = np.bincount(self._cell_of_row, linearised), self._size
        centre = np.bincount(self._part_of_cell, totals) / size
        squares = np.bincount(self._part_of_cell, (totals - centre[self._part_of_cell]) ** 2)
        return self._added((squares + (size - self._units_met) * centre**2) * size / np.maximum(size - 1, 1), centre**2)

    def jackknife(self, linearised: Floats, denominator: Floats) -> Floats:
        """Each unit is deleted in turn. Those of one stratum that an area does not meet all change it alike."""
        size, part = self._size, self._part_of_cell
        others = np.maximum(size - 1, 1)
        top, bottom = np.bincount(self._cell_of_row, linearised), np.bincount(self._cell_of_row, denominator)
        part_top, part_bottom = np.bincount(part, top), np.bincount(part, bottom)
        left = 1 + (part_bottom[part] - size[part] * bottom) / others[part]
        met = (part_top[part] - size[part] * top) / others[part] / np.where(left > 1e-9, left, np.nan)
        unmet = part_top / (others + part_bottom)
        squares = np.bincount(part, met**2) + (size - self._units_met) * unmet**2
        return self._added(np.where(size > 1, squares * (size - 1) / size, 0.0), part_top**2.0)

    def _added(self, parts: Floats, squared_totals: Floats) -> Floats:
        if self._rule == "adjust":
            parts = np.where(self._size == 1, squared_totals, parts)
        return np.bincount(self._area_of_part, parts * self._factor, self._areas) * self.averaging


class AreaVariances:
    """`area` numbers the area of each row that `rows` selects. Values are given for those rows."""

    def __init__(self, design: SampleDesign, rows: Flags, area: Integers, areas: int) -> None:
        self._design, self._rows, self._area, self._areas = design, rows, area, areas
        self._cells = [AreaCells(stage, rows, area, areas) for stage in design.stages]

    @cached_property
    def psus(self) -> Integers:
        return self._first_stage.units

    @cached_property
    def degrees_of_freedom(self) -> Integers:
        replicates, found = self._design.replicates, self._first_stage.degrees_of_freedom
        return np.minimum(found, len(replicates.scales) - 1) if replicates and replicates.supplied else found

    def of_total(self, linearised: Floats) -> Floats:
        """For a total, the jackknife and balanced replicates give the linearised variance, so it stands for them."""
        design = self._design
        if design.replicates and design.replicates.supplied:
            variance = _replicate_changes(design.replicates, self._by_area(linearised)) ** 2 @ design.replicates.scales
        else:
            first, *later = (cells.variance(linearised) for cells in self._cells)
            if design.calibration:  # its residuals meet every stratum
                first = first * design.stages[0].averaging / self._cells[0].averaging
            variance = np.sum([first, *later], axis=0)
        return self._calibrated(design.calibration, linearised, variance) if design.calibration else variance

    def of_ratio(self, linearised: Floats, denominator: Floats) -> Floats:
        """`denominator` is each row's share of its area's. Replicates estimate the ratio anew."""
        design = self._design
        if design.calibration or not (design.replicates or design.jackknife):
            return self.of_total(linearised)
        if design.replicates is None:
            variance = self._cells[0].jackknife(linearised, denominator)
        else:
            top, bottom = (_replicate_changes(design.replicates, self._by_area(z)) for z in (linearised, denominator))
            # A replicate that leaves an area no weight says nothing about it, and the others count for more.
            left, scales = np.abs(1 + bottom) if design.replicates.supplied else 1 + bottom, design.replicates.scales
            usable = left > 1e-9
            squares = np.where(usable, top / np.where(usable, 1 + bottom, 1), 0) ** 2
            variance = squares @ scales * scales.sum() / np.maximum(usable @ scales, 1e-300)
            if not design.replicates.supplied:
                variance = variance * self._cells[0].averaging
        return variance + sum(cells.variance(linearised) for cells in self._cells[1:])

    @property
    def _first_stage(self) -> AreaCells:
        design, first = self._design, self._design.stages[0]
        if first.unit is design.psu:
            return self._cells[0]
        declared = Stage(unit=design.psu, stratum=design.psu_stratum, factor=first.factor, single_unit="adjust")
        return AreaCells(declared, self._rows, self._area, self._areas)

    def _by_area(self, values: Floats) -> sparse.csr_array:
        places = (np.flatnonzero(self._rows), self._area)
        return sparse.csr_array((values, places), shape=(len(self._rows), self._areas))

    def _calibrated(self, calibration: Calibration, linearised: Floats, variance: Floats) -> Floats:
        """The variance of the residuals from the calibration's regression, without forming them for each area."""
        x, before, after = calibration.x, calibration.before, calibration.after
        values, known = self._by_area(linearised), _scaled_rows(x, after)
        moments = (x.T @ _scaled_rows(values, before / np.where(after > 0, after, 1))).toarray()
        gram = (x.T @ _scaled_rows(x, before)).toarray()
        # Unscaled, an amount in large units would make every count look redundant.
        scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))[:, None]
        slopes = np.linalg.pinv(gram / scale / scale.T, 1e-11, hermitian=True) @ (moments / scale) / scale
        across, own = (covariance(self._design, known, other) for other in (values, known))
        residual = variance + np.sum(slopes * (own @ slopes - 2 * across), axis=0)
        return np.where(residual > 1e-9 * variance, residual, 0.0)


def covariance(design: SampleDesign, first: sparse.csr_array, second: sparse.csr_array) -> Floats:
    """The design covariance between the column sums of two tables of linearised values, before any calibration."""
    if design.replicates and design.replicates.supplied:
        one, other = (_replicate_changes(design.replicates, table) for table in (first, second))
        return one * design.replicates.scales @ other.T
    result = np.zeros((first.shape[1], second.shape[1]))
    for stage in design.stages:
        size = np.bincount(stage.stratum)
        weight = np.where(size > 1, size / np.maximum(size - 1, 1), stage.single_unit == "adjust")
        weight = weight * stage.factor * stage.averaging
        left, right = (_summed(table, stage.unit, len(stage.stratum)) for table in (first, second))
        result += (left.T @ _scaled_rows(right, weight[stage.stratum])).toarray()
        left, right = (_summed(table, stage.stratum, len(size)) for table in (left, right))
        result -= (left.T @ _scaled_rows(right, weight / size * (size > 1))).toarray()
    return result


def _replicate_changes(replicates: ReplicateWeights, values: sparse.csr_array) -> Floats:
    """(columns, replicates): how each replicate changes each column's sum."""
    by_unit = _summed(_scaled_rows(values, replicates.loading), replicates.unit, len(replicates.changes))
    return by_unit.T @ replicates.changes


def _scaled_rows(table: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(factors) @ table)


def _summed(table: sparse.csr_array, group: Integers, groups: int) -> sparse.csr_array:
    rows = len(group)
    return sparse.csr_array((np.ones(rows), (group, np.arange(rows))), shape=(groups, rows)) @ table


def share_seen(design: SampleDesign, area: pd.Series, rows: Flags) -> pd.Series:
    """Return, by area, the share of a mean's variance that linearisation finds if the rows are independent.

    Residuals are taken from the area's own mean, so m equal PSUs within larger strata show only (m - 1)/m of it.
    """
    if design.replicates or design.jackknife:
        return pd.Series(1.0, area.cat.categories)
    keys = {"area": area.cat.codes[rows], "stratum": design.psu_stratum[design.psu[rows]], "psu": design.psu[rows]}
    frame = pd.DataFrame({**keys, "share": design.weights[rows]})
    frame["share"] /= frame.groupby("area")["share"].transform("sum")
    psus = frame.assign(own=frame["share"] ** 2).groupby(list(keys)).sum()
    parts = psus.assign(cross=psus["share"] * psus["own"], square=psus["share"] ** 2).groupby(["area", "stratum"]).sum()
    true = parts["own"].groupby("area").transform("sum")
    size = design.stratum_sizes[parts.index.get_level_values("stratum")]
    squares = parts["own"] - 2 * parts["cross"] + parts["square"] * true
    squared_sum = parts["own"] * (1 - 2 * parts["share"]) + parts["share"] ** 2 * true
    found = ((size * squares - squared_sum * (size > 1)) / np.maximum(size - 1, 1) / true).groupby("area").sum()
    return found.where(found > _LEAST_SEEN).set_axis(area.cat.categories[found.index])
