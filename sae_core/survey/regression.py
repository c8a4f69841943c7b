"""Estimators of area means from covariates whose area means are known: GREG, calibration and synthetic.

Arrays run over the rows that `rows` selects, and `area` indexes the rows of `means`.

References
----------
Molina (2019), III.B and IV; Särndal, Swensson and Wretman (1992), Model Assisted Survey Sampling, 10.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sae_core.arrays import Flags, Floats, Integers
from sae_core.survey.calibration import Distance, calibration_factors
from sae_core.survey.design import SampleDesign
from sae_core.survey.variance import AreaVariances, covariance

# With fewer rows than this for each coefficient, an area's own regression fits its noise.
_ROWS_PER_COEFFICIENT = 2


@dataclass(frozen=True, kw_only=True, eq=False)
class AssistedSample:
    design: SampleDesign
    rows: Flags
    area: Integers
    x: Floats
    means: Floats  # (areas, p)
    population: Floats  # (areas,)

    @property
    def weights(self) -> Floats:
        return self.design.weights[self.rows]

    def variance(self, linearised: Floats) -> Floats:
        return AreaVariances(self.design, self.rows, self.area, len(self.means)).of_total(linearised)


def weighted_slopes(x: Floats, y: Floats, weights: Floats) -> Floats:
    root, scale = np.sqrt(weights), np.abs(x).max(axis=0).clip(1e-300)
    return np.linalg.lstsq(x / scale * root[:, None], y * root, rcond=1e-10)[0] / scale


def slopes_covariance(sample: AssistedSample, y: Floats, slopes: Floats) -> Floats:
    """The design's sandwich estimate."""
    x, weights = sample.x, sample.weights
    scale = np.abs(x).max(axis=0).clip(1e-300)
    x, residuals = x / scale, y - x @ slopes
    scores = np.zeros((len(sample.rows), x.shape[1]))
    scores[sample.rows] = x * (weights * residuals)[:, None]
    table, bread = sparse.csr_array(scores), np.linalg.pinv((x.T * weights) @ x, hermitian=True)
    return bread @ covariance(sample.design, table, table) @ bread / scale / scale[:, None]


def greg_with_common_slopes(sample: AssistedSample, y: Floats, *, hajek: bool) -> tuple[Floats, Floats]:
    """The synthetic estimate plus the area's mean residual, and its variance. Missing where there is no sample."""
    area, weights, areas = sample.area, sample.weights, len(sample.means)
    slopes = weighted_slopes(sample.x, y, weights)
    residuals, expanded = y - sample.x @ slopes, np.bincount(area, weights, areas)
    divisor = np.where(expanded > 0, expanded if hajek else sample.population, np.nan)
    correction = np.bincount(area, weights * residuals, areas) / divisor
    centred = residuals - correction[area] if hajek else residuals
    return sample.means @ slopes + correction, sample.variance(weights * centred / divisor[area])


def calibrated_in_each_area(
    sample: AssistedSample, y: Floats, distance: Distance, bounds: tuple[float, float] = (0.5, 2.0)
) -> tuple[Floats, Floats]:
    """With the linear distance this is GREG with each area's own slopes. Missing where the totals cannot be met."""
    estimates, linearised, weights = np.full(len(sample.means), np.nan), np.zeros(len(y)), sample.weights
    order = np.argsort(sample.area, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(sample.area[order])) + 1):
        area, x = sample.area[own[0]], sample.x[own]
        if len(own) < _ROWS_PER_COEFFICIENT * x.shape[1]:
            continue
        shares = weights[own] / sample.population[area]
        factors = calibration_factors(x, shares, sample.means[area], distance, bounds)
        if factors is not None:
            estimates[area] = (shares * factors) @ y[own]
            linearised[own] = shares * factors * (y[own] - x @ weighted_slopes(x, y[own], shares))
    return estimates, sample.variance(linearised)
