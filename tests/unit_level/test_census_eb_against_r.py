import numpy as np
import pandas as pd
import pytest

from tests.shared import Case, by_area, reference_data
from tests.unit_level.census import estimate, nested_model

AUSTRIAN = [
    "gender",
    "eqsize",
    "cash",
    "self_empl",
    "unempl_ben",
    "age_ben",
    "surv_ben",
    "sick_ben",
    "dis_ben",
    "rent",
    "fam_allow",
    "house_allow",
    "cap_inv",
    "tax_adj",
]
SPANISH = ["age2", "age3", "age4", "age5", "nat1", "educ1", "educ3", "labor1", "labor2"]
NAMES = {"mean": "Mean", "poverty_rate": "Head_Count", "poverty_gap": "Poverty_Gap"}


def compare_fit(case, model, codes, y):
    summary, theirs = model.summary(model.fit(y[None]), y, codes), case["REML"]
    case.close(summary.coefficients["estimate"], theirs["coefficients"]["beta"])
    case.close(summary.coefficients["se"], theirs["coefficients"]["se"])
    ours = [summary.sigma2_u, summary.sigma2_e, summary.measures["log_likelihood"]]
    case.close(ours, [theirs["sigma2_u"], theirs["sigma2_e"], theirs["loglik"]])
    case.close(summary.areas["area_effect"], theirs["areas"]["u"])


def test_corn():
    rows = reference_data("cornsoybean.csv")
    compare_fit(
        Case("ner_corn"), *nested_model(rows[["CornPix", "SoyBeansPix"]], rows["County"]), rows["CornHec"].to_numpy()
    )


def test_spanish_incomes():
    rows = reference_data("incomedata.csv.gz")
    compare_fit(
        Case("ner_income"), *nested_model(rows[SPANISH], rows["prov"]), np.log(rows["income"].to_numpy() + 3500)
    )


def austria(transformation, rng, replicates=0):
    sample, census = (
        reference_data(name).assign(gender=lambda rows: rows["gender"] == "male")
        for name in ("eusilcA_smp.csv", "eusilcA_pop.csv.gz")
    )
    return estimate(
        (sample[AUSTRIAN].astype(float), sample["district"], sample["eqIncome"]),
        (census[AUSTRIAN], census["district"]),
        10885.329,
        transformation,
        rng=rng,
        indicators=list(NAMES),
        replicates=replicates,
    )


@pytest.mark.parametrize(("name", "transformation"), [("log", "log"), ("logshift", "log_shift"), ("no", "none")])
def test_emdis_census_eb(name, transformation, rng):
    case, (fit, found) = Case(f"ebp_{name}"), austria(transformation, rng)
    case.close(fit.coefficients, list(case["beta"].values()))
    case.close([fit.fits.sigma2_u[0], fit.fits.sigma2_e[0]], [case["sigma2_u"], case["sigma2_e"]])
    if case["lambda"]:
        case.close(fit.transformation.shift, case["lambda"])
    theirs, se = by_area(case["estimate"])[list(NAMES.values())], by_area(case["mc_se"])[list(NAMES.values())]
    ours = pd.DataFrame({name: found.areas[name]["estimate"] for name in NAMES}).loc[theirs.index]
    case.within_monte_carlo(ours, theirs, se.to_numpy())


def test_bootstrap_mse(rng):
    case, (_, found) = Case("ebp_log_mse_corrected"), austria("log", rng, replicates=2000)
    exact, theirs, se = (by_area(case[part])[list(NAMES.values())] for part in ("estimate", "mse", "mc_se"))
    ours = {
        part: pd.DataFrame({name: found.areas[name][part] for name in NAMES}).loc[theirs.index]
        for part in ("estimate", "mse")
    }
    np.testing.assert_allclose(ours["estimate"], exact, rtol=1e-6, atol=1e-5)
    our_se = (found.replicates.errors.astype(float) ** 2).std(axis=0).T / np.sqrt(2000)
    our_se = pd.DataFrame(our_se, found.areas["mean"].index).loc[theirs.index]
    case.within_monte_carlo(ours["mse"], theirs, se.to_numpy(), our_se.to_numpy())
