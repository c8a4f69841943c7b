"""A survey's direct estimates, with what an area-level model needs to know about their small samples."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.arrays import Flags
from sae_core.language import Percent, msg
from sae_core.problems import Notice
from sae_core.study.inputs.survey import SurveyData
from sae_core.survey.indicators import Indicator
from sae_core.survey.small_samples import AreaSample, bias_factors, effective_sizes
from sae_core.survey.variance import share_seen

_NOTABLE_BIAS = 0.01


def with_effective_sizes(direct: pd.DataFrame, survey: SurveyData, indicator: Indicator) -> pd.DataFrame:
    """Add `clustered_n_eff` and `unit_variance`. Areas that have no estimate take no part."""
    sample, codes, rows = _area_sample(direct, survey, indicator)
    if codes.empty:
        return direct.assign(clustered_n_eff=np.nan, unit_variance=np.nan)
    own = direct.loc[codes]
    if indicator.statistic:
        sample = replace(sample, values=sample.by_area(indicator.statistic)[1])
    elif (denominator := survey.measured.denominator_of(indicator)) is not None:
        base = denominator[rows]
        residual = sample.values - own["estimate"].to_numpy()[sample.area] * base
        sample = replace(sample, values=residual / sample.mean(base)[sample.area])
    variance = own["variance"] / share_seen(survey.design, survey.area, rows).reindex(codes)
    sizes, unit = effective_sizes(sample, variance.to_numpy(float), own["df"].to_numpy(float))
    return direct.assign(clustered_n_eff=pd.Series(sizes, codes), unit_variance=pd.Series(unit, codes))


def without_bias(direct: pd.DataFrame, survey: SurveyData, indicator: Indicator) -> tuple[pd.DataFrame, list[Notice]]:
    """Correct the estimates of an index of inequality, which the model would otherwise take as unbiased."""
    if indicator.statistic is None or indicator.quantile_order is not None:
        return direct, []
    sample, codes, _rows = _area_sample(direct, survey, indicator)
    if codes.empty:
        return direct, []
    factor = pd.Series(bias_factors(sample, indicator.statistic), codes).reindex(direct.index)
    variances = {column: direct[column] * factor**2 for column in ("variance", "unit_variance") if column in direct}
    corrected = direct.assign(estimate=(direct["estimate"] * factor).clip(*indicator.bounds), **variances)
    if not abs(factor.median() - 1) >= _NOTABLE_BIAS:
        return corrected, []
    text = msg(
        "{indicator}: small samples bias its direct estimates, so the model corrects them first, by {change} in a "
        "typical area. Where a few incomes are very large, some bias remains.",
        indicator=indicator.title,
        change=Percent(factor.median() - 1),
    )
    return corrected, [Notice("bias_corrected", text, "info")]


def _area_sample(direct: pd.DataFrame, survey: SurveyData, indicator: Indicator) -> tuple[AreaSample, pd.Index, Flags]:
    values, weights = survey.values(indicator), survey.design.weights
    rows = survey.area.isin(direct.index[direct["estimate"].notna()]).to_numpy() & np.isfinite(values) & (weights > 0)
    if (denominator := survey.measured.denominator_of(indicator)) is not None:
        rows &= (denominator != 0) | (values != 0)
    area, codes = pd.factorize(survey.area[rows])
    sample = AreaSample(
        values=values[rows],
        weight=weights[rows],
        area=area,
        psu=survey.design.psu[rows],
        household=survey.households[rows],
    )
    return sample, pd.Index(np.asarray(codes)), rows
