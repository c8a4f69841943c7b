"""Informative and mixture EB beside Census EB, from the files: python -m benchmarks.failing_assumptions_speed"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.national import COVARIATES, SLOPES, timed, units
from tests.small_study import run_values

ROWS, SAMPLE, AREAS = 1_000_000, 20_000, 400
MEANS = ["poverty_rate", "poverty_gap", "mean"]
ESTIMATORS = {
    "Census EB": {"method": "census_eb"},
    "Informative EB": {"method": "informative_eb"},
    "Informative EB, sample kept": {"method": "informative_eb"},
    "Mixture EB": {"method": "mixture_eb"},
    "Mixture EB, four groups forced": {"method": "mixture_eb", "groups": 4},
}


def simulate(folder: Path) -> None:
    """A fifth of the areas are poorer and more unequal, and the sample favours the poor."""
    rng, area = np.random.default_rng(1), np.arange(ROWS) * AREAS // ROWS
    census, outlying = pd.DataFrame(units(rng, area)).assign(id=np.arange(ROWS)), area % 5 == 0
    logs = census[COVARIATES] @ SLOPES + rng.normal(0, 0.15, AREAS)[area] + rng.normal(0, 0.5, ROWS)
    logs = np.where(outlying, 1.4 * logs - 0.3, logs)
    chance = (liking := np.exp(-0.4 * logs)) * SAMPLE / liking.sum()
    census.to_parquet(folder / "census.parquet")
    census.assign(income=np.exp(8 + logs), weight=1 / chance)[rng.random(ROWS) < chance].to_parquet(
        folder / "survey.parquet"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        simulate(folder := Path(scratch))
        for indicators in (MEANS, [*MEANS, "median", "gini"]):
            print(", ".join(indicators))
            times = []
            for title, options in ESTIMATORS.items():
                link = {"id": "id"} if "kept" in title else {}
                values = {
                    "format": 1,
                    "survey": {"file": "survey.parquet", "area": "area", "weight": "weight", **link},
                    "census": {"file": "census.parquet", "area": "area", **link},
                    "target": {"column": "income", "poverty_line": 1800, "indicators": indicators},
                    "estimator": [{"covariates": COVARIATES, "transformation": "log", "replicates": 200, **options}],
                }
                times.append(timed(partial(run_values, values, folder), 1 if times else 2))
                (wall, cpu), plain = times[-1], times[0][1]
                print(f"  {title}: {wall:.1f} s, {cpu:.1f} s of CPU, {cpu / plain:.1f} times Census EB's", flush=True)


if __name__ == "__main__":
    main()
