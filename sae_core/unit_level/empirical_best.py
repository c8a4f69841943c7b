"""The empirical best predictor and its parametric bootstrap, for any structure and any population.

References
----------
Molina and Rao (2010), Canadian Journal of Statistics 38, 369-385; Molina (2019), V.D.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from sae_core.arrays import Floats
from sae_core.modelling.bootstrap import NORMAL_95, Batch, Progress, Replicates, bootstrap, no_progress
from sae_core.unit_level.fitting import UnitFit
from sae_core.unit_level.population import Population, Scenario
from sae_core.unit_level.reduction import Lines
from sae_core.unit_level.stand_ins import StandIns
from sae_core.unit_level.structures import Structure

# Cells this narrow change an area's rate by about 1e-6.
CELLS_PER_SD = 8
_REACH = 5.5  # standard deviations of the effects, over which the truth is interpolated


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """With `weights` and `lines` for the fit's rows, each replicate also gives its own direct estimates."""

    fit: UnitFit
    structure: Structure
    population: Population
    income: Floats
    weights: Floats | None = None
    lines: Lines | None = None

    @property
    def scenario(self) -> Scenario:
        conditional = self.structure.conditional(self.population.cells.codes)
        return Scenario(conditional=conditional, transformation=self.fit.transformation, income=self.income[None])


@dataclass(frozen=True, eq=False)
class Prediction:
    """(quantities, owners), in the order of the population's quantities."""

    estimates: Floats
    replicates: Replicates | None = None
    credible: Floats | None = None  # the two ends, where they do not follow from the MSE

    @property
    def mse(self) -> Floats:
        return self.replicates.mse if self.replicates else np.full(self.estimates.shape, np.nan)

    @property
    def interval(self) -> Floats:
        if self.credible is not None:
            return self.credible
        return self.estimates + NORMAL_95 * np.sqrt(self.mse) * np.array([-1, 1])[:, None, None]


def empirical_best(
    problem: Problem, *, rng: np.random.Generator, replicates: int, progress: Progress = no_progress
) -> Prediction:
    # Separate streams keep the results the same whatever the batch size and the indicators.
    sampled, unsampled, unit, census, second_level, point, stand_in = rng.spawn(7)
    fit, structure, population, real = problem.fit, problem.structure, problem.population, problem.scenario
    codes, model, fitted = population.cells.codes, structure.model, real.conditional
    others = (
        population.expected_others(real, point, progress) if population.others else np.empty((0, population.owners))
    )
    estimates = np.concatenate([population.expected_means(real)[0], others])
    if not replicates:
        return Prediction(estimates)

    population = population.for_replicates(fitted)
    true_means = _truth_by_effect(population, real, replicates)
    synthetic, sd = model.x @ fitted.beta[0], np.sqrt(fitted.sigma2_e[0] * model.scale)
    if population.others:
        smooth, missed = population.smooth_others(real, point), population.lattice_error(real, point)

    def predicted(scenario: Scenario) -> Floats:
        means = population.expected_means(scenario)
        if not population.others:
            return means
        moved = population.smooth_others(scenario, stand_in)
        # What integrating over the effect and the units added to the real estimate hardly changes.
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.where((smooth > 0) & (moved > 0), np.minimum(moved / smooth, 4), 1)
        again = np.where(np.isfinite(moved + smooth), moved + (others - smooth) * growth, others)
        return np.concatenate([means, again], axis=1)

    def refitted(y: Floats, income: Floats | None) -> Floats:
        if not fit.is_estimated:
            return predicted(replace(real, conditional=structure.conditional(codes, y), income=income))
        transformations, rescaled = zip(*map(fit.estimated_again, y), strict=True)
        conditional = structure.conditional(codes, np.stack(rescaled))
        scenarios = (
            Scenario(
                conditional=conditional.row(k), transformation=each, income=None if income is None else income[k, None]
            )
            for k, each in enumerate(transformations)
        )
        return np.concatenate([predicted(scenario) for scenario in scenarios])

    def draw(count: int) -> Batch:
        of_rows, of_areas = structure.effects(codes, (sampled, unsampled, second_level), count)
        y = synthetic + of_rows + sd * unit.standard_normal(of_rows.shape)
        income = fit.transformation.inverse(y) if population.kept or problem.weights is not None else None
        mean, variance = true_means(of_areas)
        mean = mean + population.of_kept(income)
        if population.others:
            drawn = population.true_others(replace(real, conditional=fitted.given(of_areas), income=income), stand_in)
            mean = np.concatenate([mean, drawn + missed], axis=1)
            variance = np.concatenate([variance, np.zeros(drawn.shape)], axis=1)
        error = refitted(y, income) - mean
        finite = np.sqrt(variance) * census.standard_normal((count, 1, population.owners))
        direct = None if income is None or problem.weights is None else _direct_estimates(problem, income)
        return Batch(error - finite, error**2 + variance, mean + finite, direct)

    size = max(len(synthetic), len(population.cells.area), population.owners * 512 * bool(population.others))
    return Prediction(
        estimates, where_defined(bootstrap(draw, replicates, values_per_replicate=size, progress=progress))
    )


def fast_empirical_best(
    problem: Problem, *, units: int, draws: int, rng: np.random.Generator, replicates: int, progress: Progress
) -> Prediction:
    """Each draw simulates a sample of the area in place of its census. What that costs is added to the MSE.

    References
    ----------
    Ferretti and Molina (2012), Journal of the Indian Society of Agricultural Statistics 66, 105-120.
    """
    population, exact = problem.population, empirical_best(problem, rng=rng, replicates=replicates, progress=progress)
    sample = StandIns(population.cells, population.kept, population.owner, population.quantities, units)
    estimates = population.simulated(sample, problem.scenario, rng, draws)
    if not (found := exact.replicates):
        return Prediction(estimates)
    lost = estimates - exact.estimates
    return Prediction(estimates, replace(found, errors=found.errors + lost, mse=found.mse + lost**2))


def where_defined(found: Replicates) -> Replicates:
    """A replicate can leave an indicator undefined, such as the median gap where nobody is poor."""
    defined = np.isfinite(found.errors)
    if defined.all():
        return found
    errors, counts = np.where(defined, found.errors, 0), defined.sum(axis=0)
    mse = np.sum(errors.astype(float) ** 2, axis=0) / np.where(counts > len(errors) / 2, counts, np.nan)
    return replace(found, errors=errors, mse=np.where(defined.all(axis=0), found.mse, mse))


def _truth_by_effect(population: Population, real: Scenario, replicates: int) -> Callable[[Floats], Floats]:
    """The true means depend on one effect an area, and smoothly, so a few values stand for all the replicates."""
    fitted = real.conditional

    def exact(effects: Floats) -> Floats:
        parts = np.array_split(effects, min(len(effects), 1 + effects.size * 40 // 200_000))
        found = [population.true_means(replace(real, conditional=fitted.given(part))) for part in parts]
        return np.concatenate(found, axis=1)

    reach = _REACH * float(np.sqrt(np.max(fitted.variance + fitted.mean**2)))
    nodes = 12 + int(6 * reach / np.sqrt(fitted.sigma2_e[0] * population.cells.scale.min()))
    if reach == 0 or replicates < 2 * nodes or not population.means:
        return exact
    points = chebyshev.chebpts1(nodes)
    values = np.moveaxis(exact(np.outer(reach * points, np.ones(len(population.people)))), 1, 0)
    series = np.linalg.solve(chebyshev.chebvander(points, nodes - 1), values.reshape(nodes, -1)).reshape(values.shape)

    def interpolated(effects: Floats) -> Floats:
        if np.abs(effects).max() > reach:
            return exact(effects)
        return np.einsum("bak,kmqa->mbqa", chebyshev.chebvander(effects / reach, nodes - 1), series).clip(_LEAST)

    return interpolated


_LEAST = np.array([-np.inf, 0.0])[:, None, None, None]  # of a mean and of a variance


def _direct_estimates(problem: Problem, income: Floats) -> Floats:
    assert problem.weights is not None and problem.lines is not None
    area, population, weights = problem.structure.model.area, problem.population, problem.weights
    position = problem.structure.sampled.get_indexer(population.cells.codes)
    shares = sparse.csr_array((weights / np.bincount(area, weights)[area], (np.arange(len(area)), area)))
    found = np.full((len(income), len(population.quantities), len(position)), np.nan)
    for column, quantity in enumerate(population.means):
        means = quantity.unit_values(income, problem.lines[quantity.line]) @ shares
        found[:, column] = np.where(position >= 0, means[:, position], np.nan)
    return found
