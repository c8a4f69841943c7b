import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sae_core import InputError, run_study, write_example
from sae_core.simulation.countries import COUNTRIES, simulate_country
from sae_core.simulation.facts import chile, spain
from sae_core.simulation.labour import simulate_labour
from tests.shared import real_file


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


@pytest.fixture(scope="module")
def countries():
    """Each country's households, with their area's name and region."""
    tables = {}
    for name, country in COUNTRIES.items():
        population = simulate_country(country, np.random.default_rng(country.seed))
        households = population.households.merge(population.areas[["code", "name", "region"]])
        tables[name] = households.assign(poor=households["income"] < households["zone"].map(country.lines))
    return tables


def poverty_by(households, column):
    people = households["household_size"]
    return (
        100 * (people * households["poor"]).groupby(households[column]).sum() / people.groupby(households[column]).sum()
    )


@pytest.mark.parametrize(
    ("name", "national", "largest"),
    [
        ("chile", 8.6, ["Puente Alto", "Maipú", "Santiago"]),
        ("spain", 20.5, ["Madrid", "Barcelona", "València/Valencia"]),
    ],
)
def test_a_country_has_the_published_poverty_and_its_people_in_the_real_cities(countries, name, national, largest):
    households = countries[name]
    assert poverty_by(households, "region").to_dict() == pytest.approx(COUNTRIES[name].poverty, abs=0.4)
    assert 100 * np.average(households["poor"], weights=households["household_size"]) == pytest.approx(
        national, abs=0.2
    )
    assert list(households.groupby("name")["household_size"].sum().nlargest(3).index) == largest


def test_chile_has_zero_incomes_heavy_tails_and_clusters(countries):
    households = countries["chile"]
    assert (households["income"] == 0).mean() == pytest.approx(0.003, rel=0.1)
    earners = households[households["income"] > 0]
    residual = np.log(earners["income"]) - np.log(earners["income"]).groupby(earners["code"]).transform("mean")
    assert stats.kurtosis(residual) > 0.5
    blocks = residual.groupby(earners["block"])
    assert blocks.mean().var() > 2 * residual.var() / blocks.size().mean()


def test_chiles_figures_are_the_published_ones_and_its_comunas_rank_like_the_real_ones(countries):
    workbook = "chile_official/PLANILLA_Estimaciones_comunales_tasa_pobreza_por_ingresos_multidimensional_2017.xlsx"
    official = pd.read_excel(real_file(workbook), header=2, engine="calamine", usecols=[0, 3, 4])
    official = official.set_axis(["code", "poor", "rate"], axis="columns").eval("people = poor / rate")
    official.index = official.pop("code").astype(str).str.zfill(5)
    regions = official.groupby(countries["chile"].groupby("code")["region"].first()).sum()
    assert (100 * regions["poor"] / regions["people"]).to_dict() == pytest.approx(chile.POVERTY, abs=0.051)
    assert poverty_by(countries["chile"], "code").corr(official["rate"], method="spearman") > 0.7


def test_the_labour_force_has_the_published_unemployment_and_its_people_in_the_real_cities(rng):
    force = simulate_labour("spain-municipalities", spain.GALICIA, 2_350_000, 20, rng)
    table = force.truth.assign(people=force.areas["population_16_plus"]).eval("active = people * (1 - share_inactive)")
    totals = table.groupby(table["area"].str[:2])[["total_unemployed", "active"]].sum()
    rates = 100 * totals["total_unemployed"] / totals["active"]
    assert rates.to_dict() == pytest.approx({code: spain.UNEMPLOYMENT[code] for code in rates.index}, abs=0.05)
    assert force.areas.loc[force.areas["population_16_plus"].idxmax(), "name"] == "Vigo"
