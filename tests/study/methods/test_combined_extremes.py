"""The combined estimator on very rare and near-universal rates, and on amounts with zeros or losses."""

import numpy as np
import pandas as pd
import pytest

import sae_core

AREAS, HOUSEHOLDS = 120, 150


def simulated():
    """Return a population with a covariate that predicts well, and a sample of 4 or 30 households in most areas."""
    rng = np.random.default_rng(1)
    area = np.repeat(np.arange(AREAS), HOUSEHOLDS)
    assets = rng.normal(size=len(area)) + 0.4 * rng.normal(size=AREAS)[area]
    logs = 0.6 * assets + 0.15 * rng.normal(size=AREAS)[area] + 0.5 * rng.normal(size=len(area))
    people = pd.DataFrame({"area": area + 1000, "assets": assets.round(2), "income": np.exp(logs)})
    taken = np.r_[[0] * 10, [4, 4, 4, 4, 30] * 22][area]
    return people, np.arange(len(area)) % HOUSEHOLDS < taken, HOUSEHOLDS / taken.clip(1)


def estimated(values_of, with_census):
    people, sampled, weight = simulated()
    people["y"] = values_of(people["income"])
    survey = people.assign(weight=weight)[sampled].drop(columns="income")
    areas = people.groupby("area").agg(wealth=("assets", "mean"), people=("assets", "size")).reset_index()
    census = people[["area", "assets"]] if with_census else None
    results = sae_core.combined(
        survey, census, areas=areas, area="area", target="y", weight="weight", population="people"
    )
    truth = people.groupby(people["area"].astype(str))["y"].mean()
    direct = survey.groupby(survey["area"].astype(str))["y"].mean()
    return results.estimates.join(pd.DataFrame({"truth": truth, "own": direct}), on="area"), results


@pytest.mark.parametrize("with_census", [True, False], ids=["both parts", "area part"])
@pytest.mark.parametrize(
    "values_of",
    [
        lambda income: income * (income > income.quantile(0.85)),
        lambda income: income - income.quantile(0.25),
        lambda income: 1 * (income < income.quantile(0.015)),
        lambda income: 1 * (income > income.quantile(0.015)),
    ],
    ids=["mostly zeros", "many small losses", "rare", "near-universal"],
)
def test_the_fit_settles_near_the_truth_and_covers_it(values_of, with_census):
    table, results = estimated(values_of, with_census)
    assert results.models[0]["converged"]
    squares = table[["estimate", "own"]].sub(table["truth"], axis=0).pow(2).mean()
    assert squares["estimate"] < squares["own"] / 6
    assert table["truth"].between(table["lower"], table["upper"]).mean() > 0.9


def test_ready_made_variances_from_two_psus_make_no_area_seem_exact():
    rng = np.random.default_rng(2)
    wealth = rng.normal(size=300)
    truth = 100 + 8 * wealth + 5 * rng.normal(size=300)
    of_psus = truth[:, None] + 15 * rng.normal(size=(300, 2))
    columns = {"income": of_psus.mean(axis=1), "spread": of_psus.var(axis=1, ddof=1) / 2, "rows": 20, "wealth": wealth}
    areas = pd.DataFrame({"area": np.arange(1000, 1300), **columns})
    table = sae_core.combined(areas=areas, area="area", direct="income", variance="spread", n="rows").estimates
    assert ((table["lower"] < truth) & (truth < table["upper"])).mean() > 0.9
