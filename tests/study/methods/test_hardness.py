"""What must change no estimator's numbers, and input that no estimator may answer with a silent gap."""

import numpy as np
import pandas as pd
import pytest

from sae_core import InputError
from sae_core.modelling.summary import ModelSummary
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.runner import run
from sae_core.study.schema import parse_study
from tests.study.every_method import SIMULATING, block, income_study, labour_study

STUDIES = {"income": income_study, "labour": labour_study}
NUMBERS = ["estimate", "mse", "lower", "upper"]


def tables(study):
    return [name for name in ("survey", "areas", "census", "neighbours") if hasattr(study, name)]


def keyed(estimates):
    return estimates.set_index(
        [key for key in ("estimator", "indicator", "period", "area") if key in estimates]
    ).sort_index()


def assert_in_range(table):
    rates = table[table["indicator"] != "mean"]
    assert np.isfinite(table["estimate"]).all()
    assert not (table["mse"] < 0).any()
    assert not np.isinf(table[NUMBERS]).any(axis=None)
    assert not ((rates[["estimate", "lower", "upper"]] < 0) | (rates[["estimate", "lower", "upper"]] > 1)).any(
        axis=None
    )
    assert not ((table["lower"] > table["estimate"] + 1e-12) | (table["upper"] < table["estimate"] - 1e-12)).any()
    assert not (table["mse"].isna() & (table["quality"] == "publish")).any()


@pytest.fixture(scope="module", params=STUDIES)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def original(kind, tmp_path_factory):
    estimates = STUDIES[kind](tmp_path_factory.mktemp(kind)).run().estimates
    assert_in_range(estimates)
    return keyed(estimates)


@pytest.mark.thorough
def test_the_order_of_rows_and_the_areas_codes_change_no_estimate(kind, original, tmp_path, rng):
    study = STUDIES[kind](tmp_path)
    old = study.areas["code"].unique()
    new = dict(zip(old, (f"Z{number}" for number in rng.permutation(len(old))), strict=True))
    for name in tables(study):
        table = getattr(study, name).sample(frac=1, random_state=1)
        setattr(
            study, name, table.assign(**{key: table[key].map(new) for key in ("code", "from", "to") if key in table})
        )
    estimates = study.run().estimates
    found = keyed(estimates.assign(area=estimates["area"].map({code: was for was, code in new.items()})))
    assert found.index.equals(original.index)
    for name, own in found.groupby("estimator"):
        before = original.loc[own.index]
        moved = (own["estimate"] - before["estimate"]).abs()
        if name in SIMULATING:
            assert np.sqrt(np.mean(moved**2 / before["mse"])) < 0.5, name
        else:
            assert (moved <= 1e-5 * before["estimate"].abs() + 1e-12).all(), name
        # A bootstrap deals its random numbers out in another order.
        assert np.median(own["mse"].dropna() / before["mse"].dropna()) == pytest.approx(1, abs=0.3), name


@pytest.mark.thorough
def test_the_units_of_weights_covariates_and_money_change_nothing(kind, original, tmp_path):
    study, currency = STUDIES[kind](tmp_path), 1234.0
    study.survey["weight"] *= 1000
    study.areas["wealth"] = 5e6 + 1e5 * study.areas["wealth"]
    if kind == "income":
        study.survey["income"] *= currency
        study.values["target"]["poverty_line"] *= currency
        study.survey["age"], study.census["age"] = study.survey["age"] / 8000, study.census["age"] / 8000
        # These set the weights against the known population, so their scale must matter.
        study.values["estimator"] = [
            each for each in study.values["estimator"] if each["name"] not in ("greg", "calibration", "composite")
        ]
    found = keyed(study.run().estimates)
    unit = np.where(found.index.get_level_values("indicator") == "mean", currency, 1.0)
    found = found[NUMBERS].assign(mse=found["mse"] / unit).div(unit, axis="index")
    for name, own in found.groupby("estimator"):
        pd.testing.assert_frame_equal(own, original.loc[own.index, NUMBERS], rtol=2e-3, atol=1e-9, obj=name)


def three_areas(study):
    for name in (name for name in tables(study) if name != "neighbours"):
        table = getattr(study, name)
        setattr(study, name, table[table["code"].isin(study.areas["code"].unique()[:3])])


def one_unit_an_area(study):
    study.survey = study.survey.groupby([key for key in ("code", "year") if key in study.survey]).head(1)


def nobody_poor(study):
    if "status" in study.survey:
        study.survey["status"] = study.survey["status"].replace("unemployed", "inactive")
    else:
        study.values["target"] |= {"poverty_line": 1, "indicators": ["poverty_rate"]}


def more_covariates_than_areas(study):
    rng, names = np.random.default_rng(1), [f"z{k}" for k in range(40)]
    study.areas = study.areas.assign(**{name: rng.normal(size=len(study.areas)) for name in names})
    for each in study.values["estimator"]:
        each.update({"covariates": each["covariates"] + names} if "covariates" in each else {})


def uneven_variances(study):
    """One area's incomes hardly differ, so its sampling variance is about 1e-12 of the others'."""
    if "income" in study.survey:
        own = study.survey["code"] == "03"
        study.survey.loc[own, "income"] = 1000 + 1e-6 * study.survey["income"][own]
        for each in study.values["estimator"]:
            each.update({"smoothing": "none"} if each["method"] in ("fay_herriot", "multivariate") else {})
    else:
        study.survey.loc[study.survey["code"] == "A003", "weight"] *= 1e6


@pytest.mark.parametrize(
    "spoil", [three_areas, one_unit_an_area, nobody_poor, more_covariates_than_areas, uneven_variances]
)
@pytest.mark.thorough
def test_degenerate_input_gets_an_answer_or_a_refusal(kind, spoil, tmp_path):
    study = STUDIES[kind](tmp_path)
    spoil(study)
    study.write()
    try:
        data = load_data(parse_study(study.values).data, Sources(tmp_path))
    except InputError as refusal:
        assert (kind, spoil, "no row is in the category" in str(refusal)) == ("labour", nobody_poor, True)
        return
    for each in study.values["estimator"]:
        try:
            finished = run(parse_study({**study.values, "estimator": [each]}), data)
            estimates = finished.estimates
        except InputError as refusal:
            assert each["name"] in str(refusal)
            continue
        assert_in_range(estimates)
        assert finished.estimators[0].notices() or estimates["mse"].notna().all(), each["name"]


def test_a_fit_that_does_not_converge_always_shows(kind, tmp_path, monkeypatch):
    make = ModelSummary.__init__
    monkeypatch.setattr(ModelSummary, "__init__", lambda self, **parts: make(self, **{**parts, "converged": False}))
    study = STUDIES[kind](tmp_path)
    if kind == "income":
        study.values["target"]["indicators"] = ["poverty_rate", "poverty_gap"]
    for each in study.values["estimator"]:
        each.update({"replicates": 0} if "replicates" in each and each["method"] not in SIMULATING else {})
    for result in (each for each in study.run().estimators if each.output.models):
        assert ("not_converged", "serious") in [(notice.code, notice.level) for notice in result.notices()], result.name


def test_variances_that_differ_by_1e12_give_the_textbook_estimates(tmp_path):
    rng, study = np.random.default_rng(1), income_study(tmp_path)
    psi, x = np.geomspace(1e-6, 1e6, 32), np.column_stack([np.ones(32), study.areas["wealth"]])
    y = x @ [0, 1] + rng.normal(0, np.sqrt(1 + psi))
    study.areas = study.areas.assign(y=y, psi=psi)
    study.values = {key: study.values[key] for key in ("format", "areas", "map")}
    study.values["areas"] |= {"direct": "y", "variance": "psi"}
    study.values["estimator"] = [block("fay_herriot"), block("fay_herriot", "spatial", spatial="sar")]
    plain, spatial = study.run().estimators
    total = plain.output.models[0].summary.sigma2_u + psi
    fitted = x @ np.linalg.solve(x.T / total @ x, x.T @ (y / total))
    assert plain.tables["mean"]["estimate"].to_numpy() == pytest.approx(y - psi / total * (y - fitted))
    for result in (plain, spatial):
        table = result.tables["mean"]
        assert result.output.models[0].summary.converged
        assert table["estimate"].iloc[0] == pytest.approx(y[0], abs=1e-4)
        assert table["mse"].iloc[0] == pytest.approx(psi[0], rel=0.01)
        assert 0.3 < table["mse"].iloc[-1] < 5
