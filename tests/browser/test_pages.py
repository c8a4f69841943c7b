import sys

import pytest
from playwright.sync_api import expect

from tests.browser.driver import server
from tests.browser.variables import confirm_variables

STREAMLIT = (sys.executable, "-m", "streamlit", "run", "app.py", "--server.headless=true", "--server.port")


@pytest.mark.thorough
def test_a_cold_deep_link_under_streamlit_run_gets_the_whole_app(visitor):
    with server(STREAMLIT) as address:
        visitor.open(f"{address}/maps")
        visitor.sees("There are no results yet")
        expect(visitor.page.get_by_test_id("stSidebarNav")).to_have_count(0)
        visitor.click("Open an example or upload your data")
        visitor.click("Open the example", ".st-key-card-spain")
        visitor.map(52)
        for language, title in (("Español", "Mapas"), ("English", "Maps"), ("Español", "Mapas")):
            visitor.page.get_by_text(language).click()
            expect(visitor.page.locator("h1")).to_have_text(title)
            visitor.settle()
        visitor.page.reload()
        visitor.sees("Datos simulados")


@pytest.mark.parametrize("page", ["estimate", "diagnostics", "publish"])
def test_an_empty_page_says_what_to_do(visitor, address, page):
    visitor.open(f"{address}/{page}")
    visitor.click("data")
    expect(visitor.page.locator("h1")).not_to_have_text(page.title())


@pytest.mark.thorough
def test_choices_survive_pages_and_languages_and_make_results_stale(visitor, address):
    page = visitor.page
    visitor.open(address)
    visitor.click("Open the example", ".st-key-card-spain")
    visitor.map(52)
    visitor.sees("Simulated data")
    visitor.go("Estimate")
    visitor.click("Estimators and options")
    visitor.choose("Numeric covariates", "night_lights", ".st-key-card-estimator2")
    visitor.sees("These results are out of date")
    page.get_by_text("Español").click()
    visitor.settle()
    visitor.go("Datos")
    visitor.sees("filas en uso")
    visitor.go("Diagnóstico")
    visitor.sees("Distancia de Cook")
    visitor.charts(6)
    for name, text in (("Publicar", "microdatos"), ("Mapas", "Datos simulados")):
        visitor.go(name)
        visitor.sees(text)
    expect(visitor.map(52).locator("h2").first).to_contain_text("Tasa de pobreza")
    visitor.go("Estimar")
    expect(page.locator(".st-key-card-estimator2")).to_contain_text("night_lights")
    visitor.click("Ejecutar")
    expect(page.get_by_text("desactualizados")).to_have_count(0)


@pytest.mark.thorough
def test_users_text_stays_text_and_a_bad_upload_loses_nothing(visitor, address, small):
    name = "<img src=x onerror=alert(1)> **x** :smile:"
    small.areas.loc[0, "name"] = name
    small.census.loc[:3, "zone"] = "**bold** :smile:"
    small.write()
    (small.folder / "broken.xlsx").write_bytes(b"PK\x03\x04 cut short")
    visitor.open(f"{address}/data")
    for role in ("survey", "areas", "census"):
        visitor.upload_table(role, small.folder / f"{role}.csv")
    visitor.upload("survey", small.folder / "broken.xlsx")
    visitor.sees("broken.xlsx cannot be read")
    visitor.sees("1,200 rows in use")
    visitor.choose("Poverty line", "A fixed amount")
    visitor.type("Amount per person", "700")
    visitor.choose("Built-in boundaries", "Spain: provinces")
    visitor.sees("The census's **bold** :smile: (0.1%) is not in the survey")
    confirm_variables(visitor, 1)
    visitor.go("Estimate")
    visitor.run()
    visitor.go("Maps")
    view = visitor.map(52)
    view.locator("#search").fill("onerror")
    expect(view.locator("#details h3")).to_have_text(name)
    expect(view.locator(".legend").first).to_contain_text("No estimate (20)")


@pytest.mark.thorough
def test_ready_made_estimates_need_no_survey_and_a_long_run_can_be_cancelled(visitor, address, small, rng):
    areas = small.areas.assign(rate=0.3 - 0.05 * small.areas["wealth"] + rng.normal(0, 0.05, 32), variance=0.001)
    areas.to_excel(small.folder / "direct.xlsx", index=False)
    visitor.open(f"{address}/data")
    visitor.upload_table("areas", small.folder / "direct.xlsx")
    visitor.click("Next: estimate")
    visitor.sees("It needs a survey and a census")
    visitor.page.set_viewport_size({"width": 1366, "height": 768})
    expect(visitor.page.locator(".st-key-run button")).to_be_in_viewport(ratio=1)
    visitor.run()
    visitor.sees("Publish the estimates of “Direct”")  # they are precise enough in every area
    visitor.go("Diagnostics")
    visitor.choose("Estimator", "Fay-Herriot")
    visitor.charts(3)

    visitor.go("Start")
    visitor.click("Open the example", ".st-key-card-chile")
    visitor.map(345)
    visitor.go("Estimate")
    visitor.click("Estimators and options")
    visitor.unfold("Advanced", ".st-key-card-estimator3")
    visitor.type("Bootstrap replicates", "10000", ".st-key-card-estimator3")
    visitor.page.locator(".st-key-run button").click()
    visitor.page.get_by_role("button", name="Cancel").click()
    visitor.sees("The run was cancelled")
    visitor.sees("345 areas, median CV")
