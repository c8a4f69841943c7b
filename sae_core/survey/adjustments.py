"""Weights adjusted for what happened in the field: unknown eligibility, ineligibility and non-response.

References
----------
Valliant and Dever (2017), Survey Weights; MDSF and CEPAL (2021), Estimaciones comunales de pobreza, 3.1.
"""

import numpy as np
from scipy import special

from sae_core.arrays import Flags, Floats, Integers


def weighting_class_adjustment(weights: Floats, receives: Flags, classes: Integers) -> Floats:
    """In each class, the receiving rows take over the others' weight. Missing where a class has none of them."""
    whole, kept = np.bincount(classes, weights), np.bincount(classes, weights * receives)
    factors = np.where(whole > 0, whole / np.where(kept > 0, kept, np.nan), 1.0)
    return weights * receives * factors[classes]


def response_propensities(x: Floats, responded: Flags, weights: Floats) -> Floats:
    """A weighted logistic regression, so that with one factor it is the adjustment by class."""
    x, weights = x / np.abs(x).max(axis=0).clip(1e-300), weights / weights.mean()
    score = np.zeros(len(x))
    for _ in range(60):
        fitted = special.expit(score)
        information = (x.T * (weights * fitted * (1 - fitted))) @ x
        step = x @ np.linalg.lstsq(information, x.T @ (weights * (responded - fitted)), rcond=1e-13)[0]
        score += step / max(1.0, np.abs(step).max() / 4)
        # Judged on the probabilities: where everyone answered, the score never stops growing.
        if np.abs(special.expit(score) - fitted).max() < 1e-11:
            break
    return special.expit(score)


def kish_effect(weights: Floats) -> float:
    """How much unequal weights alone multiply a variance."""
    used = weights[weights > 0]
    return float(len(used) * np.sum(used**2) / np.sum(used) ** 2)
