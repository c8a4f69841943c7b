import numpy as np
import pandas as pd
import pytest

from sae_core.diagnostics.aggregate import Aggregate, aggregate_notices, understated_mse
from sae_core.survey.indicators import INDICATORS


def held_out(rng, areas, true_mse):
    """The model claims an MSE of 1."""
    direct, model = rng.normal(0, np.sqrt([[0.5], [true_mse]]), (2, areas))
    return pd.Series(direct), pd.Series(0.5, range(areas)), pd.Series(model), pd.Series(1.0, range(areas))


@pytest.mark.parametrize(
    ("model", "se", "agrees"), [(0.2195, 0.01, True), (0.2197, 0.01, False), (0.1803, 0.01, False), (0.9, np.nan, None)]
)
def test_only_a_sum_outside_the_surveys_interval_is_reported(model, se, agrees):
    aggregate = Aggregate(model, 0.2, se)
    assert aggregate.agrees is agrees
    assert len(aggregate_notices(aggregate, INDICATORS["poverty_rate"])) == (agrees is False)


def test_an_understated_mse_is_measured(rng):
    assert understated_mse(*held_out(rng, 5000, 3)) == pytest.approx(3, rel=0.08)


def test_a_correct_mse_is_seldom_reported(rng):
    assert sum(understated_mse(*held_out(rng, 40, 1)) is not None for _ in range(100)) <= 1


def test_a_slight_excess_is_not_reported(rng):
    assert understated_mse(*held_out(rng, 5000, 1.3)) is None


@pytest.mark.parametrize(("known", "expected"), [(19, None), (20, 8)])
def test_twenty_areas_with_an_mse_are_needed(known, expected):
    ones = pd.Series(1.0, range(30))
    assert understated_mse(4 * ones, ones, ones, ones.where(ones.index < known)) == expected
