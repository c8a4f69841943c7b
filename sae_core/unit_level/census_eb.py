"""Census EB: each area's expected indicator over its census units, given the sample.

References
----------
Molina and Rao (2010), Canadian Journal of Statistics 38, 369-385; Molina (2019), V.D.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.arrays import Floats, Integers
from sae_core.modelling.bootstrap import NORMAL_95, Batch, Progress, Replicates, bootstrap, no_progress
from sae_core.survey.indicators import Indicator
from sae_core.unit_level.nested_error import NestedErrorModel, NestedFits
from sae_core.unit_level.reduction import CensusCells
from sae_core.unit_level.transformations import Transformation, TransformationName, make_transformation

# Cells this narrow change an area's rate by about 1e-6.
_CELLS_PER_SD = 8


@dataclass(frozen=True, eq=False)
class UnitFit:
    """The nested-error model fitted to transformed income `y`."""

    name: TransformationName
    transformation: Transformation
    model: NestedErrorModel
    y: Floats
    fits: NestedFits

    @property
    def coefficients(self) -> Floats:
        return self.model.basis @ self.fits.beta[0]

    @property
    def cell_width(self) -> float:
        return float(np.sqrt(self.fits.sigma2_e[0])) / _CELLS_PER_SD


@dataclass(frozen=True, eq=False)
class SampleRows:
    """The weight and the poverty line of each row in the fit."""

    weights: Floats
    line: Floats


@dataclass(frozen=True, eq=False)
class CensusEbEstimates:
    areas: dict[str, pd.DataFrame]  # by indicator: estimate, mse, lower, upper, in_sample, out_of_range
    replicates: Replicates | None


def fit_unit_model(model: NestedErrorModel, income: Floats, name: TransformationName, *, shift: float = 0.0) -> UnitFit:
    transformation = make_transformation(name, income, model, shift=shift)
    y = transformation.forward(income)
    return UnitFit(name, transformation, model, y, model.fit(y[None]))


def census_eb(
    fit: UnitFit,
    sampled_codes: pd.Index,
    cells: CensusCells,
    indicators: Sequence[Indicator],
    *,
    rng: np.random.Generator,
    replicates: int = 200,
    sample: SampleRows | None = None,
    progress: Progress = no_progress,
) -> CensusEbEstimates:
    """Estimate every census area. `sampled_codes` names the model's areas, which the census need not all have.

    With `sample`, each replicate also gives its own direct estimates, which benchmarking needs.
    """
    census = _Census(fit, sampled_codes, cells, indicators)
    estimates = census.predict(fit.fits)[0]
    errors = _bootstrap(fit, census, sample, replicates, rng, progress) if replicates else None
    mses = errors.mse if errors else np.full(estimates.shape, np.nan)

    tables = {}
    for indicator, unbounded, mse in zip(indicators, estimates, mses, strict=True):
        estimate, margin = np.clip(unbounded, *indicator.bounds), NORMAL_95 * np.sqrt(mse)
        columns = {
            "estimate": estimate,
            "mse": np.where(mse > 0, mse, np.nan),
            "lower": np.clip(estimate - margin, *indicator.bounds),
            "upper": np.clip(estimate + margin, *indicator.bounds),
            "in_sample": census.sample_position >= 0,
            "out_of_range": np.abs(estimate - unbounded) > 1e-12,
        }
        tables[indicator.name] = pd.DataFrame(columns, index=cells.codes)
    return CensusEbEstimates(tables, errors)


class _Census:
    """The census cells under one model. Results have shape (batch, indicators, areas)."""

    def __init__(
        self, fit: UnitFit, sampled_codes: pd.Index, cells: CensusCells, indicators: Sequence[Indicator]
    ) -> None:
        self.cells, self.transformation = cells, fit.transformation
        self.indicators = indicators
        self.orders = [indicator.fgt_order for indicator in indicators]
        self.x = cells.x @ fit.model.basis
        self.sample_position: Integers = sampled_codes.get_indexer(cells.codes)
        self._starts = np.searchsorted(cells.area, np.arange(len(cells.codes)))
        self._people = np.add.reduceat(cells.people, self._starts)

    def predict(self, fits: NestedFits) -> Floats:
        position, area = self.sample_position, self.cells.area
        effects = np.where(position >= 0, fits.effects[:, position], 0.0)
        unknown = fits.sigma2_u[:, None] * np.where(position >= 0, 1 - fits.gamma[:, position], 1.0)
        mean = fits.beta @ self.x.T + effects[:, area]
        variance = (fits.sigma2_e[:, None] + unknown)[:, area] + self.cells.spread
        return np.stack([self._average(self._moment(order, 1, mean, variance)) for order in self.orders], axis=1)

    def truth(self, fits: NestedFits, effects: Floats) -> tuple[Floats, Floats]:
        """Mean and variance of each area's true indicator, given its effect. No census is drawn."""
        mean = self.x @ fits.beta[0] + effects[:, self.cells.area]
        variance = fits.sigma2_e[0] + self.cells.spread
        means, variances = [], []
        for order in self.orders:
            first = self._moment(order, 1, mean, variance)
            second = first if order == 0 else self._moment(order, 2, mean, variance)
            within = np.maximum(second - first**2, 0) * self.cells.squared_sizes
            means.append(self._average(first))
            variances.append(np.add.reduceat(within, self._starts, axis=1) / self._people**2)
        return np.stack(means, axis=1), np.stack(variances, axis=1)

    def _moment(self, order: int | None, power: int, mean: Floats, variance: Floats) -> Floats:
        return self.transformation.moment(order, power, mean, variance, self.cells.lines[None])

    def _average(self, values: Floats) -> Floats:
        return np.add.reduceat(values * self.cells.people, self._starts, axis=1) / self._people


def _bootstrap(
    fit: UnitFit,
    census: _Census,
    sample: SampleRows | None,
    replicates: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Replicates:
    """The parametric bootstrap, with the sample drawn apart from the census and the transformation fixed."""
    model, fits, position = fit.model, fit.fits, census.sample_position
    synthetic = model.x @ fits.beta[0]
    sd_u, sd_e = np.sqrt(fits.sigma2_u[0]), np.sqrt(fits.sigma2_e[0])
    # Separate streams keep the results the same whatever the batch size and the indicators.
    sampled_stream, unsampled_stream, unit_stream, census_stream = rng.spawn(4)

    def draw(count: int) -> Batch:
        sampled = sd_u * sampled_stream.standard_normal((count, len(model.counts)))
        unsampled = sd_u * unsampled_stream.standard_normal((count, len(position)))
        y = synthetic + sampled[:, model.area] + sd_e * unit_stream.standard_normal((count, len(synthetic)))
        mean, variance = census.truth(fits, np.where(position >= 0, sampled[:, position], unsampled))
        error = census.predict(model.fit(y)) - mean
        finite = np.sqrt(variance) * census_stream.standard_normal((count, 1, len(position)))
        direct = _direct_estimates(fit, census, sample, y) if sample else None
        return Batch(error - finite, error**2 + variance, mean + finite, direct)

    size = max(len(synthetic), len(census.cells.area))
    return bootstrap(draw, replicates, values_per_replicate=size, progress=progress)


def _direct_estimates(fit: UnitFit, census: _Census, sample: SampleRows, y: Floats) -> Floats:
    area, position, income = fit.model.area, census.sample_position, fit.transformation.inverse(y)
    shares = sparse.csr_array((sample.weights / np.bincount(area, sample.weights)[area], (np.arange(len(area)), area)))
    means = np.stack([indicator.unit_values(income, sample.line) @ shares for indicator in census.indicators], axis=1)
    return np.where(position >= 0, means[:, :, position], np.nan)
