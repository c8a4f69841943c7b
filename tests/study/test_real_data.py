import pandas as pd
import pytest

from tests.shared import real_file
from tests.small_study import notices, rows, run_values
from tests.study import real_studies

COVARIATES = [
    "prop_fonasa_ab_2019",
    "prop_isapre_2019",
    "promedio_anios_escolaridad18_2017",
    "prop_rural_2020",
    "prop_poblacion_indigena_todos_2017",
    "prop_b50median_afc_2020",
    "prop_hog_con_hacinamiento_2017",
]
CLASSES = ["area", "sexo", "edad", "anoest", "etnia"]


def chile_values(*estimators):
    return {
        "format": 1,
        "survey": {"file": "survey.csv.gz", "area": "dam2", "weight": "fep", "stratum": "estrato", "psu": "upm"},
        "target": {"column": "ingreso", "poverty_line": "lp"},
        "areas": {"file": "covariates_admin2020.csv", "area": "comuna"},
        "census": {
            "file": "census_cells.csv.gz",
            "area": "dam2",
            "count": "n",
            "recode": {"etnia": {"2": "3"}, "anoest": {"99": "3"}},
        },
        "map": {"boundaries": "chile-comunas"},
        "estimator": list(estimators),
    }


def chile(*estimators):
    return run_values(chile_values(*estimators), real_file("chile_casen2017"))


def official_rates():
    file = real_file(
        "chile_official/PLANILLA_Estimaciones_comunales_tasa_pobreza_por_ingresos_multidimensional_2017.xlsx"
    )
    table = pd.read_excel(file, engine="calamine", header=2)
    return table.iloc[:, 4].set_axis(table.iloc[:, 0].astype(str))


@pytest.mark.parametrize(
    ("options", "correlation"),
    [
        ({"method": "fay_herriot", "covariates": COVARIATES, "factors": ["region"]}, 0.81),
        ({"method": "census_eb", "factors": CLASSES}, 0.77),
        ({"method": "census_eb", "factors": CLASSES, "covariates": COVARIATES}, 0.77),
    ],
)
@pytest.mark.thorough
def test_chile_with_default_options(options, correlation):
    finished, official = chile({"name": "model", **options}), official_rates()
    aggregate = finished.estimators[0].aggregates["poverty_rate"]
    assert aggregate.survey == pytest.approx(0.1071, abs=5e-5)
    assert aggregate.model == pytest.approx(0.1071, abs=0.01)
    assert rows(finished, "model")["estimate"][official.index].corr(official) >= correlation
    assert "households_inferred" in notices(finished)
    assert ("clustered_sample" in notices(finished)) == (options["method"] == "census_eb")


@pytest.mark.parametrize("method", ["informative_eb", "mixture_eb"])
def test_chile_where_ebs_assumptions_may_fail(method):
    options = {"factors": CLASSES, "transformation": "ordered_quantile", "replicates": 2}
    finished, official = chile({"name": "model", "method": method, **options}), official_rates()
    result, table = finished.estimators[0], rows(finished, "model")
    assert result.aggregates["poverty_rate"].model == pytest.approx(0.1071, abs=0.01)
    assert table["estimate"][official.index].corr(official) >= 0.77
    assert table["mse"].gt(0).all()
    assert result.output.models[0].summary.converged
    assert "clustered_sample" in notices(finished)


def test_the_textbook_log_doubles_chiles_poverty_and_is_caught():
    finished = chile({"method": "census_eb", "factors": CLASSES, "transformation": "log", "shift": 1, "replicates": 0})
    assert finished.estimators[0].aggregates["poverty_rate"].model == pytest.approx(0.222, abs=0.005)
    assert finished.notices()[0].code == "aggregate_disagrees"


@pytest.mark.parametrize(
    ("study", "folder", "areas", "sampled", "rate"),
    [
        (real_studies.GHANA, "ghana_fh", 216, 182, 0.252),
        (real_studies.COLOMBIA, "colombia_2018", 1122, 379, 0.411),
        (real_studies.DOMINICAN, "dominican_2021", 155, 143, 0.225),
        (real_studies.MONTEVIDEO, "uruguay_montevideo", 1055, 931, 0.022),
    ],
)
def test_fay_herriot_elsewhere_from_the_original_files(study, folder, areas, sampled, rate):
    finished = run_values(
        {**study, "estimator": [block for block in study["estimator"] if block["name"] == "fh"]}, real_file(folder)
    )
    table, aggregate = rows(finished, "fh"), finished.estimators[0].aggregates["poverty_rate"]
    assert (len(table), (table["source"] == "model").sum()) == (areas, sampled)
    assert aggregate.survey == pytest.approx(rate, abs=5e-4)
    assert aggregate.agrees


def test_ghana_agrees_with_the_world_banks_course():
    theirs = pd.read_stata(real_file("ghana_fh/FH_sae_poverty.dta"), convert_categoricals=False).set_index("district")
    ours = rows(run_values(real_studies.GHANA, real_file("ghana_fh")), "fh")["estimate"]
    assert ours.set_axis(ours.index.astype(float)).corr(theirs["fh_fgt0"]) > 0.9


@pytest.mark.parametrize(
    ("study", "folder", "areas"),
    [(real_studies.DOMINICAN, "dominican_2021", 155), (real_studies.MONTEVIDEO_EB, "uruguay_montevideo", 1055)],
)
@pytest.mark.thorough
def test_eb_on_an_older_census_runs_and_says_what_differs(study, folder, areas):
    finished = run_values({**study, "estimator": study["estimator"][-1:]}, real_file(folder))
    assert rows(finished, "eb")["mse"].count() == areas
    assert "anoest" in notices(finished)["covariates_differ"]
    assert "aggregate_disagrees" in notices(finished)
