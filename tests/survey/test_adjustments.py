import numpy as np
import pytest
from scipy import optimize, special

from sae_core.survey.adjustments import kish_effect, response_propensities, weighting_class_adjustment


def test_respondents_take_over_their_classes_weight():
    weights, responded = np.array([1.0, 3, 4, 2, 5, 0]), np.array([True, True, False, True, False, False])
    np.testing.assert_array_equal(
        weighting_class_adjustment(weights, responded, np.array([0, 0, 0, 1, 2, 3])), [2, 6, 0, 2, np.nan, 0]
    )


@pytest.mark.parametrize("rates", [[0.3, 0.6, 0.9], [0.3, 0.6, 1.0], [1.0, 1.0, 1.0]])
def test_propensities_from_one_factor_are_the_adjustment_by_class(rates, rng):
    classes, weights = rng.integers(0, 3, 300), rng.uniform(1, 900, 300)
    responded = rng.random(300) < np.array(rates)[classes]
    redundant = np.column_stack([np.ones(300), np.eye(3)[classes], np.zeros(300)])
    ours = weights * responded / response_propensities(redundant, responded, weights)
    np.testing.assert_allclose(ours, weighting_class_adjustment(weights, responded, classes), rtol=1e-8)


def test_propensities_maximise_the_weighted_likelihood_in_any_units(rng):
    x, weights = np.column_stack([np.ones(300), rng.normal(size=(300, 2))]), rng.uniform(1, 9, 300)
    responded = rng.random(300) < special.expit(x @ [1, 1, -0.5])
    best = optimize.minimize(lambda b: -weights @ special.log_expit((2 * responded - 1) * (x @ b)), np.zeros(3)).x
    ours = response_propensities(x * [1, 1e7, 1e-5], responded, weights)
    np.testing.assert_allclose(ours, special.expit(x @ best), atol=1e-6)


def test_kishs_effect_is_one_plus_the_squared_cv_of_the_weights_in_use(rng):
    weights = rng.lognormal(size=50)
    assert kish_effect(np.append(weights, 0)) == pytest.approx(1 + weights.var() / weights.mean() ** 2)


@pytest.mark.parametrize("seed", range(8))
def test_propensities_solve_the_score_equations_with_skewed_covariates_and_weights(seed):
    rng = np.random.default_rng(seed)
    x, weights = np.column_stack([np.ones(1000), rng.lognormal(0, 2, (1000, 2))]), rng.lognormal(0, 2, 1000)
    responded = rng.random(1000) < special.expit(x @ [1, 1, -0.5])
    residuals = responded - response_propensities(x, responded, weights)
    np.testing.assert_allclose(x.T @ (weights * residuals) / weights.sum(), 0, atol=1e-9)


@pytest.mark.filterwarnings("error")
def test_a_covariate_that_separates_the_respondents_gives_propensities_of_zero_and_one(rng):
    x = np.column_stack([np.ones(200), rng.normal(size=200)])
    responded = x[:, 1] > -0.5
    np.testing.assert_allclose(response_propensities(x, responded, rng.uniform(1, 9, 200)), responded, atol=1e-9)
