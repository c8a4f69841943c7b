import numpy as np
import pandas as pd
import pytest

from sae_core.diagnostics import verdicts
from sae_core.diagnostics.dependence import cluster_inflation
from sae_core.diagnostics.plots import MOST_POINTS, qq_points, thinned_rows


def test_thinning_keeps_both_tails(rng):
    values = rng.standard_t(3, 200_000)
    drawn = values[thinned_rows(values)]
    assert len(drawn) == MOST_POINTS
    np.testing.assert_array_equal(drawn[:300], np.sort(values)[:300])
    np.testing.assert_array_equal(drawn[-300:], np.sort(values)[-300:])


@pytest.mark.parametrize("sd", [None, np.linspace(0.1, 2, 80)])
def test_the_qq_band_holds_95_percent_of_normal_points(sd, rng):
    band = qq_points(np.zeros(80), sd)
    samples = np.sort(rng.normal(size=(2000, 80)) * (1 if sd is None else sd))
    assert np.mean((band["lower"].to_numpy() <= samples) & (samples <= band["upper"].to_numpy())) == pytest.approx(
        0.95, abs=0.015
    )


@pytest.mark.parametrize("n", [40, 300, 50_000])
def test_clean_residuals_rarely_raise_a_flag(n, rng):
    found = []
    for _ in range(20):
        fitted, residuals = rng.normal(size=(2, n))
        found += [
            verdicts.residual_pattern(fitted, residuals),
            verdicts.residuals_by_size(np.exp(fitted), residuals),
            verdicts.normality(residuals),
        ]
    assert np.mean([verdict.status == "check" for verdict in found]) <= 0.05


def test_each_fault_gets_its_own_verdict(rng):
    fitted, noise = rng.normal(size=(2, 400))
    assert "bend" in str(verdicts.residual_pattern(fitted, noise + fitted**2).message)
    assert "spread" in str(verdicts.residual_pattern(fitted, noise * np.exp(fitted / 2)).message)
    assert "drift" in str(verdicts.residuals_by_size(np.exp(fitted), noise + fitted).message)
    assert "Skewed" in str(verdicts.normality(np.exp(noise)).message)
    assert "Heavy tails" in str(verdicts.normality(np.append(noise**3, -(noise**3))).message)
    assert "heavily on B" in str(verdicts.influence(pd.Series({"A": 0.1, "B": 9.0}), 3).message)
    assert verdicts.agreement(fitted, fitted + noise, np.full(400, 0.01)).status == "check"
    assert verdicts.agreement(fitted, fitted + noise, np.full(400, 1.0)).status == "good"
    assert verdicts.shrinkage(np.full(9, 0.01)).status == "check"
    assert verdicts.precision_gain(np.full(9, 0.1), np.full(9, 0.2)).status == "check"


def test_cluster_inflation_is_kishs_design_effect(rng):
    psu = np.repeat(np.arange(2000), 11)
    residuals = np.sqrt(0.2) * rng.normal(size=2000)[psu] + np.sqrt(0.8) * rng.normal(size=len(psu))
    assert cluster_inflation(residuals, psu // 10, psu)[0] == pytest.approx(1 + 10 * 0.2, rel=0.07)


def test_one_stray_point_asks_for_no_transformation():
    verdict = verdicts.normality(np.append(np.random.default_rng(1).normal(size=59), -15))
    assert (verdict.status, verdict.asks_for_transformation) == ("check", False)
    assert "One point" in str(verdict.message)
