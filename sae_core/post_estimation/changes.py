"""An estimator over the periods: each area's series, its change with an interval, and how steady it is."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from sae_core.language import Message, msg
from sae_core.study.aggregation import level_errors
from sae_core.study.inputs.geography import AREA
from sae_core.study.results import EstimatorResult, Run, result_keys

DECILES = np.arange(11) / 10
_SEPARATE = msg(
    "Each period was estimated by itself, so the interval of a change assumes that the two errors are independent. If "
    "the samples overlap, or a model misses an area in the same way each time, it is too wide."
)
_JOINT = msg(
    "The periods were fitted together, and the interval of a change allows for the error that they share. It assumes "
    "that their samples are independent; overlapping samples make a passing swing look like a lasting difference."
)


def results_over_time(run: Run, estimator: str, group: str | None) -> list[EstimatorResult]:
    """An estimator's results for one group: one for each period, in order."""
    return [result for result in run.estimators if result.name == estimator and result.data.group == group]


def change_assumes(result: EstimatorResult) -> Message:
    """The sentence that says what the interval of a change assumes."""
    return _JOINT if result.options.joins_periods else _SEPARATE


def series(
    results: Sequence[EstimatorResult], indicator: str, level: str = AREA, column: str = "estimate"
) -> pd.DataFrame:
    """One column of an indicator's results, as a table of areas by periods."""
    tables = {result.data.period: result.levels.get(level, {}).get(indicator) for result in results}
    return pd.DataFrame({period: table[column] for period, table in tables.items() if table is not None})


def change(first: EstimatorResult, second: EstimatorResult, indicator: str, level: str = AREA) -> pd.DataFrame:
    """Estimate each area's change between two periods, with its 95% interval.

    The variance is mse₁ + mse₂ - 2 ρ √(mse₁ mse₂), with ρ = 0 unless the periods were fitted together. The columns are
    `name`, `change`, `se`, `lower` and `upper`, for the areas that have both estimates.
    """
    earlier, later = (result.levels[level][indicator] for result in (first, second))
    codes = later.index[
        later.index.isin(earlier.index) & ~later.index.isin(_made_of_others(first, second, indicator, level))
    ]
    estimate, mse, df = (
        np.array([table[column].to_numpy(float)[table.index.get_indexer(codes)] for table in (earlier, later)])
        for column in ("estimate", "mse", "df")
    )
    shared = (
        _correlation(first, second, indicator, level).reindex(codes).to_numpy() if first.options.joins_periods else 0.0
    )
    variance = (mse.sum(axis=0) - 2 * shared * np.sqrt(mse.prod(axis=0))).clip(0)
    # Satterthwaite's degrees of freedom, where the estimates are direct.
    noise = np.sum(mse**2 / df.clip(1), axis=0)
    freedom = np.nan_to_num(variance**2 / np.where(noise > 0, noise, np.nan), nan=1e12).clip(1, 1e12)
    moved, se = estimate[1] - estimate[0], np.sqrt(variance)
    margin = special.stdtrit(freedom, 0.975) * se
    columns = {"change": moved, "se": se, "lower": moved - margin, "upper": moved + margin}
    return pd.DataFrame({"name": later["name"].reindex(codes), **columns})


def _made_of_others(first: EstimatorResult, second: EstimatorResult, indicator: str, level: str) -> pd.Series:
    """The larger areas that were redrawn, or are added up from other areas, which would look like a change."""
    anew = first.output.at_level is not None and indicator not in first.output.benchmarks
    odd = first.tables[indicator].index.symmetric_difference(second.tables[indicator].index)
    codes = first.data.codes.union(second.data.codes)
    before, after = (each.data.geography.described(level, codes) for each in (first, second))
    differs = (before.fillna("") != after.fillna("")) | (codes.isin(odd) & (not anew and level != AREA))
    return pd.concat([before[differs], after[differs]])


def _correlation(first: EstimatorResult, second: EstimatorResult, name: str, level: str) -> pd.Series:
    indicator = next(each for each in first.data.indicators if each.name == name)
    one, other = (level_errors(each.data, each.output, indicator, level) for each in (first, second))
    if one is None or other is None:
        return pd.Series(dtype=float)
    size = np.sqrt((one**2).mean() * (other**2).mean())
    return ((one * other).mean() / size.where(size > 0)).fillna(0)


def changes_table(run: Run) -> pd.DataFrame:
    """Every change from one period to the next, with the keys of the estimates."""
    parts = [
        change(first, second, indicator, level)
        .reset_index()
        .assign(**result_keys(second, indicator, level), previous_period=first.data.period)
        for name, group in dict.fromkeys((result.name, result.data.group) for result in run.estimators)
        for first, second in pairwise(results_over_time(run, name, group))
        for level, tables in second.levels.items()
        for indicator in tables
        if indicator in first.levels.get(level, {})
    ]
    columns = ["estimator", "indicator", "area", "name", *run.keys, "previous_period", "change", "se", "lower", "upper"]
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)


def stability(results: Sequence[EstimatorResult], indicator: str) -> pd.DataFrame:
    """Deciles of each area's standard deviation over the periods: `direct` beside `model`.

    Both are taken over the areas that have both in every period.

    References
    ----------
    Aneiros Batista (2025), master's thesis, Universidade de Vigo, chapter 5.
    """
    wanted = next(each for each in results[0].data.indicators if each.name == indicator)
    model = series(results, indicator)
    direct = pd.DataFrame({result.data.period: result.data.direct(wanted)["estimate"] for result in results})
    spread = pd.DataFrame({"direct": direct.dropna().std(axis=1), "model": model.dropna().std(axis=1)}).dropna()
    return spread.quantile(DECILES).assign(areas=len(spread))
