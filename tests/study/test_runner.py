import numpy as np
import pandas as pd
import pytest

from sae_core.problems import InputError
from sae_core.study.inputs.covariates import UnseenCategories
from sae_core.study.models_json import models_document
from tests.small_study import notices, rows, run_values

EVERY_INDICATOR = ["poverty_rate", "poverty_gap", "poverty_severity", "mean", "total"]


def test_every_estimator_covers_the_areas_that_it_can(small):
    small.values["target"]["indicators"] = EVERY_INDICATOR
    finished = small.run()
    for name in ("fh", "eb"):
        table = rows(finished, name)
        assert table["source"].tolist() == ["model"] * 30 + ["synthetic"] * 2
        assert table["n"].tolist() == [40] * 30 + [0] * 2
        np.testing.assert_allclose(
            rows(finished, name, "total")["estimate"], 200 * rows(finished, name, "mean")["estimate"]
        )
    table = finished.estimates.dropna(subset="mse")
    assert ((table["lower"] <= table["estimate"]) & (table["estimate"] <= table["upper"])).all()
    np.testing.assert_allclose(table["cv"], np.sqrt(table["mse"]) / table["estimate"])
    assert len(rows(finished, "direct")) == 30


def test_models_beat_the_direct_estimator(small):
    truth, finished = (small.income < 700).groupby(small.census["code"]).mean()[:30], small.run()
    error = {name: ((rows(finished, name)["estimate"] - truth) ** 2).mean() for name in ("direct", "fh", "eb")}
    assert error["eb"] < error["direct"]
    assert error["fh"] < error["direct"]


def test_a_settled_study_gives_identical_numbers(small):
    small.values["target"]["indicators"] = EVERY_INDICATOR
    first = small.run()
    settled = first.settled_study.to_dict()
    assert "auto" not in first.settled_study.to_toml()
    assert settled["estimator"][1]["transformation"]["poverty_rate"] == "binomial"
    pd.testing.assert_frame_equal(run_values(settled, small.folder).estimates, first.estimates, check_exact=True)


def test_an_estimators_stream_depends_on_the_seed_and_on_nothing_else_in_the_study(small):
    together = rows(small.run(), "eb")
    small.only("eb").values["target"]["indicators"] = ["poverty_gap", "poverty_rate"]
    pd.testing.assert_frame_equal(rows(small.run(), "eb"), together)
    small.values["seed"] = 2
    assert not np.allclose(rows(small.run(), "eb")["mse"], together["mse"])


def test_codes_are_joined_across_spellings_and_row_orders(small):
    before = small.run().estimates
    small.survey["code"] = small.survey["code"].astype(float)
    small.census = small.census.assign(code=small.census["code"].astype(int))[::-1]
    pd.testing.assert_frame_equal(small.run().estimates, before)


def test_sizes_expand_households_to_people(small):
    small.survey["size"], small.census["size"] = 1 + small.survey["age"] % 4, 1 + small.census["age"] % 4
    small.values["survey"]["size"] = "size"
    assert "census_without_size" in notices(small.run())
    small.values["census"]["size"] = "size"
    by_size = small.run()
    first = small.survey[:40]
    assert rows(by_size, "direct")["estimate"]["01"] == pytest.approx(
        np.average(first["income"] < 700, weights=first["weight"] * first["size"])
    )
    small.census = small.census.loc[small.census.index.repeat(small.census["size"])]
    del small.values["census"]["size"]
    by_person = small.run()
    np.testing.assert_allclose(rows(by_person, "eb")["estimate"], rows(by_size, "eb")["estimate"])
    assert (rows(by_person, "eb")["mse"] < rows(by_size, "eb")["mse"]).all()


def test_a_census_of_cells_equals_its_rows(small):
    before = rows(small.only("eb").run(), "eb")
    small.census = small.census.value_counts().rename("n").reset_index()
    small.values["census"]["count"] = "n"
    pd.testing.assert_frame_equal(rows(small.run(), "eb"), before)


def test_area_covariates_equal_the_same_columns_in_both_files(small):
    from_areas = rows(small.only("eb", covariates=["wealth", "age"]).run(), "eb")
    wealth = small.areas.set_index("code")["wealth"]
    small.survey["wealth"], small.census["wealth"] = small.survey["code"].map(wealth), small.census["code"].map(wealth)
    np.testing.assert_allclose(rows(small.run(), "eb")["estimate"], from_areas["estimate"], atol=1e-5)


def test_a_census_category_that_the_survey_lacks_stops_the_fit_until_merged(small):
    expected = rows(small.only("eb").run(), "eb")
    small.census.loc[small.census.index[small.census["zone"] == "rural"][:7], "zone"] = "d'island"
    with pytest.raises(UnseenCategories, match=r"census.csv .* zone = d'island \(7 people\).*recode"):
        small.run()
    small.values["census"]["recode"] = {"zone": {"d'island": "rural"}}
    pd.testing.assert_frame_equal(rows(small.run(), "eb"), expected)


def test_lines_are_carried_over_through_classes_that_the_census_has(small):
    lines = {"rural": 600, "urban": 800}
    small.survey["line"] = small.survey["zone"].map(lines)
    small.only("eb").values["target"]["poverty_line"] = "line"
    carried = small.run()
    assert "through zone" in notices(carried)["line_carried_over"]
    small.census["line"] = small.census["zone"].map(lines)
    pd.testing.assert_frame_equal(rows(small.run(), "eb"), rows(carried, "eb"))


def test_a_line_that_the_census_cannot_follow_gives_poverty_but_not_means(small, rng):
    small.survey["line"] = rng.uniform(600, 800, 1200).round()
    small.only("eb", transformation="log").values["target"] |= {
        "poverty_line": "line",
        "indicators": ["poverty_gap", "mean"],
    }
    relative = small.run()
    assert set(relative.estimates["indicator"]) == {"poverty_gap"}
    assert "Mean" in notices(relative)["indicator_refused"]
    small.survey["income"] /= small.survey["line"]
    small.values["target"]["poverty_line"] = 1
    np.testing.assert_allclose(rows(small.run(), "eb", "poverty_gap")["estimate"], relative.estimates["estimate"])


def test_a_share_of_the_median_is_a_line(small):
    del small.values["survey"]["weight"]
    small.only("direct").values["target"]["poverty_line"] = {"median_share": 0.6}
    expected = (small.survey["income"] < 0.6 * small.survey["income"].median()).groupby(small.survey["code"]).mean()
    np.testing.assert_allclose(rows(small.run(), "direct")["estimate"], expected)


def test_a_yes_no_target_needs_no_line(small):
    expected = rows(small.only("fh").run(), "fh")
    small.survey["poor"] = (small.survey["income"] < 700).astype(int)
    small.values["target"] = {"column": "poor"}
    pd.testing.assert_frame_equal(
        rows(small.run(), "fh", "mean").drop(columns="indicator"), expected.drop(columns="indicator")
    )
    with pytest.raises(InputError, match="not a yes or no"):
        small.only("eb").run()


def test_a_model_that_misses_the_national_rate_gets_a_serious_warning(small):
    small.survey.loc[::25, "income"] = 0
    finished = small.only("eb", transformation="log", shift=0.01).run()
    assert finished.notices()[0].level == "serious"
    assert "beyond sampling error" in models_document(finished)["models"][0]["warnings"][0]
    assert "aggregate_disagrees" not in notices(small.only("eb").run())


def test_eb_tells_of_clusters_and_of_shared_incomes_only_where_they_are(small, rng):
    small.only("eb", replicates=0).survey["income"] = small.survey["income"].round(-2).clip(100)
    assert not {"clustered_sample", "households_inferred"} & set(notices(small.run()))
    small.survey["income"] *= np.exp(0.4 * rng.normal(size=300))[small.survey["psu"]]
    assert "clustered_sample" in notices(small.run())
    small.survey["income"] = small.survey["income"][::2].repeat(2).to_numpy()
    assert "households_inferred" in notices(small.run())


def test_an_area_with_nobody_poor_is_suppressed_and_still_modelled(small):
    small.survey.loc[small.survey["code"] == "01", "income"] += 700
    finished = small.run()
    direct, model = rows(finished, "direct").loc["01"], rows(finished, "fh").loc["01"]
    assert (direct["estimate"], direct["quality"]) == (0, "suppress")
    assert direct[["mse", "cv", "lower", "upper"]].isna().all()
    assert model["source"] == "model"
    assert model["estimate"] > 0.001
    raw = small.only("fh", smoothing="none").run()
    assert rows(raw, "fh")["source"]["01"] == "synthetic"
    assert "Área 01" in notices(raw)["direct_not_used"]


def test_without_an_mse_estimates_are_marked_for_caution(small):
    for name in ("fh", "eb"):
        table = rows(small.only(name, replicates=0).run(), name)
        assert table["mse"].isna().all()
        assert set(table["quality"]) == {"caution"}


def test_sampled_areas_that_other_files_lack_keep_their_direct_estimates(small):
    small.areas, small.census = small.areas[1:], small.census[small.census["code"] != "02"]
    finished = small.run()
    assert {"01", "02"} <= set(rows(finished, "direct").index)
    assert "01" not in rows(finished, "fh").index
    assert "02" not in rows(finished, "eb").index
    assert "(1): 01" in notices(finished)["not_in_areas"]
    assert "Área 02" in notices(finished)["not_in_census"]


def test_rows_with_gaps_are_reported_wherever_they_are_left_out(small):
    small.survey.loc[3, "income"] = small.survey.loc[5, "age"] = small.census.loc[:9, "age"] = np.nan
    small.areas.loc[4, "wealth"] = np.nan
    text = "\n".join(map(str, small.run().notices()))
    assert "column “income”: rows with no value (1, or 0.1% of the weight) are left out of the estimates: 5." in text
    assert "rows that lack age (1, or 0.1%) are left out of the fit: 7." in text
    assert "people who lack a covariate or a poverty line (10," in text
    assert "lack a covariate: Área 05. Fill in or leave out: wealth." in text
    assert "Fay-Herriot: Areas with no estimate" not in text


@pytest.mark.parametrize(("unit", "factor"), [("fraction", 1), ("percent", 100)])
def test_ready_made_estimates_give_the_same_model_as_their_survey(small, unit, factor):
    small.values["estimator"][1] |= {"smoothing": "none"}
    finished = small.run()
    direct = rows(finished, "direct").reindex(small.areas["code"]).reset_index()
    small.areas = small.areas.assign(
        rate=factor * direct["estimate"], se=factor * np.sqrt(direct["mse"]), n_eff=direct["n_eff"]
    )
    small.only("fh").values["areas"] |= {
        "direct": "rate",
        "se": "se",
        "n_eff": "n_eff",
        "indicator": "poverty_rate",
        "unit": unit,
    }
    del small.values["survey"], small.values["target"], small.values["census"]
    pd.testing.assert_frame_equal(rows(small.run(), "fh").drop(columns="n"), rows(finished, "fh").drop(columns="n"))


def test_a_rare_rate_in_tiny_samples_is_not_pulled_to_zero(small):
    small.only("fh").values["target"]["poverty_line"] = 290
    finished = small.run()
    assert finished.settled_study.estimators[0].transformation == "binomial"
    aggregate = finished.estimators[0].aggregates["poverty_rate"]
    assert aggregate.model == pytest.approx(aggregate.survey, rel=0.1)
