"""Informative and mixture EB through study files."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sae_core.problems import InputError
from sae_core.reporting.views.difference_map import MapLayout
from sae_core.reporting.views.mixture import group_listings, likeliest_groups, probability_map
from sae_core.reporting.views.weight_model import weight_model_cards
from sae_core.study.models_json import models_document
from tests.small_study import notices, rows, run_values
from tests.study.methods.unit.test_variants import LOG, with_ids, with_regions

OUTLYING = [f"{number:02}" for number in range(3, 31, 4)]


def with_outlying_areas(small):
    outlying = small.survey["code"].isin(OUTLYING)
    small.survey["income"] = small.survey["income"].mask(outlying, (small.survey["income"] / 40) ** 2).round(2)
    return small


def saved_again(finished, small):
    pd.testing.assert_frame_equal(
        run_values(finished.settled_study.to_dict(), small.folder).estimates, finished.estimates
    )


def test_a_mixture_names_its_areas_and_a_saved_study_keeps_its_groups(small):
    with_regions(with_ids(with_outlying_areas(small))).values |= {
        "levels": ["region"],
        "map": {"boundaries": "spain-provinces"},
    }
    small.values["target"]["indicators"] = ["poverty_rate", "gini"]
    finished = small.only("eb", method="mixture_eb", benchmark="national", **LOG).run()
    table, model = (
        finished.diagnostics.query("indicator == 'gini'").set_index("area"),
        finished.estimators[0].model_for("gini"),
    )
    assert table.index[table["group_probability_2"] > 0.5].tolist() == OUTLYING
    assert (table["group_probability_1"] + table["group_probability_2"]).to_numpy() == approx(1)
    gini = rows(finished, "eb", "gini")
    assert gini["estimate"][OUTLYING].min() > 0.45 > 0.35 > gini["estimate"].drop(OUTLYING)[:23].max()
    assert gini.query("level == 'region'")["estimate"].idxmax() == "East"  # it has them all
    assert gini["mse"].gt(0).all()
    assert finished.settled_study.to_dict()["estimator"][0]["groups"] == "2"
    record = json.loads(json.dumps(models_document(finished), allow_nan=False))["models"][0]
    assert [group["areas"] for group in record["area_groups"]] == [23, 7]
    assert group_listings(model)[1].table.iloc[1].tolist() == ["2 ✓", 0]
    assert sorted(likeliest_groups(model, finished.data.names).table.index) == OUTLYING
    chart = probability_map(MapLayout.of(finished.data.map), model, 2, finished.data.names)
    assert [trace.name for trace in chart.figure.data[:3]] == ["90% – 100% (7)", "0% – 10% (23)", "No sample (22)"]


def test_each_indicator_may_have_its_own_number_of_groups(small):
    with_outlying_areas(small).values["target"]["indicators"] = ["poverty_rate", "mean"]
    finished = small.only("eb", method="mixture_eb", groups={"mean": 1}, replicates=0, **LOG).run()
    assert finished.settled_study.estimators[0].groups == {"poverty_rate": "2", "mean": "1"}
    saved_again(finished, small)
    plain = small.only("eb", replicates=0, **LOG).run()
    assert rows(finished, "eb", "mean")["estimate"].equals(rows(plain, "eb", "mean")["estimate"])


@pytest.mark.parametrize(
    ("options", "message"), [({"groups": 7}, "groups"), ({"separate_fits": "region"}, "separate_fits")]
)
def test_a_mixture_refuses_what_it_cannot_do(small, options, message):
    with pytest.raises(InputError, match=message):
        small.only("eb", method="mixture_eb", **options).run()


@pytest.mark.parametrize("separate_fits", ["none", "region"])
def test_informative_eb_finds_the_weights_model_and_the_population_behind_it(small, separate_fits):
    with_regions(small).survey["weight"] *= (small.survey["income"] / 1000) ** 0.6
    options = {"covariates": ["age", "wealth"], "separate_fits": separate_fits, **LOG}
    finished = small.only("eb", method="informative_eb", **options).run()
    result = finished.estimators[0]
    population = small.income * np.exp(0.6 * 0.5**2)  # what such weights stand for
    assert "informative_design" not in notices(finished)
    assert result.aggregates["poverty_rate"].model == approx(np.mean(population < 700), abs=0.015)
    chart, listing = weight_model_cards(result.model_for("poverty_rate"))
    assert set(listing.table["Term"]) == {"The target, on the model's scale", "age", "zone=urban"}
    assert listing.table["Coefficient"][::3].to_numpy() == approx(0.6, abs=0.05)
    assert chart.figure.data[1].y == approx(chart.figure.data[0].y, rel=0.03)
    assert separate_fits != "none" or "favours low values" in str(chart.verdict.message)
    assert json.dumps(models_document(finished), allow_nan=False)
    saved_again(finished, small)


def test_equal_weights_are_said_not_to_matter(small):
    small.survey["weight"] = 5
    model = small.only("eb", method="informative_eb", replicates=0).run().estimators[0].model_for("poverty_rate")
    assert (model.summary.measures["population_shift"], model.summary.measures["informative_p_value"]) == (0, 1)
    assert "ordinary EB would do" in str(weight_model_cards(model)[0].verdict.message)
