import pandas as pd
import pytest
from playwright.sync_api import expect


@pytest.mark.thorough
def test_comparing_leaving_areas_out_and_planning(visitor, address, tmp_path):
    page = visitor.page
    visitor.open(address)
    visitor.click("Open the example", ".st-key-card-spain")
    expect(page.locator("h1")).to_have_text("Maps")
    visitor.go("Compare")
    visitor.sees("A smaller CV is only what the model claims")
    visitor.sees("Estimates by area, in order of sample size")
    visitor.sees("Combined less ")
    visitor.choose("Mark an area", "Soria")
    expect(page.locator(".js-plotly-plot").first).to_contain_text("Soria")

    visitor.go("Diagnostics")
    visitor.sees("Map of the residuals")
    visitor.sees("Model of people · Influence of each area")
    expect(page.get_by_text("Histogram of residuals")).to_have_count(0)
    for place in page.locator("[class*=st-key-plot-]").all()[:7]:  # the map, and three charts of each model
        place.scroll_into_view_if_needed()
        expect(place.locator(".textpoint", has_text="Soria")).to_be_visible()
    visitor.unfold("More charts")
    visitor.sees("Area model · Histogram of residuals")
    visitor.unfold("The data before fitting")
    visitor.sees("Histogram of direct estimates")
    visitor.go("Maps")
    expect(visitor.map(52).locator("#details h3")).to_have_text("Soria")

    visitor.go("Compare")
    page.get_by_text("Unsampled areas").click()
    visitor.click("Leave areas out")
    expect(page.locator(".tile", has_text="Census EB")).to_contain_text("Areas tested: 52")
    page.get_by_role("radio", name="Sample size").click()
    visitor.type("CV to reach (%)", "10")
    visitor.sees("What sample would reach a CV of 10% in every area?")
    table = pd.read_csv(visitor.download("Download the table", tmp_path))
    assert set(table["target_cv"]) == {0.1}
    assert set(table["data"]) == {"simulated"}
