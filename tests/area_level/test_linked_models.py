import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

from sae_core.area_level.fay_herriot import predict_fay_herriot
from sae_core.area_level.neighbourhood import Neighbourhood
from sae_core.area_level.space_time import Parameters
from sae_core.modelling.bootstrap import no_progress
from tests.area_level.linked import effects_covariance, grid, linked_fit, panel_links, simulated, textbook

MODELS = {
    "spatial": (lambda: panel_links(120, weights=grid(10, 12)), (1.0, 0.6, 0, 0)),
    "rao_yu": (lambda: panel_links(40, 5, time="ar1", times=(0, 1, 3, 4, 7)), (1.0, 0, 1.0, 0.5)),
    "passing": (lambda: panel_links(40, 4, time="independent"), (1.0, 0, 1.0, 0)),
    "space_time": (lambda: panel_links(42, 5, grid(6, 7), "ar1"), (1.0, 0.6, 1.0, 0.4)),
}


@settings(max_examples=15)
@given(st.integers(2, 150), st.floats(-0.95, 0.95), st.integers(0, 1000))
def test_the_block_solver_agrees_with_dense_algebra(size, rho, seed):
    rng = np.random.default_rng(seed)
    linked = (rng.random((size, size)) < 1.5 / size) & ~np.eye(size, dtype=bool)  # one-way links, and islands
    neighbourhood, added = Neighbourhood(sparse.csr_array(linked * rng.random((size, size)))), rng.random(size)
    root = np.eye(size) - rho * neighbourhood.weights.toarray()
    dense, factor, columns = (
        root.T @ root + np.diag(added),
        neighbourhood.factor(rho, added),
        rng.normal(size=(size, 3)),
    )
    assert factor.solve(columns) == pytest.approx(np.linalg.solve(dense, columns), abs=1e-9)
    assert factor.inverse_diagonal() == pytest.approx(np.linalg.inv(dense).diagonal())
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-9)
    assert neighbourhood.log_determinant(rho) == pytest.approx(2 * np.linalg.slogdet(root)[1], abs=1e-9)
    assert neighbourhood.spread(rho, columns) == pytest.approx(np.linalg.solve(root, columns), abs=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_the_fit_is_the_textbook_maximum_and_prediction(rng, name):
    links, true = MODELS[name][0](), MODELS[name][1]
    y, psi, x, _ = simulated(rng, links, true)
    fit = linked_fit(y, psi, x, links)
    found, free = np.array(fit.found.parameters), links.free
    slow = textbook(y, psi, x, links, found)

    def loss(point):
        parameters = np.zeros(4)
        parameters[free] = point
        return -textbook(y, psi, x, links, parameters)["reml"]

    bounds = np.array([(0, 20), (-0.99, 0.99)] * 2)[free]
    assert fit.found.converged
    assert slow["reml"] >= -optimize.minimize(loss, np.array(true)[free], bounds=bounds).fun - 1e-7
    assert fit.prediction()[0] == pytest.approx(slow["mean"], abs=1e-9)
    assert fit.prediction()[1] == pytest.approx(slow["g1"], abs=1e-9)
    assert fit.solution().areas["gamma"] == pytest.approx(np.diag(slow["shrink"][fit.sampled]), abs=1e-9)


@pytest.mark.parametrize("name", ["spatial", "space_time"])
def test_simulated_effects_have_the_models_covariance(rng, name):
    links, true = MODELS[name][0](), Parameters(*MODELS[name][1])
    wanted = effects_covariance(links, true)
    assert np.abs(np.cov(links.effects(true, 20_000, rng).T) - wanted).max() < 0.05 * wanted.max()
    assert links.variance(true) == pytest.approx(wanted.diagonal())


def test_the_spatial_mse_is_the_textbook_expansion_with_unsampled_areas(rng):
    links, true = MODELS["spatial"][0](), MODELS["spatial"][1]
    y, psi, x, _ = simulated(rng, links, true, unsampled=0.25)
    fit = linked_fit(y, psi, x, links)
    at, seen, steps = np.array(fit.found.parameters), np.isfinite(y), 1e-4 * np.eye(4)[:2]
    slow = textbook(y, psi, x, links, at)

    def slope(function, step, point=at):
        return (function(point + step) - function(point - step)) / 2e-4

    def covariance(point):
        return effects_covariance(links, point)

    moved = [slow["projection"] @ slope(covariance, step)[np.ix_(seen, seen)] for step in steps]
    spread = np.linalg.inv([[np.trace(one @ other) / 2 for one in moved] for other in moved])
    weights = [slope(lambda point: textbook(y, psi, x, links, point)["shrink"], step) for step in steps]
    left = np.eye(len(y)) - slow["shrink"] @ np.eye(len(y))[seen]
    expected = slow["g1"] + slow["g2"]
    for j, k in np.ndindex(2, 2):
        bend = slope(lambda point, k=k: slope(covariance, steps[k], point), steps[j])
        g3 = np.diag(weights[j] @ np.linalg.inv(slow["inverse"]) @ weights[k].T)
        expected += spread[j, k] * (2 * g3 - np.diag(left @ bend @ left.T) / 2)
    assert fit.analytical_mse(no_progress) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", ["spatial", "rao_yu"])
@pytest.mark.thorough
def test_shared_candidates_give_the_errors_of_exact_refits(rng, name):
    links, true = MODELS[name][0](), MODELS[name][1]
    y, psi, x, _ = simulated(rng, links, true)
    fit = linked_fit(y, psi, x, links)
    truth = fit.simulated(100, rng)
    again = truth[:, fit.sampled] + np.sqrt(fit.model.psi) * rng.normal(size=(100, len(fit.y)))
    quick, truth = fit.refitted(again, no_progress)[0][-20:], truth[-20:]
    exact = np.array([fit.linked.fit(own).regression.means(fit.x_all)[0] for own in again[-20:]])
    assert np.mean((quick - exact) ** 2) < 0.01 * np.mean((exact - truth) ** 2)
    assert np.mean((quick - truth) ** 2) == pytest.approx(np.mean((exact - truth) ** 2), rel=0.02)


@pytest.mark.parametrize("name", MODELS)
def test_the_currency_changes_nothing(rng, name):
    links, true = MODELS[name][0](), MODELS[name][1]
    y, psi, x, _ = simulated(rng, links, true)
    small, large = (linked_fit(y * unit, psi * unit**2, x, links).prediction()[0] / unit for unit in (1e-3, 1e6))
    assert small == pytest.approx(large, abs=1e-5)


@pytest.mark.parametrize("name", ["spatial", "space_time"])
def test_without_effects_the_automatic_fit_keeps_its_variances_positive(name):
    links = MODELS[name][0]()
    rows = len(links.area)
    y, psi, x = 0.3 * np.random.default_rng(1).normal(size=rows), np.ones(rows), np.ones((rows, 1))
    plain, fit = linked_fit(y, psi, x, links), linked_fit(y, psi, x, links, "auto")
    assert plain.found.parameters.sigma2_u == 0
    assert fit.method == "adjusted_reml"
    assert not fit.linked.has_zero_variance(fit.found)
    for each in (plain, fit):
        for mse in ("bootstrap", "analytical")[: 1 if links.time else 2]:
            found = predict_fay_herriot(each, rng=np.random.default_rng(1), mse=mse, replicates=40).areas["mse"]
            assert found.between(1e-4, 0.5).all()
