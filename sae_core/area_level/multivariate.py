"""The multivariate Fay-Herriot model, y = Xβ + u + e with u ~ N(0, G) and e ~ N(0, Ψ), fitted to many y at once.

Written by hand for the same reason as the plain model. Components come first in every array, so that each entry of the
small matrices is one long array: y (q, batch, m), Ψ (q, q, m), G (batch, q, q).

References
----------
Benavent and Morales (2016), Computational Statistics and Data Analysis 94, 372-390.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Literal

import numpy as np

from sae_core.arrays import Flags, Floats
from sae_core.modelling.summary import cooks_distances

Structure = Literal["unstructured", "diagonal"]

_MOST_STEPS = 200
_NO_MATTER = 1e-5  # of log-likelihood left to gain; near the boundary the search crawls long after that
_BOUNDARY = 1e-6  # of G's smallest eigenvalue, in units of the residuals' variances


@dataclass(frozen=True, eq=False)
class MultivariateFits:
    g: Floats  # (batch, q, q)
    beta: Floats  # (batch, all components' coefficients)
    covariance: Floats
    weights: Floats  # V⁻¹, (q, q, batch, m)
    weighted: Floats  # V⁻¹ times the residuals
    objective: Floats
    log_likelihood: Floats
    converged: Flags


def inverse_and_log_determinant(matrices: Floats) -> tuple[Floats, Floats]:
    """Of positive definite (q, q, ...) matrices, by sweeping: NumPy's own call is slow on many tiny ones."""
    swept, size = matrices.copy(), len(matrices)
    log_determinant = np.zeros(matrices.shape[2:])
    for k in range(size):
        pivot = swept[k, k].copy()
        log_determinant += np.log(pivot)
        swept[k, k] = 1
        swept[k] /= pivot
        for row in (row for row in range(size) if row != k):
            multiple = swept[row, k].copy()
            swept[row, k] = 0
            swept[row] -= multiple * swept[k]
    return swept, log_determinant


class MultivariateModel:
    """`x` holds each component's matrix for the m areas. `seen` (q, m) says which of their estimates exist.

    `adjusted` multiplies the restricted likelihood by the q-th root of |G|, which keeps G off the boundary.
    """

    def __init__(self, x: Sequence[Floats], psi: Floats, seen: Flags, structure: Structure, adjusted: bool) -> None:
        self.x, self.seen, self.adjusted, q = x, seen, adjusted, len(x)
        self._pairs = seen[:, None] & seen
        self.psi = np.where(self._pairs, psi, np.eye(q)[:, :, None])
        edges = np.cumsum([0, *(each.shape[1] for each in x)]).tolist()
        self.terms = [slice(start, stop) for start, stop in pairwise(edges)]
        self._products = {
            (j, k): (x[j][:, :, None] * x[k][:, None, :]).reshape(len(x[j]), -1) for j, k in product(range(q), repeat=2)
        }
        self._rows, self._columns = np.tril_indices(q) if structure == "unstructured" else np.diag_indices(q)
        self._units = np.zeros((len(self._rows), q, q))  # one for each free entry of G's Cholesky factor
        self._units[range(len(self._rows)), self._rows, self._columns] = 1

    def fit(self, y: Floats, tolerance: float = 1e-14) -> MultivariateFits:
        """Scoring on G's Cholesky factor, so that a variance of 0 or a correlation of ±1 is an ordinary point."""
        y = np.where(self.seen[:, None], y, 0.0)
        scale = self._scale(y)
        point = np.repeat(np.sqrt(0.5) * (self._rows == self._columns)[None], y.shape[1], axis=0)
        units, active = self._units * scale[:, None], np.arange(y.shape[1])
        converged = np.zeros(y.shape[1], dtype=bool)
        state = self._at(np.tensordot(point, units, 1), y)
        for _ in range(_MOST_STEPS):
            step, gain = self._step(point[active], units, state)
            converged[active] = gain < max(tolerance, _NO_MATTER)
            active, step, before = (
                active[gain >= tolerance],
                step[gain >= tolerance],
                state.objective[gain >= tolerance],
            )
            if not len(active):
                break
            for _ in range(30):
                state = self._at(np.tensordot(point[active] + step, units, 1), y[:, active])
                if not (worse := state.objective < before - 1e-12 * np.abs(before)).any():
                    break
                step[worse] /= 3
            point[active] += step
        return self._at(np.tensordot(point, units, 1), y, converged)

    def on_boundary(self, fits: MultivariateFits, y: Floats) -> bool:
        scale = self._scale(np.where(self.seen[:, None], y, 0.0))
        return bool(np.linalg.eigvalsh(fits.g[0] / np.outer(scale, scale))[0] < _BOUNDARY)

    def fitted(self, beta: Floats, x: Sequence[Floats]) -> Floats:
        return np.stack([beta[:, terms] @ own.T for terms, own in zip(self.terms, x, strict=True)])

    def predict(self, fits: MultivariateFits, x_all: Sequence[Floats], sampled: Flags) -> tuple[Floats, Floats]:
        """Every area's means (q, batch, areas) and covariances (q, q, batch, areas), given the parameters."""
        mean, g = self.fitted(fits.beta, x_all), fits.g
        mean[:, :, sampled] += np.einsum("bjk,kbm->jbm", g, fits.weighted)
        covariance = np.repeat(g.transpose(1, 2, 0)[..., None], len(sampled), axis=-1)
        covariance[..., sampled] -= np.einsum("jlbm,bln->jnbm", np.einsum("bjk,klbm->jlbm", g, fits.weights), g)
        return mean, covariance

    def analytical_mse(self, fits: MultivariateFits, x_all: Sequence[Floats], sampled: Flags) -> Floats:
        """G1 + G2 + 2 G3 of the first fit, (areas, q, q)."""
        g, q = fits.g[0], fits.covariance[0]
        w, x = np.zeros((len(sampled), *g.shape)), self._blocks(x_all)
        w[sampled] = fits.weights[:, :, 0].transpose(2, 0, 1)
        slopes = np.maximum(self._units, self._units.transpose(0, 2, 1))
        moved = w @ slopes[:, None]
        inner = q @ np.einsum("djp,adjk,dkr->apr", x, moved @ w, x, optimize=True)
        traces = np.einsum("adjk,cdkj->ac", moved, moved - 2 * w @ x @ q @ x.transpose(0, 2, 1) @ moved)
        information = (traces + np.einsum("apr,crp->ac", inner, inner)) / 2
        size = np.sqrt(information.diagonal())
        spread = np.linalg.pinv(information / np.outer(size, size)) / np.outer(size, size)
        g3 = np.einsum("ac,ajk,cdkl->djl", spread, slopes, moved)
        shrink = np.eye(len(g)) - g @ w
        return shrink @ g + shrink @ (x @ q @ x.transpose(0, 2, 1) + 2 * g3) @ shrink.transpose(0, 2, 1)

    def cooks_distance(self, fits: MultivariateFits) -> Floats:
        """How far β moves when an area is left out with all its components, G held fixed."""
        x, w, q = self._blocks(self.x), fits.weights[:, :, 0].transpose(2, 0, 1), fits.covariance[0]
        left = np.eye(len(self.x)) - w @ x @ q @ x.transpose(0, 2, 1)
        removable = np.abs(np.linalg.det(left)) > 1e-8
        pull = np.linalg.solve(left[removable], fits.weighted[:, 0].T[removable, :, None])
        distance = np.full(len(x), np.nan)
        distance[removable] = cooks_distances((q @ x[removable].transpose(0, 2, 1) @ pull)[:, :, 0], q)
        return distance

    def _blocks(self, x: Sequence[Floats]) -> Floats:
        """(areas, q, coefficients)."""
        result = np.zeros((len(x[0]), len(x), self.terms[-1].stop))
        for k, terms in enumerate(self.terms):
            result[:, k, terms] = x[k]
        return result

    def _scale(self, y: Floats) -> Floats:
        """Each component's typical residual, in units of which the search runs."""
        found = []
        for k, (x, seen) in enumerate(zip(self.x, self.seen, strict=True)):
            residual = y[k, 0, seen] - x[seen] @ np.linalg.lstsq(x[seen], y[k, 0, seen], rcond=None)[0]
            found.append(max(np.median(residual**2), np.median(self.psi[k, k, seen]) / 10))
        return np.sqrt(found)

    def _at(self, root: Floats, y: Floats, converged: Flags | None = None) -> MultivariateFits:
        g, pairs, batch = root @ root.transpose(0, 2, 1), self._pairs[:, :, None], len(root)
        w, log_determinant = inverse_and_log_determinant(g.transpose(1, 2, 0)[..., None] * pairs + self.psi[:, :, None])
        w *= pairs
        gram = np.empty((batch, self.terms[-1].stop, self.terms[-1].stop))
        for (j, k), products in self._products.items():
            gram[:, self.terms[j], self.terms[k]] = (w[j, k] @ products).reshape(batch, self.x[j].shape[1], -1)
        size = np.sqrt(gram.diagonal(axis1=1, axis2=2))
        size = size[:, :, None] * size[:, None]
        covariance, weighted = np.linalg.inv(gram / size) / size, np.einsum("jkbm,kbm->jbm", w, y)
        moments = np.concatenate([own @ x for own, x in zip(weighted, self.x, strict=True)], axis=1)
        beta = (covariance @ moments[:, :, None])[:, :, 0]
        residual = y - self.fitted(beta, self.x)
        weighted = np.einsum("jkbm,kbm->jbm", w, residual)
        misfit = log_determinant.sum(axis=1) + np.einsum("jbm,jbm->b", weighted, residual)
        log_likelihood = -0.5 * (misfit + self.seen.sum() * np.log(2 * np.pi))
        objective = log_likelihood - 0.5 * np.linalg.slogdet(gram)[1]
        if self.adjusted:
            objective += 2 * np.log(np.abs(root.diagonal(axis1=1, axis2=2)).clip(1e-300)).mean(axis=1)
        done = np.zeros(batch, dtype=bool) if converged is None else converged
        return MultivariateFits(g, beta, covariance, w, weighted, objective, log_likelihood, done)

    def _step(self, point: Floats, units: Floats, state: MultivariateFits) -> tuple[Floats, Floats]:
        """The step, and twice the gain that it promises."""
        w, (q, _, batch, m) = state.weights, state.weights.shape
        leverage = np.empty_like(w)
        for (j, k), products in self._products.items():
            leverage[j, k] = state.covariance[:, self.terms[j], self.terms[k]].reshape(batch, -1) @ products.T
        score = np.einsum("jbm,kbm->bjk", state.weighted, state.weighted) - w.sum(axis=3).transpose(2, 0, 1)
        score += np.einsum("jlbm,lnbm->bjn", np.einsum("jkbm,klbm->jlbm", w, leverage), w)
        flat = w.reshape(q * q, batch, m).transpose(1, 0, 2)
        squares = (flat @ flat.transpose(0, 2, 1)).reshape(batch, q, q, q, q)
        slopes = units @ np.tensordot(point, units, 1).transpose(0, 2, 1)[:, None]
        slopes = slopes + slopes.transpose(0, 1, 3, 2)
        gradient = np.einsum("bjk,bajk->ba", score, slopes) / 2
        curvature = np.einsum("bcln,baln->bac", slopes, np.einsum("bjlkn,bajk->baln", squares, slopes)) / 2
        curvature -= np.einsum("bjk,ajl,ckl->bac", score, units, units)
        if self.adjusted:
            own = np.flatnonzero(self._rows == self._columns)
            gradient[:, own] += 2 / q / point[:, own]
            curvature[:, own, own] += 2 / q / point[:, own] ** 2
        values, vectors = np.linalg.eigh(curvature)
        step = np.einsum("bak,bk,bck,bc->ba", vectors, 1 / np.abs(values).clip(1e-6), vectors, gradient)
        reach = 1 + np.abs(point).max(axis=1, keepdims=True)
        return step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / reach), np.sum(step * gradient, axis=1)
