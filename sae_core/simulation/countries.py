"""Simulated Chile and Spain: scale models whose people and regional poverty follow published figures."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from geodata.built_in import built_in_file
from sae_core.arrays import Floats
from sae_core.simulation.facts import chile, spain
from sae_core.simulation.population import (
    HOUSEHOLDS_PER_BLOCK,
    Geography,
    Incomes,
    Population,
    area_covariates,
    simulate_households,
    standardised,
)


@dataclass(frozen=True, kw_only=True)
class Country:
    boundaries: str
    census: Mapping[str, tuple[float, float, float]]  # by area: thousands of people, percent rural, percent educated
    poverty: Mapping[str, float]  # percent of people, by region
    incomes: Incomes
    lines: dict[str, float]  # by zone
    households: int
    psus: int
    seed: int
    benchmark: str = "none"  # of the example's Fay-Herriot


CHILE = Country(
    boundaries="chile-comunas",
    census=chile.COMUNAS,
    poverty=chile.POVERTY,
    # In CASEN 2017, 0.3% of people have no income, and log income has heavy tails and varies between PSUs.
    incomes=Incomes(wealth_effect=0.1, block_sd=0.15, wide_share=0.12, zero_share=0.003),
    lines={"urban": 135_000, "rural": 115_000},
    households=400_000,
    psus=2400,
    seed=11,
    benchmark="region",  # as in the official method
)
SPAIN = Country(
    boundaries="spain-provinces",
    census=spain.PROVINCES,
    poverty=spain.POVERTY,
    incomes=Incomes(wealth_effect=0.03, area_sd=0.05),
    lines={"urban": 10_000, "rural": 10_000},
    households=200_000,
    psus=800,
    seed=7,  # one with which every province has a sample, as in the real survey
)
COUNTRIES = {"chile": CHILE, "spain": SPAIN}


def simulate_country(country: Country, rng: np.random.Generator) -> Population:
    """Simulate households where the census found them, with incomes that give each region its published poverty rate.

    No figure of poverty below the region is used, so an area's own rate is the simulation's alone.
    """
    geography = _geography(country)
    people, log_income = simulate_households(geography, country.incomes, rng)
    region, names = pd.factorize(geography.areas["region"])
    of_row, size = region[people["code"].cat.codes], people["household_size"].to_numpy()
    over_line = log_income - np.log(people["zone"].map(country.lines).to_numpy(float))
    levels = -np.array(
        [
            _quantile(over_line[of_row == index], size[of_row == index], country.poverty[name] / 100)
            for index, name in enumerate(names)
        ]
    )
    people["income"] = np.rint(np.exp(log_income + levels[of_row])).astype(int)
    # Wages and benefits reflect the regions' levels too.
    wealth = standardised(country.incomes.wealth_effect * geography.wealth + levels[region])
    areas = area_covariates(replace(geography, wealth=wealth), people, rng, people["income"].median())
    return Population(areas, people)


def _geography(country: Country) -> Geography:
    areas = pd.read_parquet(built_in_file(country.boundaries), columns=["code", "name", "region"])
    people, rural, educated = np.array([country.census[code] for code in areas["code"]]).T
    blocks = np.maximum(2, np.rint(people / people.sum() * country.households / HOUSEHOLDS_PER_BLOCK)).astype(int)
    town = standardised(standardised(np.log(people)) - standardised(rural))
    # Centred on the average person, who lives in a city.
    wealth = standardised(special.logit(educated / 100))
    return Geography(areas, blocks, town, wealth - np.average(wealth, weights=people), 1 - rural / 100)


def _quantile(values: Floats, weights: Floats, share: float) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(weights[order]), share * weights.sum())]])
