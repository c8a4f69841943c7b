"""A Fay-Herriot fit with linked effects, which the plain model's estimates, bootstrap and summary then serve."""

from dataclasses import dataclass, fields
from typing import Literal

import numpy as np

from sae_core.area_level.fay_herriot import FayHerriotFit, Solution
from sae_core.area_level.linked_model import LinkedFit, LinkedModel
from sae_core.area_level.model import VarianceMethod
from sae_core.area_level.space_time import Links
from sae_core.area_level.spatial_mse import spatial_mse
from sae_core.arrays import Floats
from sae_core.modelling.bootstrap import Progress, no_progress
from sae_core.modelling.summary import cooks_distances


@dataclass(frozen=True, kw_only=True, eq=False)
class LinkedFayHerriotFit(FayHerriotFit):
    """`model` and `fits` stay those of the plain model."""

    linked: LinkedModel
    found: LinkedFit

    @property
    def method(self) -> VarianceMethod:
        return self.linked.method

    @property
    def values_per_replicate(self) -> int:
        return len(self.x_all) // 4 + 1  # large batches, since their replicates share the costly work

    def prediction(self) -> tuple[Floats, Floats]:
        regression = self.found.regression
        return regression.means(self.x_all)[0], regression.covariance.remaining_variance

    def analytical_mse(self, progress: Progress) -> Floats:
        return spatial_mse(self.linked, self.found, self.x_all, progress)

    def simulated(self, count: int, rng: np.random.Generator) -> Floats:
        return self.x_all @ self.found.regression.beta[0] + self.linked.links.effects(self.found.parameters, count, rng)

    def refitted(self, y: Floats, progress: Progress) -> tuple[Floats, Floats]:
        return self.linked.refitted(self.found, y, self.x_all, progress)

    def solution(self, *, influence: bool = True) -> Solution:
        """A residual is taken from what all the other rows predict, since linked rows share their effects."""
        regression, parameters, links = self.found.regression, self.found.parameters, self.linked.links
        own, weighted, q = regression.covariance.inverse_diagonal, regression.weighted[:, 0], regression.beta_covariance
        pulls = regression.weighted_x @ q
        left = own - np.sum(pulls * regression.weighted_x, axis=1)
        removable, distance = left > 1e-8 * own, np.full(len(own), np.nan)
        distance[removable] = cooks_distances(pulls[removable] * (weighted / left.clip(1e-300))[removable, None], q)
        mean, remaining = (part[self.sampled] for part in self.prediction())
        fitted, total = self.model.x @ regression.beta[0], links.variance(parameters)[self.sampled]
        names = np.array(parameters._fields)[links.free]
        return Solution(
            beta=regression.beta[0],
            covariance=q,
            parameters={str(name): getattr(parameters, name) for name in names},
            converged=self.found.converged,
            log_likelihood=float(regression.log_likelihood[0]),
            mse=remaining,
            areas={
                "fitted": fitted,
                "residual": weighted / np.sqrt(own),
                "gamma": (1 - self.model.psi * own).clip(0, 1),
                "area_effect": mean - fitted,
                "effect_sd": np.sqrt((total - remaining).clip(0)),
                "cooks_distance": distance,
            },
        )


def with_links(
    plain: FayHerriotFit, links: Links, method: VarianceMethod | Literal["auto"], progress: Progress = no_progress
) -> LinkedFayHerriotFit:
    """`auto` is REML, and adjusted REML where that gives a variance of 0."""

    def fitted(by: VarianceMethod) -> tuple[LinkedModel, LinkedFit]:
        model = LinkedModel(plain.model.x, plain.model.psi, by, links, plain.sampled, plain.y)
        return model, model.fit(plain.y, progress)

    model, found = fitted("reml" if method == "auto" else method)
    if method == "auto" and model.has_zero_variance(found):
        model, found = fitted("adjusted_reml")
    shared = {field.name: getattr(plain, field.name) for field in fields(FayHerriotFit)}
    return LinkedFayHerriotFit(**shared, linked=model, found=found)
