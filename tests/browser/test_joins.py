"""From Guatemala's raw files to a map of its departments."""

import tomllib

import pytest
from playwright.sync_api import expect

from geodata.reading import read_boundaries
from sae_core.tables.names import bare_name
from tests.shared import real_file
from tests.small_study import run_values


@pytest.mark.thorough
def test_guatemalas_raw_files_reach_a_map_of_departments(visitor, address, tmp_path):
    folder = real_file("guatemala_2014")
    visitor.open(f"{address}/data")
    visitor.drop(*folder.iterdir())
    visitor.sees("It seems to be a table of smaller areas")
    visitor.click("Discard this file")
    summary = "22 of the 22 areas of “Survey” are in every file."
    visitor.unfold(summary)
    visitor.sees("Boundaries, by “ADM1_NAME”")
    visitor.page.get_by_text(summary).scroll_into_view_if_needed()
    visitor.page.screenshot(path=tmp_path / "matched.png")

    visitor.details("map")
    visitor.choose("Area code", "NSO_CODE", ".st-key-card-map")
    visitor.sees("No area matches between")
    visitor.page.get_by_text("No area matches between").first.scroll_into_view_if_needed()
    visitor.page.screenshot(path=tmp_path / "doubted.png")
    visitor.click("Boundaries: in “NSO_CODE”, read 1612 as 16")
    visitor.sees(f"{summary} Their names and populations agree.")

    visitor.go("Estimate")
    visitor.run()
    visitor.go("Maps")
    # The two lakes have no code, and are drawn together as a shape with no estimate.
    expect(visitor.map(22 + 1).locator(".legend").first).to_contain_text("No estimate (1)")
    visitor.page.screenshot(path=tmp_path / "map.png")
    visitor.go("Publish")
    data = run_values(tomllib.loads(visitor.result_file("study.toml", tmp_path).read_text("utf-8")), folder).data
    # The shapes were joined by code, so their departments' names are an independent check.
    official = read_boundaries(folder / "Guatemala_adm2_shp.zip").dropna(subset="NSO_CODE")["ADM1_NAME"]
    assert data.names[data.map.rows["area"][official.index]].map(bare_name).tolist() == official.map(bare_name).tolist()
    assert data.names[["01", "10"]].tolist() == ["Guatemala", "Suchitepéquez"]
