"""Simulated studies with a random combination of features, and the populations that they should count."""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import pandas as pd

from sae_core.study.methods import METHODS
from sae_core.study.methods.unit.options import UnitOptions
from tests.small_study import run_values
from tests.study.every_method import SIMULATING

AREAS, SAMPLED, UNITS, DRAWN = 20, 18, 240, 60
CODES = np.array([f"A{k:02}" for k in range(AREAS)])
REGIONS = pd.Series([f"R{k % 4}" for k in range(AREAS)], CODES)
PROVINCES = pd.Series([f"P{k % 8}" for k in range(AREAS)], CODES)
# Every method has a turn, and the recommended one has several.
TURNS = [*METHODS, *["combined"] * 5]
# Each total, with the value per person that it follows from.
PAIRS = {
    "income": {"number_of_poor": "poverty_rate", "total": "mean"},
    "poor": {"total": "mean"},
    "status": {f"total_{name}": f"share_{name}" for name in ("low", "middle", "high")},
}


@dataclass(frozen=True)
class Features:
    seed: int
    method: str
    target: str
    households: bool
    census: str | None  # "rows" or "cells"
    census_gaps: bool
    column: str | None  # whom the areas table's population counts: "everyone" or "kept"
    filtered: bool
    groups: bool
    periods: bool
    lines: tuple[int, ...]
    levels: tuple[str, ...]
    crosswalk: bool
    weights: str
    benchmark: str
    rule: str
    given: bool
    crossed: bool = False  # whether the groups are those of two columns
    together: bool = False  # whether one model is fitted to all groups
    also: str = "none"  # the second level of benchmarks
    rates: bool = True  # whether the values per person are asked for beside the totals


def of_units(method):
    return issubclass(METHODS[method].options, UnitOptions)


def drawn(seed):
    """Consecutive seeds go through `TURNS`. In the first round, each method gets a target and census it can use."""
    rng, method = np.random.default_rng(seed), TURNS[seed % len(TURNS)]

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    usual = "status" if method == "compositional" else "income"
    misfits = seed >= len(TURNS)
    others = ("poor", "status") if misfits or not (of_units(method) or usual == "status") else (usual, usual)
    no_census = None if misfits or not of_units(method) else "rows"
    benchmark = pick("none", "none", "region", "national")
    features = Features(
        seed=seed,
        method=method,
        target=pick(*[usual] * 6, *others),
        households=pick(False, True),
        census=pick(
            *["rows", "rows" if method == "eb" else "cells"]
            * (8 if of_units(method) else 2 if method == "combined" else 1),
            no_census,
        ),
        census_gaps=pick(False, False, True),
        column=pick("everyone", "everyone", "kept", None),
        filtered=pick(False, False, True),
        groups=pick(False, False, False, True),
        periods=pick(False, False, False, False, True),
        lines=pick((700,), (700,), (700, 550)),
        levels=pick(("region",), ("province", "national"), ("province", "region", "national")),
        crosswalk=pick(False, True),
        weights=pick("plain", "plain", "normalised", "nonresponse", "area", "region", "trimmed"),
        benchmark=benchmark,
        rule=pick(*get_args(METHODS[method].options.model_fields["benchmark_method"].annotation)),
        given=benchmark != "none" and pick(False, False, True),
    )
    can_join = "groups_together" in METHODS[method].options.model_fields
    crossed, together = (features.groups and pick(False, True, True) for _ in range(2))
    if crossed and benchmark == "none":  # few seeds have groups, and those should meet the two margins
        benchmark = pick("national", "national", "none")
    other = {"none": "none", "region": "national", "national": "region"}[benchmark]
    also = pick(other, other if features.groups else "none", "none")
    return replace(features, crossed=crossed, together=together and can_join, benchmark=benchmark, also=also)


class Combination:
    """The tables and the study file of some features. Areas have grown unevenly since the census."""

    def __init__(self, features):
        self.features, rng = features, np.random.default_rng([features.seed, 1])
        area, wealth = np.repeat(np.arange(AREAS), UNITS), rng.normal(size=AREAS).round(3)
        units = pd.DataFrame(
            {
                "code": CODES[area],
                "age": rng.integers(2, 9, len(area)) * 10.0,
                "zone": np.where(rng.random(len(area)) < rng.uniform(0.5, 0.7, AREAS)[area], "urban", "rural"),
                "sex": rng.choice(["f", "m"], len(area)),
                "size": rng.integers(1, 6, len(area)) if features.households else 1,
            }
        )
        units["born"] = np.where(units.index // 2 % 2, "abroad", "here")
        effect = 0.15 * wealth + 0.15 * rng.normal(size=AREAS)
        income = np.exp(6.4 + 0.006 * units["age"] + effect[area] + 0.5 * rng.normal(size=len(area))).round(2)
        self.units, self.growth = units, pd.Series(rng.uniform(1, 1.4, AREAS) if features.column else 1.0, CODES)
        status = pd.cut(income, [0, 650, 1000, np.inf], labels=["low", "middle", "high"])
        survey = units.assign(unit=units.index, income=income, poor=1 * (income < 700), status=status)[area < SAMPLED]
        survey = survey.groupby("code").head(DRAWN).reset_index(drop=True)
        weight = UNITS / DRAWN * survey["code"].map(self.growth) * rng.uniform(0.7, 1.3, len(survey))
        self.survey = survey.assign(
            weight=weight / (weight.mean() if features.weights == "normalised" else 1),
            psu=survey.index // 4,
            outcome=np.where(rng.random(len(survey)) < 0.9, "answered", "refused"),
        )
        listed = self._counted(features.column == "kept") * self.growth
        self.areas = pd.DataFrame({"wealth": wealth, "people": listed, "region": REGIONS, "province": PROVINCES})
        gaps = features.census_gaps & (rng.random(len(units)) < 0.04)
        self.census = units.assign(age=units["age"].mask(gaps))

    def _counted(self, kept, group=None):
        rows = self.units
        rows = rows[rows["zone"] == "urban"] if kept and self.features.filtered else rows
        for column, label in zip(("sex", "born"), group.split(" & ") if group else [], strict=False):
            rows = rows[rows[column] == label]
        return rows.groupby("code")["size"].sum()

    @property
    def obstacle(self):
        """Words of the reason why people cannot be counted, if they cannot."""
        features = self.features
        if features.census:
            return None
        if features.column is None:
            return "normalised" if features.weights == "normalised" else None
        if features.filtered and (features.column == "everyone" or features.weights == "normalised"):
            return "count everyone"
        return "group's population" if features.groups else None

    def population(self, data):
        """By area, for the group of these data. Without a table it is the sum of the final weights."""
        if self.features.census or self.features.column:
            return self._counted(kept=True, group=data.group) * self.growth
        return pd.Series(data.survey.design.weights).groupby(data.survey.area.to_numpy()).sum()

    @property
    def given(self):
        """The total that is benchmarked to a given figure, its unit and that figure."""
        features = self.features
        unit = "R1" if (features.also if features.groups else features.benchmark) == "region" else "national"
        people = (self._counted(kept=True) * self.growth)[REGIONS.eq(unit) | (unit == "national")]
        return next(iter(PAIRS[self.features.target])), unit, round(0.3 * people.sum())

    def _estimator(self):
        features, fields = self.features, METHODS[self.features.method].options.model_fields
        block = {"name": "it", "method": features.method, "benchmark": features.benchmark}
        if "covariates" in fields:
            by_age = of_units(features.method) or features.method in ("greg", "calibration", "bhf", "combined")
            block["covariates"] = ["age" if by_age and features.census else "wealth"]
        if "replicates" in fields:
            block["replicates"] = 20 if features.method in SIMULATING else 8
        if of_units(features.method) and "transformation" in fields and features.target == "income":
            block["transformation"] = "log"
        if features.together:
            block["groups_together"] = True
        if features.benchmark != "none":
            block |= {"benchmark_method": features.rule, "benchmark_also": features.also}
        if features.given:
            total, unit, figure = self.given
            block["benchmark_totals"] = {total: {unit: float(figure)}}
        return block

    def run(self, folder):
        features, pairs = self.features, PAIRS[self.features.target]
        survey, census, size = self.survey, self.census, {"size": "size"} if features.households else {}
        values = {
            "format": 1,
            "levels": list(features.levels),
            "survey": {"file": "survey.csv", "area": "code", "weight": "weight", "psu": "psu", **size},
            "areas": {"file": "areas.csv", "area": "code", "region": "region", "province": "province"},
            "census": {"file": "census.csv", "area": "code", **size},
            "target": {
                "column": features.target,
                "indicators": [*pairs, *pairs.values()][: len(pairs) << features.rates],
            },
            "weights": _WEIGHT_STEPS.get(features.weights, {}),
            "estimator": [self._estimator()],
        }
        values["target"] |= {
            "income": {"poverty_line": list(features.lines)},
            "status": {"categories": ["low", "middle", "high"]},
        }.get(features.target, {})
        if features.column:
            values["areas"]["population"] = "people"
        if features.filtered:
            values["survey"]["keep"] = [{"column": "zone", "values": ["urban"]}]
        if features.groups:
            values["target"]["by"] = ["sex", "born"] if features.crossed else "sex"
        if features.periods:
            survey = pd.concat([survey.assign(year=2020), survey.assign(year=2021)])
            values["survey"]["period"] = "year"
        if features.crosswalk:  # half of one area goes by an old code
            survey, census = (
                rows.assign(code=rows["code"].mask((rows["code"] == "A03") & (rows.index % 8 < 4), "OLD"))
                for rows in (survey, census)
            )
            values["survey"]["rename"] = values["census"]["rename"] = {"OLD": "A03"}
        if features.census == "cells":
            census = census.value_counts(dropna=False).rename("units").reset_index()
            values["census"]["count"] = "units"
        if features.method == "eb":  # it keeps the sampled units, so it must find them in the census
            survey, census = survey.assign(id=survey["unit"]), census.assign(id=census.index)
            values["survey"]["id"] = values["census"]["id"] = "id"
        if features.census is None:
            del values["census"]
        for name, table in {"survey": survey, "census": census, "areas": self.areas.reset_index(names="code")}.items():
            table.to_csv(folder / f"{name}.csv", index=False)
        return run_values(values, folder)


_WEIGHT_STEPS = {
    "nonresponse": {
        "outcome": "outcome",
        "respondent": ["answered"],
        "nonrespondent": ["refused"],
        "classes": ["region"],
    },
    "area": {"calibration": "raking", "population": "area"},
    "region": {"calibration": "linear", "population": "region"},
    "trimmed": {"trimming": "potter", "trim_by": ["region"]},
}
