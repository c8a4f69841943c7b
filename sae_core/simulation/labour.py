"""A simulated Spanish labour-force survey over eight quarters, on real boundaries, whose rates are known exactly."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy import special

from geodata.built_in import built_in_boundaries
from sae_core.arrays import Floats
from sae_core.simulation.facts.spain import UNEMPLOYMENT
from sae_core.simulation.population import smooth_field, standardised

QUARTERS = [f"{year}Q{quarter}" for year in (2021, 2022) for quarter in range(1, 5)]
STATUSES = ["unemployed", "inactive", "employed"]
_AGES = np.array([[16, 30], [30, 65], [65, 90]])
# By age: the log of the unemployed and of the inactive over the employed.
_LOG_RATIOS = np.array([[-1.0, 0.2], [-1.9, -1.3], [-3.5, 3.2]])
_TREND = np.array([0.16, 0.1, 0.02, -0.04, -0.01, -0.12, -0.1, -0.08])
_CALIBRATION_STEPS = 3
_PEOPLE_A_PSU = 30
_LIKENESS_IN_A_PSU = 0.012
# Of the young in each status, the share who are in no education either.
_NOT_STUDYING = np.array([0.72, 0.17, 0.0])


@dataclass(frozen=True, eq=False)
class LabourForce:
    areas: pd.DataFrame  # a row for each area and quarter
    survey: pd.DataFrame
    truth: pd.DataFrame  # `area`, `period`, and a column for each indicator


def simulate_labour(
    boundaries: str, census: Mapping[str, float], people: int, psus: int, rng: np.random.Generator
) -> LabourForce:
    """Share `people` among the areas of `census` as it does, and give each province its published unemployment.

    Neighbours are alike, and each area's swings last. Every quarter has a new sample of `psus` clusters.
    """
    frame = built_in_boundaries(boundaries)
    frame = frame[frame["code"].isin(census)]
    count, centres = len(frame), shapely.get_coordinates(shapely.centroid(frame.geometry.to_numpy()))
    province, provinces = pd.factorize(frame["code"].str[:2])
    published = special.logit(provinces.map(UNEMPLOYMENT).to_numpy(float) / 100)
    # Wealth is what unemployment implies for a province, and a smooth field within it.
    local = standardised(smooth_field(centres, rng) + 0.6 * rng.standard_normal(count))
    wealth = standardised(-published[province] / 0.22 + (1.0 if count > len(provinces) else 0.7) * local)
    size = frame["code"].map(census).to_numpy(float)
    population = np.rint(people * size / size.sum())
    old = special.expit(-1.0 - 0.25 * standardised(np.log(size)) + 0.15 * rng.standard_normal(count))
    ages = np.column_stack([0.23 * (1 - old), 0.77 * (1 - old), old])

    swings = np.empty((len(QUARTERS), 2, count))
    swings[0] = rng.standard_normal((2, count))
    for quarter in range(1, len(QUARTERS)):
        swings[quarter] = 0.7 * swings[quarter - 1] + np.sqrt(1 - 0.7**2) * rng.standard_normal((2, count))
    lasting = [standardised(smooth_field(centres, rng) + 0.5 * rng.standard_normal(count)) for _ in range(2)]
    slack = -0.22 * wealth + 0.1 * swings[:, 0] + _TREND[:, None]
    effects = np.stack([slack + 0.2 * lasting[0], -0.1 * wealth + 0.12 * lasting[1] + 0.05 * swings[:, 1]], axis=-1)
    for _ in range(_CALIBRATION_STEPS):
        totals = np.einsum("tdak,da,d->kd", _status_by_age(effects), ages, population)
        unemployed, _inactive, employed = (np.bincount(province, each) for each in totals)
        effects[..., 0] += (published - np.log(unemployed / employed))[province]
    by_age = _status_by_age(effects)
    shares = np.einsum("tdak,da->tdk", by_age, ages)

    keys = pd.DataFrame({"code": np.tile(frame["code"], len(QUARTERS)), "quarter": np.repeat(QUARTERS, count)})
    covariates = {
        "name": frame["name"].to_numpy(),
        "population_16_plus": population.astype(int),
        "population_16_29": np.rint(population * ages[:, 0]).astype(int),
        "share_65_plus": old,
        # The register misses each area in its own lasting way.
        "log_registered_jobless": -2.5 + slack + 0.04 * rng.standard_normal(slack.shape),
        "log_income": 9.5 + 0.12 * wealth + 0.05 * rng.standard_normal(count),
    }
    areas = keys.assign(**{name: np.broadcast_to(own, slack.shape).ravel() for name, own in covariates.items()})
    truth = {f"share_{name}": shares[..., k].ravel() for k, name in enumerate(STATUSES)}
    truth["unemployment_rate"] = (shares[..., 0] / (1 - shares[..., 1])).ravel()
    truth["total_unemployed"] = (shares[..., 0] * population).ravel()
    truth["share_neet"] = (by_age[:, :, 0] @ _NOT_STUDYING).ravel()
    samples = [_sample(province, population, ages, own, psus, rng) for own in by_age]
    survey = pd.concat([rows.assign(quarter=quarter) for rows, quarter in zip(samples, QUARTERS, strict=True)])
    survey.insert(0, "code", frame["code"].to_numpy()[survey.pop("area")])
    return LabourForce(areas.round(4), survey, keys.set_axis(["area", "period"], axis="columns").assign(**truth))


def _status_by_age(effects: Floats) -> Floats:
    """Turn effects (quarters, areas, 2) into the chance of each status (quarters, areas, ages, statuses)."""
    logs = effects[:, :, None] + _LOG_RATIOS
    return special.softmax(np.concatenate([logs, 0 * logs[..., :1]], axis=-1), axis=-1)


def _sample(
    stratum: np.ndarray, population: Floats, ages: Floats, by_age: Floats, psus: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Clusters fall on a stratum's areas in proportion to their population."""
    sizes = np.bincount(stratum, population)
    drawn = np.maximum(4, np.rint(psus * sizes**0.6 / np.sum(sizes**0.6))).astype(int)
    area = np.concatenate(
        [
            np.sort(rng.choice(np.flatnonzero(stratum == h), n, p=population[stratum == h] / sizes[h]))
            for h, n in enumerate(drawn)
        ]
    )
    own = rng.gamma(by_age[area] / _LIKENESS_IN_A_PSU)
    psu = np.repeat(np.arange(len(area)), _PEOPLE_A_PSU)
    age = _chosen(ages[area[psu]], rng)
    status = _chosen(own[psu, age], rng)
    rows = {
        "area": area[psu],
        "stratum": stratum[area[psu]] + 1,
        "psu": psu + 1,
        "weight": (sizes / drawn / _PEOPLE_A_PSU)[stratum[area[psu]]].round(2),
        "sex": rng.choice(["female", "male"], len(psu)),
        "age": rng.integers(*_AGES[age].T),
        "status": np.array(STATUSES)[status],
        "in_work_or_education": np.where(
            rng.random(len(psu)) < np.where(age == 0, _NOT_STUDYING[status], status < 2), "no", "yes"
        ),
    }
    return pd.DataFrame(rows)


def _chosen(chances: Floats, rng: np.random.Generator) -> np.ndarray:
    steps = np.cumsum(chances, axis=1)
    return np.sum(rng.random((len(steps), 1)) * steps[:, -1:] > steps, axis=1)
