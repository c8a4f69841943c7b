"""Which rows of a file of people are one household."""

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats, Integers

_TIES_A_ROW = 0.3  # households of 1.4 people give about this many
_TIMES_CHANCE = 4.0  # rounded incomes of neighbours, however alike, tie under half as often
_LARGEST_MEAN_SIZE = 15.0
_RARE_ZEROS = 0.05


def crossed(*labels: Integers | Floats | Flags) -> Integers:
    """Number the combinations of labels from 0, in the order of their first rows."""
    codes, *others = (pd.factorize(label, use_na_sentinel=False)[0].astype(np.int64) for label in labels)
    for own in others:
        codes = pd.factorize(codes * (own.max(initial=0) + 1) + own)[0]
    return codes


def numbered_households(numbers: Integers, within: Integers, shared: list[Floats]) -> Integers:
    """Households from their numbers, which need be distinct only `within` a place. A negative one is missing.

    Numbers may also restart in places that no column names. That shows where members are listed together and
    always agree in one of the `shared` values, while a later run of the same number does not.
    """
    household = crossed(within, np.where(numbers < 0, -1 - np.arange(len(numbers)), numbers))
    follows = household[1:] == household[:-1]
    if follows.sum() < _TIES_A_ROW * len(household):
        return household
    for values in shared:
        value = crossed(values)
        if (value[1:] == value[:-1])[follows].all():
            household = crossed(household, value)
    return household


def inferred_households(income: Floats, place: Integers, weight: Floats | None) -> Integers | None:
    """Households as the people of one place who have the same income; None unless the file shows that pattern.

    Equal incomes must be several times as common as heaping and rounding make them among strangers.
    `weight` is given where a place is a whole area, and members must then share it unless they are listed together.
    """
    known = np.isfinite(income) & (income != 0)
    if known.sum() < 10:
        return None
    alone = -1 - np.arange(len(income))
    value = np.where(np.isfinite(income), crossed(income), alone)
    household = _listed_together(income, value, place, weight, known)
    if household is None:
        household = _scattered(
            np.where(known, value, alone), place if weight is None else crossed(place, weight), known
        )
    if household is None or known.sum() > _LARGEST_MEAN_SIZE * len(np.unique(household[known])):
        return None
    return household


def _listed_together(
    income: Floats, value: Integers, place: Integers, weight: Floats | None, known: Flags
) -> Integers | None:
    """Runs of one income, which strangers with the same round figure seldom join."""
    neighbours, equal = place[1:] == place[:-1], value[1:] == value[:-1]
    compared = neighbours & known[1:] & known[:-1]
    steps = np.diff(income)[compared & ~equal]
    is_sorted = min(np.sum(steps > 0), np.sum(steps < 0)) <= 0.2 * len(steps)
    ties, chance = np.sum(compared & equal), _pairs(value[known]) / (known.sum() * (known.sum() - 1.0))
    if is_sorted or ties < max(_TIES_A_ROW * known.sum(), _TIMES_CHANCE * chance * compared.sum()):
        return None
    follows = neighbours & equal
    if np.mean(income == 0) > _RARE_ZEROS:
        follows &= known[1:]
    if weight is not None and np.mean((weight[1:] == weight[:-1])[follows]) > 0.95:
        follows &= weight[1:] == weight[:-1]
    return _runs(follows)


def _scattered(value: Integers, place: Integers, known: Flags) -> Integers | None:
    """Equal incomes anywhere in a place, but for a figure so common that a stranger there is likely to have it."""
    rows, equal = float(known.sum()), _pairs(value[known])
    if equal < 2 * _TIES_A_ROW * rows:  # too few even across places
        return None
    household = crossed(place, value)
    ties, within = _pairs(household[known]), _pairs(place[known])
    apart = rows * (rows - 1) - within
    if apart == 0:
        return None
    by_chance = within * (equal - ties) / apart
    if ties - by_chance < 2 * _TIES_A_ROW * rows or ties < _TIMES_CHANCE * by_chance:
        return None
    first = np.unique(household, return_index=True)[1]
    figure, home = crossed(value[first]), crossed(place[first])
    strangers = (np.bincount(figure)[figure] - 1) * (np.bincount(home)[home] - 1) / len(first)
    return crossed(np.where(strangers[household] < 0.5, household, -1 - np.arange(len(value))))


def _runs(follows: Flags) -> Integers:
    return np.r_[0, np.cumsum(~follows)]


def _pairs(labels: Integers) -> float:
    """How many ordered pairs of rows have the same label. Labels are numbered, so their range is small."""
    counts = np.bincount(labels - labels.min()).astype(float)
    return float(np.sum(counts * (counts - 1)))
