"""Several poverty lines at once, the number of poor, and FGT of any order."""

import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sae_core.problems import InputError
from sae_core.reporting.atlas.publishing import publish
from sae_core.study.inputs.sources import Sources
from sae_core.study.models_json import models_document
from sae_core.study.schema import parse_study
from tests.small_study import SmallStudy, rows, run_values

LINES = {"700": 700, "own": "own", "60% of the median": {"median_share": 0.6}}
KINDS = ["poverty_rate", "number_of_poor", "fgt_0.5", "sen", "mean"]


def study_with(folder, line, indicators=KINDS):
    study = SmallStudy(folder)
    study.survey["own"] = np.where(study.survey["zone"] == "urban", 1100, 900)
    study.values["target"].update(poverty_line=line, indicators=indicators)
    study.values["levels"] = ["national"]
    study.values["estimator"] = [
        {"name": "direct", "method": "direct"},
        {"name": "fh", "method": "fay_herriot", "covariates": ["wealth"], "replicates": 4, "benchmark": "national"},
        {"name": "greg", "method": "greg", "covariates": ["age"]},
    ]
    return study


@pytest.fixture(scope="module")
def several(tmp_path_factory):
    study = study_with(tmp_path_factory.mktemp("lines"), list(LINES.values()))
    return study, study.run()


def test_the_new_indicators_are_those_computed_by_hand(several):
    study, finished = several
    area = study.survey[study.survey["code"] == "03"]
    shortfall = (1 - area["income"] / area["own"]).clip(lower=0)
    found = finished.estimates.query("estimator == 'direct' and area == '03' and line == 'own'").set_index("indicator")
    assert found.loc["number_of_poor", "estimate"] == pytest.approx(area["weight"][shortfall > 0].sum())
    assert found.loc["fgt_0.5", "estimate"] == pytest.approx(np.average(shortfall**0.5, weights=area["weight"]))


@pytest.mark.parametrize("label", list(LINES)[1:])
def test_each_line_gives_what_it_gives_alone(several, tmp_path, label):
    alone, together = study_with(tmp_path, LINES[label], KINDS[:-1]).run().estimates, several[1].estimates
    assert "line" not in alone
    pd.testing.assert_frame_equal(
        together[together["line"] == label].drop(columns="line").reset_index(drop=True), alone
    )


def test_a_model_of_the_number_of_poor_is_that_of_their_rate(tmp_path):
    finished = study_with(tmp_path, 900, KINDS[:2]).only("fh", replicates=5).run()
    rate, count = (rows(finished, "fh", name).query("level == 'area'")["estimate"] for name in KINDS[:2])
    np.testing.assert_allclose(count, 200 * rate)


def test_the_files_name_the_kind_and_the_line(several):
    finished = several[1]
    expected = {(kind, label) for kind in KINDS[:-1] for label in LINES} | {("mean", "")}
    models = pd.DataFrame(models_document(finished)["models"])
    for table in (finished.estimates, finished.diagnostics, models):
        assert set(zip(table["indicator"], table["line"].fillna(""), strict=True)) == expected
    assert str(finished.indicator("poverty_rate").title) == "Poverty rate (line: 700)"


def test_a_saved_study_and_an_atlas_keep_every_line(several):
    study, finished = several
    saved = tomllib.loads(finished.settled_study.to_toml())
    assert saved["estimator"][1]["transformation"]["poverty_rate@own"] == "binomial"
    assert parse_study(saved).data == finished.study.data
    settings = parse_study({**saved, "publish": {"indicators": ["number_of_poor@own"]}}).settings
    atlas = publish(replace(finished, study=replace(finished.study, settings=settings)), Sources(study.folder)).atlas
    assert [each.name for each in atlas.content.indicators] == ["number_of_poor@own"]


def test_a_further_line_takes_its_own_benchmark(tmp_path):
    study = study_with(tmp_path, [700, 900], ["poverty_rate"])
    study.only("fh", benchmark="national", benchmark_values={"poverty_rate@900": {"national": 0.35}}).write()
    whole = run_values(study.values, tmp_path).estimates.query("level == 'national'").set_index("line")["estimate"]
    assert whole["900"] == pytest.approx(0.35)
    assert whole["700"] < 0.3


@pytest.mark.parametrize(
    ("target", "said"),
    [
        ({"poverty_line": [700, 700.0]}, "given twice"),
        ({"poverty_line": list(range(1, 8))}, "at most 6"),
        ({"poverty_line": [700, -1]}, "poverty_line.2"),
        ({"poverty_line": []}, "not empty"),
        ({"indicators": ["fgt_10.5"]}, "from 0 to 10"),
        ({"indicators": ["poverty_rate@700"]}, "without its line"),
    ],
)
def test_faults_are_explained(target, said):
    with pytest.raises(InputError, match=said):
        parse_study({"format": 1, "survey": {"file": "s", "area": "a"}, "target": {"column": "y", **target}})
