"""Estimators that average simulated populations, and take their spread as the error: hierarchical Bayes and ELL.

References
----------
Molina, Nandram and Rao (2014), Annals of Applied Statistics 8, 852-885; Elbers, Lanjouw and Lanjouw (2003),
Econometrica 71, 355-364.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from sae_core.arrays import Floats, Integers
from sae_core.modelling.bootstrap import Batch, Progress, bootstrap, no_progress
from sae_core.modelling.summary import ModelSummary
from sae_core.unit_level.census_predictor import Scenario
from sae_core.unit_level.empirical_best import EbProblem, Prediction, empirical_best, where_defined
from sae_core.unit_level.nested_error import NestedErrorModel, NestedFits
from sae_core.unit_level.quantities import Quantity
from sae_core.unit_level.random_effects import Conditional, OneFold
from sae_core.unit_level.transformations import Transformation

_EDGE = 1e-4  # of the flat prior on the intra-class correlation
_GRID = 200
_RESIDUAL_BINS = 60
_MOST_REPLICATES = 200


def hierarchical_bayes(
    problem: EbProblem, *, rng: np.random.Generator, draws: int, progress: Progress = no_progress
) -> Prediction:
    """Estimate each area's indicators by their posterior means, with 95% credible intervals.

    Each draw takes the intraclass correlation from a grid, then σ²e, β and the effects from their conditional
    posteriors, so no Markov chain is needed. The MSE is the posterior variance. Estimates are (quantities, owners).

    The posterior takes the rows as independent. Where they are not, the errors are those of EB's bootstrap, which
    allows for that, and the credible interval is stretched to them.

    References
    ----------
    Molina, Nandram and Rao (2014), Annals of Applied Statistics 8, 852-885.
    """
    structure, real, (parameters, effects, units) = problem.structure, problem.scenario, rng.spawn(3)
    assert isinstance(structure, OneFold)
    model, sums = structure.model, structure.model.sums(structure.y[None])
    correlations = _correlation_draws(model, structure.y, parameters, draws)
    ratios, spare = iter(correlations / (1 - correlations)), len(model.area) - model.x.shape[1]

    def scenario(count: int) -> Scenario:
        ratio = np.fromiter(ratios, float, count)
        fits = model.at_ratio(ratio, sums)
        growth = spare / parameters.chisquare(spare, count)
        beta = _coefficient_draws(replace(fits, covariance=fits.covariance * growth[:, None, None]), parameters, count)
        sigma2_e, residual = fits.sigma2_e * growth, sums.means - beta @ model.x_means.T
        drawn = replace(fits, beta=beta, sigma2_e=sigma2_e, sigma2_u=ratio * sigma2_e, effects=fits.gamma * residual)
        given = structure.conditional_of(drawn, problem.population.cells.codes)
        noise = effects.standard_normal(given.mean.shape)
        return replace(real, conditional=given.given(given.mean + np.sqrt(given.variance) * noise))

    posterior = _averaged(problem, real, scenario, draws, units, progress)
    assert posterior.replicates
    credible = np.nanquantile(posterior.replicates.truth, [0.025, 0.975], axis=0, method="weibull")
    if not problem.clustering:
        return replace(posterior, credible=credible)
    clustered = empirical_best(problem, rng=rng, replicates=min(draws, _MOST_REPLICATES), progress=progress)
    stretch = np.sqrt(clustered.mse / np.where(posterior.mse > 0, posterior.mse, np.nan))
    ends = posterior.estimates + stretch * (credible - posterior.estimates)
    return Prediction(posterior.estimates, clustered.replicates, ends)


def _correlation_draws(model: NestedErrorModel, y: Floats, rng: np.random.Generator, draws: int) -> Floats:
    """With these priors the correlation's posterior is the restricted likelihood. The grid closes in on its mass."""
    sums, ends = model.sums(y[None]), (_EDGE, 1 - _EDGE)
    for _ in range(3):
        edges = np.linspace(*ends, _GRID + 1)
        middles = (edges[:-1] + edges[1:]) / 2
        density = model.at_ratio(middles / (1 - middles), sums).log_likelihood
        held = np.flatnonzero(density > density.max() - 15)
        ends = edges[max(held[0] - 1, 0)], edges[min(held[-1] + 2, _GRID)]
    mass = np.append(0, np.cumsum(np.exp(density - density.max())))
    return np.interp(mass[-1] * rng.random(draws), mass, edges)


def _coefficient_draws(fits: NestedFits, rng: np.random.Generator, count: int) -> Floats:
    noise = rng.standard_normal((count, fits.beta.shape[1], 1))
    return fits.beta + (np.linalg.cholesky(fits.covariance) @ noise)[:, :, 0]


class ClustersOnly(OneFold):
    """ELL's model: effects for clusters, or for areas where no `clusters` are given, and nothing learnt of either."""

    def __init__(self, model: NestedErrorModel, y: Floats, sampled: pd.Index, clusters: Integers | None) -> None:
        super().__init__(model, y, sampled)
        self.by_cluster = model if clusters is None else model.regrouped(pd.factorize(clusters)[0])

    def conditional_of(self, fits: NestedFits, codes: pd.Index) -> Conditional:
        nothing = np.zeros((len(fits.beta), len(self.sampled)))
        return super().conditional_of(replace(fits, effects=nothing, gamma=nothing), codes)

    def summary(self, *, influence: bool = True) -> ModelSummary:
        """Describe the fit by cluster, with the diagnostics of the areas.

        The areas' residuals still show what the method leaves unexplained.
        """
        areas = self.model.summary(self.model.fit(self.y[None]), self.y, self.sampled, influence=influence)
        own = self.by_cluster.summary(self.fits, self.y, pd.RangeIndex(len(self.by_cluster.counts)), influence=False)
        measures = {**own.measures, "areas": len(self.sampled)}
        return replace(own, measures=measures, areas=areas.areas.assign(gamma=0.0), units=areas.units)

    def _fit(self, y: Floats) -> NestedFits:
        return self.by_cluster.fit(y)


def ell(
    problem: EbProblem,
    *,
    cluster_people: float | None,
    resampled: bool,
    rng: np.random.Generator,
    draws: int,
    progress: Progress = no_progress,
) -> Prediction:
    """Estimate each area's indicators by ELL: their mean over censuses simulated from x'β + u + e.

    The clusters' effects are drawn afresh, whatever the sample said of them. The MSE is the variance over the draws.
    Estimates are (quantities, owners).

    With `cluster_people` an area holds as many clusters of that size as fit; without, it is one cluster.

    References
    ----------
    Elbers, Lanjouw and Lanjouw (2003), Econometrica 71, 355-364.
    """
    structure, predictor, (parameters, effects, units) = problem.structure, problem.population, rng.spawn(3)
    assert isinstance(structure, ClustersOnly)
    model, fits, transformation = structure.by_cluster, structure.fits, problem.fit.transformation
    sigma2_u, marginal = float(fits.sigma2_u[0]), structure.y - model.x @ fits.beta[0]
    of_clusters = np.bincount(model.area, marginal) / np.bincount(model.area)
    clusters = np.maximum(predictor.people / cluster_people, 1) if cluster_people else np.ones(len(predictor.people))
    # What differs between an area's clusters acts as more unit error.
    within = (sigma2_u * (1 - 1 / clusters))[None]
    fitted = Conditional(
        beta=fits.beta, sigma2_e=fits.sigma2_e, sigma2_cluster=np.zeros(1), mean=np.zeros(within.shape), variance=within
    )
    real = Scenario(conditional=fitted, transformation=transformation)
    if resampled:
        residuals = np.sort(_standardised(marginal if cluster_people else marginal - of_clusters[model.area]))
        real = replace(
            real,
            transformation=_Resampled(transformation, residuals),
            scores=lambda normal, cell: residuals.take(
                (special.ndtr(normal) * len(residuals)).astype(int), mode="clip"
            ),
        )

    def scenario(count: int) -> Scenario:
        shape = count, len(clusters)
        noise = effects.standard_normal(shape)
        if resampled:
            noise = np.where(clusters < 2, effects.choice(_standardised(of_clusters), shape), noise)
        drawn = replace(
            fitted, beta=_coefficient_draws(fits, parameters, count), mean=np.sqrt(sigma2_u / clusters) * noise
        )
        return replace(real, conditional=drawn)

    return _averaged(problem, real, scenario, draws, units, progress)


def _standardised(values: Floats) -> Floats:
    return (values - values.mean()) / values.std()


class _Resampled(Transformation):
    """Moments when the errors have the residuals' shape, which a mixture of narrow normals follows."""

    def __init__(self, inner: Transformation, residuals: Floats) -> None:
        super().__init__()
        self._inner = inner
        edges = special.ndtr(np.linspace(-4, 4, _RESIDUAL_BINS - 1))
        bins = [part for part in np.split(residuals, (edges * len(residuals)).astype(int)) if len(part)]
        self._bins = np.array([(len(part) / len(residuals), part.mean(), part.var() + 1e-6) for part in bins])
        self._kept: dict[tuple[str, int, float], tuple[Floats, Floats, Floats]] = {}

    def forward(self, income: Floats) -> Floats:
        return self._inner.forward(income)

    def inverse(self, value: Floats) -> Floats:
        return self._inner.inverse(value)

    def moment(self, quantity: Quantity, power: int, mean: Floats, variance: Floats, line: Floats) -> Floats:
        from scipy.interpolate import interpn

        mean, sd = np.broadcast_arrays(mean, np.sqrt(variance))
        result = np.empty(mean.shape)
        for value in np.unique(line).tolist():
            if (key := (quantity.name, power, value)) not in self._kept:
                means = np.linspace(mean.min() - 4 * sd.max(), mean.max() + 4 * sd.max(), 800)
                sds = np.linspace(0.999 * sd.min(), 1.001 * sd.max(), 6)
                table = sum(
                    share
                    * self._inner.moment(
                        quantity, power, means[:, None] + sds * centre, sds**2 * spread, np.full(6, value)
                    )
                    for share, centre, spread in self._bins
                )
                self._kept[key] = means, sds, np.asarray(table)
            (*grid, table), at = self._kept[key], line == value
            result[:, at] = interpn(grid, table, (mean[:, at], sd[:, at]), bounds_error=False, fill_value=None)
        return result


def _averaged(
    problem: EbProblem,
    real: Scenario,
    scenario: Callable[[int], Scenario],
    draws: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Prediction:
    predictor, (census, simulation) = problem.population, rng.spawn(2)
    missed = predictor.lattice_error(real, simulation) if predictor.others else 0.0

    def draw(count: int) -> Batch:
        drawn = scenario(count)
        mean, variance = predictor.true_means(drawn)
        mean += predictor.of_kept(drawn.income)
        if predictor.others:
            others = predictor.true_others(drawn, simulation) + missed
            mean, variance = (
                np.concatenate(pair, axis=1) for pair in ((mean, others), (variance, np.zeros(others.shape)))
            )
        truth = mean + np.sqrt(variance) * census.standard_normal((count, 1, predictor.owners))
        return Batch(mean, variance, truth)

    size = max(len(predictor.cells.area), predictor.owners * 512 if predictor.others else 0)
    replicated = bootstrap(draw, draws, values_per_replicate=size, progress=progress)
    means, defined = replicated.errors.astype(float), np.isfinite(replicated.errors).sum(axis=0)
    counts = np.where(defined > draws / 2, defined, np.nan)
    estimates = np.nansum(means, axis=0) / counts
    mse = np.nansum((means - estimates) ** 2, axis=0) / (counts - 1) + replicated.mse
    return Prediction(estimates, where_defined(replace(replicated, errors=estimates - replicated.truth, mse=mse)))
