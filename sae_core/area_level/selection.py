"""Stepwise choice of a Fay-Herriot model's covariates, by an information criterion under maximum likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sae_core.area_level.model import AreaModel
from sae_core.arrays import Floats

Criterion = Literal["aic", "bic", "kic"]

# A candidate with less of its variation left than this repeats the columns already chosen.
_REDUNDANT = 1e-9
_GRID_RATIO = 1.2


@dataclass(frozen=True)
class SelectionStep:
    action: Literal["start", "add", "drop"]
    column: str
    value: float


@dataclass(frozen=True)
class Selection:
    criterion: Criterion
    chosen: list[str]
    path: list[SelectionStep]
    from_full: bool


def stepwise(
    y: Floats,
    psi: Floats,
    blocks: Mapping[str, Floats],
    forced: Sequence[str],
    criterion: Criterion,
    *,
    from_full: bool,
    most: int | None = None,
) -> Selection:
    """Add or drop one block of columns at a time, while that lowers the criterion.

    A factor is one block. `most` limits the coefficients besides the intercept and the forced ones.
    """
    search = _Search(y, psi, blocks, {"aic": 2.0, "bic": float(np.log(len(y))), "kic": 3.0}[criterion])
    chosen = [name for name in blocks if name in forced]
    for name in blocks if from_full else []:
        if name not in chosen and search.is_new(name, search.remainder(chosen)):
            chosen.append(name)
    path = [SelectionStep("start", "", search.exact(chosen))]
    room = np.inf if most is None else most
    while True:
        used = sum(blocks[name].shape[1] for name in chosen if name not in forced)
        addable = [name for name in blocks if name not in chosen and used + blocks[name].shape[1] <= room]
        values = search.neighbours(chosen, addable, [name for name in chosen if name not in forced])
        best = min(values, key=values.__getitem__, default=None)
        if best is None:
            break
        following = [name for name in chosen if name != best] if best in chosen else [*chosen, best]
        value = search.exact(following)
        if value > path[-1].value - 1e-7:
            break
        path.append(SelectionStep("drop" if best in chosen else "add", best, value))
        chosen = following
    return Selection(criterion, [name for name in blocks if name in chosen], path, from_full)


class _Search:
    """All neighbouring models are ranked at once, on a grid of area variances. The best is then fitted exactly."""

    def __init__(self, y: Floats, psi: Floats, blocks: Mapping[str, Floats], penalty: float) -> None:
        self._y, self._psi, self._penalty = y, psi, penalty
        columns = np.column_stack([*blocks.values(), y])
        columns = columns - columns.mean(axis=0)
        columns[:, :-1] /= np.linalg.norm(columns[:, :-1], axis=0).clip(1e-300)
        self._z = np.column_stack([np.ones(len(y)), columns])
        ends = 1 + np.cumsum([block.shape[1] for block in blocks.values()], dtype=int)
        self._at = {name: np.arange(end - blocks[name].shape[1], end) for name, end in zip(blocks, ends, strict=True)}
        low, high = psi.min() / 200, 3 * max(float(np.var(y)), psi.min()) + psi.max()
        variances = np.append(0.0, np.geomspace(low, high, int(np.log(high / low) / np.log(_GRID_RATIO)) + 2))
        totals = variances[:, None] + psi
        self._log_determinants = np.log(totals).sum(axis=1)
        self._grams = np.stack([(self._z.T / total) @ self._z for total in totals])

    def exact(self, chosen: Sequence[str]) -> float:
        x = np.linalg.qr(self._z[:, self._columns(chosen)])[0]
        fits = AreaModel(x, self._psi, "ml").fit(self._y[None])
        total = fits.variance[0] + self._psi
        deviance = np.sum(np.log(2 * np.pi * total) + (self._y - x @ fits.beta[0]) ** 2 / total)
        return float(deviance + self._penalty * (x.shape[1] + 1))

    def remainder(self, chosen: Sequence[str]) -> Floats:
        """Every column, less what the chosen ones explain of it."""
        basis = np.linalg.qr(self._z[:, self._columns(chosen)])[0]
        return self._z - basis @ (basis.T @ self._z)

    def is_new(self, name: str, remainder: Floats) -> bool:
        left = remainder[:, self._at[name]]
        return bool(left.size and np.linalg.eigvalsh(left.T @ left)[0] > _REDUNDANT)

    def neighbours(self, chosen: Sequence[str], addable: Sequence[str], droppable: Sequence[str]) -> dict[str, float]:
        """The criterion after each move, up to a constant."""
        inside, grams, remainder = self._columns(chosen), self._grams, self.remainder(chosen)
        inverse = np.linalg.inv(grams[:, inside[:, None], inside])
        slopes = inverse @ grams[:, inside]
        left = grams - grams[:, :, inside] @ slopes
        deviance, values = self._log_determinants + left[:, -1, -1], {}
        for name in (name for name in addable if self.is_new(name, remainder)):
            at = self._at[name]
            gain = _quadratic(left[:, at[:, None], at], left[:, at, -1])
            values[name] = _lowest(deviance - gain) + self._penalty * len(at)
        for name in droppable:
            at = np.flatnonzero(np.isin(inside, self._at[name]))
            loss = _quadratic(inverse[:, at[:, None], at], slopes[:, at, -1])
            values[name] = _lowest(deviance + loss) - self._penalty * len(at)
        return values

    def _columns(self, chosen: Sequence[str]) -> np.ndarray:
        return np.concatenate([[0], *(self._at[name] for name in chosen)]).astype(int)


def _quadratic(matrices: Floats, vectors: Floats) -> Floats:
    return np.sum(vectors * np.linalg.solve(matrices, vectors[:, :, None])[:, :, 0], axis=1)


def _lowest(values: Floats) -> float:
    """The bottom of the parabola through the lowest grid point and its neighbours."""
    at = int(np.argmin(values))
    if not 1 < at < len(values) - 1:
        return float(values[at])
    before, here, after = values[at - 1 : at + 2]
    return float(here - (after - before) ** 2 / (8 * max(before - 2 * here + after, 1e-300)))
