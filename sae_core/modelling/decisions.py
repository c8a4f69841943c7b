"""What the true values could be, all areas together, and the ranks and shares that follow."""

import math
from fractions import Fraction

import numpy as np

from sae_core.arrays import Floats, Integers
from sae_core.modelling.bootstrap import NORMAL_95

PLAUSIBLE_WORLDS = 2000
_MOST_PARTNERS = 20
_AREAS_AT_ONCE = 500


def plausible_curve(estimate: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    """a, b and c, for a true value of a + bz + cz² with z standard normal and held to the rising branch.

    Its 95% range is the published interval, and its mean is the estimate unless the interval is very lopsided.
    """
    middle, slope = (lower + upper) / 2, (upper - lower) / (2 * NORMAL_95)
    limit = slope / (2 * NORMAL_95)
    bend = np.clip((middle - estimate) / (NORMAL_95**2 - 1), -limit, limit)
    return middle - NORMAL_95**2 * bend, slope, bend


def plausible_values(
    estimate: Floats, lower: Floats, upper: Floats, errors: Floats, rng: np.random.Generator
) -> Floats:
    """(worlds, areas). The intervals give each area's spread, and the simulated `errors` their correlations."""
    margin = NORMAL_95 * errors.std(axis=0)
    known = np.isfinite(lower) & np.isfinite(upper)
    level, slope, bend = plausible_curve(
        estimate, np.where(known, lower, estimate - margin), np.where(known, upper, estimate + margin)
    )
    unit, half = _standardised(errors), PLAUSIBLE_WORLDS // 2
    # Few replicates show correlations that are only noise, so some independence is mixed in.
    trust = len(errors) / (len(errors) + 10) * (np.abs(unit).max(axis=0) > 0)
    z = np.sqrt(trust) * (rng.standard_normal((half, len(errors)), np.float32) @ unit)
    z += np.sqrt(1 - trust) * rng.standard_normal((half, len(estimate)), np.float32)
    z, turn = np.concatenate([z, -z]), -slope / np.where(bend != 0, 2 * bend, np.nan)
    z = np.clip(z, np.where(bend > 0, turn, -np.inf), np.where(bend < 0, turn, np.inf))
    return level + z * (slope + bend * z)


def ranks(values: Floats) -> Integers:
    """In each world, 1 for the highest value."""
    result = np.empty(values.shape, dtype=np.int32)
    np.put_along_axis(result, np.argsort(-values, axis=1), np.arange(1, values.shape[1] + 1, dtype=np.int32), axis=1)
    return result


def correlated_pairs(errors: Floats) -> list[tuple[int, int, float]]:
    """The pairs of areas whose errors move together beyond doubt. Any other pair can be taken as independent."""
    unit, least, pairs = _standardised(errors), max(0.15, 4 / math.sqrt(len(errors))), {}
    for start in range(0, unit.shape[1], _AREAS_AT_ONCE):
        for first, row in enumerate(unit[:, start : start + _AREAS_AT_ONCE].T @ unit, start):
            row[first] = 0
            strong = np.flatnonzero(np.abs(row) > least)
            for second in strong[np.argsort(-np.abs(row[strong]))[:_MOST_PARTNERS]].tolist():
                pairs[min(first, second), max(first, second)] = round(float(row[second]), 2)
    return [(first, second, value) for (first, second), value in sorted(pairs.items())]


def apportion(units: int, claims: Floats) -> list[int]:
    """Whole units in proportion to the claims, by largest remainder, so that they add up exactly."""
    exact = [Fraction(claim) for claim in claims.tolist()]
    whole = sum(exact)
    quotas = [units * claim / whole for claim in exact]
    shares = [math.floor(quota) for quota in quotas]
    for position in sorted(range(len(shares)), key=lambda at: shares[at] - quotas[at])[: units - sum(shares)]:
        shares[position] += 1
    return shares


def _standardised(errors: Floats) -> Floats:
    centred = errors - errors.mean(axis=0)
    return (centred / np.linalg.norm(centred, axis=0).clip(1e-300)).astype(np.float32)
