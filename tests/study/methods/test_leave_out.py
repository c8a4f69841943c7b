import numpy as np
import pytest

from sae_core.problems import InputError
from sae_core.study.methods import METHODS
from tests.small_study import SmallStudy, notices, rows

EB = {"covariates": ["age"], "factors": ["zone"], "replicates": 0}


def study(folder, block):
    small = SmallStudy(folder)
    small.survey["stratum"] = small.survey["code"]  # so that one area's rows change no other's variance
    small.values["estimator"] = [{"name": "model", **block}]
    return small


@pytest.mark.parametrize(
    "block",
    [
        {"method": "fay_herriot", "covariates": ["wealth"], "mse": "analytical"},
        *({"method": method, **EB} for method in ("census_eb", "pseudo_eb", "two_fold", "logistic")),
    ],
    ids=lambda block: block["method"],
)
def test_an_area_left_out_is_estimated_as_if_it_had_no_sample(tmp_path, block):
    finished = study(tmp_path, {**block, "leave_out": [3, "17"]}).run()
    unsampled = study(tmp_path, block)
    unsampled.survey = unsampled.survey[~unsampled.survey["code"].isin(["03", "17"])]
    found, expected = rows(finished, "model"), rows(unsampled.run(), "model")
    assert found["estimate"].to_dict() == pytest.approx(expected["estimate"].to_dict(), rel=1e-6)
    assert list(found.index[found["source"] == "synthetic"]) == ["03", "17", "31", "32"]
    assert "Área 03, Área 17" in notices(finished)["areas_left_out"]


@pytest.mark.parametrize(("codes", "fault"), [(["03", "99"], "no file has: 99"), (list(range(1, 31)), "Every sampled")])
def test_codes_that_cannot_be_left_out(tmp_path, codes, fault):
    with pytest.raises(InputError, match=fault):
        study(tmp_path, {"method": "census_eb", **EB, "leave_out": codes}).run()


@pytest.mark.parametrize(
    "block",
    [
        *(
            {"method": "fay_herriot", "covariates": ["wealth"], "replicates": 10, **more}
            for more in ({}, {"inclusion": "chile", "include_df": 5}, {"selection": "aic"})
        ),
        *(
            {"method": name, **EB, "replicates": 20 if name in ("hb", "ell") else 0}
            for name, method in METHODS.items()
            if "leave_out" in method.options.model_fields and name not in ("fay_herriot", "eb", "combined")
        ),
        {"method": "combined", "covariates": ["age", "wealth"], "factors": ["zone"]},
    ],
    ids=lambda block: block["method"],
)
@pytest.mark.thorough
def test_wrong_data_in_an_area_left_out_changes_nothing(tmp_path, block):
    found = []
    for factor in (1, 0.01):
        small = study(tmp_path, {**block, "leave_out": list(range(1, 10))})
        small.values["target"]["indicators"] = ["poverty_rate", "mean", "gini"]
        small.survey["income"] *= np.where(small.survey["code"] < "10", factor ** (small.survey.index % 3), 1)
        finished = small.run()
        found.append(finished.estimates[["estimate", "mse"]].to_numpy())
    assert found[1] == pytest.approx(found[0], rel=1e-6, nan_ok=True)
    assert "still count in direct estimates, in benchmarks" in notices(finished)["areas_left_out"]
