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
class Batch:
    """Arrays of shape (replicates, quantities, areas).

    `squares` is the errors' expected square, which differs from their square where part of the truth's
    variance is known and need not be simulated. `direct` holds each replicate's own direct estimates.
    """

    errors: Floats
    squares: Floats
    truth: Floats
    direct: Floats | None = None


@dataclass(frozen=True, eq=False)
class Replicates:
    """Every batch's values, kept because benchmarking, aggregates and ranks need them jointly."""

    errors: Floats
    mse: Floats  # (quantities, areas)
    truth: Floats
    direct: Floats | None


def bootstrap(
    draw: Callable[[int], Batch], replicates: int, *, values_per_replicate: int, progress: Progress
) -> Replicates:
    """Run `draw(count)` in batches that bound memory."""
    size = int(np.clip(_VALUES_PER_BATCH // values_per_replicate, 1, 250))
    errors, squares, truth, direct = [], [], [], []
    for done in range(0, replicates, size):
        progress(done / replicates)
        batch = draw(min(size, replicates - done))
        errors.append(batch.errors.astype(np.float32))
        squares.append(batch.squares.sum(axis=0))
        truth.append(batch.truth.astype(np.float32))
        if batch.direct is not None:
            direct.append(batch.direct.astype(np.float32))
    mse = np.sum(squares, axis=0) / replicates
    return Replicates(np.concatenate(errors), mse, np.concatenate(truth), np.concatenate(direct) if direct else None)
