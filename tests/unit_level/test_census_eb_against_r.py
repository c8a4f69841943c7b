from functools import partial

import numpy as np
import pandas as pd
import pytest

from sae_core.unit_level.eblup import eblup_problem
from sae_core.unit_level.empirical_best import empirical_best
from sae_core.unit_level.random_effects import Weighted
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
OTHERS = {"gini": "Gini", "quintile_share": "Quintile_Share", "median": "Median"}
OTHERS |= {f"quantile_{order}": f"Quantile_{order}" for order in (10, 25, 75, 90)}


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


def austria(transformation, rng, replicates=0, names=NAMES, **options):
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
        indicators=list(names),
        replicates=replicates,
        **options,
    )


def compare_ten(case, found, names):
    """Ours simulates the seven that are no means too. With stratified effects, its noise is about theirs."""
    theirs, se = (
        by_area(case["estimate"])[list(names.values())],
        by_area(case["mc_se"])[list(names.values())].to_numpy(),
    )
    ours = pd.DataFrame({name: found.areas[name]["estimate"] for name in names}).loc[theirs.index]
    case.within_monte_carlo(ours[list(NAMES)], theirs.iloc[:, :3], se[:, :3])
    case.within_monte_carlo(ours.iloc[:, 3:], theirs.iloc[:, 3:], se[:, 3:], se[:, 3:])


@pytest.mark.parametrize(
    ("name", "transformation", "parameter"),
    [("log", "log", None), ("logshift", "log_shift", "shift"), ("boxcox", "box_cox", "lambda"), ("no", "none", None)],
)
def test_emdis_census_eb(name, transformation, parameter, rng):
    names = {key: own for key, own in (NAMES | OTHERS).items() if (name, key) != ("no", "quintile_share")}
    case, (fit, found) = Case(f"ebp_{name}"), austria(transformation, rng, names=names)
    case.close(fit.model.basis @ fit.fits.beta[0], list(case["beta"].values()))
    case.close([fit.fits.sigma2_u[0], fit.fits.sigma2_e[0]], [case["sigma2_u"], case["sigma2_e"]])
    if parameter:
        case.close(fit.transformation.parameters[parameter], case["lambda"])
    compare_ten(case, found, names)


def test_emdis_pseudo_eb(rng):
    rows, case = reference_data("eusilcA_smp.csv"), Case("ebp_log_weighted")
    weighted = partial(Weighted, weights=(rows["weight"] * rows["eqsize"]).to_numpy())
    found = austria("log", rng, names=NAMES | OTHERS, structure=weighted)[1]
    case.close(found.structure.summary().coefficients["estimate"], list(case["beta_weighted"].values()))
    compare_ten(case, found, NAMES | OTHERS)


def test_emdis_mse_of_all_ten_in_the_sampled_districts(rng):
    case, found = Case("ebp_log_mse"), austria("log", rng, replicates=300, names=NAMES | OTHERS)[1]
    theirs, se = (by_area(case[part]) for part in ("mse", "mc_se"))
    sampled, columns = theirs.index[theirs["in_sample"]], list((NAMES | OTHERS).values())
    ours = pd.DataFrame({name: found.areas[name]["mse"] for name in NAMES | OTHERS})
    our_se = pd.DataFrame((found.replicates.errors.astype(float) ** 2).std(axis=0).T / np.sqrt(300), ours.index)
    expected = theirs.loc[sampled, columns], se.loc[sampled, columns].to_numpy()
    case.within_monte_carlo(ours.loc[sampled], *expected, our_se.loc[sampled].to_numpy())


def test_saes_eb_keeps_the_sample(rng):
    case, rows, rest = Case("eb_income"), reference_data("incomedata.csv.gz"), reference_data("Xoutsamp_counts.csv")
    sample, census = (rows[SPANISH], rows["prov"], rows["income"]), (rest[SPANISH], rest["domain"])
    options = {"indicators": ["poverty_rate", "poverty_gap"], "shift": 3500, "keep": True, "units": rest.iloc[:, -1]}
    fit, found = estimate(sample, census, 6557.143, "log", rng=rng, **options)
    case.close(fit.model.basis @ fit.fits.beta[0], list(case["beta"].values()))
    theirs = by_area(case["areas"])
    for name, column in (("poverty_rate", "incidence"), ("poverty_gap", "gap")):
        case.within_monte_carlo(found.areas[name]["estimate"][theirs.index], theirs[column], theirs[f"{column}_mc_se"])


def corn_eblup(rows, rng, replicates=0):
    counties = reference_data("cornsoybeanmeans.csv").set_index("CountyIndex")
    means = counties.assign(one=1.0)[["one", "MeanCornPixPerSeg", "MeanSoyBeansPixPerSeg"]]
    model, codes = nested_model(rows[["CornPix", "SoyBeansPix"]], rows["County"])
    posed = eblup_problem(model, rows["CornHec"].to_numpy(), codes, means, counties["PopnSegments"], np.ones(len(rows)))
    return empirical_best(posed, rng=rng, replicates=replicates)


def test_saes_eblup_of_corn(rng):
    case, rows = Case("bhf_corn"), reference_data("cornsoybean.csv")
    case.close(corn_eblup(rows, rng).estimates[0], case["all"]["areas"]["eblup"])
    case.close(corn_eblup(rows.drop(index=32), rng).estimates[0], case["without_row_33"]["areas"]["eblup"])
    case, found = Case("bhf_corn_mse"), corn_eblup(rows, rng, 2000)
    our_se = (found.replicates.errors[:, 0].astype(float) ** 2).std(axis=0) / np.sqrt(2000)
    case.within_monte_carlo(found.mse[0], case["areas"]["mse"], case["areas"]["mc_se"], our_se)


def test_molinas_printed_weights_of_the_eblup():
    rows = reference_data("incomedata.csv.gz")
    gamma = nested_model(rows[SPANISH], rows["prov"])[0].fit(1.0 * (rows["income"].to_numpy()[None] < 6557.143)).gamma
    summary = [*np.quantile(gamma, [0, 0.25, 0.5]), gamma.mean(), *np.quantile(gamma, [0.75, 1])]
    assert summary == pytest.approx([0.3458, 0.7743, 0.8606, 0.8352, 0.9276, 0.9741], abs=5e-5)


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
