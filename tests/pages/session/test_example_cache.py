"""People who open the same example share what follows from it, and nothing of their own."""

import io

import pandas as pd

from pages.session.workspace import Workspace
from sae_core.study.schema import parse_study
from tests.small_study import SmallStudy


def opener():
    written = []

    def write(_name, folder):
        study = SmallStudy(folder)
        written.append(study.write())
        return parse_study(study.values)

    return written, lambda: Workspace.from_example(write, "small")


def test_an_example_is_written_read_and_checked_once():
    written, open_it = opener()
    first, second = open_it(), open_it()
    assert len(written) == 1
    assert first.data() is second.data()
    assert first.check_estimator(first.estimators[1]) is second.check_estimator(second.estimators[1])
    first.discard()
    assert (second.sources.folder / "survey.csv").read_bytes() == written[0].with_name("survey.csv").read_bytes()
    assert second.data().census.area_means("age")["people"].sum() == 6400


def test_a_change_or_an_upload_is_one_persons_only():
    _written, open_it = opener()
    ana, ben, other = open_it(), open_it(), open_it()
    other.draft["target"]["poverty_line"] = 900
    assert (other.data().survey.line[0], ana.data().survey.line[0]) == (900, 700)
    survey = pd.read_csv(ana.sources.folder / "survey.csv", dtype={"code": str})
    for work, income in ((ana, 500.0), (ben, 800.0)):
        work.add_file("survey", "survey.csv", io.BytesIO(survey.assign(income=income).to_csv(index=False).encode()))
    assert ana.draft == ben.draft
    for work, income in ((ana, 500.0), (ben, 800.0)):
        assert work.remember("first", work.data(), lambda work=work: work.data().survey.target[0]) == income
    assert open_it().data().survey.target[0] == survey["income"][0]
