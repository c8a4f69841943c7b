"""A small simulated study that tests change to their needs."""

import copy

import numpy as np
import pandas as pd
import tomli_w

from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.runner import run
from sae_core.study.schema import parse_study

STUDY = {
    "format": 1,
    "survey": {"file": "survey.csv", "area": "code", "weight": "weight", "stratum": "stratum", "psu": "psu"},
    "target": {"column": "income", "poverty_line": 700},
    "areas": {"file": "areas.csv", "area": "code", "name": "name", "population": "people"},
    "census": {"file": "census.csv", "area": "code"},
    "estimator": [
        {"name": "direct", "method": "direct"},
        {"name": "fh", "method": "fay_herriot", "covariates": ["wealth"], "replicates": 30},
        {"name": "eb", "method": "census_eb", "covariates": ["age"], "factors": ["zone"], "replicates": 20},
    ],
}


class SmallStudy:
    """Spain's first 32 province codes, of which the last two have no sample."""

    def __init__(self, folder, seed=3):
        rng = np.random.default_rng(seed)
        codes = [f"{number:02}" for number in range(1, 33)]
        wealth, area = rng.normal(size=32).round(4), np.repeat(np.arange(32), 200)
        census = pd.DataFrame(
            {
                "code": np.array(codes)[area],
                "age": rng.integers(18, 90, len(area)),
                "zone": rng.choice(["rural", "urban"], len(area)),
            }
        )
        effect = 0.15 * wealth + 0.1 * rng.normal(size=32)
        logs = 6.6 + 0.005 * census["age"] + 0.3 * (census["zone"] == "urban") + effect[area]
        self.income = np.exp(logs + 0.5 * rng.normal(size=len(area))).round(2)
        survey = census.assign(income=self.income)[area < 30].groupby("code").head(40).reset_index(drop=True)
        self.survey = survey.assign(
            weight=rng.uniform(4, 6, 1200).round(2), stratum=survey.index // 80, psu=survey.index // 4
        )
        self.areas = pd.DataFrame(
            {"code": codes, "name": [f"Área {c}" for c in codes], "people": 200, "wealth": wealth}
        )
        self.census, self.folder, self.values = census, folder, copy.deepcopy(STUDY)

    def only(self, name, **options):
        self.values["estimator"] = [{**block, **options} for block in STUDY["estimator"] if block["name"] == name]
        return self

    def write(self):
        for name in (name for name in ("survey", "areas", "census", "neighbours") if hasattr(self, name)):
            getattr(self, name).to_csv(self.folder / f"{name}.csv", index=False)
        path = self.folder / "study.toml"
        path.write_text(tomli_w.dumps(self.values), encoding="utf-8")
        return path

    def run(self):
        self.write()
        return run_values(self.values, self.folder)


def run_values(values, folder):
    study = parse_study(values)
    return run(study, load_data(study.data, Sources(folder)))


def rows(finished, estimator, indicator="poverty_rate"):
    table = finished.estimates
    return table[(table["estimator"] == estimator) & (table["indicator"] == indicator)].set_index("area")


def notices(finished):
    return {notice.code: str(notice) for notice in finished.notices()}
