"""A simulated population of households on real boundaries, whose poverty is known exactly."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy import special

from geodata.built_in import built_in_boundaries
from sae_core.arrays import Floats

SCHOOLING = np.array(["primary", "secondary", "university"])
HOUSEHOLDS_PER_BLOCK = 40


@dataclass(frozen=True, eq=False)
class Population:
    areas: pd.DataFrame
    households: pd.DataFrame  # with `block`, the unit that a survey samples first


def simulate_population(boundaries: str, households: int, median_income: float, rng: np.random.Generator) -> Population:
    """Log income follows a nested-error model with small block effects. Only the shapes and names are real."""
    frame = built_in_boundaries(boundaries)
    shapes, count = frame.geometry.to_numpy(), len(frame)
    # Small areas are taken for towns: fuller, more urban and richer.
    town = -standardised(np.log(shapely.area(shapes)))
    centres = shapely.get_coordinates(shapely.centroid(shapes))
    wealth = standardised(0.45 * town + 0.7 * smooth_field(centres, rng) + 0.5 * rng.standard_normal(count))
    sizes = np.exp(0.3 * town + 0.7 * rng.standard_normal(count))
    blocks = np.maximum(3, np.rint(sizes / sizes.sum() * households / HOUSEHOLDS_PER_BLOCK)).astype(int)

    block_area = np.repeat(np.arange(count), blocks)
    block_urban = rng.random(len(block_area)) < special.expit(1.0 + 1.2 * town)[block_area]
    block = np.repeat(np.arange(len(block_area)), HOUSEHOLDS_PER_BLOCK)
    area, urban, rows = block_area[block], block_urban[block], len(block)
    schooling = np.digitize(0.4 * wealth[area] + 0.4 * urban + rng.standard_normal(rows), [-0.2, 1.1])
    age = np.clip(rng.normal(52 - 3 * schooling, 14), 18, 95).round()
    employed = rng.random(rows) < special.expit(1.4 + 0.25 * wealth[area] + 0.4 * schooling - 2.6 * (age > 65))
    size = 1 + rng.poisson(np.where(age > 65, 1.2, 2.3))
    log_income = (
        np.array([0.0, 0.22, 0.7])[schooling] + 0.1 * urban + 0.3 * employed + 0.005 * age - 0.09 * size
        + (0.07 * wealth + 0.08 * rng.standard_normal(count))[area]
        + 0.06 * rng.standard_normal(len(block_area))[block]
        + 0.55 * rng.standard_normal(rows)
    )  # fmt: skip
    people = pd.DataFrame(
        {
            "code": pd.Categorical.from_codes(area, frame["code"]),
            "block": block,
            "zone": np.where(urban, "urban", "rural"),
            "household_size": size,
            "head_age": age.astype(int),
            "head_schooling": SCHOOLING[schooling],
            "head_employed": employed.astype(int),
            "income": np.rint(median_income * np.exp(log_income - np.median(log_income))).astype(int),
        }
    )

    def area_mean(values: Floats) -> Floats:
        return np.bincount(area, values * size) / np.bincount(area, size)

    covariates = {
        "population": np.bincount(area, size).astype(int),
        "rural_share": area_mean(1.0 - urban),
        "university_share": area_mean(1.0 * (schooling == 2)),
        "employment_rate": area_mean(1.0 * employed),
        "log_formal_wage": np.log(2 * median_income) + 0.15 * wealth + 0.05 * rng.standard_normal(count),
        "benefit_share": special.expit(-1.2 - 0.4 * wealth + 0.25 * rng.standard_normal(count)),
        "night_lights": np.exp(town + 0.5 * rng.standard_normal(count)),
    }
    return Population(pd.DataFrame(frame[["code", "name", "region"]]).assign(**covariates).round(4), people)


def smooth_field(points: Floats, rng: np.random.Generator) -> Floats:
    """A few random waves, so that neighbours are alike."""
    spread = np.std(points, axis=0).max()
    waves = np.cos(points / spread @ rng.normal(0, 2.0, (2, 12)) + rng.uniform(0, 2 * np.pi, 12))
    return standardised(waves.sum(axis=1))


def standardised(values: Floats) -> Floats:
    return (values - values.mean()) / values.std()
