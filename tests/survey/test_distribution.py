from functools import cache

import numpy as np
import pytest
from scipy import special

from sae_core.survey.design import SampleDesign
from sae_core.survey.direct import distribution_estimates
from sae_core.survey.distribution import gini, quintile_share, relative_median_gap, sen, sorted_quantile, theil
from sae_core.survey.indicators import INDICATORS

STATISTICS = {name: indicator.statistic for name, indicator in INDICATORS.items() if indicator.statistic}


@pytest.fixture
def people(rng):
    """Income over the line, with ties, zeros and people exactly on the line."""
    income = np.sort(np.append(rng.lognormal(0.2, 0.7, 56).round(1), [0, 0, 1, 1]))
    return income, rng.dirichlet(np.full(60, 5))


def double_sum_gini(income, weights):
    return weights @ np.abs(income[:, None] - income) @ weights / (2 * weights.sum() * (weights @ income))


def derivative(statistic, income, share, towards, step):
    up, down = (statistic(income, share + side * (towards - share))[0] for side in (step, -step))
    return (up - down) / (2 * step)


def simulated_ratio(name, households, samples=1500, size=1):
    """Mean estimated variance over the true one. Each sample is one area and one stratum."""
    design, income, area = simulated_samples(households, samples, size)
    found = distribution_estimates(design, income, area, STATISTICS[name])
    return found["variance"].mean() / found["estimate"].var()


@cache
def simulated_samples(households, samples, size):
    rng, count = np.random.default_rng(7), households * samples
    home = np.repeat(np.arange(count), size)
    design = SampleDesign.declare(rng.uniform(1, 3, count)[home], strata=home // households, psus=home)
    return design, rng.lognormal(0.3, 0.6, count)[home], home // households


def test_gini_is_the_double_sum(people):
    assert gini(*people)[0] == pytest.approx(double_sum_gini(*people), rel=1e-12)


def test_sen_is_built_from_the_rate_the_gap_and_the_gini_of_the_poor(people):
    income, share = (part[people[0] < 1] for part in people)
    gap = np.average(1 - income, weights=share)
    assert sen(*people)[0] == pytest.approx(share.sum() * (gap + (1 - gap) * double_sum_gini(income, share)), rel=1e-12)


def test_theil_counts_a_zero_income_as_zero(people):
    income, share = people
    relative = income / np.average(income, weights=share)
    assert theil(*people)[0] == pytest.approx(sum(s * r * np.log(r) for s, r in zip(share, relative, strict=True) if r))


@pytest.mark.parametrize("order", [0.1, 0.25, 0.5, 0.75, 0.9])
def test_quantiles_are_those_of_the_people_counted_one_by_one(order, rng):
    for income, counts in ((np.arange(20.0), np.ones(20, int)), (np.sort(rng.random(15)), rng.integers(1, 5, 15))):
        expected = np.quantile(np.repeat(income, counts), order, method="averaged_inverted_cdf")
        assert sorted_quantile(income, counts / counts.sum(), order) == pytest.approx(expected)


def test_quintile_share_and_median_gap_by_hand():
    income, share = np.arange(1.0, 11), np.full(10, 0.1)
    assert quintile_share(income, share)[0] == pytest.approx(9.5 / 1.5)
    assert relative_median_gap(income / 6, share)[0] == pytest.approx(1 - 3 / 6)


@pytest.mark.parametrize("statistic", [gini, theil, sen])
def test_influence_values_are_derivatives(statistic, people):
    expected = [derivative(statistic, *people, person, 1e-6) for person in np.eye(60)]
    np.testing.assert_allclose(statistic(*people)[1], expected, atol=1e-8)


@pytest.mark.parametrize("name", [name for name in STATISTICS if name not in ("gini", "theil", "sen")])
def test_influence_values_of_steps_are_derivatives_in_a_dense_population(name):
    n, statistic = 50_000, STATISTICS[name]
    income, share = np.exp(0.3 + 0.6 * special.ndtri((np.arange(n) + 0.5) / n)), np.full(n, 1 / n)
    influence = statistic(income, share)[1]
    groups = [(np.arange(n) // 2500 == group) / 2500 for group in (0, 6, 12, 19)]
    expected = [derivative(statistic, income, share, group, 0.005) for group in groups]
    np.testing.assert_allclose(groups @ influence, expected, atol=0.02 * np.abs(expected).max())


@pytest.mark.parametrize("name", STATISTICS)
def test_variances_match_repeated_samples(name):
    # 1,500 samples fix the true variance to about 4%. The thin upper tail needs more households.
    assert 0.85 < simulated_ratio(name, 500 if name == "quantile_90" else 200) < 1.2


def test_the_top_deciles_variance_errs_upwards_in_smaller_samples_and_its_interval_covers():
    found = distribution_estimates(*simulated_samples(200, 1500, 1), STATISTICS["quantile_90"])
    errors = found["estimate"] - np.exp(0.3 + 0.6 * special.ndtri(0.9))
    assert found["variance"].mean() > errors.var()
    assert (errors.abs() < 1.96 * np.sqrt(found["variance"])).mean() == pytest.approx(0.95, abs=0.02)


def test_people_who_share_an_income_count_as_one_household():
    assert simulated_ratio("median", 50, 200, size=4) == pytest.approx(simulated_ratio("median", 50, 200), rel=1e-9)


@pytest.mark.parametrize("name", STATISTICS)
def test_one_row_or_one_income_throughout_gives_no_variance(name, rng):
    area = np.append(np.repeat(np.arange(30), 7), 30)
    design = SampleDesign.declare(rng.uniform(1, 9, len(area)))
    found = distribution_estimates(design, rng.uniform(0.1, 0.9, 31)[area], area, STATISTICS[name])
    assert len(found) == (0 if name == "quintile_share" else 31)
    assert found["variance"].isna().all()
    assert (found["estimate"] >= 0).all()


@pytest.mark.parametrize("name", STATISTICS)
def test_one_psu_gives_no_variance_even_where_the_estimate_is_zero(name, rng):
    area = np.repeat(np.arange(40), 20)
    income = rng.lognormal(size=800) * (rng.random(800) > 0.12)
    design = SampleDesign.declare(rng.uniform(1, 9, 800), psus=area)
    found = distribution_estimates(design, income, area, STATISTICS[name])
    assert len(found) > 20
    assert found["variance"].isna().all()


@pytest.mark.parametrize(
    ("name", "income"),
    [
        ("gini", [0, 0, 0]),
        ("theil", [0, 0, 0]),
        ("theil", [-1, 2, 3]),
        ("quintile_share", [0, 0, 1, 2, 3, 4, 5]),
        ("relative_median_gap", [1, 2, 3]),
    ],
)
def test_an_area_where_the_indicator_is_undefined_is_left_out(name, income):
    values = np.append(income, np.arange(1, 11) / 5)
    areas = ["undefined"] * len(income) + ["fine"] * 10
    found = distribution_estimates(SampleDesign.declare(np.ones(len(values))), values, areas, STATISTICS[name])
    assert found.index.tolist() == ["fine"]


def test_sen_is_zero_without_poor_people():
    assert sen(np.array([1.0, 2.0]), np.full(2, 0.5))[0] == 0
