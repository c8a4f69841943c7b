import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sae_core.area_level.components import Component, fit_components
from sae_core.area_level.fay_herriot import summarise_fay_herriot
from sae_core.diagnostics.moran import moran
from sae_core.modelling.bootstrap import no_progress
from tests.area_level.linked import linked_fit, panel_links
from tests.shared import Case, reference_data

OUTCOMES = ["Y1", "Y2", "Y3"]


def weights(name, areas):
    pairs, areas = reference_data(name), pd.Index(areas)
    ends = (areas.get_indexer(pairs["from"]), areas.get_indexer(pairs["to"]))
    return sparse.csr_array((pairs["weight"], ends), shape=(len(areas), len(areas)))


def assert_same_fit(case, expected, summary):
    case.close(summary.coefficients["estimate"], expected["coefficients"]["beta"])
    case.close(summary.coefficients["se"], expected["coefficients"]["se"])
    case.close([summary.measures[key] for key in ("log_likelihood", "aic", "bic")], list(expected["goodness"].values()))


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_spatial_model(method):
    case, grapes = Case(f"sfh_grapes_{method}"), reference_data("grapes.csv")
    links = panel_links(len(grapes), weights=weights("grapesprox.csv", grapes["id"]))
    fit = linked_fit(grapes["grapehect"], grapes["var"], grapes[["area", "workdays"]].to_numpy(), links, method)
    case.close(fit.found.parameters[:2], [case["sigma2_u"], case["rho"]])
    assert_same_fit(case, case, summarise_fay_herriot(fit))
    case.close(fit.prediction()[0], case["areas"]["eblup"])
    case.close(fit.analytical_mse(no_progress), case["areas"]["mse"])


@pytest.mark.parametrize(("model", "time"), [("ST", "ar1"), ("S", "independent")])
def test_spatio_temporal_model(model, time):
    case, rows = Case("stfh_spacetime"), reference_data("spacetime.csv")
    links = panel_links(11, 3, weights("spacetimeprox.csv", rows["Area"].unique()), time)
    fit = linked_fit(rows["Y"], rows["Var"], rows[["X1", "X2"]].to_numpy(), links)
    found = fit.found.parameters
    # sae gives the variance of the AR(1)'s shocks.
    as_in_sae = np.array(found._replace(sigma2_time=found.sigma2_time * (1 - found.rho_time**2)))[links.free]
    case.close(as_in_sae, case[model]["variance_components"]["estimate"])
    assert_same_fit(case, case[model], summarise_fay_herriot(fit))
    case.close(fit.prediction()[0], case[model]["areas"]["eblup"])


def multivariate(structure):
    rows = reference_data("datasae1.csv")
    psi = np.array([[rows[name] for name in row.split()] for row in ("v1 v12 v13", "v12 v2 v23", "v13 v23 v3")])
    x = rows[["X1", "X2"]].assign(one=1.0)[["one", "X1", "X2"]].to_numpy()
    components = [Component(name, x, ["(Intercept)", "X1", "X2"]) for name in OUTCOMES]
    return fit_components(pd.Index(rows["id"]), rows[OUTCOMES].to_numpy().T, psi, components, structure, "reml")


@pytest.mark.parametrize(("model", "structure"), [("UN", "unstructured"), ("DIAG", "diagonal")])
def test_multivariate_model(model, structure):
    case, fit = Case("mfh_datasae1"), multivariate(structure)
    expected = pd.DataFrame(case[model]["coefficients"])
    found = fit.summary(np.eye(3)[0]).coefficients.set_index("term").loc[expected["term"].str.replace(":", ": ")]
    case.close(fit.fits.g[0], case[model]["G"])
    case.close(found[["estimate", "se"]], expected[["beta", "se"]])
    case.close(fit.prediction()[0][:, 0].T.ravel(), case[model]["areas"]["eblup"])
    basis = sum(np.linalg.slogdet(basis)[1] for basis in fit.bases)
    case.close(fit.fits.objective[0] + basis + 9 / 2 * np.log(2 * np.pi), case[model]["reml_loglik"])


def test_multivariate_mse_to_the_five_digits_that_msae_prints():
    expected = pd.DataFrame(Case("mfh_datasae1")["msae_diag"]["mse"])[OUTCOMES].to_numpy()
    found = multivariate("diagonal").analytical_mse().diagonal(axis1=1, axis2=2)
    assert (np.abs(found - expected) <= 0.51 * 10 ** (np.floor(np.log10(expected)) - 4)).all()


@pytest.mark.parametrize(
    ("name", "file", "area", "column", "neighbours"),
    [
        ("grapehect", "grapes.csv", "id", "grapehect", "grapesprox.csv"),
        ("eusilc_mean", "eusilcA_smpAgg.csv", "Domain", "Mean", "eusilcA_prox.csv"),
    ],
)
def test_morans_i(name, file, area, column, neighbours):
    case, rows = Case("moran"), reference_data(file)
    found, expected = moran(rows[column].to_numpy(), weights(neighbours, rows[area])), case[name]["moran_randomisation"]
    case.close(
        [found.statistic, found.expectation, found.variance, found.p_value],
        [expected[key] for key in ("statistic", "expectation", "variance", "p")],
    )
