from dataclasses import replace

import numpy as np
import pytest

from sae_core.survey.indicators import INDICATORS
from sae_core.unit_level.distributions import ALL_ROWS_AT_ONCE, Distributions


def test_every_indicator_of_a_distribution_has_a_form_for_all_rows_at_once():
    needed = {name for name, each in INDICATORS.items() if each.statistic and each.quantile_order is None}
    assert set(ALL_ROWS_AT_ONCE) == needed


@pytest.mark.parametrize("name", ["gini", "theil", "sen"])
def test_a_new_indicator_needs_only_its_statistic(name, rng):
    values, shares = rng.lognormal(size=(5, 40)), rng.random((5, 40))
    shares[2, 25:] = 0
    areas = Distributions(values, shares / shares.sum(axis=1, keepdims=True), np.ones(5, bool), equal_shares=False)
    assert areas.of(replace(INDICATORS[name], name="new")) == pytest.approx(areas.of(INDICATORS[name]))
