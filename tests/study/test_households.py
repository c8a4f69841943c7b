"""Households in a study: as clusters, as units of a model, and where areas are merged or numbers restart."""

import shutil

import numpy as np
import pandas as pd
import pytest

from sae_core import run_study
from sae_core.problems import InputError
from tests.shared import shared_file
from tests.small_study import notices, rows

LOG = {"transformation": "log", "replicates": 100}


def of_people(small, members=4):
    """The same study with every row repeated for a household's members. Their number restarts in each area."""
    for role in ("survey", "census"):
        table = getattr(small, role)
        table = table.assign(home=table.groupby("code").cumcount())
        setattr(small, role, table.loc[table.index.repeat(members)].reset_index(drop=True))
    small.areas["people"] *= members
    return small


def declare(small, *roles):
    for role in roles:
        small.values[role]["household"] = "home"
    return small


@pytest.mark.parametrize("variance", ["auto", "jackknife", "poisson"])
def test_with_no_psu_a_declared_household_is_the_cluster(small, variance):
    del small.only("direct").values["survey"]["psu"]
    small.values["survey"]["variance"] = variance
    expected = rows(small.run(), "direct")
    finished = declare(of_people(small), "survey").run()
    np.testing.assert_allclose(rows(finished, "direct")["mse"], expected["mse"], rtol=1e-9)
    direct = finished.data.direct(finished.data.indicators[0])
    assert (set(direct["n"]), set(direct["households"])) == ({160}, {40})


@pytest.mark.parametrize("has_psu", [True, False])
@pytest.mark.parametrize("method", ["census_eb", "pseudo_eb", "hb", "logistic", "bhf"])
def test_repeating_each_row_for_its_members_buys_no_precision(small, method, has_psu):
    if not has_psu:
        del small.values["survey"]["psu"]
    small.only("eb", method=method, **({"replicates": 60} if method in ("logistic", "bhf") else LOG))
    before = rows(small.run(), "eb")["mse"][:30].mean()
    finished = of_people(small).run()
    assert "1,200" in notices(finished)["households_inferred"]
    # A fit that takes people as independent shrinks too little, and its true error is somewhat larger.
    assert 0.9 < rows(finished, "eb")["mse"][:30].mean() / before < 1.6


def test_households_keep_their_identity_when_areas_are_merged(small):
    declare(of_people(small.only("eb", **LOG)), "survey", "census")
    for role in ("survey", "census"):
        small.values[role]["rename"] = {"01": "03", "02": "03"}
    small.areas = small.areas[2:]
    restarting = rows(small.run(), "eb")
    for table in (small.survey, small.census):
        table["home"] = np.arange(len(table)) // 4
    pd.testing.assert_frame_equal(restarting, rows(small.run(), "eb"), rtol=1e-6)


def test_census_numbers_that_restart_inside_an_area_are_refused(small):
    declare(of_people(small.only("eb", **LOG)), "survey", "census").census["home"] %= 100
    with pytest.raises(InputError, match=r"census.csv.*“home”.*8 people against 4"):
        small.run()


def test_an_institution_in_the_census_is_no_sign_of_that(small):
    declare(of_people(small.only("eb", **LOG)), "survey", "census").census.loc[:799, "home"] = 0
    assert len(rows(small.run(), "eb")) == 32


@pytest.mark.parametrize(
    ("case", "right"),
    [
        ("merged-households", {("104", "poverty_rate"): 0.1947, ("104", "gini"): 0.3267}),
        (
            "gini-tail",
            {("101", "gini"): 0.3389, ("101", "theil"): 0.2372, ("102", "gini"): 0.3412, ("102", "theil"): 0.2459},
        ),
    ],
)
def test_cases_with_known_values(case, right, tmp_path):
    folder = shutil.copytree(shared_file(f"cases/numbers/{case}"), tmp_path / case)
    found = run_study(folder / "study.toml").estimates.set_index(["area", "indicator"])["estimate"]
    np.testing.assert_allclose(found[list(right)], list(right.values()), atol=0.002)


def test_the_case_of_households_drawn_at_random(tmp_path):
    folder = shutil.copytree(shared_file("cases/numbers/household-not-a-cluster"), tmp_path / "case")
    assert np.sqrt(rows(run_study(folder / "study.toml"), "direct")["mse"]).mean() == pytest.approx(0.0905, abs=5e-5)
