import numpy as np
import pandas as pd
import pytest

from sae_core.problems import InputError
from sae_core.study.schema import parse_study
from sae_core.survey.indicators import INDICATORS
from sae_core.survey.quality import QualityRule
from tests.small_study import STUDY

RATE, COUNT, MEAN = (INDICATORS[name] for name in ("poverty_rate", "number_of_poor", "mean"))
ORDER = {"publish": 0, "caution": 1, "suppress": 2}


def intervals(lower, upper, people=1.0):
    lower, upper = np.atleast_1d(lower) * people, np.atleast_1d(upper) * people
    columns = {"estimate": (lower + upper) / 2, "lower": lower, "upper": upper, "mse": ((upper - lower) / 3.92) ** 2}
    return pd.DataFrame(columns).assign(source="model", people=people)


@pytest.mark.parametrize(
    ("lower", "upper", "by_width", "by_cv"),
    [
        (0.42, 0.94, "suppress", "publish"),
        (0.50, 0.81, "caution", "publish"),
        (0.05, 0.22, "caution", "suppress"),
        (0.08, 0.23, "publish", "caution"),
        (0.30, 0.54, "publish", "publish"),
        (0.01, 0.09, "caution", "suppress"),  # its log-CV is only 0.14
        (0.005, 0.025, "publish", "caution"),
    ],
)
def test_a_rate_is_judged_by_the_size_of_its_error(lower, upper, by_width, by_cv):
    table = intervals(lower, upper)
    assert QualityRule().verdicts(table, RATE).item() == by_width
    assert QualityRule(caution_cv=0.2).verdicts(table, RATE).item() == by_cv


def test_a_low_rate_with_a_long_interval_is_suppressed():
    assert QualityRule().verdicts(intervals(0.0, 0.25).assign(estimate=0.03), RATE).item() == "suppress"


def test_properties_of_the_rule_for_rates():
    lower, upper = np.sort(np.random.default_rng(1).beta(0.7, 0.7, (2, 5000)), axis=0)
    rule, table = QualityRule(), intervals(lower, upper)
    found = rule.verdicts(table, RATE)
    assert set(found) == set(ORDER)
    assert (upper - lower)[found == "publish"].max() <= 0.3
    assert rule.verdicts(intervals(1 - upper, 1 - lower), RATE).equals(found)
    assert rule.verdicts(intervals(lower, upper, people=4096.0), COUNT).equals(found)
    wider = rule.verdicts(table.assign(lower=lower - 0.01, upper=upper + 0.01), RATE)
    assert (wider.map(ORDER) >= found.map(ORDER)).all()
    assert rule.verdicts(table, MEAN).equals(QualityRule(rates="cv").verdicts(table, MEAN))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, "width"),
        ({"quality": {}}, "width"),
        ({"quality": {"min_df": 3}}, "width"),
        ({"quality": {"suppress_cv": 0.3}}, "cv"),
        ({"quality": {"rare_se": 0.01}}, "cv"),
        ({"quality": {"suppress_cv": 0.4, "rates": "width"}}, "width"),
        ({"preset": "chile"}, "cv"),
    ],
)
def test_a_study_with_its_own_cv_limits_keeps_its_rule_when_saved(keys, expected):
    study = parse_study(STUDY | keys)
    assert study.settings.quality.rates == parse_study(study.to_dict()).settings.quality.rates == expected
    assert ("rates" in study.to_toml()) == ("rates" in keys.get("quality", {}))


def test_no_limit_lets_a_rate_be_reliable_over_30_points():
    with pytest.raises(InputError, match="caution_width"):
        parse_study(STUDY | {"quality": {"caution_width": 0.31}})
