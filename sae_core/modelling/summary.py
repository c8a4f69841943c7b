"""What every fitted model reports, in one shape, so diagnostics and pages need no special cases."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from sae_core.arrays import Floats

# Up to this many areas, leaving one out re-estimates the variances too. Beyond it they barely move.
MAX_EXACT_LEAVE_OUT = 1000


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelSummary:
    """`areas` holds the areas in the fit, on the model's scale.

    Its columns are `fitted`, `residual` (standardised), `gamma`, `area_effect`, `effect_sd` and
    `cooks_distance`. `units` has `area`, `fitted` and `residual`, for unit-level models.
    """

    coefficients: pd.DataFrame
    sigma2_u: float
    converged: bool
    measures: Mapping[str, float]
    areas: pd.DataFrame
    sigma2_e: float | None = None
    units: pd.DataFrame | None = None
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # 95%, of `sigma2_u` and `sigma2_e`

    @property
    def coefficient_count(self) -> int:
        """How many coefficients were in effect fitted. Shrinkage leaves fewer than are listed."""
        return max(round(self.measures.get("effective_coefficients", len(self.coefficients))), 1)


def coefficient_table(
    names: Sequence[str], beta: Floats, covariance: Floats, basis: Floats, df: float = 1e12
) -> pd.DataFrame:
    """Coefficients on the user's covariates, from those on the orthonormal `basis`, with t-tests on `df`."""
    estimate = basis @ beta
    se = np.sqrt(np.einsum("ij,jk,ik->i", basis, covariance, basis))
    t = estimate / se
    return pd.DataFrame(
        {"term": names, "estimate": estimate, "se": se, "t": t, "p_value": 2 * special.stdtr(df, -np.abs(t))}
    )


def information_criteria(log_likelihood: float, parameters: int, observations: int) -> dict[str, float]:
    return {
        "log_likelihood": log_likelihood,
        "aic": -2 * log_likelihood + 2 * parameters,
        "bic": -2 * log_likelihood + parameters * float(np.log(observations)),
    }


def cooks_distances(change: Floats, covariance: Floats) -> Floats:
    """Each row of coefficient changes, squared in the metric of the coefficients' covariance."""
    return np.sum(change * np.linalg.solve(covariance, change.T).T, axis=1)
