"""Every unit-level estimator from the dashboard: on real files where they allow it, and else on an example."""

import zipfile

import pandas as pd
import pytest
import tomli_w
from playwright.sync_api import expect

from tests.shared import real_file
from tests.study.real_studies import DOMINICAN
from tests.study.test_real_data import CLASSES, chile_values

METHODS = ["census_eb", "pseudo_eb", "two_fold", "hb", "fast_eb", "ell", "logistic", "bhf"]


def estimates(visitor, folder):
    visitor.go("Publish")
    table = pd.read_csv(visitor.result_file("estimates.csv", folder)).query("indicator == 'poverty_rate'")
    assert table.query("estimator != 'direct'")["mse"].gt(0).all()
    return table.pivot(index="area", columns="estimator", values="estimate")


@pytest.mark.parametrize(
    ("country", "study", "factors"),
    [("chile_casen2017", chile_values(), CLASSES), ("dominican_2021", DOMINICAN, DOMINICAN["estimator"][1]["factors"])],
    ids=["chile", "dominican"],
)
@pytest.mark.thorough
def test_on_real_files(visitor, address, tmp_path, country, study, factors):
    blocks = [
        {"method": method, "factors": factors, "replicates": 20 if method in ("hb", "ell") else 3} for method in METHODS
    ]
    with zipfile.ZipFile(tmp_path / "work.zip", "w") as work:
        work.writestr("study.toml", tomli_w.dumps({**study, "estimator": blocks}))
        for role in ("survey", "areas", "census"):
            work.write(real_file(country) / study[role]["file"], study[role]["file"])
    visitor.open(address)
    visitor.upload("saved", tmp_path / "work.zip")
    visitor.sees("See the maps")
    visitor.click("Add an estimator")
    expect(visitor.page.locator(".st-key-add-eb button")).to_be_disabled()
    visitor.sees("It needs an id in both the survey and the census")
    visitor.page.keyboard.press("Escape")
    found = estimates(visitor, tmp_path)
    assert sorted(found) == sorted(METHODS)
    assert found.drop(columns="ell").corr()["census_eb"].min() > 0.8


@pytest.mark.thorough
def test_eb_keeps_the_sample_of_an_example(visitor, address, tmp_path):
    visitor.open(address)
    visitor.page.locator(".st-key-example-spain button").click()
    visitor.map(52)
    visitor.go("Estimate")
    visitor.click("Add an estimator")
    visitor.page.locator(".st-key-add-eb button").click()
    visitor.sees("out of date")
    visitor.run()
    visitor.sees("EB with the sample kept")
    found = estimates(visitor, tmp_path)
    assert found["linked_eb"].corr(found["eb"]) > 0.95
