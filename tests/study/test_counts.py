"""Every count is a published rate times the one population, or is withheld with what to supply."""

import numpy as np
import pandas as pd
import pytest

from sae_core.post_estimation.fund import share_out
from sae_core.problems import InputError
from sae_core.reporting.atlas.publishing import publish
from sae_core.reporting.files import fund_csv
from sae_core.study.inputs.sources import Sources
from sae_core.study.models_json import models_document
from tests.reporting.published import layer_of
from tests.small_study import notices
from tests.study.cases import case
from tests.study.official import DIRECT, EB, FH, close, mean_by, table, variance_of_total

COUNTED = {"indicators": ["poverty_rate", "number_of_poor"]}
URBAN = {"keep": [{"column": "zone", "values": ["urban"]}]}


def counts(finished, name="fh", level="area", column="estimate"):
    return table(finished, name, "number_of_poor", level)[column]


def people_behind(finished, name="fh", level="area"):
    return counts(finished, name, level) / table(finished, name, level=level)["estimate"]


def test_the_areas_table_wins_over_a_census_that_is_a_sample_with_gaps(office):
    office.census = office.census[::4].assign(age=lambda rows: rows["age"].mask(rows.index % 40 == 0))
    office.areas.loc[5, "people"] = np.nan
    finished = office.using(EB, census=True, target=COUNTED).run()
    close(people_behind(finished, "eb"), office.column("people").fillna(50))
    (record,) = models_document(finished)["populations"]
    assert (record["source"], record["people"]) == ("areas_table_and_census", office.areas["people"].sum() + 50)


def test_a_sum_of_weights_carries_its_own_error_at_every_level(office):
    del office.values["areas"]["population"]
    finished, survey = office.using(FH, target=COUNTED, levels=["region"]).run(), office.survey
    rates = table(finished, "fh")["estimate"]
    assert "Área 31" in notices(finished)["no_total"]
    for level, rows in {"area": survey["code"] == "01", "region": office.of_rows("region") == "R0"}.items():
        of_weights = variance_of_total(survey, survey["weight"] * survey["code"].map(rates) * rows)
        of_rate = table(finished, "fh", level=level)["mse"].iloc[0] * survey["weight"][rows].sum() ** 2
        close(counts(finished, level=level, column="mse").iloc[0], of_rate + of_weights)


@pytest.mark.parametrize("mean", [1, 1e6])
def test_normalised_weights_count_people_only_through_a_population(office, mean):
    office.survey["weight"] *= mean / office.survey["weight"].mean()
    finished = office.using(DIRECT, target=COUNTED, levels=["national"]).run()
    close(people_behind(finished, "direct"), office.column("people"))
    close(people_behind(finished, "direct", "national"), [office.areas["people"].sum()])
    office.using({**DIRECT, "form": "horvitz_thompson"}).refuses("normalised.*Choose Hájek")
    del office.values["areas"]["population"]
    finished = office.using(DIRECT, FH).run()
    assert set(finished.estimates["indicator"]) == {"poverty_rate"}
    assert "Choose a population column" in notices(finished)["totals_withheld"]
    office.using(target={"indicators": ["number_of_poor"]}).refuses("normalised", when_checked=True)


def test_a_register_with_weights_of_one_keeps_its_totals(office):
    office.survey["weight"], office.areas["people"] = 1, 41
    finished = office.using(DIRECT, target=COUNTED).run()
    close(counts(finished, "direct"), office.survey.groupby("code")["poor"].sum())


@pytest.mark.parametrize("design", ["oversampled", "half of the areas"])
def test_a_filter_is_judged_by_its_share_of_the_weight_over_all_areas(office, design):
    if design == "oversampled":
        office.survey["weight"] *= np.where(office.survey["zone"] == "urban", 1.6, 0.4)
    else:
        office.survey = office.survey[:640].assign(weight=lambda rows: 2 * rows["weight"])
        office.areas["people"] = 200
    finished = office.using(FH, survey=URBAN, target=COUNTED).run()
    assert "count everyone" in notices(finished)["totals_withheld"]
    given = {"benchmark": "national", "benchmark_totals": {"poverty_rate": {"national": 900.0}}}
    office.using({**FH, **given}).refuses("given total cannot be a benchmark.*count everyone")
    office.areas["people"] *= 0.8 if design == "oversampled" else 0.5
    close(people_behind(office.using(FH).run()), office.column("people"))


def test_normalised_weights_cannot_vouch_for_a_filtered_population_but_the_tables_own_filter_can(office):
    office.survey["weight"] /= office.survey["weight"].mean() * 10
    assert "cannot show" in notices(office.using(FH, survey=URBAN, target=COUNTED).run())["totals_withheld"]
    office.areas["zone"] = "urban"
    close(people_behind(office.using(areas=URBAN).run()), office.column("people"))


def test_the_census_cuts_everyones_population_down_to_the_filter(office):
    finished = office.using(FH, EB, census=True, survey=URBAN, target=COUNTED).run()
    share = (office.census["zone"] == "urban").groupby(office.census["code"]).mean()
    for name in ("fh", "eb"):
        close(people_behind(finished, name), office.column("people") * share)


def test_weights_calibrated_to_the_sampled_areas_do_not_shrink_their_region(office):
    office.using(weights={"calibration": "raking", "population": "area"}, target=COUNTED, levels=["region"])
    finished = office.using(DIRECT, {**DIRECT, "name": "ht", "form": "horvitz_thompson"}).run()
    close(
        table(finished, "ht", level="region")["estimate"], table(finished, "direct", level="region")["estimate"], 1e-7
    )
    close(people_behind(finished, "direct", "region"), office.areas.groupby("region")["people"].sum(), 1e-7)


def test_a_given_count_moves_the_rate_and_must_agree_with_a_given_rate(office):
    block = {**FH, "benchmark": "national", "benchmark_values": {"number_of_poor": {"national": 2000.0}}}
    finished = office.using(block, target=COUNTED, levels=["national"]).run()
    close(table(finished, "fh", level="national")["estimate"], [2000 / office.areas["people"].sum()])
    close(counts(finished).sum(), 2000)
    block["benchmark_values"]["poverty_rate"] = {"national": 0.2}
    office.refuses("not those of “Poverty rate” times the population")


def test_a_choice_for_a_total_is_that_of_its_mean_and_is_saved(office):
    office.using({**FH, "transformation": {"total": "log"}}, target={"indicators": ["total", "poverty_rate"]})
    finished = office.run()
    assert finished.settled_study.estimators[0].transformation == {"total": "log", "poverty_rate": "binomial"}
    pd.testing.assert_frame_equal(office.run_again(finished.settled_study).estimates, finished.estimates)


def test_rows_that_a_filter_drops_keep_their_region_for_non_response(office):
    survey = office.survey
    survey["outcome"] = np.where(survey.index % 7, 1, 2)
    survey.loc[survey["code"] == "02", "zone"] = "rural"  # a whole area is dropped, and is spelt otherwise
    steps = {"outcome": "outcome", "respondent": [1], "nonrespondent": [2], "classes": ["region"]}
    region, answered = office.of_rows("region"), survey["weight"] * (survey["outcome"] == 1)
    weights = answered * region.map(survey["weight"].groupby(region).sum() / answered.groupby(region).sum())
    survey["code"] = survey["code"].replace("02", "2")
    finished = office.using(survey=URBAN, weights=steps, levels=["national"]).run()
    expected = mean_by(survey["poor"], weights * (survey["zone"] == "urban"), np.zeros(len(survey)))
    close(table(finished, "direct", level="national")["estimate"], expected.to_numpy())


def test_a_benchmarked_count_includes_the_unsampled_areas():
    finished, _ = case("benchmark-total-unsampled")
    close(people_behind(finished, "eb", "national"), [18708])
    assert counts(finished, "eb").sum() == pytest.approx(9749, abs=1)


def test_counts_from_sums_of_weights_cover_the_truth():
    finished, folder = case("count-without-population")
    truth = pd.read_csv(folder / "truth.csv", dtype={"area": str}, index_col="area")["true_number_of_poor"]
    found = table(finished, "fh", "number_of_poor")
    assert truth[found.index].between(found["lower"], found["upper"]).mean() > 0.9
    assert 0.35 < found["cv"].median() < 0.55


def test_census_eb_counts_and_shares_a_fund_by_the_population_column():
    finished, folder = case("eb-ignores-population")
    atlas = publish(finished, Sources(folder)).atlas
    layer = layer_of(atlas)
    assert layer.people[0] == 1683
    assert (layer.people[0] * layer.estimate[0], atlas.content.fund.shares[0]) == pytest.approx(
        (1134, 111807), rel=1e-3
    )


def test_urban_rates_get_no_count_and_no_fund_from_everyones_population():
    finished, folder = case("filter-counts-everyone")
    with pytest.raises(InputError, match=r"fund cannot be shared out.*count everyone"):
        publish(finished, Sources(folder))


def test_a_fund_follows_the_published_line_and_names_it():
    finished, folder = case("fund-follows-first-line")
    assert publish(finished, Sources(folder)).atlas.content.fund.counted["en"] == "Number of poor (line: 50)"
    allocation, rates = share_out(finished, finished.study.settings.publish.fund, "fh"), finished.estimators[0].tables
    poor = rates["poverty_rate@50"]["estimate"] * pd.read_csv(folder / "areas.csv")["pop"].to_numpy()
    np.testing.assert_allclose(allocation.areas["units"], 10**6 * poor / poor.sum(), atol=1)
    assert fund_csv(finished, allocation).splitlines()[1].endswith(b",50")


def test_non_response_by_region_runs_under_a_filter():
    assert len(table(case("nonresponse-region-filter")[0], "direct")) == 24


def test_weights_that_average_a_million_give_no_total():
    with pytest.raises(InputError, match=r"normalised.*Choose a population column"):
        case("normalised-weights-totals")


def test_a_yes_or_no_total_is_its_rate_times_the_population():
    finished, folder = case("yes-no-total")
    people = pd.read_csv(folder / "areas.csv", dtype={"area": str}, index_col="area")["pop"]
    close(table(finished, "fh", "total")["estimate"], table(finished, "fh", "mean")["estimate"] * people)
    assert "aggregate_disagrees" not in notices(finished)
    assert table(finished, "fh", "total")["estimate"].sum() == pytest.approx(49700, rel=0.04)  # the survey's own
