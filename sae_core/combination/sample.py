"""The survey as the combined estimator takes it, and what each of its two parts returns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sae_core.arrays import Flags, Floats, Integers
from sae_core.combination.shrinkage import Posterior
from sae_core.survey.intracluster import PooledVariance, pooled_variance


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """Arrays are (rows,). PSUs lie within areas and households within PSUs, and all are numbered from 0."""

    areas: int
    area: Integers
    psu: Integers
    household: Integers
    weight: Floats  # the people that a row stands for
    size: Floats  # the people in a row

    @cached_property
    def area_weight(self) -> Floats:
        return np.bincount(self.area, self.weight, self.areas).astype(float)

    @property
    def sampled(self) -> Flags:
        return self.area_weight > 0

    @cached_property
    def psu_area(self) -> Integers:
        return self.area[np.unique(self.psu, return_index=True)[1]]

    @cached_property
    def households(self) -> Integers:
        """How many were sampled in each area."""
        return np.bincount(self.area[np.unique(self.household, return_index=True)[1]], minlength=self.areas)

    def mean(self, values: Floats) -> Floats:
        """Return each area's weighted mean, and 0 where there is no sample."""
        return np.bincount(self.area, self.weight * values, self.areas) / self.area_weight.clip(1e-300)

    def overall(self, of_areas: Floats) -> float:
        """Average the sampled areas by the survey's weights, so that the result compares with the survey's own."""
        return float(np.average(of_areas, weights=self.area_weight))

    def pooled(self, residual: Floats, shape: Floats) -> PooledVariance:
        """Return the sampling variance of each area's weighted mean residual."""
        return pooled_variance(residual, self.weight, self.area, self.psu, self.household, shape)

    def finite_variance(self, of_household: float, of_psu: float, population: Floats) -> Floats:
        """Return the variance that an area's mean has because it holds only so many households and PSUs.

        A PSU is taken to be no larger than its sample, which is all that is known of it.
        """
        household, psu = (
            np.average(np.bincount(unit, self.size)[unit], weights=self.weight) for unit in (self.household, self.psu)
        )
        return of_household * np.minimum(household / population, 1) + of_psu * np.minimum(psu / population, 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Part:
    """One model's estimates and 95% limits, each (areas,) on the indicator's scale."""

    estimate: Floats
    lower: Floats
    upper: Floats
    posterior: Posterior
