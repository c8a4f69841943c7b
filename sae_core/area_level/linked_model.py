"""Fitting a Fay-Herriot model whose effects are linked across neighbours or periods."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import optimize

from sae_core.area_level.model import AreaModel, VarianceMethod
from sae_core.area_level.space_time import Covariance, Links, Panel, Parameters
from sae_core.arrays import Flags, Floats
from sae_core.modelling.bootstrap import Progress, no_progress

LARGEST_CORRELATION = 0.99
_IS_VARIANCE = np.array([True, False, True, False])
_ROWS_FOR_SEVERAL_STARTS = 500  # a likelihood of few rows can have several peaks
_FEW_ROWS = 1000  # up to which twice the candidates cost little
_CANDIDATES = {2: 32, 3: 64, 4: 96}  # by the number of parameters
_STEP = 1e-4
_SMALLEST_PSI = 1e-7  # beside the effects' variance; a smaller one would leave the likelihood few exact digits


class Regression:
    """Generalised least squares of a batch of y, at given parameters."""

    def __init__(self, covariance: Covariance, x: Floats, y: Floats, method: VarianceMethod) -> None:
        self.covariance, p = covariance, x.shape[1]
        weighted, u = covariance.solve(np.column_stack([x, y.T]))
        self.weighted_x, self.u_of_x = weighted[:, :p], u[:, :p]
        self.beta_covariance = np.linalg.inv(x.T @ self.weighted_x)
        self.beta = y @ self.weighted_x @ self.beta_covariance
        self.weighted = weighted[:, p:] - self.weighted_x @ self.beta.T  # V⁻¹ times the residuals
        self._u = u[:, p:] - self.u_of_x @ self.beta.T
        misfit = np.einsum("mb,mb->b", y.T - x @ self.beta.T, self.weighted)
        self.log_likelihood = -0.5 * (covariance.log_determinant + misfit + len(x) * np.log(2 * np.pi))
        self.objective = self.log_likelihood + (method != "ml") * 0.5 * np.linalg.slogdet(self.beta_covariance)[1]
        if method == "adjusted_reml":
            variances = np.array(covariance.parameters)[_IS_VARIANCE & covariance.panel.links.free]
            self.objective += np.log(variances).sum()

    def means(self, x_all: Floats, which: Flags | slice = slice(None)) -> Floats:
        return self.beta[which] @ x_all.T + self.covariance.effects(self.weighted[:, which], self._u[:, which]).T


@dataclass(frozen=True, eq=False)
class LinkedFit:
    parameters: Parameters
    regression: Regression
    converged: bool


class LinkedModel:
    """`x` (m, p) and `psi` (m,) are those of the sampled rows."""

    def __init__(self, x: Floats, psi: Floats, method: VarianceMethod, links: Links, sampled: Flags, y: Floats) -> None:
        self.x, self.psi, self.method, self.links = x, psi, method, links
        # The search is in units of the plain model's variance, so the currency changes nothing.
        plain = AreaModel(x, psi, "adjusted_reml").fit(y[None]).variance[0]
        self._panel = Panel(links, sampled, np.maximum(psi, _SMALLEST_PSI * plain))
        self._units = np.where(_IS_VARIANCE, plain, 1.0)[links.free]
        least = 1e-6 if method == "adjusted_reml" else 0.0
        self._lower = np.where(_IS_VARIANCE, least, -LARGEST_CORRELATION)[links.free]
        self._upper = np.where(_IS_VARIANCE, np.inf, LARGEST_CORRELATION)[links.free]

    def fit(self, y: Floats, progress: Progress = no_progress) -> LinkedFit:
        evaluated = 0

        def loss(point: Floats) -> float:
            nonlocal evaluated
            evaluated += 1
            progress(evaluated / (evaluated + 50))
            return -float(self._at(point, y[None]).objective[0])

        starts = sorted(self._starts(), key=loss)[: 3 if len(y) <= _ROWS_FOR_SEVERAL_STARTS else 1]
        bounds, options = optimize.Bounds(self._lower, self._upper), {"eps": 1e-6, "ftol": 1e-11, "maxiter": 300}
        found = [optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds, options=options) for start in starts]
        best = min(found, key=lambda result: result.fun)
        point, settled = self._polished(loss, best.x)
        return LinkedFit(self._parameters(point), self._at(point, y[None]), settled or bool(best.success))

    def refitted(self, fit: LinkedFit, y: Floats, x_all: Floats, progress: Progress) -> tuple[Floats, Floats]:
        """Each replicate's means and variances, at the likeliest of candidate parameters that all replicates share.

        One factorisation then serves every replicate. The candidates are replicates' own one-step scoring estimates.
        """
        centre = np.array(fit.parameters)[self.links.free] / self._units
        start = self._at(centre, y)
        steps = np.eye(len(centre)) * np.where(centre + _STEP > self._upper, -_STEP, _STEP)
        scores = np.array([(self._at(centre + step, y).objective - start.objective) / step.sum() for step in steps])
        # The added term bounds the step of a parameter about which the data say nothing.
        information = scores @ scores.T / len(y) + np.diag(np.where(_IS_VARIANCE, 0.25, 2.0)[self.links.free])
        wanted = _CANDIDATES[len(centre)] * (2 if y.shape[1] <= _FEW_ROWS else 1)
        candidates = self._moved(centre, np.linalg.solve(information, scores).T[:wanted])
        best, mean = start.objective, start.means(x_all)
        variance = np.repeat(start.covariance.remaining_variance[None], len(y), axis=0)
        for position, candidate in enumerate(candidates):
            progress(position / len(candidates))
            found = self._at(candidate.clip(self._lower, self._upper), y)
            if (better := found.objective > best).any():
                best = np.maximum(best, found.objective)
                mean[better], variance[better] = found.means(x_all, better), found.covariance.remaining_variance
        return mean, variance

    def has_zero_variance(self, fit: LinkedFit) -> bool:
        return bool((np.array(fit.parameters)[_IS_VARIANCE & self.links.free] == 0).any())

    def _moved(self, centre: Floats, steps: Floats) -> Floats:
        """Taken on scales on which the likelihood is nearer a parabola: a shifted log, and Fisher's z."""
        is_variance = _IS_VARIANCE[self.links.free]
        rho, shifted = np.where(is_variance, 0, centre), np.where(is_variance, centre, 0) + 1
        correlations = np.tanh(np.arctanh(rho) + steps / np.maximum(1 - rho**2, 0.2))
        return np.where(is_variance, shifted * np.exp((steps / shifted).clip(max=3)) - 1, correlations)

    def _parameters(self, point: Floats) -> Parameters:
        values = np.zeros(len(_IS_VARIANCE))
        values[self.links.free] = point * self._units
        return Parameters(*values.tolist())

    def _at(self, point: Floats, y: Floats) -> Regression:
        return Regression(Covariance(self._panel, self._parameters(point)), self.x, y, self.method)

    def _starts(self) -> list[Floats]:
        free = self.links.free
        shares, across, over_time = (
            values if wanted else (0.0,)
            for values, wanted in (((0.15, 0.7), free[2]), ((0.0, 0.5, 0.85), free[1]), ((-0.5, 0.1, 0.7), free[3]))
        )
        return [
            np.array([(1 - share) * (1 - rho**2), rho, share, rho_time])[free]
            for share, rho, rho_time in product(shares, across, over_time)
        ]

    def _polished(self, loss: Callable[[Floats], float], point: Floats) -> tuple[Floats, bool]:
        """Newton steps on central differences, which are far more exact than the search's own."""
        sizes = _STEP * np.where(np.isinf(self._upper), np.maximum(point, 0.01), 1.0)
        for _ in range(4):
            inside = (point - 2 * sizes > self._lower) & (point + 2 * sizes < self._upper)
            steps, here = np.diag(sizes)[inside], loss(point)
            if not inside.any():
                return point, False
            up, down = (np.array([loss(point + side * step) for step in steps]) for side in (1, -1))
            curvature = np.diag(up + down - 2 * here)
            for a, b in zip(*np.tril_indices(len(steps), -1), strict=True):
                curvature[a, b] = curvature[b, a] = loss(point + steps[a] + steps[b]) - up[a] - up[b] + here
            move = -np.linalg.pinv(curvature, 1e-6) @ (up - down) / 2
            moved = (point + move @ steps).clip(self._lower, self._upper)
            if loss(moved) > here + 1e-9:
                return point, False
            point = moved
            if np.abs(move).max() < 0.1:
                return point, True
        return point, False
