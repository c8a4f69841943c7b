"""Speed of the spatial and compositional models, on simulated data: python -m benchmarks.area_speed

Each is a whole `sae-atlas run`, beside the same study under the plain Fay-Herriot model. benchmarks.peers sets the
spatial model beside R's.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w
from scipy import sparse

from geodata.built_in import built_in_boundaries
from geodata.neighbours import touching
from sae_core.area_level.neighbourhood import Neighbourhood
from tests.study.labour import FH, LabourStudy


def whole_command(study: Path) -> tuple[float, float]:
    """Seconds, and the peak memory in GiB."""
    command = [sys.executable, "-m", "sae_core", "run", str(study), "--out", str(study.parent / "results")]
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _pid, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024**2


def report(name: str, measured: tuple[float, float], plain: tuple[float, float]) -> None:
    print(f"{name}: {measured[0]:.1f} s and {measured[1]:.2f} GiB; {measured[0] / plain[0]:.1f} times the plain time")


def municipalities(folder: Path) -> None:
    """All 8,131 are sampled, with 10 covariates. The neighbours come from the boundaries."""
    rng, frame = np.random.default_rng(1), built_in_boundaries("spain-municipalities")
    pairs, count = touching(frame.geometry.to_numpy()), len(frame)
    neighbours = Neighbourhood(sparse.csr_array((np.ones(pairs.shape[1]), pairs), shape=(count, count)))
    x, psi = pd.DataFrame(rng.normal(size=(count, 10))).add_prefix("x"), rng.uniform(0.5, 2, count)
    y = 0.5 * x.sum(axis=1) + neighbours.spread(0.5, rng.normal(size=(count, 1)))[:, 0] + rng.normal(0, np.sqrt(psi))
    x.assign(code=frame["code"], y=y, psi=psi).to_csv(folder / "areas.csv", index=False)

    def timed(**options: object) -> tuple[float, float]:
        study = {
            "format": 1,
            "areas": {"file": "areas.csv", "area": "code", "direct": "y", "variance": "psi"},
            "map": {"boundaries": "spain-municipalities"},
            "estimator": [{"method": "fay_herriot", "covariates": list(x), **options}],
        }
        (folder / "study.toml").write_text(tomli_w.dumps(study))
        return whole_command(folder / "study.toml")

    plain = timed()
    report("Spatial, 8,131 areas, analytical MSE", timed(spatial="sar"), plain)
    report("Spatial, 8,131 areas, 500 replicates", timed(spatial="sar", mse="bootstrap"), plain)


def compositional(folder: Path) -> None:
    study, options = LabourStudy(folder, areas=400), {**FH, "replicates": 500, "benchmark": "region"}
    plain = whole_command(study.using(options).write())
    measured = whole_command(study.using({**options, "method": "compositional"}).write())
    report(f"Compositional, 400 areas, {len(study.survey):,} people, 500 replicates, benchmarked", measured, plain)


if __name__ == "__main__":
    for workload in (compositional, municipalities):
        with tempfile.TemporaryDirectory() as scratch:
            workload(Path(scratch))
