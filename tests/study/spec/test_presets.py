import tomllib

import numpy as np
import pandas as pd
import pytest

from sae_core.study.schema import parse_study
from tests.small_study import notices
from tests.study.official import FH, close, mean_by, table

BARE = {"name": "fh", "method": "fay_herriot", "replicates": 30}


def test_a_preset_with_no_estimator_runs_the_official_steps_and_keeps_its_numbers(office):
    del office.values["estimator"]
    office.survey["psu"] = office.survey.index // 2
    finished = office.using(preset="chile", levels=["region"]).run()
    direct, model = finished.study.estimators
    assert (direct.method, model.inclusion, model.selection, model.replicates) == ("direct", "chile", "bic", 1000)
    assert {"skipped_nonresponse", "skipped_calibration"} <= set(notices(finished))
    assert list(finished.data.survey.weighting.steps) == ["base", "trimming"]
    regions = mean_by(table(finished, "fh")["estimate"], office.column("people"), office.column("region"))
    close(regions, table(finished, "direct", level="region")["estimate"])
    again = office.run_again(finished.settled_study)
    pd.testing.assert_frame_equal(again.estimates, finished.estimates, check_exact=True)


def test_a_studys_own_keys_override_the_preset(office):
    own = {**FH, "inclusion": "all", "selection": "none", "forced": [], "benchmark": "none", "interval": "model_scale"}
    own |= {"smoothing": "clustered", "transformation": "binomial"}
    plain = table(office.using(FH).run(), "fh")
    office.using(own, preset="chile", weights={"trimming": "none"}, quality={"caution_n": 5})
    finished = office.run()
    pd.testing.assert_frame_equal(table(finished, "fh").drop(columns="quality"), plain.drop(columns="quality"))
    assert (finished.study.settings.quality.caution_n, finished.study.settings.quality.caution_cases) == (5, 50)


def test_tables_of_totals_and_benchmarks_survive_the_study_file(office):
    given = {**FH, "benchmark": "region", "benchmark_values": {"poverty_rate": {"R0": 0.2, "R 1": 0.3}}}
    keys = {"calibration": "raking", "totals": {"zone": {"rural": 1, "urban": 2}, "age": 3}}
    study = parse_study(office.using(given, {**given, "name": "second"}, weights=keys, preset="chile").values)
    assert parse_study(tomllib.loads(study.to_toml())).to_values() == study.to_values()


@pytest.mark.parametrize(
    ("estimator", "weights", "code", "message"),
    [
        ({}, {"nonresponse": "class"}, "nonresponse", "Non-response: It needs a column"),
        ({}, {"calibration": "raking"}, "calibration", "Calibration: It needs totals"),
        ({"benchmark": "region"}, {}, "benchmark", "Benchmarking: The areas are not assigned"),
        ({"forced": ["region"]}, {}, "region_effects", "Region effects: The areas are not assigned"),
    ],
)
def test_a_step_without_its_input_is_skipped_by_the_preset_and_else_refused(office, estimator, weights, code, message):
    office.areas = office.areas.drop(columns=["region", "province"])
    del office.values["areas"]["region"], office.values["areas"]["province"]
    office.areas.loc[3, "wealth"] = np.nan
    office.using({**FH, "exclude_n": 0, "exclude_cases": 0, **estimator}, weights=weights).refuses(message)
    assert f"skipped_{code}" in notices(office.using(preset="chile").run())


def test_the_preset_on_ready_made_estimates_skips_what_they_lack(office):
    rates = office.survey.groupby("code")["poor"].mean()
    office.areas = office.areas.assign(rate=office.areas["code"].map(rates), se=0.05)
    areas = {"direct": "rate", "se": "se", "indicator": "poverty_rate"}
    del office.values["survey"], office.values["target"], office.values["areas"]["population"]
    finished = office.using(BARE, preset="chile", areas=areas).run()
    assert {"skipped_smoothing", "skipped_benchmark"} <= set(notices(finished))
    assert table(finished, "fh")["mse"].count() == 32


@pytest.mark.parametrize(
    "target",
    [
        {"column": "poor"},
        {"column": "poor", "denominator": "active"},
        {"column": "income", "poverty_line": 700, "indicators": ["poverty_gap", "gini", "total"]},
    ],
)
def test_the_preset_serves_other_targets(office, target):
    office.values["target"] = target
    found = office.using({**BARE, "include_df": 5}, preset="chile").run().estimates
    assert found["mse"].notna().all()
    assert ((found["lower"] < found["estimate"]) & (found["estimate"] < found["upper"])).all()
