"""Weight steps, further estimators, groups and benchmarks, set up with no study file."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect


@pytest.mark.thorough
def test_the_forms_write_the_study_that_gives_the_numbers(visitor, address, small, rng, tmp_path):
    page = visitor.page
    small.survey["outcome"] = np.where(rng.random(1200) < 0.85, "answered", "refused")
    small.survey["poverty_line"] = 700
    small.write()
    visitor.open(f"{address}/data")
    for role in ("survey", "areas", "census"):
        visitor.upload_table(role, small.folder / f"{role}.csv")
    visitor.unfold("Weights and variance")
    visitor.choose("Outcome in the field", "outcome")
    visitor.choose("Answered", "answered")
    visitor.choose("Eligible, but did not answer", "refused")
    page.get_by_role("tab", name="Calibration").click()
    visitor.choose("Kind of calibration", "Raking")
    visitor.choose("To the census's shares of", "zone")
    visitor.sees("Non-response, Calibration. The Kish effect goes from")
    weights = pd.read_csv(visitor.download("Each row's weights", tmp_path))
    assert weights["calibration"].groupby(small.survey["zone"]).sum().to_dict() == pytest.approx(
        small.census["zone"].value_counts().to_dict()
    )

    visitor.go("Estimate")
    visitor.click("Add an estimator")
    visitor.click("Composite")
    card = ".st-key-card-estimator5"
    visitor.unfold("Advanced", card)
    visitor.choose("Make the areas add up to", "Whole country", card)
    visitor.unfold("Type my own figures")
    visitor.type("Whole country", "0.25", card)
    visitor.run()
    expect(page.locator(".tile", has_text="Composite")).to_contain_text("Adds up to 25.0%")
    visitor.go("Publish")
    study = tomllib.loads(visitor.result_file("study.toml", tmp_path).read_text("utf-8"))
    assert study["weights"]["nonrespondent"] == ["refused"]
    assert study["estimator"][-1]["benchmark_values"] == {"poverty_rate": {"national": 0.25}}
