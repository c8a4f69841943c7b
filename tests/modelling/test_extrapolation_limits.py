import numpy as np
import pytest

from sae_core.modelling.extrapolation import far_out

SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "uniform": lambda rng, size: rng.uniform(size=size),
    "densities": lambda rng, size: rng.lognormal(sigma=1.5, size=size),
    "mostly zero": lambda rng, size: rng.uniform(size=size) * (rng.uniform(size=size) < 0.3),
    "yes or no": lambda rng, size: (np.arange(size) == rng.integers(size // 2)) * 1.0,
}


@pytest.mark.parametrize("areas", [30, 300])
@pytest.mark.parametrize("shape", SHAPES)
def test_ordinary_covariates_are_seldom_flagged(shape, areas):
    rng, sampled = np.random.default_rng(areas), np.arange(areas) < 0.8 * areas
    flags = np.array([far_out(SHAPES[shape](rng, areas), sampled) for _ in range(200)])
    assert flags[:, sampled].mean() < 0.01
    assert flags[:, ~sampled].mean() < 0.03


@pytest.mark.parametrize("wild", [[10], [-10], [-999, -999, -999], [999, -999]])
@pytest.mark.parametrize("in_sample", [True, False])
def test_wild_values_are_found_and_do_not_hide_one_another(wild, in_sample):
    rng = np.random.default_rng(2)
    for _ in range(50):
        values = np.append(wild, rng.normal(size=40).clip(-2.5, 2.5))
        planted = np.arange(len(values)) < len(wild)
        unit = rng.choice([1e-6, -1.0, 1e6])
        assert list(far_out(values * unit + 5, in_sample | ~planted)) == list(planted)


def test_a_wild_sampled_value_does_not_vouch_for_an_unsampled_one():
    values = np.append([500, 400, np.nan], np.linspace(0, 1, 20))
    assert list(np.flatnonzero(far_out(values, np.arange(23) != 1))) == [0, 1]
