"""The Fay-Herriot model y = x'β + u + e, with u ~ N(0, A) and e ~ N(0, ψ), fitted to many y at once.

Written by hand: library fits build area-by-area matrices and take one data set at a time.
Shapes: y (batch, m), x (m, p) with orthonormal columns, ψ (m,), A (batch,).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sae_core.arrays import Flags, Floats, Integers
from sae_core.modelling.bootstrap import Progress
from sae_core.modelling.design_matrix import WeightedGram
from sae_core.modelling.likelihood_intervals import Interval, profile_interval
from sae_core.modelling.search import maximise, variance_grid
from sae_core.modelling.summary import MAX_EXACT_LEAVE_OUT, cooks_distances

VarianceMethod = Literal["reml", "ml", "moments", "adjusted_reml"]

# The adjusted likelihood has a maximum only with three areas to spare, also when one is left out.
SPARE_AREAS = 4
_LEFT_OUT_AT_ONCE = 250


@dataclass(frozen=True, eq=False)
class AreaFits:
    variance: Floats  # (batch,)
    beta: Floats  # (batch, p)
    covariance: Floats  # (batch, p, p)
    converged: Flags


class AreaModel:
    def __init__(self, x: Floats, psi: Floats, method: VarianceMethod) -> None:
        self.x, self.psi, self.method = x, psi, method
        self._gram = WeightedGram(x)

    def fit(self, y: Floats, keep: Flags | None = None) -> AreaFits:
        """`keep` (batch, m) leaves areas out of single fits."""
        keep = np.ones((1, len(self.psi)), dtype=bool) if keep is None else keep

        def profile(variance: Floats, rows: Any) -> tuple[Floats, Floats]:
            return self._profile(variance, y[rows], keep if len(keep) == 1 else keep[rows])

        variance, converged = maximise(profile, self._grid(y))
        beta, covariance = self._gls(keep / (variance[:, None] + self.psi), y)
        return AreaFits(variance, beta, covariance, converged)

    def stepped(self, y: Floats, variance: Floats) -> AreaFits:
        """One scoring step from `variance`, for a caller that changes y and ψ between steps."""
        every = np.ones((1, len(self.psi)), dtype=bool)
        slope, w = self._profile(variance, y, every)[1], 1 / (variance[:, None] + self.psi)
        information = np.sum(w if self.method == "moments" else w**2, axis=1)
        if self.method == "adjusted_reml":  # whose slope is that in log A
            variance = variance * np.exp((slope / (variance**2 * information + 2)).clip(-1, 1))
        else:
            variance = np.maximum(variance + slope / information, 0)
        beta, covariance = self._gls(1 / (variance[:, None] + self.psi), y)
        return AreaFits(variance, beta, covariance, np.zeros(len(y), dtype=bool))

    def predict(self, fits: AreaFits, y: Floats, x_all: Floats, sampled: Flags) -> tuple[Floats, Floats]:
        """Mean and variance of every area's value given the data, with the parameters taken as known."""
        mean = fits.beta @ x_all.T
        variance = np.repeat(fits.variance[:, None], len(x_all), axis=1)
        gamma = fits.variance[:, None] / (fits.variance[:, None] + self.psi)
        mean[:, sampled] += gamma * (y - mean[:, sampled])
        variance[:, sampled] = gamma * self.psi
        return mean, variance

    def analytical_mse(self, fits: AreaFits, x_all: Floats, sampled: Flags) -> Floats:
        """The second-order MSE of the first fit, g1 + g2 + 2 g3 less the effect of A's bias.

        References
        ----------
        Rao and Molina (2015), Small Area Estimation, 6.2; Li and Lahiri (2010) for adjusted REML.
        """
        a, covariance = float(fits.variance[0]), fits.covariance[0]
        w, m = 1 / (a + self.psi), len(self.psi)
        information = np.sum(w**2)
        variance_of_a, bias = 2 / information, 0.0
        if self.method == "ml":
            bias = -np.sum(covariance * self._gram(w[None] ** 2)[0]) / information
        elif self.method == "adjusted_reml":
            bias = 2 / (a * information)
        elif self.method == "moments":
            variance_of_a = 2 * m / w.sum() ** 2
            bias = 2 * (m * information - w.sum() ** 2) / w.sum() ** 3

        shrink, g3 = np.ones(len(x_all)), np.zeros(len(x_all))
        shrink[sampled] = self.psi * w
        g3[sampled] = shrink[sampled] ** 2 * variance_of_a * w
        g1 = a * shrink
        g2 = shrink**2 * np.sum(x_all @ covariance * x_all, axis=1)
        mse = g1 + g2 + 2 * g3
        # Near A = 0 the bias term can outweigh the rest; the uncorrected MSE then stands.
        corrected = mse - bias * shrink**2
        return np.where(corrected > g2, corrected, mse)

    def jackknife_mse(self, fits: AreaFits, y: Floats, x_all: Floats, sampled: Flags, progress: Progress) -> Floats:
        """Each area is left out of both A and β in turn. The result can be negative where A is near 0.

        References
        ----------
        Jiang, Lahiri and Wan (2002), Annals of Statistics 30, 1782-1810.
        """
        mean, g1 = (part[0] for part in self.predict(fits, y[None], x_all, sampled))
        change, m = np.zeros(len(x_all)), len(y)
        for position, others in enumerate(self._without_each(y)):
            progress(position * _LEFT_OUT_AT_ONCE / m)
            means, variances = self.predict(others, y[None], x_all, sampled)
            change += np.sum((means - mean) ** 2 - (variances - g1), axis=0)
        return g1 + (m - 1) / m * change

    def variance_interval(self, y: Floats) -> Interval:
        """Give A's 95% profile interval, from the likelihood that the fit maximises. Moments take REML's."""
        model = AreaModel(self.x, self.psi, "reml") if self.method == "moments" else self
        keep = np.ones((1, len(y)), dtype=bool)

        def deviance(variance: float) -> float:
            return -float(model._profile(np.array([variance]), y[None], keep)[0][0])

        best = float(model.fit(y[None]).variance[0])
        return profile_interval(deviance, best, max(best, float(self.psi.min())))

    def cooks_distance(self, fits: AreaFits, y: Floats) -> Floats:
        """How far β moves when each area is left out; missing where that area alone fixes a coefficient."""
        m, beta, covariance, removable = len(y), fits.beta[0], fits.covariance[0], self._removable
        if m <= MAX_EXACT_LEAVE_OUT:
            change = np.concatenate([others.beta for others in self._without_each(y)]) - beta
        else:
            w = 1 / (fits.variance[0] + self.psi[removable])
            x = self.x[removable]
            leverage = w * np.sum(x @ covariance * x, axis=1)
            change = x @ covariance * (w * (y[removable] - x @ beta) / (1 - leverage))[:, None]
        distance = np.full(m, np.nan)
        distance[removable] = cooks_distances(change, covariance)
        return distance

    @property
    def _removable(self) -> Integers:
        return np.flatnonzero(np.sum(self.x**2, axis=1) < 1 - 1e-8)

    def _without_each(self, y: Floats) -> Iterator[AreaFits]:
        removable = self._removable
        for start in range(0, len(removable), _LEFT_OUT_AT_ONCE):
            keep = np.arange(len(y)) != removable[start : start + _LEFT_OUT_AT_ONCE, None]
            yield self.fit(np.broadcast_to(y, keep.shape), keep)

    def _gls(self, w: Floats, y: Floats) -> tuple[Floats, Floats]:
        covariance = np.linalg.inv(self._gram(w))
        return (covariance @ ((w * y) @ self.x)[:, :, None])[:, :, 0], covariance

    def _profile(self, variance: Floats, y: Floats, keep: Flags) -> tuple[Floats, Floats]:
        """Twice the log-likelihood, and a function with the sign of its slope."""
        total = variance[:, None] + self.psi
        w = keep / total
        beta, covariance = self._gls(w, y)
        residual = y - beta @ self.x.T
        weighted = w * residual
        misfit = np.einsum("bm,bm->b", weighted, residual)
        if self.method == "moments":
            return np.zeros(len(y)), misfit - (keep.sum(axis=1) - self.x.shape[1])

        slope = np.einsum("bm,bm->b", weighted, weighted) - w.sum(axis=1)
        if self.method != "ml":
            slope += np.einsum("bij,bij->b", covariance, self._gram(w**2))
        if len(variance) > 1:  # the objective is compared on the grid only
            objective = misfit
        else:
            objective = -misfit - keep @ np.log(total[0])
            if self.method != "ml":
                objective += np.linalg.slogdet(covariance)[1]
        if self.method == "adjusted_reml":
            return objective + 2 * np.log(np.maximum(variance, 1e-300)), variance * slope + 2
        return objective, slope

    def _grid(self, y: Floats) -> Floats:
        """Beyond this upper end every method's slope is negative."""
        m, p = self.x.shape
        squares = np.sum((y - y @ self.x @ self.x.T) ** 2, axis=1).max()
        upper = max(9 * self.psi.max(), 2 * squares / (0.9 * (m - p - 1) - 2))
        return variance_grid(self.psi.min() / 16, upper)
