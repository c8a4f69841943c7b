"""Experiments on a census that has the target."""

import numpy as np
import pandas as pd

from sae_core.simulation.lab.experiment import experiment
from sae_core.simulation.lab.plan import Plan
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.schema import parse_study


def lab(values, folder, **plan):
    study = parse_study(values)
    return experiment(study, load_data(study.data, Sources(folder)), Plan(**plan))


def lab_on_census(folder, census, take, line, estimators, area_means=(), **plan):
    """`census` has `area` and `income`. The survey, which only sets the sizes, has `take` rows of each area."""
    survey = census[census.groupby("area").cumcount() < census["area"].map(take).fillna(0)]
    census.to_csv(folder / "census.csv", index=False)
    survey.to_csv(folder / "survey.csv", index=False)
    values = {
        "format": 1,
        "survey": {"file": "survey.csv", "area": "area"},
        "target": {"column": "income", "poverty_line": line, "indicators": ["poverty_rate", "mean"]},
        "census": {"file": "census.csv", "area": "area", "area_means": list(area_means)},
        "estimator": estimators,
    }
    return lab(values, folder, **plan)


def molina_and_rao(rng, size=250):
    """80 areas, with real area effects and two weak binary covariates."""
    area = np.repeat(np.arange(1, 81), size)
    x = pd.DataFrame(
        {"x1": 1 * (rng.random(len(area)) < 0.3 + 0.5 * area / 80), "x2": 1 * (rng.random(len(area)) < 0.2)}
    )
    logs = 3 + x @ [0.03, -0.04] + rng.normal(0, 0.15, 81)[area] + rng.normal(0, 0.5, len(area))
    return x.assign(area=area, income=np.exp(logs)), dict.fromkeys(range(1, 81), 50)


def overall(found, indicator="poverty_rate", size="sampled"):
    return found.summary[(found.summary["indicator"] == indicator) & (found.summary["sample_size"] == size)].set_index(
        "estimator"
    )
