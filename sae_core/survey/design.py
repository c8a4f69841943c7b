"""The sample design, declared once, and the variance of any area's linearised total."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sae_core.arrays import Flags, Floats, Integers

SinglePsuRule = Literal["adjust", "certainty", "average"]


@dataclass(frozen=True, kw_only=True, eq=False)
class SampleDesign:
    """Weights, strata and primary sampling units (PSUs), taken as drawn with replacement."""

    weights: Floats
    psu: Integers  # each row's PSU, numbered from 0
    psu_stratum: Integers  # each PSU's stratum, numbered from 0
    single_psu: SinglePsuRule

    @classmethod
    def declare(
        cls,
        weights: Floats,
        *,
        strata: ArrayLike | None = None,
        psus: ArrayLike | None = None,
        single_psu: SinglePsuRule = "adjust",
    ) -> "SampleDesign":
        """PSU labels are nested in strata. Without them, each row is its own PSU."""
        rows = len(weights)
        stratum = np.zeros(rows, dtype=np.int64) if strata is None else pd.factorize(pd.Series(strata))[0]
        label = np.arange(rows) if psus is None else pd.factorize(pd.Series(psus))[0]
        psu, keys = pd.factorize(stratum * rows + label)
        return cls(weights=weights, psu=psu, psu_stratum=keys // rows, single_psu=single_psu)

    @property
    def stratum_sizes(self) -> Integers:
        return np.bincount(self.psu_stratum)


class AreaCells:
    """The sparse PSU-by-area table through which every area's variance is found in one pass.

    Areas are subpopulations: a PSU that an area does not meet counts as a zero of its stratum.
    Written by hand because library estimators loop over areas, which is a hundred times slower.
    """

    def __init__(self, design: SampleDesign, rows: Flags, area: Integers, areas: int) -> None:
        """`area` numbers the area of each row that `rows` selects."""
        self._rule = design.single_psu
        self._areas = areas
        self._cell_of_row, cells = pd.factorize(design.psu[rows] * areas + area)
        self._part_of_cell, parts = pd.factorize(design.psu_stratum[cells // areas] * areas + cells % areas)
        # A part is what one area holds of one stratum.
        self._area_of_part = parts % areas
        self._stratum_psus = design.stratum_sizes[parts // areas]
        self._psus_met = np.bincount(self._part_of_cell)
        self._strata = np.bincount(self._area_of_part, minlength=areas)
        self.psus = np.bincount(cells % areas, minlength=areas)
        self.degrees_of_freedom = self.psus - self._strata

    def variance(self, linearised: Floats) -> Floats:
        """The design variance of each area's sum of `linearised`."""
        totals = np.bincount(self._cell_of_row, linearised)
        size, alone = self._stratum_psus, self._stratum_psus == 1
        centre = np.bincount(self._part_of_cell, totals) / size
        squares = np.bincount(self._part_of_cell, (totals - centre[self._part_of_cell]) ** 2)
        parts = (squares + (size - self._psus_met) * centre**2) * size / np.maximum(size - 1, 1)
        if self._rule == "adjust":
            parts = np.where(alone, centre**2, parts)
        variance = np.bincount(self._area_of_part, parts, self._areas).astype(float)
        if self._rule == "average":
            informative = np.bincount(self._area_of_part, ~alone, self._areas)
            variance = variance * self._strata / np.maximum(informative, 1)
        return variance
