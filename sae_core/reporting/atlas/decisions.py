"""An estimator's ranks and chances, computed over all its areas."""

from typing import Any

import numpy as np
import pandas as pd

from sae_core.modelling.decisions import correlated_pairs, ranks
from sae_core.post_estimation.ranks import funding_rules, plausible_worlds
from sae_core.reporting.atlas.content import Decisions
from sae_core.study.inputs.geography import NATIONAL
from sae_core.study.results import EstimatorResult, Run
from sae_core.survey.indicators import Indicator

_MANY_ESTIMATES = 1500  # areas times periods


def layer_decisions(
    run: Run, result: EstimatorResult, indicator: Indicator, level: str, shown: pd.Series
) -> Decisions | None:
    """`shown` says of each of the level's areas whether its value is published."""
    found = None if level == NATIONAL else plausible_worlds(run, result, indicator, level)
    if found is None or found[0].shape[1] < 2:
        return None
    worlds, errors = found
    at = np.where(shown, worlds.columns.get_indexer(shown.index), -1)

    def kept(values: Any) -> list[Any]:
        listed = np.asarray(values).tolist()
        return [None if position < 0 or listed[position] != listed[position] else listed[position] for position in at]

    # Ranked before the values are held to their range, so that areas at its edge do not tie.
    places = np.sort(ranks(worlds.to_numpy() * (-1 if indicator.lowest_comes_first else 1)), axis=0)
    points = 100 if worlds.shape[1] * max(len(run.data.periods), 1) <= _MANY_ESTIMATES else 40
    picked = ((np.arange(points) + 0.5) / points * len(places)).astype(int)
    rules: dict[str, Any] = dict.fromkeys(("twice_national", "above_region", "gap_lower", "gap_upper"))
    if indicator.is_additive and not indicator.is_total:
        rules |= {
            key: kept(values)
            for key, values in funding_rules(result, indicator, level, worlds.clip(*indicator.bounds)).items()
        }
    published = np.flatnonzero(at >= 0)
    pairs = correlated_pairs(errors[:, at[published]]) if len(published) else []
    return Decisions(
        among=worlds.shape[1],
        ranks=kept(places[picked].T),
        best_rank=kept(places[int(0.025 * len(places))]),
        worst_rank=kept(places[-1 - int(0.025 * len(places))]),
        correlations=[(int(published[first]), int(published[second]), value) for first, second, value in pairs],
        **rules,
    )
