"""An estimator's ranks and chances, computed over all its areas."""

from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.modelling.benchmarking import added_up
from sae_core.modelling.bootstrap import no_progress
from sae_core.modelling.decisions import correlated_pairs, plausible_values, ranks
from sae_core.reporting.atlas.content import Decisions
from sae_core.study.geography import AREA, NATIONAL, PROVINCE, REGION
from sae_core.study.levels import level_errors, level_shares
from sae_core.study.methods.base import RunContext
from sae_core.study.results import EstimatorResult, Run
from sae_core.survey.indicators import Indicator

_MANY_ESTIMATES = 1500  # areas times periods


def plausible_worlds(
    run: Run, result: EstimatorResult, indicator: Indicator, level: str = AREA
) -> tuple[pd.DataFrame, Floats] | None:
    """Sets of true values (worlds, areas) that the estimates leave plausible, and the simulated errors behind them."""
    simulated = level_errors(result.data, result.output, indicator, level)
    if simulated is None:
        return None
    table, data = result.levels[level][indicator.name], result.data
    errors = simulated.reindex(columns=table.index, fill_value=0.0).to_numpy()
    rng = RunContext(run.study.settings.seed, result.name, no_progress, data.group, period=data.period).rng("decisions")
    estimate, lower, upper = (table[column].to_numpy(float) for column in ("estimate", "lower", "upper"))
    return pd.DataFrame(plausible_values(estimate, lower, upper, errors, rng), columns=table.index), errors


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
            for key, values in _rules(result, indicator, level, worlds.clip(*indicator.bounds)).items()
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


def _rules(result: EstimatorResult, indicator: Indicator, level: str, worlds: pd.DataFrame) -> dict[str, Floats]:
    """Chile's two rules for sharing out funds. The country and the regions vary with their areas."""
    data, values, found = result.data, worlds.to_numpy(), {}
    units = data.units(level)
    people = result.output.people(data, indicator).groupby(units).sum().reindex(worlds.columns).fillna(0)
    if people.sum() <= 0:
        return {}
    if indicator.is_fraction:
        national = values @ (people / people.sum()).to_numpy()
        found["twice_national"] = np.mean(values >= 2 * national[:, None], axis=0).round(3)
    regions = data.units(REGION).groupby(units).first().reindex(worlds.columns)
    if level in (AREA, PROVINCE) and regions.notna().any():
        shares = level_shares(people, regions, indicator)
        unit, names = pd.factorize(regions)
        gaps = values - added_up(values, shares.fillna(0).to_numpy(), unit, len(names))[:, unit]
        compared = np.where(shares.notna() & (shares < 1), 1.0, np.nan)
        found["above_region"] = np.mean(gaps > 0, axis=0).round(3) * compared
        found["gap_lower"], found["gap_upper"] = np.quantile(gaps, [0.025, 0.975], axis=0).round(6) * compared
    return found
