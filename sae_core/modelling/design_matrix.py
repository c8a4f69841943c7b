"""From named covariates to a matrix of full rank."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.language import msg
from sae_core.problems import InputError

INTERCEPT = "(Intercept)"
_COLLINEAR = 1e-7


@dataclass(frozen=True)
class Term:
    """One column of the matrix: a covariate, or the indicator of one level of a factor."""

    column: str
    level: str | None = None

    @property
    def name(self) -> str:
        return self.column if self.level is None else f"{self.column}={self.level}"


def model_terms(covariates: Sequence[str], levels: Mapping[str, Sequence[str]]) -> list[Term]:
    """Each factor's first level is its baseline."""
    dummies = [Term(column, level) for column, known in levels.items() for level in known[1:]]
    return [Term(column) for column in covariates] + dummies


def sorted_levels(labels: pd.Series) -> list[str]:
    """Whole numbers in numeric order, then text."""
    present = [str(label) for label in labels.dropna().unique()]
    return sorted(present, key=lambda label: (0, len(label), label) if label.isdigit() else (1, 0, label))


def design_matrix(frame: pd.DataFrame, terms: Sequence[Term]) -> Floats:
    """The intercept, then one column a term."""
    matrix = np.ones((len(frame), len(terms) + 1), order="F")
    for position, term in enumerate(terms, start=1):
        values = frame[term.column]
        matrix[:, position] = values if term.level is None else values == term.level
    return matrix


def term_names(terms: Sequence[Term]) -> list[str]:
    return [INTERCEPT, *(term.name for term in terms)]


def orthonormaliser(x: Floats, names: Sequence[str]) -> Floats:
    """The matrix T for which x @ T has orthonormal columns; coefficients on it map back as T @ b.

    Fitting on x @ T keeps covariates in pesos and in shares equally well conditioned.

    Raises
    ------
    InputError
        If a column is constant or follows from the others.
    """
    triangle = np.asarray(np.linalg.qr(x, mode="r"))
    lengths = np.linalg.norm(triangle, axis=0)
    first = int(names[0] == INTERCEPT or bool((x[:, 0] == 1).all()))
    spread = np.linalg.norm(triangle[first:], axis=0)
    for column in range(first, x.shape[1]):
        if spread[column] <= 1e-11 * lengths[column]:
            raise InputError(
                msg(
                    "“{term}” has the same value throughout the sample, so it explains nothing. "
                    "Remove it from the model.",
                    term=names[column],
                )
            )
        if abs(triangle[column, column]) <= _COLLINEAR * spread[column]:
            weights = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
            involved = np.abs(weights) * spread[:column] > 1e-4 * spread[column]
            raise InputError(
                msg(
                    "“{term}” can be worked out from {others}, so the model cannot tell them apart. "
                    "Remove one of them.",
                    term=names[column],
                    others=[names[other] for other in np.flatnonzero(involved).tolist()],
                )
            )
    return np.linalg.inv(triangle)


class WeightedGram:
    """X'WX for many diagonal W at once."""

    _MAX_PRODUCTS = 20_000_000

    def __init__(self, x: Floats) -> None:
        self._x = x
        self._products: Floats | None = None

    def __call__(self, weights: Floats) -> Floats:
        """(batch, rows) weights give (batch, p, p)."""
        x, (rows, p) = self._x, self._x.shape
        if len(weights) == 1 or rows * p * p > self._MAX_PRODUCTS:
            return np.stack([(x.T * row) @ x for row in weights])
        if self._products is None:
            self._products = (x[:, :, None] * x[:, None, :]).reshape(rows, p * p)
        return (weights @ self._products).reshape(-1, p, p)
