import numpy as np
import pandas as pd
import pytest

from sae_core.study.models_json import models_document
from tests.small_study import notices
from tests.study.official import DIRECT, EB, FH, close, mean_by, table

GREG = {"name": "greg", "method": "greg", "factors": ["zone"]}
BY_SEX = {"by": "sex"}
LEVELS = ["province", "region", "national"]


def split_areas(office, **shares):
    office.areas = pd.concat(
        office.areas.assign(sex=sex, people=office.areas["people"] * share, wealth=office.areas["wealth"] ** power)
        for (sex, share), power in zip(shares.items(), (1, 3, 1), strict=False)
    )


@pytest.mark.parametrize("in_areas", [False, True])
def test_groups_equal_separate_studies_with_a_filter(office, in_areas):
    if in_areas:
        split_areas(office, f=0.6, m=0.4)
    else:
        del office.values["areas"]["population"]
    model = {**FH, "mse": "analytical", "benchmark": "region"}
    office.using(*([model] if in_areas else [DIRECT, EB, GREG]), census=not in_areas, levels=["region"] * in_areas)
    together = office.using(target={**BY_SEX, "indicators": ["total"]}).run()
    assert {model["group"] for model in models_document(together)["models"]} == {"f", "m"}
    del office.values["target"]["by"]
    keep = {"keep": [{"column": "sex", "values": ["m"]}]}
    alone = office.using(survey=keep, areas=keep if in_areas else {}).run().estimates
    group = together.estimates.query("group == 'm'").drop(columns="group").reset_index(drop=True)
    # Each group has its own random stream.
    simulated = (group["estimator"] == "eb") | ((group["estimator"] == "fh") & group["area"].str.startswith("R"))
    columns = ["estimator", "area", "estimate", "n", "source"]
    pd.testing.assert_frame_equal(group[columns], alone[columns], rtol=1e-9)
    pd.testing.assert_frame_equal(group[~simulated], alone[~simulated], rtol=1e-9)


def test_a_population_is_split_by_the_census_or_else_by_the_survey(office):
    office.census.loc[:99, "sex"] = "f"
    office.using(FH, census=True, target={**BY_SEX, "indicators": ["mean", "total"]})

    def women(finished):
        return (
            table(finished, "fh", "total", group="f")["estimate"] / table(finished, "fh", "mean", group="f")["estimate"]
        )

    shares = (office.census["sex"] == "f").groupby(office.census["code"]).mean()
    close(women(office.run()), office.column("people") * shares)
    office.census = office.census.drop(columns="sex")
    finished, share = office.run(), np.average(office.survey["sex"] == "f", weights=office.survey["weight"])
    close(finished.data.groups["f"].population, office.column("people") * share)
    assert set(finished.estimates["indicator"]) == {"mean"}
    assert "Give the groups' column" in notices(finished)["totals_withheld"]
    assert "group_population" in notices(finished)
    office.using(EB).refuses("census has no column “sex”")


def test_rows_for_both_sexes_together_are_not_counted_twice(office):
    people = office.column("people")
    split_areas(office, f=0.5, m=0.5, both=1.0)
    finished = office.using(target=BY_SEX, weights={"calibration": "raking", "population": "national"}).run()
    close(finished.data.survey.design.weights.sum(), people.sum(), 1e-8)


def test_means_for_everyone_do_not_stand_in_for_a_groups(office):
    office.areas["age"] = office.census.groupby("code")["age"].mean().to_numpy()
    office.using({"method": "greg", "covariates": ["age"]}, target=BY_SEX).refuses("“age”.*everyone")


def test_faults_with_groups(office):
    office.using(target={"by": "income"}).refuses("groups")
    office.using(target={"by": "sx"}).refuses("Did you mean “sex”")
    given = {**FH, "benchmark": "national", "benchmark_values": {"poverty_rate": {"national": 0.2}}}
    office.using(given, target=BY_SEX).refuses("describe everyone")
    office.census["sex"] = office.census["sex"].map({"f": 2, "m": 1})
    office.using(DIRECT, census=True).refuses("census.csv, column “sex”: no row is in the group")
    del office.values["census"]
    split_areas(office, woman=0.5, man=0.5)
    office.refuses("areas.csv, column “sex”: no row is in the group")


def test_a_saved_study_with_groups_keeps_its_numbers(office):
    office.survey.loc[(office.survey["sex"] == "f") & (office.survey.index < 600), "income"] += 700
    by_zeros = {**FH, "selection": "aic", "smoothing": "gvf"}  # its scale depends on each group's rates of 0
    office.using(by_zeros, {**EB, "transformation": "auto"}, census=True, target=BY_SEX)
    finished = office.run()
    assert finished.settled_study.estimators[0].transformation == "auto"
    again = office.run_again(finished.settled_study)
    pd.testing.assert_frame_equal(again.estimates, finished.estimates, check_exact=True)


def test_direct_estimates_at_a_level_equal_a_study_of_those_areas(office):
    office.survey["region"] = office.of_rows("region")
    names = ["poverty_rate", "total", "gini", "median"]
    levelled = office.using(levels=LEVELS, target={"indicators": names}).run()
    del office.values["areas"], office.values["levels"]
    regional = office.using(survey={"area": "region"}).run()
    for name in names:
        found = table(levelled, "direct", name, "region").drop(columns="level")
        pd.testing.assert_frame_equal(found, table(regional, "direct", name), rtol=1e-10)


def test_models_add_up_with_their_joint_errors(office):
    office.using(FH, EB, census=True, levels=LEVELS, target={"indicators": ["poverty_rate", "total", "gini"]})
    finished, labels, people = office.run(), office.column("province"), office.column("people")
    for result in finished.estimators:
        areas, provinces = (table(finished, result.name, level=level) for level in ("area", "province"))
        close(provinces["estimate"], mean_by(areas["estimate"], people, labels))
        errors = result.output.joint["poverty_rate"].draw().errors[:, :4]
        close(provinces["mse"]["P0"], np.mean(np.average(errors, axis=1, weights=people[:4]) ** 2))
        assert provinces["n"].tolist() == [160] * 7 + [80]
        whole = table(finished, result.name, "total", "national")["estimate"]
        close(whole, [table(finished, result.name, "total")["estimate"].sum()])
    assert "Gini" in notices(finished)["not_added_up"]


def test_a_benchmarked_region_has_the_surveys_own_precision(office):
    finished = office.using(DIRECT, {**FH, "benchmark": "region"}, levels=["region"]).run()
    columns = ["estimate", "mse", "lower", "upper"]
    close(table(finished, "fh", level="region")[columns], table(finished, "direct", level="region")[columns])


def test_levels_say_what_they_leave_out(office):
    office.areas.loc[0, "wealth"] = office.areas.loc[1, "province"] = np.nan
    said = notices(office.using(FH, levels=["province"]).run())
    assert "Área 01" in said["partly_added_up"]
    assert "Área 02" in said["areas_without_level"]
    del office.values["areas"]["province"]
    office.refuses("not assigned to larger ones", when_checked=True)
