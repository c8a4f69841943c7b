"""Published chances and intervals against a known truth: python -m benchmarks.decisions [simulation ...]"""

import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from benchmarks.coverage import AREA_MODELS, INCOMES
from benchmarks.pipeline import AREAS, _geography
from geodata.built_in import built_in_boundaries
from sae_core.area_level.transformations import SCALES
from sae_core.arrays import Floats
from sae_core.modelling.decisions import plausible_curve
from sae_core.reporting.atlas.content import Content, Layer
from sae_core.reporting.atlas.export import publication_files
from sae_core.reporting.atlas.page import as_array
from sae_core.reporting.atlas.publishing import publish
from sae_core.simulation.population import simulate_population
from sae_core.simulation.sampling import two_stage_sample
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.runner import run
from sae_core.study.schema import parse_study

BINS = [0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1]
FUND = 10**9
READY_MADE = {"direct": "direct", "variance": "variance", "n_eff": "n_eff", "indicator": "poverty_rate"}
Pair = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Calibration:
    chances: pd.DataFrame  # by question and bin: the mean `stated` chance, the `observed` frequency, and the `cases`
    coverage: pd.Series  # of each kind of 95% interval

    def __str__(self) -> str:
        cells = self.chances.apply(lambda row: f"{row.stated:.3f}>{row.observed:.3f} ({row.cases:.0f})", axis=1)
        return f"{cells.unstack(0).to_string()}\ncoverage: {self.coverage.round(3).to_dict()}"


def chance_above(layer: Layer, threshold: float) -> Floats:
    """As geodata/view/decisions.js computes it."""
    a, b, c = plausible_curve(*(as_array(part) for part in (layer.estimate, layer.lower, layer.upper)))
    discriminant = b**2 + 4 * c * (threshold - a)
    certain = (b == 0) | (discriminant < 0)
    z = 2 * (a - threshold) / np.where(certain, 1, b + np.sqrt(np.abs(discriminant)))
    return np.where(certain, a > threshold, ndtr(z))


def difference_intervals(layer: Layer) -> Pair:
    """For each row's area less each column's, as geodata/view/decisions.js computes them."""
    assert layer.decisions
    estimate, lower, upper = (as_array(part) for part in (layer.estimate, layer.lower, layer.upper))
    together = np.zeros((len(estimate), len(estimate)))
    for first, second, value in layer.decisions.correlations:
        together[first, second] = together[second, first] = value
    below, above = (estimate - lower)[:, None], upper - estimate
    down = np.sqrt(np.maximum(below**2 + above**2 - 2 * together * below * above, 0))
    difference = estimate[:, None] - estimate
    return difference - down, difference + down.T


def _judged(content: Content, truth: pd.DataFrame, thresholds: Sequence[float]) -> Iterator[tuple[str, Any, Any]]:
    """Each question's chances with what came true, and each kind of interval's ends with the truth."""
    layer = next(each for each in content.layers if each.level == "area")
    decisions, fund, truth = layer.decisions, content.fund, truth.loc[content.levels[0].codes]
    assert decisions
    assert fund
    rate, people = truth["rate"].to_numpy(), truth["people"].to_numpy()
    poor = truth["rate"] * truth["people"]
    sums = truth.assign(poor=poor).groupby("region")[["poor", "people"]].transform("sum")
    gap, rank = rate - (sums["poor"] / sums["people"]).to_numpy(), truth["rate"].rank(ascending=False).to_numpy()
    for threshold in thresholds:
        yield "threshold", chance_above(layer, threshold), rate > threshold
    for k in (len(rate) // 10, len(rate) // 4):
        chances = [np.mean(np.array(own) <= k) if own else np.nan for own in decisions.ranks]
        yield "poorest k", np.array(chances), rank <= k
    yield "twice national", as_array(decisions.twice_national or []), rate >= 2 * poor.sum() / people.sum()
    yield "above region", as_array(decisions.above_region or []), gap > 0
    yield "estimate", (layer.lower, layer.upper), rate
    yield "rank", (decisions.best_rank, decisions.worst_rank), rank
    yield "gap", (decisions.gap_lower, decisions.gap_upper), gap
    yield "fund", (fund.lower, fund.upper), FUND * (poor / poor.sum()).to_numpy()
    ends, pairs = difference_intervals(layer), np.triu(np.ones((len(rate), len(rate)), dtype=bool), 1)
    region = pd.factorize(truth["region"])[0]
    for name, kept in (("difference", pairs), ("difference in a region", pairs & (region[:, None] == region))):
        yield name, (ends[0][kept], ends[1][kept]), (rate[:, None] - rate)[kept]


def _repeated(
    study: Mapping[str, Any], draw: Callable[[Path], pd.DataFrame], samples: int, thresholds: Sequence[float]
) -> Calibration:
    """`draw` writes one sample's files, and returns each area's true `rate`, its `people` and its `region`."""
    chances, held = [], defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        sources = Sources(Path(folder))
        for seed in range(samples):
            truth = draw(Path(folder))
            fund = {"fund": {"amount": FUND, "publish": True}}
            parsed = parse_study({"format": 1, "seed": seed, "publish": fund, **study})
            content = publish(run(parsed, load_data(parsed.data, sources)), sources).atlas.content
            for name, stated, true in _judged(content, truth, thresholds):
                if isinstance(stated, tuple):
                    lower, upper = (np.array(end, dtype=float) for end in stated)
                    held[name].append(((lower <= true) & (true <= upper))[np.isfinite(lower)])
                else:
                    chances.append(pd.DataFrame({"question": name, "stated": stated, "observed": true}))
    table = pd.concat(chances, ignore_index=True).dropna()
    binned = table.groupby(["question", pd.cut(table["stated"], BINS, include_lowest=True).rename("bin")])
    return Calibration(
        binned[["stated", "observed"]].mean().assign(cases=binned.size()),
        pd.Series({name: np.concatenate(found).mean() for name, found in held.items()}),
    )


def _ready_made(areas: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, Floats]:
    """Direct estimates from the arcsine model, with none for every tenth area, and the true rates."""
    scale, (mean, slope, sd, unit_variance), n = SCALES["arcsine"], AREA_MODELS["arcsine"], areas["n_eff"].to_numpy()
    truth = mean + slope * areas["x"].to_numpy() + sd * rng.normal(size=len(n))
    direct = scale.inverse(truth + np.sqrt(unit_variance / n) * rng.normal(size=len(n)))
    direct[::10] = np.nan
    return areas.assign(direct=direct, variance=direct * (1 - direct) / n), scale.inverse(truth)


def fay_herriot(interval: str, benchmark: str, samples: int = 100) -> Calibration:
    """120 areas in 8 regions, with effective sizes from 20 to 200."""
    rng = np.random.default_rng(7)
    x, n = rng.normal(size=120), rng.uniform(20, 200, 120)
    areas = _geography(np.rint(100 * n * rng.uniform(0.5, 2, 120))).assign(x=x, n_eff=n)

    def draw(folder: Path) -> pd.DataFrame:
        table, rate = _ready_made(areas, rng)
        table.to_csv(folder / "areas.csv", index=False)
        return areas.assign(rate=rate).set_index("area")

    model = {"method": "fay_herriot", "covariates": ["x"], "transformation": "arcsine", "replicates": 200}
    columns = {key: column for key, column in AREAS.items() if key != "province"}
    study = {"areas": columns | READY_MADE, "estimator": [{**model, "interval": interval, "benchmark": benchmark}]}
    return _repeated(study, draw, samples, (0.12, 0.2, 0.3))


def census_eb(samples: int = 100) -> Calibration:
    """60 areas of 1,000 people. Every tenth has no sample, and the others have 10 to 60 rows."""
    rng, areas, income = np.random.default_rng(8), _geography(np.full(60, 1000)), INCOMES["log"]
    area, n = np.repeat(np.arange(60), 1000), rng.integers(10, 61, 60) * (np.arange(60) % 10 > 0)
    x = (0.6 * rng.normal(size=60)[area] + rng.normal(size=len(area))).round(2)
    census, line = pd.DataFrame({"area": areas["area"].to_numpy()[area], "x": x}), float(income(np.array(-0.7)))

    def draw(folder: Path) -> pd.DataFrame:
        if not (folder / "areas.csv").exists():
            areas.to_csv(folder / "areas.csv", index=False)
            census.to_parquet(folder / "census.parquet")
        effect = 0.25 * rng.normal(size=60)
        everyone = census.assign(income=income(0.5 * x + effect[area] + 0.83 * rng.normal(size=len(area))))
        rows = np.concatenate([1000 * k + rng.choice(1000, size, replace=False) for k, size in enumerate(n)])
        everyone.iloc[rows].assign(weight=1000 / n[area[rows]]).to_csv(folder / "survey.csv", index=False)
        return areas.assign(rate=np.bincount(area, everyone["income"] < line) / 1000).set_index("area")

    study = {
        "survey": {"file": "survey.csv", "area": "area", "weight": "weight"},
        "target": {"column": "income", "poverty_line": line},
        "areas": AREAS,
        "census": {"file": "census.parquet", "area": "area"},
        "estimator": [{"method": "census_eb", "covariates": ["x"], "transformation": "log", "replicates": 200}],
    }
    return _repeated(study, draw, samples, (0.15, 0.25, 0.35))


def fixed_population(samples: int = 30, **options: Any) -> Calibration:
    """Two-stage samples of 2,400 blocks of 12 households, from one population of 400,000 in Chile's comunas."""
    rng, line = np.random.default_rng(6), 130_000
    population = simulate_population("chile-comunas", 400_000, 280_000, rng)
    everyone = population.households
    areas = population.areas.rename(columns={"code": "area", "population": "people"})
    poor = np.bincount(everyone["code"].cat.codes, everyone["household_size"] * (everyone["income"] < line))

    def draw(folder: Path) -> pd.DataFrame:
        areas.to_csv(folder / "areas.csv", index=False)
        two_stage_sample(population, 2400, 12, rng).to_csv(folder / "survey.csv", index=False)
        return areas.assign(rate=poor / areas["people"]).set_index("area")

    design = {"weight": "weight", "stratum": "stratum", "psu": "psu", "size": "household_size"}
    study = {
        "preset": "chile",
        "survey": {"file": "survey.csv", "area": "code", **design},
        "target": {"column": "income", "poverty_line": line},
        "areas": {"file": "areas.csv", "area": "area", "population": "people", "region": "region"},
        "estimator": [{"name": "fh", "method": "fay_herriot", **options}],
    }
    return _repeated(study, draw, samples, (0.1, 0.15, 0.25))


def timing() -> pd.DataFrame:
    """Each step and file of a publication of Spain's 8,131 municipalities, from ready-made estimates."""
    rng, codes = np.random.default_rng(9), built_in_boundaries("spain-municipalities")["code"].to_numpy()
    n = rng.uniform(20, 200, len(codes))
    areas = pd.DataFrame({"area": codes, "people": np.rint(100 * n), "x": rng.normal(size=len(n)), "n_eff": n})
    study = {
        "format": 1,
        "areas": {"file": "areas.csv", "area": "area", "population": "people", **READY_MADE},
        "map": {"boundaries": "spain-municipalities"},
        "publish": {"fund": {"amount": FUND, "publish": True}},
        "estimator": [{"method": "fay_herriot", "covariates": ["x"]}],
    }
    rows = {}

    def timed(name: str, step: Callable[[], Any]) -> Any:
        start = time.process_time()
        made = step()
        size = len(made) / 1e6 if isinstance(made, bytes) else np.nan
        rows[name] = {"cpu_seconds": time.process_time() - start, "megabytes": size}
        return made

    with tempfile.TemporaryDirectory() as folder:
        _ready_made(areas, rng)[0].to_csv(Path(folder) / "areas.csv", index=False)
        parsed, sources = parse_study(study), Sources(Path(folder))
        finished = timed("load and run", lambda: run(parsed, load_data(parsed.data, sources)))
        publication = timed("publish", lambda: publish(finished, sources))
    for name, make in publication_files(publication).items():
        timed(name, make)
    return pd.DataFrame(rows).T.round(1)


SIMULATIONS: dict[str, Callable[[], object]] = {
    "model_scale": lambda: fay_herriot("model_scale", "none"),
    "model_scale_benchmarked": lambda: fay_herriot("model_scale", "region"),
    "wald": lambda: fay_herriot("wald", "none"),
    "wald_benchmarked": lambda: fay_herriot("wald", "region"),
    "census_eb": census_eb,
    "fixed_population": fixed_population,
    "fixed_population_all_areas": lambda: fixed_population(inclusion="all"),
    "timing": timing,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or SIMULATIONS:
        print(name, SIMULATIONS[name](), sep="\n", flush=True)
