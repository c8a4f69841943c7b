import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import linalg, optimize

from sae_core.area_level.components import Component, fit_components
from sae_core.area_level.compositions import expected_shares, shares_of
from sae_core.area_level.multivariate import MultivariateModel
from sae_core.modelling.benchmarking import added_up, raked

G = {
    "inside": [[1.0, 0.4], [0.4, 0.5]],
    "first variance 0": [[0.0, 0.0], [0.0, 1.0]],
    "correlation 1": [[1.0, 1.0], [1.0, 1.0]],
    "correlation -1": [[1.0, -1.0], [-1.0, 1.0]],
    "none": [[0.0, 0.0], [0.0, 0.0]],
    "three": [[1.0, 0.5, 0.0], [0.5, 1.0, 0.5], [0.0, 0.5, 1.0]],
}


def simulated(rng, g, areas=40):
    """Each component has its own covariates, and a tenth of the estimates are missing."""
    q = len(g)
    x = [np.column_stack([np.ones(areas), rng.normal(size=(areas, k))]) for k in range(q)]
    roots = rng.normal(size=(areas, q, q + 2)) / 2
    truth = np.array([own.sum(axis=1) for own in x]) + rng.multivariate_normal(np.zeros(q), g, areas).T
    y = truth + np.einsum("djk,dk->jd", roots, rng.normal(size=(areas, q + 2)))
    y[rng.random(y.shape) < 0.1] = np.nan
    components = [Component(str(k), own, list("abc")[: k + 1]) for k, own in enumerate(x)]
    return y, np.einsum("djl,dkl->jkd", roots, roots), components, truth


def textbook(y, psi, components, g):
    """The restricted log-likelihood and the predictions, with one dense matrix."""
    seen, x = np.isfinite(y).ravel(), linalg.block_diag(*(each.x for each in components))
    effects, errors = np.kron(g, np.eye(y.shape[1])), np.block([[np.diag(each) for each in row] for row in psi])
    inverse, known = np.linalg.inv((effects + errors)[np.ix_(seen, seen)]), y.ravel()[seen]
    gram = x[seen].T @ inverse @ x[seen]
    beta = np.linalg.solve(gram, x[seen].T @ inverse @ known)
    residual = known - x[seen] @ beta
    reml = (np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(gram)[1] - residual @ inverse @ residual) / 2
    return reml, (x @ beta + effects[:, seen] @ inverse @ residual).reshape(y.shape)


def fitted(y, psi, components, **options):
    return fit_components(pd.RangeIndex(y.shape[1]), y, psi, components, **options)


@pytest.mark.parametrize("name", G)
def test_the_fit_is_the_textbook_maximum_also_at_the_boundary(rng, name):
    y, psi, components, _ = simulated(rng, G[name])
    fit, lower = fitted(y, psi, components, method="reml"), np.tril_indices(len(y))

    def loss(point):
        root = np.zeros((len(y), len(y)))
        root[lower] = point
        return -textbook(y, psi, components, root @ root.T)[0]

    reml, prediction = textbook(y, psi, components, fit.fits.g[0])
    assert reml >= -optimize.minimize(loss, np.eye(len(y))[lower]).fun - 1e-8
    assert fit.prediction()[0][:, 0] == approx(prediction)


@settings(max_examples=60)
@given(st.sampled_from(list(G)), st.sampled_from(["unstructured", "diagonal"]), st.integers(0, 10_000))
@pytest.mark.thorough
def test_every_fit_converges_with_positive_errors_in_any_units(name, structure, seed):
    y, psi, components, _ = simulated(np.random.default_rng(seed), G[name], areas=25)
    units = np.array([1e-3, 1e6, 1.0])[: len(y), None]
    for method in ("reml", "auto"):
        fit = fitted(y, psi, components, structure=structure, method=method)
        scaled = fitted(y * units, psi * units * units[:, None], components, structure=structure, method=method)
        assert fit.fits.converged.all()
        assert scaled.prediction()[0][:, 0] / units == approx(fit.prediction()[0][:, 0], abs=1e-4)
        assert (fit.analytical_mse().diagonal(axis1=1, axis2=2) > 0).all()
    assert not fit.on_boundary


def test_the_analytical_mse_is_that_of_repeated_samples(rng):
    stated, true = [], []
    for _ in range(60):
        y, psi, components, truth = simulated(rng, G["inside"], areas=80)
        fit = fitted(y, psi, components)
        stated.append(fit.analytical_mse().diagonal(axis1=1, axis2=2).mean(axis=0))
        true.append(np.mean((fit.prediction()[0][:, 0] - truth) ** 2, axis=1))
    assert np.mean(stated, axis=0) == approx(np.mean(true, axis=0), rel=0.07)


@pytest.mark.parametrize("name", ["inside", "correlation -1", "first variance 0", "three"])
def test_expected_shares_are_the_mean_of_simulated_ones(rng, name):
    covariance = 0.3 * np.array(G[name])
    mean = -np.arange(1.0, len(covariance) + 1)
    simulated = shares_of(rng.multivariate_normal(mean, covariance, 400_000).T).mean(axis=1)
    for nodes in (3, 7):
        assert expected_shares(mean[:, None], covariance[:, :, None], nodes)[:, 0] == approx(simulated, rel=4e-3)


@given(st.integers(0, 10_000))
def test_raking_meets_the_targets_and_keeps_each_areas_sum(seed):
    rng, unit, people = (
        np.random.default_rng(seed),
        np.array([0, 0, 0, 1, 1, -1]),
        np.array([0.2, 0.3, 0.5, 0.9, 0.1, 0]),
    )
    before, targets = rng.dirichlet([3] * 3, 6).T[None], rng.dirichlet([3] * 3, 2).T[None]
    after = raked(before, people, unit, targets)[0]
    assert after.sum(axis=0) == approx(1)
    assert added_up(after, people, unit, 2) == approx(targets[0], abs=1e-12)
    assert after[:, -1] == approx(before[0, :, -1])


def test_a_search_that_runs_out_of_steps_with_nothing_left_to_gain_has_converged(rng):
    y, psi, components, _truth = simulated(rng, G["inside"])
    model = MultivariateModel([each.x for each in components], psi, np.isfinite(y), "unstructured", adjusted=False)
    endless, usual = model.fit(y[:, None], tolerance=-1.0), model.fit(y[:, None])
    assert endless.converged.all()
    assert endless.g == approx(usual.g, abs=1e-6)
