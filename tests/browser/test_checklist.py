"""The Data page as a checklist: short with the example open, and put right with one click."""

import pytest
from playwright.sync_api import expect

CONTROLS = "button, input:not([type=file]), textarea, select, summary, a[href], [role=slider]"


def test_the_example_shows_under_30_controls_and_a_role_is_changed_with_one_click(visitor, address):
    page = visitor.page
    page.set_viewport_size({"width": 1366, "height": 768})
    visitor.open(address)
    visitor.click("Open the example", ".st-key-card-chile")
    visitor.map(345)
    visitor.go("Data")
    visitor.sees("Delete my data now")
    visitor.settle()
    shown = page.get_by_test_id("stMain").locator(CONTROLS).filter(visible=True).count()
    assert 10 < shown < 30
    for part in (".st-key-checklist", ".st-key-drop"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    assert visitor.accessibility_faults(within=".st-key-checklist") == []

    visitor.answer(page.locator(".st-key-card-census").get_by_text("Survey", exact=True))
    visitor.sees("What is survey.csv? census.parquet has taken its place.")
    visitor.sees("Choose the survey's target")
    visitor.sees("Simulated data")
    for kind in ("Survey", "Census"):
        visitor.answer(page.locator(".st-key-card-waiting0").get_by_role("button", name=kind))
    visitor.sees("No problems found")
    visitor.go("Estimate")
    visitor.sees("See the maps")
    expect(page.get_by_text("out of date")).to_have_count(0)


@pytest.mark.thorough
def test_what_the_files_lack_is_asked_at_the_top(visitor, address, small):
    small.survey = small.survey.rename(columns={"income": "q12"})
    small.write()
    (small.folder / "lines.csv").write_text("zone,poverty_line\nurban,800\nrural,600\n")
    visitor.open(f"{address}/data")
    visitor.drop(*(small.folder / f"{role}.csv" for role in ("census", "areas", "survey")))
    visitor.choose("Target", "q12")
    visitor.sees("No poverty line was found, so the mean of q12 is estimated.")
    visitor.drop(small.folder / "lines.csv")
    visitor.sees("poverty_line, by the survey's zone")
    expect(visitor.page.get_by_text("No poverty line was found")).to_have_count(0)
    visitor.sees("1,200 rows in use")
