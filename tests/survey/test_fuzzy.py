import numpy as np
import pytest

from sae_core.survey.fuzzy import USUAL_EXPONENT, living_standard, membership


@pytest.fixture
def people(rng):
    return np.append(rng.lognormal(size=78).round(1), [0, 0]), rng.uniform(1, 9, 80)


@pytest.mark.parametrize("rate", [None, 0.05, 0.3])
def test_membership_follows_its_definition(rate, people):
    income, weights = people
    ours, exponent = membership(income, weights, rate)
    richer = income > income[:, None]
    heads, money = (richer @ part / part[income > 0].sum() for part in (weights, weights * income))
    np.testing.assert_allclose(ours, heads ** (exponent - 1) * money, atol=1e-12)
    assert (ours[income.argmin()], ours[income.argmax()]) == (1, 0)


@pytest.mark.parametrize("rate", [0.05, 0.3, 0.6])
def test_the_mean_membership_is_the_poverty_rate(rate, people):
    assert np.average(membership(*people, rate)[0], weights=people[1]) == pytest.approx(rate, abs=1e-10)


@pytest.mark.parametrize("rate", [None, 0.0, 0.99])
def test_a_rate_out_of_reach_gives_the_usual_exponent(rate, people):
    assert membership(*people, rate)[1] == USUAL_EXPONENT


def test_negative_incomes_count_as_zero(people):
    income, weights = people
    np.testing.assert_array_equal(membership(np.append(income[:-1], -5), weights, 0.2)[0], membership(*people, 0.2)[0])


def test_nobody_is_poor_where_all_are_alike():
    assert not membership(np.full(5, 3.0), np.ones(5), 0.2)[0].any()


def test_items_count_by_their_coefficient_of_variation(rng):
    items, counts = (rng.random((50, 3)) < [0.1, 0.5, 0]).astype(float), rng.integers(1, 5, 50)
    everyone = np.repeat(items[:, :2], counts, axis=0)
    expected = 1 - np.average(items[:, :2], axis=1, weights=everyone.std(axis=0) / everyone.mean(axis=0))
    np.testing.assert_allclose(living_standard(items, counts.astype(float)), expected, atol=1e-12)
    assert (living_standard(np.zeros((4, 2)), np.ones(4)) == 1).all()
