"""Matching the survey's variables to the census's, on simulated people and on real files."""

import copy
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tomli_w
from typer.testing import CliRunner

from sae_core.cli import app
from sae_core.study.inputs.comparability import compare_covariates
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.inputs.suggestions import sound_shared_covariates
from sae_core.study.inputs.variables.cuts import likeliest_limits
from sae_core.study.inputs.variables.matches import variable_matches
from sae_core.study.inputs.variables.proposals import propose_categories
from sae_core.study.inputs.variables.shares import Variable
from sae_core.study.inputs.variables.wording import variable_lines
from sae_core.study.methods.combined.inputs import CombinedOptions, with_covariates
from sae_core.study.methods.unit.options import UnitOptions
from sae_core.study.methods.unit.selection import with_candidates
from sae_core.study.schema import parse_data
from sae_core.tables.steps import Preparation, apply_steps
from sae_core.tables.table import Table
from tests.shared import real_file

RNG = np.random.default_rng(7)
SIZE = 3000
AGE = np.minimum(RNG.gamma(1.8, 18, SIZE), 95).astype(int)
SCHOOLING = np.where(AGE < 6, 0, np.minimum(RNG.integers(0, 19, SIZE), np.maximum(AGE - 5, 0)))
MALE, URBAN = RNG.random(SIZE) < 0.49, RNG.random(SIZE) < 0.7
BAND, LEVEL = np.digitize(AGE, [15, 30, 45, 65]), np.digitize(SCHOOLING, [1, 7, 13]) + 1
GROUP = RNG.choice(3, SIZE, p=[0.6, 0.3, 0.1])
ROOMS, MONTHS = np.minimum(RNG.poisson(2.3, SIZE) + 1, 11), 12 * AGE + RNG.integers(0, 12, SIZE)


class Files:
    """The same simulated people in both files, so that a right recode makes their columns equal."""

    def __init__(self, folder, survey, census):
        area = {"code": np.arange(SIZE) % 10 + 1}
        pd.DataFrame({**area, "income": np.arange(SIZE) % 97 + 1, **survey}).to_csv(folder / "survey.csv", index=False)
        pd.DataFrame({**area, **census}).to_csv(folder / "census.csv", index=False)
        self.folder = folder
        self.values = {
            "format": 1,
            "survey": {"file": "survey.csv", "area": "code"},
            "target": {"column": "income", "poverty_line": 30},
            "census": {"file": "census.csv", "area": "code"},
        }

    def data(self):
        return load_data(parse_data(copy.deepcopy(self.values)), Sources(self.folder))

    def confirmed(self):
        for match in variable_matches(self.data()):
            match.confirm(self.values)
        return self.data()


def columns_of(data, name):
    tables = data.survey.table.table, data.census.census.sample
    return [table.categories(name).astype("str").fillna("").tolist() for table in tables]


def suggested(data):
    return [column for columns in sound_shared_covariates(data).values() for column in columns]


CODINGS = {
    "numbers against words": ({"sexo": 2 - MALE}, {"sexo": np.where(MALE, "Hombre", "Mujer")}),
    "words against numbers": ({"sex": np.where(MALE, "Male", "Female")}, {"P02_SEXO": 2 - MALE}),
    "two languages": ({"sex": np.where(MALE, "M", "F")}, {"sexo": np.where(MALE, "Hombre", "Mujer")}),
    "a yes or no": ({"sexo": 2 - MALE}, {"female": 1 - MALE}),
    "1 and 2 against 1 and 0": ({"area_ee": 2 - URBAN}, {"area": URBAN * 1}),
    "equal codes the other way round": ({"zone": 2 - URBAN}, {"zone": 1 + URBAN}),
    "names known by their words": (
        {"v7": np.where(URBAN, "Urbano", "Rural")},
        {"u": np.where(URBAN, "urban", "rural")},
    ),
    "codes from 0 and from 1": ({"tenure": GROUP}, {"tenure": GROUP + 1}),
    "years against classes": ({"edad": AGE}, {"edad": BAND + 1}),
    "classes against years": ({"age_group": BAND}, {"edad": AGE}),
    "years against ranges": ({"age": AGE}, {"age": np.array(["<7", "7-22", "23+"])[np.digitize(AGE, [7, 23])]}),
    "years against lower limits": ({"age": AGE}, {"age": AGE // 5 * 5}),
    "ranges within ranges": (
        {"age": np.array(["0-14", "15-29", "30-44", "45-64", "65+"])[BAND]},
        {"age": np.array(["under 30", "30 to 64", "65 and over"])[np.digitize(AGE, [30, 65])]},
    ),
    "a code for not applicable": ({"anoest": SCHOOLING}, {"anoest": np.where(AGE < 6, 98, LEVEL)}),
    "blanks against that code": (
        {"anoest": np.where(AGE < 10, np.nan, SCHOOLING)},
        {"anoest": np.where(AGE < 10, 98, LEVEL)},
    ),
    "blanks in both": ({"job": np.where(AGE < 15, np.nan, GROUP)}, {"job": np.where(AGE < 15, np.nan, GROUP)}),
    "a number under two names": ({"edad": AGE}, {"age": AGE}),
    "numbered labels": ({"sex": np.where(MALE, "1. Male", "2. Female")}, {"sex": np.where(MALE, "2 Male", "1 Female")}),
    "one letter with two meanings": ({"p2": np.where(MALE, "M", "F")}, {"p2": np.where(MALE, "H", "M")}),
    "a top code in the census": ({"rooms": ROOMS}, {"rooms": np.minimum(ROOMS, 5)}),
    "a top code in the survey": ({"rooms": np.minimum(ROOMS, 7)}, {"rooms": ROOMS}),
    "a top code of a number": ({"age": AGE}, {"age": np.minimum(AGE, 65)}),
    "months against years": ({"age_months": MONTHS}, {"age": AGE}),
    "years against months": ({"age": AGE}, {"age": MONTHS}),
}


@pytest.mark.parametrize("coding", CODINGS)
def test_a_confirmed_proposal_gives_each_person_the_same_value_in_both_files(coding, tmp_path):
    files = Files(tmp_path, *CODINGS[coding])
    assert suggested(files.data()) == []
    data = files.confirmed()
    [name] = suggested(data)
    in_survey, in_census = columns_of(data, name)
    assert in_survey == in_census
    assert len(set(in_survey)) > 1
    assert [match.state for match in variable_matches(data)] == ["alike"]


def variable(role, shares, column="x", labels=None):
    return Variable(role, column, pd.Series(shares), labels or {})


@pytest.mark.parametrize(
    ("labels", "limits"),
    [
        ("1. 0-14|2. 15-64|3. 65+", [15, 65]),
        ("Y_LT15|Y15-64|Y_GE65", [15, 65]),
        ("(-Inf,14]|(14,64]|(64,Inf]", [15, 65]),
        ("[0,100)|[100,200)|[200,1e+03)", [100, 200]),
        ("0 a 14|15 a 64|Mayores de 65", [15, 65]),
        ("14 or younger|15-64|over 64", [15, 65]),
        ("unter 15|15 bis unter 65|65 und mehr", [15, 65]),
        ("0-999|1,000-1,999|2.000 y más", [1000, 2000]),
        ("0-0.9|1-2,4|2.5+", [1, 2.5]),
        ("1 room|2 rooms|3 or more", [2, 3]),
        ("1. None|2. Primary|3. Secondary", None),
        ("1 None|2 Primary|3 Secondary", None),
        ("0-4|05-Sep|Oct-14|15-19", None),
    ],
)
def test_labels_are_ranges_only_where_their_numbers_are_amounts(labels, limits):
    starts = variable("census", dict.fromkeys(labels.split("|"), 0.3)).starts
    assert (None if starts is None else starts.tolist()[1:]) == limits


@pytest.mark.parametrize(("yes", "no"), [("1", "0"), ("Yes", "No")])
def test_a_good_that_has_spread_is_not_turned_round(yes, no):
    survey, census = variable("survey", {yes: 0.65, no: 0.35}), variable("census", {"1": 0.35, "0": 0.65})
    assert propose_categories(survey, census).survey.pairs == {yes: "1", no: "0"}


def test_selection_is_offered_only_the_variables_that_are_alike(tmp_path):
    files = Files(tmp_path, {"zone": 2 - URBAN, "tenure": GROUP}, {"zone": 1 + URBAN, "tenure": GROUP})
    options = UnitOptions.model_construct(selection="bic")
    assert with_candidates(files.data(), options).factors == ["tenure"]
    assert with_candidates(files.confirmed(), options).factors == ["zone", "tenure"]


def test_sexes_are_paired_by_custom_although_the_shares_suggest_the_opposite():
    survey = variable("survey", {"1": 0.485, "2": 0.515}, "sexo")
    proposal = propose_categories(survey, variable("census", {"Hombre": 0.51, "Mujer": 0.49}, "sexo"))
    assert proposal.survey.changes == {"1": "Hombre", "2": "Mujer"}
    assert propose_categories(survey, variable("census", {"0": 0.51, "1": 0.49}, "sexo")).basis == "guess"


def test_the_areas_tell_two_categories_apart_where_the_national_shares_mislead(tmp_path):
    urbanity = (np.arange(SIZE) % 10) / 12 + np.arange(SIZE) / SIZE / 4
    files = Files(tmp_path, {"zone": 2 - (urbanity > 0.54)}, {"zone": (urbanity > 0.46) * 1})
    files.confirmed()
    assert files.values["survey"]["recode"] == {"zone": {"2": "0"}}


def test_labels_overrule_equal_codes():
    shares = {"1": 0.5, "2": 0.5}
    survey = variable("survey", shares, labels={"1": "Mujer", "2": "Hombre"})
    census = variable("census", shares, labels={"1": "Male", "2": "Female"})
    assert propose_categories(survey, census).survey.changes == {"1": "2", "2": "1"}


def test_a_pair_that_is_swapped_back_is_not_proposed_again(tmp_path):
    files = Files(tmp_path, *CODINGS["equal codes the other way round"])
    [match] = variable_matches(files.data())
    replace(match, proposal=match.proposal.swapped()).confirm(files.values)
    assert [match.state for match in variable_matches(files.data())] == ["differs"]


def test_no_proposal_merges_a_large_category(rng):
    pool, proposed = ["0", "1", "2", "3", "4", "Hombre", "Mujer", "other"], 0
    for _ in range(150):
        sides = [
            variable(role, dict(zip(codes, rng.dirichlet(np.full(len(codes), 0.7)), strict=True)))
            for role in ("survey", "census")
            for codes in [rng.choice(pool, rng.integers(2, 5), replace=False).tolist()]
        ]
        if proposal := propose_categories(*sides):
            proposed += 1
            for recode in (proposal.survey, proposal.census):
                large = recode.variable.shares[recode.variable.shares > 0.03].index
                becomes = [recode.pairs.get(code, code) for code in large]
                assert len(set(becomes) - {""}) == len(large)
    assert proposed > 10


def test_a_large_category_with_no_counterpart_leaves_the_variable_out(tmp_path):
    files = Files(tmp_path, {"tenure": np.minimum(GROUP, 1)}, {"tenure": GROUP})
    assert suggested(files.confirmed()) == []
    assert "recode" not in files.values["census"]


def test_nothing_is_proposed_that_would_leave_too_many_without_a_value(tmp_path):
    files = Files(tmp_path, {"tenure": GROUP + 1}, {"tenure": np.where(AGE > 50, 9, GROUP + 1)})
    assert [match.state for match in variable_matches(files.data())] == ["differs"]


def test_the_combined_estimator_takes_a_variable_only_once_it_is_matched(tmp_path):
    files = Files(tmp_path, {"edad": AGE, "zone": URBAN * 1}, {"edad": BAND + 1, "zone": URBAN * 1})
    options = CombinedOptions(name="combined", method="combined")
    before, after = (with_covariates(data, options) for data in (files.data(), files.confirmed()))
    assert (before.covariates, before.factors) == ([], ["zone"])
    assert (after.covariates, sorted(after.factors)) == ([], ["edad", "zone"])


def test_equal_means_do_not_make_a_number_and_a_class_code_alike(tmp_path):
    codes = np.array([10, 30, 70])[np.digitize(AGE, [20, 45])]
    data = Files(tmp_path, {"age": AGE}, {"age": codes - round(codes.mean() - AGE.mean())}).data()
    [row] = compare_covariates(data, ["age"], []).itertuples()
    assert abs(row.difference) < 0.05
    assert row.differs
    assert suggested(data) == []


@pytest.mark.parametrize("limits", [[15, 30, 45, 65], [18, 30, 45, 60], [5, 15, 25, 35, 45, 55, 65]])
def test_cuts_are_found_although_the_population_has_aged(limits):
    ages = np.arange(100)
    then, now = (np.exp(-((ages / scale) ** 2)) for scale in (50, 55))
    number = variable("survey", dict(zip(map(str, ages), now / now.sum(), strict=True)))
    assert likeliest_limits(number, np.bincount(np.digitize(ages, limits), then), "age") == limits


def test_a_small_drift_is_left_out_until_accepted_and_a_large_one_for_good(tmp_path):
    older = {"zone": URBAN & (np.arange(SIZE) % 6 > 0), "age": AGE + 20}
    files = Files(tmp_path, {"zone": URBAN, "age": AGE}, older)
    assert suggested(files.data()) == []
    files.values["census"]["accept_differences"] = ["age"]
    assert suggested(files.confirmed()) == ["zone"]


def test_a_column_that_a_filter_uses_keeps_its_years(tmp_path):
    files = Files(tmp_path, {"edad": AGE}, {"edad": BAND + 1})
    files.values["survey"]["keep"] = [{"column": "edad", "min": 15}]
    files.values["census"]["keep"] = [{"column": "edad", "min": 2}]
    data = files.confirmed()
    assert data.survey.in_scope.sum() == (AGE >= 15).sum()
    assert [(match.name, match.state) for match in variable_matches(data)] == [("edad_matched", "alike")]


def test_labels_follow_their_categories():
    table = Table(name="t", frame=pd.DataFrame({"a": [1, 2]}), value_labels={"a": {"1": "Urban", "2": "Rural"}})
    steps = {"derive": [{"name": "b", "method": "copy", "column": "a"}], "recode": {"b": {"1": 2, "2": 1}}}
    assert apply_steps(table, Preparation.model_validate(steps)).value_labels["b"] == {"2": "Urban", "1": "Rural"}


def test_check_prints_keys_that_mend_the_study(tmp_path):
    files = Files(tmp_path, {"sexo": 2 - MALE, "edad": AGE}, {"sexo": np.where(MALE, "Hombre", "Mujer"), "edad": BAND})
    files.values["estimator"] = [{"name": "eb", "method": "census_eb", "factors": ["sexo", "edad"]}]

    def check():
        (tmp_path / "study.toml").write_text(tomli_w.dumps(files.values), encoding="utf-8")
        return CliRunner().invoke(app, ["check", str(tmp_path / "study.toml")])

    refused = check()
    assert refused.exit_code != 0
    for role, keys in tomllib.loads(refused.stdout.partition("of the same name:\n")[2]).items():
        files.values[role] |= keys
    assert files.values["survey"]["recode"] == {"sexo": {"1": "Hombre", "2": "Mujer"}}
    mended = check()
    assert mended.exit_code == 0
    assert "sexo: Alike" in mended.stdout
    assert "edad: Alike" in mended.stdout


@pytest.mark.parametrize(
    ("folder", "survey", "census", "areas", "recodes"),
    [
        ("dominican_2021", "encuestaDOM21N1.rds", "censo_mrp_dam2.rds", ("dam2", "dam2"), {"area": {"2": "0"}}),
        (
            "guatemala_2014",
            "encuestaGTM14N.rds",
            "censo_dam2.rds",
            ("depto", "dam"),
            {"area": {"2": "0"}, "etnia": {"0": "3", "-1": "", "99": ""}},
        ),
    ],
)
@pytest.mark.thorough
def test_real_surveys_get_the_classes_that_their_publisher_documents(folder, survey, census, areas, recodes):
    values = {
        "format": 1,
        "survey": {"file": survey, "area": areas[0], "weight": "_fep"},
        "target": {"column": "ingcorte", "poverty_line": "lp"},
        "census": {"file": census, "area": areas[1], "count": "n"},
    }
    sources = Sources(real_file(folder))
    for _ in range(3):
        data = load_data(parse_data(copy.deepcopy(values)), sources)
        for match in variable_matches(data):
            match.confirm(values)
    limits = {step["name"]: step["limits"] for step in values["survey"]["derive"] if "limits" in step}
    assert limits == {"edad": [15, 30, 45, 65], "anoest": [1, 7, 13]}
    assert values["survey"]["recode"] == recodes
    assert values["census"]["recode"]["anoest"]["98"] == "1"
    assert set(suggested(data)) == {"sexo", "edad", "anoest", *recodes}


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(3))
def test_confirming_every_proposal_ends_and_leaves_the_files_readable(seed, tmp_path):
    rng = np.random.default_rng(seed)
    pools = [
        *([1, 2], [0, 1], [1, 2, 9], [1, 2, 3, 4, 98, 99], [-1, 0, 1, None], ["Hombre", "Mujer", "NS/NR", None]),
        *(["0-14", "15-64", "65+"], [*range(40), 999], [*range(20), None], [0.5, 1.5, 2.5], [*range(400)], [7, None]),
    ]

    def column():
        pool = pools[rng.integers(len(pools))]
        return rng.choice(np.array(pool, dtype=object), SIZE, p=rng.dirichlet(np.full(len(pool), 2.0)))

    names = ["sexo", "edad", "anoest", *(f"v{number}" for number in range(15))]
    files = Files(tmp_path, *({name: column() for name in names} for _ in range(2)))
    for _ in range(2):
        data = files.data()
        matches = variable_matches(data)
        assert len(list(variable_lines(matches, data.spec))) > len(matches)
        for match in matches:
            match.confirm(files.values)
    assert {match.state for match in variable_matches(files.data())} <= {"alike", "accepted", "differs"}
