import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sae_core import InputError, run_study
from sae_core.study.models_json import models_document
from tests.small_study import notices, run_values
from tests.study.labour import COMPOSITIONAL, DIRECT, FH, STATUSES, LabourStudy, wide

SHARES, TOTALS = ([f"{kind}_{name}" for name in STATUSES] for kind in ("share", "total"))
MULTIVARIATE = {**COMPOSITIONAL, "method": "multivariate"}


@pytest.fixture
def labour(tmp_path):
    return LabourStudy(tmp_path)


def by_hand(survey, key):
    return survey.pivot_table("weight", key, "status", "sum", fill_value=0)[STATUSES]


def test_direct_shares_totals_and_ratios_of_a_subpopulation(labour):
    found = wide(labour.using(DIRECT, survey={"keep": [{"column": "age", "min": 16, "max": 29}]}).run(), "direct")
    totals = by_hand(labour.survey.query("age <= 29"), "code")
    assert found[TOTALS].to_numpy() == approx(totals.to_numpy())
    assert found[SHARES].to_numpy() == approx(totals.div(totals.sum(axis=1), axis=0).to_numpy())
    assert found["unemployment_rate"].to_numpy() == approx(totals.eval("unemployed / (unemployed + employed)"))


def test_the_covariances_are_the_textbook_ones(labour, tmp_path):
    run_study(labour.write()).save(tmp_path / "out")
    table = pd.read_csv(tmp_path / "out" / "covariances.csv").query("area == 'A012'")
    survey = labour.survey.query("stratum == 1")
    inside, dummies = survey["code"] == "A012", pd.get_dummies(survey["status"])[STATUSES] * 1.0
    weight = survey["weight"] * inside
    centred = (dummies - np.average(dummies, axis=0, weights=weight)) / weight.sum()
    for names, values in ((SHARES, centred), (TOTALS, dummies)):
        by_psu = values.mul(weight, axis=0).groupby(survey["psu"]).sum()
        found = table.pivot(index="first", columns="second", values="covariance").loc[names, names]
        assert found.to_numpy() == approx(len(by_psu) * by_psu.cov().to_numpy())
    smoothed = table.pivot(index="first", columns="second", values="smoothed").loc[SHARES, SHARES]
    assert smoothed.sum().to_numpy() == approx(0, abs=1e-15)
    assert np.linalg.eigvalsh(smoothed)[1] > 0


@pytest.mark.parametrize("benchmark", ["none", "region", "national"])
@pytest.mark.parametrize("predictor", ["eb", "plug_in"])
def test_shares_sum_to_one_and_totals_to_the_population(labour, predictor, benchmark):
    finished = labour.using({**COMPOSITIONAL, "predictor": predictor, "benchmark": benchmark}, levels=["region"]).run()
    found, people = wide(finished, "compositional"), labour.areas.set_index("code")["people"]
    assert len(found) == 60
    assert found[SHARES].sum(axis=1).to_numpy() == approx(1, abs=1e-12)
    assert found[TOTALS].sum(axis=1).to_numpy() == approx(people, rel=1e-12)
    for table in (found, wide(finished, "compositional", level="region")):
        rate = table.eval("total_unemployed / (total_unemployed + total_employed)")
        assert table["unemployment_rate"].to_numpy() == approx(rate, rel=1e-12)
    table = finished.estimates
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"]) & (table["mse"] > 0)).all()
    assert (wide(finished, "compositional", "source").loc["A007"] == "synthetic").all()
    if benchmark == "region":
        survey = by_hand(labour.survey, "stratum")
        shares = wide(finished, "compositional", level="region")[SHARES]
        assert shares.to_numpy() == approx(survey.div(survey.sum(axis=1), axis=0).to_numpy(), abs=1e-12)


def test_a_given_total_is_met_and_the_other_categories_share_the_rest(labour):
    given = {"benchmark": "national", "benchmark_totals": {"total_unemployed": {"national": 90_000}}}
    finished = labour.using({**COMPOSITIONAL, **given}, levels=["national"]).run()
    totals, survey = wide(finished, "compositional")[TOTALS].sum(), labour.survey.groupby("status")["weight"].sum()
    assert totals["total_unemployed"] == approx(90_000)
    assert totals["total_inactive"] / totals["total_employed"] == approx(survey["inactive"] / survey["employed"])
    assert wide(finished, "compositional", "mse", "national")["total_unemployed"].item() == 0
    given["benchmark_totals"]["total_unemployed"]["national"] = 9e9
    with pytest.raises(InputError, match="do not fit the population"):
        labour.using({**COMPOSITIONAL, **given}).run()


def test_a_given_share_is_met_in_a_region_with_no_sample(labour):
    labour.survey = labour.survey.query("stratum != 0")
    labour.areas.loc[labour.areas["code"] == "A001", "jobless"] = None
    given = {"benchmark": "region", "benchmark_values": {"share_unemployed": {"V": 0.3}}}
    finished = labour.using({**COMPOSITIONAL, **given}, levels=["region"]).run()
    assert wide(finished, "compositional", level="region")["share_unemployed"]["V"] == approx(0.3)
    assert "A001" in notices(finished)["benchmark_covers_more"]


def test_the_reference_category_changes_no_estimate(labour):
    blocks = [{**COMPOSITIONAL, "name": name, "reference": name, "replicates": 0} for name in STATUSES]
    finished = labour.using(*blocks).run()
    for name in STATUSES[:2]:
        # Only the smoothing's square root depends on the order.
        assert wide(finished, name)[SHARES].to_numpy() == approx(
            wide(finished, "employed")[SHARES].to_numpy(), abs=1e-3
        )


@pytest.mark.parametrize("options", [{}, {"zeros": "replace"}, {"smoothing": "none"}, {"effects": "diagonal"}])
def test_zeros_are_handled_and_reported(labour, options):
    labour.survey.loc[labour.survey["code"] == "A001", "status"] = "employed"
    finished = labour.using({**COMPOSITIONAL, **options}).run()
    found = wide(finished, "compositional")
    assert "A001" in notices(finished)["zero_shares"]
    assert 0 < found["share_unemployed"]["A001"] < found["share_unemployed"].median()
    assert wide(finished, "compositional", "source")["share_unemployed"]["A001"] == "model"


def test_a_unit_whose_sample_lacks_a_category_is_not_benchmarked_to_zero(labour):
    labour.survey.loc[labour.survey.eval("stratum == 0 and status == 'unemployed'"), "status"] = "inactive"
    finished = labour.using({**COMPOSITIONAL, "benchmark": "region"}).run()
    assert (wide(finished, "compositional")["share_unemployed"] > 0).all()
    assert notices(finished)["not_benchmarked"].endswith("V.")


@pytest.mark.parametrize("count", [2, 5])
def test_any_number_of_categories(labour, count):
    labour.survey["band"] = labour.survey["age"] % count
    labour.values["target"] = {"column": "band", "categories": list(range(count)), "indicators": ["share"]}
    found = wide(labour.using(COMPOSITIONAL).run(), "compositional")
    assert found.sum(axis=1).to_numpy() == approx(1)
    assert found.to_numpy() == approx(1 / count, abs=0.06)


@pytest.mark.parametrize("block", [COMPOSITIONAL, MULTIVARIATE])
def test_each_component_has_its_own_covariates(labour, block):
    finished = labour.using({**block, "own_covariates": {"share_inactive": ["noise"]}}).run()
    terms = [row["term"] for row in models_document(finished)["models"][0]["coefficients"]]
    assert [term.split(": ")[1] for term in terms] == ["(Intercept)", "jobless", "(Intercept)", "jobless", "noise"]


@pytest.mark.parametrize("block", [COMPOSITIONAL, {**MULTIVARIATE, "benchmark": "region"}, FH])
def test_a_saved_study_keeps_its_numbers(labour, block):
    finished = labour.using(block).run()
    again = run_values(finished.settled_study.to_dict(), labour.folder)
    pd.testing.assert_frame_equal(again.estimates, finished.estimates)


def test_the_multivariate_model_takes_ratios_and_refuses_what_repeats(labour):
    chosen = ["unemployment_rate", "share_inactive"]
    finished = labour.using(DIRECT, {**MULTIVARIATE, "components": chosen}).run()
    assert set(wide(finished, "multivariate")) == {*chosen, "total_inactive"}
    assert (wide(finished, "multivariate", "mse")[chosen].mean() < wide(finished, "direct", "mse")[chosen].mean()).all()
    with pytest.raises(InputError, match="follows from the others"):
        labour.using({**MULTIVARIATE, "components": SHARES}).run()


def test_logit_fay_herriot_adds_up_to_the_regions_with_the_mse_of_that(labour):
    block = {**FH, "transformation": "logit", "benchmark": "region"}
    finished = labour.using(DIRECT, block, levels=["region"]).run()
    model, direct = (wide(finished, name, level="region") for name in ("fh", "direct"))
    assert model[SHARES].to_numpy() == approx(direct[SHARES].to_numpy(), rel=1e-10)
    people = labour.areas.groupby("region")["people"].sum()
    assert model[TOTALS].to_numpy() == approx(direct[SHARES].mul(people, axis=0).to_numpy(), rel=1e-10)
    assert (wide(finished, "fh", "mse_stage") == "after_benchmarking").all(axis=None)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"categories": ["unemployed", "employed"]}, r"survey.csv.*rows .*in no category: inactive"),
        ({"categories": {"a": STATUSES, "b": ["employed"]}, "ratios": {}}, "in two categories: employed"),
        ({"categories": [*STATUSES, "retired"]}, "no row is in the category “retired”"),
        ({"categories": ["employed"]}, "from 2 to 8 categories"),
        ({"ratios": {"r": {"of": ["unemploy"], "among": STATUSES}}}, "Did you mean “unemployed”"),
        ({"ratios": {"mean": {"of": ["inactive"], "among": STATUSES}}}, "name of another indicator"),
        ({"indicators": ["gini"]}, "categories has no “gini”"),
        ({"poverty_line": 3}, "takes no poverty line"),
    ],
)
def test_faulty_categories(labour, target, message):
    with pytest.raises(InputError, match=message):
        labour.using(DIRECT, target=target).run()


@pytest.mark.parametrize("method", ["greg", "synthetic", "composite", "bhf"])
def test_the_simpler_estimators_serve_categories_too(labour, method):
    found = wide(labour.using(DIRECT, {"method": method, "covariates": ["jobless"]}).run(), method)
    truth = labour.truth.query("indicator == 'share_unemployed'").set_index("area")["truth"]
    assert found["share_unemployed"].corr(truth) > 0.6
