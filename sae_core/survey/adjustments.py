"""Adjust survey weights for unknown eligibility and non-response.

References
----------
Valliant and Dever (2017), Survey Weights; MDSF and CEPAL (2021), Estimaciones comunales de pobreza, 3.1.
"""

import warnings

import numpy as np
from scipy import linalg, special

from sae_core.arrays import Flags, Floats, Integers

_MOST_STEPS = 100


def weighting_class_adjustment(weights: Floats, responded: Flags, classes: Integers) -> Floats:
    """Scale respondents' weights up to their class's total weight.

    All arrays are (rows,). Non-respondents get 0; a class with weight but no respondent gets NaN.
    """
    whole, kept = np.bincount(classes, weights), np.bincount(classes, weights * responded)
    factors = np.where(whole > 0, whole / np.where(kept > 0, kept, np.nan), 1.0)
    return weights * responded * factors[classes]


def response_propensities(x: Floats, responded: Flags, weights: Floats) -> Floats:
    """Estimate each unit's probability of responding, p = expit(x'β), by weighted logistic regression.

    `x` is (rows, columns), in any units, and may be collinear; the other arrays are (rows,). Where all units of a kind
    responded, or none did, p goes to 1 or 0. With one factor, weights / p is the weighting class adjustment.
    """
    # Imported here because it takes about a second, and few studies need it.
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

    def loss(beta: Floats) -> float:
        return -float(weights @ special.log_expit(np.where(responded, 1, -1) * (basis @ beta)))

    basis = linalg.orth(x / np.abs(x).max(axis=0).clip(1e-300), rcond=1e-10)
    model = GLM(responded.astype(float), basis, family=Binomial(), var_weights=weights / weights.mean())
    beta = np.zeros(basis.shape[1])
    # One step at a time: statsmodels never shortens a step, and so can diverge with skewed covariates or weights.
    for _ in range(_MOST_STEPS):
        with warnings.catch_warnings(action="ignore", category=PerfectSeparationWarning), np.errstate(over="ignore"):
            step = model.fit(start_params=beta, maxiter=1).params - beta
        before, ceiling = special.expit(basis @ beta), loss(beta) * (1 + 1e-12)
        while loss(beta + step) > ceiling:
            step /= 2
        beta = beta + step
        # Judged on the probabilities: where everyone responded, β never stops growing.
        if np.abs(special.expit(basis @ beta) - before).max() < 1e-11:
            break
    return special.expit(basis @ beta)


def kish_effect(weights: Floats) -> float:
    """Compute Kish's design effect of unequal weights, n Σw² / (Σw)², over the positive weights."""
    used = weights[weights > 0]
    return float(len(used) * np.sum(used**2) / np.sum(used) ** 2)
