"""Informative and mixture EB on simulated populations: python -m benchmarks.failing_assumptions [name ...]"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sae_core.simulation.examples import write_example
from sae_core.unit_level.empirical_best import empirical_best
from tests.simulation.lab_studies import lab, overall
from tests.unit_level.failing_assumptions import GROUPS, INDICATORS, OUTLYING_SHARE, WEIGHT_SLOPE, country

AREAS = 100
B = 0.8


def compared(
    methods: Sequence[str], populations: int, indicators: Sequence[str], *, keep: bool = False, **design: Any
) -> pd.DataFrame:
    """Only the last method gets its bootstrap."""
    rng, rows = np.random.default_rng(1), []
    for _ in range(populations):
        drawn = country(rng, AREAS, **design)
        truth, kind = drawn.truth(indicators), np.where(drawn.outlying, "outlying", "usual")
        kind = np.where(np.arange(AREAS) % 10 == 0, "unsampled", kind)
        for method in methods:
            posed = drawn.posed(method, indicators, keep=keep)
            found = empirical_best(posed, rng=rng, replicates=100 * (method == methods[-1]))
            lower, upper = found.interval
            held = np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))
            for k, name in enumerate(indicators):
                error = found.estimates[k] - truth[k]
                measures = {"bias": error, "mse": error**2, "stated": found.mse[k], "coverage": held[k]}
                rows.append(pd.DataFrame({"indicator": name, "areas": kind, "method": method, **measures}))
    every = pd.concat(rows)
    table = pd.concat([every.assign(areas="all"), every]).groupby(["indicator", "areas", "method"], sort=False).mean()
    table = table.assign(rmse=table["mse"] ** 0.5, stated_over_true=table["stated"] / table["mse"])
    return table[["bias", "rmse", "stated_over_true", "coverage"]].sort_index()


def weight_parameters(populations: int = 300) -> pd.DataFrame:
    rng, rows = np.random.default_rng(2), []
    for b in (0.0, B) * populations:
        terms = country(rng, AREAS, 600, 30, b=b).posed("informative_eb").structure.details["weight_model"]
        rows += [{"b": b, "true": true, **term} for term, true in zip(terms, (b, WEIGHT_SLOPE, 0), strict=True)]
    table = pd.DataFrame(rows).assign(rejected=lambda own: own["p_value"] < 0.05).groupby(["b", "term", "true"])
    return table[["estimate", "se", "rejected"]].mean().assign(sd=table["estimate"].std())


def group_parameters(populations: int = 100) -> pd.DataFrame:
    rng, rows = np.random.default_rng(3), []
    for share in (0.0, OUTLYING_SHARE) * populations:
        drawn = country(rng, AREAS, 100, 30, outlying_share=share)
        structure = drawn.posed("mixture_eb").structure
        fits = structure.mixed
        placed = np.mean(fits.chances[0].argmax(axis=0) == drawn.outlying[structure.sampled])
        for k in range(structure.groups):
            values = [*structure.model.basis @ fits.beta[0, k], fits.sigma2_u[0, k] ** 0.5, fits.sigma2_e[0, k] ** 0.5]
            rows.append([share, structure.groups, k + 1, fits.shares[0, k], *values, placed])
    keys = ["outlying share", "groups chosen", "group"]
    table = pd.DataFrame(rows, columns=[*keys, "share", "intercept", "x1", "x2", "sd_u", "sd_e", "placed"]).groupby(
        keys
    )
    print("True values:", GROUPS.tolist())
    return table.mean().assign(populations=table.size())


def in_the_lab(samples: int = 20) -> pd.DataFrame:
    """The built-in population of Spain, with default options."""
    tables = {}
    for scenario, methods in (("informative_sample", _WEIGHTS), ("outlying_areas", _GROUPS)):
        with tempfile.TemporaryDirectory() as scratch:
            values = write_example("spain", Path(scratch)).to_dict()
            model = {key: values["estimator"][2][key] for key in ("covariates", "factors")}
            values["estimator"] = [{"method": method, **model} for method in methods]
            found = lab(values, Path(scratch), samples=samples, replicates=50, scenario=scenario)
        tables[scenario] = overall(found)[["bias", "rmse", "coverage"]]
    return pd.concat(tables)


_WEIGHTS, _GROUPS, _MEANS = ["eb", "pseudo_eb", "informative_eb"], ["eb", "mixture_eb"], INDICATORS[:2]
SIMULATIONS: dict[str, Callable[[], pd.DataFrame]] = {
    "weight_parameters": weight_parameters,
    "group_parameters": group_parameters,
    "in_the_lab": in_the_lab,
    "informative": partial(compared, _WEIGHTS, 40, INDICATORS, size=1500, take=30, b=B),
    "informative_kept": partial(compared, _WEIGHTS, 40, INDICATORS, keep=True, size=200, take=40, b=B),
    "not_informative": partial(compared, _WEIGHTS, 40, _MEANS, size=1500, take=30),
    "mixture": partial(compared, _GROUPS, 40, INDICATORS, size=1500, take=30, outlying_share=OUTLYING_SHARE),
    "mixture_kept": partial(compared, _GROUPS, 40, _MEANS, keep=True, size=100, take=10, outlying_share=OUTLYING_SHARE),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or SIMULATIONS:
        print(name, SIMULATIONS[name]().round(4).to_string(), sep="\n", flush=True)
