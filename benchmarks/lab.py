"""The lab's speed, and two populations that no model of ours made: python -m benchmarks.lab [speed|real]"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from sae_core import write_example
from sae_core.simulation.lab.experiment import Experiment
from tests.shared import FOLDER, reference_data
from tests.simulation.lab_studies import lab_on_census

SAMPLES = 200


def seconds(*arguments: object) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "sae_core", *map(str, arguments)], capture_output=True, check=True)
    return time.perf_counter() - start


def speed(folder: Path) -> None:
    study = write_example("chile", folder)
    once = seconds("run", study, "--out", folder / "run")
    lab = seconds("simulate", study, "--samples", SAMPLES, "--replicates", 0, "--out", folder / "lab")
    print(f"{SAMPLES} samples of Chile: {lab:.0f} s (target 60), or {lab / once:.1f} times one run ({once:.1f} s)")


def models(covariates: list[str], factors: list[str], means: list[str]) -> list[dict[str, object]]:
    return [
        {"method": "direct"},
        {"method": "combined", "covariates": covariates, "factors": factors},
        {"method": "fay_herriot", "covariates": [f"mean_{column}" for column in means]},
        {"method": "census_eb", "covariates": covariates, "factors": factors},
        {"method": "ell", "covariates": covariates, "factors": factors, "replicates": 100},
    ]


def california(folder: Path, samples: int) -> Experiment:
    """Schools by county. The rate is of a score under 550."""
    numeric = ["meals", "ell"]
    census = reference_data("apipop.csv").rename(columns={"cname": "area", "api00": "income"})[
        ["area", "income", "stype", *numeric]
    ]
    sizes = census["area"].value_counts()
    take = np.minimum(sizes, np.maximum(2, sizes // 10))
    return lab_on_census(
        folder, census, take, 550, models(numeric, ["stype"], numeric[:1]), numeric[:1], samples=samples
    )


def austria(folder: Path, samples: int) -> Experiment:
    """Synthetic households by district, with the sample sizes of the survey that comes with them."""
    numeric = ["eqsize", "cash", "self_empl", "unempl_ben", "age_ben", "surv_ben", "rent", "fam_allow", "cap_inv"]
    census = reference_data("eusilcA_pop.csv.gz").rename(columns={"district": "area", "eqIncome": "income"})
    take, means = reference_data("eusilcA_smp.csv")["district"].value_counts(), ["cash", "self_empl", "age_ben"]
    return lab_on_census(
        folder, census[["area", "income", *numeric]], take, 10_900, models(numeric, [], means), means, samples=samples
    )


def real(folder: Path) -> None:
    if not FOLDER.is_dir():
        sys.exit("The reference data is absent. Set SAE_ATLAS_SHARED to its folder.")
    for population in (california, austria):
        found = population(folder, 100)
        print(population.__name__, found.units, found.sample_size, *found.notices, sep="\n")
        table = found.summary.query("sample_size in ['sampled', 'unsampled']").set_index(
            ["indicator", "sample_size", "estimator"]
        )
        print(table.sort_index().round(4).to_string())
        worst = found.areas.query("indicator == 'poverty_rate' and n > 0")
        print(pd.DataFrame({"under 80%": (worst["coverage"] < 0.8).groupby(worst["estimator"]).mean()}))


if __name__ == "__main__":
    for part in (part for part in (speed, real) if part.__name__ in (sys.argv[1:] or ["speed", "real"])):
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch))
