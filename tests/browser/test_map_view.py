"""The analyst's map as one HTML file, on simulated rates for Mexico's municipalities in three states."""

import numpy as np
import pytest
from playwright.sync_api import expect

from geodata import built_in_boundaries
from sae_core.reporting.files import map_file
from tests.small_study import run_values

STATES = ["Chiapas", "Tabasco", "Campeche"]
CIRCLES = "panels[0].symbols.getLayers().map((circle) => [level.codes[circle.options.area], circle.getRadius()])"


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """The file's address, and the estimates with each area's number of poor."""
    folder, rng = tmp_path_factory.mktemp("map"), np.random.default_rng(1)
    areas = built_in_boundaries("mexico-municipalities").query("region in @STATES")[["code"]]
    size = len(areas)
    areas = areas.assign(rate=rng.uniform(0.2, 0.6, size), se=rng.uniform(0.01, 0.08, size))
    areas = areas.assign(people=rng.integers(1000, 500_000, size)).set_index("code")
    areas.to_csv(folder / "areas.csv")
    columns = {"area": "code", "direct": "rate", "se": "se", "population": "people", "indicator": "poverty_rate"}
    study = {
        "format": 1,
        "areas": {"file": "areas.csv", **columns},
        "map": {"boundaries": "mexico-municipalities", "regions": STATES},
        "estimator": [{"method": "direct"}],
    }
    run = run_values(study, folder)
    (folder / "map.html").write_bytes(map_file(run))
    return (folder / "map.html").as_uri(), run.estimates.set_index("area").assign(poor=areas["rate"] * areas["people"])


def test_one_map_has_value_and_caution_then_names_circles_and_levels(visitor, drawn):
    page, table = visitor.page, drawn[1]
    page.goto(drawn[0])
    expect(page.locator("body[data-drawn]")).to_be_visible()
    legend, labels = page.locator(".panel .legend").first, page.locator(".map").first.locator(".place")
    expect(legend).to_contain_text(f"Use with caution ({(table['quality'] == 'caution').sum()})")
    assert page.evaluate("document.fonts.ready.then((all) => [...all].every((font) => font.status === 'loaded'))")
    page.locator("#region").select_option("Tabasco")
    expect(labels.filter(has_text="Huimanguillo")).to_be_visible()
    assert visitor.accessibility_faults() == []

    page.locator("#show").select_option("count")
    codes, radii = zip(*page.evaluate(CIRCLES), strict=True)
    assert set(codes) == set(table.index[table["quality"] != "suppress"])
    per_person = np.square(radii) / table["poor"][list(codes)]
    np.testing.assert_allclose(per_person, per_person.iloc[0], rtol=1e-6)
    key = legend.locator(".sized").last
    assert key.locator("i").bounding_box()["width"] / 2 == pytest.approx(
        np.sqrt(per_person.iloc[0] * int(key.inner_text().replace(",", ""))), abs=0.1
    )

    page.locator("#region").select_option("")
    page.locator("#level").select_option("region")
    page.locator("#show").select_option("cv")
    expect(page.locator(".panel h2").first).to_contain_text("Uncertainty (CV)")
    expect(labels).to_have_count(3)
    assert sorted(labels.all_inner_texts()) == sorted(STATES)


@pytest.mark.parametrize("width", [360, 800])
def test_the_country_fills_the_page(visitor, drawn, width):
    visitor.page.set_viewport_size({"width": width, "height": 1100})
    visitor.page.goto(drawn[0])
    expect(visitor.page.locator("body[data-drawn]")).to_be_visible()
    assert visitor.page.evaluate("(everything.getEast() - everything.getWest()) * pixelsPerUnit(maps[0])") > 0.8 * width
    assert visitor.page.evaluate("document.documentElement.scrollWidth") <= width
