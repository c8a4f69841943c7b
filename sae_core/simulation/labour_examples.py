"""The labour-force examples' studies and files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sae_core.simulation.facts.spain import GALICIA, PROVINCES
from sae_core.simulation.labour import LabourForce, simulate_labour

_SURVEY = {
    "file": "survey.csv",
    "area": "code",
    "weight": "weight",
    "stratum": "stratum",
    "psu": "psu",
    "period": "quarter",
}
_AREAS = {"file": "areas.csv", "area": "code", "name": "name", "period": "quarter"}
_DIRECT = {"name": "direct", "method": "direct"}


def write_youth(folder: Path) -> dict[str, Any]:
    census = {code: people for code, (people, _rural, _educated) in PROVINCES.items()}
    force = simulate_labour("spain-provinces", census, 40_000_000, 3600, np.random.default_rng(3))
    # Older people would only make the file long.
    _write(replace(force, survey=force.survey[force.survey["age"] < 33]), ["share_neet"], folder)
    model = {"method": "fay_herriot", "covariates": ["log_registered_jobless"], "transformation": "logit"}
    return {
        "survey": {**_SURVEY, "keep": [{"column": "age", "min": 16, "max": 29}]},
        "target": {
            "column": "in_work_or_education",
            "categories": {"neet": ["no"], "others": ["yes"]},
            "indicators": ["share_neet"],
        },
        "areas": {**_AREAS, "population": "population_16_29"},
        "map": {"boundaries": "spain-provinces"},
        "estimator": [
            _DIRECT,
            {"name": "fh", **model, "benchmark": "region"},
            {"name": "space_time", **model, "spatial": "sar", "time": "ar1", "replicates": 250},
        ],
    }


def write_municipalities(folder: Path) -> dict[str, Any]:
    indicators = ["unemployment_rate", "share_unemployed", "share_inactive", "share_employed", "total_unemployed"]
    _write(
        simulate_labour("spain-municipalities", GALICIA, 2_350_000, 450, np.random.default_rng(5)), indicators, folder
    )
    return {
        "levels": ["province"],
        "survey": _SURVEY,
        "target": {
            "column": "status",
            "categories": ["unemployed", "inactive", "employed"],
            "ratios": {"unemployment_rate": {"of": ["unemployed"], "among": ["employed", "unemployed"]}},
            "indicators": ["share", "total_unemployed"],
        },
        "areas": {**_AREAS, "population": "population_16_plus"},
        "map": {"boundaries": "spain-municipalities", "regions": ["Galicia"]},
        "estimator": [
            _DIRECT,
            {
                "name": "compositional",
                "method": "compositional",
                "covariates": ["log_registered_jobless"],
                "own_covariates": {"share_inactive": ["share_65_plus"]},
                "benchmark": "province",
                "replicates": 200,
            },
        ],
    }


def _write(force: LabourForce, indicators: list[str], folder: Path) -> None:
    force.survey.to_csv(folder / "survey.csv", index=False)
    force.areas.to_csv(folder / "areas.csv", index=False)
    truth = force.truth.melt(["area", "period"], indicators, var_name="indicator", value_name="simulated_truth")
    truth.to_csv(folder / "truth.csv", index=False)
