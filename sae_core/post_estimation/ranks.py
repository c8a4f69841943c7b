"""The true values that a run's estimates leave plausible, from which ranks and chances follow."""

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.modelling.benchmarking import added_up
from sae_core.modelling.bootstrap import no_progress
from sae_core.modelling.decisions import plausible_values
from sae_core.study.aggregation import level_errors, level_shares
from sae_core.study.inputs.geography import AREA, PROVINCE, REGION
from sae_core.study.methods.base import RunContext
from sae_core.study.results import EstimatorResult, Run
from sae_core.survey.indicators import Indicator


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


def funding_rules(result: EstimatorResult, indicator: Indicator, level: str, worlds: pd.DataFrame) -> dict[str, Floats]:
    """Each area's chances under Chile's two rules for funds: twice the national rate, and above its region.

    The country and the regions vary with their areas.
    """
    data, values, columns = result.data, worlds.to_numpy(), {}
    units = data.units(level)
    people = result.output.people(data, indicator).groupby(units).sum().reindex(worlds.columns).fillna(0)
    if people.sum() <= 0:
        return {}
    if indicator.is_fraction:
        national = values @ (people / people.sum()).to_numpy()
        columns["twice_national"] = np.mean(values >= 2 * national[:, None], axis=0).round(3)
    regions = data.units(REGION).groupby(units).first().reindex(worlds.columns)
    if level in (AREA, PROVINCE) and regions.notna().any():
        shares = level_shares(people, regions, indicator)
        unit, names = pd.factorize(regions)
        gaps = values - added_up(values, shares.fillna(0).to_numpy(), unit, len(names))[:, unit]
        compared = np.where(shares.notna() & (shares < 1), 1.0, np.nan)
        columns["above_region"] = np.mean(gaps > 0, axis=0).round(3) * compared
        columns["gap_lower"], columns["gap_upper"] = np.quantile(gaps, [0.025, 0.975], axis=0).round(6) * compared
    return columns
