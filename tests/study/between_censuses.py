"""The small study with a census that is out of date, or with a larger survey in its place."""

import numpy as np


def with_old_census(small):
    """The census is more rural and younger than the survey, and smaller than the areas' populations."""
    census, rng = small.census, np.random.default_rng(5)
    small.census = census[rng.random(len(census)) < np.where(census["zone"] == "urban", 0.55, 1) - census["age"] / 400]
    small.areas["people"] = 200 + 5 * np.arange(32)
    small.areas["region"] = np.repeat(["north", "south", "east", "west"], [12, 12, 6, 2])
    small.values["areas"]["region"] = "region"
    return small


def with_larger_survey(small):
    """Each area has 20 PSUs of 10 rows, and each stratum has two areas."""
    rows, rng = np.arange(len(small.census)), np.random.default_rng(6)
    small.census = small.census.assign(w=rng.uniform(20, 60, len(rows)), layer=rows // 400, cluster=rows // 10 % 40)
    small.values["census"] |= {"weight": "w", "stratum": "layer", "psu": "cluster"}
    return small
