"""A simulated labour-force study whose log-ratios follow the compositional model."""

import numpy as np
import pandas as pd
import tomli_w
from scipy import special

from tests.area_level.linked import grid
from tests.small_study import run_values

STATUSES = ["unemployed", "inactive", "employed"]
RATE = {"unemployment_rate": {"of": ["unemployed"], "among": ["employed", "unemployed"]}}
DIRECT = {"method": "direct"}
COMPOSITIONAL = {"method": "compositional", "covariates": ["jobless"], "replicates": 40}
FH = {"name": "fh", "method": "fay_herriot", "covariates": ["jobless"], "replicates": 40}


class LabourStudy:
    """Areas on a grid ten wide, in five regions. Every tenth has no sample, and the others 40 to 300 people."""

    def __init__(self, folder, seed=1, areas=60, periods=1):
        rng, number = np.random.default_rng(seed), np.arange(areas)
        codes, region = np.array([f"A{k:03}" for k in number]), number * 5 // areas
        n = np.where(number % 10 == 7, 0, 10 * rng.integers(4, 31, areas))
        people = 100 * np.maximum(n, 40)
        jobless, lasting = (
            rng.normal(size=areas),
            rng.multivariate_normal([0, 0], [[0.06, 0.015], [0.015, 0.03]], areas),
        )
        swing, surveys, tables, truths = rng.normal(size=areas), [], [], []
        for period in range(2001, 2001 + periods):
            swing = 0.6 * swing + 0.8 * rng.normal(size=areas)
            logs = [-1.7, -0.2] + jobless[:, None] * [0.3, 0.1] + lasting + (periods > 1) * swing[:, None] * [0.2, 0]
            shares = special.softmax(np.column_stack([logs, np.zeros(areas)]), axis=1)
            area = np.repeat(number, n)
            status = np.sum(rng.random((len(area), 1)) > shares[area].cumsum(axis=1)[:, :2], axis=1)
            rows = {"code": codes[area], "status": np.array(STATUSES)[status], "age": rng.integers(16, 65, len(area))}
            design = {"weight": rng.uniform(70, 130, len(area)).round(1), "stratum": region[area]}
            surveys.append(pd.DataFrame({**rows, **design, "psu": np.arange(len(area)) // 5, "year": period}))
            own = {"code": codes, "region": np.array(list("VWXYZ"))[region], "people": people, "jobless": jobless}
            tables.append(pd.DataFrame({**own, "noise": rng.normal(size=areas), "year": period}))
            truth = {f"share_{name}": shares[:, k] for k, name in enumerate(STATUSES)}
            truth |= {"unemployment_rate": shares[:, 0] / (1 - shares[:, 1]), "area": codes, "period": str(period)}
            truths.append(pd.DataFrame(truth).melt(["area", "period"], var_name="indicator", value_name="truth"))
        self.survey, self.areas, self.truth = (pd.concat(each, ignore_index=True) for each in (surveys, tables, truths))
        pairs = grid(areas // 10, 10).nonzero()
        self.neighbours, self.folder = pd.DataFrame({"from": codes[pairs[0]], "to": codes[pairs[1]]}), folder
        self.values = {
            "format": 1,
            "survey": {"file": "survey.csv", "area": "code", "weight": "weight", "stratum": "stratum", "psu": "psu"},
            "target": {"column": "status", "categories": list(STATUSES), "ratios": dict(RATE)},
            "areas": {"file": "areas.csv", "area": "code", "population": "people", "region": "region"},
            "map": {"neighbours": "neighbours.csv"},
            "estimator": [DIRECT, COMPOSITIONAL],
        }
        if periods > 1:
            self.values["survey"]["period"] = "year"

    def using(self, *estimators, **sections):
        self.values["estimator"] = list(estimators)
        for name, keys in sections.items():
            self.values[name] = {**self.values.get(name, {}), **keys} if isinstance(keys, dict) else keys
        return self

    def write(self):
        for name in ("survey", "areas", "neighbours"):
            getattr(self, name).to_csv(self.folder / f"{name}.csv", index=False)
        (self.folder / "study.toml").write_text(tomli_w.dumps(self.values), encoding="utf-8")
        return self.folder / "study.toml"

    def run(self):
        self.write()
        return run_values(self.values, self.folder)


def wide(finished, estimator, column="estimate", level="area"):
    """Areas by indicators."""
    table = finished.estimates[finished.estimates["estimator"] == estimator]
    table = table[table["level"] == level] if "level" in table else table
    return table.pivot(index=[key for key in ("period", "area") if key in table], columns="indicator", values=column)
