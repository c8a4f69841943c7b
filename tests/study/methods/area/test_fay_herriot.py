import numpy as np
import pandas as pd
import pytest

from sae_core.study.models_json import models_document
from tests.small_study import notices
from tests.study.official import DIRECT, FH, close, table

PLAIN = {**FH, "transformation": "none"}


def coefficients(finished):
    return pd.DataFrame(models_document(finished)["models"][0]["coefficients"]).set_index("term")["estimate"]


def test_excluded_areas_are_synthetic_and_carry_their_reasons(office):
    office.survey = office.survey.drop(range(12, 40))
    rule = {"inclusion": "chile", "exclude_n": 20, "exclude_cases": 4, "exclude_deff": 0}
    finished = office.using(DIRECT, {**PLAIN, **rule}).run()
    found, sample = table(finished, "fh"), office.survey.groupby("code")
    failed = pd.DataFrame(
        {"n": sample.size() < 20, "cases": sample["poor"].sum() < 4, "df": sample["psu"].nunique() <= 3}
    )
    reasons = {code: "+".join(row.index[row]) for code, row in failed.iterrows() if row.any()}
    assert len(reasons) > 1
    assert found["excluded"].dropna().to_dict() == reasons
    synthetic = found[found["source"] == "synthetic"]
    assert list(synthetic.index) == [*reasons, "31", "32"]
    intercept, slope = coefficients(finished)
    close(synthetic["estimate"], intercept + slope * office.column("wealth"))
    assert found["n"]["01"] == 12
    counts = models_document(finished)["models"][0]["inclusion"]
    assert counts.items() >= {**failed.sum().to_dict(), "excluded": len(reasons)}.items()


def test_a_rule_that_leaves_no_area_is_a_fault(office):
    office.using({**FH, "inclusion": "chile"}).refuses("Relax the inclusion rule")


def test_gaps_take_the_mean_of_the_province_and_then_of_the_region(office):
    wealth = office.areas["wealth"].copy()
    office.areas.loc[[0, 8, 9, 10, 11], "wealth"] = np.nan
    filled = office.using(FH, areas={"fill": ["province", "region"]}).run()
    assert "(5)" in notices(filled)["covariate_filled"]
    wealth[0], wealth[8:12] = wealth[1:4].mean(), wealth[12:16].mean()
    office.areas["wealth"] = wealth
    close(table(filled, "fh")["estimate"], table(office.run(), "fh")["estimate"], 1e-8)


def test_transformed_covariates(office):
    share = office.areas["share"] = np.linspace(0.05, 0.9, 32).round(3)
    expected = {
        "log": np.log(share),
        "log1p": np.log(1 + share),
        "sqrt": share**0.5,
        "square": share**2,
        "logit": np.log(share) - np.log(1 - share),
        "arcsine": np.arcsin(share**0.5),
    }
    steps = [{"name": name, "method": "transform", "column": "share", "function": name} for name in expected]
    data = office.using({**FH, "covariates": ["logit"]}, areas={"derive": steps}).run().data
    close([data.area_covariate(name) for name in expected], list(expected.values()))
    office.using(areas={"derive": [{**steps[0], "column": "wealth"}]}).refuses("“wealth”, row.*log has no value")


@pytest.mark.parametrize("start", ["full", "empty"])
def test_stepwise_finds_the_covariate_that_matters_and_keeps_the_forced_ones(office, rng, start):
    office.areas = office.areas.assign(noise=rng.normal(size=32), other=np.arange(32) % 2)
    steps = {"selection": "bic", "selection_start": start, "forced": ["region", "noise"]}
    chosen = office.using({**FH, **steps, "covariates": ["other", "wealth"]}).run()
    by_hand = office.using({**FH, "covariates": ["wealth", "noise"], "factors": ["region"]}).run()
    assert set(coefficients(chosen).index) == set(coefficients(by_hand).index)
    close(table(chosen, "fh")["estimate"], table(by_hand, "fh")["estimate"], 1e-8)


def ready_made(office, direct, variance):
    office.areas = office.areas.assign(direct=direct, variance=variance)
    del office.values["survey"], office.values["target"]
    return office.using(areas={"direct": "direct", "variance": "variance"})


def test_the_jackknife_by_its_formula(office, rng):
    x = np.column_stack([np.ones(32), office.areas["wealth"]])
    y = x[:, 1] + rng.normal(0, 2, 32)
    finished = ready_made(office, y, 1.0).using({**FH, "mse": "jackknife"}).run()

    def fitted(rows):
        """With sampling variances of 1, REML is least squares and γ is also the MSE's first term."""
        beta, (squares,), *_ = np.linalg.lstsq(x[rows], y[rows])
        gamma = 1 - (rows.sum() - 2) / squares
        return gamma * y + (1 - gamma) * x @ beta, gamma

    estimate, gamma = fitted(np.ones(32, dtype=bool))
    change = sum((other - estimate) ** 2 - (own - gamma) for other, own in map(fitted, ~np.eye(32, dtype=bool)))
    close(table(finished, "fh", "mean")["mse"], gamma + 31 / 32 * change, 1e-6)
    assert "jackknife_failed" not in notices(finished)


def test_a_jackknife_that_is_not_positive_gives_way_to_the_analytical_mse(office):
    ready_made(office, office.areas["wealth"] + np.random.default_rng(2).normal(0, 1, 32), 1.0)
    model = {**FH, "variance_method": "reml"}
    finished = office.using({**model, "mse": "jackknife"}, {**model, "name": "analytical"}).run()
    found, analytical = (table(finished, name, "mean")["mse"] for name in ("fh", "analytical"))
    assert (found > 0).all()
    assert f"({(found == analytical).sum()})" in notices(finished)["jackknife_failed"]


def test_the_three_kinds_of_interval(office):
    kinds = ["wald", "model_scale", "bootstrap"]
    naive = {**FH, "transformation": "arcsine", "back_transformation": "naive", "replicates": 200}
    finished = office.using(*({**naive, "name": kind, "interval": kind} for kind in kinds)).run()
    wald, carried, quantiles = (table(finished, kind) for kind in kinds)
    close(wald["upper"] - wald["estimate"], 1.959963984540054 * np.sqrt(wald["mse"]))
    lower, middle, upper = np.arcsin(np.sqrt(carried.query("lower > 0")[["lower", "estimate", "upper"]].to_numpy().T))
    close(upper - middle, middle - lower)
    errors = finished.estimators[2].output.joint["poverty_rate"].draw().errors
    inside = errors >= (quantiles["estimate"] - quantiles["upper"]).to_numpy()
    close(inside.mean(axis=0), np.full(32, 0.975))
    office.using({**FH, "interval": "bootstrap", "mse": "jackknife"}).refuses("need the bootstrap MSE")
