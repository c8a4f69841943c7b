import io

import numpy as np
import pandas as pd
import pytest

from pages.lessons import benchmarking, composite, diagnostics
from pages.lessons.country import country, model, survey, typical_error
from pages.lessons.course import LESSONS
from pages.lessons.exercises import exercise_zip
from pages.session.workspace import Workspace
from sae_core.study.runner import run

PICTURED = {
    "direct": lambda: survey()["estimate"],
    "composite": lambda: composite.estimates(composite.suggested_weight()),
    "diagnostics": lambda: diagnostics.estimates(10)["estimate"],
    "benchmarking": lambda: benchmarking.estimates("national")["estimate"],
}


@pytest.mark.parametrize("lesson", LESSONS.values(), ids=LESSONS)
@pytest.mark.thorough
def test_the_download_opens_as_saved_work_and_gives_the_lessons_numbers(lesson):
    work = Workspace.from_bundle(io.BytesIO(exercise_zip(lesson)), "lesson.zip")
    work.offer_estimators()
    chosen = work.chosen_estimators()
    assert [each.values["name"] for each in chosen] == [each["name"] for each in lesson.exercise.estimators]
    assert [notice for each in chosen for notice in work.check_estimator(each) if notice.level == "serious"] == []
    finished = run(work.study(), work.data(), lambda *_: None)
    assert work.draft["simulated"]
    assert [notice for notice in finished.notices() if notice.level == "serious"] == []

    truth = pd.read_csv(work.sources.folder / "truth.csv", dtype={"area": str}).set_index("area")["simulated_truth"]
    np.testing.assert_allclose(truth, country().truth)
    *others, last = (each.tables["poverty_rate"]["estimate"][truth.index].to_numpy() for each in finished.estimators)
    if lesson.name == "eb-and-ell":
        assert typical_error(others[-1]) < typical_error(last)
    elif lesson.name == "combined":
        assert typical_error(last) < min(map(typical_error, others))
    else:
        pictured = PICTURED.get(lesson.name, lambda: model().prediction()[0])()
        np.testing.assert_allclose(last, pictured, atol=1e-6)
