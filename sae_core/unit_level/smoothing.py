"""The expectation of any function of a normal variable, tabulated over its mean and its standard deviation."""

import math

import numpy as np

from sae_core.arrays import Floats

SCORES = np.linspace(-10, 10, 4001)
_LOG_SDS = np.linspace(math.log(0.01), math.log(3), 256)


class NormalSmoothing:
    """`values` are the function's at SCORES. A row of the table is computed when its sd is first needed."""

    def __init__(self, values: Floats) -> None:
        from scipy import fft

        self._spectrum = fft.dct(values)
        self._table = np.empty((len(_LOG_SDS), len(SCORES)))
        self._known = np.zeros(len(_LOG_SDS), dtype=bool)

    def __call__(self, mean: Floats, variance: Floats) -> Floats:
        row, down = _place(np.log(variance) / 2, _LOG_SDS)
        column, across = _place(mean, SCORES)
        self._fill(np.arange(row.min(), row.max() + 2))
        first, table = row * len(SCORES) + column, self._table.ravel()
        above, below = (table[at] * (1 - across) + table[at + 1] * across for at in (first, first + len(SCORES)))
        return above * (1 - down) + below * down

    def _fill(self, rows: np.ndarray) -> None:
        from scipy import fft

        if len(rows := rows[~self._known[rows]]):
            # A cosine transform smooths with reflecting ends, which lie far from any mean.
            frequency = np.pi * np.arange(len(SCORES)) / (len(SCORES) * (SCORES[1] - SCORES[0]))
            damping = np.exp(-0.5 * (np.exp(_LOG_SDS[rows])[:, None] * frequency) ** 2)
            self._table[rows], self._known[rows] = fft.idct(self._spectrum * damping, axis=1), True


def _place(values: Floats, grid: Floats) -> tuple[np.ndarray, Floats]:
    position = np.clip((values - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1 - 1e-9)
    whole = position.astype(int)
    return whole, position - whole
