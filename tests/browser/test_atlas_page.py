"""The atlas as one HTML file: on a small simulated study with groups and awkward names, and on real Chile."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from scipy import stats

from sae_core.language import in_language
from sae_core.reporting.atlas.archive import read_atlas
from sae_core.reporting.atlas.export import static_page
from sae_core.reporting.atlas.publishing import publish
from sae_core.study.inputs.sources import Sources
from tests.reporting.published import ready_made
from tests.reporting.quarterly import mapped_labour
from tests.shared import ROOT, real_file
from tests.small_study import SmallStudy
from tests.study.test_real_data import chile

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
        "quality": {"rates": "cv", "suppress_cv": 0.44},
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
    page.locator("#open-brief").click()
    sent = visitor.download("para enviar", tmp_path).read_text("utf-8")
    assert ("&lt;script&gt;alert(1)" in sent, "<script" in sent.replace(f'{AWKWARD[0]}"', "")) == (True, False)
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
    for tab in ("compare", "decisions", "fund", "brief", "about", "ranking"):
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


def pages_in_print(page):
    return len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter")))


@pytest.mark.thorough
def test_real_chile_has_a_headline_three_levels_and_a_brief_on_a_phone(visitor, tmp_path):
    made = publish(chile({"method": "combined"}), Sources(real_file("chile_casen2017")))
    (file := tmp_path / "chile.html").write_bytes(static_page(made.atlas, "chile"))
    estimates = made.run.estimates.set_index("name")
    comunas = estimates.query("level == 'area'")
    shown = comunas.query("quality != 'suppress'").sort_values("estimate", ascending=False)
    visitor.page.set_viewport_size({"width": 360, "height": 640})
    page = show(visitor, [file.as_uri()])

    # The survey's rate is 10.7%, of the census's 17.57 million people, and 21 comunas have no sample.
    headline = page.locator("#headline")
    for text in ("About 1.88 million", "Poverty rate: 10.7%", "84,538 to 113,958", "very likely lies", "No sample: 21"):
        expect(headline).to_contain_text(text)
    expect(headline.locator(".link")).to_have_text([*shown.index[:3], "La Araucanía"])
    expect(headline).to_be_in_viewport(ratio=1)
    assert visitor.accessibility_faults() == []

    for level, count in (("region", 16), ("province", 56), ("area", 345)):
        page.locator("#level").select_option(level)
        assert page.evaluate("drawnAreas().length") == count
        page.locator("#answer .link").first.click()
        assert bool(re.search(r"\d", page.locator("#details .name + p").inner_text())) == (level == "area")
    while page.locator(".more").count():
        page.locator(".more").click()
    unsampled = page.locator("#answer tr", has_text="No sample").locator(".link").all_inner_texts()
    assert sorted(unsampled) == sorted(comunas.index[comunas["n"] == 0])
    page.locator("#tab-about").click()
    assert not re.search(r"ingreso|\blp\b|dam2|anoest|prop_", page.locator("main").inner_text())

    for language, text in (("pt", "Cerca de 1,88 milhão"), ("fr", "Une personne est pauvre"), ("en", "About")):
        page.locator(f"#speak-{language}").click()
        expect(headline).to_contain_text(text)
        assert page.evaluate("document.documentElement.scrollWidth") == 360

    page.locator("#search").fill("temuco")
    page.locator("#open-brief").click()
    temuco, region = shown.loc["Temuco"], shown[shown["area"].str.fullmatch(r"9\d{3}")]
    texts = [
        "Cautín · La Araucanía",
        f"95% interval: {temuco['lower']:.1%} to {temuco['upper']:.1%}",
        f"ranks {region.index.get_loc('Temuco') + 1} of the {len(region)}",
    ]
    assert (pages_in_print(page), visitor.accessibility_faults()) == (1, [])
    for place in (page.url, visitor.download("Save as a file", tmp_path).as_uri()):
        page.goto(place)
        for text in texts:
            expect(page.locator(".brief")).to_contain_text(text)
        expect(page.get_by_role("img", name="Map of where Temuco lies")).to_have_count(2)
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_rank_outside_its_likely_rank_is_explained_and_a_suppressed_area_has_none(visitor, tmp_path):
    # The three highest rates are too uncertain to publish, and only the first of the rest is known closely.
    direct, se = [0.7] * 3 + [0.3, *np.linspace(0.2, 0.1, 28)], [0.2] * 3 + [0.005] + [0.02] * 28
    made = publish(ready_made(SmallStudy(tmp_path), direct, se).run(), Sources(tmp_path))
    (file := tmp_path / "atlas.html").write_bytes(static_page(made.atlas, "atlas"))
    page = show(visitor, [file.as_uri()])
    page.locator(".more").click()
    rows = page.locator("#answer tbody tr").evaluate_all(
        "(rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent))"
    )
    ranked = [(int(row[0]), *map(int, re.findall(r"\d+", row[4])), "*" in row[4]) for row in rows if row[0]]
    assert [rank for rank, *_ in ranked] == list(range(1, 30))
    outside = [not best <= rank <= worst for rank, best, worst, _ in ranked]
    assert set(outside) == {True, False}
    assert outside == [starred for *_, starred in ranked]
    expect(page.locator("#answer")).to_contain_text("The likely rank also counts the suppressed areas")
    page.locator("#answer .link").nth(outside.index(True)).click()
    expect(page.locator("#details")).to_contain_text("The rank lies outside the likely rank")

    page.locator("#answer .link").last.click()
    page.locator("#open-brief").click()
    expect(page.locator(".brief .value")).to_have_text("Suppressed")
    expect(page.locator(".brief tbody td").first).to_have_text("Suppressed")
    assert not re.search("rank|Chance|Number of poor", page.locator(".brief").inner_text())
    expect(page.locator(".standing")).to_have_count(0)


@pytest.mark.parametrize(
    ("name", "text"),
    [("sample", "below the poverty line: 700 EUR"), ("periods", "Unemployment rate · Whole country · 2003")],
)
def test_an_atlas_of_the_released_format_has_a_headline_and_briefs(visitor, tmp_path, name, text):
    atlas = read_atlas(ROOT / "tests" / "frozen" / "format-1" / f"{name}.atlas", name)
    (file := tmp_path / "old.html").write_bytes(static_page(atlas, name))
    page = show(visitor, [file.as_uri()])
    expect(page.locator("#headline")).to_contain_text(text)
    page.locator("#headline .link").first.click()
    page.locator("#open-brief").click()
    page.locator("#speak-fr").click()
    expect(page.locator(".brief")).to_contain_text("Part du fonds")
    expect(page.locator(".brief .kicker")).to_have_text("A frozen sample (simulated)")
    assert pages_in_print(page) == 1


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


def test_a_count_says_that_its_people_are_simulated_and_only_part_of_a_country(visitor, tmp_path):
    small = SmallStudy(tmp_path).only("fh")
    small.values |= {"simulated": True, "map": {"boundaries": "spain-provinces"}}
    (file := tmp_path / "a.html").write_bytes(static_page(publish(small.run(), Sources(tmp_path)).atlas, "a"))
    page = show(visitor, [file.as_uri()], "area=01&tab=brief")
    expect(page.locator("#headline")).to_contain_text("Number of poor · All areas with data")
    for place, people in (("#headline", small.areas["people"].sum()), (".brief", small.areas["people"][0])):
        expect(page.locator(place)).to_contain_text(f"simulated population of {people:,}, and not the real one")


def test_the_headline_adds_up_the_groups(visitor, tmp_path):
    small = SmallStudy(tmp_path).only("fh")
    small.values["target"]["by"] = "zone"
    (file := tmp_path / "a.html").write_bytes(static_page(publish(run := small.run(), Sources(tmp_path)).atlas, "a"))
    people = small.census.groupby(["code", "zone"]).size()
    poor = (run.estimates.set_index(["area", "group"])["estimate"].rename_axis(people.index.names) * people).sum()
    headline = show(visitor, [file.as_uri()]).locator("#headline")
    expect(headline).to_contain_text(f"All groups together: about {float(f'{poor:.3g}'):,.0f}")
