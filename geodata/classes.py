"""Class limits and colours for choropleths."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Both get steadily darker, so they keep their order for colour-blind readers and in grey print.
WARM = ("#fdeebd", "#f9c877", "#ef9548", "#d45f35", "#a1332f", "#5e1a2c")
COOL = ("#dcefe9", "#97cdd0", "#4f94b8", "#2b4a86")
# Two steps down, no clear change, and two steps up. Blue and orange stay apart in every common colour blindness.
DIVERGING = ("#1f5a99", "#7fb5d9", "#efece4", "#f2a65a", "#a8430f")

_MOST_FOR_NATURAL_BREAKS = 1000
_MOVED_BY_ROUNDING = 0.025  # the share of the values that may cross a limit


def quantile_limits(values: ArrayLike, classes: int) -> list[float]:
    """Limits between classes of about equal count."""
    known = _known(values)
    if known.size == 0:
        return []
    exact = np.quantile(known, np.arange(1, classes) / classes)
    # A limit at the lowest value would part nothing, however many areas share that value.
    return _rounded(np.where(exact > known[0], exact, (known[0] + known[known > known[0]][0]) / 2), known)


def equal_limits(values: ArrayLike, classes: int) -> list[float]:
    """Round steps of one size, as small as still gives at most this many classes."""
    known = _known(values)
    if known.size == 0:
        return []
    power = int(np.floor(np.log10(np.ptp(known) / classes)))
    for step in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 15, 20):
        first, last = (int(np.floor(end / (step * 10.0**power) + 1e-9)) for end in (known[0], known[-1]))
        if last - first < classes:
            break
    return [round(k * step * 10.0**power, 1 - power) for k in range(first + 1, last + 1)]


def natural_limits(values: ArrayLike, classes: int) -> list[float]:
    """Fisher and Jenks's classes of least variance. By hand, since mapclassify is far too slow without a compiler."""
    known = _known(values)
    if known.size == 0:
        return []
    if known.size > _MOST_FOR_NATURAL_BREAKS:
        known = np.quantile(known, np.linspace(0, 1, _MOST_FOR_NATURAL_BREAKS), method="nearest")
    centred = known - known.mean()
    sums, squares = (np.append(0, np.cumsum(centred**power)) for power in (1, 2))
    sizes = np.arange(len(sums)) - np.arange(len(sums))[:, None]
    # The sum of squares of the class that runs from the row's value up to the column's.
    cost = np.where(sizes > 0, squares - squares[:, None] - (sums - sums[:, None]) ** 2 / np.maximum(sizes, 1), np.inf)
    best, starts = cost[0], []
    for _ in range(min(classes, len(np.unique(known))) - 1):
        starts.append(np.argmin(best[:, None] + cost, axis=0))
        best = np.min(best[:, None] + cost, axis=0)
    end, limits = len(known), []
    for start in reversed(starts):
        end = start[end]
        limits.append((known[end - 1] + known[end]) / 2)
    return _rounded(np.array(limits), known)


CLASS_LIMITS = {"quantiles": quantile_limits, "natural": natural_limits, "equal": equal_limits}


def _known(values: ArrayLike) -> NDArray[np.float64]:
    """In rising order; none where they are all the same."""
    known = np.asarray(values, dtype=float)
    known = np.sort(known[np.isfinite(known)])
    return known if known.size and np.ptp(known) > 1e-12 * np.abs(known).max() else known[:0]


def _rounded(exact: NDArray[np.float64], known: NDArray[np.float64]) -> list[float]:
    """To figures that a legend can show exactly, each as round as its distance from its neighbours allows."""
    exact = np.unique(exact)
    gaps = np.diff(exact) if len(exact) > 1 else np.array([np.ptp(known) / 2])
    room = np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1]))[: len(exact)]
    rounded = np.unique([_round(limit, gap, known) for limit, gap in zip(exact.tolist(), room, strict=True)])
    return rounded[(rounded > known[0]) & (rounded <= known[-1])].tolist()


def _round(limit: float, room: float, known: NDArray[np.float64]) -> float:
    """With more digits where fewer would move many values to another class."""
    fewest = -int(np.floor(np.log10(room / 1.5)))
    for digits in range(fewest, fewest + 4):
        before, after = np.searchsorted(known, [limit, round(limit, digits)])
        if abs(after - before) <= _MOVED_BY_ROUNDING * len(known) and 0 < after < len(known):
            break
    return round(limit, digits)


def spread_colours(palette: tuple[str, ...], classes: int) -> list[str]:
    return [palette[position] for position in np.linspace(0, len(palette) - 1, classes).round().astype(int)]


def is_dark(colour: str) -> bool:
    """Whether lines on a colour of the form #rrggbb should be pale. Its green carries most of its light."""
    return int(colour[3:5], 16) < 110
