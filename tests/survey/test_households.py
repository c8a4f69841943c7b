import numpy as np
import pytest

from sae_core.survey.design import SampleDesign
from sae_core.survey.direct import direct_estimates
from sae_core.survey.households import crossed, inferred_households, numbered_households


def people(seed=1):
    """Each person's household, PSU and income, in 200 PSUs of 10 households."""
    rng = np.random.default_rng(seed)
    psu = np.repeat(np.arange(200), 10)
    income = np.exp(5 + 0.5 * rng.normal(size=200)[psu] + 0.5 * rng.normal(size=2000))
    household = np.repeat(np.arange(2000), 1 + rng.poisson(2.2, 2000))
    return household, psu[household], income[household]


@pytest.mark.parametrize("order", ["listed", "shuffled", "by income"])
def test_people_with_one_income_are_a_household_in_any_order(order):
    household, psu, income = people()
    rows = {
        "listed": np.arange(len(psu)),
        "shuffled": np.random.default_rng(2).permutation(len(psu)),
        "by income": np.argsort(income),
    }[order]
    np.testing.assert_array_equal(inferred_households(income[rows], psu[rows], None), crossed(household[rows]))


@pytest.mark.parametrize("step", [1, 10, 50, 200])
@pytest.mark.parametrize("sort", [False, True])
def test_rounded_incomes_of_strangers_make_no_households(step, sort):
    household, psu, income = people()
    first = np.unique(household, return_index=True)[1]
    psu, income = psu[first], np.round(income[first] / step) * step
    rows = np.lexsort((income, psu)) if sort else np.arange(len(psu))
    assert inferred_households(income[rows], psu[rows], None) is None
    assert inferred_households(income[rows], psu[rows] // 20, np.ones(len(psu))) is None


def test_a_yes_or_no_makes_no_households():
    _, psu, income = people()
    assert inferred_households(1.0 * (income < 100), psu, None) is None


def test_common_zeros_join_nobody():
    household, psu, income = people()
    zero = household % 10 < 3
    found = inferred_households(np.where(zero, 0, income), psu, None)
    assert len(np.unique(found[zero])) == zero.sum()
    np.testing.assert_array_equal(crossed(found[~zero]), crossed(household[~zero]))


def test_heaped_incomes_of_people_still_show_their_households():
    _, psu, income = people()
    assert 1900 < inferred_households(np.round(income / 5) * 5, psu, None).max() < 2000


def test_numbers_that_restart_in_a_place_that_no_column_names():
    household, psu, income = people()
    found = numbered_households(household % 10, psu // 20, [np.ones(len(psu)), income])
    np.testing.assert_array_equal(found, household)


def test_members_with_their_own_incomes_stay_together():
    household, psu, _ = people()
    np.testing.assert_array_equal(numbered_households(household % 10, psu, [np.arange(len(psu)) * 1.0]), household)


def test_direct_tables_count_the_households_with_a_value():
    design = SampleDesign.declare(np.ones(6), households=np.array([0, 0, 1, 2, 2, 3]))
    table = direct_estimates(design, np.array([1, 1, 2, 3, 3, np.nan]), list("aaabbb"))
    assert table[["n", "households"]].to_numpy().tolist() == [[3, 2], [2, 1]]
