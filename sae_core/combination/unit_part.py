"""The unit-level part: the regression applied across the census, with area effects from the shrinkage model.

    U_d = Σ_i g(x_di'β + m_d) / N_d,     g(μ) = E[h | T ~ N(μ, σv² + σe²)]

h is the indicator's value for one person, and m_d the posterior of the area's mean residual. The same regression
assists the area model. A yes or no has no amounts to learn from, so its U is the area model without the weights.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize, special

from sae_core.arrays import Floats, Integers
from sae_core.combination.area_part import INDEX, LOGIT, NODE_WEIGHTS, NODES, Assistance, fit_to_sample
from sae_core.combination.sample import Part, Sample
from sae_core.combination.scores import ScoreFit, Staircase
from sae_core.combination.shrinkage import Posterior, ShrinkageModel
from sae_core.modelling.bootstrap import NORMAL_95
from sae_core.modelling.extrapolation import overshoot
from sae_core.unit_level.reduction import CensusCells

_CHANCE_GAP = 2.0  # standard errors by which the survey's covariates may miss the census's by chance
_LARGEST_SHIFT = 4.0
_STEP = 0.05


@dataclass(frozen=True, kw_only=True, eq=False)
class Census:
    """The census's cells under one regression. Arrays are (cells,), but for the last two, which are (areas,)."""

    area: Integers
    share: Floats  # of the area's people
    fitted: Floats
    population: Floats
    excess: Floats  # the effect that holding the area's covariates to their range took away

    def mean(self, of_cells: Floats) -> Floats:
        return np.bincount(self.area, self.share * of_cells, len(self.population)).astype(float)

    def predicted(self, curve: Callable[[Floats], Floats], effects: Floats) -> Floats:
        return self.mean(curve(self.fitted + effects[self.area]))


def area_means(cells: CensusCells) -> Floats:
    """Return the census means of the covariates, (areas, covariates)."""
    sums = [np.bincount(cells.area, cells.people * column) for column in cells.x.T]
    return np.column_stack(sums[1:]) / sums[0][:, None]


def census_under(fit: ScoreFit, sample: Sample, cells: CensusCells, known: Floats | float = np.inf) -> Census:
    """Apply the regression to the census, within the range of what the survey saw.

    A census that differs from the survey by more than chance, as an old one does, is moved to the survey's level.
    The areas' `known` populations win over its own counts, where they are finite.
    """
    population = np.bincount(cells.area, cells.people).astype(float)
    excess = overshoot(area_means(cells), sample.sampled) @ fit.beta
    fitted, share = cells.x[:, 1:] @ fit.beta - excess[cells.area], cells.people / population[cells.area]
    population = np.where(np.isfinite(known), known, population)
    census = Census(area=cells.area, share=share, fitted=fitted, population=population, excess=excess)
    gap = sample.overall(sample.mean(fit.fitted) - census.mean(fitted))
    variances = np.nan_to_num(sample.pooled(fit.fitted - census.mean(fitted)[sample.area], population**0).variance)
    by_chance = _CHANCE_GAP**2 * variances @ (sample.area_weight / sample.area_weight.sum()) ** 2
    if gap**2 > by_chance:
        fitted = fitted + gap - by_chance / gap
    return replace(census, fitted=fitted.clip(fit.fitted.min(), fit.fitted.max()))


def area_effects(model: ShrinkageModel, sample: Sample, fit: ScoreFit, census: Census) -> Posterior:
    """Smooth the areas' mean residuals, in which each PSU counts by its precision."""
    of_psus = np.bincount(sample.psu, fit.scores - fit.fitted) / np.bincount(sample.psu)
    precision = np.bincount(sample.psu_area, fit.psu_precision, sample.areas).clip(1e-300)
    residual = np.bincount(sample.psu_area, fit.psu_precision * of_psus, sample.areas) / precision
    finite = sample.finite_variance(fit.error_variance, fit.psu_variance, census.population)
    return model.fit(
        residual, sample.design_effect / precision, finite, pd.Series(census.mean(census.fitted), name=INDEX)
    )


def predict_amounts(
    sample: Sample, fit: ScoreFit, census: Census, effects: Posterior, values: Floats
) -> tuple[Part, Assistance]:
    """Predict an indicator of the modelled amount, whose value in each row is `values`."""
    steps, residual = Staircase(fit.scores, values), fit.scores - fit.fitted
    curve, synthetic = steps.expectation(fit.sd), effects.synthetic
    assistance = Assistance(
        of_rows=curve(fit.fitted + synthetic[sample.area]),
        of_census=census.predicted(curve, synthetic),
        index=census.predicted(steps.expectation(residual.std()), np.full(sample.areas, residual.mean())),
    )

    def expected(shift: float) -> Floats:
        at_nodes = (effects.mean + shift + node * np.sqrt(effects.variance) for node in NODES)
        return np.column_stack([census.predicted(curve, each) for each in at_nodes]) @ NODE_WEIGHTS

    # The fit ignores the weights, so all areas move alike until they give the survey's figure.
    shift = _shift(expected, sample, sample.overall(assistance.response(sample, values)))
    centres = census.fitted + (effects.mean + shift)[census.area]
    level, slope = curve(centres), (curve(centres + _STEP) - curve(centres - _STEP)) / (2 * _STEP)
    # Households also vary in ways that leave the area's mean score as it is. That is added on the scale of scores.
    rest = census.mean(steps.expectation(fit.sd, power=2)(centres) - level**2 - (fit.sd * slope) ** 2).clip(0)
    rest *= sample.finite_variance(1.0, 0.0, census.population) / (census.mean(slope) ** 2).clip(1e-30)
    margin = NORMAL_95 * np.sqrt(effects.variance + rest.clip(max=1) + effects.extrapolation + census.excess**2)
    lower, upper = np.sort([census.predicted(curve, effects.mean + shift + side * margin) for side in (-1, 1)], axis=0)
    return Part(estimate=expected(shift), lower=lower, upper=upper, posterior=effects), assistance


def predict_yes_no(model: ShrinkageModel, sample: Sample, fit: ScoreFit, census: Census) -> tuple[Part, Assistance]:
    """Predict the rate of a yes or no, which `fit` has as its scores. A logistic curve turns xβ into a chance."""
    values, fitted = fit.scores, fit.fitted
    means = np.array([fitted[values == answer].mean() for answer in (0, 1)])
    # The slope of linear discriminant analysis, which has no trouble where a covariate separates yes from no.
    variance = max(np.var(fitted - means[values.astype(int)]), fitted.var() / 8, 1e-30)
    slope, centre = (means[1] - means[0]) / variance, fitted.mean()

    def chance(index: Floats, level: float) -> Floats:
        return special.expit(level + slope * (index - centre))

    level = optimize.brentq(lambda each: chance(fitted, each).mean() - values.mean(), -200, 200)
    synthetic = census.mean(chance(census.fitted, level))
    assistance = Assistance(of_rows=chance(fitted, level), of_census=synthetic, index=synthetic)
    part = fit_to_sample(model, LOGIT, replace(sample, weight=sample.size), values, census.population, assistance)

    def moved(rates: Floats, shift: float) -> Floats:
        return special.expit(special.logit(rates) + shift)

    shift = _shift(lambda each: moved(part.estimate, each), sample, sample.overall(assistance.response(sample, values)))
    ends = {name: moved(getattr(part, name), shift) for name in ("estimate", "lower", "upper")}
    return Part(**ends, posterior=part.posterior), assistance


def _shift(estimates: Callable[[float], Floats], sample: Sample, wanted: float) -> float:
    """Find the shift at which the estimates average `wanted`; 0 if there is none."""

    def gap(shift: float) -> float:
        return sample.overall(estimates(shift)) - wanted

    if gap(-_LARGEST_SHIFT) * gap(_LARGEST_SHIFT) >= 0:
        return 0.0
    return float(optimize.brentq(gap, -_LARGEST_SHIFT, _LARGEST_SHIFT, xtol=1e-8))
