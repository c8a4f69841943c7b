import numpy as np
import pandas as pd
import pytest

from sae_core.area_level.fay_herriot import fit_fay_herriot, predict_fay_herriot, summarise_fay_herriot
from sae_core.survey.design import SampleDesign
from sae_core.survey.direct import direct_estimates
from sae_core.survey.indicators import INDICATORS
from tests.shared import Case, by_area, reference_data

FOUR = ["cash", "age_ben", "rent", "house_allow"]
ARCSINE_MODELS = [("four_covariates", FOUR), ("cash_only", ["cash"])]


def fitted(estimate, variance, n, covariates, indicator="mean", **options):
    direct = pd.DataFrame({"estimate": estimate, "variance": variance, "n": n, "n_eff": n})
    x = np.column_stack([np.ones(len(direct)), covariates.to_numpy(float)])
    return fit_fay_herriot(direct, x, ["1", *covariates], INDICATORS[indicator], **options)


def milk(method):
    rows = reference_data("milk.csv")
    return fitted(
        rows["yi"],
        rows["SD"] ** 2,
        rows["ni"],
        pd.get_dummies(rows["MajorArea"], drop_first=True),
        variance_method=method,
    )


def austria(column, covariates, **options):
    rows = reference_data("eusilcA_smpAgg.csv").set_index("Domain")
    rows.iloc[7::8] = np.nan
    population = reference_data("eusilcA_popAgg.csv").set_index("Domain")
    indicator = "mean" if column == "Mean" else "poverty_rate"
    return fitted(rows[column], rows[f"Var_{column}"], rows["n"], population[covariates], indicator, **options)


def predicted(fit, **options):
    return predict_fay_herriot(fit, rng=np.random.default_rng(1), **options).areas


def compare_model(case, fit):
    summary = summarise_fay_herriot(fit)
    case.close(summary.sigma2_u, case["sigma2_u"])
    case.close(summary.coefficients["estimate"], case["coefficients"]["beta"])
    case.close(summary.coefficients["se"], case["coefficients"]["se"])
    theirs = case.results.get("goodness") or case["criteria"]
    case.close(
        [summary.measures[name] for name in ("log_likelihood", "aic", "bic")],
        [theirs[name] for name in ("loglike", "AIC", "BIC")],
    )
    return summary


@pytest.mark.parametrize(("name", "method"), [("reml", "reml"), ("ml", "ml"), ("fh", "moments")])
def test_milk(name, method):
    case, fit = Case(f"fh_milk_{name}"), milk(method)
    compare_model(case, fit)
    case.close(predicted(fit)["estimate"], case["areas"]["eblup"])
    case.close(predicted(fit)["mse"], case["areas"]["mse"])


def test_cooks_distance():
    case = Case("fh_milk_influence")
    case.close(summarise_fay_herriot(milk("reml")).areas["cooks_distance"], case["areas"]["cooks_distance"])


@pytest.mark.parametrize(("name", "method"), [("reml", "reml"), ("ml", "ml"), ("amrl", "adjusted_reml")])
def test_unsampled_districts(name, method):
    case, fit = Case(f"fh_eusilc_{name}"), austria("Mean", ["cash", "self_empl"], variance_method=method)
    summary, theirs, ours = compare_model(case, fit), by_area(case["areas"]), predicted(fit)
    sampled = theirs["in_sample"]
    case.close(summary.measures["adjusted_r2"], case["criteria"]["AdjR2"])
    case.close(summary.areas["gamma"], theirs["gamma"][sampled])
    case.close(ours["estimate"], theirs["estimate"])
    case.close(ours["mse"][sampled], theirs["mse"][sampled])
    if method == "reml":
        case.close(ours["mse"], theirs["mse"])
    if method == "ml":
        # emdi adds the bias of the ML variance where it should be removed.
        x, w = fit.model.x, 1 / (summary.sigma2_u + fit.model.psi)
        bias = -np.trace(np.linalg.solve(x.T * w @ x, x.T * w**2 @ x)) / np.sum(w**2)
        case.close(ours["mse"][~sampled], theirs["mse"][~sampled] - 2 * bias)


def test_log_with_the_bias_correction_of_slud_and_maiti():
    case, fit = Case("fh_log_sm"), austria("Mean", ["cash", "self_empl"], variance_method="ml", transformation="log")
    compare_model(case, fit)
    theirs = by_area(case["areas"]).query("in_sample")
    case.close(predicted(fit)["estimate"][theirs.index], theirs["estimate"])


def test_log_scale_estimates_and_mse_give_emdis_crude_form():
    case, fit = (
        Case("fh_log_crude"),
        austria("Mean", ["cash", "self_empl"], variance_method="reml", transformation="log"),
    )
    compare_model(case, fit)
    ours = predicted(fit, bias_corrected=False)
    log_mse = (np.log(ours["upper"] / ours["estimate"]) / 1.959963984540054) ** 2
    crude = ours["estimate"] * np.exp(log_mse / 2)
    case.close(crude, case["areas"]["estimate"])
    case.close(crude**2 * log_mse, case["areas"]["mse"])


def test_arcsine_where_emdi_is_right():
    fit = austria("MTMED", FOUR, transformation="arcsine", variance_method="reml")
    naive, corrected = Case("fh_arcsin_naive"), Case("fh_arcsin_bc")
    compare_model(naive, fit)
    naive.close(predicted(fit, bias_corrected=False)["estimate"], naive["areas"]["estimate"])
    theirs = by_area(corrected["areas"]).query("in_sample").drop(["Mödling", "Urfahr-Umgebung"])
    corrected.close(predicted(fit)["estimate"][theirs.index], theirs["estimate"])


@pytest.mark.parametrize(("model", "covariates"), ARCSINE_MODELS)
@pytest.mark.parametrize("kind", ["naive", "bc"])
def test_arcsine_corrected(model, covariates, kind):
    case, fit = (
        Case("fh_arcsin_corrected"),
        austria("MTMED", covariates, transformation="arcsine", variance_method="reml"),
    )
    theirs = pd.concat([by_area(case[model][part])[kind] for part in ("sampled", "unsampled")])
    case.close(fit.fits.variance[0], case[model]["sigma2_u"])
    case.close(predicted(fit, bias_corrected=kind == "bc")["estimate"][theirs.index], theirs)


@pytest.mark.parametrize(("model", "covariates"), ARCSINE_MODELS)
@pytest.mark.parametrize("kind", ["naive", "bc"])
def test_arcsine_bootstrap(model, covariates, kind, rng):
    case, fit = (
        Case("fh_arcsin_corrected_boot"),
        austria("MTMED", covariates, transformation="arcsine", variance_method="reml"),
    )
    found = predict_fay_herriot(fit, rng=rng, bias_corrected=kind == "bc", mse="bootstrap", replicates=10_000)
    our_se = (found.replicates.errors[:, 0].astype(float) ** 2).std(axis=0) / 100
    theirs = case[model]["areas"]
    case.within_monte_carlo(found.areas["mse"].fillna(0), theirs[f"{kind}_mse"], theirs[f"{kind}_mc_se"], our_se)


def test_emdis_naive_bootstrap_outside_its_two_wrong_districts(rng):
    case, fit = Case("fh_arcsin_naive_boot"), austria("MTMED", FOUR, transformation="arcsine", variance_method="reml")
    found = predict_fay_herriot(fit, rng=rng, bias_corrected=False, mse="bootstrap", replicates=10_000)
    theirs = by_area(case["areas"]).drop(["Mödling", "Urfahr-Umgebung"])
    our_se = pd.Series((found.replicates.errors[:, 0].astype(float) ** 2).std(axis=0) / 100, found.areas.index)
    case.within_monte_carlo(found.areas["mse"][theirs.index], theirs["mse"], theirs["mc_se"], our_se[theirs.index])


def test_molinas_printed_shrinkage():
    theirs = pd.DataFrame(Case("direct_sae_income")["weighted"]).set_index("Domain")
    rows, size = reference_data("incomedata.csv.gz"), reference_data("sizeprov.csv").set_index("prov")["Nd"]
    poor = (rows["income"] < 6557.143).to_numpy(float)
    rates = (
        direct_estimates(SampleDesign.declare(rows["weight"].to_numpy()), poor, rows["prov"], total=True)["estimate"]
        / size
    )
    counts = pd.concat(
        [reference_data(f"sizeprov{part}.csv").set_index("prov") for part in ("nat", "age", "edu", "lab")], axis=1
    )
    shares = counts[["nat1", "age3", "age4", "age5", "educ0", "educ2", "labor1", "labor2"]].div(size, axis=0)
    fit = fitted(rates, theirs["SD"] ** 2, theirs["SampSize"], shares, variance_method="reml")
    gamma = summarise_fay_herriot(fit).areas["gamma"].describe()[["min", "25%", "50%", "mean", "75%", "max"]]
    np.testing.assert_allclose(gamma, [0.4537, 0.7182, 0.8108, 0.7906, 0.8977, 0.9477], atol=5e-5)
