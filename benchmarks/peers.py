"""Speed beside R on simulated workloads, one thread each: python -m benchmarks.peers [workload ...]

R's packages must already be installed. A workload whose peer is missing is timed alone.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import median_seconds
from sae_core.area_level.fay_herriot import fit_fay_herriot, predict_fay_herriot
from sae_core.area_level.neighbourhood import Neighbourhood
from sae_core.survey.design import SampleDesign
from sae_core.survey.direct import direct_estimates
from sae_core.survey.indicators import INDICATORS
from tests.area_level.linked import grid, linked_fit, panel_links

Work = Callable[[], np.ndarray]
ARCSINE_REPLICATES = 50


def covariates(x: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(x).add_prefix("x")


def direct(rng: np.random.Generator, folder: Path) -> Work:
    psu = np.sort(np.arange(200_000) % 12_000)
    rows = pd.DataFrame({"psu": psu, "stratum": psu // 16, "area": (rng.permutation(12_000) % 345)[psu]})
    rows = rows.assign(y=1.0 * (rng.random(len(psu)) < 0.2), weight=rng.uniform(20, 200, len(psu)))
    rows.to_csv(folder / "sample.csv", index=False)

    def work() -> np.ndarray:
        design = SampleDesign.declare(rows["weight"].to_numpy(), strata=rows["stratum"], psus=rows["psu"])
        return np.sqrt(direct_estimates(design, rows["y"].to_numpy(), rows["area"]).sort_index()["variance"].to_numpy())

    return work


def area_level(areas: pd.DataFrame, x: np.ndarray, folder: Path, transformation: str, mse: str, column: str) -> Work:
    covariates(x).assign(area=areas.index, y=areas["estimate"], variance=areas["variance"], n=areas["n"]).to_csv(
        folder / "areas.csv", index=False
    )
    design, names = np.column_stack([np.ones(len(x)), x]), ["1", *covariates(x)]
    indicator = INDICATORS["mean" if transformation == "none" else "poverty_rate"]

    def work() -> np.ndarray:
        fit = fit_fay_herriot(areas, design, names, indicator, transformation=transformation, variance_method="reml")
        return (
            predict_fay_herriot(fit, rng=np.random.default_rng(1), mse=mse, replicates=ARCSINE_REPLICATES)
            .areas[column]
            .to_numpy()
        )

    return work


def arcsine(rng: np.random.Generator, folder: Path) -> Work:
    x, n = rng.normal(size=(345, 20)), rng.uniform(20, 400, 345)
    rate = np.sin(0.4 + 0.02 * x.sum(axis=1) + rng.normal(0, np.sqrt(0.05**2 + 0.25 / n))) ** 2
    areas = pd.DataFrame({"estimate": rate, "variance": rate * (1 - rate) / n, "n": n, "n_eff": n})
    return area_level(areas, x, folder, "arcsine", "bootstrap", "estimate")


def many_areas(rng: np.random.Generator, folder: Path) -> Work:
    x, psi = rng.normal(size=(3000, 10)), rng.uniform(0.5, 2, 3000)
    areas = pd.DataFrame(
        {"estimate": 0.5 * x.sum(axis=1) + rng.normal(0, np.sqrt(1 + psi)), "variance": psi, "n": 1, "n_eff": 1}
    )
    return area_level(areas, x, folder, "none", "analytical", "mse")


def spatial(rng: np.random.Generator, folder: Path) -> Work:
    weights = grid(25, 40)
    x, psi = rng.normal(size=(1000, 10)), rng.uniform(0.5, 2, 1000)
    effects = Neighbourhood(weights).spread(0.5, rng.normal(size=(1000, 1)))[:, 0]
    y = 0.5 * x.sum(axis=1) + effects + rng.normal(0, np.sqrt(psi))
    covariates(x).assign(y=y, variance=psi).to_csv(folder / "areas.csv", index=False)
    pd.DataFrame(np.transpose(weights.nonzero()) + 1).to_csv(folder / "pairs.csv", index=False)

    def work() -> np.ndarray:
        fit = linked_fit(y, psi, np.column_stack([np.ones(1000), x]), panel_links(1000, weights=weights))
        return predict_fay_herriot(fit, rng=rng).areas["mse"].to_numpy()

    return work


# The workload, R's package, its replicates and the ratio to reach.
WORKLOADS = [
    (direct, "survey", 0, 100),
    (arcsine, "emdi", ARCSINE_REPLICATES, 300),
    (many_areas, "sae", 0, 100),
    (spatial, "sae", 0, 10),
]


def rscript(*arguments: object) -> str | None:
    if shutil.which("Rscript") is None:
        return None
    done = subprocess.run(["Rscript", *map(str, arguments)], capture_output=True, text=True)
    print(done.stderr, end="", file=sys.stderr)
    return done.stdout.strip() if done.returncode == 0 else None


def r_version(package: str) -> str | None:
    """Empty or None if the package is not installed."""
    return rscript("-e", f'if (nzchar(system.file(package = "{package}"))) cat(format(packageVersion("{package}")))')


def peer_seconds(package: str, workload: str, folder: str, replicates: int = 0) -> tuple[str | None, str | None]:
    """The package's version, if it is installed, and its time, if it ran."""
    version = r_version(package)
    return version, version and rscript(Path(__file__).with_suffix(".R"), workload, folder, replicates)


def main(wanted: list[str]) -> None:
    print("R:", rscript("-e", 'cat(R.version.string, extSoftVersion()["BLAS"])') or "not installed")
    for workload, package, replicates, target in WORKLOADS:
        if wanted and workload.__name__ not in wanted:
            continue
        with tempfile.TemporaryDirectory() as folder:
            work = workload(np.random.default_rng(1), Path(folder))
            ours, line = median_seconds(work), f"{workload.__name__}: "
            version, theirs = peer_seconds(package, workload.__name__, folder, replicates)
            if not theirs:
                print(
                    f"{line}{ours:.4f} s; {package} {'failed' if version else 'is not installed'}, so there is no ratio"
                )
                continue
            difference = np.abs(work() - pd.read_csv(Path(folder) / "r.csv")["value"]).median()
            print(
                f"{line}{ours:.4f} s; {package} {version} {float(theirs):.1f} s; "
                f"{float(theirs) / ours:,.0f} times faster (target {target:,}); median difference {difference:.1g}"
            )


if __name__ == "__main__":
    main(sys.argv[1:])
