"""Simulated populations where EB's assumptions fail, with their samples."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sae_core.unit_level.informative import Informative
from sae_core.unit_level.mixture import Mixture
from sae_core.unit_level.random_effects import OneFold, Weighted
from tests.unit_level.census import problem

LINE = 14.0
INDICATORS = ["poverty_rate", "mean", "median", "gini"]
# For the usual and the outlying group: intercept, two slopes, σu and σe.
GROUPS = np.array([[3.0, 0.3, -0.2, 0.12, 0.45], [2.55, 0.1, 0.1, 0.2, 0.7]])
OUTLYING_SHARE = 0.2
WEIGHT_SLOPE = 0.3  # of the first covariate, in the weight model


@dataclass
class Country:
    """Areas of equal size. Every tenth has no sample."""

    x: np.ndarray
    area: np.ndarray
    income: np.ndarray
    sampled: np.ndarray
    weights: np.ndarray
    outlying: np.ndarray

    def truth(self, indicators):
        ordered = np.sort(self.income.reshape(self.area[-1] + 1, -1))
        size = ordered.shape[1]
        values = {
            "poverty_rate": np.mean(ordered < LINE, axis=1),
            "mean": ordered.mean(axis=1),
            "median": np.median(ordered, axis=1),
            "gini": ordered @ (2 * np.arange(size) + 1 - size) / (size * ordered.sum(axis=1)),
        }
        return np.array([values[name] for name in indicators])

    def posed(self, method, indicators=("poverty_rate",), *, keep=False, groups=None, transformation="log"):
        structure = {
            "eb": OneFold,
            "pseudo_eb": partial(Weighted, weights=self.weights),
            "informative_eb": partial(Informative, weights=self.weights),
            "mixture_eb": partial(Mixture, groups=groups),
        }[method]
        sample, rest = [part[self.sampled] for part in (self.x, self.area, self.income)], ~(self.sampled & keep)
        census = self.x[rest], self.area[rest]
        return problem(sample, census, LINE, transformation, indicators, structure=structure, keep=keep)


def country(rng, areas, size, take, *, b=0.0, outlying_share=0.0):
    """A unit's weight is exp(0.3 x + b log income), times noise and a constant of its area."""
    area, x = np.repeat(np.arange(areas), size), rng.normal(size=(areas * size, 2))
    outlying = rng.random(areas) < outlying_share
    intercept, first, second, sd_u, sd_e = GROUPS[1 * outlying][area].T
    logs = intercept + first * x[:, 0] + second * x[:, 1]
    logs += sd_u * rng.normal(size=areas)[area] + sd_e * rng.normal(size=len(area))
    liking = np.exp(-WEIGHT_SLOPE * x[:, 0] - b * logs + 0.2 * rng.normal(size=len(area)))
    chance = np.minimum(1, take * liking / np.bincount(area, liking)[area])
    sampled = (rng.random(len(area)) < chance) & (area % 10 > 0)
    return Country(x, area, np.exp(logs), sampled, 1 / chance[sampled], outlying)
