import numpy as np
import pandas as pd
import pytest

from sae_core.language import msg
from sae_core.post_estimation.sample_size import DEFAULT_CV, finest_level, level_support, planner, tidy
from sae_core.problems import InputError
from sae_core.study.results import Run
from tests.small_study import rows, run_values

FH = {"name": "fh", "method": "fay_herriot", "covariates": ["x"], "replicates": 0, "mse": "analytical"}


def areas_of(table, estimator):
    return table[(table["estimator"] == estimator) & (table["level"] == "area")].set_index("area")


def test_molinas_sizes_under_simple_random_sampling(tmp_path):
    p = np.tile([0.5, 0.2, 0.1], 4)
    pd.DataFrame({"code": range(12), "p": p, "v": p * (1 - p) / 1e7, "n": 10**7}).to_csv(
        tmp_path / "a.csv", index=False
    )
    areas = {"file": "a.csv", "area": "code", "direct": "p", "variance": "v", "n": "n", "indicator": "poverty_rate"}
    finished = run_values({"format": 1, "areas": areas, "estimator": [{"name": "d", "method": "direct"}]}, tmp_path)
    assert areas_of(planner_table(finished, 0.2), "d")["n_fresh"].iloc[:3].tolist() == pytest.approx(
        [25, 100, 225], abs=1
    )
    with pytest.raises(InputError, match=r"Write 20% as 0\.2"):
        planner_table(finished, 20)


@pytest.mark.parametrize(("people", "cluster"), [(10**6, 5), (200, 1)])
def test_a_sample_of_the_advised_size_reaches_the_cv(tmp_path, rng, people, cluster):
    """Clusters in large areas, and single people in areas so small that the correction matters."""
    count, cv = 600, 0.12
    x = rng.normal(size=count)
    poor = np.round(people / (1 + np.exp(0.8 - 0.4 * x - 0.3 * rng.normal(size=count)))).astype(int)
    truth = poor / people
    pd.DataFrame({"code": range(count), "x": x, "people": people}).to_csv(tmp_path / "areas.csv", index=False)

    def drawn(area, n):
        if cluster == 1:
            return 1 * (rng.permutation(people)[:n] < poor[area])
        chance = rng.beta(6 * truth[area], 6 * (1 - truth[area]), round(n / cluster))
        return 1 * (rng.random(len(chance) * cluster) < np.repeat(chance, cluster))

    def surveyed(sizes):
        samples = [drawn(area, n) for area, n in enumerate(sizes)]
        code, y = np.repeat(np.arange(count), [len(each) for each in samples]), np.concatenate(samples)
        survey = {"file": "survey.csv", "area": "code", "psu": "psu"}
        pd.DataFrame({"code": code, "y": y, "psu": np.arange(len(y)) // cluster}).to_csv(tmp_path / "survey.csv")
        areas = {"file": "areas.csv", "area": "code", "population": "people"}
        return run_values(
            {"format": 1, "survey": survey, "target": {"column": "y"}, "areas": areas, "estimator": [FH]}, tmp_path
        )

    table = planner_table(surveyed([40] * count), cv)
    direct, model = (areas_of(table, name).rename(index=int).sort_index() for name in ("direct", "fh"))
    estimates = np.array([[drawn(area, n).mean() for area, n in enumerate(direct["n_fresh"])] for _ in range(5)])
    assert np.sqrt(np.mean((estimates / truth - 1) ** 2)) == pytest.approx(cv, rel=0.08)
    assert model["n_more"].sum() < 0.85 * direct["n_more"].sum()
    if cluster > 1:
        again = rows(surveyed(40 + model["n_more"]), "fh", "mean").rename(index=int).sort_index()
        grown = (model["n_more"] > 0).to_numpy()
        assert np.sqrt(np.mean((again["estimate"] / truth - 1)[grown] ** 2)) == pytest.approx(cv, rel=0.1)


def test_levels_count_places_without_a_sample_and_totals_are_planned_per_person(small):
    small.areas["region"] = np.repeat(["north", "south"], 16)
    small.values["areas"]["region"] = "region"
    small.values["target"]["indicators"] = ["poverty_rate", "number_of_poor"]
    finished = small.only("fh").run()
    table = planner_table(finished, 0.25)
    rates, totals = (table[table["indicator"] == name] for name in ("poverty_rate", "number_of_poor"))
    support = level_support(rates)
    assert support["units"].tolist() == [32, 2, 1] * 2
    assert support["meets_cv"]["fh", "area"] == (rows(finished, "fh")["cv"] <= 0.25).sum()
    assert support["with_cv"]["direct", "area"] <= 30
    assert finest_level(support.loc["direct"]) == "region"
    assert totals["n_more"].tolist() == rates["n_more"].tolist()
    unsampled = areas_of(rates, "direct").loc["32"]
    assert (unsampled["n"], unsampled["meets_cv"], unsampled["n_more"]) == (0, False, unsampled["n_fresh"])
    assert planner_table(finished, 0.001)["n_fresh"].max() == 200


def planner_table(run: Run, cv: float = DEFAULT_CV) -> pd.DataFrame:
    """Every indicator, group and period in one tidy table. `cv` is a fraction."""
    if not 0 < cv <= 1:
        raise InputError(msg("The CV must be above 0 and at most 1. Write 20% as 0.2."))
    parts = [run.of_part(part.group, part.period) for part in run.data.parts]
    return tidy(run, [planner(part, each).table(cv) for part in parts for each in part.data.indicators])
