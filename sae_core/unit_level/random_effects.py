"""The ways to learn each area's effect from a sample, and to simulate such samples."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.arrays import Floats, Integers
from sae_core.modelling.summary import ModelSummary, coefficient_table, information_criteria
from sae_core.unit_level.clustering import Clustering
from sae_core.unit_level.nested_error import NestedErrorModel, NestedFits, variance_shares
from sae_core.unit_level.sample_complement import SamplingShift
from sae_core.unit_level.two_fold import TwoFoldFit, TwoFoldModel


class Streams(NamedTuple):
    """A separate random stream for each part of a simulated sample."""

    sampled: np.random.Generator  # the sampled areas' effects
    unsampled: np.random.Generator
    second_level: np.random.Generator
    units: np.random.Generator


@dataclass(frozen=True, kw_only=True, eq=False)
class Conditional:
    """The distribution of census units' transformed incomes. Each field has the batch as its first axis."""

    beta: Floats  # on the model's basis
    sigma2_e: Floats
    sigma2_cluster: Floats  # of effects that the census cannot place, which act as more unit error
    mean: Floats  # (batch, areas), of each area's effect
    variance: Floats  # (batch, areas)
    tilt: SamplingShift | None = None  # where the other fields describe an informative sample

    @property
    def groups(self) -> list["Conditional"]:
        """The distribution under each latent group, of which there is one outside a mixture."""
        return [self]

    def given(self, effects: Floats) -> Self:
        """The distribution with the area effects known."""
        return replace(self, mean=effects, variance=np.zeros((1, *effects.shape[1:])))

    def row(self, position: int) -> Self:
        """One member of the batch, as a batch of one."""
        arrays = {name: part for name, part in vars(self).items() if name != "tilt"}
        own: dict[str, Any] = {name: part if len(part) == 1 else part[position, None] for name, part in arrays.items()}
        return replace(self, tilt=self.tilt and self.tilt.row(position), **own)


@dataclass(frozen=True, kw_only=True, eq=False)
class Mixed(Conditional):
    """The distribution when each area is in one of several groups, which are every field's second axis."""

    chances: Floats  # (batch, groups, areas)

    @property
    def groups(self) -> list[Conditional]:
        arrays = {name: part for name, part in vars(self).items() if name not in ("tilt", "chances")}
        return [Conditional(**{name: part[:, k] for name, part in arrays.items()}) for k in range(self.beta.shape[1])]

    def among(self, member: Floats | Integers) -> "Mixed":
        """The distribution with each area's group known. `member` is (batch, areas)."""
        return replace(self, chances=1.0 * (member[:, None] == np.arange(self.beta.shape[1])[:, None]))


@dataclass(frozen=True, eq=False)
class Simulated:
    """A batch of samples, and the populations that they come from."""

    y: Floats
    truth: Conditional
    reweighting: Floats | None = None  # each row's weight over its real one, where the weights follow y


class RandomEffects(ABC):
    """A structure of random effects, fitted to `y`.

    `sampled` names the model's areas, and `codes` the areas wanted, sampled or not.
    """

    def __init__(self, model: NestedErrorModel, y: Floats, sampled: pd.Index) -> None:
        self.model, self.y, self.sampled = model, y, sampled

    @abstractmethod
    def conditional(self, codes: pd.Index, y: Floats | None = None) -> Conditional:
        """The census's distribution given the real sample, or fitted anew to each row of `y`."""

    @abstractmethod
    def effects(self, codes: pd.Index, streams: Streams, count: int, less: float) -> tuple[Floats, Floats]:
        """Simulated effects of the sampled areas and of those wanted, with their variance `less` than the fit's."""

    @abstractmethod
    def misplaced(self, clustering: Clustering) -> Floats | float:
        """The variance that the fit gives to the areas, and that belongs to PSUs and households."""

    @abstractmethod
    def summary(self, *, influence: bool = True) -> ModelSummary:
        """Describe the fit. Without `influence`, Cook's distances are left missing, which saves time."""

    @property
    def choices(self) -> dict[str, Any]:
        """The options that the fit has settled."""
        return {}

    @property
    def details(self) -> dict[str, Any]:
        """What a summary has no place for."""
        return {}

    def generating(self, fitted: Conditional, clustering: Clustering | None) -> Conditional:
        """The distribution that samples are drawn from: the fitted one, with the misplaced variance within areas."""
        moved = self.misplaced(clustering) if clustering else 0.0
        return replace(fitted, sigma2_cluster=fitted.sigma2_cluster + moved)

    def simulated(
        self, codes: pd.Index, fitted: Conditional, streams: Streams, count: int, clustering: Clustering | None = None
    ) -> Simulated:
        """Draw `count` samples from the fitted model, each with its population's effects."""
        truth = self.generating(fitted, clustering)
        less = float(truth.sigma2_cluster[0] - fitted.sigma2_cluster[0])
        sampled, of_areas = self.effects(codes, streams, count, less)
        errors = self.errors(truth.sigma2_e[0], truth.sigma2_cluster[0], streams, count, clustering)
        y = self.model.x @ fitted.beta[0] + sampled.take(self.model.area, axis=1) + errors
        return Simulated(y, truth.given(of_areas))

    def errors(
        self, sigma2_e: Floats, sigma2_cluster: Floats, streams: Streams, count: int, clustering: Clustering | None
    ) -> Floats:
        """Draw all that varies within areas, as (count, rows)."""
        shape = count, len(self.y)
        scores = clustering.scores(streams.units, count) if clustering else streams.units.standard_normal(shape)
        return np.sqrt(sigma2_e * self.model.scale + sigma2_cluster) * scores

    def refitted(self, codes: pd.Index, drawn: Simulated) -> Conditional:
        """The census's distribution given each simulated sample."""
        return self.conditional(codes, drawn.y)


def placed(values: Floats, position: Integers, otherwise: Floats | float) -> Floats:
    """Take `values` at `position` along the last axis, and `otherwise` where the position is -1."""
    return np.where(position >= 0, values[..., position], otherwise)


def _draw_pair(sd: float, size: int, position: Integers, streams: Streams, count: int) -> tuple[Floats, Floats]:
    sampled = sd * streams.sampled.standard_normal((count, size))
    return sampled, placed(sampled, position, sd * streams.unsampled.standard_normal((count, len(position))))


class OneFold(RandomEffects):
    """One effect for each area: given the sample, u ~ N(γ (ȳ - x̄'β), σ²u (1 - γ))."""

    @cached_property
    def fits(self) -> NestedFits:
        """The fit to the real sample, as a batch of one."""
        return self._fit(self.y[None])

    def conditional(self, codes: pd.Index, y: Floats | None = None) -> Conditional:
        return self.conditional_of(self.fits if y is None else self._fit(y), codes)

    def conditional_of(self, fits: NestedFits, codes: pd.Index) -> Conditional:
        """The census's distribution under these fits. An unsampled area's effect is N(0, σ²u)."""
        position = self.sampled.get_indexer(codes)
        return Conditional(
            beta=fits.beta,
            sigma2_e=fits.sigma2_e,
            sigma2_cluster=np.zeros(1),
            mean=placed(fits.effects, position, 0.0),
            variance=fits.sigma2_u[:, None] * placed(1 - fits.gamma, position, 1.0),
        )

    def effects(self, codes: pd.Index, streams: Streams, count: int, less: float) -> tuple[Floats, Floats]:
        sd, position = np.sqrt(max(self.fits.sigma2_u[0] - less, 0)), self.sampled.get_indexer(codes)
        return _draw_pair(sd, len(self.sampled), position, streams, count)

    def misplaced(self, clustering: Clustering) -> Floats | float:
        return self.fits.sigma2_u * clustering.misplaced

    def summary(self, *, influence: bool = True) -> ModelSummary:
        return self.model.summary(self.fits, self.y, self.sampled, influence=influence)

    def _fit(self, y: Floats) -> NestedFits:
        return self.model.fit(y)


class Weighted(OneFold):
    """Pseudo-EB's area effects: the variances by unweighted REML, and β and the effects with the survey's weights.

    γ = σ²u / (σ²u + σ²e Σ w²), with the weights w adding up to 1 in each area.

    References
    ----------
    You and Rao (2002), Canadian Journal of Statistics 30, 431-439; Guadarrama, Molina and Rao (2018), CSDA 121, 20-40.
    """

    def __init__(self, model: NestedErrorModel, y: Floats, sampled: pd.Index, weights: Floats) -> None:
        super().__init__(model, y, sampled)
        area, self._weights = model.area, weights / weights.mean()
        self._totals = np.bincount(area, self._weights)
        shares = self._weights / self._totals[area]
        self._averaging = sparse.csr_array((shares, (np.arange(len(area)), area)))
        self._noise = np.bincount(area, shares**2 * model.scale)
        self._x_means = self._averaging.T @ model.x
        self._weighted_x = self._weights[:, None] * model.x
        self._xx = self._weighted_x.T @ model.x

    def summary(self, *, influence: bool = True) -> ModelSummary:
        fits, model = self.fits, self.model
        plain = model.summary(model.fit(self.y[None]), self.y, self.sampled, influence=influence)
        fitted, gamma = self._x_means @ fits.beta[0], fits.gamma[0]
        scores = self._weighted_x - (self._weights * gamma[model.area])[:, None] * self._x_means[model.area]
        by_area = (self._totals * (1 - gamma))[:, None] * self._x_means
        noise = fits.sigma2_e[0] * (scores.T * model.scale) @ scores + fits.sigma2_u[0] * by_area.T @ by_area
        inverse = np.linalg.inv(scores.T @ model.x)
        areas = plain.areas.assign(
            fitted=fitted,
            residual=(self.y @ self._averaging - fitted) / np.sqrt(fits.sigma2_u + fits.sigma2_e * self._noise),
            gamma=gamma,
            area_effect=fits.effects[0],
            effect_sd=np.sqrt(gamma * fits.sigma2_u),
        )
        coefficients = coefficient_table(model.names, fits.beta[0], inverse @ noise @ inverse.T, model.basis)
        return replace(plain, coefficients=coefficients, areas=areas)

    def _fit(self, y: Floats) -> NestedFits:
        fits, means = self.model.fit(y), y @ self._averaging
        gamma = fits.sigma2_u[:, None] / (fits.sigma2_u[:, None] + fits.sigma2_e[:, None] * self._noise)
        pulled = gamma * self._totals
        left = self._xx - np.stack([(self._x_means.T * row) @ self._x_means for row in pulled])
        beta = np.linalg.solve(left, (y @ self._weighted_x - (pulled * means) @ self._x_means)[:, :, None])[:, :, 0]
        return replace(fits, beta=beta, gamma=gamma, effects=gamma * (means - beta @ self._x_means.T))


class _TwoLevels(RandomEffects):
    nested: TwoFoldModel

    @cached_property
    def fit(self) -> TwoFoldFit:
        return self.nested.fit(self.y)

    def conditional(self, codes: pd.Index, y: Floats | None = None) -> Conditional:
        fits = [self.fit] if y is None else [self.nested.fit(row, self.fit) for row in y]
        cluster, mean, variance = (
            np.array(part) for part in zip(*(self._areas(fit, codes) for fit in fits), strict=True)
        )
        return Conditional(
            beta=np.array([fit.beta for fit in fits]),
            sigma2_e=np.array([fit.sigma2_e for fit in fits]),
            sigma2_cluster=cluster,
            mean=mean,
            variance=variance,
        )

    @abstractmethod
    def _areas(self, fit: TwoFoldFit, codes: pd.Index) -> tuple[float, Floats, Floats]:
        """The variance that the census cannot place, and the mean and variance of each area's effect."""

    def _summary(self, areas: dict[str, Floats], *, of_upper: bool, influence: bool) -> ModelSummary:
        fit, lower = self.fit, self.nested.lower
        synthetic = lower.x @ fit.beta
        fitted = synthetic + (fit.upper_effects[self.nested.upper] + fit.lower_effects)[lower.area]
        areas = {
            "fitted": self.model.x_means @ fit.beta,
            **areas,
            "cooks_distance": self.nested.cooks_distance(fit, self.y, of_upper=of_upper)
            if influence
            else np.full(len(self.sampled), np.nan),
        }
        units = {
            "area": pd.Categorical.from_codes(self.model.area, self.sampled),
            "fitted": fitted,
            "residual": (self.y - fitted) / np.sqrt(fit.sigma2_e * lower.scale),
        }
        measures = {
            "rows": len(self.y),
            "areas": len(self.sampled),
            "sigma2_v": fit.sigma2_v,
            **variance_shares(float(np.var(synthetic)), fit.sigma2_u + fit.sigma2_v, fit.sigma2_e * lower.scale.mean()),
            **information_criteria(-fit.deviance / 2, len(fit.beta) + 3, len(self.y)),
        }
        return ModelSummary(
            coefficients=coefficient_table(lower.names, fit.beta, fit.covariance, lower.basis),
            sigma2_u=fit.sigma2_u,
            sigma2_e=fit.sigma2_e,
            converged=fit.converged,
            measures=measures,
            areas=pd.DataFrame(areas, index=self.sampled),
            units=pd.DataFrame(units),
        )


class WithClusters(_TwoLevels):
    """Two-fold effects: of areas, and inside them of the survey's clusters, which the census does not name."""

    def __init__(self, model: NestedErrorModel, y: Floats, sampled: pd.Index, clusters: Integers) -> None:
        super().__init__(model, y, sampled)
        cluster, keys = pd.factorize(clusters * len(sampled) + model.area)
        self.nested = TwoFoldModel(model.regrouped(cluster), keys % len(sampled))

    def effects(self, codes: pd.Index, streams: Streams, count: int, less: float) -> tuple[Floats, Floats]:
        position = self.sampled.get_indexer(codes)
        return _draw_pair(np.sqrt(self.fit.sigma2_u), len(self.sampled), position, streams, count)

    def misplaced(self, clustering: Clustering) -> Floats | float:
        return 0.0

    def errors(
        self, sigma2_e: Floats, sigma2_cluster: Floats, streams: Streams, count: int, clustering: Clustering | None
    ) -> Floats:
        if clustering and clustering.household.max() + 1 < len(self.y):
            return super().errors(sigma2_e, sigma2_cluster, streams, count, clustering)
        clusters = np.sqrt(sigma2_cluster) * streams.second_level.standard_normal((count, len(self.nested.upper)))
        own = super().errors(sigma2_e, np.zeros(1), streams, count, None)
        return clusters.take(self.nested.lower.area, axis=1) + own

    def summary(self, *, influence: bool = True) -> ModelSummary:
        fit = self.fit
        areas = {
            "residual": fit.upper_residuals,
            "gamma": fit.upper_gamma,
            "area_effect": fit.upper_effects,
            "effect_sd": np.sqrt(fit.upper_gamma * fit.sigma2_u),
        }
        return self._summary(areas, of_upper=True, influence=influence)

    def _areas(self, fit: TwoFoldFit, codes: pd.Index) -> tuple[float, Floats, Floats]:
        position = self.sampled.get_indexer(codes)
        unknown = fit.sigma2_u * placed(1 - fit.upper_gamma, position, 1.0)
        return fit.sigma2_v, placed(fit.upper_effects, position, 0.0), unknown


class WithinLarger(_TwoLevels):
    """Two-fold effects: of areas, and of the larger ones that `larger` names for every area, sampled or not."""

    def __init__(self, model: NestedErrorModel, y: Floats, sampled: pd.Index, larger: pd.Series) -> None:
        super().__init__(model, y, sampled)
        upper, names = pd.factorize(larger[sampled])
        self._larger, self._names = larger, pd.Index(names)
        self.nested = TwoFoldModel(model, upper)

    def effects(self, codes: pd.Index, streams: Streams, count: int, less: float) -> tuple[Floats, Floats]:
        position, (member, names) = self.sampled.get_indexer(codes), pd.factorize(self._larger[codes])
        own_sd = np.sqrt(max(self.fit.sigma2_v - less, 0))
        sampled, areas = _draw_pair(own_sd, len(self.sampled), position, streams, count)
        sd, size = np.sqrt(self.fit.sigma2_u), len(self._names)
        drawn = sd * streams.second_level.standard_normal((count, size + len(names)))
        larger = placed(drawn, self._names.get_indexer(names), drawn[:, size:])
        return sampled + drawn[:, self.nested.upper], areas + larger[:, member]

    def misplaced(self, clustering: Clustering) -> Floats | float:
        return min(self.fit.sigma2_v, clustering.misplaced * clustering.one_fold_sigma2_u)

    def summary(self, *, influence: bool = True) -> ModelSummary:
        fit, model = self.fit, self.model
        residual = model.sums(self.y[None]).means[0] - model.x_means @ fit.beta
        _, effect, unknown = self._areas(fit, self.sampled)
        between = fit.sigma2_u + fit.sigma2_v
        areas = {
            "residual": residual / np.sqrt(between + fit.sigma2_e / model.counts),
            "gamma": fit.lower_gamma,
            "area_effect": effect,
            "effect_sd": np.sqrt(np.maximum(between - unknown, 0)),
        }
        return self._summary(areas, of_upper=False, influence=influence)

    def _areas(self, fit: TwoFoldFit, codes: pd.Index) -> tuple[float, Floats, Floats]:
        position, upper = self.sampled.get_indexer(codes), self._names.get_indexer(self._larger[codes])
        mean = placed(fit.upper_effects, upper, 0.0) + placed(fit.lower_effects, position, 0.0)
        kept = placed(1 - fit.lower_gamma, position, 1.0)
        return 0.0, mean, kept**2 * fit.sigma2_u * placed(1 - fit.upper_gamma, upper, 1.0) + kept * fit.sigma2_v
