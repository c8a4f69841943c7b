"""Every method, and the ways of it that have code of their own, on small simulated studies."""

import numpy as np
import pandas as pd

from sae_core.study.methods import METHODS
from sae_core.study.methods.unit.options import UnitOptions
from tests.small_study import SmallStudy
from tests.study.labour import LabourStudy

# Their estimates are simulated, so they move with the order of the random draws.
SIMULATING = ("hb", "ell", "fast_eb")


def block(method, name=None, **options):
    fields = METHODS[method].options.model_fields
    if issubclass(METHODS[method].options, UnitOptions) or method in ("greg", "calibration", "bhf", "combined"):
        options = {"covariates": ["age"], "factors": ["zone"], **options}
    elif "covariates" in fields:
        options = {"covariates": ["wealth"], **options}
    return {
        "name": name or method,
        "method": method,
        **({"replicates": 20} if "replicates" in fields else {}),
        **options,
    }


def income_study(folder):
    study = SmallStudy(folder)
    study.census["id"] = np.arange(len(study.census))
    study.survey["id"] = (
        study.census["id"][study.census["id"] < 30 * 200].groupby(study.census["code"]).head(40).to_numpy()
    )
    codes = study.areas["code"].to_numpy()
    study.areas["region"] = np.repeat(list("ABCD"), 8)
    study.neighbours = pd.DataFrame({"from": codes[:-1], "to": codes[1:]})
    for role in ("survey", "census"):
        study.values[role]["id"] = "id"
    study.values["areas"]["region"] = "region"
    study.values["target"]["indicators"] = ["poverty_rate", "mean"]
    study.values["map"] = {"neighbours": "neighbours.csv"}
    study.values["estimator"] = [
        *(block(method) for method in METHODS if method != "compositional"),
        block("fay_herriot", "spatial", spatial="sar"),
        block("fay_herriot", "benchmarked", benchmark="region"),
    ]
    return study


def labour_study(folder):
    study = LabourStudy(folder, areas=30, periods=3)
    study.areas = study.areas.rename(columns={"jobless": "wealth"})
    over_time = block("fay_herriot", "space_time", spatial="sar", time="ar1", transformation="logit")
    return study.using(
        block("compositional", benchmark="national"), over_time, target={"indicators": ["share_unemployed"]}
    )
