"""Coverage of whole studies, in seeded simulations: python -m benchmarks.pipeline [simulation ...]"""

import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.coverage import AREA_MODELS, INCOMES, averaged, scores
from sae_core.area_level.transformations import SCALES
from sae_core.simulation.population import simulate_population
from sae_core.simulation.sampling import two_stage_sample
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.runner import run
from sae_core.study.schema import parse_study

LEVELS = ["province", "region", "national"]
AREAS = {"file": "areas.csv", "area": "area", "population": "people", "province": "province", "region": "region"}
INTERVALS = ("model_scale", "wald", "bootstrap")


def _geography(people: np.ndarray) -> pd.DataFrame:
    """Five areas a province, and three provinces a region."""
    number = np.arange(len(people))
    units = {"area": number, "province": number // 5, "region": number // 15}
    return pd.DataFrame({level: [f"{level}{k}" for k in unit] for level, unit in units.items()}).assign(
        national="national", people=people
    )


def _truth(areas: pd.DataFrame, values: np.ndarray, levels: Sequence[str] = LEVELS) -> pd.Series:
    """By level and code."""
    people = areas["people"]
    return pd.concat(
        {
            level: (people * values).groupby(areas[level]).sum() / people.groupby(areas[level]).sum()
            for level in ["area", *levels]
        }
    )


def _repeated(
    study: Mapping[str, Any],
    draw: Callable[[Path], pd.Series],
    samples: int,
    split: Callable[[pd.DataFrame], pd.Series] = lambda table: table["level"],
) -> pd.DataFrame:
    """`draw` writes one sample's files and returns the truth."""
    runs, counts = defaultdict(list), defaultdict(float)
    with tempfile.TemporaryDirectory() as folder:
        sources = Sources(Path(folder))
        for seed in range(samples):
            truth = draw(Path(folder))
            parsed = parse_study({"format": 1, "seed": seed, **study})
            table = run(parsed, load_data(parsed.data, sources)).estimates
            table = table.assign(truth=truth[list(zip(table["level"], table["area"], strict=True))].to_numpy())
            for key, part in table.groupby(["estimator", split(table).rename("part")], sort=False):
                runs[key].append(scores(part, part["truth"].to_numpy()))
                counts[key] += len(part) / samples
    return pd.DataFrame({key: averaged(found) for key, found in runs.items()}).T.assign(areas=pd.Series(counts))


def fay_herriot(
    transformation: str, samples: int = 150, intervals: Sequence[str] = INTERVALS, *, brief: bool = False
) -> pd.DataFrame:
    """120 areas in 8 regions. Every tenth has no sample, and the others have effective sizes from 20 to 200."""
    rng, scale = np.random.default_rng(4), SCALES[transformation]
    mean, slope, sd, unit_variance = AREA_MODELS[transformation]
    x, n = rng.normal(size=120), rng.uniform(20, 200, 120)
    areas = _geography(np.rint(100 * n * rng.uniform(0.5, 2, 120))).assign(x=x, n_eff=n)

    def draw(folder: Path) -> pd.Series:
        truth = mean + slope * x + sd * rng.normal(size=120)
        direct = scale.inverse(truth + np.sqrt(unit_variance / n) * rng.normal(size=120))
        direct[::10] = np.nan
        variance = unit_variance / n / scale.forward(direct, np.ones(120), n)[1]
        areas.assign(direct=direct, variance=variance).to_csv(folder / "areas.csv", index=False)
        return _truth(areas, scale.inverse(truth))

    model = {"method": "fay_herriot", "covariates": ["x"], "transformation": transformation, "replicates": 200}
    estimators = [{**model, "name": kind, "interval": kind, "benchmark": "region"} for kind in intervals]
    given = {"direct": "direct", "variance": "variance", "n_eff": "n_eff"}
    study = {
        "levels": ["province"] if brief else LEVELS,
        "areas": {**AREAS, **given, "indicator": "poverty_rate" if scale.needs_fraction else "mean"},
        "estimator": estimators + [{**model, "name": "not benchmarked"}] * (not brief),
    }
    return _repeated(study, draw, samples)


def census_eb(samples: int = 100) -> pd.DataFrame:
    """The poverty rate of 60 areas of 1,000 people. Every tenth has no sample, and the others have 10 to 60 rows."""
    rng, areas, income = np.random.default_rng(5), _geography(np.full(60, 1000)), INCOMES["log"]
    area, n = np.repeat(np.arange(60), 1000), rng.integers(10, 61, 60) * (np.arange(60) % 10 > 0)
    census = pd.DataFrame({"area": areas["area"].to_numpy()[area], "x": rng.normal(size=len(area)).round(2)})
    line = float(income(np.array(-0.7)))

    def draw(folder: Path) -> pd.Series:
        if not (folder / "areas.csv").exists():
            areas.to_csv(folder / "areas.csv", index=False)
            census.to_parquet(folder / "census.parquet")
        effect = 0.25 * rng.normal(size=60)
        everyone = census.assign(income=income(0.5 * census["x"] + effect[area] + 0.83 * rng.normal(size=len(area))))
        rows = np.concatenate([1000 * k + rng.choice(1000, size, replace=False) for k, size in enumerate(n)])
        everyone.iloc[rows].assign(weight=1000 / n[area[rows]]).to_csv(folder / "survey.csv", index=False)
        return _truth(areas, np.bincount(area, everyone["income"] < line) / 1000)

    model = {"method": "census_eb", "covariates": ["x"], "transformation": "log", "replicates": 200}
    study = {
        "levels": LEVELS,
        "survey": {"file": "survey.csv", "area": "area", "weight": "weight"},
        "target": {"column": "income", "poverty_line": line},
        "areas": AREAS,
        "census": {"file": "census.parquet", "area": "area"},
        "estimator": [{**model, "name": "benchmarked", "benchmark": "region"}, {**model, "name": "not benchmarked"}],
    }
    return _repeated(study, draw, samples)


def preset(samples: int = 50) -> pd.DataFrame:
    """Two-stage samples of 2,400 blocks of 12 households, from one population of 400,000 in Chile's comunas."""
    rng, line, levels = np.random.default_rng(6), 130_000, ["region", "national"]
    population = simulate_population("chile-comunas", 400_000, 280_000, rng)
    everyone = population.households
    areas = population.areas.rename(columns={"code": "area", "population": "people"})
    poor = np.bincount(everyone["code"].cat.codes, everyone["household_size"] * (everyone["income"] < line))
    truth = _truth(areas.assign(national="national"), poor / areas["people"].to_numpy(), levels)

    def draw(folder: Path) -> pd.Series:
        areas.to_csv(folder / "areas.csv", index=False)
        two_stage_sample(population, 2400, 12, rng).to_csv(folder / "survey.csv", index=False)
        return truth

    def split(table: pd.DataFrame) -> pd.Series:
        kind = np.select([table["n"] == 0, table["source"] == "synthetic"], ["unsampled", "excluded"], "included")
        return table["level"].where(table["level"] != "area", kind)

    design = {"weight": "weight", "stratum": "stratum", "psu": "psu", "size": "household_size"}
    study = {
        "preset": "chile",
        "levels": levels,
        "survey": {"file": "survey.csv", "area": "code", **design},
        "target": {"column": "income", "poverty_line": line},
        "areas": {"file": "areas.csv", "area": "area", "population": "people", "region": "region"},
        "estimator": [
            {"name": "preset", "method": "fay_herriot"},
            {"name": "no inclusion rule", "method": "fay_herriot", "inclusion": "all"},
        ],
    }
    return _repeated(study, draw, samples, split).sort_index()


SIMULATIONS: dict[str, Callable[[], pd.DataFrame]] = {
    "arcsine": lambda: fay_herriot("arcsine"),
    "untransformed": lambda: fay_herriot("none", 100, intervals=["wald", "bootstrap"]),
    "census_eb": census_eb,
    "preset": preset,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or SIMULATIONS:
        print(name, SIMULATIONS[name]().round(3).to_string(), sep="\n", flush=True)
