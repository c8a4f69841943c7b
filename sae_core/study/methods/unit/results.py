"""From a unit-level prediction to an estimator's tables."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats
from sae_core.language import msg
from sae_core.modelling.draws import Draws, quantile_interval, wald_interval
from sae_core.problems import InputError, Notice
from sae_core.study.methods.base import JointErrors, MethodOutput
from sae_core.study.methods.output_tables import AreaNames, model_table, range_notices
from sae_core.survey.indicators import Indicator
from sae_core.unit_level.empirical_best import Prediction


def predicted_areas(
    prediction: Prediction, column: int, indicator: Indicator, codes: pd.Index, in_sample: Flags
) -> pd.DataFrame:
    """Return one quantity's estimate, MSE and interval by area, held to the indicator's range."""
    unbounded, mse = prediction.estimates[column], prediction.mse[column]
    estimate = np.clip(unbounded, *indicator.bounds)
    lower, upper = np.clip(prediction.interval[:, column] + (estimate - unbounded), *indicator.bounds)
    columns = {
        "estimate": estimate,
        "mse": np.where(mse > 0, mse, np.nan),
        "lower": np.minimum(lower, estimate),
        "upper": np.maximum(upper, estimate),
        "in_sample": in_sample,
        "out_of_range": np.abs(estimate - unbounded) > 1e-12,
    }
    return pd.DataFrame(columns, index=codes).dropna(subset="estimate")


def nothing_to_estimate(indicator: Indicator) -> Notice:
    text = msg(
        "{indicator} is not estimated, because it does not vary or is undefined in these data. Check the poverty line.",
        indicator=indicator.title,
    )
    return Notice("indicator_refused", text)


def varying(
    indicators: Sequence[Indicator], values: Callable[[Indicator], Floats], output: MethodOutput
) -> list[Indicator]:
    """Return the indicators whose rows differ, and add a notice for each of the others."""
    constant = [indicator for indicator in indicators if np.nanmin(own := values(indicator)) == np.nanmax(own)]
    if len(constant) == len(indicators):
        raise InputError(nothing_to_estimate(constant[0]).message)
    output.notices.extend(map(nothing_to_estimate, constant))
    return [indicator for indicator in indicators if indicator not in constant]


def add_prediction(
    output: MethodOutput,
    named: AreaNames,
    prediction: Prediction,
    indicators: Sequence[Indicator],
    codes: pd.Index,
    in_sample: Flags,
) -> list[Notice]:
    """Add each indicator's table and joint errors to the output, and return what must be said of them."""
    notices = []
    for column, indicator in enumerate(indicators):
        areas = predicted_areas(prediction, column, indicator, codes, in_sample)
        if areas.empty:
            output.notices.append(nothing_to_estimate(indicator))
            continue
        output.tables[indicator.name] = model_table(areas)
        notices += range_notices(named, areas, indicator)
        if prediction.replicates:
            draws = Draws.of(prediction.replicates, column).scaled(np.where(codes.isin(areas.index), 1.0, np.nan))
            interval = wald_interval if prediction.credible is None else quantile_interval
            output.joint[indicator.name] = replace(JointErrors.of(draws), interval=interval)
    return notices
