"""How far a model's covariates repeat one another."""

import numpy as np
import pandas as pd

from sae_core.arrays import Floats

LARGE_INFLATION = 10.0


def variance_inflation(x: Floats) -> Floats:
    """For each column, 1 / (1 - R²) of its regression on the others and an intercept."""
    values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(x, rowvar=False)))
    # A pseudo-inverse would drop an exact repetition, and so report the worst case as harmless.
    return vectors**2 @ (1 / values.clip(1e-15))


def covariate_table(x: pd.DataFrame, y: Floats, numeric: list[str]) -> pd.DataFrame:
    """For the `numeric` columns: the `correlation` with `y`, the `inflation` among all columns of `x`."""
    if not numeric:
        return pd.DataFrame(columns=["correlation", "inflation"], dtype=float)
    correlation = x[numeric].corrwith(pd.Series(y, x.index)) if np.ptp(y) > 0 else np.nan
    inflation = pd.Series(variance_inflation(x.to_numpy()), x.columns)[numeric]
    return pd.DataFrame({"correlation": correlation, "inflation": inflation})
