"""The whole Chilean preset beside R's direct estimates alone, one thread each: python -m benchmarks.preset"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.peers import covariates, peer_seconds
from benchmarks.timing import median_seconds
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.results import Run
from sae_core.study.runner import run
from sae_core.study.schema import parse_study

STUDY = {
    "format": 1,
    "preset": "chile",
    "survey": {"file": "sample.csv", "area": "area", "weight": "weight", "stratum": "stratum", "psu": "psu"},
    "weights": {"outcome": "outcome", "respondent": [1], "nonrespondent": [2], "classes": ["stratum"]}
    | {"population": "region"},
    "target": {"column": "income", "poverty_line": 600},
    "areas": {"file": "areas.csv", "area": "area", "population": "people", "region": "region"},
}


def write_files(rng: np.random.Generator, folder: Path) -> None:
    """200,000 people in 12,000 PSUs and 345 areas. Eight of the 40 covariates matter, and 2% do not answer."""
    x, psu = rng.normal(size=(345, 40)).round(4), np.sort(np.arange(200_000) % 12_000)
    area = np.sort(rng.integers(0, 345, 12_000))[psu]
    effect = 0.05 * x[:, :8].sum(axis=1) + rng.normal(0, 0.08, 345)
    income = np.exp(7 + effect[area] + rng.normal(0, 0.15, 12_000)[psu] + rng.normal(0, 0.6, len(psu))).round()
    rows = pd.DataFrame({"area": area + 1, "stratum": 2 * area + psu % 2, "psu": psu, "zone": psu % 2})
    rows = rows.assign(income=income, y=1 * (income < 600), weight=rng.lognormal(4.3, 0.6, len(psu)).round(2))
    rows.assign(outcome=1 + (rng.random(len(psu)) < 0.02)).to_csv(folder / "sample.csv", index=False)
    people = np.rint(np.bincount(area, rows["weight"]) * rng.uniform(0.9, 1.1, 345))
    areas = covariates(x).assign(area=np.arange(1, 346), region=1 + np.arange(345) * 16 // 345, people=people)
    areas.to_csv(folder / "areas.csv", index=False)


def whole_preset(sources: Sources) -> Run:
    study = parse_study(STUDY)
    finished = run(study, load_data(study.data, sources))
    finished.estimates  # noqa: B018 - the table is built on first use
    return finished


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_files(np.random.default_rng(1), Path(folder))
        read = Sources(Path(folder))
        finished = whole_preset(read)
        print("skipped steps:", [notice.code for notice in finished.notices() if notice.code.startswith("skipped")])
        ours = {
            "tables to results": median_seconds(lambda: whole_preset(read)),
            "files to results": median_seconds(lambda: whole_preset(Sources(Path(folder)))),
        }
        version, theirs = peer_seconds("survey", "direct", folder)
    for name, seconds in ours.items():
        print(f"{name}: {seconds:.2f} s" + (f"; {float(theirs) / seconds:.1f} times faster" if theirs else ""))
    if theirs:
        print(f"survey {version}, svydesign and svyby on a table already read: {float(theirs):.1f} s")
    else:
        print(f"R's survey {'failed' if version else 'is not installed'}, so there is no ratio")


if __name__ == "__main__":
    main()
