"""Measures of how well a Fay-Herriot model fits."""

import numpy as np
from scipy import special

from sae_core.arrays import Floats


def hidiroglou_r2(fitted: Floats, variance: float, coefficients: int) -> float:
    """The share of the true values' variance, not the direct estimates', that the covariates explain.

    References
    ----------
    Hidiroglou, Beaumont and Yung (2019), Survey Methodology 45, 101-126.
    """
    m = len(fitted)
    whole = (m - coefficients) / (m - 1) * variance + float(np.var(fitted, ddof=1))
    return 1 - variance / whole if whole > 0 else np.nan


def lahiri_r2(y: Floats, x: Floats, psi: Floats) -> float:
    """The adjusted R² with the sampling variance taken out. `x` has orthonormal columns.

    References
    ----------
    Lahiri and Suntornchost (2015), Sankhya B 77, 312-320.
    """
    m, p = x.shape
    unexplained, whole = np.sum((y - x @ (x.T @ y)) ** 2) / (m - p), np.var(y, ddof=1)
    if unexplained <= 0 or whole <= 0:
        return np.nan
    noise = np.sum((1 - np.sum(x**2, axis=1)) * psi) / (m - p)
    logs = special.log_expit(np.array([-2 * noise / unexplained, -2 * psi.mean() / whole]))
    return float(1 - unexplained / whole * np.exp(min(logs[0] - logs[1], 50)))


def brown_test(direct: Floats, model: Floats, variance: Floats) -> tuple[float, float]:
    """Test whether the model's estimates agree with the direct ones: the chi-squared statistic and its p-value.

    W = Σ (direct - model)² / variance over arrays of (areas,). `variance` is the direct estimate's plus the model's
    MSE.

    References
    ----------
    Brown, Chambers, Heady and Heasman (2001), Proceedings of Statistics Canada Symposium.
    """
    statistic = float(np.sum((direct - model) ** 2 / variance))
    return statistic, float(special.chdtrc(len(direct), statistic))
