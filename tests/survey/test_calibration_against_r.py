from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sae_core.survey.calibration import calibration_factors
from sae_core.survey.design import Calibration, SampleDesign
from sae_core.survey.direct import direct_estimates
from sae_core.survey.regression import AssistedSample, calibrated_in_each_area, greg_with_common_slopes, weighted_slopes
from sae_core.survey.trimming import trimmed_to_limits
from tests.shared import Case, by_area, reference_data

SCORES = ["one", "api99", "meals"]
MARGINS = ["one", "high", "middle", "api99", "meals"]


@pytest.fixture(scope="module")
def schools():
    rows, population = (
        reference_data(name).assign(one=1.0, high=lambda t: t["stype"] == "H", middle=lambda t: t["stype"] == "M")
        for name in ("apistrat.csv", "apipop.csv")
    )
    strata = rows.groupby("stype", sort=False)["fpc"]
    design = SampleDesign.declare(rows["pw"].to_numpy(), strata=rows["stype"])
    return rows, population, design.without_replacement((strata.size() / strata.first()).to_numpy())


def calibrated(schools, columns, distance):
    rows, population, design = schools
    x, before = sparse.csr_array(rows[columns].to_numpy(float)), design.weights
    after = before * calibration_factors(x, before, population[columns].to_numpy(float).sum(0), distance, (0.9, 1.1))
    return replace(design, weights=after, calibration=Calibration(x=x, before=before, after=after))


def assisted(schools, column, areas):
    rows, population, design = schools
    groups = population.groupby(column)
    return AssistedSample(
        design=design,
        rows=np.ones(len(rows), bool),
        area=areas.get_indexer(rows[column]),
        x=rows[SCORES].to_numpy(float),
        means=groups[SCORES].mean().loc[areas].to_numpy(),
        population=groups.size()[areas].to_numpy(float),
    )


@pytest.mark.parametrize(("distance", "name"), [("linear", "linear"), ("raking", "raking"), ("bounded", "logit")])
def test_calibrated_weights_and_their_standard_error(schools, distance, name):
    case, rows, design = Case("calibration"), schools[0], calibrated(schools, MARGINS, distance)
    case.close(design.weights, case["weights"][name])
    ours, theirs = (
        direct_estimates(design, rows["api00"].to_numpy(float), rows["one"]).iloc[0],
        case["mean_api00"][name],
    )
    case.close([ours["estimate"], np.sqrt(ours["variance"])], [theirs["estimate"], theirs["se"]])


def test_trimming_to_limits():
    case = Case("calibration")
    weights = np.array(case["weights"]["linear"])
    case.close(trimmed_to_limits(weights, np.ones(len(weights)), *case["trim_bounds"]), case["weights"]["trimmed"])


def test_domains_under_one_national_calibration(schools):
    case, rows = Case("greg_domains"), schools[0]
    theirs = by_area(case["national_calibration"])
    ours = direct_estimates(calibrated(schools, SCORES, "linear"), rows["api00"].to_numpy(float), rows["awards"])
    case.close(ours["estimate"][theirs.index], theirs["estimate"])
    case.close(np.sqrt(ours["variance"][theirs.index]), theirs["se"])


def test_calibration_in_each_domain(schools):
    case = Case("greg_domains")
    theirs = by_area(case["domain_calibration"])
    sample = assisted(schools, "awards", theirs.index)
    estimate, variance = calibrated_in_each_area(sample, schools[0]["api00"].to_numpy(float), "linear")
    case.close(estimate, theirs["estimate"])
    case.close(np.sqrt(variance), theirs["se"])


@pytest.mark.parametrize("kind", ["ht", "hajek"])
def test_greg_with_common_slopes(schools, kind):
    case, y = Case("greg_domains"), schools[0]["api00"].to_numpy(float)
    theirs = by_area(case["survey_regression"]["areas"])
    sample = assisted(schools, "cname", theirs.index)
    case.close(weighted_slopes(sample.x, y, sample.weights), list(case["survey_regression"]["beta"].values()))
    estimate, variance = greg_with_common_slopes(sample, y, hajek=kind == "hajek")
    case.close(estimate, theirs[f"{kind}_estimate"])
    case.close(np.sqrt(variance), theirs[f"{kind}_se"])


def test_molinas_printed_greg_errors():
    rows, size = reference_data("incomedata.csv.gz"), reference_data("sizeprov.csv").set_index("prov")["Nd"]
    counts = pd.concat([reference_data(f"sizeprov{p}.csv").set_index("prov") for p in ("age", "edu", "lab")], axis=1)
    columns, weights = ["one", "age3", "age4", "age5", "educ1", "educ3", "labor1"], rows["weight"].to_numpy()
    sample = AssistedSample(
        design=SampleDesign.declare(weights).as_poisson(1 / weights),
        rows=np.ones(len(rows), bool),
        area=size.index.get_indexer(rows["prov"]),
        x=rows.assign(one=1)[columns].to_numpy(float),
        means=counts.assign(one=size)[columns].div(size, axis=0).to_numpy(),
        population=size.to_numpy(float),
    )
    estimate, variance = calibrated_in_each_area(sample, (rows["income"] < 6557.143).to_numpy(float), "linear")
    cv = pd.Series(100 * np.sqrt(variance) / estimate, size.index)
    printed = [94.72703, 42.04802, 21.77035, 19.02477, 16.86049]
    np.testing.assert_allclose(cv[[42, 5, 40, 34, 44]], printed, rtol=0, atol=5e-6)
