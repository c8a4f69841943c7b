"""From files as people have them to estimates, with no step outside the dashboard."""

import tomllib

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser.variables import VARIABLES, confirm_variables
from tests.shared import real_file
from tests.small_study import rows, run_values
from tests.study import real_studies

SURVEY, AREAS, CENSUS = (f".st-key-card-{role}" for role in ("survey", "areas", "census"))
LIMITS = "Where each new class starts, separated by semicolons"


def add_step(visitor, card, kind, choices=(), texts=()):
    if not visitor.page.locator(card).get_by_role("combobox", name="What do you need?").is_visible():
        visitor.page.locator(card).get_by_text("Prepare:").click()
        visitor.settle()
    visitor.choose("What do you need?", kind, card)
    for label, option in choices:
        visitor.choose(label, option, f"{card} [data-testid=stExpander]")
    for label, text in texts:
        visitor.type(label, text, card)
    visitor.click("Apply", card)


def downloaded_estimates(visitor, folder, estimator):
    visitor.go("Publish")
    return (
        pd.read_csv(visitor.result_file("estimates.csv", folder), dtype={"area": str})
        .query("estimator == @estimator")
        .set_index("area")
    )


@pytest.mark.thorough
def test_ghana_joins_two_tables_on_a_split_code(visitor, address, tmp_path):
    visitor.open(f"{address}/data")
    visitor.drop(real_file("ghana_fh/direct_glss7.dta"), real_file("ghana_fh/FHcensus_district.dta"))
    expect(visitor.page.locator(".st-key-card-join1")).to_contain_text("Ready-made estimates")
    expect(visitor.page.get_by_text("has 194 of the 194 sampled")).to_have_count(2)
    visitor.go("Estimate")
    visitor.run()
    assert len(downloaded_estimates(visitor, tmp_path, "fh")) == 216


@pytest.mark.thorough
def test_the_dominican_files_reach_eb_by_confirming_proposals(visitor, address, tmp_path):
    folder, study = real_file("dominican_2021"), real_studies.DOMINICAN
    visitor.open(f"{address}/data")
    visitor.drop(folder / study["census"]["file"], folder / study["survey"]["file"], folder / "DOM_provincias_shp.zip")
    visitor.sees("no field matches the area codes")  # the shapes are of provinces
    visitor.click("Do without DOM_provincias_shp.zip")
    # Age, schooling and the zone are recoded, and the last two have drifted in the eleven years since the census.
    confirm_variables(visitor, 5)
    visitor.go("Estimate")
    visitor.run()
    assert len(downloaded_estimates(visitor, tmp_path, "eb")) == 155
    saved = tomllib.loads(visitor.result_file("study.toml", tmp_path).read_text("utf-8"))
    assert saved["survey"]["derive"][:2] == study["survey"]["derive"][:2]
    assert saved["survey"]["recode"] == {"area": {"2": "0"}}
    [model] = [block for block in saved["estimator"] if block["method"] == "census_eb"]
    assert set(model["factors"]) == {"area", "sexo", "edad", "anoest"}
    expected = rows(run_values(saved, folder), "eb")["estimate"]
    pd.testing.assert_series_equal(downloaded_estimates(visitor, tmp_path, "eb")["estimate"], expected)


@pytest.mark.thorough
def test_steps_are_added_by_hand_and_proposals_corrected(visitor, address, small):
    small.census["age"] = 1 + (small.census["age"] >= 40) + (small.census["age"] >= 65)
    small.census["q7"] = (small.census.pop("zone") == "urban") * 1
    small.write()
    visitor.open(f"{address}/data")
    for role in ("survey", "census"):
        visitor.upload_table(role, small.folder / f"{role}.csv")
    visitor.choose("Poverty line", "A fixed amount")
    visitor.type("Amount per person", "700")
    visitor.type(LIMITS, "41; 65", VARIABLES)
    confirm_variables(visitor, 1)
    visitor.sees("age is age in classes, cut at 41, 65")
    visitor.unfold("Variables alike in the survey and the census")
    visitor.choose("In the survey", "zone", VARIABLES)
    visitor.choose("In the census", "q7", VARIABLES)
    visitor.sees("The shares are too close to tell")
    confirm_variables(visitor, 1)
    visitor.sees("q7 is a copy of zone")

    named = "Name of the new column"
    add_step(
        visitor, SURVEY, "Cut a number into classes", [("Column", "income")], [(LIMITS, "500, 900"), (named, "band")]
    )
    add_step(
        visitor, SURVEY, "Make a yes/no column", [("Column", "zone"), ("count as yes", "urban")], [(named, "town")]
    )
    changes = [("Column", "band"), ("Categories to change", "2"), ("Categories to change", "3")]
    add_step(visitor, SURVEY, "Merge or recode categories", changes, [("Change them into", "1")])
    add_step(visitor, CENSUS, "Compute area covariates from the census", [("shares of the categories", "age")])
    for step in ("cut at 500, 900", "town is 1 where zone is urban", "2 → 1, 3 → 1", "are computed from age"):
        visitor.sees(step)


@pytest.mark.thorough
def test_questions_are_asked_and_their_answers_kept(visitor, address, small):
    towns = [
        "Chillán",
        "Bulnes",
        "Cobquecura",
        *(f"{letter * 3}town" for letter in "abcdefghijklmnopqrstuvwxyz"),
        "Lota",
        "Tomé",
        "Arica",
    ]
    names = dict(zip(small.areas["code"], towns, strict=True))
    codes = dict(zip(small.areas["code"], [16101, 16102, 16202, *range(13101, 13130)], strict=True))
    small.areas = small.areas.assign(name=towns, code=small.areas["code"].map(codes))
    small.census["code"] = small.census["code"].map(codes).replace({16101: 8401, 16102: 8402, 16202: 8403})
    small.write()
    survey = small.survey.assign(code=small.survey["code"].map(names).replace("Cobquecura", "Cobcuecura"), weight=5)
    survey["income"] = (10 * survey["income"]).map("{:,.0f}".format).str.replace(",", ".")
    (small.folder / "encuesta.csv").write_bytes(
        ("Encuesta simulada\n\n" + survey.to_csv(sep=";", index=False)).encode("cp1252")
    )

    visitor.open(f"{address}/data")
    for role, name in (("survey", "encuesta.csv"), ("areas", "areas.csv"), ("census", "census.csv")):
        visitor.upload_table(role, small.folder / name)
    visitor.sees("Read with: cp1252, header at row 3")
    visitor.click("A whole number, in the thousands")
    visitor.click("Update the codes")
    visitor.page.get_by_text("Cobcuecura → Cobquecura").click()
    visitor.click("Join the ticked areas")
    expect(visitor.page.get_by_text("has 30 of the 30 sampled")).to_have_count(2)
    add_step(visitor, SURVEY, "Keep only a range of values", [("Column", "age")], [("From (included)", "30")])
    visitor.sees("Only rows where age is ≥ 30")
    visitor.page.locator(SURVEY).get_by_text("Preview, and how").click()
    visitor.choose("Encoding", "iso8859-1", SURVEY)

    visitor.go("Estimate")
    visitor.run()
    visitor.go("Publish")
    saved = tomllib.loads(visitor.result_file("study.toml", small.folder).read_text("utf-8"))
    assert saved["survey"]["read"] == {
        "encoding": "iso8859-1",
        "delimiter": ";",
        "decimal": ",",
        "header_row": 3,
        "header_rows": 1,
        "footer_rows": 0,
    }
    assert (saved["survey"]["rename"], saved["census"]["crosswalk"]) == ({"Cobcuecura": "16202"}, "chile-2018")


def test_a_shapefile_without_its_projection_asks_for_it(visitor, address):
    visitor.open(f"{address}/data")
    visitor.upload("map", real_file("messy/georgia_no_prj_shp.zip"))
    visitor.sees("the coordinates are not degrees")
    visitor.type("Coordinate system (EPSG code)", "26916")
    expect(visitor.page.locator(".st-key-card-map p.strong")).to_have_text("georgia_no_prj_shp.zip")
    assert visitor.page.get_by_role("button", name="Empty template").count() == 3
