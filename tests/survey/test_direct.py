import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sae_core.survey.design import SampleDesign
from sae_core.survey.direct import direct_estimates, direct_intervals
from sae_core.survey.indicators import INDICATORS, weighted_median
from sae_core.survey.quality import QualityRule

RULES = ["adjust", "certainty", "average"]


def random_sample(seed, rows=150):
    rng = np.random.default_rng(seed)
    sample = pd.DataFrame(
        {
            "stratum": rng.integers(0, 5, rows),
            "psu": rng.integers(0, 4, rows),
            "area": rng.choice(list("abcd"), rows),
            "w": rng.uniform(1, 9, rows),
            "y": rng.lognormal(size=rows),
        }
    )
    sample.loc[sample["stratum"] == 0, "psu"] = 0
    return sample


def estimate(sample, rule="adjust", total=False):
    design = SampleDesign.declare(sample["w"].to_numpy(), strata=sample["stratum"], psus=sample["psu"], single_psu=rule)
    return direct_estimates(design, sample["y"].to_numpy(float), sample["area"], total=total).sort_index()


def textbook(sample, area, rule, total):
    inside = sample["area"] == area
    w, y = sample["w"] * inside, sample["y"]
    mean = (w * y).sum() / w.sum()
    linearised = w * y if total else w * (y - mean) / w.sum()
    parts, lonely = [], []
    for _, rows in sample.groupby("stratum"):
        totals = linearised[rows.index].groupby(rows["psu"]).sum()
        if inside[rows.index].any():
            (parts if len(totals) > 1 else lonely).append(
                len(totals) * totals.var() if len(totals) > 1 else totals.sum() ** 2
            )
    extra = {"adjust": sum(lonely), "certainty": 0, "average": np.mean(parts) * len(lonely)}[rule]
    return mean * (w.sum() if total else 1), sum(parts) + extra


@pytest.mark.parametrize("total", [False, True])
@pytest.mark.parametrize("rule", RULES)
def test_agrees_with_the_textbook_loop(rule, total):
    sample = random_sample(1, rows=60)
    expected = [textbook(sample, area, rule, total) for area in "abcd"]
    np.testing.assert_allclose(estimate(sample, rule, total)[["estimate", "variance"]], expected, rtol=1e-12)


@given(st.integers(0, 10_000), st.floats(1e-3, 1e3))
def test_row_order_and_the_scale_of_weights_change_nothing(seed, factor):
    sample = random_sample(seed)
    changed = sample.sample(frac=1, random_state=seed).assign(w=lambda rows: rows["w"] * factor)
    pd.testing.assert_frame_equal(
        estimate(changed).drop(columns="weight"), estimate(sample).drop(columns="weight"), rtol=1e-9
    )


def test_the_single_psu_rule_changes_only_variances():
    results = [estimate(random_sample(2), rule) for rule in RULES]
    for other in results[1:]:
        pd.testing.assert_frame_equal(other[["estimate", "n", "df"]], results[0][["estimate", "n", "df"]])
    assert (results[0]["variance"] > results[1]["variance"]).all()


def test_rows_without_a_value_keep_their_psu_in_the_design():
    sample = random_sample(3)
    gone = (sample["stratum"] == 1) & (sample["psu"] == 1)
    with_gaps = estimate(sample.assign(y=sample["y"].mask(gone)))
    elsewhere = estimate(sample.assign(area=sample["area"].mask(gone, "z"))).drop("z")
    pd.testing.assert_frame_equal(with_gaps, elsewhere)
    assert not np.allclose(with_gaps["variance"], estimate(sample[~gone])["variance"])


def test_a_variance_of_zero_is_missing_and_never_perfect():
    sample = random_sample(4).assign(y=lambda rows: 1.0 * (rows["y"] < 1))
    sample.loc[sample["area"] == "a", "y"] = 0
    sample.loc[sample["area"] == "b", ["stratum", "psu"]] = 1
    sample.loc[sample["area"] == "c", "y"] = 1
    direct = estimate(sample)
    assert direct["variance"].isna().tolist() == [True, True, True, False]
    assert np.isnan(direct_intervals(direct, INDICATORS["poverty_rate"])[0][:3]).all()


def test_korn_graubard_is_clopper_pearson_under_simple_random_sampling():
    direct = pd.DataFrame({"estimate": [0.15], "variance": [0.15 * 0.85 / 40], "n": [40], "df": [39]})
    expected = stats.binomtest(6, 40).proportion_ci(method="exact")
    np.testing.assert_allclose(np.ravel(direct_intervals(direct, INDICATORS["poverty_rate"])), expected)


def test_means_get_students_t_on_the_areas_degrees_of_freedom():
    direct = pd.DataFrame({"estimate": 100.0, "variance": 4.0, "n": 50, "df": [3, 0, np.nan]})
    np.testing.assert_allclose(
        direct_intervals(direct, INDICATORS["mean"])[1], [106.3649, 125.4124, 103.9199], atol=1e-4
    )


def test_poor_means_strictly_below_the_line():
    income, line = np.array([0.0, 50, 100, 200]), np.full(4, 100.0)
    values = [INDICATORS[name].unit_values(income, line).tolist() for name in list(INDICATORS)[:3]]
    assert values == [[1, 1, 0, 0], [1, 0.5, 0, 0], [1, 0.25, 0, 0]]


def test_weighted_median():
    assert weighted_median(np.array([4.0, 1, 3, 2]), np.ones(4)) == 2.5
    assert weighted_median(np.array([4.0, 1, 3, 2]), np.array([5.0, 1, 1, 1])) == 4


@pytest.mark.parametrize(
    ("source", "estimate", "se", "n", "df", "is_rate", "expected"),
    [
        ("direct", 0.3, 0.03, 100, 20, True, "publish"),
        ("direct", 0.3, 0.03, 100, 7, True, "caution"),
        ("direct", 0.3, 0.03, 9, 8, True, "suppress"),
        ("direct", 0.0, np.nan, 100, 20, True, "suppress"),
        ("model", 0.3, 0.075, 3, np.nan, True, "caution"),
        ("model", 0.3, 0.12, 100, np.nan, True, "suppress"),
        ("model", 0.02, 0.015, 100, np.nan, True, "caution"),
        ("model", 0.02, 0.015, 100, np.nan, False, "suppress"),
        ("synthetic", 0.3, np.nan, 0, np.nan, True, "caution"),
    ],
)
def test_quality_rule_by_cv(source, estimate, se, n, df, is_rate, expected):
    table = pd.DataFrame({"source": [source], "estimate": estimate, "mse": se**2, "n": n, "df": df})
    indicator = INDICATORS["poverty_rate" if is_rate else "mean"]
    assert QualityRule(rates="cv").verdicts(table, indicator).item() == expected
