"""How often the 95% intervals hold the truth, in seeded simulations: python -m benchmarks.coverage"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sae_core.area_level.fay_herriot import fit_fay_herriot, predict_fay_herriot
from sae_core.area_level.transformations import SCALES
from sae_core.simulation.population import simulate_population
from sae_core.simulation.sampling import two_stage_sample
from sae_core.survey.design import SampleDesign
from sae_core.survey.direct import direct_estimates, direct_intervals
from sae_core.survey.indicators import INDICATORS
from tests.unit_level.census import ALL, estimate

# Mean, slope and area standard deviation on the model's scale, and the sampling variance times n.
AREA_MODELS = {
    "none": (50.0, 4.0, 3.0, 600.0),
    "log": (7.0, 0.2, 0.15, 1.5),
    "logit": (-1.5, 0.4, 0.3, 6.0),
    "arcsine": (0.45, 0.08, 0.06, 0.25),
}
# From a standard normal scale to income. Only the ordered quantile can undo the last.
INCOMES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "none": lambda t: 1500 + 400 * t,
    "log": lambda t: np.exp(7 + 0.6 * t),
    "log_shift": lambda t: np.exp(7.5 + 0.4 * t) - 600,
    "ordered_quantile": lambda t: np.exp(7 + 0.55 * t + 0.03 * t**3),
}


def scores(table: pd.DataFrame, truth: np.ndarray) -> dict[str, float]:
    return {
        "coverage": float(np.mean((table["lower"] <= truth) & (truth <= table["upper"]))),
        "bias": float(np.mean(table["estimate"] - truth)),
        "level": float(np.mean(truth)),
        "mse": float(table["mse"].mean()),
        "true_mse": float(np.mean((table["estimate"] - truth) ** 2)),
    }


def averaged(runs: list[dict[str, float]]) -> pd.Series:
    mean = pd.DataFrame(runs).mean()
    return pd.Series(
        {
            "coverage": mean["coverage"],
            "relative_bias": mean["bias"] / mean["level"],
            "mse_ratio": mean["mse"] / mean["true_mse"],
        }
    )


def fay_herriot(transformation: str, mse: str, method: str = "auto", samples: int = 60) -> pd.Series:
    """120 areas, of which 12 have no sample, with effective sizes from 20 to 200."""
    rng, scale, runs = np.random.default_rng(1), SCALES[transformation], []
    mean, slope, sd, unit_variance = AREA_MODELS[transformation]
    x, n = np.column_stack([np.ones(120), rng.normal(size=120)]), rng.uniform(20, 200, 120)
    indicator = INDICATORS["poverty_rate" if scale.needs_fraction else "mean"]
    for _ in range(samples):
        truth = x @ [mean, slope] + sd * rng.normal(size=120)
        direct = scale.inverse(truth + np.sqrt(unit_variance / n) * rng.normal(size=120))
        direct[:12] = np.nan
        variance = unit_variance / n / scale.forward(direct, np.ones(120), n)[1]
        frame = pd.DataFrame({"estimate": direct, "variance": variance, "n": n, "n_eff": n})
        fit = fit_fay_herriot(frame, x, ["1", "x"], indicator, transformation=transformation, variance_method=method)
        runs.append(scores(predict_fay_herriot(fit, rng=rng, mse=mse, replicates=200).areas, scale.inverse(truth)))
    return averaged(runs)


def census_eb(transformation: str, samples: int = 40) -> pd.DataFrame:
    """60 areas of 300 households, of which 6 have no sample. The others have 10 to 60, drawn apart from the census."""
    rng, runs = np.random.default_rng(2), {name: [] for name in ALL}
    area, sampled = np.repeat(np.arange(60), 300), np.repeat(np.arange(54), rng.integers(10, 61, 54))
    x, sample_x, size = (
        rng.normal(size=(len(area), 2)),
        rng.normal(size=(len(sampled), 2)),
        rng.integers(1, 6, len(area)),
    )
    line = float(INCOMES[transformation](np.array(-0.7)))
    for _ in range(samples):
        u = 0.25 * rng.normal(size=60)
        income, sample_income = (
            INCOMES[transformation](rows @ [0.4, -0.3] + u[where] + 0.83 * rng.normal(size=len(where)))
            for rows, where in ((x, area), (sample_x, sampled))
        )
        found = estimate(
            (sample_x, sampled, sample_income), (x, area), line, transformation, rng=rng, replicates=100, size=size
        )[1]
        for name in ALL:
            truth = np.bincount(area, size * INDICATORS[name].unit_values(income, np.array(line))) / np.bincount(
                area, size
            )
            runs[name].append(scores(found.areas[name], truth))
    return pd.DataFrame({name: averaged(found) for name, found in runs.items()}).T


def direct(samples: int = 200) -> pd.DataFrame:
    """Repeated two-stage samples from one simulated population. Coverage is among areas that get an interval."""
    rng, rows = np.random.default_rng(3), []
    population = simulate_population("chile-comunas", 400_000, 280_000, rng)
    everyone, line = population.households, np.array(130_000.0)
    for _ in range(samples):
        sample = two_stage_sample(population, 2400, 12, rng)
        design = SampleDesign.declare(
            (sample["weight"] * sample["household_size"]).to_numpy(), strata=sample["stratum"], psus=sample["psu"]
        )
        for name in ("poverty_rate", "poverty_gap", "mean"):
            indicator, size = INDICATORS[name], everyone["household_size"]
            values = size * indicator.unit_values(everyone["income"].to_numpy(float), line)
            truth = values.groupby(everyone["code"]).sum() / size.groupby(everyone["code"]).sum()
            found = direct_estimates(
                design, indicator.unit_values(sample["income"].to_numpy(float), line), sample["code"]
            )
            (lower, upper), truth = direct_intervals(found, indicator), truth[found.index].to_numpy()
            covered = np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))
            rows.append(pd.DataFrame({"indicator": name, "n": found["n"], "covered": covered}))
    results = pd.concat(rows)
    results["households"] = pd.cut(results["n"], [0, 12, 24, 48, 96, 192, np.inf])
    table = results.pivot_table("covered", "households", "indicator", dropna=False)
    rates = results[results["indicator"] == "poverty_rate"]
    return table.assign(rates_without_interval=rates["covered"].isna().groupby(rates["households"]).mean())


if __name__ == "__main__":
    area_level = {
        (name, mse): fay_herriot(name, mse, samples=200) for name in AREA_MODELS for mse in ("analytical", "bootstrap")
    }
    print("Fay-Herriot", pd.DataFrame(area_level).T.round(3), sep="\n")
    print("Census EB", pd.concat({name: census_eb(name, samples=200) for name in INCOMES}).round(3), sep="\n")
    print("Direct", direct().round(3), sep="\n")
