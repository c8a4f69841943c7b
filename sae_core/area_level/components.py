"""A fitted multivariate model: its predictions, its bootstrap, and its summary for any one contrast."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from scipy import linalg

from sae_core.area_level.inputs import require_areas
from sae_core.area_level.multivariate import MultivariateFits, MultivariateModel, Structure
from sae_core.arrays import Flags, Floats
from sae_core.modelling.bootstrap import Batch, Progress, Replicates, bootstrap
from sae_core.modelling.design_matrix import orthonormaliser
from sae_core.modelling.summary import ModelSummary, coefficient_table, information_criteria

ComponentsMethod = Literal["auto", "reml", "adjusted_reml"]

# A replicate's fit stops once it is within about a hundredth of a standard error of its maximum.
_REPLICATE_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Component:
    label: str
    x: Floats
    names: Sequence[str]


@dataclass(frozen=True, eq=False)
class Simulated:
    """Replicates on the model's scale, each (q, replicates, areas)."""

    truth: Floats
    noise: Floats  # the sampling errors; missing where there is no direct estimate
    mean: Floats
    covariance: Floats  # (q, q, replicates, areas)


@dataclass(frozen=True, kw_only=True, eq=False)
class ComponentsFit:
    codes: pd.Index
    components: Sequence[Component]
    structure: Structure
    bases: list[Floats]
    x_all: Sequence[Floats]
    sampled: Flags  # has at least one component
    y: Floats  # (q, m)
    model: MultivariateModel
    fits: MultivariateFits

    def prediction(self) -> tuple[Floats, Floats]:
        """Means (q, 1, areas) and covariances (q, q, 1, areas)."""
        return self.model.predict(self.fits, self.x_all, self.sampled)

    def analytical_mse(self) -> Floats:
        return self.model.analytical_mse(self.fits, self.x_all, self.sampled)

    @property
    def on_boundary(self) -> bool:
        return self.model.on_boundary(self.fits, self.y[:, None])

    def bootstrap(
        self, read: Callable[[Simulated], Batch], replicates: int, rng: np.random.Generator, progress: Progress
    ) -> Replicates:
        """`read` takes the replicates to the indicators' scale."""
        model, q, areas = self.model, len(self.y), len(self.codes)
        values, vectors = np.linalg.eigh(self.fits.g[0])
        root, roots = vectors * np.sqrt(values.clip(0)), np.linalg.cholesky(model.psi.transpose(2, 0, 1))
        synthetic, (effects, errors) = model.fitted(self.fits.beta, self.x_all), rng.spawn(2)

        def draw(count: int) -> Batch:
            truth = synthetic + np.einsum("jk,bkd->jbd", root, effects.standard_normal((count, q, areas)))
            own = np.einsum("mjk,bkm->jbm", roots, errors.standard_normal((count, q, len(roots))))
            fits = model.fit(truth[:, :, self.sampled] + own, _REPLICATE_TOLERANCE)
            noise = np.full(truth.shape, np.nan)
            noise[:, :, self.sampled] = np.where(model.seen[:, None], own, np.nan)
            return read(Simulated(truth, noise, *model.predict(fits, self.x_all, self.sampled)))

        return bootstrap(draw, replicates, values_per_replicate=6 * q * q * areas, progress=progress)

    def summary(self, contrast: Floats) -> ModelSummary:
        """The areas' diagnostics are those of the components added up by `contrast`; the rest is the whole model's."""
        model, fits, g = self.model, self.fits, self.fits.g[0]
        variance, pulled = float(contrast @ g @ contrast), g @ contrast
        fitted, y = contrast @ model.fitted(fits.beta, model.x)[:, 0], contrast @ np.nan_to_num(self.y)
        learnt = np.einsum("j,jkm,k->m", pulled, fits.weights[:, :, 0], pulled).clip(0)
        areas = {
            "fitted": fitted,
            "residual": (y - fitted) / np.sqrt(variance + np.einsum("j,jkm,k->m", contrast, model.psi, contrast)),
            "gamma": learnt / variance if variance > 0 else 0.0,
            "area_effect": pulled @ fits.weighted[:, 0],
            "effect_sd": np.sqrt(learnt),
            "cooks_distance": self._cooks_distance,
        }
        names = [f"{each.label}: {name}" for each in self.components for name in each.names]
        count, seen = len(g) * (len(g) + 1) // 2 if self.structure == "unstructured" else len(g), int(model.seen.sum())
        table = pd.DataFrame(areas, index=self.codes[self.sampled])[model.seen[contrast != 0].all(axis=0)]
        return ModelSummary(
            coefficients=coefficient_table(
                names, fits.beta[0], fits.covariance[0], linalg.block_diag(*self.bases), seen - len(names)
            ),
            sigma2_u=variance,
            converged=bool(fits.converged[0]),
            measures={"areas": len(table)}
            | information_criteria(float(fits.log_likelihood[0]), len(names) + count, seen),
            areas=table,
        )

    @cached_property
    def _cooks_distance(self) -> Floats:
        return self.model.cooks_distance(self.fits)


def fit_components(
    codes: pd.Index,
    y: Floats,
    psi: Floats,
    components: Sequence[Component],
    structure: Structure = "unstructured",
    method: ComponentsMethod = "auto",
) -> ComponentsFit:
    """`y` is (q, areas), missing where there is no direct estimate, and `psi` (q, q, areas).

    `auto` is REML, and adjusted REML where that gives a variance of 0 or a correlation of ±1.
    """
    seen = np.isfinite(y)
    sampled = seen.sum(axis=0) > 0
    for own, component in zip(seen, components, strict=True):
        require_areas(int(own.sum()), component.x.shape[1] + len(components) - 1)
    bases = [orthonormaliser(each.x[own], each.names) for own, each in zip(seen, components, strict=True)]
    x_all = [each.x @ basis for each, basis in zip(components, bases, strict=True)]

    def fitted(adjusted: bool) -> ComponentsFit:
        model = MultivariateModel(
            [x[sampled] for x in x_all], psi[:, :, sampled], seen[:, sampled], structure, adjusted
        )
        return ComponentsFit(
            codes=codes,
            components=components,
            structure=structure,
            bases=bases,
            x_all=x_all,
            sampled=sampled,
            y=y[:, sampled],
            model=model,
            fits=model.fit(y[:, None, sampled]),
        )

    fit = fitted(method == "adjusted_reml")
    return fitted(True) if method == "auto" and fit.on_boundary else fit
