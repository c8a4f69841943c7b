"""On data from their own models, the 95% intervals must cover 92% to 97% on average."""

import pytest

from benchmarks import area_family, coverage


@pytest.mark.parametrize("mse", ["analytical", "bootstrap"])
@pytest.mark.parametrize("transformation", coverage.AREA_MODELS)
def test_fay_herriot(transformation, mse):
    found = coverage.fay_herriot(transformation, mse)
    assert 0.92 <= found["coverage"] <= 0.97
    assert abs(found["relative_bias"]) < 0.02
    assert found["mse_ratio"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("method", ["ml", "moments", "adjusted_reml"])
@pytest.mark.thorough
def test_fay_herriot_with_other_variance_methods(method):
    assert 0.92 <= coverage.fay_herriot("none", "analytical", method)["coverage"] <= 0.97


@pytest.mark.parametrize("transformation", sorted(coverage.INCOMES))
@pytest.mark.thorough
def test_census_eb(transformation):
    found = coverage.census_eb(transformation)
    assert found["coverage"].between(0.92, 0.97).all()
    assert (found["relative_bias"].abs() < 0.04).all()


@pytest.mark.thorough
def test_the_compositional_model_beats_the_direct_estimator_in_every_category():
    found = area_family.categories(8, **{**area_family.COMPOSITIONAL, "benchmark": "region", "replicates": 100})
    assert len(found) == 4
    assert (found["rmse_model"] < 0.9 * found["rmse_direct"]).all()
    assert found["coverage"].between(0.92, 0.97).all()
    assert (found["bias"].abs() < 0.02).all()


@pytest.mark.parametrize("name", ["spatial, analytical", "spatio-temporal"])
@pytest.mark.thorough
def test_linked_effects(name):
    found = area_family.linked(name, 10, replicates=50)
    assert 0.92 <= found["coverage"] <= 0.97
    assert found["mse_ratio"] == pytest.approx(1, abs=0.15)
