from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sae_core.survey.design import SampleDesign
from sae_core.survey.direct import direct_estimates, distribution_estimates
from sae_core.survey.indicators import INDICATORS
from sae_core.survey.replicates import fay_replicates, supplied_replicates
from tests.shared import Case, by_area, reference_data

PSU = ["SDMVSTRA", "SDMVPSU"]
EMDI_NAMES = {
    "mean": "Mean",
    "poverty_rate": "Head_Count",
    "poverty_gap": "Poverty_Gap",
    "gini": "Gini",
    "quintile_share": "Quintile_Share",
    "quantile_10": "Quantile_10",
    "quantile_25": "Quantile_25",
    "median": "Median",
    "quantile_75": "Quantile_75",
    "quantile_90": "Quantile_90",
}


def nhanes(*, paired):
    rows = reference_data("nhanes.csv").dropna(subset="HI_CHOL")
    if paired:
        rows = rows.assign(SDMVPSU=rows["SDMVPSU"].clip(upper=2))
    return rows, SampleDesign.declare(rows["WTMEC2YR"].to_numpy(), strata=rows["SDMVSTRA"], psus=rows["SDMVPSU"])


def by_race(rows, design):
    return direct_estimates(design, rows["HI_CHOL"].to_numpy(), rows["race"]).sort_index()


def provinces(design, rows):
    poor, size = (rows["income"] < 6557.143).to_numpy(float), reference_data("sizeprov.csv").set_index("prov")["Nd"]
    totals = direct_estimates(design, poor, rows["prov"], total=True)
    rate, sd = totals["estimate"] / size, np.sqrt(totals["variance"]) / size
    return pd.DataFrame({"SampSize": totals["n"], "Direct": rate, "SD": sd, "CV": 100 * sd / rate})


def horvitz_thompson():
    rows = reference_data("incomedata.csv.gz")
    weights = rows["weight"].to_numpy()
    return provinces(SampleDesign.declare(weights).as_poisson(1 / weights), rows)


def test_totals_with_a_finite_population_correction():
    case, rows = Case("direct_totals"), reference_data("apistrat.csv")
    strata = rows.groupby("stype", sort=False)["fpc"]
    design = SampleDesign.declare(rows["pw"].to_numpy(), strata=rows["stype"])
    design = design.without_replacement((strata.size() / strata.first()).to_numpy())
    theirs = by_area(case["apistrat_enroll_by_county"])
    ours = direct_estimates(design, rows["enroll"].to_numpy(float), rows["cname"], total=True).loc[theirs.index]
    case.close(ours["estimate"], theirs["total"])
    case.close(np.sqrt(ours["variance"]), theirs["se"])


def test_two_stages_without_replacement():
    case, rows = Case("direct_apiclus2"), reference_data("apiclus2.csv")
    districts = rows.groupby("dnum", sort=False)["fpc2"]
    first, second = districts.ngroups / rows["fpc1"].iloc[0], districts.size() / districts.first()
    design = SampleDesign.declare(1 / (first * rows["dnum"].map(second).to_numpy()), psus=rows["dnum"])
    design = design.without_replacement(np.array([first]), second.to_numpy(), rows["snum"])
    theirs = by_area(case["two_stage_by_stype"])
    ours = direct_estimates(design, rows["api00"].to_numpy(float), rows["stype"]).loc[theirs.index]
    case.close(ours[["estimate", "n", "df", "deff"]], theirs[["estimate", "n", "df", "deff_replace"]])
    case.close(np.sqrt(ours["variance"]), theirs["se"])


def test_poisson_variance():
    case = Case("direct_sae_income")
    theirs = pd.DataFrame(case["weighted"]).set_index("Domain")
    case.close(horvitz_thompson().loc[theirs.index, theirs.columns], theirs)


def test_molinas_printed_horvitz_thompson_errors():
    ours = horvitz_thompson()
    assert ours["SD"][1] == pytest.approx(0.04846645, abs=5e-9)
    assert (ours["CV"] > 20).sum() == 15
    printed = [99.97815, 46.35946, 25.33449, 23.80085, 24.57017]
    np.testing.assert_allclose(ours["CV"][[42, 5, 40, 34, 44]], printed, rtol=0, atol=5e-6)


def test_simple_random_sampling_in_each_province():
    case, rows = Case("direct_sae_income"), reference_data("incomedata.csv.gz")
    n = rows.groupby("prov", sort=False).size()
    share = n / reference_data("sizeprov.csv").set_index("prov")["Nd"][n.index]
    design = SampleDesign.declare(1 / rows["prov"].map(share).to_numpy(), strata=rows["prov"])
    theirs = pd.DataFrame(case["srs"]).set_index("Domain")
    case.close(provinces(design.without_replacement(share.to_numpy()), rows).loc[theirs.index, theirs.columns], theirs)


@pytest.mark.parametrize("kind", ["jkn", "fay"])
def test_supplied_replicates(kind):
    case, (rows, design) = Case("direct_replicates"), nhanes(paired=kind == "fay")
    theirs = case[kind]
    psu = pd.MultiIndex.from_frame(pd.DataFrame(theirs["psu"])[PSU]).get_indexer(pd.MultiIndex.from_frame(rows[PSU]))
    factors, scales = np.array(theirs["factors_psu_by_replicate"])[psu], theirs["scale"] * np.array(theirs["rscales"])
    ours = by_race(rows, replace(design, replicates=supplied_replicates(factors, scales)))
    case.close(ours["estimate"], theirs["areas"]["estimate"])
    case.close(np.sqrt(ours["variance"]), theirs["areas"]["se_about_full_sample"])


def test_built_jackknife():
    case, (rows, design) = Case("direct_replicates"), nhanes(paired=False)
    ours = by_race(rows, replace(design, jackknife=True))
    case.close(np.sqrt(ours["variance"]), case["jkn"]["areas"]["se_about_full_sample"])


def test_built_fay_replicates_tend_to_the_linearised_variance():
    # R takes another Hadamard matrix, so only the first-order term is common to both.
    rows, design = nhanes(paired=True)
    ours = by_race(rows, replace(design, replicates=fay_replicates(design, 1 - 1e-6)))
    np.testing.assert_allclose(ours["variance"], by_race(rows, design)["variance"], rtol=1e-6)


@pytest.mark.parametrize("name", EMDI_NAMES)
def test_emdis_ten_indicators(name):
    case, rows, indicator = Case("direct_indicators"), reference_data("eusilcA_smp.csv"), INDICATORS[name]
    design = SampleDesign.declare((rows["weight"] * rows["eqsize"]).to_numpy())
    values = indicator.unit_values(rows["eqIncome"].to_numpy(), np.full(len(rows), case["threshold"]))
    if indicator.statistic:
        ours = distribution_estimates(design, values, rows["state"], indicator.statistic)
    else:
        ours = direct_estimates(design, values, rows["state"])
    case.close(ours["estimate"][case["emdi"]["Domain"]], case["emdi"][EMDI_NAMES[name]])
