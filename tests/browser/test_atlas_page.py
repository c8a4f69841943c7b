"""The atlas as one HTML file, on a small simulated study with groups and awkward names."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from scipy import stats

from sae_core.language import in_language
from sae_core.reporting.atlas.export import static_page
from sae_core.reporting.atlas.publishing import publish
from sae_core.study.inputs.sources import Sources
from tests.reporting.quarterly import mapped_labour
from tests.small_study import SmallStudy

AWKWARD = ["<script>alert(1)</script><img src=x onerror=alert(1)>", "=1+1", "**x**"]
CENTRE_OF_THE_FIRST_AREA = """() => maps[0].latLngToContainerPoint(
  L.latLngBounds(outlinesOf("area").find(({ area }) => area === 0).points.flat()).getCenter())"""


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """The file's address, and the rural rates of every province."""
    small = SmallStudy(tmp_path_factory.mktemp("atlas")).only("fh", interval="wald", replicates=200)
    small.areas.loc[:2, "name"] = AWKWARD
    small.values["target"]["by"] = "zone"
    small.values |= {
        "map": {"boundaries": "spain-provinces"},
        "quality": {"suppress_cv": 0.22},
        "publish": {"title": AWKWARD[0], "notes": AWKWARD[0], "fund": {"amount": 1000.01, "publish": True}},
    }
    made = publish(finished := small.run(), Sources(small.folder))
    (small.folder / "atlas.html").write_bytes(in_language("en", lambda: static_page(made.atlas, "atlas")))
    return (small.folder / "atlas.html").as_uri(), finished.estimates.query("group == 'rural'").set_index("area")


def show(visitor, published, view=""):
    visitor.page.goto(f"{published[0]}#{view}")
    expect(visitor.page.locator("body[data-drawn]")).to_be_visible()
    return visitor.page


def downloaded(visitor, folder, **options):
    return pd.read_csv(visitor.download("la tabla" if options else "the table", folder), dtype={"Code": str}, **options)


def test_chances_and_differences_are_those_of_the_published_intervals(visitor, published, tmp_path):
    rates = published[1].query("quality != 'suppress' and lower > 0")
    page = show(visitor, published, "tab=decisions&threshold=35")
    table = downloaded(visitor, tmp_path).set_index("Code")
    expected = stats.norm.sf(0.35, rates["estimate"], np.sqrt(rates["mse"]))
    np.testing.assert_allclose(table["Chance of lying above 35%"][rates.index], expected, atol=1e-5)
    np.testing.assert_allclose(table["Poverty rate (%)"][rates.index], 100 * rates["estimate"])
    hidden = published[1].query("quality == 'suppress'").index
    assert len(hidden) > 0
    assert table.loc[hidden].select_dtypes("number").isna().all(axis=None)

    low, near, high = rates.sort_values("estimate").index[[0, -2, -1]]
    page.locator("#tab-compare").click()
    page.locator("#area").select_option(low)
    page.locator("#other").select_option(high)
    gap, margin = 100 * np.ptp(rates["estimate"]), 196 * np.sqrt(rates["mse"][[low, high]].sum())
    expect(page.locator("#answer")).to_contain_text(f"{gap:.1f} points (95% interval: {gap - margin:.1f} to")
    expect(page.locator(".verdict")).to_contain_text("Yes.")
    page.locator("#area").select_option(near)
    expect(page.locator(".verdict")).to_contain_text("We cannot tell")
    page.locator("#area").select_option(hidden[0])
    expect(page.locator(".verdict")).to_contain_text("cannot be compared")


def test_compared_maps_share_one_scale_in_every_kind_of_class(visitor, published):
    page, seen = show(visitor, published, "beside=group:urban&limits=20;+30,5"), set()
    page.locator("summary").click()
    for classes in ("quantiles", "natural", "equal", "given"):
        page.locator("#classes").select_option(classes)
        left, right = (
            [text for text in each.locator("li").all_inner_texts() if "%" in text]
            for each in page.locator(".legend").all()
        )
        assert left == right
        seen.add(tuple(left))
    assert len(seen) == 4
    assert left == ["< 20%", "20% – 30.5%", "≥ 30.5%"]
    page.locator("#level").select_option("region")
    expect(page.locator("#answer tbody tr")).to_have_count(12)
    page.locator("#show").select_option("count")
    expect(page.locator(".panel h2").last).to_have_text("Number of poor · urban")


def test_names_stay_text_in_the_page_the_tooltip_and_the_table(visitor, published, tmp_path):
    page = show(visitor, published, "language=es&area=01&tab=about")
    for place in ("h1", "#details .name", ".typed"):
        expect(page.locator(place)).to_have_text(AWKWARD[0])
    page.locator(".map").first.hover(position=page.evaluate(CENTRE_OF_THE_FIRST_AREA))
    expect(page.locator(".leaflet-tooltip b")).to_have_text(AWKWARD[0])
    page.locator("#tab-fund").click()
    expect(page.locator("tfoot")).to_contain_text("1.000,01")
    table = downloaded(visitor, tmp_path, sep=";", decimal=",")
    assert {AWKWARD[0], "'=1+1", "**x**"} <= set(table["Área"])
    assert round(table["Monto"].sum(), 2) == 1000.01
    assert page.locator("img, body script:not(body > script)").count() == 0


def test_every_view_works_by_keyboard_fits_a_phone_and_is_accessible(visitor, published):
    visitor.page.set_viewport_size({"width": 360, "height": 740})
    page = show(visitor, published)
    page.locator("#search").press_sequentially("area 1")
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#details .name")).to_have_text("Área 11")
    page.locator("#tab-ranking").focus()
    for tab in ("compare", "decisions", "fund", "about", "ranking"):
        page.keyboard.press("ArrowRight")
        expect(page.locator(f"#tab-{tab}")).to_be_focused()
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert visitor.accessibility_faults() == []
    page.keyboard.press("Tab")
    page.locator("#answer .link").first.press("Enter")
    expect(page.locator("#answer .chosen .link")).to_be_focused()


def test_a_link_to_what_the_atlas_lacks_falls_back(visitor, published):
    page = show(
        visitor, published, "language=constructor&level=x&group=x&area=x&show=x&tab=x&classes=x&beside=x&many=-3"
    )
    expect(page.locator(".panel h2").first).to_have_text("Poverty rate · rural")
    expect(page.locator("#tab-ranking")).to_have_attribute("aria-selected", "true")


def test_a_comma_separates_limits_in_english_and_marks_decimals_in_spanish(visitor, published):
    for language, limits in (("en", [10, 20]), ("es", [10.2])):
        visitor.page.goto("about:blank")
        page = show(visitor, published, f"language={language}&classes=given&limits=10,20")
        assert page.evaluate("givenLimits(false)") == limits


@pytest.mark.thorough
def test_periods_share_a_scale_and_tell_changes_on_a_phone_by_keyboard(visitor, tmp_path):
    finished = mapped_labour(tmp_path).run()
    (tmp_path / "atlas.html").write_bytes(static_page(publish(finished, Sources(tmp_path)).atlas, "atlas"))
    rates = finished.estimates.query("indicator == 'unemployment_rate'").pivot(index="area", columns="period")
    visitor.page.set_viewport_size({"width": 360, "height": 740})
    page = show(visitor, [(tmp_path / "atlas.html").as_uri()], "area=A001&period=x")

    def legend(place):
        return [text for text in page.locator(f"{place} .legend").first.locator("li").all_inner_texts() if "%" in text]

    rise = 100 * (rates["estimate", "2003"] - rates["estimate", "2002"])
    margin = 195.9964 * np.sqrt(rates["mse", "2003"] + rates["mse", "2002"])
    expect(page.locator(".moved")).to_contain_text("Rose since 2002")
    expect(page.locator(".series")).to_contain_text(
        f"{rise['A001']:+.1f} points (95% interval: {(rise - margin)['A001']:+.1f}"
    )
    expect(page.locator(".series circle")).to_have_count(3)
    scale = legend(".panel")
    page.get_by_role("radio", name="2003").press("ArrowLeft")
    expect(page.get_by_role("radio", name="2002", checked=True)).to_be_focused()
    expect(page.locator("#details .current .value")).to_have_text(f"{rates['estimate', '2002']['A001']:.1%}")
    assert page.url.endswith("period=2002&area=A001")
    assert legend(".panel") == legend("#multiples") == scale
    page.get_by_text("The figures of each period").press("Enter")
    assert visitor.accessibility_faults() == []

    page.locator("#period").select_option("2003")
    page.locator("#show").select_option("change")
    expect(page.locator(".series tbody tr").first).to_be_visible()
    hidden = (rates["quality"][["2002", "2003"]] == "suppress").any(axis="columns")
    words = np.select([hidden, rise > margin, rise < -margin], ["", "Rose", "Fell"], "No c")
    painted = "level.codes.map((_, area) => panels[0].measure.classes[panels[0].measure.classOf(area)]?.label ?? '')"
    assert [label[:4] for label in page.evaluate(painted)] == list(words)
    expect(page.locator(".panel .legend").first).to_contain_text(f"Suppressed ({hidden.sum()})")
    table = downloaded(visitor, tmp_path).set_index("Code").sort_index()
    np.testing.assert_allclose(table["Change (points)"], rise.mask(hidden), rtol=1e-4)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert visitor.accessibility_faults() == []
