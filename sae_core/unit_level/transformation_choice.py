"""Choosing the transformation from the data, one indicator at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sae_core.arrays import Floats
from sae_core.modelling.shape import skewness_and_kurtosis
from sae_core.survey.indicators import Indicator
from sae_core.unit_level.fitting import TransformationName, UnitFit
from sae_core.unit_level.quantities import Quantity

# Simplest first.
CANDIDATES: tuple[TransformationName, ...] = ("log", "log_shift", "none", "ordered_quantile")

_CLOSE_ENOUGH = 0.03
_NEAR_NORMAL = 0.5
_FAR_FROM_NORMAL = 2.0


@dataclass(frozen=True, kw_only=True)
class Trial:
    """How one transformation did on the sample itself."""

    transformation: TransformationName
    skewness: float
    excess_kurtosis: float
    predicted: float  # the model's average of the indicator over the sampled rows
    observed: float
    reproduces: bool

    @property
    def non_normality(self) -> float:
        """The residuals' distance from normality, by their skewness and kurtosis."""
        return abs(self.skewness) + abs(self.excess_kurtosis) / 4


def try_transformation(fit: UnitFit, quantity: Quantity, income: Floats, line: Floats) -> Trial:
    """Compare the model with the rows it was fitted to, unweighted, so only its shape is on trial."""
    model, fits = fit.model, fit.fits
    mean = model.x @ fits.beta[0] + fits.effects[0][model.area]
    variance = fits.sigma2_e[0] * model.scale + (fits.sigma2_u[0] * (1 - fits.gamma[0]))[model.area]
    predicted = float(fit.transformation.moment(quantity, 1, mean, variance, line).mean())
    values = quantity.unit_values(income, line)
    observed = float(values.mean())
    tolerance = max(_CLOSE_ENOUGH * abs(observed), 2 * float(values.std()) / np.sqrt(len(values)))
    skewness, excess_kurtosis = skewness_and_kurtosis(model.residuals(fits, fit.y))
    return Trial(
        transformation=fit.name,
        skewness=skewness,
        excess_kurtosis=excess_kurtosis,
        predicted=predicted,
        observed=observed,
        reproduces=bool(abs(predicted - observed) <= tolerance),
    )


def best_trial(trials: Sequence[Trial], indicator: Indicator) -> Trial:
    """Choose the simplest trial that reproduces the sample with nearly normal residuals, or else the nearest to it."""
    if indicator.needs_line:
        # A badly shaped model can hit one line by luck. A mean does not depend on the shape.
        trials = [trial for trial in trials if trial.non_normality < _FAR_FROM_NORMAL] or trials
    faithful = [trial for trial in trials if trial.reproduces]
    if not faithful:
        return min(trials, key=lambda trial: abs(trial.predicted - trial.observed))
    return min(faithful, key=lambda trial: max(trial.non_normality, _NEAR_NORMAL))
