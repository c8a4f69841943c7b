"""The nested-error model of a sample that was drawn according to its incomes.

With weights that grow as exp(b y), a normal sample comes from a population that lies b σ²e higher.

References
----------
Pfeffermann and Sverchkov (2007), JASA 102, 1427-1439.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sae_core.arrays import Floats
from sae_core.modelling.summary import ModelSummary
from sae_core.unit_level.clustering import Clustering
from sae_core.unit_level.nested_error import NestedErrorModel
from sae_core.unit_level.random_effects import Conditional, OneFold, Simulated, Streams
from sae_core.unit_level.sample_complement import SamplingShift
from sae_core.unit_level.weight_model import WeightFit, WeightModel


class Informative(OneFold):
    """One-fold area effects, corrected for informative sampling by a model of the weights."""

    def __init__(self, model: NestedErrorModel, y: Floats, sampled: pd.Index, weights: Floats) -> None:
        super().__init__(model, y, sampled)
        self._weights, self._weight_model = weights, WeightModel(model)

    @cached_property
    def weight_fit(self) -> WeightFit:
        """The weight model fitted to the real sample."""
        return self._weight_model.fit(self.y, self._weights)

    def conditional(self, codes: pd.Index, y: Floats | None = None) -> Conditional:
        if y is None:
            return self._tilted(super().conditional(codes), [self.weight_fit])
        return self._fitted_to(codes, y, np.ones(y.shape))

    def simulated(
        self, codes: pd.Index, fitted: Conditional, streams: Streams, count: int, clustering: Clustering | None = None
    ) -> Simulated:
        """Draw samples whose weights follow their simulated incomes.

        Each row keeps its weight's ratio to the weight model, so the weights' noise is the real one.
        """
        drawn = super().simulated(codes, fitted, streams, count, clustering)
        return replace(drawn, reweighting=np.exp(np.clip(self.weight_fit.b * (drawn.y - self.y), -100, 100)))

    def refitted(self, codes: pd.Index, drawn: Simulated) -> Conditional:
        assert drawn.reweighting is not None
        return self._fitted_to(codes, drawn.y, drawn.reweighting)

    def summary(self, *, influence: bool = True) -> ModelSummary:
        """Describe the fit, with the test of informative sampling.

        The units also get their weights and the model's, over those of similar units in their area.
        """
        summary, fit = super().summary(influence=influence), self.weight_fit
        assert summary.units is not None
        shift, p_value = fit.b * float(np.sqrt(self.fits.sigma2_e[0])), float(self._coefficients["p_value"][0])
        expected = special.softmax(shift * summary.units["residual"].to_numpy()) * len(self.y)
        ratios = self._weight_model.ratios(fit, self.y, self._weights)
        return replace(
            summary,
            converged=summary.converged and fit.converged,
            measures={**summary.measures, "informative_p_value": p_value, "population_shift": shift},
            units=summary.units.assign(weight=expected * ratios, expected_weight=expected),
        )

    @property
    def details(self) -> dict[str, Any]:
        return {"weight_model": self._coefficients.to_dict("records")}

    @cached_property
    def _coefficients(self) -> pd.DataFrame:
        return self._weight_model.coefficients(self.weight_fit, self.y, self._weights)

    def _fitted_to(self, codes: pd.Index, y: Floats, reweighting: Floats) -> Conditional:
        real, fits = self.weight_fit, []
        for row, factors in zip(y, reweighting, strict=True):
            # A transformation that is estimated again can put the outcome on another scale.
            scale = np.append(np.ones(len(real.slopes) - 1), row.std() / self.y.std())
            start = WeightFit(real.slopes / scale, real.information * np.outer(scale, scale), True)
            fits.append(self._weight_model.fit(row, self._weights * factors, start))
        return self._tilted(super().conditional(codes, y), fits)

    def _tilted(self, of_sample: Conditional, fits: Sequence[WeightFit]) -> Conditional:
        slopes = np.array([fit.slopes for fit in fits])
        of_x = slopes[:, :-1] @ self._weight_model.directions.T + slopes[:, -1:] * of_sample.beta
        return replace(of_sample, tilt=SamplingShift(slopes[:, -1] * of_sample.sigma2_e, of_x, self.model.x))
