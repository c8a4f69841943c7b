"""The expectation of any function of a normal variable, tabulated over its mean and its standard deviation."""

import math

import numpy as np

from sae_core.arrays import Floats

SCORES = np.linspace(-10, 10, 4001)
_QUICK_LENGTH = 4096  # for the transforms
_LOG_SDS = np.linspace(math.log(0.01), math.log(3), 256)


class NormalSmoothing:
    """E f(Z) for normal Z of any mean and variance, interpolated from a table.

    `values` are the function's at SCORES. The table holds only the range of sds that has been needed.
    """

    def __init__(self, values: Floats) -> None:
        from scipy import fft

        self._spectrum = fft.dct(np.append(values, np.full(_QUICK_LENGTH - len(values), values[-1])))
        self._known = range(0), np.empty(0)

    def __call__(self, mean: Floats, variance: Floats) -> Floats:
        row, down = _place(np.log(variance) / 2, _LOG_SDS)
        column, across = _place(mean, SCORES)
        rows, table = self._covering(int(row.min()), int(row.max()) + 1)
        first = (row - rows.start) * _QUICK_LENGTH + column
        above, below = (table[at] * (1 - across) + table[at + 1] * across for at in (first, first + _QUICK_LENGTH))
        return above * (1 - down) + below * down

    def _covering(self, lowest: int, highest: int) -> tuple[range, Floats]:
        from scipy import fft

        rows, table = self._known
        if lowest not in rows or highest not in rows:
            rows = range(min([lowest, *rows]), max([highest, *rows]) + 1)
            # A cosine transform smooths with reflecting ends, which lie far from any mean.
            frequency = np.pi * np.arange(_QUICK_LENGTH) / (_QUICK_LENGTH * (SCORES[1] - SCORES[0]))
            damping = np.exp(np.maximum(-0.5 * (np.exp(_LOG_SDS[rows])[:, None] * frequency) ** 2, -100))
            self._known = rows, table = rows, fft.idct(self._spectrum * damping, axis=1).ravel()
        return rows, table


def _place(values: Floats, grid: Floats) -> tuple[np.ndarray, Floats]:
    position = np.clip((values - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1 - 1e-9)
    whole = position.astype(int)
    return whole, position - whole
