import numpy as np
import pandas as pd
import pytest

from sae_core import InputError, run_study, write_example


@pytest.mark.parametrize(("name", "areas"), [("chile", 345), ("spain", 52)])
@pytest.mark.thorough
def test_examples_add_up_and_their_models_come_nearer_the_truth(name, areas, tmp_path):
    results = run_study(write_example(name, tmp_path))
    truth = pd.read_csv(tmp_path / "truth.csv", dtype={"area": str})
    table = results.estimates.merge(truth).query("indicator == 'poverty_rate'")
    assert all(check["agrees"] for model in results.models for check in model["aggregates"].values())
    assert (table["estimator"] == "eb").sum() == areas
    error = ((table["estimate"] - table["simulated_truth"]) ** 2).groupby(table["estimator"]).mean()
    assert error["eb"] < error["fh"] < error["direct"]
    assert np.mean(table["simulated_truth"].between(table["lower"], table["upper"])[table["estimator"] == "eb"]) > 0.85


@pytest.mark.parametrize(("name", "areas"), [("spain-youth", 52), ("spain-labour", 313)])
@pytest.mark.thorough
def test_the_labour_examples_models_come_nearer_the_truth_in_eight_quarters(name, areas, tmp_path):
    results = run_study(write_example(name, tmp_path))
    table = results.estimates.merge(pd.read_csv(tmp_path / "truth.csv", dtype={"area": str}))
    models = table.query("estimator != 'direct'").eval("covered = lower <= simulated_truth <= upper")
    assert set(models.groupby(["estimator", "indicator"]).size()) == {8 * areas}
    assert models["covered"].mean() > 0.9
    error = (
        table.query("n > 0").eval("e = (estimate - simulated_truth) ** 2").pivot_table("e", "indicator", "estimator")
    )
    assert (error.drop(columns="direct").max(axis=1) < error["direct"]).all()


def test_an_example_is_the_same_each_time_and_overwrites_nothing(spain_study, tmp_path):
    again = write_example("spain", tmp_path)
    assert (again.parent / "survey.csv").read_bytes() == (spain_study.parent / "survey.csv").read_bytes()
    with pytest.raises(InputError, match="already holds"):
        write_example("chile", tmp_path)
