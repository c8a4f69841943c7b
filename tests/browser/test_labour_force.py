"""Spain's labour-force microdata, from the upload to a benchmarked table, with no study file."""

import pandas as pd
import pytest

from tests.shared import real_file


@pytest.mark.thorough
def test_the_provinces_unemployed_add_up_to_the_survey(visitor, address, tmp_path):
    visitor.open(f"{address}/data")
    visitor.upload_table("survey", real_file("spain/epa_2016q4.csv.gz"))
    visitor.unfold("Prepare: recode, filter")
    visitor.choose("What do you need?", "Keep only a range of values")
    visitor.choose("Column", "EDAD5")
    visitor.type("From (included)", "16")
    visitor.click("Apply")
    # AOI is guessed, with a category for each of its codes from 3 to 9.
    for number, (name, codes) in enumerate({"employed": "4", "unemployed": "6", "inactive": "89"}.items(), start=1):
        for code in codes:
            visitor.choose(f"Values of category {number}", code)
        visitor.type(f"Name of category {number}", name)
    visitor.click("Add the unemployment rate")
    visitor.sees("No problems found")

    visitor.go("Estimate")
    card = ".st-key-card-estimator5"
    visitor.unfold("Advanced", card)
    visitor.choose("Make the areas add up to", "Regions", card)
    visitor.run()
    visitor.go("Publish")
    table = pd.read_csv(visitor.result_file("estimates.csv", tmp_path)).query("estimator == 'compositional'")
    table = table[table["level"] == "area"] if "level" in table else table
    provinces = table.pivot(index="area", columns="indicator", values="estimate")
    assert len(provinces) == 52
    assert provinces["total_unemployed"].sum() == pytest.approx(4_237_799, abs=0.5)
    active = provinces["total_unemployed"] + provinces["total_employed"]
    assert (provinces["total_unemployed"] / active).to_numpy() == pytest.approx(provinces["unemployment_rate"])
