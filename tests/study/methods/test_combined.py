"""The combined estimator through study files, on simulated data with known truth and on real data."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import lab, populations
from sae_core import InputError
from sae_core.advice.recommendation import lead_estimator
from sae_core.reporting.diagnostic_charts import diagnostic_charts
from tests.shared import real_file, shared_file
from tests.small_study import SmallStudy, notices, rows, run_values
from tests.study import real_studies
from tests.study.test_real_data import CLASSES, COVARIATES, chile, official_rates

COMBINED = {"name": "c", "method": "combined"}
SPREAD = ["estimate", "lower", "upper"]


@pytest.fixture
def study(small):
    small.areas["region"], small.values["areas"]["region"] = np.repeat(list("ABCD"), 8), "region"
    small.values["estimator"] = [dict(COMBINED)]
    return small


@pytest.mark.parametrize("files", ["census", "no census", "yes or no"])
def test_it_beats_the_direct_estimator_and_covers_the_truth(tmp_path, files):
    tables = []
    for seed in range(12 if files == "no census" else 4):
        study = SmallStudy(tmp_path, seed)
        study.values["estimator"] = [{"name": "direct", "method": "direct"}, COMBINED]
        study.values["target"]["indicators"] = ["poverty_rate", "poverty_gap", "mean"]
        values = {
            "poverty_rate": study.income < 700,
            "poverty_gap": (1 - study.income / 700).clip(0),
            "mean": study.income,
        }
        if files == "no census":
            del study.values["census"]
        if files == "yes or no":
            study.survey["poor"], study.values["target"] = 1 * (study.survey["income"] < 700), {"column": "poor"}
            values = {"mean": values["poverty_rate"]}
        truth = pd.DataFrame(values).groupby(study.census["code"]).mean().stack().rename("truth")
        tables.append(study.run().estimates.join(truth, on=["area", "indicator"]))
    for _indicator, table in pd.concat(tables).query("n > 0").groupby("indicator"):
        errors = ((table["estimate"] - table["truth"]) ** 2).groupby(table["estimator"]).mean()
        own = table[table["estimator"] == "c"]
        assert errors["c"] < 0.85 * errors["direct"]
        assert own["truth"].between(own["lower"], own["upper"]).mean() > 0.9


def test_with_none_listed_it_takes_what_passes_the_checks_and_saves_that(study, rng):
    study.survey["rooms"], study.census["rooms"] = rng.normal(9, 1, 1200), rng.normal(4, 1, len(study.census))
    finished = study.run()
    settled = finished.settled_study.estimators[0]
    assert (settled.covariates, settled.factors) == (["age", "wealth"], ["zone"])
    pd.testing.assert_frame_equal(
        run_values(finished.settled_study.to_dict(), study.folder).estimates, finished.estimates
    )


def test_without_a_census_it_is_the_area_model_alone_and_says_so(study):
    del study.values["census"]
    finished = study.run()
    assert "area model alone" in notices(finished)["area_model_alone"]
    assert rows(finished, "c")["source"].value_counts().to_dict() == {"model": 30, "synthetic": 2}


def test_ready_made_estimates_keep_their_zeros(study, rng):
    rate = rng.binomial(20, 0.08, 32) / 20
    study.areas = study.areas.assign(rate=rate, variance=rate * (1 - rate) / 20, n=20)
    ready_made = {"direct": "rate", "variance": "variance", "n": "n", "indicator": "poverty_rate"}
    study.values = {"format": 1, "areas": {**study.values["areas"], **ready_made}, "estimator": [COMBINED]}
    table = rows(study.run(), "c")
    assert (rate == 0).sum() > 3
    assert (table["source"] == "model").all()
    assert table["estimate"].mean() == pytest.approx(rate.mean(), abs=0.005)


def test_a_file_of_people_gives_the_estimates_and_intervals_of_its_households(study):
    study.survey["size"] = study.census["size"] = 3
    study.values["survey"]["size"] = study.values["census"]["size"] = "size"
    study.values["estimator"][0].update(covariates=["age", "wealth"], factors=["zone"])
    of_households = rows(study.run(), "c")
    study.survey = study.survey.loc[study.survey.index.repeat(3)]
    del study.values["survey"]["size"]
    study.values["census"]["count"] = study.values["census"].pop("size")
    pd.testing.assert_frame_equal(rows(study.run(), "c")[SPREAD], of_households[SPREAD], rtol=5e-3)


def test_covariates_that_repeat_one_another_or_outnumber_the_areas_do_no_harm(study, rng):
    truth, before = pd.Series(study.income < 700).groupby(study.census["code"]).mean(), rows(study.run(), "c")
    study.areas = study.areas.join(pd.DataFrame(rng.normal(size=(32, 60))).add_prefix("noise"))
    for table in (study.survey, study.census):
        table["months"] = 12 * table["age"]
    after = rows(study.run(), "c")
    assert (after["estimate"] - truth).std() < 1.25 * (before["estimate"] - truth).std()


def test_an_old_census_does_not_move_the_national_figure(study):
    study.values["estimator"][0].update(covariates=["age"], factors=["zone"])
    study.census["age"] -= 15
    aggregate = study.run().estimators[0].aggregates["poverty_rate"]
    assert aggregate.model == pytest.approx(aggregate.survey, abs=0.012)


def test_an_area_left_out_lends_nothing_to_any_estimate(study):
    study.values["estimator"][0].update(leave_out=["05"], covariates=["age", "wealth"])
    before = rows(study.run(), "c")
    study.survey.loc[study.survey["code"] == "05", "income"] /= 10
    pd.testing.assert_frame_equal(rows(study.run(), "c")[SPREAD], before[SPREAD])
    assert before["source"]["05"] == "synthetic"


def test_benchmarks_hold_and_widen_no_interval_by_much(study):
    study.values["estimator"] = [COMBINED, {**COMBINED, "name": "b", "benchmark": "region"}, {"method": "direct"}]
    study.values["levels"] = ["region"]
    table = study.run().estimates.set_index(["estimator", "level", "area"]).sort_index()
    assert table["estimate"]["b", "region"].to_numpy() == pytest.approx(table["estimate"]["direct", "region"])
    widths = table["upper"] - table["lower"]
    assert (widths["b", "area"] / widths["c", "area"]).between(0.85, 1.4).all()
    assert (widths["c", "region"] / widths["direct", "region"]).between(0.6, 1.4).all()


def test_it_names_what_it_cannot_estimate_and_refuses_too_few_areas(study):
    study.values["target"]["indicators"] = ["poverty_rate", "gini"]
    assert "Gini" in notices(study.run())["indicator_refused"]
    study.survey = study.survey[study.survey["code"] < "05"]
    with pytest.raises(InputError, match="at least 5 sampled areas"):
        study.run()


def test_it_leads_where_it_is_run_and_shows_both_parts(study):
    assert lead_estimator(SmallStudy(study.folder).run()) == "fh"
    study.values["estimator"] = [{"method": "direct"}, {"method": "fay_herriot", "replicates": 20}, COMBINED]
    finished = study.run()
    assert lead_estimator(finished) == "c"
    titles = [chart.title for chart in diagnostic_charts(finished, finished.estimators[2], "poverty_rate")]
    charts = ("Residuals against fitted values", "QQ plot of residuals", "Influence of each area")
    wanted = [f"{part} · {chart}" for part in ("Area model", "Model of people") for chart in charts]
    assert {*wanted, "Where the two models disagree"} <= set(titles)


@pytest.mark.parametrize("options", [{}, {"covariates": COVARIATES, "factors": CLASSES}])
def test_chile_adds_up_to_the_survey_and_agrees_with_the_ministry(options):
    finished = chile({**COMBINED, **options})
    estimates = rows(finished, "c")["estimate"]
    assert finished.estimators[0].aggregates["poverty_rate"].model == pytest.approx(0.1071, abs=0.003)
    assert estimates.corr(official_rates().reindex(estimates.index).astype(float)) >= 0.80


@pytest.mark.parametrize(
    ("values", "folder"),
    [
        (real_studies.GHANA, "ghana_fh"),
        (real_studies.COLOMBIA, "colombia_2018"),
        (real_studies.DOMINICAN, "dominican_2021"),
        (real_studies.MONTEVIDEO, "uruguay_montevideo"),
    ],
)
def test_other_countries_add_up_to_their_surveys(values, folder):
    finished = run_values({**values, "estimator": [COMBINED]}, real_file(folder))
    assert finished.estimators[0].aggregates["poverty_rate"].agrees


def test_it_settles_and_covers_in_counties_of_a_few_schools(tmp_path, monkeypatch):
    models = lab.models
    monkeypatch.setattr(lab, "models", lambda *columns: [m for m in models(*columns) if m["method"] == "combined"])
    found = lab.california(tmp_path, 10)
    assert found.notices == []
    assert found.summary.query("sample_size == 'sampled'")["coverage"].min() > 0.92


@pytest.mark.thorough
def test_on_real_populations_of_people_it_beats_census_eb_and_both_cover():
    shared_file("populations")
    tables = [populations.estimates(name, "people", ["combined", "census_eb"], 3) for name in populations.POPULATIONS]
    scores = populations.scores(pd.concat(tables)).loc["sampled"]
    assert (scores["rmse"]["combined"] / scores["rmse"]["census_eb"]).mean() < 0.87
    assert scores["coverage"]["combined"].mean() > 0.9
    assert scores["coverage"]["census_eb"].mean() > 0.86
