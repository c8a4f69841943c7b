"""Direct estimators: Hájek means and Horvitz-Thompson totals, with linearised variances."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from sae_core.arrays import Floats
from sae_core.survey.design import AreaCells, SampleDesign
from sae_core.survey.indicators import Indicator

# A standard error this small beside the values themselves is rounding error around 0.
_ROUNDING = 1e-10


def direct_estimates(design: SampleDesign, values: Floats, areas: ArrayLike, *, total: bool = False) -> pd.DataFrame:
    """Estimate each area's mean (or total) of `values`.

    A row with no area, no value or no weight lies outside every area, but its PSU stays in the design.
    Returns `estimate`, `variance`, `n`, `psus`, `df`, `deff`, `n_eff` and `weight` by area. A variance
    of 0 (one PSU, or one value throughout) says nothing about precision, so it is returned as missing.
    `deff` is against simple random sampling with replacement, so it ignores the scale of the weights.
    """
    labels = pd.Series(areas)
    rows = labels.notna().to_numpy() & np.isfinite(values) & (design.weights > 0)
    area, codes = pd.factorize(labels[rows])
    y, w = values[rows], design.weights[rows]
    n, weight = np.bincount(area), np.bincount(area, w)
    mean = np.bincount(area, w * y) / weight
    deviation = y - mean[area]
    cells = AreaCells(design, rows, area, len(codes))
    variance = cells.variance(w * y if total else w * deviation / weight[area])

    scale = weight if total else np.ones(len(codes))
    magnitude = scale * np.bincount(area, w * np.abs(y)) / weight
    variance = np.where(variance > (_ROUNDING * magnitude) ** 2, variance, np.nan)
    srs_variance = scale**2 * np.bincount(area, w * deviation**2) / weight / np.maximum(n - 1, 1)
    deff = variance / np.where(srs_variance > (_ROUNDING * magnitude) ** 2, srs_variance, np.nan)
    columns = {
        "estimate": scale * mean,
        "variance": variance,
        "n": n,
        "psus": cells.psus,
        "df": cells.degrees_of_freedom,
        "deff": deff,
        "n_eff": n / deff,
        "weight": weight,
    }
    return pd.DataFrame(columns, index=pd.Index(np.asarray(codes), name="area"))


def direct_intervals(direct: pd.DataFrame, indicator: Indicator) -> tuple[Floats, Floats]:
    """95% intervals: Student's t on the area's degrees of freedom, and Korn-Graubard for rates.

    References
    ----------
    Korn and Graubard (1998), Survey Methodology 24, 193-201.
    """
    estimate, variance = direct["estimate"].to_numpy(float), direct["variance"].to_numpy(float)
    n = direct["n"].to_numpy(float)
    quantile = _t_quantile(direct["df"].to_numpy(float))
    margin = quantile * np.sqrt(variance)
    lower, upper = estimate - margin, estimate + margin
    if indicator.is_rate:
        inside = (estimate > 0) & (estimate < 1)
        size = np.where(inside, estimate * (1 - estimate) / variance, np.nan)
        size = np.minimum(size * (_t_quantile(n - 1) / quantile) ** 2, np.nan_to_num(n, nan=np.inf))
        cases = size * estimate
        lower = np.where(inside, special.betaincinv(cases, size - cases + 1, 0.025), lower)
        upper = np.where(inside, special.betaincinv(cases + 1, size - cases, 0.975), upper)
    return np.clip(lower, *indicator.bounds), np.clip(upper, *indicator.bounds)


def _t_quantile(df: Floats) -> Floats:
    """Unknown degrees of freedom give the normal quantile; none at all count as one."""
    return special.stdtrit(np.maximum(np.nan_to_num(df, nan=1e12), 1), 0.975)
