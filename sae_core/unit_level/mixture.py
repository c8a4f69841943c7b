"""Areas in latent groups, each with its own coefficients and variances: how many, and what follows for each area."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.language import msg
from sae_core.modelling.summary import ModelSummary, coefficient_table, information_criteria
from sae_core.problems import InputError
from sae_core.unit_level.clustering import Clustering
from sae_core.unit_level.mixture_fit import MOST_GROUPS, MixtureFits, MixtureModel
from sae_core.unit_level.nested_error import NestedErrorModel, variance_shares
from sae_core.unit_level.random_effects import Conditional, Mixed, OneFold, Simulated, Streams, placed

PROBABILITY = "group_probability_"  # and the group's number


class Mixture(OneFold):
    """Area effects under a mixture of nested-error models: y = x'β_k + u + e for an area of latent group k.

    Without `groups`, one is added for as long as BIC falls. With one group it is the ordinary model.

    References
    ----------
    Bikauskaite, Molina and Morales (2022), JRSS A.
    """

    def __init__(self, model: NestedErrorModel, y: Floats, sampled: pd.Index, groups: int | None = None) -> None:
        super().__init__(model, y, sampled)
        self._mixture = MixtureModel(model, self.fits)
        self._sums = self._mixture.sums(y[None])
        self.mixed = self._mixture.one_group(self._sums)
        self._tried = [self.mixed]
        while self.groups < (groups or MOST_GROUPS):
            more = self._mixture.with_another_group(self._sums, self.mixed)
            if more is None and groups:
                raise InputError(
                    msg(
                        "The sample does not support {groups} groups of areas. Each needs at least {areas} sampled "
                        "areas whose values vary. Choose fewer groups, or the automatic number.",
                        groups=groups,
                        areas=self._mixture.least_areas,
                    )
                )
            self._tried += [more] if more else []
            if more is None or (not groups and self._criteria(more)["bic"] >= self._criteria(self.mixed)["bic"]):
                break
            self.mixed = more

    @property
    def groups(self) -> int:
        return self.mixed.shares.shape[1]

    @property
    def choices(self) -> dict[str, Any]:
        return {"groups": str(self.groups)}

    @property
    def details(self) -> dict[str, Any]:
        fits = self.mixed
        table = {
            "area_group": np.arange(1, self.groups + 1),
            "share": fits.shares[0],
            "share_se": np.sqrt(fits.shares[0] * (1 - fits.shares[0]).clip(0) / len(self.sampled)),
            "areas": np.bincount(fits.chances[0].argmax(axis=0), minlength=self.groups),
            "level": (fits.beta[0] - fits.beta[0, 0]) @ self.model.x.mean(axis=0),
            "sigma2_u": fits.sigma2_u[0],
            "sigma2_e": fits.sigma2_e[0],
        }
        tried = [{"groups": each.shares.shape[1], **self._criteria(each)} for each in self._tried]
        return {"area_groups": pd.DataFrame(table).to_dict("records"), "groups_tried": tried}

    def conditional(self, codes: pd.Index, y: Floats | None = None) -> Conditional:
        if self.groups == 1:
            return super().conditional(codes, y)
        fits, position = (
            self.mixed if y is None else self._mixture.refit(y, self.mixed),
            self.sampled.get_indexer(codes),
        )
        gamma = self._gamma(fits)
        return Mixed(
            beta=fits.beta,
            sigma2_e=fits.sigma2_e,
            sigma2_cluster=np.zeros((1, self.groups)),
            mean=placed(gamma * fits.residual, position, 0.0),
            variance=fits.sigma2_u[..., None] * placed(1 - gamma, position, 1.0),
            chances=placed(fits.chances, position, fits.shares[..., None]),
        )

    def misplaced(self, clustering: Clustering) -> Floats | float:
        return super().misplaced(clustering) if self.groups == 1 else self.mixed.sigma2_u * clustering.misplaced

    def simulated(
        self, codes: pd.Index, fitted: Conditional, streams: Streams, count: int, clustering: Clustering | None = None
    ) -> Simulated:
        """Draw samples from the fitted mixture.

        An area's group is drawn by its own chances, so an area of a volatile group gets that group's error.
        """
        if not isinstance(fitted, Mixed):
            return super().simulated(codes, fitted, streams, count, clustering)
        fits, model, position, areas = self.mixed, self.model, self.sampled.get_indexer(codes), len(self.sampled)
        uniform = streams.second_level.random((count, areas + len(codes)))
        limits = np.cumsum(np.hstack([fits.chances[0], fitted.chances[0]]), axis=0)[:-1]
        member = np.sum(uniform[:, None] > limits, axis=1)
        scores = streams.sampled.standard_normal((count, areas))
        moved = self.generating(fitted, clustering).sigma2_cluster
        sd_u, own = np.sqrt(fits.sigma2_u[0] - moved[0]), member.take(model.area, axis=1)
        y = np.take_along_axis(fits.beta[0] @ model.x.T, own, axis=0) + sd_u[own] * scores.take(model.area, axis=1)
        y += self.errors(fits.sigma2_e[0][own], moved[0][own], streams, count, clustering)
        of_areas = placed(scores, position, streams.unsampled.standard_normal((count, len(codes))))
        truth = replace(fitted, sigma2_cluster=moved).given(sd_u[:, None] * of_areas[:, None])
        return Simulated(y, truth.among(placed(member[:, :areas], position, member[:, areas:])))

    def summary(self, *, influence: bool = True) -> ModelSummary:
        """Describe the fit, with each group's coefficients and each area's chances.

        Residuals and effects are those of each area's likeliest group. The variances are the groups' averages.
        """
        fits, model = self.mixed, self.model
        chances = {f"{PROBABILITY}{group}": own for group, own in enumerate(fits.chances[0], start=1)}
        if self.groups == 1:
            plain = super().summary(influence=influence)
            return replace(plain, areas=plain.areas.assign(**chances))
        member = fits.chances[0].argmax(axis=0)
        own = member, np.arange(len(member))
        gamma, residual = self._gamma(fits)[0][own], fits.residual[0][own]
        sigma2_u, sigma2_e = fits.sigma2_u[0][member], fits.sigma2_e[0][member]
        areas = {
            "fitted": self._sums.means[0] - residual,
            "residual": residual / np.sqrt(sigma2_u + sigma2_e / model.counts),
            "gamma": gamma,
            "area_effect": gamma * residual,
            "effect_sd": np.sqrt(gamma * sigma2_u),
            "cooks_distance": self._cooks_distance() if influence else np.nan,
            **chances,
        }
        synthetic = np.einsum("ij,ij->i", model.x, fits.beta[0][member[model.area]])
        fitted = synthetic + (gamma * residual)[model.area]
        units = {
            "area": pd.Categorical.from_codes(model.area, self.sampled),
            "fitted": fitted,
            "residual": (self.y - fitted) / np.sqrt(sigma2_e[model.area] * model.scale),
        }
        between, within = float(fits.shares[0] @ fits.sigma2_u[0]), float(fits.shares[0] @ fits.sigma2_e[0])
        measures = {
            "rows": len(self.y),
            "areas": len(self.sampled),
            **variance_shares(float(np.var(synthetic)), between, within * float(model.scale.mean())),
            **self._criteria(fits),
        }
        tables = [
            coefficient_table(model.names, beta, covariance, model.basis).assign(area_group=group)
            for group, (beta, covariance) in enumerate(zip(fits.beta[0], fits.covariance[0], strict=True), start=1)
        ]
        return ModelSummary(
            coefficients=pd.concat(tables, ignore_index=True),
            sigma2_u=between,
            sigma2_e=within,
            converged=bool(fits.converged[0]),
            measures=measures,
            areas=pd.DataFrame(areas, index=self.sampled),
            units=pd.DataFrame(units),
        )

    def _gamma(self, fits: MixtureFits) -> Floats:
        return fits.ratio[..., None] * self._mixture.mean_weights(fits.ratio)

    def _criteria(self, fits: MixtureFits) -> dict[str, float]:
        parameters = self._mixture.parameters(fits.shares.shape[1])
        return information_criteria(float(fits.log_likelihood[0]), parameters, len(self.y))

    def _cooks_distance(self) -> Floats:
        """With the variances and the other areas' chances held."""
        fits, x_means = self.mixed, self.model.x_means
        scores, distance = self._mixture.scores(self._sums, fits), np.zeros(len(x_means))
        for group, weights in enumerate(self._mixture.mean_weights(fits.ratio[0])):
            chances, precision = fits.chances[0, group, :, None, None], np.linalg.inv(fits.covariance[0, group])
            own = self._mixture.own_xx + weights[:, None, None] * x_means[:, :, None] * x_means[:, None, :]
            remaining = fits.sigma2_e[0, group] * precision - chances * own
            change = np.linalg.solve(remaining, chances * scores[group, :, :, None])[:, :, 0]
            distance += np.sum(change @ precision * change, axis=1)
        return distance
