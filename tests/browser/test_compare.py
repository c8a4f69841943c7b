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
    visitor.sees("Fay-Herriot less Census EB")
    page.get_by_text("Unsampled areas").click()
    visitor.click("Leave areas out")
    expect(page.locator(".tile", has_text="Census EB")).to_contain_text("Areas tested: 52")
    page.get_by_role("radio", name="Sample size").click()
    visitor.type("CV to reach (%)", "10")
    visitor.sees("What sample would reach a CV of 10% in every area?")
    table = pd.read_csv(visitor.download("Download the table", tmp_path))
    assert set(table["target_cv"]) == {0.1}
    assert set(table["data"]) == {"simulated"}
