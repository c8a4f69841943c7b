"""The Fay-Herriot examples of Molina (2019) and Aneiros Batista (2025), each as one study."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import sae_core
from sae_core import InputError
from tests.shared import Case, real_file, reference_data
from tests.small_study import rows, run_values

SHARES = ["nat1", "age3", "age4", "age5", "educ0", "educ2", "labor1", "labor2"]


def textbook(y, psi, x):
    """REML and the EBLUP, with dense matrices."""

    def fit(variance):
        inverse = np.diag(1 / (variance + psi))
        beta = np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
        misfit = (y - x @ beta) @ inverse @ (y - x @ beta)
        return np.log(variance + psi).sum() + np.linalg.slogdet(x.T @ inverse @ x)[1] + misfit, beta

    variance = optimize.minimize_scalar(lambda a: fit(a)[0], bounds=(0, 5), options={"xatol": 1e-12}).x
    beta = fit(variance)[1]
    return variance, beta, x @ beta + variance / (variance + psi) * (y - x @ beta)


@pytest.mark.parametrize("own_constant", [False, True])
def test_molinas_example_gives_her_printed_weights(own_constant):
    parts = [reference_data(f"sizeprov{part}.csv").set_index("prov") for part in ("", "nat", "age", "edu", "lab")]
    counts = pd.concat(parts, axis=1)
    areas = counts[SHARES].div(counts["Nd"], axis=0).assign(people=counts["Nd"], const=1)
    results = sae_core.fay_herriot(
        reference_data("incomedata.csv.gz")[["prov", "income", "weight"]],
        areas,
        area="prov",
        target="income",
        weight="weight",
        poverty_line=6557.143,
        population="people",
        form="horvitz_thompson",
        covariates=["const"] * own_constant + SHARES,
        intercept=not own_constant,
    )
    gamma = results.diagnostics["gamma"].describe()[["min", "25%", "50%", "mean", "75%", "max"]]
    np.testing.assert_allclose(gamma, [0.4537, 0.7182, 0.8108, 0.7906, 0.8977, 0.9477], atol=5e-5)
    found = results.estimates.set_index("area")
    of_sae = [49.47213, 34.00564, 22.13933, 18.69105, 21.32242]  # the CVs of mseFH in R's sae 1.3
    np.testing.assert_allclose(100 * found["cv"][["42", "5", "40", "34", "44"]], of_sae, rtol=1e-4)
    direct = pd.DataFrame(Case("direct_sae_income")["weighted"])
    x = areas[["const", *SHARES]].to_numpy()
    expected = textbook(direct["Direct"].to_numpy(), direct["SD"].to_numpy() ** 2, x)[2]
    np.testing.assert_allclose(found["estimate"], expected, rtol=1e-6)


def test_aneiross_three_estimators_run_from_one_study_of_the_labour_force_survey(tmp_path):
    """Her model of section 5.1, on another quarter. This file does not say who studies, so the young jobless stand
    for her young people in neither work nor education, and her printed figures cannot be expected."""
    file = real_file("spain/epa_2016q4.csv.gz")
    adults = pd.read_csv(file).query("EDAD5 >= 16")
    flags = {
        "primary": adults["NFORMA"].isin(["AN", "P1", "P2"]),
        "secondary": adults["NFORMA"].isin(["S1", "SG", "SP"]),
        "employed": adults["AOI"].isin([3, 4]),
        "inactive": adults["AOI"] >= 7,
        "foreign": adults["NAC1"] == 3,
    }

    def shares(flag, people):
        return (people["FACTOREL"] * flag).groupby(people["PROV"]).sum() / people.groupby("PROV")["FACTOREL"].sum()

    areas = pd.DataFrame({name: shares(flag, adults) for name, flag in flags.items()})
    areas.to_csv(tmp_path / "areas.csv")
    (tmp_path / file.name).write_bytes(file.read_bytes())
    model = {"method": "fay_herriot", "covariates": list(flags), "intercept": False, "transformation": "logit"}
    model |= {"smoothing": "none", "back_transformation": "naive", "mse": "analytical", "replicates": 20}
    study = {
        "format": 1,
        "survey": {"file": file.name, "area": "PROV", "weight": "FACTOREL"}
        | {"derive": [{"method": "yes_no", "name": "jobless", "column": "AOI", "values": [5, 6]}]}
        | {"keep": [{"column": "EDAD5", "min": 16, "max": 20}]},
        "target": {"column": "jobless"},
        "areas": {"file": "areas.csv", "area": "PROV"},
        "estimator": [{"method": "direct"}, model, model | {"name": "benchmarked", "benchmark": "national"}],
    }
    found = run_values(study, tmp_path).estimates.astype({"area": int}).pivot(index="area", columns="estimator")

    young = adults.query("EDAD5 <= 20")
    jobless, people = young["AOI"].isin([5, 6]), young.groupby("PROV")["FACTOREL"].sum()
    rate = shares(jobless, young)
    np.testing.assert_allclose(found["estimate", "direct"], rate)
    psi = found["mse", "direct"] / (rate * (1 - rate)) ** 2
    eblup = special.expit(textbook(special.logit(rate.to_numpy()), psi.to_numpy(), areas.to_numpy())[2])
    np.testing.assert_allclose(found["estimate", "fay_herriot"], eblup, rtol=1e-5)
    np.testing.assert_allclose(found["estimate", "benchmarked"], eblup * (people @ rate) / (people @ eblup), rtol=1e-5)


def test_a_logit_model_with_no_intercept_is_the_textbooks(rng):
    x = rng.dirichlet([4, 4, 4, 2], 50)[:, :3]
    psi = rng.uniform(0.02, 0.2, 50)
    y = x @ [1.0, -3.0, -2.5] + rng.normal(0, np.sqrt(0.1 + psi))
    rate = special.expit(y)
    areas = pd.DataFrame(x, columns=list("abc")).assign(rate=rate, variance=psi * (rate * (1 - rate)) ** 2)
    results = sae_core.fay_herriot(
        areas=areas.rename_axis("code"),
        area="code",
        direct="rate",
        variance="variance",
        indicator="poverty_rate",
        covariates=list("abc"),
        intercept=False,
        transformation="logit",
        back_transformation="naive",
        mse="analytical",
    )
    variance, beta, eblup = textbook(y, psi, x)
    assert results.models[0]["sigma2_u"] == pytest.approx(variance, rel=1e-5)
    assert results.coefficients.set_index("term")["estimate"].to_dict() == pytest.approx(
        dict(zip("abc", beta, strict=True)), rel=1e-5
    )
    np.testing.assert_allclose(results.estimates["estimate"], special.expit(eblup), rtol=1e-5)


def test_the_model_takes_the_direct_estimators_horvitz_thompson_estimates(small):
    form = {"form": "horvitz_thompson"}
    small.values["estimator"] = [
        {"method": "direct", **form},
        {"method": "fay_herriot", "covariates": ["wealth"], **form},
    ]
    finished = small.run()
    direct, inputs = rows(finished, "direct"), finished.estimators[1].output.models[0].steps.inputs
    np.testing.assert_allclose(inputs.y[:30], direct["estimate"][:30])
    np.testing.assert_allclose(inputs.psi[:30], direct["mse"][:30])


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"intercept": False, "selection": "bic"}, "no intercept needs numeric covariates"),
        ({"intercept": False, "covariates": []}, "no intercept needs numeric covariates"),
        ({"intercept": False, "covariates": ["wealth", "double"]}, "“double” can be worked out from wealth"),
        ({"form": "horvitz_thompson", "transformation": "arcsine"}, "need Hájek's form"),
    ],
)
def test_what_does_not_go_with_them_is_refused(small, options, text):
    small.areas["double"] = 2 * small.areas["wealth"]
    with pytest.raises(InputError, match=text):
        small.only("fh", **options).run()
