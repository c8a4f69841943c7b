"""Where to cut a number so that it gives another file's classes.

Shares alone mislead: a population ages and studies longer between a census and a survey, so the cuts that reproduce
the shares best lie a few years off. The cuts chosen are the likeliest when all cumulative shares may have drifted
together, and when customary limits are likelier than others.
"""

import numpy as np
from scipy.special import ndtri

from sae_core.arrays import Floats
from sae_core.study.inputs.variables.shares import Variable

# On the probit scale of cumulative shares: the spread of the common drift, and of each cut around it.
# The first pair describes files of about the same date, and the second files that lie years apart.
_SPREADS = ((0.02, 0.02), (0.2, 0.06))
_DRIFTS = np.linspace(-2.5, 2.5, 41)
_UNUSUAL = 0.03
_CUSTOMARY: dict[str | None, dict[int, float]] = {
    "age": dict.fromkeys(range(5, 101, 5), 1.0)
    | dict.fromkeys((3, 6, 12, 13, 14, 16), 0.25)
    | {18: 1.0, 15: 2.0, 60: 1.5, 65: 2.0},
    "schooling": dict.fromkeys((4, 5, 8, 11, 16, 17), 0.15) | {1: 2.0, 6: 0.5, 7: 1, 9: 0.4, 10: 0.4, 12: 0.7, 13: 1},
}
# Whole classifications that statistical offices use, each this much likelier than its limits alone would make it.
_STANDARD_ODDS = 30.0
_STANDARD: dict[str | None, list[list[int]]] = {
    "age": [
        *([*young, old] for old in (60, 65) for young in ([15], [18], [15, 25], [15, 30], [18, 30])),
        *([*young, 45, old] for old in (60, 65) for young in ([15, 25], [15, 30], [18, 30], [30], [25])),
        [15, 25, 55, 65],
        *(
            list(range(first, last + 1, width))
            for first, width in ((5, 5), (15, 5), (20, 5), (10, 10), (15, 10), (25, 10), (15, 15), (20, 20))
            for last in range(60, 101, 5)
            if (last - first) % width == 0
        ),
    ],
    "schooling": [[1, 7, 13], [1, 7, 10, 13], [1, 6, 12], [1, 6, 9, 12], [7, 13], [6, 10, 13]],
}


def likeliest_limits(number: Variable, shares: Floats, topic: str | None) -> list[float]:
    """The values of `number` that start the second and later of the classes that have these shares."""
    values = number.answers.index.to_numpy(float)[1:]
    below = _probits(number.answers.to_numpy())
    gaps = below[None, :] - _probits(shares)[:, None]
    custom = _CUSTOMARY.get(topic)
    priors = [custom.get(value, _UNUSUAL) if custom else 1.0 if value % 5 == 0 else 0.3 for value in values]
    standard = [
        np.searchsorted(values, limits).tolist()
        for limits in _STANDARD.get(topic, [])
        if len(limits) == len(gaps) and np.isin(limits, values).all()
    ]
    paths = []
    for common, own in _SPREADS:
        for drift in _DRIFTS:
            costs = ((gaps - drift * common) / own) ** 2 / 2 + np.log(own / np.array(priors))
            found = [(costs[np.arange(len(gaps)), path].sum() - np.log(_STANDARD_ODDS), path) for path in standard]
            paths += [(cost + drift**2 / 2, path) for cost, path in (_cheapest_rising_path(costs), *found)]
    return list(values[min(paths)[1]].tolist())


def _probits(shares: Floats) -> Floats:
    return ndtri(np.clip(np.cumsum(shares)[:-1] / shares.sum(), 1e-4, 1 - 1e-4))


def _cheapest_rising_path(costs: Floats) -> tuple[float, list[int]]:
    """Choose one column in each row, each to the right of the last, at the least total cost."""
    totals = [costs[0]]
    for row in costs[1:]:
        totals.append(row + np.append(np.inf, np.minimum.accumulate(totals[-1])[:-1]))
    path = [int(np.argmin(totals[-1]))]
    for total in reversed(totals[:-1]):
        path.insert(0, int(np.argmin(total[: path[0]])))
    return float(totals[-1].min()), path
