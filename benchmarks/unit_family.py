"""The unit-level estimators on simulated populations with a known truth: python -m benchmarks.unit_family [name ...]"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.unit_level.clustering import Nesting
from sae_core.unit_level.empirical_best import Prediction, empirical_best
from sae_core.unit_level.posterior import ClustersOnly, ell, hierarchical_bayes
from sae_core.unit_level.random_effects import WithClusters
from tests.unit_level.census import problem

LINE = 12.0
Found = Mapping[str, tuple[Floats, Floats, Floats]]  # by estimator: estimates, MSEs, and the intervals' two ends


def _parts(found: Prediction) -> tuple[Floats, Floats, Floats]:
    return found.estimates[0], found.mse[0], found.interval[:, 0]


def _judged(draw: Callable[[], tuple[Floats, Found]], populations: int) -> pd.DataFrame:
    rows = defaultdict(list)
    for _ in range(populations):
        truth, found = draw()
        for name, (estimate, mse, (lower, upper)) in found.items():
            held = (lower <= truth) & (truth <= upper)
            rows[name].append([each.mean() for each in (estimate - truth, (estimate - truth) ** 2, mse, held)])
    table = pd.DataFrame(
        {name: np.mean(own, axis=0) for name, own in rows.items()}, ["bias", "mse", "stated", "coverage"]
    ).T
    return table.assign(rmse=table["mse"] ** 0.5, stated_over_true=table["stated"] / table["mse"]).drop(
        columns=["mse", "stated"]
    )


def molina_rao(populations: int = 200, replicates: int = 200) -> pd.DataFrame:
    """Molina and Rao's (2010) design: 80 areas of 250 people, 50 of them sampled, and two binary covariates."""
    rng, area = np.random.default_rng(1), np.repeat(np.arange(80), 250)
    x = 1.0 * (rng.random((len(area), 2)) < np.column_stack([0.3 + 0.5 * (area + 1) / 80, np.full(len(area), 0.2)]))
    sampled, rate = np.arange(len(area)) % 250 < 50, ["poverty_rate"]

    def draw() -> tuple[Floats, Found]:
        income = np.exp(3 + x @ [0.03, -0.04] + 0.15 * rng.normal(size=80)[area] + 0.5 * rng.normal(size=len(area)))
        poor, sample = (income < LINE).reshape(80, 250), (x[sampled], area[sampled], income[sampled])
        direct = poor[:, :50].mean(axis=1)
        variance = 0.8 * direct * (1 - direct) / 49
        kept = problem(sample, (x[~sampled], area[~sampled]), LINE, "log", rate, keep=True)
        whole = partial(problem, sample, (x, area), LINE, "log", rate)
        synthetic = whole(structure=partial(ClustersOnly, clusters=None))
        return poor.mean(axis=1), {
            "direct": (direct, variance, direct + 1.96 * np.sqrt(variance) * np.array([[-1], [1]])),
            "eb": _parts(empirical_best(kept, rng=rng, replicates=replicates)),
            "census_eb": _parts(empirical_best(whole(), rng=rng, replicates=replicates)),
            "hb": _parts(hierarchical_bayes(kept, rng=rng, draws=5 * replicates)),
            "ell": _parts(ell(synthetic, cluster_people=None, resampled=False, rng=rng, draws=replicates)),
        }

    return _judged(draw, populations)


def clustered(populations: int = 15, replicates: int = 50, areas: int = 240) -> pd.DataFrame:
    """Areas of 40 blocks of 20 households of 1 to 5 people. Nine in ten have 3 blocks of 8 households sampled."""
    rng, block = np.random.default_rng(2), np.repeat(np.arange(40 * areas), 20)
    area, x, size = block // 40, rng.normal(size=(len(block), 1)), rng.integers(1, 6, len(block))
    homes = np.flatnonzero((block % 40 < 3) & (np.arange(len(block)) % 20 < 8) & (area % 10 > 0))

    def draw() -> tuple[Floats, Found]:
        effects = 0.15 * rng.normal(size=areas)[area] + 0.25 * rng.normal(size=40 * areas)[block]
        income, found = np.exp(3 + 0.3 * x[:, 0] + effects + 0.5 * rng.normal(size=len(area))), {}
        for unit, own in (("people", homes.repeat(size[homes])), ("households", homes)):
            posed = partial(
                problem, (x[own], area[own], income[own]), (x, area), LINE, "log", ["poverty_rate"], size=size
            )
            two_fold = posed(structure=partial(WithClusters, clusters=block[own]))
            problems = {
                "independent rows": posed(),
                "one-fold": replace(posed(), nesting=Nesting(block[own], own)),
                "two-fold": replace(two_fold, nesting=Nesting(block[own], own)),
            }
            for name, each in problems.items():
                found[f"{name}, {unit}"] = _parts(empirical_best(each, rng=rng, replicates=replicates))
        return np.bincount(area, size * (income < LINE)) / np.bincount(area, size), found

    return _judged(draw, populations)


def transformations(populations: int = 60, replicates: int = 50) -> pd.DataFrame:
    """The mean and the Gini of a heavy-tailed income, in 60 areas of 600 people with 25 sampled."""
    rng, area = np.random.default_rng(3), np.repeat(np.arange(60), 600)
    x, sampled = rng.normal(size=(len(area), 1)), np.arange(len(area)) % 600 < 25

    def draw(indicator: str, names: list[str]) -> tuple[Floats, Found]:
        income = np.exp(3 + 0.4 * x[:, 0] + 0.2 * rng.normal(size=60)[area] + 0.7 * rng.normal(size=len(area))) - 2
        ordered, sample = np.sort(income.reshape(60, 600)), (x[sampled], area[sampled], income[sampled])
        gini = ordered @ (2 * np.arange(600) - 599) / (600 * ordered.sum(axis=1))
        posed = {
            name: problem(sample, (x, area), LINE, name, [indicator], shift=2.0 * (name == "log")) for name in names
        }
        found = {
            f"{indicator}, {k}": _parts(empirical_best(v, rng=rng, replicates=replicates)) for k, v in posed.items()
        }
        return (gini if indicator == "gini" else ordered.mean(axis=1)), found

    wanted = {"mean": ["log", "log_shift", "zero_skewness", "ordered_quantile"], "gini": ["log"]}
    return pd.concat([_judged(partial(draw, indicator, names), populations) for indicator, names in wanted.items()])


SIMULATIONS: dict[str, Callable[[], pd.DataFrame]] = {
    simulation.__name__: simulation for simulation in (molina_rao, clustered, transformations)
}
SIMULATIONS["few_clustered_areas"] = partial(clustered, populations=60, replicates=50, areas=60)

if __name__ == "__main__":
    for name in sys.argv[1:] or SIMULATIONS:
        print(name, SIMULATIONS[name]().round(4).to_string(), sep="\n", flush=True)
