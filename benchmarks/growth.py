"""Every family at its usual size and at ten times that: python -m benchmarks.growth [family ...]

The usual size is 300 areas, 30,000 simulated people in the survey and 300,000 in the census, with 100 replicates. Each
study runs in a process of its own, after a tiny one that loads the modules and sets the baseline of memory.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from tests.area_level.linked import grid

AREA = {"covariates": ["a1", "a2", "a3"], "replicates": 100}
UNIT = {"covariates": ["x1", "x2", "x3"], "replicates": 100}
INCOME = {**UNIT, "transformation": "log"}
FAMILIES = {
    "direct": {"method": "direct"},
    "greg": {"method": "greg", "covariates": UNIT["covariates"]},
    "fay_herriot": {"method": "fay_herriot", **AREA, "benchmark": "national"},
    "spatial": {"method": "fay_herriot", **AREA, "spatial": "sar"},
    "rao_yu": {"method": "fay_herriot", **AREA, "time": "ar1"},
    "compositional": {"method": "compositional", **AREA},
    "census_eb": {"method": "census_eb", **INCOME},
    "two_fold": {"method": "two_fold", **INCOME},
    "hb": {"method": "hb", **INCOME},
    "logistic": {"method": "logistic", **UNIT},
    "informative_eb": {"method": "informative_eb", **INCOME},
    "mixture_eb": {"method": "mixture_eb", **INCOME, "groups": 2},
}
SIZES = {"tiny": (5, 6), "usual": (15, 20), "tenfold": (50, 60)}  # of the grid of areas


def write_data(folder: Path, rows: int, columns: int) -> None:
    rng, areas = np.random.default_rng(1), rows * columns
    folder.mkdir()
    table = pd.DataFrame(rng.normal(size=(areas, 3)), columns=AREA["covariates"])
    effect = 0.1 * table.sum(axis=1).to_numpy() + rng.normal(0, 0.15, areas)
    table.assign(area=range(areas), people=1000).to_parquet(folder / "areas.parquet")
    pd.DataFrame(np.transpose(grid(rows, columns).nonzero()), columns=["from", "to"]).to_parquet(
        folder / "pairs.parquet"
    )
    census = pd.DataFrame(rng.normal(size=(1000 * areas, 3)), columns=UNIT["covariates"])
    census["area"] = census.index // 1000
    census.to_parquet(folder / "census.parquet")
    survey = census.iloc[::10].reset_index(drop=True)
    logs = 0.2 * survey[UNIT["covariates"]].sum(axis=1) + effect[survey["area"]] + rng.normal(0, 0.5, len(survey))
    design = {"psu": survey.index // 5, "weight": rng.uniform(5, 15, len(survey)), "year": 2001 + survey.index // 5 % 4}
    # Every fourth area is more unequal, so that the mixture has two groups to find.
    survey["mixed_income"] = np.exp(7 + logs + (survey["area"] % 4 == 0) * rng.normal(0, 0.7, len(survey)))
    survey.assign(income=np.exp(7 + logs), band=np.digitize(logs, [-0.6, 0.2]), **design).to_parquet(
        folder / "survey.parquet"
    )


def write_study(folder: Path, family: str) -> Path:
    study = {
        "format": 1,
        "survey": {"file": "survey.parquet", "area": "area", "weight": "weight", "psu": "psu"}
        | ({"period": "year"} if family == "rao_yu" else {}),
        "target": {"column": "band", "categories": [0, 1, 2]}
        if family == "compositional"
        else {"column": "mixed_income" if family == "mixture_eb" else "income", "poverty_line": 700},
        "areas": {"file": "areas.parquet", "area": "area", "population": "people"},
        "map": {"neighbours": "pairs.parquet"},
        "estimator": [FAMILIES[family]],
    }
    if FAMILIES[family].get("covariates") == UNIT["covariates"]:
        study["census"] = {"file": "census.parquet", "area": "area"}
    (folder / "study.toml").write_text(tomli_w.dumps(study))
    return folder / "study.toml"


def measure(warm_up: str, study: str) -> None:
    """In the child: prints the seconds, and the MiB that the peak rose by."""
    from sae_core import run_study

    run_study(warm_up)
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    run_study(study).estimates  # noqa: B018 - the table is built on first use
    print(time.perf_counter() - start, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024)


def main(wanted: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        # A child inherits its parent's peak, so the data is written by a process of its own.
        for name, size in SIZES.items():
            in_child(f"write_data(Path({f'{scratch}/{name}'!r}), *{size})")
        for family in wanted or FAMILIES:
            tiny, *others = (str(write_study(Path(scratch, name), family)) for name in SIZES)
            (time_1, memory_1), (time_10, memory_10) = (
                map(float, in_child(f"measure({tiny!r}, {study!r})").split()) for study in others
            )
            print(
                f"{family}: {time_1:.2f} s and {memory_1:.0f} MiB; tenfold {time_10:.1f} s and {memory_10:.0f} MiB; "
                f"time grows {time_10 / time_1:.1f} times, memory {memory_10 / max(memory_1, 1):.1f}",
                flush=True,
            )


def in_child(call: str) -> str:
    command = [sys.executable, "-c", f"from benchmarks.growth import *; {call}"]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


if __name__ == "__main__":
    main(sys.argv[1:])
