"""The weights given the covariates and the outcome: E(w | x, y) = k_d exp(a'x + b y) among an area's sampled units.

References
----------
Pfeffermann and Sverchkov (2007), JASA 102, 1427-1439.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.arrays import Floats
from sae_core.modelling.summary import coefficient_table
from sae_core.unit_level.nested_error import NestedErrorModel

OUTCOME = "(outcome)"
_MOST_STEPS = 60
# Gains in quasi-likelihood. A replicate's is about a thousandth of a standard error.
_NO_GAIN, _SMALL_GAIN = 1e-18, 1e-6
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class WeightFit:
    """A fitted model of the weights."""

    slopes: Floats  # of the covariates' directions within areas, and last b
    information: Floats
    converged: bool

    @property
    def b(self) -> float:
        """The outcome's slope, which is 0 where sampling is not informative."""
        return float(self.slopes[-1])


class WeightModel:
    """The model E(w) = k_d exp(a'x + b y), fitted by Poisson quasi-likelihood with each k_d profiled out.

    It assumes only the mean, and ignores the weights' scale.
    """

    def __init__(self, model: NestedErrorModel) -> None:
        self._model, self._area = model, model.area
        self._counts = np.bincount(model.area)
        self._summing = sparse.csr_array((np.ones(len(model.area)), (model.area, np.arange(len(model.area)))))
        centred = self._centred(model.x)
        spread, directions = np.linalg.eigh(centred.T @ centred)
        # What is constant within areas is part of k_d.
        self.directions, self._absorbed = directions[:, spread > 1e-10], directions[:, spread <= 1e-10]
        self._x = centred @ self.directions

    def fit(self, y: Floats, weights: Floats, start: WeightFit | None = None) -> WeightFit:
        """Estimate a and b by Newton's steps. The information is worked out again only when they are slow."""
        y, weights = self._centred(y[:, None])[:, 0], self._relative(weights)
        slopes = np.zeros(self._x.shape[1] + 1) if start is None else start.slopes
        fitted, value = self._fitted(slopes, y, weights)
        information, last_gain = self._information(y, fitted) if start is None else start.information, np.inf
        for _ in range(_MOST_STEPS):
            score = np.append((weights - fitted) @ self._x, (weights - fitted) @ y)
            step = _solved(information, score)
            if (gain := float(step @ score)) < (_SMALL_GAIN if start else _NO_GAIN):
                return WeightFit(slopes + step * (gain > _NO_GAIN), information, True)
            if gain > last_gain / 10:
                information = self._information(y, fitted)
                step = _solved(information, score)
            while (tried := self._fitted(slopes + step, y, weights))[1] < value - _ROUNDING * len(y):
                step = step / 2
            slopes, (fitted, value), last_gain = slopes + step, tried, gain
        return WeightFit(slopes, information, False)

    def coefficients(self, fit: WeightFit, y: Floats, weights: Floats) -> pd.DataFrame:
        """The table of coefficients, with the outcome first and sandwich standard errors.

        Areas are the independent units, which allows for any clusters inside them.
        """
        y, weights, areas = self._centred(y[:, None])[:, 0], self._relative(weights), len(self._counts)
        fitted = self._fitted(fit.slopes, y, weights)[0]
        scores = self._summing @ (np.column_stack([self._x, y]) * (weights - fitted)[:, None])
        moves = _solved(self._information(y, fitted), scores.T)
        # Weights that the model fits exactly leave only rounding, which must not pass for evidence.
        floor = 1e-12 * np.linalg.pinv(fit.information)
        basis, columns = self._model.basis, self.directions.shape[1]
        own = np.linalg.norm(basis @ self._absorbed, axis=1) < 1e-6 * np.linalg.norm(basis, axis=1)
        to_terms = np.vstack([np.eye(columns + 1)[-1], np.pad(basis[own] @ self.directions, ((0, 0), (0, 1)))])
        names = [OUTCOME, *np.array(self._model.names)[own].tolist()]
        return coefficient_table(names, fit.slopes, moves @ moves.T * areas / (areas - 1) + floor, to_terms, areas - 1)

    def ratios(self, fit: WeightFit, y: Floats, weights: Floats) -> Floats:
        """Each weight over what the model expects of it."""
        weights = self._relative(weights)
        return weights / self._fitted(fit.slopes, self._centred(y[:, None])[:, 0], weights)[0]

    def _centred(self, columns: Floats) -> Floats:
        return columns - (self._summing @ columns / self._counts[:, None])[self._area]

    def _relative(self, weights: Floats) -> Floats:
        return weights * (self._counts / np.bincount(self._area, weights))[self._area]

    def _fitted(self, slopes: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
        """The expected relative weights, and the quasi-likelihood."""
        logs = np.clip(self._x @ slopes[:-1] + slopes[-1] * y, -300, 300)
        raw = np.exp(logs)
        means = np.bincount(self._area, raw) / self._counts
        return raw / means[self._area], float(weights @ logs - self._counts @ np.log(means))

    def _information(self, y: Floats, fitted: Floats) -> Floats:
        z = np.column_stack([self._x, y])
        totals = self._summing @ (weighted := z * fitted[:, None])
        return weighted.T @ z - (totals.T / self._counts) @ totals


def _solved(information: Floats, scores: Floats) -> Floats:
    """Scaled first, since the outcome may be in money. An outcome with no spread of its own gets no slope."""
    scale = 1 / np.sqrt(np.maximum(np.diag(information), 1e-300))
    return (np.linalg.pinv(information * np.outer(scale, scale), 1e-12) * np.outer(scale, scale)) @ scores
