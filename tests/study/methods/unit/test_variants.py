"""The unit-level estimators through study files."""

import json

import numpy as np
import pandas as pd
import pytest

from sae_core.problems import InputError
from sae_core.study.checks.notices import study_notices
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.methods.unit import selection
from sae_core.study.models_json import models_document
from sae_core.study.runner import run
from sae_core.study.schema import parse_study
from tests.reporting.published import layer_of, published
from tests.small_study import notices, rows, run_values

FAMILY = ["census_eb", "eb", "pseudo_eb", "informative_eb", "two_fold", "hb", "fast_eb", "ell", "logistic", "bhf"]
LOG = {"transformation": "log"}


def with_ids(small):
    small.census["person"] = np.tile(np.arange(200), 32)
    small.survey["person"] = np.tile(np.arange(40), 30)
    small.values["survey"]["id"] = small.values["census"]["id"] = "person"
    return small


def with_regions(small):
    small.areas["region"] = np.tile(["North", "South", "East", "West"], 8)
    small.values["areas"]["region"] = "region"
    return small


def estimates(small, indicator="poverty_rate", **options):
    return rows(small.only("eb", **options).run(), "eb", indicator)


def truth(small, of=lambda income: np.mean(income < 700)):
    return small.income.groupby(small.census["code"]).apply(of)


@pytest.mark.parametrize("method", FAMILY)
def test_each_covers_every_area_near_the_truth_and_can_be_benchmarked_and_saved(small, method):
    with_regions(with_ids(small)).values["target"]["indicators"] = ["poverty_rate", "number_of_poor"]
    finished = small.only("eb", method=method, covariates=["age", "wealth"], replicates=100).run()
    found = rows(finished, "eb")
    assert (found["estimate"] - truth(small)).abs().mean() < (0.07 if method == "ell" else 0.05)
    assert truth(small).between(found["lower"], found["upper"]).mean() > 0.85
    assert found["source"].eq("synthetic").sum() == (32 if method == "ell" else 2)
    np.testing.assert_allclose(rows(finished, "eb", "number_of_poor")["estimate"], 200 * found["estimate"], rtol=1e-6)
    small.values["estimator"][0]["benchmark"] = "region"
    finished = small.run()
    assert rows(finished, "eb")["mse_stage"].eq("after_benchmarking").all()
    assert finished.diagnostics["cooks_distance"].notna().all()
    assert json.dumps(models_document(finished), allow_nan=False)
    assert all(notice.level != "serious" for notice in study_notices(finished.study, finished.data))
    pd.testing.assert_frame_equal(
        run_values(finished.settled_study.to_dict(), small.folder).estimates, finished.estimates
    )


def test_an_id_and_a_census_without_the_sample_say_the_same(small):
    with_ids(small).values["target"]["indicators"] = ["poverty_rate", "mean"]
    linked, predicted = (estimates(small, method=method, **LOG) for method in ("eb", "census_eb"))
    assert linked["mse"][:30].mean() < 0.85 * predicted["mse"][:30].mean()
    small.census = small.census[(small.census["person"] >= 40) | (small.census["code"] > "30")].drop(columns="person")
    small.values["census"] = {"file": "census.csv", "area": "code", "excludes_sample": True}
    pd.testing.assert_frame_equal(estimates(small, method="eb", **LOG), linked)
    np.testing.assert_allclose(estimates(small, **LOG)["estimate"], predicted["estimate"], rtol=1e-5)


def test_an_area_sampled_whole_gets_its_own_values_and_one_with_unknown_others_gets_none(small):
    with_ids(small).values["target"]["indicators"] = ["poverty_rate", "median"]
    small.survey = small.survey.drop(index=range(3, 40))
    census = small.census[(small.census["code"] != "01") | (small.census["person"] < 3)]
    small.census = census.assign(age=census["age"].where((census["code"] != "02") | (census["person"] < 40)))
    finished, own = small.only("eb", method="eb", **LOG).run(), small.survey["income"][:3]
    rate, median = (rows(finished, "eb", name)["estimate"] for name in ("poverty_rate", "median"))
    assert (rate["01"], median["01"]) == pytest.approx((np.mean(own < 700), own.median()), abs=1e-6)
    assert "02" not in rate
    assert "Área 02" in notices(finished)["areas_not_covered"]


@pytest.mark.parametrize(
    ("method", "indicator"),
    [("census_eb", "relative_median_gap"), ("bhf", "poverty_rate"), ("logistic", "poverty_rate")],
)
def test_a_line_below_everyone_costs_only_its_own_indicator(small, method, indicator):
    small.values["target"] |= {"poverty_line": [700, 20], "indicators": [indicator]}
    finished = small.only("eb", method=method).run()
    assert list(finished.estimators[0].tables) == [indicator]
    assert "(line: 20) is not estimated" in notices(finished)["indicator_refused"]
    assert published(small).atlas.content.layers


def test_a_region_with_no_sample_gets_no_separate_fit(small):
    with_regions(small).areas.loc[30:, "region"] = "Islands"
    assert len(estimates(small, separate_fits="region", **LOG)) == 30


def test_faulty_ids(small):
    with pytest.raises(InputError, match="needs an id in both"):
        estimates(small, method="eb")
    with_ids(small).survey.loc[3, "person"] = 999
    assert "(1) are not there" in notices(small.run())["ids_not_linked"]
    small.census.loc[100, "person"] = 5
    with pytest.raises(InputError, match="several units of the census have this id"):
        small.run()
    small.survey.loc[3, "person"] = 4
    with pytest.raises(InputError, match="used twice in its area"):
        small.run()


def test_files_of_people_give_what_their_households_give(small):
    rng = np.random.default_rng(1)
    for role in ("survey", "census"):
        table = getattr(small, role)
        setattr(small, role, table.assign(members=2 * rng.integers(1, 3, len(table)), home=np.arange(len(table))))
        small.values[role]["size"] = "members"
    expected = estimates(small, method="two_fold", **LOG).drop(columns="n")
    for role in ("survey", "census"):
        people = getattr(small, role).loc[lambda table: table.index.repeat(table["members"])]
        setattr(small, role, people.assign(age=people["age"] + np.resize([-9, 9], len(people))))
        small.values[role] = {**{k: v for k, v in small.values[role].items() if k != "size"}, "household": "home"}
    pd.testing.assert_frame_equal(estimates(small, method="two_fold", **LOG).drop(columns="n"), expected, rtol=1e-5)
    del small.values["census"]["household"]
    with pytest.raises(InputError, match="differ between their members: age"):
        small.run()
    small.survey.iloc[0, small.survey.columns.get_loc("income")] = 1
    with pytest.raises(InputError, match="members of one household differ"):
        estimates(small, covariates=[])


@pytest.mark.thorough
def test_two_fold_reports_both_levels_with_every_indicator(small):
    with_regions(small).values["target"]["indicators"] = ["poverty_rate", "gini"]
    finished = small.only("eb", method="two_fold", second_level="region", **LOG).run()
    rate, gini = (rows(finished, "eb", name) for name in ("poverty_rate", "gini"))
    assert layer_of(published(small).atlas, "region", indicator="gini").decisions is None
    north = small.areas["code"][small.areas["region"] == "North"]
    assert rate.loc["North", "estimate"] == pytest.approx(rate.loc[north, "estimate"].mean())
    incomes = small.income[small.census["code"].isin(north)].to_numpy()
    true_gini = np.abs(incomes[:, None] - incomes).mean() / (2 * incomes.mean())
    assert gini.loc["North", "estimate"] == pytest.approx(true_gini, abs=3 * gini.loc["North", "mse"] ** 0.5)


def test_several_lines_are_several_studies_and_a_new_line_needs_no_new_fit_or_pass(small, monkeypatch):
    small.only("eb").values["target"] |= {"poverty_line": [700, 500], "indicators": ["poverty_rate", "fgt_1.5"]}
    small.write()
    sources, study = Sources(small.folder), parse_study(small.values)
    both = run(study, load_data(study.data, sources))
    small.values["target"]["poverty_line"], study = 500, None
    study = parse_study(small.values)
    data = load_data(study.data, sources)
    monkeypatch.setattr(selection, "fit_unit_model", None)
    monkeypatch.setattr(type(data.census.census.source), "query", None)
    alone = run(study, data).estimators[0].tables
    for name, table in alone.items():
        pd.testing.assert_frame_equal(both.estimators[0].tables[f"{name}@500"], table)


def test_fuzzy_measures_add_up_to_the_surveys(small):
    small.survey["cold"], small.survey["damp"] = (1 * (small.survey["income"] < limit) for limit in (600, 1100))
    small.values["target"] |= {
        "indicators": ["fuzzy_monetary", "fuzzy_supplementary"],
        "deprivations": ["cold", "damp"],
    }
    result = small.only("eb").run().estimators[0]
    assert [found.agrees for found in result.aggregates.values()] == [True, True]
    assert all(table["estimate"].corr(truth(small)) > 0.75 for table in result.tables.values())


def test_separate_fits_are_those_of_each_region_alone(small):
    apart = with_regions(small).only("eb", separate_fits="region", benchmark="national", **LOG).run()
    assert len(apart.estimators[0].output.models[0].summary.coefficients) == 12
    small.values["estimator"][0]["benchmark"] = "none"
    apart, north = rows(small.run(), "eb"), small.areas["code"][small.areas["region"] == "North"]
    small.survey, small.census = (table[table["code"].isin(north)] for table in (small.survey, small.census))
    np.testing.assert_allclose(estimates(small, **LOG)["estimate"], apart.loc[north, "estimate"])


def test_context_is_the_census_means_as_covariates(small):
    clicked = estimates(small, context=True, **LOG)
    small.values["census"] |= {"area_means": ["age"], "area_shares": ["zone"]}
    pd.testing.assert_frame_equal(estimates(small, covariates=["age", "mean_age", "share_zone_urban"], **LOG), clicked)


@pytest.mark.parametrize("selection", ["bic", "lasso"])
def test_selection_keeps_what_matters_and_is_saved(small, selection):
    rng = np.random.default_rng(2)
    for table in (small.survey, small.census):
        table["noise"] = rng.normal(size=len(table))
    settled = small.only("eb", covariates=[], factors=[], selection=selection).run().settled_study.estimators[0]
    assert (settled.covariates, settled.factors, settled.selection) == (["age", "wealth"], ["zone"], "none")


def test_an_informative_design_is_told_and_pseudo_eb_corrects_it(small):
    rng, everyone = np.random.default_rng(4), small.census.assign(income=small.income)
    chance = np.where(small.income < 700, 0.5, 0.15)
    small.survey = everyone.assign(weight=1 / chance)[rng.random(len(chance)) < chance]
    small.values["survey"] = {"file": "survey.csv", "area": "code", "weight": "weight"}
    plain, weighted = (small.only("eb", method=method, **LOG).run() for method in ("census_eb", "pseudo_eb"))
    assert ("informative_design" in notices(plain), "informative_design" in notices(weighted)) == (True, False)
    assert (rows(plain, "eb")["estimate"] - truth(small)).mean() > 0.1
    assert abs((rows(weighted, "eb")["estimate"] - truth(small)).mean()) < 0.05


def test_the_eblup_needs_only_area_means(small):
    small.values["target"]["indicators"] = ["mean"]
    options = {"method": "bhf", "factors": [], "heteroscedasticity": "age"}
    from_census = estimates(small, "mean", **options)
    small.areas["age"] = small.census.groupby("code")["age"].mean().to_numpy()
    del small.values["census"]
    pd.testing.assert_frame_equal(estimates(small, "mean", **options), from_census)
    weighted = estimates(small, "mean", weighted=True, **options)
    assert truth(small, np.mean).between(weighted["lower"], weighted["upper"]).mean() > 0.85
    small.survey.loc[7, "age"] = 0
    with pytest.raises(InputError, match="error variance must be positive"):
        small.run()


def test_zero_and_negative_incomes_are_ordinary(small):
    small.survey.loc[:5, "income"] = [0, 0, 0, -40, -300, 0]
    for transformation in ("log_shift", "zero_skewness", "box_cox", "ordered_quantile", "none"):
        found = estimates(small, transformation=transformation)
        assert found["mse"].gt(0).all()
        assert found["estimate"].corr(truth(small)) > 0.75
