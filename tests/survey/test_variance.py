from dataclasses import replace
from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sae_core.survey.calibration import calibration_factors
from sae_core.survey.design import Calibration, SampleDesign
from sae_core.survey.direct import direct_estimates
from sae_core.survey.replicates import fay_replicates, supplied_replicates
from sae_core.survey.variance import covariance

RULES = ["adjust", "certainty", "average"]


def clustered(rng, psus=(2, 3, 4, 5), rows=160):
    """Area c misses the first stratum and every stratum's second PSU."""
    stratum = np.sort(rng.integers(0, len(psus), rows))
    psu, area = np.arange(rows) % np.array(psus)[stratum], rng.choice(list("abc"), rows)
    area[(area == "c") & ((stratum == 0) | (psu == 1))] = "a"
    values = {"w": rng.uniform(1, 9, rows), "x": rng.uniform(1, 3, rows)}
    return pd.DataFrame({"stratum": stratum, "psu": psu, "area": area, **values, "y": values["x"] + rng.random(rows)})


def declared(sample, rule="adjust"):
    return SampleDesign.declare(sample["w"].to_numpy(), strata=sample["stratum"], psus=sample["psu"], single_psu=rule)


def variances(design, sample, **options):
    return direct_estimates(design, sample["y"].to_numpy(), sample["area"], **options).sort_index()["variance"]


def estimated(sample, weights, kind):
    top = (weights * sample["y"]).groupby(sample["area"]).sum()
    if kind == "total":
        return top
    return top / (weights * (sample["x"] if kind == "ratio" else 1)).groupby(sample["area"]).sum()


def options_of(sample, kind):
    return {"total": kind == "total", "denominator": sample["x"].to_numpy() if kind == "ratio" else None}


def replicate_loop(sample, factors, scales, kind):
    full = estimated(sample, sample["w"], kind)
    moved = [estimated(sample, sample["w"] * column, kind) - full for column in factors.T]
    return sum(scale * change**2 for scale, change in zip(scales, moved, strict=True))


def stratified(sample, values, rule):
    """The variance of the sum of `values`, stratum by stratum."""
    strata = [totals for _, totals in values.groupby([sample["stratum"], sample["psu"]]).sum().groupby(level=0)]
    parts = [len(totals) * totals.var() for totals in strata if len(totals) > 1]
    lonely = [totals.sum() ** 2 for totals in strata if len(totals) == 1]
    return sum(parts) + {"adjust": sum(lonely), "certainty": 0, "average": np.mean(parts) * len(lonely)}[rule]


def calibrated(sample, design):
    x = np.column_stack([np.ones(len(sample)), sample["x"], sample["area"] == "a", sample["area"] != "a"])
    totals = x.T @ (design.weights * np.linspace(0.9, 1.3, len(x)))
    after = design.weights * calibration_factors(x, design.weights, totals, "raking")
    record = Calibration(x=sparse.csr_array(x), before=design.weights, after=after)
    return replace(design, weights=after, calibration=record)


def weighted_residuals(sample, design, area):
    x, root = design.calibration.x.toarray(), np.sqrt(design.calibration.before)
    inside, y = (sample["area"] == area).to_numpy(), sample["y"].to_numpy()
    z = inside * (y - np.average(y, weights=design.weights * inside)) / (design.weights @ inside)
    return pd.Series(design.weights * (z - x @ np.linalg.lstsq(x * root[:, None], z * root, rcond=1e-10)[0]))


@pytest.mark.parametrize("kind", ["mean", "ratio", "total"])
@pytest.mark.parametrize("share", [[0, 0, 0, 0], [0.1, 0.5, 1, 0.3]])
def test_the_jackknife_deletes_each_psu_in_turn(kind, share, rng):
    sample, factors, scales = clustered(rng), [], []
    for (stratum, psu), _ in sample.groupby(["stratum", "psu"]):
        own = sample["stratum"] == stratum
        n = sample["psu"][own].nunique()
        factors.append(np.where(own, (sample["psu"] != psu) * n / (n - 1), 1))
        scales.append((n - 1) / n * (1 - share[stratum]))
    design = replace(declared(sample).without_replacement(np.array(share, float)), jackknife=True)
    expected = replicate_loop(sample, np.transpose(factors), scales, kind)
    np.testing.assert_allclose(variances(design, sample, **options_of(sample, kind)), expected, rtol=1e-10)


@pytest.mark.parametrize("kind", ["mean", "ratio", "total"])
def test_supplied_replicates_estimate_anew(kind, rng):
    sample = clustered(rng)
    factors, scales = rng.exponential(size=(len(sample), 6)), rng.uniform(0.1, 0.3, 6)
    design = replace(declared(sample), replicates=supplied_replicates(factors, scales))
    ours = direct_estimates(design, sample["y"].to_numpy(), sample["area"], **options_of(sample, kind)).sort_index()
    np.testing.assert_allclose(ours["variance"], replicate_loop(sample, factors, scales, kind), rtol=1e-10)
    assert ours["df"].max() == 5


def test_a_replicate_that_empties_an_area_is_left_out_of_its_variance(rng):
    sample = clustered(rng)
    factors = rng.exponential(size=(len(sample), 5))
    factors[sample["area"] == "c", 0] = 0
    design = replace(declared(sample), replicates=supplied_replicates(factors, np.full(5, 1 / 5)))
    expected = replicate_loop(sample, factors[:, 1:], np.full(4, 1 / 4), "mean")
    assert variances(design, sample)["c"] == pytest.approx(expected["c"], rel=1e-10)


def test_fay_replicates_are_balanced_half_samples(rng):
    sample = clustered(rng, psus=(2,) * 5)
    built = fay_replicates(declared(sample), 0.3)
    factors = 1 + built.loading[:, None] * built.changes[built.unit]
    signs = pd.DataFrame((factors - 1) / 0.7).groupby([sample["psu"], sample["stratum"]]).mean()
    np.testing.assert_allclose(signs.loc[0], -signs.loc[1])
    np.testing.assert_allclose(signs.loc[0] @ signs.loc[0].T, 8 * np.eye(5), atol=1e-12)
    expected = replicate_loop(sample, factors, np.full(8, 1 / (8 * 0.7**2)), "mean")
    np.testing.assert_allclose(variances(replace(declared(sample), replicates=built), sample), expected, rtol=1e-10)


@pytest.mark.parametrize("rule", RULES)
def test_fay_is_the_linearised_variance_to_first_order(rule, rng):
    sample = clustered(rng, psus=(1, 2, 2, 1, 2))
    design = declared(sample, rule).without_replacement(np.array([0.1, 0.2, 0.3, 0.4, 0.5]))
    ours = variances(replace(design, replicates=fay_replicates(design, 1 - 1e-6)), sample)
    np.testing.assert_allclose(ours, variances(design, sample), rtol=1e-6)


@pytest.mark.parametrize("psus", [3, 4, 5])
def test_fay_over_all_orders_of_the_psus_averages_to_the_linearised_variance(psus, rng):
    design, y = SampleDesign.declare(np.ones(psus)), rng.normal(size=psus)
    built = fay_replicates(design, 0.5)
    changes = built.loading[:, None] * built.changes[built.unit]
    found = (np.array(list(permutations(y))) @ changes) ** 2 @ built.scales
    assert found.mean() == pytest.approx(psus * y.var(ddof=1))


@pytest.mark.parametrize("rule", RULES)
def test_the_jackknife_follows_the_single_psu_rule(rule, rng):
    # With equal weight in every PSU, a mean is linear in them.
    sample = pd.DataFrame({"stratum": [0, 1, 1, 2, 2, 2], "psu": range(6), "area": "a", "w": 2.0, "y": rng.random(6)})
    design = declared(sample, rule)
    np.testing.assert_allclose(variances(replace(design, jackknife=True), sample), variances(design, sample))


@pytest.mark.parametrize("method", ["jackknife", "fay"])
def test_an_area_of_one_row_or_one_psu_has_no_replicate_variance(method, rng):
    sample = clustered(rng)
    sample.loc[(sample["stratum"] == 2) & (sample["psu"] == 0), "area"] = "one psu"
    sample.loc[0, "area"] = "one row"
    design = declared(sample)
    options = {"jackknife": True} if method == "jackknife" else {"replicates": fay_replicates(design, 0.0)}
    assert variances(replace(design, **options), sample).isna().tolist() == [False, False, False, True, True]


def test_the_two_stage_variance_is_unbiased_over_all_samples(rng):
    population, totals, found = rng.lognormal(size=(3, 3)), [], []
    pairs = list(combinations(range(3), 2))
    design = SampleDesign.declare(np.full(4, 9 / 4), psus=[0, 0, 1, 1])
    design = design.without_replacement(np.array([2 / 3]), np.full(2, 2 / 3))
    for psus, first, second in product(pairs, repeat=3):
        y = np.append(population[psus[0], first], population[psus[1], second])
        ours = direct_estimates(design, y, np.zeros(4), total=True).iloc[0]
        totals.append(ours["estimate"])
        found.append(ours["variance"])
    assert np.mean(totals) == pytest.approx(population.sum())
    assert np.mean(found) == pytest.approx(np.var(totals))


def test_poisson_variance_keeps_the_declared_degrees_of_freedom(rng):
    sample = clustered(rng)
    design, w, y = declared(sample), sample["w"], sample["y"].to_numpy()
    ours = direct_estimates(design.as_poisson(1 / design.weights), y, sample["area"], total=True).sort_index()
    np.testing.assert_allclose(ours["variance"], (w * (w - 1) * y**2).groupby(sample["area"]).sum())
    assert ours["df"].equals(direct_estimates(design, y, sample["area"]).sort_index()["df"])


@pytest.mark.parametrize("rule", RULES)
def test_the_calibrated_variance_is_that_of_each_areas_residuals(rule, rng):
    sample = clustered(rng, psus=(1, 3, 4, 1, 5))
    design = calibrated(sample, declared(sample, rule))
    expected = [stratified(sample, weighted_residuals(sample, design, area), rule) for area in "abc"]
    np.testing.assert_allclose(variances(design, sample), expected, rtol=1e-8)


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_the_units_of_a_calibrated_amount_change_no_variance(unit, rng):
    sample = clustered(rng)
    ours, plain = (calibrated(rows, declared(sample)) for rows in (sample.assign(x=unit * sample["x"]), sample))
    np.testing.assert_allclose(variances(ours, sample), variances(plain, sample), rtol=1e-8)


def test_supplied_replicates_see_the_calibration_residuals(rng):
    sample = clustered(rng)
    factors, scales = rng.exponential(size=(len(sample), 6)), np.full(6, 1 / 6)
    design = calibrated(sample, replace(declared(sample), replicates=supplied_replicates(factors, scales)))
    expected = [(weighted_residuals(sample, design, area) @ (factors - 1)) ** 2 @ scales for area in "abc"]
    np.testing.assert_allclose(variances(design, sample), expected, rtol=1e-8)


@pytest.mark.parametrize("rule", RULES)
def test_a_calibrated_total_has_no_variance(rule, rng):
    sample = clustered(rng, psus=(1, 3, 4, 5))
    ours = direct_estimates(
        calibrated(sample, declared(sample, rule)), np.ones(len(sample)), sample["area"], total=True
    )
    assert ours["variance"].sort_index().isna().tolist() == [True, False, False]


@pytest.mark.parametrize("rule", RULES)
def test_covariance_follows_from_the_variances_of_a_sum_and_a_difference(rule, rng):
    sample = clustered(rng, psus=(1, 3, 4, 5))
    x, y = (sparse.csr_array(sample[[column]].to_numpy()) for column in "xy")
    plus, minus = (stratified(sample, sample["x"] + sign * sample["y"], rule) for sign in (1, -1))
    assert covariance(declared(sample, rule), x, y)[0, 0] == pytest.approx((plus - minus) / 4)
