"""A multidimensional index, from the form to the atlas."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from sae_core.study.inputs.sources import Sources
from sae_core.tables.options import ReadOptions
from tests.shared import real_file
from tests.study.real_studies import DOMINICAN

WEIGHTS = {"nbi_agua_ee": 2, "nbi_saneamiento_ee": 1, "nbi_matviv_ee": 1, "nbi_combus_ee": 1}


@pytest.mark.thorough
def test_an_index_of_the_dominican_needs_is_built_run_and_explained(visitor, address, tmp_path):
    folder, page = real_file("dominican_2021"), visitor.page
    visitor.open(f"{address}/data")
    visitor.drop(folder / DOMINICAN["survey"]["file"], folder / DOMINICAN["areas"]["file"])
    visitor.details("survey")
    visitor.unfold("Multidimensional poverty")
    visitor.sees("Choose at least two deprivations.")
    for column in WEIGHTS:
        visitor.choose("Deprivations", column)
    visitor.sees("is read as a code for no value")
    visitor.answer(page.get_by_role("button", name="It means no value"))
    visitor.choose("Target", "(none)")
    page.get_by_role("spinbutton", name="agua").fill("2")
    page.keyboard.press("Enter")
    visitor.settle()
    visitor.type("Cutoff (%)", "40")

    survey = Sources(folder).table(DOMINICAN["survey"]["file"], ReadOptions()).frame.query("nbi_agua_ee >= 0")
    poor = sum(weight * survey[column] for column, weight in WEIGHTS.items()) >= 2
    headcount = np.average(poor, weights=survey["_fep"])
    expect(page.locator(".tile", has_text="(H)")).to_contain_text(f"{headcount:.1%}")

    visitor.go("Estimate")
    visitor.run()
    expect(page.get_by_text("Do not publish")).to_have_count(0, timeout=1000)
    visitor.go("Diagnostics")
    visitor.go("Publish")
    saved = tomllib.loads(visitor.result_file("study.toml", tmp_path).read_text("utf-8"))
    assert saved["target"] == {"deprivations": [*WEIGHTS], "deprivation_weights": WEIGHTS, "deprivation_cutoff": 0.4}
    table = pd.read_csv(visitor.result_file("estimates.csv", tmp_path)).query("estimator == 'combined'")
    shares = table[table["indicator"].str.contains("contribution")].groupby("area")["estimate"].sum()
    assert len(shares) >= 155
    assert shares.to_numpy() == pytest.approx(1, abs=1e-4)


@pytest.mark.thorough
def test_the_example_says_what_drives_an_areas_poverty(visitor, address):
    visitor.open(address)
    visitor.page.locator(".st-key-example-chile-multidimensional button").click()
    view = visitor.map(74)
    visitor.settle()
    view.locator("#search").fill("Temuco")
    view.locator("#search").press("Enter")
    expect(view.locator(".driver")).to_have_count(8)
    shares = [int(text.rstrip("%")) for text in view.locator(".driver .heading b").all_inner_texts()]
    assert shares == sorted(shares, reverse=True)
    assert sum(shares) == pytest.approx(100, abs=4)
