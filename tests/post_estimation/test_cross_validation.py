import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from sae_core.post_estimation.cross_validation import accuracy, assign_folds, cross_validate, model_names
from sae_core.post_estimation.pooled_variance import area_samples
from sae_core.problems import InputError
from sae_core.reporting.views.cross_validation import claim_verdict
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.schema import parse_study

FH = {"name": "fh", "method": "fay_herriot", "covariates": ["x"], "variance_method": "reml", "replicates": 0}
READY_MADE = {"file": "areas.csv", "area": "code", "direct": "y", "variance": "psi"}


def loaded(values, folder):
    study = parse_study({"format": 1, **values})
    return study, load_data(study.data, Sources(folder))


def validated(study, data, folds=4, period=None):
    names = [options.name for options in study.estimators]
    return cross_validate(study, data, names, None, period, folds, lambda share, step: None)


def ready_made(rng, count=40):
    x, psi = rng.normal(size=count), rng.uniform(0.3, 1.5, count)
    y = 10 + 2 * x + rng.normal(size=count) + np.sqrt(psi) * rng.normal(size=count)
    return pd.DataFrame({"code": [f"a{k}" for k in range(count)], "x": x, "y": y, "psi": psi})


def test_fay_herriot_matches_a_leave_out_written_by_hand(tmp_path, rng):
    areas = ready_made(rng)
    areas.to_csv(tmp_path / "areas.csv", index=False)
    result = validated(*loaded({"areas": READY_MADE, "estimator": [FH]}, tmp_path))
    found = pickle.loads(pickle.dumps(result)).held_out["mean"]["fh"].loc[areas["code"]]
    assert found["fold"].value_counts().tolist() == [10] * 4
    x, y, psi = np.column_stack([np.ones(40), areas["x"]]), areas["y"].to_numpy(), areas["psi"].to_numpy()

    def fitted(variance, kept):
        w = 1 / (variance + psi[kept])
        information = x[kept].T @ (w[:, None] * x[kept])
        beta = np.linalg.solve(information, x[kept].T @ (w * y[kept]))
        deviance = np.linalg.slogdet(information)[1] - np.log(w).sum() + w @ (y[kept] - x[kept] @ beta) ** 2
        return deviance, beta, np.linalg.inv(information)

    for fold in range(1, 5):
        out = (found["fold"] == fold).to_numpy()
        search = {"bounds": (0, 20), "args": (~out,), "options": {"xatol": 1e-9}}
        variance = optimize.minimize_scalar(lambda *given: fitted(*given)[0], **search).x
        _, beta, covariance = fitted(variance, ~out)
        assert found["estimate"][out].to_numpy() == pytest.approx(x[out] @ beta, rel=1e-6)
        assert found["mse"][out].to_numpy() == pytest.approx(variance + (x[out] @ covariance * x[out]).sum(1), rel=1e-5)
    by_hand = np.sqrt(np.mean((found["estimate"].to_numpy() - y) ** 2 - psi))
    assert accuracy(found).rmse == pytest.approx(by_hand)


def test_the_error_found_is_the_true_one_in_a_clustered_survey(tmp_path, rng):
    count = 1500
    x, psus = rng.normal(size=count), rng.integers(6, 20, count)
    truth = 1 / (1 + np.exp(1.1 - 0.5 * x - 0.4 * rng.normal(size=count)))
    area = np.repeat(np.arange(count), psus)
    chance = rng.beta(9 * truth[area], 9 * (1 - truth[area]))
    psu = np.repeat(np.arange(len(area)), 5)
    pd.DataFrame({"code": area[psu], "psu": psu, "poor": 1 * (rng.random(len(psu)) < chance[psu])}).to_csv(
        tmp_path / "survey.csv", index=False
    )
    pd.DataFrame({"code": np.arange(count), "x": x}).to_csv(tmp_path / "areas.csv", index=False)
    values = {
        "survey": {"file": "survey.csv", "area": "code", "psu": "psu"},
        "target": {"column": "poor"},
        "areas": {"file": "areas.csv", "area": "code"},
        "estimator": [FH],
    }
    areas = validated(*loaded(values, tmp_path), folds=2).held_out["mean"]["fh"]
    found, errors = accuracy(areas), areas["estimate"] - truth[areas.index.astype(int)]
    true_rmse = np.sqrt(np.mean(errors**2))
    assert found.lower < true_rmse < found.upper < 1.2 * found.lower
    assert abs(found.bias - errors.mean()) < found.bias_margin
    assert np.sqrt(np.mean((areas["estimate"] - areas["direct"]) ** 2)) > 1.2 * true_rmse


def test_the_interval_covers_and_a_false_claim_is_caught(rng, small):
    n, covered, alarms, caught = rng.integers(20, 200, 60), 0, 0, 0
    indicator = small.only("direct").run().indicator("poverty_rate")
    for _ in range(200):
        variance = 0.2 / n
        own = variance * rng.chisquare(8, 60) / 8
        columns = {"estimate": rng.normal(0, 0.06, 60), "direct": rng.normal(0, np.sqrt(variance)), "mse": 0.06**2}
        stable = np.mean(own * n) / n
        areas = pd.DataFrame({**columns, "n": n, "own_variance": own, "stable_variance": stable})
        found = accuracy(areas)
        covered += found.lower < 0.06 < found.upper
        alarms += claim_verdict(found, indicator).status == "check"
        caught += claim_verdict(accuracy(areas.assign(mse=0.03**2)), indicator).status == "check"
    assert 182 <= covered <= 198  # 95%, give or take 2.6 standard errors
    assert alarms <= 12
    assert caught >= 160


def test_few_psus_do_not_shrink_the_sampling_variance(tmp_path, rng):
    """Three unequal PSUs an area, in strata that cut across areas: linearisation alone finds half the variance."""
    count, weights = 3000, np.array([1.0, 2.0, 4.0])
    survey = pd.DataFrame({"code": np.repeat(np.arange(count), 3), "w": np.tile(weights, count)})
    survey.assign(y=rng.normal(size=3 * count), h=survey.index // 10).to_csv(tmp_path / "survey.csv", index=False)
    design = {"file": "survey.csv", "area": "code", "weight": "w", "stratum": "h"}
    data = loaded({"survey": design, "target": {"column": "y"}, "estimator": [FH]}, tmp_path)[1]
    true = (weights**2).sum() / weights.sum() ** 2
    assert data.direct(data.indicators[0])["variance"].mean() < 0.6 * true
    assert area_samples(data, data.indicators[0])["variance"].mean() == pytest.approx(true, rel=0.06)


def test_no_step_sees_the_samples_that_are_left_out(small):
    small.values["target"]["indicators"] = ["number_of_poor"]
    given = {"benchmark": "national", "benchmark_totals": {"number_of_poor": {"national": 6000}}}
    small.values["estimator"] = [
        {"name": "fh", "method": "fay_herriot", "covariates": ["wealth"], "selection": "aic", "replicates": 5, **given},
        {"name": "eb", "method": "census_eb", "covariates": ["age"], "benchmark": "national", "replicates": 2},
    ]
    small.write()
    before = validated(*loaded(small.values, small.folder), folds=2).held_out["poverty_rate"]
    first = before["fh"].index[before["fh"]["fold"] == 1]
    small.survey.loc[small.survey["code"].isin(first), "income"] *= 0.7
    small.write()
    after = validated(*loaded(small.values, small.folder), folds=2).held_out["poverty_rate"]
    for name in ("fh", "eb"):
        pd.testing.assert_frame_equal(*(each[name].loc[first, ["estimate", "mse"]] for each in (before, after)))
        assert (after[name]["estimate"] - before[name]["estimate"]).drop(first).min() > 0.05
        assert abs(accuracy(before[name]).bias) < 0.03  # neither the given total nor a halved one was the benchmark


def test_an_area_is_left_out_of_every_period_of_a_joint_model(tmp_path, rng):
    areas = pd.concat([ready_made(rng, 20).assign(year=year) for year in (2020, 2021)])
    values = {"areas": {**READY_MADE, "period": "year"}, "estimator": [{**FH, "time": "independent"}]}

    def held_out():
        areas.to_csv(tmp_path / "areas.csv", index=False)
        return validated(*loaded(values, tmp_path), folds=2, period="2021").held_out["mean"]["fh"]

    before = held_out()
    first = before.index[before["fold"] == 1]
    areas.loc[areas["code"].isin(first) & (areas["year"] == 2020), "y"] += 5
    assert held_out()["estimate"][first].to_numpy() == pytest.approx(before["estimate"][first].to_numpy())


def test_an_estimator_that_needs_a_fold_fails_alone(small):
    small.survey.loc[small.survey.index[:5], "zone"] = small.census.loc[small.census.index[:5], "zone"] = "island"
    small.values["estimator"][1]["replicates"] = small.values["estimator"][2]["replicates"] = 0
    finished = small.run()
    assert model_names(finished) == ["fh", "eb"]
    found = cross_validate(finished.study, finished.data, ["fh", "eb"], None, None, 2, lambda share, step: None)
    assert list(found.held_out["poverty_rate"]) == ["fh"]
    assert "island" in str(found.failures[0])


def test_folds_spread_over_regions_and_need_enough_areas(tmp_path, rng):
    ready_made(rng).assign(region=np.arange(40) // 4).to_csv(tmp_path / "areas.csv", index=False)
    data = loaded({"areas": {**READY_MADE, "region": "region"}, "estimator": [FH]}, tmp_path)[1]
    folds = assign_folds(data, 4, seed=1)
    assert (folds.groupby(data.regions).nunique() == 4).all()
    assert folds.equals(assign_folds(data, 4, seed=1))
    assert not folds.equals(assign_folds(data, 4, seed=2))
    ready_made(rng, 9).to_csv(tmp_path / "areas.csv", index=False)
    with pytest.raises(InputError, match="at least 10 sampled areas"):
        validated(*loaded({"areas": READY_MADE, "estimator": [FH]}, tmp_path))
