"""How far a run's estimators agree with one another, and with the direct one."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from sae_core.study.methods.design_based.direct import DIRECT, DirectOptions
from sae_core.study.results import EstimatorResult, Run
from sae_core.study.runner import run

FEWEST_RANKED = 5


def with_direct_first(part: Run) -> list[EstimatorResult]:
    """The results of one group and period after the plain direct estimator, which is computed if the run lacks it."""
    for result in part.estimators:
        options = result.options
        if isinstance(options, DirectOptions) and (options.form, options.benchmark) == ("hajek", "none"):
            return [result, *(other for other in part.estimators if other is not result)]
    name = DIRECT.short_name
    while name in {result.name for result in part.estimators}:
        name += "_"
    settings = part.study.settings.model_copy(update={"levels": []})
    study = replace(part.study, settings=settings, estimators=(DirectOptions(name=name, method=DIRECT.name),))
    return [*run(study, part.estimators[0].data).estimators, *part.estimators]


def rank_agreement(estimates: Mapping[str, pd.Series], *, lowest_first: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Spearman's correlations, and the share of the poorest fifth in common. A pair has the areas of both."""
    frame = pd.DataFrame(estimates)
    overlap = pd.DataFrame(np.nan, frame.columns, frame.columns)
    for first, second in product(frame, repeat=2):
        both = frame[frame[first].notna() & frame[second].notna()]
        if len(both) >= FEWEST_RANKED:
            one, other = (_in_poorest_fifth(both[name], lowest_first) for name in (first, second))
            overlap.loc[first, second] = np.minimum(one, other).sum() / one.sum()
    return frame.corr("spearman", min_periods=FEWEST_RANKED), overlap


def _in_poorest_fifth(values: pd.Series, lowest_first: bool) -> pd.Series:
    """Areas that tie at the edge share the places that are left."""
    first, last = (values.rank(method=end, ascending=lowest_first) for end in ("min", "max"))
    return ((round(len(values) / 5) - first + 1) / (last - first + 1)).clip(0, 1)


def differences(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """For the areas that both cover: the first less the second, and whether their intervals are `apart`.

    The difference has no standard error: both come from one sample, and their joint errors are not simulated.
    """
    first, second = first.align(second, join="inner", axis="index")
    return pd.DataFrame(
        {
            "difference": first["estimate"] - second["estimate"],
            "suppressed": (first["quality"] == "suppress") | (second["quality"] == "suppress"),
            "apart": (first["lower"] > second["upper"]) | (second["lower"] > first["upper"]),
            "has_intervals": first["lower"].notna() & second["lower"].notna(),
        }
    )
