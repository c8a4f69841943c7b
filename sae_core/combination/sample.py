"""The survey as the combined estimator takes it, and what each of its two parts returns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sae_core.arrays import Flags, Floats, Integers
from sae_core.combination.shrinkage import Posterior
from sae_core.survey.intracluster import PooledVariance, pooled_variance

# A variance within areas with fewer degrees of freedom takes the rest from the variance between them.
ENOUGH_DF = 10
# Where PSUs cannot be told from areas, half is the share whose intervals hold whichever has all the variance.
PSUS_SHARE = 0.5


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """Arrays are (rows,). PSUs lie within areas and households within PSUs, and all are numbered from 0."""

    areas: int
    area: Integers
    psu: Integers
    household: Integers
    weight: Floats  # the people that a row stands for
    size: Floats  # the people in a row
    design_effect: float = 1.0  # of clusters that only the replicate weights know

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

    @property
    def lack_of_psus(self) -> float:
        """From 0 where the areas have enough further PSUs to show how PSUs vary, to 1 where each has only one."""
        return max(0.0, 1 - (len(self.psu_area) - int(self.sampled.sum())) / ENOUGH_DF)

    @property
    def is_clustered(self) -> bool:
        """Whether any PSU has several households."""
        return bool(self.households.sum() > len(self.psu_area))

    def mean(self, values: Floats) -> Floats:
        """Return each area's weighted mean, and 0 where there is no sample."""
        return np.bincount(self.area, self.weight * values, self.areas) / self.area_weight.clip(1e-300)

    def overall(self, of_areas: Floats) -> float:
        """Average the sampled areas by the survey's weights, so that the result compares with the survey's own."""
        return float(np.average(of_areas, weights=self.area_weight))

    def pooled(self, residual: Floats, shape: Floats) -> PooledVariance:
        """Return the sampling variance of each area's weighted mean residual."""
        pooled = pooled_variance(residual, self.weight, self.area, self.psu, self.household, shape)
        return replace(pooled, variance=self.design_effect * pooled.variance)

    def pooled_about_regression(self, residual: Floats, shape: Floats) -> PooledVariance:
        """Like `pooled`, for residuals that still hold the areas' effects.

        With one PSU in each area, PSUs and areas share the variance between them. With one household, that has it all.
        """
        within, lack = self.pooled(residual, shape), self.lack_of_psus
        if not lack:
            return within
        between = pooled_variance(residual, self.weight, self.area, self.area, self.household, shape)
        guessed = (between.household, PSUS_SHARE * between.psu)
        if not self.is_clustered:
            guessed = (between.household + between.psu, 0.0)
        household, psu = lack * np.array(guessed) + (1 - lack) * np.array([within.household, within.psu])
        share = self.weight / self.area_weight[self.area]
        variance = sum(
            part * np.bincount(self.area, share * np.bincount(unit, share)[unit], self.areas)
            for part, unit in ((household, self.household), (psu, self.psu))
        )
        variance = np.where(self.sampled, self.design_effect * shape * variance, np.nan)
        return PooledVariance(variance=variance, household=household, psu=psu)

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
