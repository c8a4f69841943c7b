"""Choosing the nested-error model's covariates, stepwise or by the lasso.

Models are compared by maximum likelihood, not least squares, under which a covariate of areas
would seem to rest on as many observations as there are rows.

References
----------
Goodnight (1979), The American Statistician 33, 149-158; Yuan and Lin (2006), JRSS B 68, 49-67.
"""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import CubicSpline

from sae_core.arrays import Floats, Integers

_COLLINEAR = 1e-9  # the share of a column's variance that the others leave
_LARGEST_RATIO, _LOG_RATIO_STEP = 1e4, 0.4
_ROWS_PER_BLOCK = 4096
_PENALTIES = np.geomspace(1, 1e-3, 60)  # over the smallest that keeps every covariate out

_Step = tuple[str, str, float]


def select_columns(
    x: Floats,
    area: Integers,
    y: Floats,
    columns: Sequence[str],
    *,
    method: Literal["aic", "bic", "lasso"],
    forced: Sequence[str] = (),
    binary: bool = False,
) -> tuple[list[str], pd.DataFrame]:
    """The chosen covariates, and the steps that led to them with the AIC or BIC after each.

    `columns[k]` names the covariate of x[:, k + 1]; columns that share a name move together.
    A `binary` outcome goes through the same linear model, which only has to rank the covariates.
    """
    sums = _Sums(x, area, y)
    penalty = 2.0 if method == "aic" else float(np.log(len(y)))
    model = _Model(sums, columns, forced, penalty)
    path = _stepwise(model)
    if method == "lasso":
        path = _lasso(_Model(sums, columns, forced, penalty), model.nearest_ratio())
    chosen = set(forced)
    for _, name, _ in path[1:]:
        chosen ^= {name}
    names = [name for name in dict.fromkeys(columns) if name in chosen]
    return names, pd.DataFrame(path, columns=["action", "column", "criterion"])


class _Sums:
    """Cross-products of the intercept, the standardised covariates and y, under each ratio σ²u/σ²e of a grid."""

    def __init__(self, x: Floats, area: Integers, y: Floats) -> None:
        counts = np.bincount(area).astype(float)
        self.rows, self.areas, width = len(y), len(counts), x.shape[1] + 1
        # Measuring from a typical value keeps the digits, and leaves a constant column exactly zero.
        origin = np.median(np.column_stack([x[:_ROWS_PER_BLOCK], y[:_ROWS_PER_BLOCK]]), axis=0)
        products, totals = np.zeros((width, width)), np.zeros((self.areas, width))
        for start in range(0, self.rows, _ROWS_PER_BLOCK):
            rows = slice(start, start + _ROWS_PER_BLOCK)
            block = np.column_stack([x[rows], y[rows]]) - origin
            size = len(block)
            products += block.T @ block
            totals += sparse.csc_array((np.ones(size), area[rows], np.arange(size + 1)), (self.areas, size)) @ block
        means, centre = totals / counts[:, None], totals.sum(axis=0) / self.rows
        lengths = np.sqrt(np.maximum(np.diag(products) - self.rows * centre**2, 0))
        lengths[lengths == 0] = 1
        self.within = (products - means.T @ totals) / np.outer(lengths, lengths)
        means = (means - centre) / lengths
        means[:, 0] = 1 / np.sqrt(self.rows)

        # The deviance is smooth in log(1 + n σ²u/σ²e), so a spline through a short grid finds its minimum.
        grid = np.arange(0, np.log1p(_LARGEST_RATIO * counts.max()), _LOG_RATIO_STEP)
        inflation = 1 + np.expm1(grid)[:, None] * counts / counts.max()
        self.grams = np.stack([self.within + (means.T * weights) @ means for weights in counts / inflation])
        self._constant = np.log(inflation).sum(axis=1)
        self._constant += self.rows * (1 + np.log(2 * np.pi * lengths[-1] ** 2 / self.rows))
        self.refine = CubicSpline(grid, np.eye(len(grid)))(np.linspace(0, grid[-1], 50 * len(grid))).T

    def deviances(self, squares: Floats) -> Floats:
        """From residual sums of squares, with the ratios on the last axis."""
        return self.rows * np.log(np.maximum(squares, 1e-12)) + self._constant


class _Model:
    """The cross-products with the chosen columns swept out, which shows what each single change would do."""

    def __init__(self, sums: _Sums, columns: Sequence[str], forced: Sequence[str], penalty: float) -> None:
        self.sums, self.swept, self._penalty = sums, sums.grams.copy(), penalty
        self._inside = np.zeros(len(columns) + 2, bool)
        groups = {name: 1 + np.flatnonzero([name == other for other in columns]) for name in dict.fromkeys(columns)}
        self.groups = {name: group for name, group in groups.items() if name not in forced}
        for column in [0, *(k for k, name in enumerate(columns, start=1) if name in forced)]:
            if self.swept[0, column, column] > _COLLINEAR:
                self._sweep(np.array([column]))

    def has(self, name: str) -> bool:
        return bool(self._inside[self.groups[name][0]])

    def criterion(self) -> float:
        return float(self._criteria(self.swept[:, -1, -1], self._inside.sum()))

    def nearest_ratio(self) -> int:
        return int(np.argmin(self.sums.deviances(self.swept[:, -1, -1])))

    def changes(self) -> pd.Series:
        """The criterion were each covariate added or dropped, best first."""
        criteria: dict[str, float] = {}
        for size in {len(group) for group in self.groups.values()}:
            names = np.array([name for name, group in self.groups.items() if len(group) == size], object)
            groups = np.array([self.groups[name] for name in names])
            blocks, inside = self.swept[:, groups[:, :, None], groups[:, None, :]], self._inside[groups[:, 0]]
            usable = inside | (np.linalg.eigvalsh(blocks[0])[:, 0] > _COLLINEAR)
            blocks, cross = blocks[:, usable], self.swept[:, groups[usable], -1][..., None]
            solved = cross / blocks if size == 1 else np.linalg.solve(blocks, cross)
            squares = self.swept[:, -1, -1] - np.sum(cross * solved, axis=(2, 3)).T
            terms = self._inside.sum() + np.where(inside[usable], -size, size)
            criteria.update(zip(names[usable], self._criteria(squares, terms), strict=True))
        ordered = pd.Series({name: criteria[name] for name in self.groups if name in criteria}, dtype=float)
        # Rounded, so that the first of two equivalent covariates wins.
        return ordered.round(6).sort_values(kind="stable")

    def allows(self, name: str) -> bool:
        """Whether the model could still be fitted after the change."""
        if self.has(name):
            return True
        group, sums = self.groups[name], self.sums
        if np.linalg.eigvalsh(self.swept[0][np.ix_(group, group)])[0] <= _COLLINEAR:
            return False
        now = np.flatnonzero(self._inside)
        after = np.append(now, group)
        # Terms of areas get at most half of the areas: the likelihood rewards fitting the rest away.
        room = min(sums.areas // 2, sums.areas - 2)
        return sums.rows > sums.areas + len(after) and (
            len(after) <= room or (terms := self._area_terms(after)) <= room or terms == self._area_terms(now)
        )

    def change(self, name: str) -> _Step:
        action = "drop" if self.has(name) else "add"
        self._sweep(self.groups[name])
        return action, name, self.criterion()

    def _area_terms(self, columns: Integers) -> int:
        return int(np.sum(np.linalg.eigvalsh(self.sums.within[np.ix_(columns, columns)]) < _COLLINEAR))

    def _criteria(self, squares: Floats, terms: Integers) -> Floats:
        return (self.sums.deviances(squares) @ self.sums.refine).min(axis=-1) + self._penalty * (terms + 2)

    def _sweep(self, group: Integers) -> None:
        rows = self.swept[:, group]
        inverse = np.linalg.inv(rows[:, :, group])
        solved = inverse @ rows
        for matrix, left, right in zip(self.swept, rows, solved, strict=True):
            matrix -= np.dot(left.T, right)
        solved *= -1 if self._inside[group[0]] else 1
        self.swept[:, group], self.swept[:, :, group] = solved, solved.transpose(0, 2, 1)
        self.swept[:, group[:, None], group] = -inverse
        self._inside[group] = ~self._inside[group]


def _stepwise(model: _Model) -> list[_Step]:
    path = [("start", "", model.criterion())]
    # The bound only matters where rounding could make an exact fit go round in circles.
    for _ in range(4 * len(model.groups)):
        changes = model.changes()
        best = next((name for name in changes.index[changes < path[-1][2] - 1e-5] if model.allows(name)), None)
        if best is None:
            break
        path.append(model.change(best))
    return path


def _lasso(model: _Model, ratio: int) -> list[_Step]:
    """Follow the lasso's path, on data whitened under the grid's `ratio`, as far as the refit with the best BIC."""
    path = [("start", "", model.criterion())]
    groups: dict[str, Integers] = {name: model.groups[name] for name in model.changes().index}
    if not groups:
        return path
    for active in _lasso_path(model.swept[ratio].copy(), groups):
        for name in [name for name in groups if model.has(name) and name not in active]:
            path.append(model.change(name))
        for name in active:
            if not model.has(name) and model.allows(name):
                path.append(model.change(name))
    return path[: 1 + int(np.argmin([criterion for _, _, criterion in path]))]


def _lasso_path(gram: Floats, groups: dict[str, Integers]) -> Iterator[list[str]]:
    """The covariates in the group lasso at each penalty, largest first, by accelerated proximal gradient."""
    names, sizes = list(groups), np.array([len(group) for group in groups.values()])
    starts = np.cumsum(sizes) - sizes
    # Orthonormal groups make the penalty independent of units and of a factor's baseline.
    basis = np.zeros((len(gram), sizes.sum()))
    for group, start in zip(groups.values(), starts, strict=True):
        basis[group, start : start + len(group)] = np.linalg.inv(np.linalg.cholesky(gram[np.ix_(group, group)])).T
    xx, xy = basis.T @ gram @ basis, basis.T @ gram[:, -1]
    rate = 1 / np.linalg.eigvalsh(xx)[-1]

    def lengths(values: Floats) -> Floats:
        return np.sqrt(np.add.reduceat(values**2, starts) / sizes)

    beta = np.zeros(len(xy))
    for penalty in lengths(xy).max() * _PENALTIES:
        ahead = beta
        for count in range(500):
            moved = ahead + rate * (xy - xx @ ahead)
            kept = np.maximum(lengths(moved) - rate * penalty, 0)
            previous, beta = beta, moved * np.repeat(kept / np.maximum(kept + rate * penalty, 1e-300), sizes)
            if np.abs(beta - ahead).max() <= 1e-4 * rate * penalty:
                break
            ahead = beta + count / (count + 3) * (beta - previous)
        yield [names[k] for k in np.argsort(-kept, kind="stable") if kept[k] > 0]
