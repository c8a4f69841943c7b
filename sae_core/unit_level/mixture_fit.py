"""A mixture of nested-error models, in which each area belongs to one latent group, fitted by EM to many y at once.

Every step needs only each area's sums. The M-step is one scoring step of REML with the areas weighted by their chances.

References
----------
Bikauskaite, Molina and Morales (2022), JRSS A.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
from scipy import sparse

from sae_core.arrays import Flags, Floats
from sae_core.modelling.design_matrix import WeightedGram
from sae_core.unit_level.nested_error import NestedErrorModel, NestedFits

MOST_GROUPS = 4
_SPARE_AREAS = 4  # that a group needs beyond its coefficients that are constant within areas
_ROWS_PER_COEFFICIENT = 5
_LEAST_VARIANCE = 0.02  # of the pooled σ²e; below it a group has closed in on repeated values
_BORROWED_AREAS = 0.1  # of the pooled fit, which settles the coefficients that a group's own areas cannot
_MOST_STEPS = 500
_SMALL_CHANGE = 1e-5  # in an area's chances, and in the weight of its mean
_CUTS = (0.12, 0.5, 0.88)


@dataclass(frozen=True, eq=False)
class AreaSums:
    """The sums within each area that EM needs.

    Each field has the batch as its first axis, which may have length 1.
    """

    means: Floats  # (batch, areas)
    xy: Floats  # (batch, areas, p), like yy centred within areas
    yy: Floats
    pooled_beta: Floats
    pooled_sigma2_e: Floats

    def rows(self, which: Any) -> "AreaSums":
        """Select members of the batch."""
        return AreaSums(*(part if len(part) == 1 else part[which] for part in vars(self).values()))


@dataclass(frozen=True, eq=False)
class MixtureFits:
    """A batch of fitted mixtures.

    Each field is (batch, groups, ...), but for the last two. β is on the model's orthonormal basis.
    """

    shares: Floats
    beta: Floats
    covariance: Floats  # of β, given the chances
    sigma2_e: Floats
    ratio: Floats  # σ²u / σ²e
    residual: Floats  # of each area's mean
    within: Floats  # each area's residual sum of squares around its own mean
    chances: Floats  # that each area belongs to the group
    log_likelihood: Floats
    converged: Flags

    @property
    def sigma2_u(self) -> Floats:
        return self.ratio * self.sigma2_e

    def rows(self, which: Any) -> "MixtureFits":
        """Select members of the batch."""
        return MixtureFits(*(part[which] for part in vars(self).values()))

    def relabelled(self, order: Any) -> "MixtureFits":
        """Put the groups in another `order`, which is (batch, groups)."""
        batch = np.arange(len(order))[:, None]
        return MixtureFits(*(part if part.ndim == 1 else part[batch, order] for part in vars(self).values()))


class MixtureModel:
    """Fit mixtures of nested-error models by EM. `pooled` is the fit of one group to the real sample."""

    def __init__(self, model: NestedErrorModel, pooled: NestedFits) -> None:
        self._model, self._ratio, self.rows = model, pooled.sigma2_u / pooled.sigma2_e, np.bincount(model.area)
        (rows, p), areas = model.x.shape, len(model.counts)
        self.own_xx = model.own_products(np.zeros(rows))[:, :-1, :-1]
        self._flat_xx, self._gram = self.own_xx.reshape(areas, p * p), WeightedGram(model.x_means)
        centred = (model.x - model.x_means[model.area]) / model.scale[:, None]
        places = (model.area[:, None] * p + np.arange(p)).ravel(), np.arange(rows).repeat(p)
        self._crossing = sparse.csr_array((centred.ravel(), places), shape=(areas * p, rows))
        self._borrowed = _BORROWED_AREAS / areas * np.linalg.inv(pooled.covariance[0] / pooled.sigma2_e[0])
        self.least_areas = _SPARE_AREAS + int(np.sum(np.linalg.eigvalsh(self.own_xx.sum(axis=0)) < 1e-10))

    def sums(self, y: Floats) -> AreaSums:
        """Reduce `y`, which is (batch, rows), to each area's sums."""
        model, whole = self._model, self._model.sums(y)
        centred, pooled = y - whole.means.take(model.area, axis=1), model.at_ratio(self._ratio, whole)
        xy = (self._crossing @ centred.T).T.reshape(len(y), len(self.rows), -1)
        yy = np.stack([np.bincount(model.area, row * row / model.scale) for row in centred])
        return AreaSums(whole.means, xy, yy.astype(float), pooled.beta, pooled.sigma2_e)

    def one_group(self, sums: AreaSums) -> MixtureFits:
        """Fit the model with every area in the same group."""
        return self._fit(sums, np.ones((1, 1, len(self.rows))), self._ratio[None])

    def with_another_group(self, sums: AreaSums, fewer: MixtureFits) -> MixtureFits | None:
        """Fit a mixture with one group more than `fewer`.

        The likeliest sound fit from many starts, with the largest group first. None if every one degenerates.
        """
        if len(self.rows) < self.least_areas * (fewer.shares.shape[1] + 1):
            return None
        starts = np.stack(list(self._splits(sums, fewer)))
        fits = self._fit(sums, starts, np.full(starts.shape[:2], self._ratio[0]))
        sound = np.flatnonzero(self._are_sound(fits, sums))
        if not sound.size:
            return None
        best = fits.rows(sound[[np.argmax(fits.log_likelihood[sound])]])
        if not best.converged[0]:  # EM crawls where groups are alike
            best = self._fit(sums, best.chances, best.ratio, 20 * _MOST_STEPS)
        return best.relabelled(np.argsort(-best.shares, axis=1, kind="stable"))

    def refit(self, y: Floats, real: MixtureFits) -> MixtureFits:
        """Fit each row of `y`, starting from the real fit and under the labels that agree most with it."""
        fits = self._fit(self.sums(y), real.chances.repeat(len(y), axis=0), real.ratio.repeat(len(y), axis=0))
        groups = np.arange(real.shares.shape[1])
        overlap, orders = fits.chances @ real.chances[0].T, np.array(list(permutations(groups)))
        return fits.relabelled(orders[overlap[:, orders, groups].sum(axis=2).argmax(axis=1)])

    def parameters(self, groups: int) -> int:
        """Count the free parameters: each group's β, two variances and share, less one."""
        return groups * (self._model.x.shape[1] + 3) - 1

    def mean_weights(self, ratio: Floats) -> Floats:
        """σ²e over the variance of each area's mean residual."""
        return self._model.counts / (1 + ratio[..., None] * self._model.counts)

    def scores(self, sums: AreaSums, fits: MixtureFits) -> Floats:
        """(groups, areas, p): each area's pull on the first fit's coefficients, times σ²e."""
        between = (self.mean_weights(fits.ratio[0]) * fits.residual[0])[:, :, None] * self._model.x_means
        return sums.xy[0] - np.einsum("dij,kj->kdi", self.own_xx, fits.beta[0]) + between

    def _splits(self, sums: AreaSums, fewer: MixtureFits) -> Iterator[Floats]:
        """Each group is cut in two by its areas' level, distance from the model, spread and slopes."""
        chances, residual = fewer.chances[0], fewer.residual[0] * np.sqrt(self.mean_weights(fewer.ratio[0]))
        spread = (fewer.within[0] / fewer.sigma2_e[0, :, None] - (self.rows - 1)) / np.sqrt(self.rows)
        pulls = (sums.xy[0] - np.einsum("dij,kj->kdi", self.own_xx, fewer.beta[0])) / np.sqrt(self.rows)[:, None]
        for group, own in enumerate(chances):
            direction = np.linalg.eigh((pulls[group].T * own) @ pulls[group])[1][:, -1]
            for trait in (residual[group], np.abs(residual[group]), spread[group], pulls[group] @ direction):
                order = np.argsort(trait, kind="stable")
                below = (np.cumsum(own[order]) / own.sum())[np.argsort(order)]
                for cut in _CUTS:
                    start = np.vstack([chances, own * (below > cut)])
                    start[group] -= start[-1]
                    yield start

    def _are_sound(self, fits: MixtureFits, sums: AreaSums) -> Flags:
        enough_rows = fits.chances @ self.rows >= _ROWS_PER_COEFFICIENT * (self._model.x.shape[1] + 2)
        varies = fits.sigma2_e > _LEAST_VARIANCE * sums.pooled_sigma2_e[:, None]
        return np.all((fits.chances.sum(axis=2) >= self.least_areas - 0.5) & enough_rows & varies, axis=1)

    def _fit(self, sums: AreaSums, chances: Floats, ratio: Floats, steps: int = _MOST_STEPS) -> MixtureFits:
        """Each member of the batch stops by itself, so its result does not depend on the others."""
        fits = self._step(sums, chances, ratio)
        for _ in range(steps):
            if not (active := np.flatnonzero(~fits.converged)).size:
                break
            moved = self._step(sums.rows(active), fits.chances[active], fits.ratio[active])
            for part, new in zip(vars(fits).values(), vars(moved).values(), strict=True):
                part[active] = new
        return fits

    def _step(self, sums: AreaSums, chances: Floats, ratio: Floats) -> MixtureFits:
        model, (batch, groups, areas), p = self._model, chances.shape, self._model.x.shape[1]

        def gram(weights: Floats) -> Floats:
            return self._gram(weights.reshape(-1, areas)).reshape(batch, groups, p, p)

        weights, means, pooled = self.mean_weights(ratio), sums.means[:, None], sums.pooled_sigma2_e[:, None]
        held = chances * weights
        inverse = np.linalg.inv((chances @ self._flat_xx).reshape(batch, groups, p, p) + gram(held) + self._borrowed)
        right = chances @ sums.xy + (held * means) @ model.x_means + (sums.pooled_beta @ self._borrowed)[:, None]
        beta = (inverse @ right[..., None])[..., 0]
        residual = means - beta @ model.x_means.T
        products = (beta[..., None] * beta[:, :, None]).reshape(batch, groups, p * p)
        within = np.maximum(sums.yy[:, None] - 2 * beta @ sums.xy.swapaxes(1, 2) + products @ self._flat_xx.T, 0)
        # One more row with the pooled variance keeps that of a vanishing group positive.
        squares = np.sum(chances * within + held * residual**2, axis=2) + pooled
        sigma2_e = squares / (np.maximum(chances @ self.rows - p, 0) + 1)
        slope = np.sum(held * weights * residual**2, axis=2) / sigma2_e - held.sum(axis=2)
        slope += np.einsum("bkij,bkij->bk", inverse, gram(held * weights))
        curvature = np.sum(held * weights, axis=2) + np.mean(weights**2, axis=2)
        ratio = np.clip(ratio + slope / curvature, 0, 4 * ratio + 1)

        shares, moved = np.maximum(chances.mean(axis=2), 1e-300), self.mean_weights(ratio)
        logs = np.log(shares)[..., None] - 0.5 * (
            self.rows * np.log(2 * np.pi * sigma2_e)[..., None]
            + np.log(model.counts / moved)
            + (within + moved * residual**2) / sigma2_e[..., None]
        )
        relative = np.exp(logs - (highest := logs.max(axis=1, keepdims=True)))
        posterior = relative / (total := relative.sum(axis=1, keepdims=True))
        change = np.maximum(np.abs(posterior - chances), posterior * np.abs(moved / weights - 1))
        return MixtureFits(
            shares=shares,
            beta=beta,
            covariance=inverse * sigma2_e[..., None, None],
            sigma2_e=sigma2_e,
            ratio=ratio,
            residual=residual,
            within=within,
            chances=posterior,
            log_likelihood=np.sum(highest + np.log(total), axis=(1, 2)) - np.log(model.scale).sum() / 2,
            converged=change.max(axis=(1, 2)) < _SMALL_CHANGE,
        )
