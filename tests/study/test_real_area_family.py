"""Spain's labour-force survey, Emilia-Romagna's districts, and R's multivariate case as a study."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sae_core.post_estimation.changes import results_over_time, stability
from tests.shared import Case, real_file, shared_file
from tests.small_study import run_values
from tests.study.labour import RATE, wide

EPA = {
    "format": 1,
    "levels": ["region", "national"],
    "survey": {"file": "epa_2016q4.csv.gz", "area": "PROV", "weight": "FACTOREL", "psu": "NVIVI"}
    | {"keep": [{"column": "EDAD5", "min": 16}]},
    "target": {
        "column": "AOI",
        "categories": {"unemployed": [5, 6], "inactive": [7, 8, 9], "employed": [3, 4]},
        "ratios": RATE,
    },
    "map": {"boundaries": "spain-provinces"},
}
EMILIA = {
    "format": 1,
    "areas": {"file": "emilia.csv", "area": "id", "period": "year", "population": "pop", "region": "prov"}
    | {"direct": "hcr", "variance": "vars", "n": "n", "indicator": "poverty_rate"},
    "map": {"boundaries": "emilia_districts.gpkg", "area": "NAME_DISTRICT"},
}


@pytest.mark.parametrize("level", ["region", "national"])
@pytest.mark.thorough
def test_spains_benchmarked_unemployed_add_up_to_the_survey(level):
    model = {"method": "compositional", "benchmark": level, "replicates": 100}
    finished = run_values({**EPA, "estimator": [{"method": "direct"}, model]}, real_file("spain"))
    provinces = wide(finished, "compositional")
    assert len(provinces) == 52
    assert provinces["total_unemployed"].sum() == approx(4_237_799, abs=0.5)
    assert wide(finished, "compositional", level="national")["unemployment_rate"].item() == approx(0.1863, abs=5e-5)
    assert provinces["unemployment_rate"].corr(wide(finished, "direct")["unemployment_rate"]) > 0.98


def test_spatial_and_temporal_models_on_emilia():
    links = {
        "plain": {},
        "spatial": {"spatial": "sar"},
        "rao_yu": {"time": "ar1"},
        "both": {"spatial": "sar", "time": "ar1"},
    }
    blocks = [
        {"name": name, "method": "fay_herriot", "covariates": ["x"], "replicates": 100, **links[name]} for name in links
    ]
    finished = run_values({**EMILIA, "estimator": [{"method": "direct"}, *blocks]}, real_file("italy_emilia"))
    direct = wide(finished, "direct", "mse")["poverty_rate"]
    assert all(model.summary.converged for result in finished.estimators for model in result.output.models)
    for name in links:
        mse = wide(finished, name, "mse")["poverty_rate"]
        assert mse.count() == 38 * 5
        assert mse.mean() < 0.7 * direct.mean()
    spread = {name: stability(results_over_time(finished, name, None), "poverty_rate").loc[0.5] for name in links}
    assert spread["rao_yu"]["model"] < spread["plain"]["model"] < spread["plain"]["direct"]


def test_ready_made_components_give_metafors_estimates():
    further = [
        {"direct": "Y2", "variance": "v2", "covariances": ["v12"]},
        {"direct": "Y3", "variance": "v3", "covariances": ["v13", "v23"]},
    ]
    study = {
        "format": 1,
        "areas": {"file": "datasae1.csv", "area": "id", "direct": "Y1", "variance": "v1", "further": further},
        "estimator": [{"method": "multivariate", "covariates": ["X1", "X2"]}],
    }
    case, table = Case("mfh_datasae1"), run_values(study, shared_file("reference/data")).estimates
    expected = pd.DataFrame(case["UN"]["areas"]).sort_values(["outcome", "area"])
    assert list(table["indicator"]) == list("mean@" + expected["outcome"])
    case.close(table["estimate"], expected["eblup"])
    assert np.all(table["mse"] > 0)
