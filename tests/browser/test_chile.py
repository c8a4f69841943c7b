"""The whole path, as a newcomer takes it, on the real CASEN 2017 files."""

import json
import re
import signal
import zipfile

import pandas as pd
import pytest
from playwright.sync_api import expect

from geodata.classes import COOL, WARM
from tests.browser.driver import OwnServer
from tests.browser.variables import confirm_variables
from tests.shared import real_file
from tests.study.test_real_data import official_rates
from tests.test_cli import sae_atlas

_PIXELS_OF = """(canvas, colours) => {
  const pixels = new Uint32Array(canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer);
  const packed = (colour) => parseInt("ff" + colour.match(/\\w\\w/g).reverse().join(""), 16);
  return colours.map(packed).map((colour) => pixels.filter((pixel) => pixel === colour).length);
}"""


def assert_painted(view, cv_colours=COOL[1:]):
    for shown, colours in (("cv", cv_colours), ("value", WARM)):
        view.locator("#show").select_option(shown)
        view.locator("body").evaluate("() => new Promise(requestAnimationFrame)")
        assert min(view.locator(".map canvas").first.evaluate(_PIXELS_OF, list(colours))) > 100


@pytest.fixture
def own(tmp_path):
    with OwnServer(tmp_path / "projects", "--jobs", "1") as server:
        yield server


def assert_survives_a_crash(visitor, own, table, folder):
    """The project, its history and its results are there after the server and its launcher are killed."""
    visitor.go("Compare")
    visitor.unfold("History of runs")
    visitor.type("Note", "As suggested", ".st-key-card-history-b")
    card = visitor.page.locator(".st-key-card-history-b")
    expect(card).to_contain_text(re.compile(r"Held-out gain \d"))
    figures = card.locator("p.strong").inner_text()
    own.stop(signal.SIGKILL)
    visitor.sees("Your project is saved")
    visitor.page.goto("about:blank")
    visitor.open(own.start())
    visitor.sees("Runs: 1.")
    visitor.click("Open", ".st-key-card-project-survey")
    expect(visitor.page.get_by_text("the survey says 10.7%")).to_have_count(3)
    visitor.sees("See the maps")
    visitor.go("Compare")
    visitor.unfold("History of runs")
    expect(card.locator("p.strong")).to_have_text(figures)
    expect(visitor.page.get_by_role("row").filter(has_text="The first run")).to_contain_text("As suggested")
    visitor.go("Publish")
    assert visitor.result_file("estimates.csv", folder).read_bytes() == table.read_bytes()


@pytest.mark.thorough
def test_from_upload_to_map_and_back(visitor, own, tmp_path):
    folder, page = real_file("chile_casen2017"), visitor.page
    clicks = visitor.count_clicks()
    visitor.open(own.start())
    visitor.click("Upload my data")
    names = ("survey.csv.gz", "covariates_admin2020.csv", "census_cells.csv.gz", "comunas.geojson")
    visitor.choose_files(*(folder / name for name in names))
    expect(page.get_by_text("has 324 of the 324 sampled")).to_have_count(3)
    visitor.sees("Areas with no shape (1): 12202")

    visitor.sees("The census's 2 (0.1%) is not in the survey, and joins 3.")
    confirm_variables(visitor, 2)
    visitor.click("Next: estimate")
    visitor.sees("Recommended: Combined")
    visitor.run()
    expect(page.get_by_text("the survey says 10.7%")).to_have_count(3)
    visitor.go("Publish")
    visitor.click("Publish the atlas")
    visitor.sees("Published as")
    assert 0 < len(clicks) <= 12, clicks
    [published] = (tmp_path / "projects").rglob("*.atlas")
    [comunas] = json.loads(zipfile.ZipFile(published).read("atlas.json"))["levels"][:1]
    assert len(comunas["codes"]) == 346  # as in the census

    window = page.viewport_size
    page.set_viewport_size({"width": 1366, "height": 600})  # so that the second row of charts lies below it
    visitor.go("Diagnostics")
    visitor.sees("Influence of each area")
    assert page.locator(".js-plotly-plot").count() < 6, "charts below the window should wait"
    visitor.charts(6)
    page.set_viewport_size(window)
    visitor.choose("Estimator", "Census EB")
    visitor.sees("3,000 of 216,439 points")
    visitor.unfold("Notes (")
    visitor.sees("The errors and intervals allow for that")
    visitor.unfold("Coefficients, fit and automatic choices")
    visitor.sees("Why this transformation")

    visitor.go("Maps")
    view = visitor.map(345)
    assert_painted(view)
    expect(view.locator(".legend").first).to_contain_text("Suppressed")
    view.locator("#region").select_option("La Araucanía")
    view.locator(".map").first.hover()
    name = view.locator(".leaflet-tooltip b").inner_text()
    view.locator(".map").first.click()
    expect(view.locator("#details h3")).to_have_text(name)
    view.locator("#search").fill("nunoa")
    expect(view.locator("#details h3")).to_have_text("Ñuñoa")
    on_the_map = view.locator("#details .current .value").inner_text()

    visitor.go("Publish")
    table, work = visitor.result_file("estimates.csv", tmp_path), visitor.download("Study and data (zip)", tmp_path)
    estimates = pd.read_csv(table, dtype={"area": str}).pivot(index="area", columns="estimator", values="estimate")
    assert estimates.count().to_dict() == {"combined": 345, "direct": 324, "eb": 345, "fh": 345}
    assert on_the_map == f"{estimates['combined']['13120']:.1%}"
    assert estimates["combined"].corr(official_rates()) >= 0.81
    assert estimates["fh"].corr(official_rates()) >= 0.81
    assert estimates["eb"].corr(official_rates()) >= 0.77

    zipfile.ZipFile(work).extractall(tmp_path / "work")
    assert sae_atlas("run", tmp_path / "work" / "study.toml", "--out", tmp_path / "out").returncode == 0
    assert (tmp_path / "out" / "estimates.csv").read_bytes() == table.read_bytes()

    assert_survives_a_crash(visitor, own, table, tmp_path / "after")

    visitor.open(own.address)
    visitor.upload("saved", work)
    visitor.sees("345 areas, median CV")

    page.goto((tmp_path / "out" / "map.html").as_uri())
    expect(page.locator("body[data-drawn='345']")).to_be_visible()
    assert_painted(page)
