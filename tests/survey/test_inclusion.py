import numpy as np
import pandas as pd
import pytest

from sae_core.survey.inclusion import InclusionRule, apply_inclusion

JUST_IN = {"n": 50, "deff": 1.0, "cases": 15, "df": 3}
FAILS_ALL = {"n": 49, "deff": 0.5, "cases": 14, "df": 2}


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({}, None),
        ({"n": 49}, "n"),
        ({"deff": 0.999}, "deff"),
        ({"deff": np.nan}, "deff"),
        ({"cases": 14}, "cases"),
        ({"df": 2}, "df"),
        (FAILS_ALL, "n+deff+cases+df"),
        (FAILS_ALL | {"df": 13}, "n+deff+cases"),
        (FAILS_ALL | {"df": 14}, None),
    ],
)
def test_thresholds_at_their_edges(change, reason):
    found = apply_inclusion(pd.DataFrame([JUST_IN, JUST_IN | change]), InclusionRule())
    assert found.included.tolist() == [True, reason is None]
    assert found.reasons.to_dict() == ({1: reason} if reason else {})


def test_an_area_counts_under_every_test_that_it_fails():
    direct = pd.DataFrame([JUST_IN, FAILS_ALL, JUST_IN | {"n": 10}, FAILS_ALL | {"df": 20}])
    expected = {"automatic": 1, "n": 2, "deff": 1, "cases": 1, "df": 1, "included": 2, "excluded": 2}
    assert apply_inclusion(direct, InclusionRule()).counts == expected


def test_thresholds_can_be_changed():
    rule = InclusionRule(exclude_n=49, exclude_deff=0.5, exclude_cases=14, exclude_df=1)
    for lenient in (rule, InclusionRule(include_df=2)):
        assert apply_inclusion(pd.DataFrame([FAILS_ALL]), lenient).included.all()


def test_a_test_without_data_is_skipped():
    found = apply_inclusion(pd.DataFrame({"n": [49, 50], "deff": np.nan}), InclusionRule())
    assert found.failures.to_dict("list") == {"n": [True, False]}


def test_the_design_effect_is_against_sampling_without_replacement_where_weights_expand():
    direct = pd.DataFrame([JUST_IN | {"deff": 0.95, "weight": weight} for weight in (500, 50)])
    found = apply_inclusion(direct, InclusionRule())
    np.testing.assert_allclose(found.measures["deff"], [0.95 * 499 / 450, 0.95])
    assert found.included.tolist() == [True, False]
