import numpy as np
import pytest
from scipy import sparse, special

from sae_core.survey.calibration import calibration_factors

DISTANCES = ["linear", "raking", "bounded"]


@pytest.fixture
def problem(rng):
    """Two full sets of indicators, so one is redundant, and an amount in large units."""
    x = np.column_stack([np.eye(3)[rng.integers(0, 3, 200)], np.eye(2)[rng.integers(0, 2, 200)]])
    x, weights = np.column_stack([x, rng.lognormal(13, 1, 200)]), rng.uniform(10, 90, 200)
    return x, weights, x.T @ (weights * (0.7 + 0.5 * x[:, 0] + 0.4 * rng.random(200)))


@pytest.mark.parametrize("table", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("distance", DISTANCES)
def test_totals_hold_and_the_factors_have_the_distances_form(distance, table, problem):
    x, weights, totals = problem
    factors = calibration_factors(table(x), weights, totals, distance, (0.6, 1.6))
    np.testing.assert_allclose(x.T @ (weights * factors), totals, rtol=1e-10)
    # With the totals, this makes the solution unique.
    score = {"linear": np.asarray, "raking": np.log, "bounded": lambda g: special.logit(g - 0.6)}[distance](factors)
    scaled = x / x.max(axis=0)
    np.testing.assert_allclose(scaled @ np.linalg.lstsq(scaled, score, rcond=1e-10)[0], score, atol=1e-9)


def test_raking_is_iterative_proportional_fitting(problem):
    x, weights, totals = problem
    expected = weights.copy()
    for column in list(range(5)) * 50:
        expected[x[:, column] == 1] *= totals[column] / (expected @ x[:, column])
    np.testing.assert_allclose(weights * calibration_factors(x[:, :5], weights, totals[:5], "raking"), expected)


@pytest.mark.parametrize("factor", [1e-3, 1e3, 1e6])
def test_raking_reaches_totals_of_another_magnitude(factor, problem):
    x, weights, totals = problem
    expected = factor * calibration_factors(x, weights, totals, "raking")
    np.testing.assert_allclose(calibration_factors(x, weights, factor * totals, "raking"), expected, rtol=1e-6)


@pytest.mark.parametrize(("wanted", "possible"), [(1.999, True), (2.001, False), (0.501, True), (0.499, False)])
def test_bounds_hold_or_there_is_no_answer(wanted, possible, problem):
    x, weights, _ = problem
    factors = calibration_factors(x, weights, wanted * x.T @ weights, "bounded", (0.5, 2.0))
    assert factors == (pytest.approx(np.full(200, wanted)) if possible else None)


@pytest.mark.parametrize("distance", DISTANCES)
def test_margins_that_contradict_each_other_have_no_answer(distance, problem):
    x, weights, totals = problem
    assert calibration_factors(x, weights, totals * [1.01, 1, 1, 1, 1, 1], distance) is None


@pytest.mark.parametrize("distance", DISTANCES)
def test_a_category_without_sample_is_harmless_only_if_it_is_empty(distance, problem):
    x, weights, totals = problem
    wider = np.column_stack([x, np.zeros(200)])
    expected = calibration_factors(x, weights, totals, distance)
    np.testing.assert_allclose(calibration_factors(wider, weights, np.append(totals, 0), distance), expected)
    assert calibration_factors(wider, weights, np.append(totals, 50), distance) is None
