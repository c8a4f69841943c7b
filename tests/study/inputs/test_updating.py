"""Bringing an old census up to date."""

import numpy as np
import pandas as pd
import pytest

from sae_core.advice import advise
from sae_core.advice.text import advice_lines
from sae_core.problems import InputError
from sae_core.reporting.atlas.report_summary import data_section
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.schema import parse_study
from tests.shared import real_file
from tests.small_study import notices, rows, run_values
from tests.study.between_censuses import with_old_census
from tests.study.real_studies import DOMINICAN


@pytest.fixture
def old(small):
    with_old_census(small).values["census"]["update"] = ["zone", "age"]
    return small.only("eb", transformation="log")


def loaded(study):
    study.write()
    return load_data(parse_study(study.values).data, Sources(study.folder))


def by_alternate_scaling(study, column):
    """The census's rows with the counts that raking each of north, south and the rest gives."""
    territory = study.areas.set_index("code")["region"].replace("west", "east")
    census, people = study.census.assign(n=1.0), study.areas.set_index("code")["people"]
    weights = study.survey.groupby([study.survey["code"].map(territory), column])["weight"].sum()
    wanted = (weights / weights.groupby(level=0).sum()).mul(
        people.groupby(territory).sum().rename_axis("code"), level=0
    )
    cells = [census["code"].map(territory), census[column]]
    targets = wanted[pd.MultiIndex.from_arrays(cells)].to_numpy()
    for _ in range(30):
        census["n"] *= targets / census.groupby(cells)["n"].transform("sum")
        census["n"] *= census["code"].map(people) / census.groupby("code")["n"].transform("sum")
    return census


def test_the_census_takes_the_populations_and_the_surveys_margins_by_region(old):
    old.values["census"] |= {"area_means": ["age"], "area_shares": ["zone"]}
    data = loaded(old)
    areas = old.areas.set_index("code")
    np.testing.assert_allclose(data.census.people[areas.index], areas["people"])
    survey = old.survey.assign(urban=old.survey["zone"] == "urban", region=old.survey["code"].map(areas["region"]))
    for regions in (["north"], ["south"], ["east", "west"]):  # the west has no sample
        own, sampled = areas[areas["region"].isin(regions)], survey[survey["region"].isin(regions)]
        for covariate, column in (("mean_age", "age"), ("share_zone_urban", "urban")):
            after = np.average(data.area_covariate(covariate)[own.index], weights=own["people"])
            assert after == pytest.approx(np.average(sampled[column], weights=sampled["weight"]), rel=1e-8)
    urban = data.census.update.margins.query("category == 'urban'").set_index("regions")
    assert list(urban.index) == [(), ("north",), ("south",), ("east", "west")]
    assert urban["before"].iloc[0] == pytest.approx((old.census["zone"] == "urban").mean())
    np.testing.assert_allclose(urban["after"].iloc[1:], urban["survey"].iloc[1:])
    (said,) = [str(notice) for notice in data.reading_notices() if notice.code == "census_updated"]
    assert "together: east, west" in said and "8,880 people" in said


def test_every_estimator_and_count_gets_the_raked_census_and_its_error(old):
    shared = {"covariates": ["age"], "factors": ["zone"]}
    old.values["estimator"] += [{"method": method, **shared} for method in ("combined", "greg", "synthetic")]
    old.values["estimator"] += [{"method": method, "replicates": 20, **shared} for method in ("bhf", "logistic")]
    old.values["estimator"] += [{"method": "direct"}]
    old.values["target"]["indicators"] = ["poverty_rate", "number_of_poor", "mean", "gini"]
    old.values["census"]["update"] = ["zone"]
    updated = old.run().estimates
    old.census = by_alternate_scaling(old, "zone")
    old.values["census"] = {"file": "census.csv", "area": "code", "count": "n"}
    raked = old.run().estimates
    np.testing.assert_allclose(updated["estimate"], raked["estimate"], rtol=1e-5)
    grown = (updated["mse"] > raked["mse"] * (1 + 1e-6))[raked["mse"].notna()].groupby(raked["estimator"]).mean()
    assert grown.pop("direct") == 0 and len(grown) == 6 and (grown == 1).all()


def test_the_added_mse_is_the_variance_of_raking_to_other_samples(old):
    old.values["census"]["update"], old.values["levels"] = ["zone"], ["region"]
    old.values["target"]["indicators"] = ["mean"]
    old.only("eb", covariates=[], transformation="log", replicates=400)
    old.survey["income"] *= np.where(old.survey["zone"] == "urban", 4, 1)
    updated, survey, rng = old.run(), old.survey, np.random.default_rng(7)
    census = old.census
    old.census = by_alternate_scaling(old, "zone")
    old.values["census"] = {"file": "census.csv", "area": "code", "count": "n"}
    raked = rows(old.run(), "eb", "mean")
    added = rows(updated, "eb", "mean")["mse"] - raked["mse"]

    # Rao and Wu's bootstrap of the north's PSUs. An area's mean is linear in its urban share.
    codes = old.areas["code"][:12]
    north, people = survey[survey["code"].isin(codes)], old.areas["people"][:12].to_numpy()
    psus = north.assign(urban=north["weight"] * (north["zone"] == "urban")).groupby("psu")[["urban", "weight"]].sum()
    counts = rng.multinomial(19, np.full(20, 1 / 20), (2000, 6)).reshape(2000, -1)
    wanted = counts @ psus["urban"].to_numpy() / (counts @ psus["weight"].to_numpy())
    before = (census["zone"] == "urban").groupby(census["code"]).mean()[codes].to_numpy()
    odds = np.tile(before / (1 - before), (2000, 1))
    for _ in range(30):
        reached = (odds / (1 + odds)) @ people / people.sum()
        odds *= (wanted / (1 - wanted) * (1 - reached) / reached)[:, None]
    ratio = np.exp(np.log(survey["income"]).groupby(survey["zone"]).mean().diff().iloc[-1])
    levels = 1 + (ratio - 1) * odds / (1 + odds)
    means = raked["estimate"][codes].to_numpy() * levels / levels.mean(axis=0)
    ratios = np.sqrt(added[codes] / means.var(axis=0))  # the working regression is right on average, not in each area
    assert ratios.mean() == pytest.approx(1, abs=0.05) and ratios.between(0.75, 1.25).all()
    assert added["north"] == pytest.approx((means @ people / people.sum()).var(), rel=0.3)


def test_groups_split_the_updated_census(old):
    old.values["target"]["by"] = "zone"
    data = loaded(old)
    people = data.groups["urban"].population
    np.testing.assert_allclose(people + data.groups["rural"].population, data.population)
    north = old.survey[old.survey["code"] <= "12"]
    share = np.average(north["zone"] == "urban", weights=north["weight"])
    assert people[:12].sum() / data.population[:12].sum() == pytest.approx(share)


def test_updating_makes_more_households_and_not_larger_ones(old):
    old.survey["home"], old.census["home"] = old.survey.index, old.census.index
    old.areas["people"] *= 5
    of_people = rows(old.run(), "eb")
    old.values["survey"]["household"] = old.values["census"]["household"] = "home"
    np.testing.assert_allclose(rows(old.run(), "eb")[["estimate", "mse"]], of_people[["estimate", "mse"]], rtol=1e-6)


def test_without_current_populations_the_areas_keep_theirs_and_blanks_keep_their_people(old):
    del old.values["areas"]["population"]
    old.census.loc[old.census.index[::50], ["zone", "age"]] = np.nan
    data = loaded(old)
    np.testing.assert_allclose(data.population, old.census.groupby("code").size())
    margins = data.census.update.margins.iloc[3:]
    np.testing.assert_allclose(margins["after"], margins["survey"])
    assert any("keep their old populations" in str(notice) for notice in data.reading_notices())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda old: old.census.replace({"zone": {"urban": "town"}}), "only one file has town, urban"),
        (lambda old: old.census.assign(age=old.census["age"] // 20), "a number, and the other has classes"),
        (lambda old: old.census.assign(age=old.census["age"] + 60.5), "cannot be brought up to date"),
        (lambda old: old.census.assign(zone=np.where(old.census["code"] < "09", "urban", "rural")), "no sound scaling"),
        (lambda old: old.census.drop(columns="zone"), "zone"),
    ],
)
def test_a_census_that_is_not_merely_old_is_refused(old, change, message):
    old.census = change(old)
    with pytest.raises(InputError, match=message):
        loaded(old)


def test_a_change_beyond_some_years_is_doubted(old):
    old.census["zone"] = np.where(old.census.index % 7, "rural", "urban")
    assert "census_changed_much" in [notice.code for notice in loaded(old).reading_notices()]


@pytest.mark.parametrize("estimator", [{"method": "combined"}, {"method": "census_eb", "factors": ["zone"]}])
def test_the_adviser_offers_the_update_until_it_is_made(old, estimator):
    del old.values["census"]["update"]
    old.values["estimator"], old.values["publish"] = [{"name": "own", **estimator}], {"estimators": ["own"]}
    finished = old.run()
    (advice,) = [each for each in advise(finished) if each.rule == "outdated_census"]
    assert advice.remedy.census == {"update": ["zone", "age"]}
    assert '  Set: census.update = ["zone", "age"]' in advice_lines(finished.study, finished.data, finished)
    old.values["census"] |= advice.remedy.census
    finished = old.run()
    assert "outdated_census" not in [each.rule for each in advise(finished)]
    assert "was brought up to date from the survey: zone" in " ".join(data_section(finished).paragraphs)
    assert "covariates_differ" not in notices(finished) and "zone" in finished.estimators[0].output.settled.factors


def test_the_dominican_census_comes_nearer_to_the_survey():
    census = DOMINICAN["census"] | {"update": ["area", "sexo", "edad", "anoest"]}
    estimator = DOMINICAN["estimator"][1] | {"replicates": 0}
    finished = run_values(DOMINICAN | {"census": census, "estimator": [estimator]}, real_file("dominican_2021"))
    aggregate = finished.estimators[0].aggregates["poverty_rate"]
    assert (aggregate.model, aggregate.survey) == pytest.approx((0.234, 0.225), abs=5e-4)


@pytest.mark.parametrize("sample", range(6))
def test_a_region_whose_sample_has_one_category_keeps_its_shares(old, sample):
    # Whether that category's share rounds to exactly 1 depends on the weights.
    old.survey["weight"] = np.random.default_rng(sample).uniform(4, 6, len(old.survey))
    old.survey = old.survey.query("code > '12' or zone == 'urban'")
    old.values["census"] |= {"update": ["zone"], "area_shares": ["zone"]}
    before = (old.census["zone"] == "urban").groupby(old.census["code"]).mean()[:12]
    np.testing.assert_allclose(loaded(old).area_covariate("share_zone_urban")[before.index], before)


def test_a_mean_out_of_reach_is_not_met_by_moving_everyone_to_the_blanks(old):
    old.census = old.census.assign(age=old.census["age"].mask(old.census.index % 3 == 0))
    old.survey["age"] += 100
    with pytest.raises(InputError, match="no sound scaling"):
        loaded(old)


@pytest.mark.parametrize("weights", [{}, {"trimming": "limits", "trim_limits": [1, 100]}])
def test_rows_without_a_target_count_in_the_margins(old, weights):
    old.values["weights"] = weights
    complete = loaded(old).census.update
    old.survey.loc[(old.survey["zone"] == "urban") & (old.survey.index % 3 == 0), "income"] = np.nan
    gappy = loaded(old).census.update
    np.testing.assert_allclose(gappy.margins["after"], complete.margins["after"])
    np.testing.assert_allclose(gappy.loadings, complete.loadings, atol=1e-7)


def test_a_population_cut_down_by_the_old_census_is_pointed_out(old):
    old.values["census"]["update"], old.areas["people"] = ["age"], 200
    old.values["survey"]["keep"] = [{"column": "zone", "values": ["urban"]}]
    assert "old_census_share" in [notice.code for notice in loaded(old).reading_notices()]
