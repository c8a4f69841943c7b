"""Where to place an area's simulated units so that its few richest people count for what they hold."""

import numpy as np

from sae_core.arrays import Floats, Integers

OF_INEQUALITY = ("gini", "theil", "quintile_share")


def placed_by_income(
    people: Floats, real_units: Floats, income: Floats, units: int
) -> tuple[Integers, Floats, dict[str, float]]:
    """Give `units` simulated units their cells, and the people that each stands for.

    A cell gets units by its part in the area's people, income and Theil index, but no more than it really has.
    The last result is, for each indicator, the ratio of the real units' noise to that of the simulated ones.
    """
    order = np.argsort(income, kind="stable")
    people, real_units, income = people[order], real_units[order], income[order]
    relative = income / max(float(people @ income / people.sum()), 1e-300)
    due = _allocation(people * (1 + relative * (1 + np.log(np.maximum(relative, 1)))), real_units, units)
    cell = np.searchsorted(np.cumsum(due), np.arange(units) + 0.5).clip(max=len(due) - 1)
    # A cell that is sure of a unit is represented exactly; the others stand for their neighbours too.
    given = np.where(due > 1 - 1e-9, np.bincount(cell, minlength=len(due)), due)[cell]
    stands_for = people[cell] / given
    noise = {}
    for kind, variance in _unit_variances(relative[cell], stands_for / stands_for.sum()).items():
        parts = stands_for**2 * variance + 1e-300
        noise[kind] = float(np.sqrt(parts @ (given / real_units[cell]) / parts.sum()))
    return order[cell], stands_for, noise


def _unit_variances(relative: Floats, shares: Floats) -> dict[str, Floats]:
    """Roughly, and up to a factor, how much each unit's error moves each indicator: its squared influence.

    The constants stand for the spread of incomes within a cell.
    """
    logs, rank = np.log(np.maximum(relative, 1e-9)), np.cumsum(shares) - shares / 2
    theil, gini = shares @ (relative * logs), shares @ (relative * (2 * rank - 1))
    return {
        "gini": relative**2 * ((2 * rank - 1 - gini) ** 2 + 0.1),
        "theil": relative**2 * ((logs - theil) ** 2 + 0.25),
        "quintile_share": 1 + relative**2 / 4,
    }


def _allocation(importance: Floats, most: Floats, units: int) -> Floats:
    """Share out `units` in proportion to `importance`, with what exceeds a cell's `most` going to the others."""
    if most.sum() <= units:
        return most * (units / most.sum())
    order = np.argsort(most / importance)
    taken, rest = np.cumsum(most[order]) - most[order], np.cumsum(importance[order][::-1])[::-1]
    return np.minimum(most, importance * np.max((units - taken) / rest))
