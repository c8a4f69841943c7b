"""The two-fold nested model y = x'β + u + v + e, with v for the groups inside each upper group, fitted by REML.

Written by hand for speed: like the one-fold fit, it needs only sums within the lower groups.

References
----------
Marhuenda, Molina, Morales and Rao (2017), JRSS A 180, 1111-1136.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, sparse

from sae_core.arrays import Floats, Integers
from sae_core.modelling.summary import cooks_distances
from sae_core.unit_level.nested_error import NestedErrorModel


@dataclass(frozen=True, eq=False)
class TwoFoldFit:
    """A fitted two-fold model, with the predicted effects of the upper and the lower groups."""

    ratios: Floats  # σ²u and σ²v over σ²e
    sigma2_e: float
    beta: Floats
    covariance: Floats
    upper_effects: Floats
    upper_gamma: Floats
    upper_residuals: Floats
    lower_effects: Floats
    lower_gamma: Floats
    deviance: float
    slope: Floats  # of the deviance, by the ratios
    converged: bool = True

    @property
    def sigma2_u(self) -> float:
        return float(self.ratios[0]) * self.sigma2_e

    @property
    def sigma2_v(self) -> float:
        return float(self.ratios[1]) * self.sigma2_e


@dataclass(frozen=True, eq=False)
class _Sums:
    """Of x and then y."""

    within: Floats
    means: Floats


class TwoFoldModel:
    """The model y = x'β + u + v + e, with u for the upper groups and v for the lower ones.

    `lower` has the lower groups as its areas, and `upper` numbers each one's upper group from 0.
    """

    def __init__(self, lower: NestedErrorModel, upper: Integers) -> None:
        self.lower, self.upper = lower, upper
        self._summing = sparse.csr_array((np.ones(len(upper)), (upper, np.arange(len(upper)))))

    def fit(self, y: Floats, start: TwoFoldFit | None = None) -> TwoFoldFit:
        """Estimate the three variances by REML and β by GLS, from `start` if given. `y` is (rows,)."""
        sums, floor = self._sums(y), 0.3 / self.lower.counts.mean()
        if start is None:
            grid = floor * np.array([0.01, 0.3, 3, 30])
            start = min((self._at(np.array([u, v]), sums) for u in grid for v in grid), key=lambda fit: fit.deviance)
        # In these units the deviance is about equally curved both ways.
        units = (start.ratios + floor) / np.sqrt(self._summing.shape)

        def deviance(scaled: Floats) -> tuple[float, Floats]:
            candidate = self._at(scaled * units, sums)
            return candidate.deviance, candidate.slope * units

        best = optimize.minimize(
            deviance,
            start.ratios / units,
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, None)] * 2,
            options={"ftol": 1e-15, "gtol": 1e-5},
        )
        uphill = np.where(best.x > 0, np.abs(best.jac), -best.jac)
        return replace(self._at(best.x * units, sums), converged=bool(uphill.max() < 1e-2))

    def cooks_distance(self, fit: TwoFoldFit, y: Floats, *, of_upper: bool) -> Floats:
        """How far β moves when each upper or lower group is left out, with the variances held."""
        means, own = self._sums(y).means, self.lower.own_products(y)
        weights = self.lower.counts * (1 - fit.lower_gamma)
        own += _outer(means, weights)
        totals, sizes = self._summing @ (weights[:, None] * means), self._summing @ weights
        shared = _outer(totals, fit.ratios[0] / (1 + fit.ratios[0] * sizes))
        whole = own.sum(axis=0) - shared.sum(axis=0)
        if of_upper:
            own = (self._summing @ own.reshape(len(own), -1)).reshape(shared.shape) - shared
        else:
            others = totals[self.upper] - weights[:, None] * means
            own += _outer(others, fit.ratios[0] / (1 + fit.ratios[0] * (sizes[self.upper] - weights)))
            own -= shared[self.upper]
        rest, distance = whole - own, np.full(len(own), np.nan)
        out = np.linalg.eigvalsh(rest[:, :-1, :-1])[:, 0] > 1e-8 * np.linalg.eigvalsh(whole[:-1, :-1])[0]
        change = np.linalg.solve(rest[out, :-1, :-1], rest[out, :-1, -1:])[:, :, 0] - fit.beta
        distance[out] = cooks_distances(change, fit.covariance)
        return distance

    def _sums(self, y: Floats) -> _Sums:
        sums = self.lower.sums(y[None])
        within = np.block([[sums.xx[0], sums.xy.T], [sums.xy, sums.yy[:, None]]])
        return _Sums(within, np.column_stack([self.lower.x_means, sums.means[0]]))

    def _at(self, ratios: Floats, sums: _Sums) -> TwoFoldFit:
        (upper_ratio, lower_ratio), counts = ratios, self.lower.counts
        weights = counts / (1 + lower_ratio * counts)
        weighted = weights[:, None] * sums.means
        totals, sizes = self._summing @ weighted, self._summing @ weights
        kept = 1 / (1 + upper_ratio * sizes)
        # Z'V⁻¹[x y] for each level, with V over σ²e.
        of_upper = kept[:, None] * totals
        of_lower = weighted - weights[:, None] * (upper_ratio * of_upper)[self.upper]
        products = sums.within + of_lower.T @ sums.means
        inverse = np.linalg.inv(products[:-1, :-1])
        beta = inverse @ products[:-1, -1]
        contrast, spare = np.append(-beta, 1), len(self.lower.area) - len(beta)
        squares = max(float(contrast @ products @ contrast), 1e-300)
        scores = of_upper @ contrast, of_lower @ contrast
        traces = kept @ sizes, weights.sum() - upper_ratio * kept[self.upper] @ weights**2
        slope = [
            trace - np.sum(inverse * (part.T @ part)[:-1, :-1]) - spare * score @ score / squares
            for trace, part, score in zip(traces, (of_upper, of_lower), scores, strict=True)
        ]
        determinants = np.log1p(lower_ratio * counts).sum() - np.log(kept).sum() - np.linalg.slogdet(inverse)[1]
        return TwoFoldFit(
            ratios=ratios,
            sigma2_e=squares / spare,
            beta=beta,
            covariance=inverse * squares / spare,
            upper_effects=upper_ratio * scores[0],
            upper_gamma=1 - kept,
            upper_residuals=totals @ contrast / np.sqrt(sizes * squares / spare / kept),
            lower_effects=lower_ratio * scores[1],
            lower_gamma=lower_ratio * weights,
            deviance=spare * (1 + np.log(2 * np.pi * squares / spare))
            + determinants
            - 2 * self.lower.likelihood_offset,
            slope=np.array(slope),
        )


def _outer(rows: Floats, weights: Floats) -> Floats:
    return weights[:, None, None] * rows[:, :, None] * rows[:, None, :]
