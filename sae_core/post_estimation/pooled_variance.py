"""The direct estimator's variance, pooled over the areas: factor × spread(value) × (1/n - 1/N).

For a rate, the factor is the design effect.
"""

import numpy as np
import pandas as pd

from sae_core.area_level.smoothing import require_variances
from sae_core.language import msg
from sae_core.modelling.bootstrap import NORMAL_95
from sae_core.problems import InputError
from sae_core.study.inputs.data import StudyData
from sae_core.survey.indicators import Indicator
from sae_core.survey.variance import share_seen

_SMALLEST_FRACTION = 1e-4
_AREAS_PER_CLASS, _MOST_CLASSES, _FEWEST_IN_A_CLASS = 25, 4, 10


def spread(values: pd.Series, indicator: Indicator) -> pd.Series:
    """How the variance of one row follows the area's value: binomial, with one CV for all areas, or not at all."""
    if indicator.is_fraction:
        inside = values.clip(_SMALLEST_FRACTION, 1 - _SMALLEST_FRACTION)
        return inside * (1 - inside)
    return (values**2).where(values > 0) if indicator.never_negative else values * 0 + 1


def area_samples(data: StudyData, indicator: Indicator) -> pd.DataFrame:
    """Every area's `direct`, its `variance`, its rows `n`, and `rows`: those of a census, or infinity if unknown.

    A survey's variance is corrected for few PSUs and, unless the design already does so, for a finite population.
    """
    direct, survey = data.direct(indicator).reindex(data.codes), data.survey
    estimate, variance = direct["estimate"], direct["variance"]
    if survey:
        n = data.sample["n"].reindex(data.codes)
        people_per_row = float(survey.sizes[survey.in_scope].mean())
        # Several PSUs with no case at all give a variance of 0. Leaving those out would inflate the pooled one.
        variance = variance.mask(variance.isna() & estimate.isin([0, 1]) & (direct["psus"] > 1), 0.0)
        variance = variance / share_seen(survey.design, survey.area, survey.in_scope).reindex(data.codes)
    else:
        n, people_per_row = direct["n"].fillna(direct["n_eff"]), 1.0
        if n.isna().all() and indicator.is_rate:
            n = estimate * (1 - estimate) / variance
    n = n.fillna(0)
    known = data.known_population
    rows = pd.Series(np.inf, data.codes) if known is None else known.reindex(data.codes) / people_per_row
    rows = np.ceil(rows.where(rows > 0).fillna(np.inf)).clip(lower=n)
    if survey and not (survey.spec.fpc or survey.spec.variance == "poisson"):
        variance = variance * (1 - n / rows)
    return pd.DataFrame({"direct": estimate, "variance": variance, "n": n, "rows": rows})


def unit_variance(samples: pd.DataFrame, values: pd.Series, indicator: Indicator) -> pd.Series:
    """What each sampled area's variance would be with a factor of 1."""
    return spread(values, indicator) * (1 / samples["n"].where(samples["n"] > 0) - 1 / samples["rows"])


def pooled_factors(samples: pd.DataFrame, values: pd.Series, indicator: Indicator) -> pd.DataFrame:
    """Pool the ratio of the direct variance to `unit_variance` over the areas: each one's `factor` and its `se`.

    `values` are steady estimates of the areas' values, such as a model's.

    Pooled within classes of sample size, since cities are seldom sampled like villages.
    """
    if not (samples["n"] > 0).any():
        raise InputError(msg("This needs each area's sample size. Choose that column of the areas table."))
    unit = unit_variance(samples, values, indicator)
    own = (samples["variance"] / unit.where(unit > 0)).dropna()
    sizes = samples["n"][own.index[own > 0]]
    require_variances(len(sizes))
    count = int(np.clip(len(sizes) // _AREAS_PER_CLASS, 1, _MOST_CLASSES))
    limits = np.unique(sizes.quantile(np.arange(1, count) / count, interpolation="lower"))
    limits = limits[limits < sizes.nlargest(_FEWEST_IN_A_CLASS).min()]
    classes = pd.Series(np.digitize(samples["n"], limits, right=True), samples.index)
    # An area with hardly any cases says little about the design.
    weights = spread(values, indicator)[own.index] if indicator.is_fraction else pd.Series(1.0, own.index)
    shares = weights / weights.groupby(classes).transform("sum")
    factor = classes.map((shares * own).groupby(classes).sum())
    variance = ((shares * (own - factor[own.index])) ** 2).groupby(classes).sum()
    return pd.DataFrame({"factor": factor, "se": np.sqrt(classes.map(variance))})


def shrunk_direct(samples: pd.DataFrame, indicator: Indicator) -> pd.DataFrame:
    """Shrink each direct estimate towards the mean of all: the steadiest values without a model.

    estimate = mean + γ (direct - mean), with γ = between / (between + pooled sampling variance). `lower` and `upper`
    end its 95% interval.
    """
    direct = samples["direct"]
    overall = pd.Series(direct.mean(), samples.index)
    noise = pooled_factors(samples, overall, indicator)["factor"] * unit_variance(samples, overall, indicator)
    between = max(float(direct.var() - noise[direct.notna()].mean()), 0.0)
    own_weight = (between / (between + noise)).where(direct.notna()).fillna(0)
    estimate = overall + own_weight * (direct - overall).fillna(0)
    margin = NORMAL_95 * np.sqrt((1 - own_weight) * (between + (1 - own_weight) * direct.sem() ** 2))
    return pd.DataFrame({"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin})
