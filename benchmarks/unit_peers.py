"""A bootstrap replicate of EB beside its peers: python -m benchmarks.unit_peers [peer[=replicates] ...]

The peers are sae, svy-sae and emdi, and must already be installed: svy-sae in the interpreter that
SVY_SAE_PYTHON names. The census has 200,000 rows in 200 areas, and the sample 6,000. A replicate's
time is that of a run with B replicates, less that of the point estimate, over B.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.peers import covariates, r_version, rscript
from benchmarks.timing import median_seconds
from tests.unit_level.census import estimate

LINE, OUR_REPLICATES = 6000.0, 200
RATE = ("poverty_rate",)
QUANTILES = ("quantile_10", "quantile_25", "median", "quantile_75", "quantile_90")
TEN = ("mean", "poverty_rate", "poverty_gap", "gini", "quintile_share", *QUANTILES)


@dataclass(frozen=True)
class Peer:
    indicators: tuple[str, ...]
    replicates: int  # few, since each takes seconds
    target: int


PEERS = {"sae": Peer(RATE, 5, 1000), "svy-sae": Peer(RATE, 20, 50), "emdi": Peer(TEN, 3, 100)}


def simulated_census(rng: np.random.Generator) -> pd.DataFrame:
    area = np.repeat(np.arange(1, 201), 1000)
    x = np.column_stack([rng.normal(size=(len(area), 6)), rng.integers(0, 2, (len(area), 6))])
    income = np.exp(9 + 0.1 * x.sum(axis=1) + rng.normal(0, 0.15, 201)[area] + rng.normal(0, 0.5, len(area)))
    return covariates(x).assign(area=area, income=income, sampled=1 * (np.arange(len(area)) % 1000 < 30))


def ours(census: pd.DataFrame, indicators: tuple[str, ...]) -> tuple[float, float, np.ndarray]:
    """Seconds for the point estimate and for a replicate, and the poverty rates."""
    x, area, income = census.filter(regex="^x").to_numpy(), census["area"].to_numpy(), census["income"].to_numpy()
    sample = tuple(values[census["sampled"] == 1] for values in (x, area, income))

    def work(replicates: int) -> np.ndarray:
        options = {"rng": np.random.default_rng(1), "indicators": list(indicators), "replicates": replicates}
        return estimate(sample, (x, area), LINE, "log", **options)[1].areas["poverty_rate"]["estimate"].to_numpy()

    rates, point = work(0), median_seconds(lambda: work(0))
    return point, (median_seconds(lambda: work(OUR_REPLICATES), 3) - point) / OUR_REPLICATES, rates


def svy_python(*arguments: object) -> str | None:
    python = shutil.which(os.environ.get("SVY_SAE_PYTHON", ""))
    if python is None:
        return None
    done = subprocess.run([python, *map(str, arguments)], capture_output=True, text=True)
    print(done.stderr, end="", file=sys.stderr)
    return done.stdout.strip() if done.returncode == 0 else None


def peer_seconds(name: str, folder: Path, replicates: int) -> tuple[str | None, str | None]:
    """The peer's version, if it is installed, and its seconds without and with replicates, if it ran."""
    here = Path(__file__)
    if name == "svy-sae":
        version = svy_python(
            "-c", "import importlib.metadata as m; [print(d.version) for d in m.distributions(name='svy-sae')]"
        )
        return version, version and svy_python(here.with_name("unit_peers_svy.py"), folder, LINE, replicates)
    version = r_version(name)
    return version, version and rscript(here.with_suffix(".R"), name, folder, LINE, replicates)


def main(wanted: list[str]) -> None:
    asked = {name: count for name, _, count in (word.partition("=") for word in wanted or PEERS)}
    if not all(name in PEERS and (not count or (count.isdigit() and int(count))) for name, count in asked.items()):
        sys.exit(__doc__)
    print("R:", rscript("-e", 'cat(R.version.string, extSoftVersion()["BLAS"])') or "not installed")
    census = simulated_census(np.random.default_rng(1))
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        census.to_csv(folder / "census.csv", index=False)
        for name, count in asked.items():
            peer = PEERS[name]
            replicates = int(count or peer.replicates)
            point, each, rates = ours(census, peer.indicators)
            line = "poverty rate" if peer.indicators == RATE else "ten indicators"
            line += f": {1000 * each:.2f} ms a replicate (point estimate {point:.2f} s); {name}"
            version, seconds = peer_seconds(name, folder, replicates)
            if not seconds:
                print(f"{line} {'failed' if version else 'is not installed'}, so there is no ratio")
                continue
            their_point, both = map(float, seconds.split()[-2:])
            theirs = (both - their_point) / replicates
            difference = np.abs(rates - pd.read_csv(folder / "rates.csv")["value"]).median()
            print(
                f"{line} {version} {theirs:.2f} s (point estimate {their_point:.1f} s, B = {replicates}); "
                f"{theirs / each:,.0f} times faster (target {peer.target:,}); rates' median difference {difference:.1g}"
            )


if __name__ == "__main__":
    main(sys.argv[1:])
