import numpy as np
import pytest

from sae_core.post_estimation.held_out_psus import FOLDS, held_out_gains, psu_folds


def gains(finished):
    return held_out_gains(finished.study, finished.data, lambda share, step: None)


@pytest.mark.parametrize("form", ["hajek", "horvitz_thompson"])
def test_the_direct_estimators_gain_is_the_textbook_one(small, form):
    small.values["target"]["indicators"] = ["poverty_rate", "gini"] if form == "hajek" else ["poverty_rate"]
    finished = small.only("direct", form=form).run()
    rows = small.survey.assign(fold=psu_folds(finished.data.survey), poor=small.survey["income"] < 700)
    assert rows.groupby("psu")["fold"].nunique().max() == 1
    assert (rows.groupby(["code", "fold"])["psu"].nunique() == 2).all()
    own = overall = 0
    for (code, fold), held in rows.groupby(["code", "fold"]):
        rest = rows[rows["fold"] != fold]
        area, seen = rest[rest["code"] == code], np.average(held["poor"], weights=held["weight"])
        people = area["weight"].sum() if form == "hajek" else 200 * (FOLDS - 1) / FOLDS
        own += len(held) * (seen - area["poor"] @ area["weight"] / people) ** 2
        overall += len(held) * (seen - np.average(rest["poor"], weights=rest["weight"])) ** 2
    assert gains(finished) == {("direct", None, "poverty_rate"): pytest.approx(1 - own / overall)}


@pytest.mark.thorough
def test_where_areas_do_not_differ_own_samples_lose_and_a_model_does_not(small, rng):
    small.survey["income"] = rng.permutation(small.survey["income"])
    found = gains(small.run())
    # With noise alone, a mean of four folds adds a quarter to the fifth's squared error.
    assert found["direct", None, "poverty_rate"] == pytest.approx(-0.25, abs=0.12)
    assert found["fh", None, "poverty_rate"] == pytest.approx(0, abs=0.08)
    assert found["eb", None, "poverty_rate"] == pytest.approx(0, abs=0.08)
