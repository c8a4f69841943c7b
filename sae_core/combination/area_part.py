"""The area model: a quasi-likelihood model of direct or model-assisted estimates.

    E y_d = μ_d,   Var y_d = V(μ_d) / n_d,   link(μ_d) follows the shrinkage model

Fractions take the logit and V = μ(1 − μ), as a binomial with effective size n_d does, so zeros need no repair.
Positive amounts take the log and V = μ², which turns towards V ∝ μ the more of them are 0. The link is linearised
about the current posterior, until that settles.

References
----------
You and Rao (2002), Canadian Journal of Statistics 30, 3-15, for sampling and linking models on different scales.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from sae_core.arrays import Floats
from sae_core.combination.sample import Part, Sample
from sae_core.combination.shrinkage import ShrinkageModel
from sae_core.modelling.bootstrap import NORMAL_95
from sae_core.modelling.draws import Draws

INDEX = "unit-level prediction"
NODES, NODE_WEIGHTS = special.roots_hermitenorm(9)
NODE_WEIGHTS = NODE_WEIGHTS / NODE_WEIGHTS.sum()
_MOST_LINEARISATIONS = 40
_SETTLED, _SETTLED_IN_ALL = 0.25, 0.02  # posterior SDs by which one area, and the areas on average, may still move
_REACH = 1.0  # of one step, on the link's scale; a tangent says little further off
_LEAST_PILOT = 0.15  # of the overall level, or of its distance from 1
_LONGEST_STEP, _STEP_IN_SDS = 2.0, 5.0  # on the log scale; whichever is longer is followed in full
_MOST_LOG_VARIANCE = 1.0
_MOST_FINITE_VARIANCE = np.pi**2 / 3  # that of one household on the logit scale
_FURTHEST_BEYOND = 3.0  # times the mean's own distance from the bound


@dataclass(frozen=True, kw_only=True)
class Link:
    """A link function, with the variance function that goes with it."""

    name: str
    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]  # of the inverse, at a mean
    variance: Callable[[Floats], Floats]
    bounds: tuple[float, float]

    @property
    def is_log(self) -> bool:
        return self.name.endswith("log")

    def inside(self, means: Floats, overall: float, share: float = _LEAST_PILOT) -> Floats:
        """Hold means away from the bounds, by a share of the overall level's distance from each."""
        lower, upper = (bound if np.isinf(bound) else bound + share * (overall - bound) for bound in self.bounds)
        return np.clip(means, lower, upper)

    def followed(self, y: Floats, means: Floats) -> Floats:
        """Limit how far `y` passes a bound, as a model-assisted estimate can. It would pull its mean on without end."""
        lower, upper = (bound + _FURTHEST_BEYOND * (bound - means) for bound in self.bounds)
        return np.clip(y, lower, upper)

    def attainable(self, limit: Floats, estimate: Floats, finite: Floats | float, side: int) -> Floats:
        """Move a lower (0) or upper (1) limit onto its bound where less than one household lies between them."""
        bound = self.bounds[side]
        if np.isinf(bound):
            return limit
        is_within_one = np.abs(limit - bound) * np.abs(estimate - bound) < finite * self.variance(estimate)
        return np.where(is_within_one, bound, limit)

    def interval(self, estimate: Floats, draws: Draws) -> tuple[Floats, Floats]:
        """Return limits that are symmetric on the link's scale, for estimates that were changed afterwards."""
        margin = NORMAL_95 * np.sqrt(draws.mse)
        lowest, highest = self.bounds
        # Close to a bound the link is too curved to say anything, and the plain interval is cut off there.
        is_clear = (estimate - lowest > margin / 2) & (highest - estimate > margin / 2)
        centre = np.where(is_clear, estimate, self.inverse(np.zeros(1)))
        ends = (self.inverse(self.forward(centre) + side * is_clear * margin / self.slope(centre)) for side in (-1, 1))
        return np.where(is_clear, next(ends), estimate - margin), np.where(is_clear, next(ends), estimate + margin)


def _binomial(mean: Floats) -> Floats:
    return mean * (1 - mean)


LOGIT = Link(
    name="logit", forward=special.logit, inverse=special.expit, slope=_binomial, variance=_binomial, bounds=(0, 1)
)
LOG = Link(name="log", forward=np.log, inverse=np.exp, slope=np.positive, variance=np.square, bounds=(0, np.inf))
IDENTITY = Link(
    name="none",
    forward=np.positive,
    inverse=np.positive,
    slope=np.ones_like,
    variance=np.ones_like,
    bounds=(-np.inf, np.inf),
)


def log_link(amounts: Floats) -> Link:
    """Return the log link with the variance function of these amounts.

    Where most are 0, areas differ in how many have any, so the variance follows the mean and not its square.
    """
    zeros, overall = float(np.mean(amounts <= 0)), float(amounts.mean())
    return replace(LOG, variance=lambda mean: mean * ((1 - zeros) * mean + zeros * overall))


def shifted_log_link(floor: float) -> Link:
    """Return the log of the distance from `floor`, for amounts with losses and a long upper tail."""
    return Link(
        name="shifted_log",
        forward=lambda mean: np.log(mean - floor),
        inverse=lambda linked: np.exp(linked) + floor,
        slope=lambda mean: mean - floor,
        variance=lambda mean: (mean - floor) ** 2,
        bounds=(floor, np.inf),
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Assistance:
    """A unit-level model's predictions of the indicator, which take noise out of the direct estimates."""

    of_rows: Floats
    of_census: Floats  # (areas,): their census mean
    index: Floats  # (areas,): the census mean without any effect of the area or its region

    def response(self, sample: Sample, values: Floats) -> Floats:
        """Return each area's census mean of the prediction, plus its weighted mean residual."""
        return self.of_census + sample.mean(values - self.of_rows)


def fit_to_sample(
    model: ShrinkageModel,
    link: Link,
    sample: Sample,
    values: Floats,
    population: Floats,
    assistance: Assistance | None = None,
) -> Part:
    """Fit the area model to the survey's `values`, with variances from the weights and pooled PSU effects."""
    direct = sample.mean(values)
    overall = sample.overall(direct)
    # A rough first fit says how the households' variance differs between areas.
    rough = model.fit(direct, values.var() / 2 / np.sqrt(sample.households.clip(1)))
    pilot = link.inside(rough.mean, overall)
    y, residual, index = direct, values - rough.synthetic[sample.area], None
    if assistance:
        y, index = assistance.response(sample, values), link.forward(link.inside(assistance.index, overall, 1e-3))
        residual = residual - assistance.of_rows + sample.mean(assistance.of_rows)[sample.area]
    shape = link.variance(pilot)
    pooled = sample.pooled_about_regression(residual, shape)
    # Where no household differs from its area, the direct estimates are as good as exact.
    inverse_size = np.maximum(pooled.variance, 1e-8 * values.var()) / shape
    finite = sample.finite_variance(pooled.household, pooled.psu, population)
    return _linearised(model, link, y, inverse_size, pilot, finite, index)


def fit_to_direct(model: ShrinkageModel, link: Link, direct: Floats, inverse_size: Floats) -> Part:
    """Fit the area model to ready-made direct estimates, whose variances are V(μ) times `inverse_size`."""
    overall = float(direct[model.sampled].mean())
    noise = inverse_size * link.variance(np.array(overall))  # at an area's own rate, a 0 would pass for exact
    return _linearised(
        model, link, direct, inverse_size, link.inside(model.fit(direct, noise).mean, overall), 0.0, None
    )


def _linearised(
    model: ShrinkageModel,
    link: Link,
    y: Floats,
    inverse_size: Floats,
    pilot: Floats,
    finite: Floats | float,
    index: Floats | None,
) -> Part:
    mean, variance = link.forward(pilot), np.zeros_like(pilot)
    named = None if index is None else pd.Series(index, name=INDEX)
    pace, last = 1.0, np.zeros(model.sampled.sum())
    for _ in range(_MOST_LINEARISATIONS):
        plausible = _at_nodes(link, mean, variance)
        level, slope = plausible @ NODE_WEIGHTS, (link.slope(plausible) @ NODE_WEIGHTS).clip(1e-12 * (link is LOGIT))
        factor = (link.variance(plausible) @ NODE_WEIGHTS).clip(1e-12 * (link is LOGIT)) / slope**2
        step = (link.followed(y, level) - level) / slope
        step = _damped(step, inverse_size * factor) if link.is_log else step
        # On the logit scale a few households' variance grows as their rate falls, and would carry it to 0.
        of_few = np.minimum(finite * factor, _MOST_FINITE_VARIANCE if link is LOGIT else np.inf)
        posterior = model.fit(mean + step, inverse_size * factor, of_few, named)
        move = (_at_nodes(link, posterior.mean, posterior.variance) @ NODE_WEIGHTS - level) / slope
        move = (move / np.sqrt(posterior.variance.clip(1e-300)))[model.sampled]
        if np.abs(move).max() < _SETTLED and abs(move.mean()) < _SETTLED_IN_ALL:
            mean, variance = posterior.mean, posterior.variance
            break
        # With rare rates and thin samples full steps swing to and fro, each time by half of the national rate.
        pace, last = (pace / 2 if move @ last < -0.5 * (last @ last) else min(1.0, 1.2 * pace)), move
        reach = np.inf if link is IDENTITY else _REACH
        mean = mean + pace * (posterior.mean - mean).clip(-reach, reach)
        variance = variance + pace * (posterior.variance - variance).clip(max=reach)
    else:
        posterior = replace(posterior, converged=False)
    margin = (NORMAL_95 * np.sqrt(variance + posterior.extrapolation)).clip(max=_widest(link))
    estimate = (_at_nodes(link, mean, variance) @ NODE_WEIGHTS).clip(*link.bounds)
    return Part(
        estimate=estimate,
        lower=link.attainable(link.inverse(mean - margin), estimate, finite, 0),
        upper=link.attainable(link.inverse(mean + margin), estimate, finite, 1),
        posterior=posterior,
    )


def _damped(step: Floats, noise: Floats) -> Floats:
    """Follow the log itself where its tangent would overshoot: that takes 60 times a level for e⁵⁹ times it."""
    longest = np.maximum(_LONGEST_STEP, _STEP_IN_SDS * np.sqrt(noise))
    return np.where(step > longest, longest + np.log((1 + np.maximum(step, longest)) / (1 + longest)), step)


def _at_nodes(link: Link, mean: Floats, variance: Floats) -> Floats:
    # Under the log, doubt inflates the next round's sampling variance by exp(variance), which would feed on itself.
    variance = variance.clip(max=_MOST_LOG_VARIANCE) if link.is_log else variance
    return link.inverse(mean[:, None] + np.sqrt(variance)[:, None] * NODES)


def _widest(link: Link) -> float:
    """A factor of 100 already says that nothing is known, and more would swamp every larger area's error."""
    return float(np.log(100)) if link.is_log else np.inf
