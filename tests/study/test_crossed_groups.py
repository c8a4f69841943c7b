"""Groups that several columns form."""

import numpy as np
import pandas as pd
import pytest

from tests.small_study import notices
from tests.study.official import DIRECT, EB, FH, close, table

BY = ["sex", "born"]
GROUPS = ["f & abroad", "f & here", "m & abroad", "m & here"]


@pytest.fixture
def crossed(office):
    for rows in (office.survey, office.census):
        rows["born"] = np.where(rows.index % 3 == 0, "abroad", "here")
    return office.using(target={"by": BY})


def split_areas(office, column, **shares):
    office.areas = pd.concat(
        office.areas.assign(**{column: label}, people=office.areas["people"] * share) for label, share in shares.items()
    )


def test_crossed_columns_equal_one_column_of_their_combinations(crossed):
    split_areas(crossed, "sex", f=0.6, m=0.4, both=1.0)
    split_areas(crossed, "born", abroad=0.25, here=0.75)
    for rows in (crossed.survey, crossed.census, crossed.areas):
        rows["cell"] = rows["sex"] + " & " + rows["born"]
    indicators = ["poverty_rate", "number_of_poor"]
    crossed.using(DIRECT, FH, EB, census=True, levels=["region"], target={"indicators": indicators})
    several, single = crossed.run(), crossed.using(target={"by": "cell"}).run()
    assert list(several.data.groups) == GROUPS
    assert several.data.groups["f & here"].group_title == "f · here"
    close(several.data.population, single.data.population)
    pd.testing.assert_frame_equal(several.estimates, single.estimates)


def test_a_list_of_one_column_is_that_column(office):
    listed, named = (office.using(FH, target={"by": by}).run().estimates for by in (["sex"], "sex"))
    pd.testing.assert_frame_equal(listed, named, check_exact=True)


def test_the_census_splits_what_the_areas_table_leaves_together(crossed):
    women, census = 0.6 * crossed.column("people"), crossed.census.query("sex == 'f'")
    split_areas(crossed, "sex", f=0.6, m=0.4)
    found = crossed.using(census=True).run().data.groups["f & abroad"].population
    close(found, women * (census["born"] == "abroad").groupby(census["code"]).mean())


def test_no_count_follows_from_tables_that_each_lack_a_column(crossed):
    split_areas(crossed, "sex", f=0.6, m=0.4)
    crossed.census = crossed.census.drop(columns="sex")
    finished = crossed.using(FH, census=True, target={"indicators": ["mean", "total"]}).run()
    assert set(finished.estimates["indicator"]) == {"mean"}
    assert "“sex + born”" in notices(finished)["group_population"]
    crossed.using(EB).refuses("all of these columns in the census")
    crossed.areas["age"] = 50.0 + np.arange(64)
    del crossed.values["census"]
    crossed.using({"method": "greg", "covariates": ["age"]}).refuses("this group needs its own")


def test_a_groups_population_follows_the_surveys_filter(office):
    urban = (office.census["zone"] == "urban") & (office.census["sex"] == "f")
    expected = office.column("people") * urban.groupby(office.census["code"]).mean()
    split_areas(office, "sex", f=0.5, m=0.5)
    office.using(census=True, survey={"keep": [{"column": "zone", "values": ["urban"]}]}, target={"by": "sex"})
    close(office.run().data.groups["f"].population, expected)


def test_a_combination_that_the_survey_lacks_is_named(crossed):
    crossed.survey.loc[crossed.survey["sex"] == "m", "born"] = "here"
    finished = crossed.using(census=True).run()
    assert "m · abroad" in notices(finished)["groups_without_sample"]
    assert len(table(finished, "direct", group="m & here"))


def test_faults_with_crossed_groups(crossed):
    crossed.census.loc[crossed.census["sex"] == "m", "born"] = "here"
    crossed.using(census=True).refuses("census.csv, column “sex \\+ born”: no row is in the group m & abroad")
    crossed.using(target={"by": ["sex", "Sex"]}).refuses("same column twice")
    crossed.using(target={"by": ["sex", "brn"]}).refuses("Did you mean “born”")
    crossed.using(target={"by": ["sex", "code"]}).refuses("groups")
