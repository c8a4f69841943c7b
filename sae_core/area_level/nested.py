"""Fay-Herriot with effects of larger areas: y = x'β + v + u + e, where the areas of one larger area share v.

Shapes: y (batch, m), x (m, p), and the variances of u and v (batch, 2). The covariance is diagonal plus one block of
ones for each larger area, so its inverse has a closed form.

References
----------
Torabi and Rao (2014), Journal of Multivariate Analysis 127, 36-55.
"""

from dataclasses import dataclass, fields
from typing import Literal

import numpy as np
from scipy import sparse

from sae_core.area_level.fay_herriot import FayHerriotFit, Solution
from sae_core.area_level.model import VarianceMethod
from sae_core.arrays import Flags, Floats, Integers
from sae_core.modelling.bootstrap import Progress
from sae_core.modelling.summary import cooks_distances

_MOST_STEPS = 500
# The squared length of the last step, in standard errors.
_TOLERANCE, _REPLICATE_TOLERANCE = 1e-14, 1e-4


class NestedRegression:
    """Generalised least squares of a batch of y, each at its own variances."""

    def __init__(self, x: Floats, psi: Floats, parent: Integers, parents: int, y: Floats, variances: Floats) -> None:
        self.variances, self._parent = variances, parent
        self._members = sparse.csr_array((np.ones(len(psi)), (parent, np.arange(len(psi)))), (parents, len(psi)))
        self.w = w = 1 / (variances[:, :1] + psi)
        self._precision = self.summed(w)
        self._kept = 1 / (1 + variances[:, 1:] * self._precision)
        self.remaining = variances[:, 1:] * self._kept  # the variance of each v, given the data
        self.weighted_x = self._solved(np.broadcast_to(x.T, (len(y), *x.T.shape)))  # (batch, p, m)
        self.covariance = np.linalg.inv(self.weighted_x @ x)
        self.beta = (self.covariance @ (self.weighted_x @ y[:, :, None]))[:, :, 0]
        self.residual = y - self.beta @ x.T
        self.weighted = self._solved(self.residual[:, None])[:, 0]
        self.inverse_diagonal = w - w**2 * self.remaining[:, parent]

    def summed(self, values: Floats) -> Floats:
        """Add the last axis up by larger area."""
        return (self._members @ values.reshape(-1, values.shape[-1]).T).T.reshape(*values.shape[:-1], -1)

    @property
    def log_likelihood(self) -> Floats:
        determinant = np.log(self.w / (2 * np.pi)).sum(axis=1) + np.log(self._kept).sum(axis=1)
        return (determinant - np.sum(self.weighted * self.residual, axis=1)) / 2

    def scoring(self, method: VarianceMethod) -> tuple[Floats, Floats]:
        """Twice the score (batch, 2) and twice the information (batch, 2, 2) of the variances."""
        shared, c = self._precision * self._kept, self.remaining
        squares, cubes = self.summed(self.w**2), self.summed(self.w**3)
        of_u = np.sum(self.weighted**2 - self.inverse_diagonal, axis=1)
        of_v = np.sum(self.summed(self.weighted) ** 2 - shared, axis=1)
        if method != "ml":
            of_u, of_v = (
                score + np.sum(self.covariance @ z * z, axis=(1, 2))
                for score, z in ((of_u, self.weighted_x), (of_v, self.summed(self.weighted_x)))
            )
        uu = np.sum(squares - 2 * c * cubes + (c * squares) ** 2, axis=1)
        uv, vv = np.sum(self._kept**2 * squares, axis=1), np.sum(shared**2, axis=1)
        if method == "adjusted_reml":
            of_u, uu = of_u + 2 / self.variances[:, 0], uu + 2 / self.variances[:, 0] ** 2
        return np.column_stack([of_u, of_v]), np.array([[uu, uv], [uv, vv * (1 + 1e-9)]]).transpose(2, 0, 1)

    def _solved(self, z: Floats) -> Floats:
        z = self.w[:, None] * z
        return z - self.w[:, None] * (self.remaining[:, None] * self.summed(z))[:, :, self._parent]


@dataclass(frozen=True, eq=False)
class NestedModel:
    """`parent` numbers the larger area of every area, sampled or not. `x` and `psi` are those of the sampled."""

    x: Floats
    psi: Floats
    method: VarianceMethod
    parent: Integers
    sampled: Flags

    def at(self, y: Floats, variances: Floats) -> NestedRegression:
        return NestedRegression(self.x, self.psi, self.parent[self.sampled], self.parent.max() + 1, y, variances)

    def fit(self, y: Floats, start: Floats, tolerance: float) -> tuple[NestedRegression, bool]:
        """Fisher scoring, with the variances held at 0 or above and the steps shortened where they turn back."""
        variances, rows = np.tile(start, (len(y), 1)), np.arange(len(y))
        pace, last = np.ones(len(y)), np.zeros((len(y), 2))
        for _ in range(_MOST_STEPS):
            here = variances[rows]
            score, information = self.at(y[rows], here).scoring(self.method)
            step = _bounded_step(score, information, here * [0.9 if self.method == "adjusted_reml" else 1, 1])
            pace[rows] *= np.where(np.einsum("bi,bij,bj->b", step, information, last[rows]) < 0, 0.6, 1.1)
            pace, last[rows] = pace.clip(max=1), step
            moving = np.einsum("bi,bij,bj->b", step, information, step) > tolerance
            variances[rows] = here + np.where(moving, pace[rows], 1)[:, None] * step
            if not len(rows := rows[moving]):
                break
        return self.at(y, variances), not len(rows)

    def predict(self, found: NestedRegression, x_all: Floats) -> tuple[Floats, Floats]:
        """Mean and variance of every area's value given the data, with the parameters taken as known."""
        of_u, of_v = found.variances[:, :1], found.variances[:, 1:]
        mean = found.beta @ x_all.T + (of_v * found.summed(found.weighted))[:, self.parent]
        mean[:, self.sampled] += of_u * found.weighted
        shrink = np.ones(mean.shape)
        shrink[:, self.sampled] = self.psi * found.w
        return mean, shrink * of_u + shrink**2 * found.remaining[:, self.parent]


def _bounded_step(score: Floats, information: Floats, room: Floats) -> Floats:
    """The step that maximises the quadratic approximation, among those that go down by no more than `room`."""
    steps = [np.linalg.solve(information, score[:, :, None])[:, :, 0]]
    for held, free in ((0, 1), (1, 0)):
        step = -room
        along = (score[:, free] + information[:, 0, 1] * room[:, held]) / information[:, free, free]
        step[:, free] = np.maximum(along, step[:, free])
        steps.append(step)
    every = np.array(steps)
    gain = np.sum(every * score, axis=2) - np.einsum("kbi,bij,kbj->kb", every, information, every) / 2
    return every[np.where((every >= -room).all(axis=2), gain, -np.inf).argmax(axis=0), np.arange(len(score))]


@dataclass(frozen=True, kw_only=True, eq=False)
class NestedFayHerriotFit(FayHerriotFit):
    """`model` and `fits` stay those of the plain model."""

    nested: NestedModel
    found: NestedRegression
    converged: bool

    @property
    def method(self) -> VarianceMethod:
        return self.nested.method

    @property
    def values_per_replicate(self) -> int:
        return self.x_all.size

    def prediction(self) -> tuple[Floats, Floats]:
        mean, variance = self.nested.predict(self.found, self.x_all)
        return mean[0], variance[0]

    def analytical_mse(self, progress: Progress) -> Floats:
        raise NotImplementedError("This model's MSE comes from the bootstrap.")

    def simulated(self, count: int, rng: np.random.Generator) -> Floats:
        areas, parent, (sd_u, sd_v) = len(self.x_all), self.nested.parent, np.sqrt(self.found.variances[0])
        z = rng.standard_normal((count, areas + parent.max() + 1))
        return self.x_all @ self.found.beta[0] + sd_u * z[:, :areas] + sd_v * z[:, areas + parent]

    def refitted(self, y: Floats, progress: Progress) -> tuple[Floats, Floats]:
        return self.nested.predict(self.nested.fit(y, self.found.variances[0], _REPLICATE_TOLERANCE)[0], self.x_all)

    def solution(self, *, influence: bool = True) -> Solution:
        """A residual is taken from what all the other areas predict. The area effect leaves out the larger area's."""
        found, (of_u, of_v) = self.found, self.found.variances[0]
        own, weighted, q = found.inverse_diagonal[0], found.weighted[0], found.covariance[0]
        pulls = found.weighted_x[0].T @ q
        left = own - np.sum(pulls * found.weighted_x[0].T, axis=1)
        removable, distance = left > 1e-8 * own, np.full(len(own), np.nan)
        distance[removable] = cooks_distances(pulls[removable] * (weighted[removable] / left[removable])[:, None], q)
        mean, remaining = (part[self.sampled] for part in self.prediction())
        return Solution(
            beta=found.beta[0],
            covariance=q,
            parameters={"sigma2_u": float(of_u), "sigma2_larger": float(of_v)},
            converged=self.converged,
            log_likelihood=float(found.log_likelihood[0]),
            mse=remaining,
            areas={
                "fitted": mean - of_u * weighted,
                "residual": weighted / np.sqrt(own),
                "gamma": (1 - self.model.psi * own).clip(0, 1),
                "area_effect": of_u * weighted,
                "effect_sd": of_u * np.sqrt(own),
                "cooks_distance": distance,
            },
        )


def with_larger_areas(
    plain: FayHerriotFit, parent: Integers, method: VarianceMethod | Literal["auto"]
) -> NestedFayHerriotFit:
    """`auto` is REML, and adjusted REML where that gives the areas' own effects a variance of 0."""
    start = np.full(2, max(plain.fits.variance[0], plain.model.psi.min()) / 2)

    def fitted(by: VarianceMethod) -> NestedFayHerriotFit:
        model = NestedModel(plain.model.x, plain.model.psi, by, parent, plain.sampled)
        found, converged = model.fit(plain.y[None], start, _TOLERANCE)
        shared = {field.name: getattr(plain, field.name) for field in fields(FayHerriotFit)}
        return NestedFayHerriotFit(**shared, nested=model, found=found, converged=converged)

    fit = fitted("reml" if method == "auto" else method)
    return fitted("adjusted_reml") if method == "auto" and fit.found.variances[0, 0] == 0 else fit
