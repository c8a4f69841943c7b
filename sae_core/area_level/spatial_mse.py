"""The second-order MSE of the spatial Fay-Herriot model, a few hundred areas at a time.

With C the SAR's precision, D the areas' sampling precisions and M = C + σ²D, every term is a product of M⁻¹, C⁻¹ and
sparse matrices: V⁻¹ = D M⁻¹ C, and the shrinkage matrix is M⁻¹ C.

References
----------
Singh, Shukla and Kundu (2005), Survey Methodology 31, 183-195; Molina, Salvati and Pratesi (2009), Computational
Statistics 24, 441-458.
"""

import numpy as np

from sae_core.area_level.linked_model import LinkedFit, LinkedModel
from sae_core.arrays import Floats
from sae_core.modelling.bootstrap import Progress

_AREAS_AT_ONCE = 250
# The expansion is void where ρ's standard error exceeds that of a uniform draw from its range.
_LARGEST_VARIANCE_OF_RHO = 1 / 3


def _dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->j", first, second)


class _Terms:
    """The parameters are σ² and ρ, in that order."""

    def __init__(self, model: LinkedModel, fit: LinkedFit) -> None:
        neighbours, covariance = model.links.neighbours, fit.regression.covariance
        assert neighbours
        self.a, self.d = fit.parameters.sigma2_u, covariance.precision[:, None]
        self.solve_m, self.solve_c = covariance.factor.solve, neighbours.factor(fit.parameters.rho).solve
        self.slope, self.squared = neighbours.slope(fit.parameters.rho), neighbours.squared

    def inverse_v(self, columns: Floats) -> Floats:
        return self.d * (columns - self.a * self.solve_m(self.d * columns))

    def of_areas(self, areas: range) -> tuple[Floats, Floats, Floats, Floats]:
        """By area: the terms of g3 and of g4, the slopes of g1, and its part of the information."""
        a, d, own = self.a, self.d, self.d[areas, 0]
        unit = np.zeros((len(d), len(areas)))
        unit[areas, range(len(areas))] = 1
        z = self.solve_m(unit)
        sloped = self.slope @ z
        y = self.solve_c(sloped)
        weighted_y, shrink = d * self.solve_m(sloped), unit - a * d * z
        across = -a * _dots(z, weighted_y)
        g3 = np.array([[_dots(z, self.inverse_v(z)), across], [across, a**2 * _dots(y, weighted_y)]])
        mixed = -_dots(z, sloped)
        g4 = np.array([[0 * mixed, mixed], [mixed, 2 * a * (_dots(sloped, y) - _dots(z, self.squared @ z))]])
        across = -a * own * _dots(y, d * z)
        far = d * self.solve_m(self.slope @ self.solve_c(unit))
        traces = np.array([[own * _dots(z, d * z), across], [across, a**2 * own * _dots(y, far)]])
        return g3, g4, np.array([_dots(shrink, z), a * mixed]), traces

    def restricted(self, weighted_x: Floats, q: Floats) -> tuple[Floats, Floats]:
        """What estimating β takes from twice the information, and twice the bias of the ML score."""
        first = self.solve_c(weighted_x)
        moved = [first, -self.a * self.solve_c(self.slope @ first)]
        inner = [q @ weighted_x.T @ each for each in moved]
        taken = [
            [2 * np.trace(q @ moved[j].T @ self.inverse_v(moved[k])) - np.trace(inner[j] @ inner[k]) for k in range(2)]
            for j in range(2)
        ]
        return np.array(taken), -np.array([np.trace(each) for each in inner])


def spatial_mse(model: LinkedModel, fit: LinkedFit, x_all: Floats, progress: Progress) -> Floats:
    """g1 + g2 + 2 g3 - g4, less the effect of the parameters' bias. Rows are in the order of the neighbours."""
    terms, regression, size = _Terms(model, fit), fit.regression, len(x_all)
    parts = []
    for start in range(0, size, _AREAS_AT_ONCE):
        progress(start / size)
        parts.append(terms.of_areas(range(start, min(size, start + _AREAS_AT_ONCE))))
    g3, g4, slopes, traces = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    weighted_x = np.zeros_like(x_all)
    weighted_x[terms.d[:, 0] > 0] = regression.weighted_x
    taken, ml_score = terms.restricted(weighted_x, regression.beta_covariance)
    spread = _inverse((traces.sum(axis=-1) - taken) / 2)
    score = {"ml": ml_score / 2, "adjusted_reml": np.array([1 / max(terms.a, 1e-300), 0])}.get(
        model.method, np.zeros(2)
    )

    unexplained = x_all - regression.u_of_x
    g2 = np.sum(unexplained @ regression.beta_covariance * unexplained, axis=1)
    mse = regression.covariance.remaining_variance + g2 + 2 * np.einsum("jk,jki->i", spread, g3)
    corrected = mse - np.einsum("jk,jki->i", spread, g4) / 2 - spread @ score @ slopes
    # Near σ² = 0 the corrections can outweigh the rest; the uncorrected MSE then stands.
    return np.where(corrected > g2, corrected, mse)


def _inverse(information: Floats) -> Floats:
    (first, across), (_, second) = information
    of_rho = max(second - across**2 / first, 1 / _LARGEST_VARIANCE_OF_RHO)
    lean = np.array([-across / first, 1.0])
    return np.diag([1 / first, 0.0]) + np.outer(lean, lean) / of_rho
