"""Accuracy and coverage on real populations whose truth is known: python -m benchmarks.populations [CASE ...]

Five public household surveys stand in for whole populations. They are not shipped; the folder that SAE_ATLAS_SHARED
names holds them, with the sampler that draws their stratified two-stage samples. Every method runs with its defaults.
The case `old_census` compares a current census, one that is made out of date, and that one brought up to date.
"""

import argparse
import json
import runpy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tests.shared import FOLDER

POPULATIONS = ("chile", "colombia", "india", "dominican", "guatemala")
# Each case's files, design and indicator. The combined estimator is compared with the baseline of its files.
CASES = {
    "households": ("households", "standard", "poverty_rate"),
    "people": ("people", "standard", "poverty_rate"),
    "no_census": ("areas", "standard", "poverty_rate"),
    "gap": ("households", "standard", "poverty_gap"),
    "mean": ("households", "standard", "mean"),
    "informative": ("households", "informative", "poverty_rate"),
    "sparse": ("households", "sparse", "poverty_rate"),
}
BASELINES = {"households": "census_eb", "people": "census_eb", "areas": "fay_herriot"}
OLD_CENSUS = "old_census"
_SLIGHT_BIAS = 0.01  # below it, the share that is removed is mostly noise


def out_of_date(households: pd.DataFrame) -> pd.DataFrame:
    """Return a simulated census of some years ago, when areas were smaller and poorer, each to its own degree.

    In each area, 15% to 55% of households give way to copies of those in its poorer half, and up to 30% are dropped.
    This follows income and not the covariates, so raking cannot undo it exactly.
    """
    rng, areas = np.random.default_rng(1), []
    for _region, of_region in households.groupby("region"):
        regional = rng.uniform(0.25, 0.45)
        for _area, rows in of_region.groupby("area"):
            poorer = np.argsort((rows["income"] / rows["line"]).to_numpy(), kind="stable")[: len(rows) // 2]
            replaced = rng.random(len(rows)) < regional + rng.uniform(-0.1, 0.1)
            taken = np.where(replaced, rng.choice(poorer, len(rows)), np.arange(len(rows)))
            areas.append(rows.iloc[taken[rng.random(len(rows)) > rng.uniform(0, 0.3)]])
    return pd.concat(areas, ignore_index=True)


def estimates(name: str, case: str, methods: list[str], samples: int, census: str = "current") -> pd.DataFrame:
    """Return the methods' estimates of every area, region and the country, over the samples, beside the `truth`."""
    sampler: Any = runpy.run_path(str(FOLDER / "populations" / "arena.py"))["Population"]
    template = sampler.estimates.__globals__
    template["STUDY"] = template["STUDY"].replace("[survey]", 'levels = ["region", "national"]\n[survey]')

    class WithLargerAreas(sampler):
        def truth(self, indicator: str) -> pd.Series:
            areas, rows = super().truth(indicator), self.households
            people, region = rows["size"].astype(int).groupby(rows.area).sum(), rows.groupby("area").region.first()
            regions = (areas * people).groupby(region).sum() / people.groupby(region).sum()
            country = pd.Series({"national": np.average(areas, weights=people)})
            return pd.concat([areas, regions.drop(areas.index, errors="ignore"), country])

        def write_frame(self, folder: Path) -> None:
            super().write_frame(folder)
            if census != "current":
                old = out_of_date(self.households).drop(columns=["income", "psu", "household"])
                old.to_parquet(folder / "census.parquet")

    files, design, indicator = CASES[case]
    population = WithLargerAreas(FOLDER / "populations" / f"{name}.parquet")
    if census == "updated":
        template["CENSUSES"][files] += f"update = {json.dumps(population.covariates)}\n"
    table = population.estimates(methods, samples, design, indicator, files)
    where = table["level"].mask(table["level"] == "area", np.where(table["n"] > 0, "sampled", "unsampled"))
    return table.assign(where=where, population=name)


def scores(table: pd.DataFrame) -> pd.DataFrame:
    """Score each estimator in each population, for sampled areas, unsampled ones, regions and the country."""
    covered = table["truth"].between(table["lower"], table["upper"]).astype(float).where(table["lower"].notna())
    reliable = table["quality"] == "publish"
    figures = table[["where", "estimator", "population"]].assign(
        rmse=(table["estimate"] - table["truth"]) ** 2,
        bias=table["estimate"] - table["truth"],
        coverage=covered,
        width=table["upper"] - table["lower"],
        reliable=reliable,
        reliable_missed=(1 - covered).where(reliable),
        suppressed=table["quality"] == "suppress",
        count=1,
    )
    grouped = figures.groupby(["where", "estimator", "population"])
    means = grouped.mean().assign(count=grouped["count"].sum())
    # A population with hardly any unsampled area says nothing about them.
    means = means[(means["count"] >= 10) | (means.index.get_level_values("where") != "unsampled")]
    return means.assign(rmse=np.sqrt(means["rmse"])).drop(columns="count")


def old_census(methods: list[str], samples: int) -> None:
    """Print the scores under each census, and the share of the old one's bias that updating removes."""
    tables = {
        census: scores(pd.concat([estimates(name, "households", methods, samples, census) for name in POPULATIONS]))
        for census in ("current", "old", "updated")
    }
    table = pd.concat({census: own[["bias", "rmse", "coverage"]] for census, own in tables.items()}, axis=1)
    means = table.groupby(["where", "estimator"]).mean()
    for each in (table, means):
        old = each["old", "bias"].abs()
        each["updated", "removed"] = 1 - each["updated", "bias"].abs() / old.where(old > _SLIGHT_BIAS)
    print(f"\n{OLD_CENSUS}\n{table.round(4).to_string()}")
    print(f"\n{OLD_CENSUS}: means over the populations\n{means.round(4).to_string()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    cases = [*CASES, OLD_CENSUS]
    parser.add_argument("cases", nargs="*", default=cases, metavar="CASE", help=", ".join(cases))
    parser.add_argument("--samples", type=int, default=12)
    parser.add_argument("--methods", help="separated by commas; by default, combined and its baseline")
    given = parser.parse_args()
    for case in given.cases:
        baseline = BASELINES["households" if case == OLD_CENSUS else CASES[case][0]]
        methods = given.methods.split(",") if given.methods else ["combined", baseline]
        if case == OLD_CENSUS:
            old_census(methods, given.samples)
            continue
        table = scores(pd.concat([estimates(name, case, methods, given.samples) for name in POPULATIONS]))
        if baseline in methods:
            ratios = table[["rmse", "width"]].div(table.xs(baseline, level="estimator")[["rmse", "width"]])
            table = table.join(ratios.reorder_levels(table.index.names).add_suffix("_ratio"))
        print(f"\n{case}\n{table.round(4).to_string()}")
        print(
            f"\n{case}: means over the populations\n{table.groupby(['where', 'estimator']).mean().round(3).to_string()}"
        )


if __name__ == "__main__":
    main()
