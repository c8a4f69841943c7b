"""What a file's values mean is asked on the Data page, and one click answers it."""

import tomllib

import numpy as np
import pandas as pd
from playwright.sync_api import expect


def test_the_answers_on_an_encoding_and_on_a_code_are_saved(visitor, address, tmp_path):
    rng = np.random.default_rng(1)
    areas = pd.DataFrame(
        {
            "code": range(901, 931),
            "name": ["Muğla", *(f"K{k}" for k in range(29))],
            "rate": rng.uniform(0.1, 0.4, 30).round(3),
            "moe": 0.05,
            "population": [-666666666, *rng.integers(2000, 6000, 29)],
            "wealth": rng.normal(size=30).round(2),
        }
    )
    (tmp_path / "areas.csv").write_bytes(areas.to_csv(index=False).encode("cp857"))
    visitor.open(f"{address}/data")
    visitor.upload_table("areas", tmp_path / "areas.csv")
    visitor.sees("Which of these is spelt rightly?")
    visitor.click("Muğla (cp857)")
    visitor.choose("Confidence level", "90%")
    visitor.sees("-666666666 (rows 2: code 901) is read as a code for no value")
    visitor.click("It means no value")
    expect(visitor.page.get_by_text("is read as a code")).to_have_count(0)
    visitor.go("Estimate")
    visitor.run()
    visitor.go("Publish")
    saved = tomllib.loads(visitor.result_file("study.toml", tmp_path).read_text("utf-8"))["areas"]
    assert (saved["read"]["encoding"], saved["missing"]) == ("cp857", {"population": [-666666666]})
    assert (saved["margin"], saved["confidence"]) == ("moe", 0.9)
