"""A simulated population of households on real boundaries, whose poverty is known exactly."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy import special

from geodata.built_in import built_in_boundaries
from sae_core.arrays import Floats, Integers

SCHOOLING = np.array(["primary", "secondary", "university"])
HOUSEHOLDS_PER_BLOCK = 40
_WIDER = 2.3


@dataclass(frozen=True, eq=False)
class Population:
    areas: pd.DataFrame
    households: pd.DataFrame  # with `block`, the unit that a survey samples first


@dataclass(frozen=True, eq=False)
class Geography:
    """Where people live and how well, with one value for each area."""

    areas: pd.DataFrame  # `code`, `name` and `region`
    blocks: Integers
    town: Floats  # standardised
    wealth: Floats  # standardised
    urban_chance: Floats


@dataclass(frozen=True, kw_only=True)
class Incomes:
    """How log income varies beyond what a household's traits explain."""

    wealth_effect: float = 0.07
    area_sd: float = 0.08
    block_sd: float = 0.06
    household_sd: float = 0.55
    wide_share: float = 0.0  # of households, whose errors are wider and make the tails heavy
    zero_share: float = 0.0  # of households, who report no income


def simulate_population(boundaries: str, households: int, median_income: float, rng: np.random.Generator) -> Population:
    """Simulate a country of which only the shapes and names are real. Log income follows a nested-error model."""
    frame = built_in_boundaries(boundaries)
    shapes, count = frame.geometry.to_numpy(), len(frame)
    # Small areas are taken for towns: fuller, more urban and richer.
    town = -standardised(np.log(shapely.area(shapes)))
    centres = shapely.get_coordinates(shapely.centroid(shapes))
    wealth = standardised(0.45 * town + 0.7 * smooth_field(centres, rng) + 0.5 * rng.standard_normal(count))
    sizes = np.exp(0.3 * town + 0.7 * rng.standard_normal(count))
    blocks = np.maximum(3, np.rint(sizes / sizes.sum() * households / HOUSEHOLDS_PER_BLOCK)).astype(int)
    areas = pd.DataFrame(frame[["code", "name", "region"]])
    geography = Geography(areas, blocks, town, wealth, special.expit(1.0 + 1.2 * town))
    people, log_income = simulate_households(geography, Incomes(), rng)
    people["income"] = np.rint(median_income * np.exp(log_income - np.median(log_income))).astype(int)
    return Population(area_covariates(geography, people, rng, median_income), people)


def simulate_households(
    geography: Geography, incomes: Incomes, rng: np.random.Generator
) -> tuple[pd.DataFrame, Floats]:
    """Simulate the households' traits, and their log incomes up to a constant."""
    wealth, count = geography.wealth, len(geography.areas)
    block_area = np.repeat(np.arange(count), geography.blocks)
    block_urban = rng.random(len(block_area)) < geography.urban_chance[block_area]
    block = np.repeat(np.arange(len(block_area)), HOUSEHOLDS_PER_BLOCK)
    area, urban, rows = block_area[block], block_urban[block], len(block)
    schooling = np.digitize(0.4 * wealth[area] + 0.4 * urban + rng.standard_normal(rows), [-0.2, 1.1])
    age = np.clip(rng.normal(52 - 3 * schooling, 14), 18, 95).round()
    employed = rng.random(rows) < special.expit(1.4 + 0.25 * wealth[area] + 0.4 * schooling - 2.6 * (age > 65))
    size = 1 + rng.poisson(np.where(age > 65, 1.2, 2.3))
    log_income = (
        np.array([0.0, 0.22, 0.7])[schooling] + 0.1 * urban + 0.3 * employed + 0.005 * age - 0.09 * size
        + (incomes.wealth_effect * wealth + incomes.area_sd * rng.standard_normal(count))[area]
        + incomes.block_sd * rng.standard_normal(len(block_area))[block]
        + incomes.household_sd * _errors(rows, incomes.wide_share, rng)
    )  # fmt: skip
    if incomes.zero_share:
        log_income[rng.random(rows) < incomes.zero_share] = -np.inf
    people = pd.DataFrame(
        {
            "code": pd.Categorical.from_codes(area, geography.areas["code"]),
            "block": block,
            "zone": np.where(urban, "urban", "rural"),
            "household_size": size,
            "head_age": age.astype(int),
            "head_schooling": SCHOOLING[schooling],
            "head_employed": employed.astype(int),
        }
    )
    return people, log_income


def _errors(rows: int, wide_share: float, rng: np.random.Generator) -> Floats:
    """Draw errors of variance 1 from a mixture of two normals. Under Student's t, mean income would be infinite."""
    errors = rng.standard_normal(rows)
    if wide_share:
        errors[rng.random(rows) < wide_share] *= _WIDER
    return errors / np.sqrt(1 + wide_share * (_WIDER**2 - 1))


def area_covariates(
    geography: Geography, people: pd.DataFrame, rng: np.random.Generator, median_income: float
) -> pd.DataFrame:
    """Make the areas' table: census means, and registers that follow the areas' wealth with some noise."""
    area, size = people["code"].cat.codes.to_numpy(), people["household_size"].to_numpy()
    wealth, count = geography.wealth, len(geography.areas)

    def area_mean(values: pd.Series) -> Floats:
        return np.bincount(area, values * size) / np.bincount(area, size)

    covariates = {
        "population": np.bincount(area, size).astype(int),
        "rural_share": area_mean(people["zone"] == "rural"),
        "university_share": area_mean(people["head_schooling"] == "university"),
        "employment_rate": area_mean(people["head_employed"]),
        "log_formal_wage": np.log(2 * median_income) + 0.15 * wealth + 0.05 * rng.standard_normal(count),
        "benefit_share": special.expit(-1.2 - 0.4 * wealth + 0.25 * rng.standard_normal(count)),
        "night_lights": np.exp(geography.town + 0.5 * rng.standard_normal(count)),
    }
    return geography.areas.assign(**covariates).round(4)


def smooth_field(points: Floats, rng: np.random.Generator) -> Floats:
    """A few random waves, so that neighbours are alike."""
    spread = np.std(points, axis=0).max()
    waves = np.cos(points / spread @ rng.normal(0, 2.0, (2, 12)) + rng.uniform(0, 2 * np.pi, 12))
    return standardised(waves.sum(axis=1))


def standardised(values: Floats) -> Floats:
    return (values - values.mean()) / values.std()
