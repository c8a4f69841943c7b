"""An atlas counts people only where the populations are those of the people who are estimated."""

import numpy as np
import pytest

from sae_core.post_estimation.fund import share_out
from sae_core.post_estimation.populations import publication_notices
from sae_core.problems import InputError
from sae_core.reporting.atlas.descriptions import method_in_brief
from sae_core.study.spec.publication import FundSpec
from tests.reporting.published import layer_of, published
from tests.small_study import SmallStudy

FUND = FundSpec(amount=1000)


@pytest.fixture
def small(tmp_path):
    small = SmallStudy(tmp_path).only("fh")
    small.areas["region"] = np.repeat(list("ABCD"), 8)
    small.values["areas"]["region"] = "region"
    return small


def said(layer):
    return " ".join(text["en"] for text in layer.remarks)


def test_the_rate_of_the_old_is_not_multiplied_by_everyone(small):
    small.values["survey"]["keep"] = [{"column": "age", "min": 65}]
    census = small.values.pop("census")
    made = published(small)
    assert all(layer.people is None and "count everyone" in said(layer) for layer in made.atlas.content.layers)
    assert "Choose a population column" in str(publication_notices(made.run, ["fh"], ["poverty_rate"])[0])
    with pytest.raises(InputError, match="Choose a population column"):
        share_out(made.run, FUND, "fh")
    small.values["census"] = census
    del small.values["areas"]["population"]
    country = layer_of(published(small).atlas, "national")
    assert (country.people, country.remarks) == ([(small.census["age"] >= 65).sum()], [])


def test_a_models_number_of_poor_is_refused_with_everyones_population(small):
    del small.values["census"]
    small.values["survey"]["keep"] = [{"column": "age", "min": 65}]
    small.values["target"]["indicators"] = ["poverty_rate", "number_of_poor"]
    with pytest.raises(InputError, match="“Number of poor” cannot be published"):
        published(small)
    assert layer_of(published(small.only("direct")).atlas, indicator="number_of_poor").remarks == []


def test_a_filter_of_whole_areas_keeps_the_counts(small):
    small.values["survey"]["keep"] = [{"column": "stratum", "max": 9}]
    assert layer_of(published(small).atlas).people == [200] * 32


def test_groups_are_not_counted_by_a_guess(small):
    del small.values["census"]
    small.values["target"]["by"] = "zone"
    made = published(small)
    assert all(layer.people is None and "group's population" in said(layer) for layer in made.atlas.content.layers)
    with pytest.raises(InputError, match="Give the groups' column"):
        share_out(made.run, FUND, "fh")


def test_a_region_that_lacks_many_of_its_people_is_not_reliable_and_the_fund_names_them(small):
    small.areas.loc[30:, ["wealth", "people"]] = [np.nan, 2000]
    small.values["publish"] = {"fund": {"amount": 1000, "publish": True, "leave_out": ["31", "32"]}}
    atlas = published(small).atlas
    regions, country = layer_of(atlas, "region"), layer_of(atlas, "national")
    assert (regions.people, regions.quality[3]) == ([1600, 1600, 1600, None], "caution")
    assert (country.people, country.quality) == ([None], ["caution"])
    assert "Área 31" in said(regions)
    assert (atlas.content.fund.left_out, atlas.content.fund.counted) == (["Área 31", "Área 32"], None)


def test_a_fund_by_another_rate_is_not_said_to_be_by_the_poor(small):
    small.survey["employed"] = (small.survey.index % 3 > 0) * 1
    small.values |= {"target": {"column": "employed"}, "publish": {"fund": {"amount": 1000, "publish": True}}}
    assert published(small).atlas.content.fund.counted["en"] == "Number of people with “employed”"


def test_the_method_names_forced_covariates(small):
    made = published(small.only("fh", forced=["region"]))
    assert "here: wealth, region." in method_in_brief(*made.run.estimators)
    assert "wealth" not in made.atlas.content.estimators[0].method["en"]


def test_the_method_names_each_groups_covariates(small):
    small.areas["jobs"] = np.random.default_rng(1).normal(size=32)
    jobs = small.survey["code"].map(small.areas.set_index("code")["jobs"])
    small.survey["income"] *= np.exp(0.5 * jobs * (small.survey["zone"] == "urban"))
    small.values["target"]["by"] = "zone"
    small.only("fh", covariates=["wealth", "jobs"], selection="bic")
    rural, urban = map(method_in_brief, small.run().estimators)
    assert ("jobs" in rural, "jobs" in urban) == (False, True)
