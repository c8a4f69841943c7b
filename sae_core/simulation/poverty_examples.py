"""The poverty examples: simulated surveys and censuses, with their truth."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sae_core.simulation.countries import Country, simulate_country
from sae_core.simulation.population import Population
from sae_core.simulation.sampling import two_stage_sample
from sae_core.survey.indicators import INDICATORS

_INDICATORS = ["poverty_rate", "poverty_gap", "mean"]


def _population(example: Country) -> tuple[Population, np.random.Generator]:
    rng = np.random.default_rng(example.seed)
    return simulate_country(example, rng), rng


def write_census_with_incomes(example: Country, folder: Path) -> None:
    """In place of the example's own census, for the lab."""
    households = _population(example)[0].households.rename(columns={"block": "psu"})
    more = {"household_id": households.index + 1, "poverty_line": households["zone"].map(example.lines)}
    households.assign(**more).to_parquet(folder / "census.parquet", index=False)


def write_poverty(example: Country, folder: Path) -> dict[str, Any]:
    population, rng = _population(example)
    survey = two_stage_sample(population, example.psus, 12, rng)
    survey = survey.assign(poverty_line=survey["zone"].map(example.lines), household_id=survey.index + 1)
    survey.to_csv(folder / "survey.csv", index=False)
    population.areas.to_csv(folder / "areas.csv", index=False)
    census = population.households.drop(columns=["block", "income"])
    census.assign(household_id=census.index + 1).to_parquet(folder / "census.parquet", index=False)
    _truth(population, example).to_csv(folder / "truth.csv", index=False)
    return _study(example)


def _truth(population: Population, example: Country) -> pd.DataFrame:
    households = population.households
    area, size = households["code"].cat.codes, households["household_size"].to_numpy()
    income, line = households["income"].to_numpy(float), households["zone"].map(example.lines).to_numpy(float)
    values = {
        name: np.bincount(area, size * INDICATORS[name].unit_values(income, line)) / np.bincount(area, size)
        for name in _INDICATORS
    }
    wide = pd.DataFrame({"area": population.areas["code"], **values})
    return wide.melt("area", var_name="indicator", value_name="simulated_truth")


def _study(example: Country) -> dict[str, Any]:
    design = {"weight": "weight", "stratum": "stratum", "psu": "psu", "size": "household_size"}
    return {
        "survey": {"file": "survey.csv", "area": "code", "id": "household_id", **design},
        "target": {"column": "income", "poverty_line": "poverty_line", "indicators": _INDICATORS},
        "areas": {"file": "areas.csv", "area": "code", "name": "name", "population": "population", "region": "region"},
        "census": {"file": "census.parquet", "area": "code", "id": "household_id", "size": "household_size"},
        "map": {"boundaries": example.boundaries},
        "estimator": [
            {"name": "direct", "method": "direct"},
            {
                "name": "fh",
                "method": "fay_herriot",
                "covariates": ["university_share", "log_formal_wage", "rural_share"],
                "benchmark": example.benchmark,
            },
            {
                "name": "eb",
                "method": "census_eb",
                "covariates": ["household_size", "head_age", "log_formal_wage"],
                "factors": ["zone", "head_schooling", "head_employed"],
            },
            {"name": "combined", "method": "combined"},
        ],
    }
