"""A figure that rests on a thin sample stays flagged, whatever passes it on."""

import pandas as pd
import pytest

from tests.small_study import rows

THIN = "01"


@pytest.fixture
def thin(small):
    """The first area has 8 households in 2 PSUs. No error is too large, so only the evidence lowers a verdict."""
    small.survey = small.survey.drop(index=range(8, 40))
    small.areas = small.areas.assign(province=["Alone"] + ["Rest"] * 31, region=["Small"] * 2 + ["Rest"] * 30)
    small.values["areas"] |= {"province": "province", "region": "region"}
    small.values["target"]["indicators"] = ["mean"]
    small.values |= {"levels": ["province", "region"], "quality": {"caution_cv": 10.0, "suppress_cv": 10.0}}
    return small


def verdicts(small, name):
    table = rows(small.run(), name, "mean")
    return table[(table.index != "Rest") | (table["level"] == "region")]["quality"]


def test_a_model_that_shrinks_a_thin_sample_is_judged_by_its_own_error(thin):
    assert set(verdicts(thin.only("eb"), "eb")) == {"publish"}


@pytest.mark.parametrize("name", ["fh", "eb"])
def test_benchmarking_passes_a_thin_sample_on(thin, name):
    found = verdicts(thin.only(name, benchmark="province"), name)
    assert list(found[[THIN, "Alone", "03", "Rest"]]) == ["suppress", "suppress", "publish", "publish"]


def test_every_area_of_a_thin_benchmark_is_flagged(thin):
    thin.areas.loc[31, "province"] = "Alone"
    assert verdicts(thin.only("eb", benchmark="province"), "eb")["32"] == "suppress"


def test_a_given_benchmark_rests_on_no_sample(thin):
    thin.only("eb", benchmark="province", benchmark_values={"mean": {"Alone": 1200.0}})
    thin.areas.loc[31, "province"] = "Alone"
    assert verdicts(thin, "eb")[THIN] == "publish"


def test_a_composite_passes_a_thin_sample_on(thin):
    thin.values["estimator"] = [
        {"method": "composite", "covariates": ["wealth"], "weight": "sample_size", "delta": 0.1}
    ]
    found = verdicts(thin, "composite")
    assert list(found[[THIN, "Alone", "03"]]) == ["suppress", "suppress", "caution"]


@pytest.mark.parametrize(("people", "region"), [(200, "publish"), (500, "caution"), (5000, "suppress")])
def test_a_model_that_hardly_shrinks_and_the_larger_area_that_it_fills(thin, people, region):
    thin.survey["income"] += 400 * (thin.survey["code"].astype(int) % 7) ** 2  # areas differ far more than rows
    thin.areas.loc[0, "people"] = people
    found = verdicts(thin.only("fh"), "fh")
    assert list(found[[THIN, "03", "Small"]]) == ["suppress", "publish", region]


def test_sample_sizes_are_counted_in_households(thin):
    thin.survey = pd.concat([thin.survey.assign(home=thin.survey.index)] * 4)
    thin.values["survey"]["household"] = "home"
    table = rows(thin.only("direct").run(), "direct", "mean")
    assert (table["n"][THIN], table["quality"][THIN], table["quality"]["03"]) == (32, "suppress", "publish")


@pytest.mark.parametrize("name", ["fh", "eb"])
def test_a_count_is_judged_as_its_rate_is(small, name):
    small.only(name).values["target"] |= {"indicators": ["poverty_rate", "number_of_poor"], "poverty_line": 800}
    both = small.run()
    rate = rows(both, name)["quality"]
    assert rate.nunique() > 1
    assert rows(both, name, "number_of_poor")["quality"].equals(rate)
    small.values["target"]["indicators"] = ["number_of_poor"]
    assert rows(small.run(), name, "number_of_poor")["quality"].equals(rate)


@pytest.mark.parametrize(("name", "expected"), [("fh", ["caution", "suppress"]), ("eb", ["publish", "caution"])])
def test_few_psus_matter_most_to_a_model_that_uses_the_areas_own_variance(thin, name, expected):
    thin.survey["income"] *= 1.5 ** (thin.survey["code"].astype(int) % 7)  # areas differ far more than rows
    thin.survey["psu"] = thin.survey["psu"].mask(thin.survey["code"] == "03", 900 + thin.survey.index % 3)
    thin.survey["psu"] = thin.survey["psu"].mask(thin.survey["code"] == "08", 950)
    found = verdicts(thin.only(name, **{"smoothing": "pooled"} if name == "fh" else {}), name)
    assert list(found[["03", "08"]]) == expected
