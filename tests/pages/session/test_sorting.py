"""Files that are dropped together find their roles, and lose nothing when a role is changed."""

import copy
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from pages.session import sorting
from pages.session.workspace import Workspace
from sae_core.problems import InputError
from sae_core.study.runner import run
from tests.shared import real_file


def drop(work, **files):
    texts = {name: each if isinstance(each, str) else each.to_csv(index=False) for name, each in files.items()}
    sorting.add_files(work, [(f"{name}.csv", io.BytesIO(text.encode())) for name, text in texts.items()])
    return work


def kinds(work):
    return {file: sorting.kind_of(work, role) for role, file in work.files.items()}


@pytest.fixture
def work(small):
    return drop(Workspace(), a=small.census, b=small.areas, c=small.survey)


def test_kinds_are_told_by_content_whatever_the_names_and_the_order(small):
    more = small.areas[["code"]].assign(underweight=0.1, mean_income=np.arange(32) * 10.5)
    pairs = pd.DataFrame({"from": small.areas["code"][:-1].to_numpy(), "to": small.areas["code"][1:].to_numpy()})
    work = drop(Workspace(), p=pairs, survey=small.census, x=more, census=small.areas, areas=small.survey)
    assert kinds(work) == {
        "areas.csv": "survey",
        "census.csv": "areas",
        "x.csv": "areas",
        "survey.csv": "census",
        "p.csv": "neighbours",
    }
    assert not work.waiting
    assert len(work.data().sampled) == 30


@pytest.mark.parametrize(
    ("folder", "expected"),
    [
        ("colombia_2018", {"base_FH_2018.rds": "estimates", "statelevel_predictors_df_dam2.rds": "areas"}),
        ("italy_emilia", {"emilia.csv": "estimates", "emilia_districts.gpkg": "map"}),
        ("uruguay_montevideo", {"censo_Montevideo.rds": "census", "encuesta_Montevideo.rds": "survey"}),
        ("messy", {"casen_2017_los_rios.rda": "survey", "casen_comunas.csv": "areas", "r13.topojson": "map"}),
    ],
)
def test_real_files_are_told_apart(folder, expected):
    work = Workspace()
    sorting.add_files(work, [(name, io.BytesIO(real_file(f"{folder}/{name}").read_bytes())) for name in expected])
    assert kinds(work) == expected


def test_a_loose_shapefile_is_put_together():
    work = Workspace()
    with zipfile.ZipFile(real_file("dominican_2021/DOM_provincias_shp.zip")) as parts:
        sorting.add_files(work, [(name, io.BytesIO(parts.read(name))) for name in parts.namelist()])
    assert (list(work.files), work.waiting, len(work.table("map").frame)) == (["map"], {}, 32)


def test_a_file_in_doubt_waits_and_replaces_nothing(work, small):
    before = copy.deepcopy(work.draft)
    estimates = small.areas[["code"]].assign(direct=0.2, variance=0.01)
    drop(work, unweighted=small.survey.drop(columns="weight"), second=small.survey, ready=estimates, broken="")
    assert work.draft == before
    assert set(work.waiting) == {"unweighted.csv", "second.csv", "ready.csv", "broken.csv"}
    assert "same kind as c.csv" in str(work.waiting["second.csv"].reason)
    assert work.waiting["broken.csv"].is_fault
    sorting.remove(work, "second.csv")
    assert sorted(path.stem for path in work.sources.folder.iterdir()) == [
        "a",
        "b",
        "broken",
        "c",
        "ready",
        "unweighted",
    ]


def test_a_file_of_the_same_name_replaces_the_earlier_and_keeps_its_choices(work, small):
    work.draft["target"]["poverty_line"] = 700
    drop(work, c=small.survey.head(1000))
    assert (len(work.table("survey").frame), work.draft["target"]["poverty_line"], work.waiting) == (1000, 700, {})


def test_a_corrected_table_of_another_name_is_not_joined_to_the_earlier(work, small):
    work.draft["areas"]["fill"] = ["national"]
    drop(work, corrected=small.areas.assign(wealth=1.5))
    sorting.replace(work, "corrected.csv", work.waiting["corrected.csv"].rival)
    assert (work.files["areas"], work.draft["areas"]["fill"], work.waiting) == ("corrected.csv", ["national"], {})
    assert not (work.sources.folder / "b.csv").exists()


def test_something_else_under_an_earlier_name_replaces_nothing(work):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("study.toml", "format = 1")
    sorting.add_files(work, [("c.csv", io.BytesIO(b"a,b\n1,2\n1,3\n1,2\n")), ("w.zip", io.BytesIO(saved.getvalue()))])
    assert (work.files["survey"], set(work.waiting)) == ("c.csv", {"2/c.csv", "w.zip"})
    assert "Open it on the Start page" in str(work.waiting["w.zip"].reason)


def test_a_role_that_is_changed_and_changed_back_has_its_choices(work, small):
    drop(work, more=small.areas[["code"]].assign(lights=np.arange(32) / 7))
    work.draft["target"]["poverty_line"] = 700
    work.draft["census"]["recode"] = {"zone": {"rural": "urban"}}
    work.draft["areas"]["fill"] = ["national"]
    before = copy.deepcopy(work.draft)
    sorting.use_as(work, "c.csv", "census")
    assert set(work.waiting) == {"a.csv"}
    sorting.use_as(work, "b.csv", "survey")
    assert set(work.waiting) == {"a.csv", "more.csv"}
    for file, kind in (("c.csv", "survey"), ("a.csv", "census"), ("b.csv", "areas")):
        sorting.use_as(work, file, kind)
    assert (work.draft, work.waiting) == (before, {})


@pytest.mark.parametrize(
    ("text", "urban", "rural"),
    [("zone,poverty_line\nRural,600.5\nUrban,800\n", 800, 600.5), ("poverty_line\n700\n", 700, 700)],
)
def test_a_table_of_poverty_lines_gives_each_row_its_line(small, text, urban, rural):
    work = drop(Workspace(), lines=text, survey=small.survey)
    assert kinds(work) == {"survey.csv": "survey", "lines.csv": "lines"}
    work.add_estimator("direct")
    survey = small.survey
    poor = survey["income"] < np.where(survey["zone"] == "urban", urban, rural)
    expected = (poor * survey["weight"]).groupby(survey["code"]).sum() / survey.groupby("code")["weight"].sum()
    estimates = run(work.study(), work.data()).estimates.dropna(subset="estimate")
    assert estimates["estimate"].to_numpy() == pytest.approx(expected.to_numpy())
    sorting.remove(work, "lines.csv")
    assert "poverty_line" not in work.draft["target"]
    assert work.prepared("survey").columns == list(survey.columns)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("zone,poverty_line\nurban,800\n", "no line where “zone” is rural"),
        ("stratum_name,poverty_line\nA,800\nB,600\n", "needs a column that the survey has too"),
        ("zone,poverty_line\nurban,800\nrural,0\n", "must be above 0"),
    ],
)
def test_lines_that_do_not_cover_the_survey_are_not_used(work, text, message):
    drop(work, lines=text)
    assert message in str(work.waiting["lines.csv"].reason)
    assert "poverty_line" not in work.draft["target"]


def test_a_later_survey_gets_its_lines_from_the_table_and_never_from_its_codes(small):
    zones = np.where(small.survey["zone"] == "urban", 1, 2)
    work = drop(Workspace(), lines="zone,poverty_line\n01,800\n02,600\n03,500\n", s=small.survey.assign(zone=zones))
    drop(work, s=small.survey.assign(zone=zones + 1))
    assert work.data().survey.line_named(None).tolist() == np.where(zones == 1, 600, 500).tolist()
    drop(work, s=small.survey.assign(zone=zones + 2))
    with pytest.raises(InputError, match="“poverty_line” is not given for 4"):
        work.data()


def test_a_survey_with_lines_of_its_own_is_not_said_to_use_the_table(small):
    work = drop(Workspace(), lines="zone,poverty_line\nrural,600\nurban,800\n", s=small.survey)
    drop(work, s=small.survey.drop(columns="age").assign(poverty_line=700))
    assert (work.draft["target"]["poverty_line"], "lines" in work.files) == ("poverty_line", False)


def test_earlier_results_and_a_second_sample_get_no_role_unasked(small):
    results = small.areas[["code"]].assign(estimacion_normal=np.linspace(0.1, 0.4, 32))
    labour = small.areas[["code"]].assign(employed=0.6, employed_var=0.01, inactive=0.3, inactive_var=0.01)
    sample = small.survey[["code", "age", "zone"]]
    work = drop(Workspace(), s=small.survey, a=small.areas, results=results, labour=labour, sample=sample)
    assert kinds(work) == {"s.csv": "survey", "a.csv": "areas"}
    assert "estimacion_normal" in str(work.waiting["results.csv"].reason)
    sorting.use_as(work, "results.csv", "areas")
    assert set(work.waiting) == {"labour.csv", "sample.csv"}


def test_a_course_folder_dropped_whole_joins_neither_its_answers_nor_its_regions():
    work, unused = Workspace(), {"FH_sae_poverty.dta", "direct_glss7_region.dta"}
    used = {"direct_glss7.dta": "estimates", "FHcensus_district.dta": "areas"}
    sorting.add_files(
        work, [(name, io.BytesIO(real_file(f"ghana_fh/{name}").read_bytes())) for name in [*unused, *used]]
    )
    assert (kinds(work), set(work.waiting)) == (used, unused)


def test_a_sample_that_is_taken_as_the_census_brings_its_design(small):
    larger = small.census.assign(weight=12.5, stratum=small.census.index // 400, psu=small.census.index // 10)
    work = drop(drop(Workspace(), survey=small.survey), larger=larger)
    sorting.use_as(work, "larger.csv", "census")
    assert {"weight": "weight", "stratum": "stratum", "psu": "psu"}.items() <= work.draft["census"].items()
    assert work.data().headcount.source == "census_weights"
