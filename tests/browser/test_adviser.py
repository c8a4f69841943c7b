import zipfile

import pytest
from playwright.sync_api import expect

from tests.advice.test_advice import (
    COMBINED,
    census_more_rural_and_younger_than_the_survey,
    census_much_older_than_the_survey,
    slip_of_the_pen,
)

VERDICT = ".st-key-card-verdict"


def open_study(visitor, address, study):
    with zipfile.ZipFile(study.folder / "work.zip", "w") as work:
        for file in (study.write(), *study.folder.glob("*.csv")):
            work.write(file, file.name)
    visitor.page.set_viewport_size({"width": 1366, "height": 768})
    visitor.open(address)
    visitor.upload("saved", study.folder / "work.zip")
    visitor.sees("See the maps")
    visitor.settle()


@pytest.mark.thorough
def test_a_remedy_is_applied_and_undone(visitor, address, tmp_path):
    open_study(visitor, address, slip_of_the_pen(tmp_path))
    visitor.click("Leave it out of the fit", VERDICT)
    visitor.sees("Areas left out of the fit on request (1)")
    expect(visitor.page.get_by_text("Check the data of")).to_have_count(0)
    visitor.go("Diagnostics")
    visitor.click("Undo")
    visitor.sees("Check the data of")
    expect(visitor.page.get_by_text("out of date")).to_have_count(0)


@pytest.mark.thorough
def test_the_first_screen_has_the_verdict_and_every_page_follows_it(visitor, address, tmp_path):
    study, page = census_much_older_than_the_survey(tmp_path), visitor.page
    study.areas.loc[31, ["wealth", "name"]] = [-12, "<b>Far</b>"]
    study.values["estimator"].append(COMBINED)
    study.values |= {"publish": {"estimators": ["eb"]}, "map": {"boundaries": "spain-provinces"}}
    open_study(visitor, address, study)
    card = page.locator(VERDICT)
    expect(card.locator("h2")).to_have_text("Do not publish “Census EB” yet")
    expect(page.locator("[class*=st-key-card-estimator]")).to_have_count(0)
    for part in (card.locator("h2"), card.locator("img"), *card.locator("[class*=st-key-remedy] button").all()):
        expect(part).to_be_in_viewport(ratio=1)
    expect(card.get_by_text("the survey says")).to_have_count(1)
    assert visitor.accessibility_faults(within=".verdict, .doubted, .small-map") == []
    page.screenshot(path=tmp_path / "first-screen.png")

    visitor.click("Publish Combined instead", VERDICT)
    expect(card.locator("h2")).to_contain_text("Publish the estimates of “Combined”")
    expect(card.locator(".doubted")).to_contain_text("<b>Far</b>")
    expect(page.locator(".note.serious")).to_have_count(0)
    visitor.go("Publish")
    visitor.sees("Your results (zip)")
    expect(page.get_by_text("should not be published")).to_have_count(0)
    visitor.go("Diagnostics")
    visitor.sees("Adds up to")
    visitor.choose("Estimator", "Census EB")
    visitor.sees("“Census EB” is here for comparison")
    expect(page.locator("[class*=st-key-remedy], .st-key-publish-this")).to_have_count(0)


@pytest.mark.thorough
def test_an_old_census_is_updated_with_one_click_and_shown_before_and_after(visitor, address, tmp_path):
    study, page = census_more_rural_and_younger_than_the_survey(tmp_path), visitor.page
    study.values["estimator"], study.census = [COMBINED], study.census.assign(w=2.5)
    open_study(visitor, address, study)
    page.screenshot(path=tmp_path / "offer.png")
    visitor.click("Update the census", VERDICT)
    visitor.sees("the census was brought up to date")
    visitor.sees("See the maps")
    visitor.settle()
    expect(page.get_by_text("Bring the census up to date")).to_have_count(0)
    page.screenshot(path=tmp_path / "updated.png")
    visitor.go("Data")
    visitor.sees("Brought up to date on")
    visitor.unfold("The census before and after updating")
    visitor.choose("Region", "east, west")
    expect(page.locator(".st-key-before-and-after")).to_contain_text("Census after")
    visitor.details("census")
    visitor.choose("Count", "w", ".st-key-details-census")
    visitor.click("Use those counts as weights")
    visitor.sees("Weight: w ·")
    visitor.sees("PSU (cluster)")
    page.screenshot(path=tmp_path / "data.png")
