"""How far an area's covariates lie beyond those that a model was fitted to."""

import numpy as np

from sae_core.arrays import Flags, Floats

# In standard deviations. With no margin, holding areas to the sampled range costs accuracy in ordinary samples.
MARGIN = 1.0
# From here on an area's figure is flagged.
FAR = 1.5

_FEWEST_TO_COMPARE = 10
_MOST_WILD = 3
_SKEWED = 3  # times as long as the other side of the median
_SKEWED_RANGES = 4


def overshoot(columns: Floats, sampled: Flags) -> Floats:
    """Return how far each value lies beyond the sampled areas' range, once that is widened by `MARGIN` each way.

    `columns` is (areas, covariates). The result has its shape and units, and is 0 within the range.
    """
    seen = columns[sampled]
    margin = MARGIN * seen.std(axis=0)
    return columns - columns.clip(seen.min(axis=0) - margin, seen.max(axis=0) + margin)


def far_out(values: Floats, sampled: Flags, least_gap: float = 0.0) -> Flags:
    """Return which areas' values of one covariate are too far from the sampled areas' for a model to be trusted.

    An area outside the fit is far out when it passes their range by `FAR` standard deviations and a third of that
    range. A sampled area is so when it stands apart from the rest. No gap under `least_gap` counts.
    """
    seen = np.sort(values[sampled & np.isfinite(values)])
    if len(seen) < 2:
        return np.zeros(len(values), dtype=bool)
    usual = _without_wild(seen, least_gap)
    margin = max(FAR * usual.std(), np.ptp(usual) / 3, least_gap, 1e-9 * np.abs(usual).max())
    return (values < usual[0] - margin) | (values > usual[-1] + margin)


def _without_wild(seen: Floats, least_gap: float) -> Floats:
    """Drop the few sorted values at either end that lie further from the rest than the rest's whole range."""
    if len(seen) < _FEWEST_TO_COMPARE:
        return seen
    # Several wild values, such as a code for “missing”, would hide one another.
    most = min(_MOST_WILD, len(seen) // _FEWEST_TO_COMPARE)
    first, last = 0, len(seen)
    for side in (1, -1):
        ordered = (side * seen)[::side]
        for count in range(most, 0, -1):
            rest = ordered[most:-count]
            if _stands_apart(ordered[-count], ordered[:-count] if _is_tame(ordered[0], rest) else rest, least_gap):
                first, last = (first, last - count) if side == 1 else (count, last)
                break
    return seen[first:last]


def _is_tame(lowest: float, rest: Floats) -> bool:
    """Whether the other end's extreme is no wild value itself, which would stretch the range."""
    return bool(rest[0] - lowest <= _SKEWED_RANGES * np.ptp(rest))


def _stands_apart(value: float, rest: Floats, least_gap: float) -> bool:
    """Whether a value lies far above the sorted others. A long tail, as of densities, has to be far longer."""
    spread, middle = rest[-1] - rest[0], float(np.median(rest))
    if spread == 0:  # a column that marks a few areas out
        return False
    skewed = rest[-1] - middle > _SKEWED * (middle - rest[0])
    return bool(value - rest[-1] > max((_SKEWED_RANGES if skewed else 1) * spread, least_gap))
