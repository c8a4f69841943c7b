"""The bootstrap loop that every model uses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sae_core.arrays import Floats

# Called with the share of the work done. It may raise to cancel the work.
Progress = Callable[[float], None]

NORMAL_95 = 1.959963984540054
_VALUES_PER_BATCH = 1_000_000


def no_progress(share: float) -> None:
    """For callers that do not watch."""


@dataclass(frozen=True, eq=False)
class Replicates:
    """Errors of shape (replicates, quantities, areas), kept because aggregates and ranks need them jointly."""

    errors: Floats
    mse: Floats  # (quantities, areas)


def bootstrap(
    draw: Callable[[int], tuple[Floats, Floats]], replicates: int, *, values_per_replicate: int, progress: Progress
) -> Replicates:
    """Run `draw(count)` in batches that bound memory.

    `draw` returns the errors and their expected squares, which differ where part of the truth's
    variance is known and need not be simulated.
    """
    batch = int(np.clip(_VALUES_PER_BATCH // values_per_replicate, 1, 250))
    errors, squares = [], []
    for done in range(0, replicates, batch):
        progress(done / replicates)
        error, square = draw(min(batch, replicates - done))
        errors.append(error.astype(np.float32))
        squares.append(square.sum(axis=0))
    return Replicates(np.concatenate(errors), np.sum(squares, axis=0) / replicates)
