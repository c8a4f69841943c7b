"""The small study with provinces, regions and sexes, and textbook formulas to check it by."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w

from sae_core import InputError, check_study
from sae_core.study.inputs.loading import load_data
from sae_core.study.runner import run
from sae_core.study.schema import parse_study, read_study
from tests.small_study import SmallStudy

FH = {"name": "fh", "method": "fay_herriot", "covariates": ["wealth"], "replicates": 30}
EB = {"name": "eb", "method": "census_eb", "covariates": ["age"], "transformation": "log", "replicates": 20}
DIRECT = {"name": "direct", "method": "direct"}


class OfficialStudy(SmallStudy):
    """Four regions of two provinces. It has the direct estimator alone, and no census until one is asked for."""

    def __init__(self, sources):
        super().__init__(sources.folder)
        self.sources = sources
        number = np.arange(32)
        self.areas = self.areas.assign(
            people=170 + 2 * number, province=[f"P{k}" for k in number // 4], region=[f"R{k}" for k in number // 8]
        )
        for table in (self.survey, self.census):
            table["sex"] = np.where(table.index % 2, "f", "m")
        self.survey["poor"] = 1 * (self.survey["income"] < 700)
        self.survey["active"] = 1 * ((self.survey["age"] < 70) | (self.survey["poor"] == 1))
        self.values["areas"] |= {"province": "province", "region": "region"}
        self.values["estimator"] = [DIRECT]
        del self.values["census"]

    def using(self, *estimators, census=False, **sections):
        if estimators:
            self.values["estimator"] = list(estimators)
        if census:
            self.values["census"] = {"file": "census.csv", "area": "code"}
        for section, keys in sections.items():
            self.values[section] = {**self.values.get(section, {}), **keys} if isinstance(keys, dict) else keys
        return self

    def write(self):
        """A file that is as the last test left it is not read again, which saves most of the time."""
        for name in ("survey", "areas", "census"):
            path = self.folder / f"{name}.csv"
            text = getattr(self, name).to_csv(index=False).encode() if name in self.values else None
            if text and not (path.exists() and path.read_bytes() == text):
                path.write_bytes(text)
                self.sources.forget(path.name)
        path = self.folder / "study.toml"
        path.write_text(tomli_w.dumps(self.values), encoding="utf-8")
        return path

    def run(self, study=None):
        study = study or read_study(self.write())
        return run(study, load_data(study.data, self.sources))

    def run_again(self, study):
        """From the study's own text."""
        return self.run(parse_study(tomllib.loads(study.to_toml())))

    def refuses(self, message, *, when_checked=False):
        with pytest.raises(InputError, match=message):
            check_study(self.write()) if when_checked else self.run()

    def column(self, name):
        return self.areas.set_index("code")[name]

    def of_rows(self, name):
        return self.survey["code"].map(self.column(name))


def table(finished, estimator, indicator="poverty_rate", level="area", group=None):
    found = finished.estimates
    keys = {"estimator": estimator, "indicator": indicator, "level": level, "group": group}
    wanted = np.all([found[key] == value for key, value in keys.items() if key in found], axis=0)
    assert wanted.any()
    return found[wanted].set_index("area")


def mean_by(values, weights, groups):
    return (values * weights).groupby(groups).sum() / weights.groupby(groups).sum()


def variance_of_total(survey, values, sampled_share=0.0):
    psus = pd.Series(values).groupby([survey["stratum"], survey["psu"]]).sum().groupby(level=0)
    return (psus.var() * psus.size() * (1 - sampled_share)).sum()


def close(actual, expected, rtol=1e-10):
    if isinstance(actual, pd.Series) and isinstance(expected, pd.Series):
        expected = expected[actual.index]
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol, equal_nan=False)
