"""Chile's official method on the real CASEN 2017 files, from the dashboard to a reader of the atlas."""

import json
import shutil
import zipfile

import pandas as pd
import pytest
from playwright.sync_api import expect

from geodata.classes import COOL
from tests.browser.driver import SAE_ATLAS, server
from tests.browser.test_chile import assert_painted
from tests.shared import real_file

NAME = "pobreza-comunal-2017"
OUR_MARKUP = "[data-testid=stHtml]"


@pytest.mark.thorough
def test_the_preset_is_published_and_read_in_viewer_mode(visitor, tmp_path):
    shelf = tmp_path / "atlases"
    with server((*SAE_ATLAS, "--atlases", shelf, "--no-browser", "--port")) as address:
        estimates = estimate_with_the_preset(visitor, address, tmp_path)
        publish(visitor)
    temuco = estimates.query("estimator == 'fh' and area == '9101'").iloc[0]
    (shelf / "secret.txt").write_text("not for readers")
    (shelf / "cut-short.atlas").write_bytes((shelf / f"{NAME}.atlas").read_bytes()[:5000])
    shutil.copy(shelf / f"{NAME}.atlas", tmp_path / "outside.atlas")
    with server((*SAE_ATLAS, "serve", shelf, "--no-browser", "--port")) as address:
        read_as_policy_staff(visitor, address, temuco)
        try_every_other_address(visitor, address)
    read_the_files_offline(visitor, shelf, temuco)
    content = json.loads(zipfile.ZipFile(shelf / f"{NAME}.atlas").read("atlas.json"))
    assert sum(filter(None, content["fund"]["shares"])) == 1_000_000_000


def estimate_with_the_preset(visitor, address, folder):
    page, files = visitor.page, real_file("chile_casen2017")
    visitor.open(f"{address}/data")
    visitor.upload_table("survey", files / "survey.csv.gz")
    visitor.upload_table("areas", files / "covariates_admin2020.csv")
    visitor.upload_table("census", files / "census_cells.csv.gz")
    visitor.go("Estimate")
    page.get_by_text("Follow an official method").click()
    visitor.sees("the inclusion rule discards 225 of the 324")
    visitor.settle()
    visitor.unfold("Larger areas, quality rule")
    visitor.choose("Also estimate for", "Regions")
    visitor.run()
    visitor.go("Diagnostics")
    expect(page.locator(".steps li")).to_have_count(7)
    expect(page.locator(".steps")).to_contain_text("Calibration: skipped")
    expect(page.locator(".steps")).to_contain_text("keeps 99 and excludes 225")
    assert visitor.accessibility_faults(within=OUR_MARKUP) == []
    page.get_by_text("6. Benchmarking").click()
    visitor.sees("How much benchmarking moves each")
    visitor.go("Publish")
    estimates = pd.read_csv(visitor.result_file("estimates.csv", folder), dtype={"area": str})
    regions = estimates.query("level == 'region'").pivot(index="area", columns="estimator", values="estimate")
    assert regions["fh"].to_numpy() == pytest.approx(regions["direct"].to_numpy(), abs=1e-10)
    return estimates


def publish(visitor):
    page = visitor.page
    visitor.type("Title", "Pobreza comunal 2017")
    # 27 for their CVs, and 5 with no sample whose covariates lie far out.
    visitor.sees("see what it hides (32)")
    visitor.unfold("see what it hides")
    visitor.type("Suppress above this CV", "0.25")
    expect(page.get_by_text("see what it hides (32)")).to_have_count(0)
    visitor.unfold("Share out a fund")
    visitor.type("Amount to share", "1000000000")
    expect(page.locator(".st-key-publish button")).to_be_disabled()
    visitor.click("Leave those areas out")
    visitor.sees("reveals the suppressed estimates")
    page.get_by_text("Show the shares in the atlas").click()
    visitor.settle()
    visitor.click("Publish the atlas")
    visitor.sees(f"Published as “{NAME}”")
    assert visitor.accessibility_faults(within=OUR_MARKUP) == []


def interval_of(row):
    return f"95% interval: {row['lower']:.1%} to {row['upper']:.1%}"


def read_as_policy_staff(visitor, address, temuco):
    page = visitor.page
    visitor.open(address)
    view = visitor.map(345)
    expect(page.locator("h1")).to_have_text("Pobreza comunal 2017")
    visitor.sees("cut-short.atlas is damaged")
    expect(view.locator("#warnings")).to_contain_text("serious warning")
    view.locator("#search").fill("TEMÚCO")
    expect(view.locator("#details .current")).to_contain_text(interval_of(temuco))
    expect(view.locator("#details")).to_contain_text("La Araucanía17.2%")
    view.locator("#tab-decisions").click()
    view.locator("#question").select_option("twice")
    link = page.url
    page.goto("about:blank")
    visitor.open(link)
    expect(view.locator("#details .name")).to_have_text("Temuco")
    expect(view.locator("#answer h2")).to_have_text("Chance of at least twice the national rate")
    assert visitor.accessibility_faults(page.frames[1]) == []
    page.get_by_text("Français").click()
    expect(view.locator("#headline")).to_contain_text("Nombre de pauvres")
    page.get_by_text("Español").click()
    expect(view.locator("#details")).to_contain_text("Intervalo del 95%")
    expect(view.locator("#details .name")).to_have_text("Temuco")


def try_every_other_address(visitor, address):
    page = visitor.page
    for path in ("data", "publish", "?atlas=../outside"):
        visitor.open(f"{address}/{path}")
        expect(page.locator("h1")).to_have_text("Atlas" if "?" in path else "Pobreza comunal 2017")
        others = (
            "input[type=file], [data-testid=stTopNavLink], [data-testid=stSidebarNav], [data-testid=stDownloadButton]"
        )
        expect(page.locator(others)).to_have_count(0)
    for path in ("secret.txt", f"{NAME}.csv", "app/static/secret.txt", "media/secret.txt", "static/..%2fsecret.txt"):
        answer = page.request.get(f"{address}/{path}").text()
        assert "not for readers" not in answer
        assert "Temuco" not in answer


def read_the_files_offline(visitor, shelf, temuco):
    page = visitor.page
    visitor.context.set_offline(True)
    page.goto(f"{(shelf / f'{NAME}.html').as_uri()}#beside=cv")
    expect(page.locator("body[data-drawn='345']")).to_be_visible()
    # The preset publishes no CV above its limit, so the last class is empty.
    assert_painted(page, COOL[1:-1])
    assert page.evaluate("Math.max(...layer.cv)") <= 0.25
    page.locator("#search").fill("temuco")
    expect(page.locator("#details .current")).to_contain_text(interval_of(temuco))
    page.goto((shelf / f"{NAME}-report.html").as_uri())
    visitor.sees("The inclusion rule keeps 99 and excludes 225")
    widths = page.evaluate("[...document.images].map((image) => image.naturalWidth)")
    assert len(widths) > 15
    assert min(widths) > 500
    assert visitor.accessibility_faults() == []
