"""The empirical best predictor and its parametric bootstrap, for any structure and any population.

References
----------
Molina and Rao (2010), Canadian Journal of Statistics 38, 369-385; Molina (2019), V.D.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sae_core.arrays import Floats
from sae_core.modelling.bootstrap import NORMAL_95, Batch, Progress, Replicates, bootstrap, no_progress
from sae_core.unit_level.census_predictor import CensusPredictor, Scenario
from sae_core.unit_level.clustering import Clustering, Nesting, fit_clustering
from sae_core.unit_level.fitting import UnitFit
from sae_core.unit_level.random_effects import Mixed, RandomEffects, Simulated, Streams
from sae_core.unit_level.reduction import Lines
from sae_core.unit_level.simulated_units import SimulatedUnits

# Cells this narrow change an area's rate by about 1e-6.
CELLS_PER_SD = 8
_FEWEST_FOR_QUANTILES = 39  # replicates, whose extremes then hold 95%


@dataclass(frozen=True, kw_only=True, eq=False)
class EbProblem:
    """What empirical best prediction needs: the fit, its random effects and the census.

    With `weights` and `lines` for the fit's rows, each replicate also gives its own direct estimates. With their
    `nesting`, the replicates are as alike within PSUs and households as the sample is.
    """

    fit: UnitFit
    structure: RandomEffects
    population: CensusPredictor
    income: Floats
    weights: Floats | None = None
    lines: Lines | None = None
    nesting: Nesting | None = None

    @cached_property
    def clustering(self) -> Clustering | None:
        return fit_clustering(self.fit.model, self.fit.y, self.nesting) if self.nesting else None

    @property
    def scenario(self) -> Scenario:
        """The distribution of the census's incomes given the real sample."""
        conditional = self.structure.conditional(self.population.cells.codes)
        return Scenario(conditional=conditional, transformation=self.fit.transformation, income=self.income[None])


@dataclass(frozen=True, eq=False)
class Prediction:
    """Estimates and their errors. Arrays are (quantities, owners), in the order of the predictor's quantities."""

    estimates: Floats
    replicates: Replicates | None = None
    credible: Floats | None = None  # the two ends, where they do not follow from the MSE

    @property
    def mse(self) -> Floats:
        return self.replicates.mse if self.replicates else np.full(self.estimates.shape, np.nan)

    @property
    def interval(self) -> Floats:
        """The two ends of the 95% interval: the credible ones, or else estimate ± 1.96 √MSE."""
        if self.credible is not None:
            return self.credible
        return self.estimates + NORMAL_95 * np.sqrt(self.mse) * np.array([-1, 1])[:, None, None]


def empirical_best(
    problem: EbProblem, *, rng: np.random.Generator, replicates: int, progress: Progress = no_progress
) -> Prediction:
    """Predict each area's indicators by empirical best, with a parametric bootstrap MSE.

    Under T(income) = x'β + u + e, the predictor is E[indicator given the sample] at the fitted parameters. The MSE is
    the mean of (estimate - truth)² over `replicates` samples that are drawn from the fit and refitted. Estimates are
    (quantities, owners).

    References
    ----------
    Molina and Rao (2010), Canadian Journal of Statistics 38, 369-385.
    """
    # Separate streams keep the results the same whatever the batch size and the indicators.
    sampled, unsampled, unit, census, second_level, point, simulation = rng.spawn(7)
    fit, structure, predictor, real = problem.fit, problem.structure, problem.population, problem.scenario
    codes, model, fitted = predictor.cells.codes, structure.model, real.conditional
    others = predictor.expected_others(real, point, progress) if predictor.others else np.empty((0, predictor.owners))
    estimates = np.concatenate([predictor.expected_means(real)[0], others])
    if not replicates:
        return Prediction(estimates)

    predictor = predictor.for_replicates(fitted)
    generating = replace(real, conditional=structure.generating(fitted, problem.clustering))
    inflation = problem.nesting.census_inflation(problem.clustering) if problem.nesting else 1.0
    true_means = predictor.truth_by_effect(generating, replicates)
    if predictor.others:
        smooth, missed = predictor.smooth_others(real, point), predictor.lattice_error(real, point)

    def predicted(scenario: Scenario) -> Floats:
        means = predictor.expected_means(scenario)
        if not predictor.others:
            return means
        moved = predictor.smooth_others(scenario, simulation)
        # What integrating over the effect and the units added to the real estimate hardly changes.
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.where((smooth > 0) & (moved > 0), np.minimum(moved / smooth, 4), 1)
        again = np.where(np.isfinite(moved + smooth), moved + (others - smooth) * growth, others)
        return np.concatenate([means, again], axis=1)

    def refitted(drawn: Simulated, income: Floats | None) -> Floats:
        if not fit.is_estimated:
            return predicted(replace(real, conditional=structure.refitted(codes, drawn), income=income))
        transformations, rescaled = zip(*map(fit.estimated_again, drawn.y), strict=True)
        conditional = structure.refitted(codes, replace(drawn, y=np.stack(rescaled)))
        scenarios = (
            Scenario(
                conditional=conditional.row(k), transformation=each, income=None if income is None else income[k, None]
            )
            for k, each in enumerate(transformations)
        )
        return np.concatenate([predicted(scenario) for scenario in scenarios])

    def draw(count: int) -> Batch:
        streams = Streams(sampled, unsampled, second_level, unit)
        sample = structure.simulated(codes, fitted, streams, count, problem.clustering)
        income = fit.transformation.inverse(sample.y) if predictor.kept or problem.weights is not None else None
        mean, variance = true_means(sample.truth)
        mean, variance = mean + predictor.of_kept(income), inflation * variance
        if predictor.others:
            drawn = predictor.true_others(replace(real, conditional=sample.truth, income=income), simulation, inflation)
            mean = np.concatenate([mean, drawn + missed], axis=1)
            variance = np.concatenate([variance, np.zeros(drawn.shape)], axis=1)
        error = refitted(sample, income) - mean
        finite = np.sqrt(variance) * census.standard_normal((count, 1, predictor.owners))
        direct = None if income is None or problem.weights is None else _direct_estimates(problem, income, sample)
        return Batch(error - finite, error**2 + variance, mean + finite, direct)

    size = max(len(model.area), len(predictor.cells.area), predictor.owners * 512 if predictor.others else 0)
    replicated = where_defined(bootstrap(draw, replicates, values_per_replicate=size, progress=progress))
    if not isinstance(fitted, Mixed) or replicates < _FEWEST_FOR_QUANTILES:
        return Prediction(estimates, replicated)
    # A mixture's errors are skewed where an area's group is in doubt.
    ends = estimates - np.quantile(replicated.errors, [0.975, 0.025], axis=0, method="weibull")
    return Prediction(estimates, replicated, np.where(np.isfinite(replicated.mse), ends, np.nan))


def fast_empirical_best(
    problem: EbProblem, *, units: int, draws: int, rng: np.random.Generator, replicates: int, progress: Progress
) -> Prediction:
    """Predict by fast EB: the mean of each indicator over `draws` simulated samples of `units` units an area.

    Each draw simulates a sample of the area in place of its census. What that costs is added to the MSE.

    References
    ----------
    Ferretti and Molina (2012), Journal of the Indian Society of Agricultural Statistics 66, 105-120.
    """
    predictor, exact = problem.population, empirical_best(problem, rng=rng, replicates=replicates, progress=progress)
    sample = SimulatedUnits(predictor.cells, predictor.kept, predictor.owner, predictor.quantities, units)
    estimates = predictor.simulated(sample, problem.scenario, rng, draws)
    if not (replicated := exact.replicates):
        return Prediction(estimates)
    lost = estimates - exact.estimates
    return Prediction(estimates, replace(replicated, errors=replicated.errors + lost, mse=replicated.mse + lost**2))


def where_defined(replicates: Replicates) -> Replicates:
    """Take each MSE over the replicates in which its indicator is defined, if those are more than half.

    A replicate can leave an indicator undefined, such as the median gap where nobody is poor.
    """
    defined = np.isfinite(replicates.errors)
    if defined.all():
        return replicates
    errors, counts = np.where(defined, replicates.errors, 0), defined.sum(axis=0)
    mse = np.sum(errors.astype(float) ** 2, axis=0) / np.where(counts > len(errors) / 2, counts, np.nan)
    return replace(replicates, errors=errors, mse=np.where(defined.all(axis=0), replicates.mse, mse))


def _direct_estimates(problem: EbProblem, income: Floats, sample: Simulated) -> Floats:
    assert problem.weights is not None and problem.lines is not None
    area, predictor, weights = problem.structure.model.area, problem.population, problem.weights
    position = problem.structure.sampled.get_indexer(predictor.cells.codes)
    shares = sparse.csr_array((weights / np.bincount(area, weights)[area], (np.arange(len(area)), area)))
    estimates = np.full((len(income), len(predictor.quantities), len(position)), np.nan)
    for column, quantity in enumerate(predictor.means):
        values, factors = quantity.unit_values(income, problem.lines[quantity.line]), sample.reweighting
        means = values @ shares if factors is None else (values * factors) @ shares / (factors @ shares)
        estimates[:, column] = np.where(position >= 0, means[:, position], np.nan)
    return estimates
