"""The example of multidimensional poverty: its study and its files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geodata.built_in import built_in_boundaries
from sae_core.simulation.deprivations import CLUSTER_SIZE, DEPRIVATIONS, clustered_sample, deprived_population
from sae_core.simulation.facts.chile import COMUNAS
from sae_core.study.spec.deprivations import poverty_index
from sae_core.survey.multidimensional import HEADCOUNT, MPI

_BOUNDARIES = "chile-comunas"
_REGION_CODES = ("09", "14", "10")
_COLUMNS = list(DEPRIVATIONS)[:8]
_CUTOFF = 0.5
_PER_THOUSAND = 100  # simulated people for each thousand real ones


def write_index(folder: Path) -> dict[str, Any]:
    """Write a survey with eight deprivations and a census with four of them, and return the study's keys."""
    rng, places = np.random.default_rng(4), built_in_boundaries(_BOUNDARIES)
    places = places[places["code"].str.zfill(5).str.startswith(_REGION_CODES)]
    codes = places["code"].to_numpy()
    thousands, rural, _educated = np.array([COMUNAS[code] for code in codes]).T
    sizes = CLUSTER_SIZE * np.ceil(thousands * _PER_THOUSAND / CLUSTER_SIZE).astype(int)
    people = deprived_population(sizes.tolist(), len(_COLUMNS), rng, rural / 100)
    survey = clustered_sample(people, np.round(2 * np.sqrt(thousands)).astype(int).tolist(), 8, rng)
    survey.assign(area=codes[survey["area"]]).to_csv(folder / "survey.csv", index=False)
    people = people.assign(area=codes[people["area"]])
    people.drop(columns=["cluster", *_COLUMNS[1::2]]).to_parquet(folder / "census.parquet", index=False)
    areas = people.groupby("area").agg(population=("rural", "size"), rural_share=("rural", "mean"))
    areas.round(4).to_csv(folder / "areas.csv")
    values = pd.DataFrame(poverty_index(_COLUMNS, [], _CUTOFF).row_values(people[_COLUMNS].to_numpy(float)))
    truth = values[[HEADCOUNT, MPI]].groupby(people["area"]).mean().reset_index()
    truth.melt("area", var_name="indicator", value_name="simulated_truth").to_csv(folder / "truth.csv", index=False)
    return {
        "survey": {"file": "survey.csv", "area": "area", "weight": "weight", "stratum": "area", "psu": "cluster"},
        "target": {"deprivations": _COLUMNS, "deprivation_cutoff": _CUTOFF},
        "areas": {"file": "areas.csv", "area": "area", "population": "population"},
        "census": {"file": "census.parquet", "area": "area"},
        "map": {"boundaries": _BOUNDARIES, "regions": list(places["region"].unique())},
        "estimator": [
            {"name": "direct", "method": "direct"},
            {"name": "combined", "method": "combined"},
            {"name": "logistic", "method": "logistic", "covariates": ["schooling", "rural"]},
        ],
    }
