"""A result from a worker is the one that the command line computes, to the last digit."""

import pandas as pd
import pytest

from pages.session.workspace import Workspace
from sae_core.reporting.atlas.building import build_atlas
from sae_core.reporting.diagnostic_charts import diagnostic_charts
from sae_core.study.inputs.sources import Sources
from sae_core.study.methods.deferred import Deferred
from sae_core.study.models_json import models_document
from sae_core.study.runner import reviewed
from sae_core.study.schema import parse_study
from tests.small_study import SmallStudy, run_values
from tests.study.every_method import income_study, labour_study

CHARTED = ("spatial", "census_eb", "compositional")  # one of each family, since drawing is slow


def both_ways(study):
    study.write()
    work = Workspace()
    work.sources = Sources(study.folder)
    work.adopt(parse_study(study.values))
    work.start()
    here = run_values(study.values, study.folder)
    work.job.wait()
    assert work.job.failure is None
    assert work.job.result.data is work.data()
    return work.job.result, here


def with_larger_areas(run):
    return reviewed(run, run.study.settings.model_copy(update={"levels": ["region"]}))


def charts(run):
    latest = {result.name: result for result in run.estimators}
    found = [diagnostic_charts(run, each, next(iter(each.tables))) for each in latest.values() if each.name in CHARTED]
    return [(chart.title, str(chart.verdict), chart.figure.to_json()) for own in found for chart in own]


@pytest.mark.parametrize("make", [income_study, labour_study])
@pytest.mark.thorough
def test_every_method_survives_the_trip(make, tmp_path):
    study = make(tmp_path)
    study.neighbours.to_csv(tmp_path / "neighbours.csv", index=False)
    sent, here = map(with_larger_areas, both_ways(study))
    pd.testing.assert_frame_equal(sent.estimates, here.estimates, check_exact=True)
    pd.testing.assert_frame_equal(sent.diagnostics, here.diagnostics, check_exact=True)
    assert repr(models_document(sent)) == repr(models_document(here))
    assert list(map(str, sent.notices())) == list(map(str, here.notices()))
    assert charts(sent) == charts(here)
    names, indicator = [each.name for each in here.study.estimators], here.data.indicators[0].name
    assert len({repr(build_atlas(run, None, names, [indicator], decisions=False)) for run in (sent, here)}) == 1


@pytest.mark.thorough
def test_the_server_is_left_no_bootstrap_to_run(tmp_path, monkeypatch):
    study = SmallStudy(tmp_path)
    study.areas["region"] = ["north", "south"] * 16
    study.values["areas"]["region"] = "region"
    study.values["target"]["indicators"] = ["mean", "gini"]
    study.values["estimator"][1]["mse"] = "analytical"
    study.values["levels"] = ["region"]
    sent, here = both_ways(study)
    stricter = here.study.settings.model_copy(
        update={"quality": here.study.settings.quality.model_copy(update={"caution_cv": 0.01})}
    )
    expected = reviewed(here, stricter).estimates
    monkeypatch.setattr(Deferred, "__call__", lambda deferred: deferred._value)
    monkeypatch.setattr(type(sent.study.estimators[2]), "predict", None)
    pd.testing.assert_frame_equal(reviewed(sent, stricter).estimates, expected, check_exact=True)
    assert sent.estimators[1].output.joint["mean"].draw().errors.shape == (30, 32)
