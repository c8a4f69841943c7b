"""Direct estimates that come ready-made in the areas table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sae_core.arrays import Floats
from sae_core.language import Message, msg
from sae_core.problems import InputError
from sae_core.study.inputs.areas import AreasData
from sae_core.study.spec.sections import ReadyMade
from sae_core.survey.indicators import Indicator, indicator_named


def ready_made(areas: AreasData) -> tuple[list[Indicator], dict[str, pd.DataFrame]]:
    """Read the indicators and their direct estimates from the areas table.

    By indicator, in the shape that `direct_estimates` gives. Indicators of one kind are told apart by column.
    """
    specs: list[ReadyMade] = [areas.spec, *areas.spec.further]
    indicators, direct = [], {}
    for spec in specs:
        indicator, table = _estimates(areas, spec)
        if sum(other.indicator == spec.indicator for other in specs) > 1:
            title = Message("{indicator} ({column})", {"indicator": indicator.title, "column": spec.direct})
            indicator = replace(indicator, name=f"{indicator.name}@{spec.direct}", title=title)
        indicators.append(indicator)
        direct[indicator.name] = table
    return indicators, direct


def ready_made_covariances(
    areas: AreasData, direct: Mapping[str, pd.DataFrame], wanted: Sequence[str]
) -> tuple[pd.Index, Floats]:
    """The areas, and the `wanted` estimates' (areas, k, k) covariances. `direct` is from `ready_made`."""
    specs: list[ReadyMade] = [areas.spec, *areas.spec.further]
    variances = pd.DataFrame({name: table["variance"] for name, table in direct.items()})
    result = variances.fillna(0).to_numpy()[:, :, None] * np.eye(len(specs))
    for j, spec in enumerate(areas.spec.further, start=1):
        if not spec.covariances:
            text = msg(
                "“{column}” needs its sampling covariances with the earlier estimates. Name their columns, which may "
                "hold 0 for separate samples.",
                column=spec.direct,
            )
            raise InputError(text)
        for k, column in enumerate(spec.covariances):
            units = _unit(areas, spec, column) * _unit(areas, specs[k], column)
            result[:, j, k] = result[:, k, j] = areas.numbers(column)[variances.index] / units
    at = variances.columns.get_indexer(wanted)
    return variances.index, result[:, at][:, :, at]


def _unit(areas: AreasData, spec: ReadyMade, column: str) -> int:
    return 100 if spec.unit == "percent" and not areas.table_of(column).numbers(column).had_percent_signs else 1


def _margin(areas: AreasData, spec: ReadyMade, estimate: pd.Series, indicator: Indicator) -> pd.Series:
    """The margin of error, or half the interval's width. A bound that was cut off at 0 or 1 is left out of it."""
    if spec.margin:
        return areas.not_negative(spec.margin) / _unit(areas, spec, spec.margin)
    lower, upper = (areas.numbers(str(bound)) / _unit(areas, spec, str(bound)) for bound in (spec.lower, spec.upper))
    problem = msg("the estimate lies outside its interval. Check the columns of the bounds, and their unit.")
    rounding = 0.1 * (upper - lower).abs()
    areas.refuse(str(spec.lower), (lower > estimate + rounding) | (upper < estimate - rounding), problem)
    is_cut = (lower == 0) | ((upper == 1) & indicator.is_fraction)
    return ((upper - lower) / 2).mask(is_cut, np.maximum(estimate - lower, upper - estimate))


def _estimates(areas: AreasData, spec: ReadyMade) -> tuple[Indicator, pd.DataFrame]:
    indicator, column, unit = indicator_named(spec.indicator), str(spec.direct), partial(_unit, areas, spec)
    estimate = areas.numbers(column) / unit(column)
    if indicator.is_fraction:
        problem = msg("the rate is not between 0 and 1. If these are percentages, set the unit to percent.")
        areas.refuse(column, (estimate < 0) | (estimate > 1), problem)
    n, n_eff = (
        areas.not_negative(name) if name else pd.Series(np.nan, index=areas.codes) for name in (spec.n, spec.n_eff)
    )
    n_eff = n_eff.where(n_eff > 0)
    if spec.variance:
        variance = areas.not_negative(spec.variance) / unit(spec.variance) ** 2
    elif spec.se:
        variance = (areas.not_negative(spec.se) / unit(spec.se)) ** 2
    elif spec.confidence and (spec.margin or spec.lower):
        variance = (_margin(areas, spec, estimate, indicator) / ndtri(0.5 + spec.confidence / 2)) ** 2
    elif indicator.is_rate:
        variance = estimate * (1 - estimate) / n_eff
    else:
        raise InputError(
            msg("An effective size gives the variance of a rate only. Give the variance or the standard error.")
        )
    # Software prints 1e-33 and the like for the variance of a single cluster.
    variance = variance.where(variance > (1e-10 * estimate) ** 2)
    columns = {"estimate": estimate, "variance": variance, "n": n, "df": np.nan, "deff": n / n_eff, "n_eff": n_eff}
    direct = pd.DataFrame(columns)[estimate.notna()]
    if direct.empty:
        place = areas.table_of(column).place(column)
        raise InputError(msg("{place} is empty. Choose the column with the direct estimates.", place=place))
    return indicator.suited_to(direct["estimate"].to_numpy()), direct
