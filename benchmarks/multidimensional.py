"""A multidimensional index on simulated people: python -m benchmarks.multidimensional [accuracy [POPULATIONS]]"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from sae_core.simulation.deprivations import DEPRIVATIONS, clustered_sample, deprived_population
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.runner import output_alone
from sae_core.study.schema import parse_study

_RUN = """
import atexit, sys
from sae_core.cli import main
atexit.register(lambda: print(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).strip()))
main()
"""


def write_study(
    folder: Path, people: pd.DataFrame, sample: pd.DataFrame, methods: list[str], replicates: int = 200
) -> dict[str, Any]:
    """Write a study whose census lacks every other deprivation, and in which a third of the weights makes one poor."""
    columns = [name for name in DEPRIVATIONS if name in people]
    people.drop(columns=["cluster", *columns[1::2]]).to_csv(folder / "census.csv", index=False)
    sample.to_csv(folder / "survey.csv", index=False)
    options = {"logistic": {"covariates": ["schooling", "rural"], "replicates": replicates}}
    values = {
        "format": 1,
        "simulated": True,
        "survey": {"file": "survey.csv", "area": "area", "weight": "weight", "psu": "cluster", "stratum": "area"},
        "target": {"deprivations": columns, "deprivation_cutoff": 1 / 3},
        "census": {"file": "census.csv", "area": "area"},
        "estimator": [{"name": method, "method": method, **options.get(method, {})} for method in methods],
    }
    (folder / "study.toml").write_text(tomli_w.dumps(values), "utf-8")
    return values


def true_values(people: pd.DataFrame) -> pd.DataFrame:
    """Each area's indicators, by their definitions."""
    deprived = people[[name for name in DEPRIVATIONS if name in people]]
    poor, area = 3 * deprived.sum(axis=1) >= deprived.shape[1], people["area"].astype(str)
    parts = deprived.mul(poor / deprived.shape[1], axis=0).groupby(area).mean()
    headcount, index = poor.groupby(area).mean(), parts.sum(axis=1)
    shares = parts.div(index, axis=0).add_prefix("mpi_contribution_")
    return shares.assign(mpi_headcount=headcount, mpi_intensity=index / headcount, mpi=index)


def accuracy(folder: Path, methods: list[str], populations: int, replicates: int = 200) -> pd.DataFrame:
    """Score the methods on new populations of 40 areas with six deprivations. Four areas have no sample."""
    found = []
    for seed in range(populations):
        rng = np.random.default_rng(seed)
        people = deprived_population([2000] * 40, 6, rng)
        sample = clustered_sample(people, [0] * 4 + [3, 5, 8, 12] * 9, 8, rng)
        study, truth = parse_study(write_study(folder, people, sample, methods, replicates)), true_values(people)
        data = load_data(study.data, Sources(folder))
        for options in study.estimators:
            for name, table in output_alone(options, data, seed).tables.items():
                true = truth[name][table.index]
                columns = {
                    "truth": true,
                    "error": table["estimate"] - true,
                    "covered": true.between(table["lower"], table["upper"]),
                    "sampled": table.index.isin(data.sampled),
                }
                kind = "contributions" if "contribution" in name else name
                found.append(pd.DataFrame(columns).assign(method=options.method, indicator=kind))
    rows, keys = pd.concat(found), ["indicator", "method"]
    sampled = rows[rows["sampled"]].assign(square=lambda own: own["error"] ** 2).groupby(keys)
    return pd.DataFrame(
        {
            "relative_bias": sampled["error"].mean() / sampled["truth"].mean(),
            "rmse": sampled["square"].mean() ** 0.5,
            "coverage": rows.groupby(keys)["covered"].mean(),
        }
    )


def speed(folder: Path) -> None:
    """Time the command line on a census of a million in 250 areas, with ten deprivations of which it lacks five."""
    rng = np.random.default_rng(1)
    people = deprived_population([4000] * 250, 10, rng)
    write_study(folder, people, clustered_sample(people, [0] * 25 + [5, 10, 20] * 75, 8, rng), ["logistic"])
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", _RUN, "run", folder / "study.toml", "--out", folder / "results"], check=True)
    print(f"Wall time: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if sys.argv[1:2] == ["accuracy"]:
            every = ["direct", "combined", "logistic"]
            print(accuracy(Path(scratch), every, int(sys.argv[2]) if sys.argv[2:] else 20).round(4))
        else:
            speed(Path(scratch))
