import zipfile

import pytest
from playwright.sync_api import expect

from tests.advice.test_advice import slip_of_the_pen


@pytest.mark.thorough
def test_a_remedy_is_applied_and_undone(visitor, address, tmp_path):
    study = slip_of_the_pen(tmp_path)
    with zipfile.ZipFile(tmp_path / "work.zip", "w") as work:
        for file in (study.write(), tmp_path / "areas.csv", tmp_path / "neighbours.csv"):
            work.write(file, file.name)
    visitor.open(address)
    visitor.upload("saved", tmp_path / "work.zip")
    visitor.sees("See the maps")
    visitor.sees("Recommended:")
    visitor.go("Diagnostics")
    visitor.click("Leave it out of the fit")
    visitor.sees("Areas left out of the fit on request (1)")
    expect(visitor.page.get_by_text("Check the data of")).to_have_count(0)
    visitor.click("Undo")
    visitor.sees("Check the data of")
    expect(visitor.page.get_by_text("out of date")).to_have_count(0)
