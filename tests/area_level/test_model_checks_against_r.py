import numpy as np
import pandas as pd
import pytest

from sae_core.area_level.fay_herriot import predict_fay_herriot, summarise_fay_herriot
from sae_core.area_level.selection import stepwise
from sae_core.modelling.bootstrap import no_progress
from tests.area_level.test_fay_herriot_against_r import ARCSINE_MODELS, austria
from tests.shared import Case, by_area, reference_data

BENEFITS = ["unempl_ben", "age_ben", "surv_ben", "sick_ben", "dis_ben"]
CANDIDATES = ["eqsize", "cash", "self_empl", *BENEFITS, "rent", "fam_allow", "house_allow", "cap_inv", "tax_adj"]


@pytest.mark.parametrize(("model", "covariates"), ARCSINE_MODELS)
def test_jackknife_on_the_arcsine_scale(model, covariates):
    case = Case("fh_arcsin_corrected")
    fit = austria("MTMED", covariates, transformation="arcsine", variance_method="reml")
    ours = fit.model.jackknife_mse(fit.fits, fit.y, fit.x_all, fit.sampled, no_progress)
    theirs = by_area(case[model]["sampled"])["jackknife_transformed"]
    case.close(pd.Series(ours, fit.codes)[theirs.index], theirs)


def test_jackknife_carried_back_to_the_rate(rng):
    case = Case("fh_arcsin_corrected")
    fit = austria("MTMED", ["cash"], transformation="arcsine", variance_method="reml")
    found, theirs = predict_fay_herriot(fit, rng=rng, mse="jackknife"), by_area(case["cash_only"]["sampled"])
    # Beyond a rate of 1 the delta method gives 0, and the analytical MSE stands.
    inside = theirs[theirs["eblup"].between(0, np.pi / 2)]
    case.close(found.areas["mse"][inside.index], inside["jackknife_mse"])
    assert set(found.jackknife_failed.intersection(theirs.index)) == set(theirs.index.difference(inside.index))


@pytest.mark.parametrize("criterion", ["aic", "bic", "kic"])
def test_stepwise_from_the_full_model(criterion):
    case, fit, name = Case("fh_step"), austria("Mean", ["cash"]), criterion.upper()
    covariates = reference_data("eusilcA_popAgg.csv").set_index("Domain").loc[fit.codes[fit.sampled]]
    blocks = {column: covariates[[column]].to_numpy() for column in CANDIDATES}
    ours = stepwise(fit.y, fit.model.psi, blocks, [], criterion, from_full=True)
    case.close(ours.path[0].value, case["full"][name])
    for direction in ("backward", "both"):
        assert set(ours.chosen) == set(case[direction][name]["terms"])
        case.close(ours.path[-1].value, case[direction][name]["value"])


@pytest.mark.parametrize(("name", "method"), [("reml", "reml"), ("ml", "ml"), ("amrl", "adjusted_reml")])
def test_lahiris_r2_and_browns_test(name, method):
    case = Case(f"fh_eusilc_{name}")
    ours = summarise_fay_herriot(austria("Mean", ["cash", "self_empl"], variance_method=method)).measures
    case.close(ours["lahiri_r2"], case["criteria"]["FH_R2"])
    case.close([ours["brown"], ours["areas"], ours["brown_p_value"]], list(case["brown"].values()))
