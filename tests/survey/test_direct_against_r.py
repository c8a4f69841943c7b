import numpy as np
import pandas as pd
import pytest

from sae_core.survey.design import SampleDesign
from sae_core.survey.direct import direct_estimates, direct_intervals
from sae_core.survey.indicators import INDICATORS, weighted_median
from tests.shared import Case, by_area, real_file, reference_data


def nhanes(areas, *, lonely=False, rule="adjust", total=False):
    rows = reference_data("nhanes.csv").dropna(subset="HI_CHOL")
    if lonely:
        rows = rows[~(rows["SDMVSTRA"].isin([75, 89]) & (rows["SDMVPSU"] == 2))]
    design = SampleDesign.declare(
        rows["WTMEC2YR"].to_numpy(), strata=rows["SDMVSTRA"], psus=rows["SDMVPSU"], single_psu=rule
    )
    labels = rows[areas].astype(str).agg("|".join, axis=1)
    return direct_estimates(design, rows["HI_CHOL"].to_numpy(), labels, total=total).sort_index()


def compare(case, ours, columns):
    theirs = by_area(columns)
    ours = ours.loc[theirs.index]
    case.close(ours[["estimate", "n", "df"]], theirs[["estimate", "n", "df"]])
    case.close(np.sqrt(ours["variance"].fillna(0)), theirs["se"])
    usable = ours["variance"].notna()
    case.close(ours["deff"][usable], theirs["deff_replace"][usable])
    case.close((ours["deff"] / (1 - ours["n"] / ours["weight"]))[usable], theirs["deff"][usable])


def test_domains_that_cut_across_strata():
    case = Case("direct_nhanes")
    compare(case, nhanes(["race"]), case["race"])
    compare(case, nhanes(["race", "agecat", "RIAGENDR"]), case["cells"])


def test_korn_graubard_intervals():
    case = Case("direct_nhanes")
    expected = [case["race_ci95"][f"korn_graubard_{end}"] for end in ("low", "high")]
    case.close(direct_intervals(nhanes(["race"]), INDICATORS["poverty_rate"]), expected)


def test_totals():
    case, ours = Case("direct_totals"), nhanes(["race"], total=True)
    case.close(ours["estimate"], case["nhanes_by_race"]["total"])
    case.close(np.sqrt(ours["variance"]), case["nhanes_by_race"]["se"])


@pytest.mark.parametrize("rule", ["adjust", "certainty", "average"])
@pytest.mark.parametrize("kind", ["mean", "total"])
def test_single_psu_strata(rule, kind):
    case, ours = Case("direct_lonely_psu"), nhanes(["race"], lonely=True, rule=rule, total=kind == "total")
    case.close(ours["estimate"], case[rule][kind])
    case.close(np.sqrt(ours["variance"]), case[rule][f"{kind}_se"])


@pytest.mark.parametrize(("column", "key"), [("stype", "ultimate_by_stype"), ("cname", "ultimate_by_county")])
def test_ultimate_clusters(column, key):
    case, rows = Case("direct_apiclus2"), reference_data("apiclus2.csv")
    design = SampleDesign.declare(rows["pw"].to_numpy(), psus=rows["dnum"])
    compare(case, direct_estimates(design, rows["api00"].to_numpy(float), rows[column]), case[key])


@pytest.mark.parametrize(
    ("ours", "theirs"), [("mean", "Mean"), ("poverty_rate", "Head_Count"), ("poverty_gap", "Poverty_Gap")]
)
def test_indicators(ours, theirs):
    case, rows = Case("direct_indicators"), reference_data("eusilcA_smp.csv")
    income, weights = rows["eqIncome"].to_numpy(), (rows["weight"] * rows["eqsize"]).to_numpy()
    values = INDICATORS[ours].unit_values(income, np.full(len(rows), case["threshold"]))
    direct = direct_estimates(SampleDesign.declare(weights), values, rows["state"])
    case.close(direct["estimate"][case["emdi"]["Domain"]], case["emdi"][theirs])
    case.close(0.6 * weighted_median(income, weights), case["laeken_national"]["line_60pct_median"])


def test_molinas_horvitz_thompson_rates_are_totals_over_the_population():
    case, rows = Case("direct_sae_income"), reference_data("incomedata.csv.gz")
    poor = (rows["income"] < 6557.143).to_numpy(float)
    totals = direct_estimates(SampleDesign.declare(rows["weight"].to_numpy()), poor, rows["prov"], total=True)
    rates = totals["estimate"] / reference_data("sizeprov.csv").set_index("prov")["Nd"]
    case.close(rates[case["weighted"]["Domain"]], case["weighted"]["Direct"])
    assert rates[1] == pytest.approx(0.25503732, abs=5e-9)


def test_casen_rates_equal_eclacs():
    rows = pd.read_csv(real_file("chile_casen2017/survey.csv.gz"))
    theirs = pd.read_csv(real_file("chile_casen2017/eclac_direct.csv")).set_index("dam2")
    design = SampleDesign.declare(rows["fep"].to_numpy(float), strata=rows["estrato"], psus=rows["upm"])
    ours = direct_estimates(design, rows["pobreza"].to_numpy(float), rows["dam2"]).loc[theirs.index]
    np.testing.assert_allclose(ours["estimate"], theirs["p"], atol=1e-8)
    assert ours["variance"].isna().sum() == 15
