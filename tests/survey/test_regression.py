from dataclasses import replace

import numpy as np
import pytest

from sae_core.survey.design import SampleDesign
from sae_core.survey.regression import (
    AssistedSample,
    calibrated_in_each_area,
    greg_with_common_slopes,
    slopes_covariance,
    weighted_slopes,
)

PSUS = 20


@pytest.fixture
def sample(rng):
    """Areas 0 and 1 are large, 2 has one row and 3 has none. Ten rows lie outside them all."""
    area, weights = rng.permutation(np.repeat([0, 1, 2], [50, 39, 1])), rng.uniform(5, 15, 100)
    return AssistedSample(
        design=SampleDesign.declare(weights, psus=np.arange(100) % PSUS),
        rows=np.arange(100) >= 10,
        area=area,
        x=np.column_stack([np.ones(90), rng.normal(5, 1, (90, 2))]),
        means=np.column_stack([np.ones(4), rng.normal(5, 0.05, (4, 2))]),
        population=np.array([520.0, 380, 12, 40]),
    )


@pytest.fixture
def y(sample, rng):
    return sample.x @ [1, 2, -1] + sample.area + rng.normal(size=90)


def cluster_covariance(sample, values):
    psu = sample.design.psu[sample.rows]
    return PSUS * np.cov([values[psu == number].sum(axis=0) for number in range(PSUS)], rowvar=False)


def normal_equations(x, y, weights):
    return np.linalg.solve(x.T * weights @ x, x.T * weights @ y)


def test_slopes_and_their_sandwich_covariance(sample, y):
    x, w = sample.x, sample.weights
    slopes, bread = normal_equations(x, y, w), np.linalg.inv(x.T * w @ x)
    np.testing.assert_allclose(weighted_slopes(x * [1, 1e9, 1e-6], y, w), slopes / [1, 1e9, 1e-6])
    expected = bread @ cluster_covariance(sample, x * (w * (y - x @ slopes))[:, None]) @ bread
    np.testing.assert_allclose(slopes_covariance(sample, y, slopes), expected)


@pytest.mark.parametrize("hajek", [False, True])
def test_greg_adds_each_areas_mean_residual(hajek, sample, y):
    estimate, variance = greg_with_common_slopes(sample, y, hajek=hajek)
    slopes = normal_equations(sample.x, y, sample.weights)
    for area in range(3):
        w, residuals = sample.weights * (sample.area == area), y - sample.x @ slopes
        w = w / (w.sum() if hajek else sample.population[area])
        assert estimate[area] == pytest.approx(sample.means[area] @ slopes + w @ residuals)
        assert variance[area] == pytest.approx(cluster_covariance(sample, w * (residuals - hajek * (w @ residuals))))
    assert np.isnan(estimate[3])


def test_linear_calibration_is_greg_with_the_areas_own_slopes(sample, y):
    estimate, variance = calibrated_in_each_area(sample, y, "linear")
    for area in range(2):
        x, w = sample.x, sample.weights * (sample.area == area) / sample.population[area]
        slopes, shortfall = normal_equations(x, y, w), sample.means[area] - w @ x
        g = 1 + x @ np.linalg.solve(x.T * w @ x, shortfall)
        assert estimate[area] == pytest.approx(w @ y + shortfall @ slopes)
        assert variance[area] == pytest.approx(cluster_covariance(sample, w * g * (y - x @ slopes)))
    assert np.isnan(estimate[2:]).all()


@pytest.mark.parametrize("distance", ["linear", "raking", "bounded"])
def test_a_linear_target_is_estimated_without_error(distance, sample):
    estimate, variance = calibrated_in_each_area(sample, sample.x @ [1, 2, -1], distance)
    np.testing.assert_allclose(estimate[:2], sample.means[:2] @ [1, 2, -1])
    np.testing.assert_allclose(variance[:2], 0, atol=1e-20)


@pytest.mark.parametrize("distance", ["raking", "bounded"])
def test_an_area_whose_means_are_out_of_reach_is_missing(distance, sample, y):
    far = replace(sample, means=sample.means * np.array([[1, 9, 1], *np.ones((3, 3))]))
    assert np.isnan(calibrated_in_each_area(far, y, distance)[0]).tolist() == [True, False, True, True]
