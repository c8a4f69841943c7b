"""Multidimensional poverty: who is poor by a weighted count of deprivations, and the index's indicators.

References
----------
Alkire and Foster (2011), Journal of Public Economics 95, 476-487.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sae_core.arrays import Flags, Floats
from sae_core.language import msg
from sae_core.survey.indicators import INDEX_INDICATORS, Indicator

HEADCOUNT, INTENSITY, MPI, CONTRIBUTION, BOTH_WAYS = INDEX_INDICATORS
# A sum of weights that equals the cutoff can fall short of it in floating point.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class PovertyIndex:
    """An Alkire-Foster index. The deprivations' `weights` add up to 1."""

    weights: dict[str, float]
    cutoff: float
    given_sum: float = 1.0  # of the weights as they were written

    def score(self, deprived: Floats) -> Floats:
        """Each row's weighted share of the deprivations. `deprived` is (rows, deprivations), of 0 and 1."""
        return np.round(deprived @ np.array(list(self.weights.values())), 12)

    def is_poor(self, score: Floats) -> Flags:
        return (score >= self.cutoff - _ROUNDING) & (score > 0)

    def row_values(self, deprived: Floats) -> dict[str, Floats]:
        """By indicator, its value in each row; for a ratio, its numerator."""
        score = self.score(deprived)
        poor = np.where(np.isnan(score), np.nan, self.is_poor(score))
        parts = {
            contribution_of(column).name: weight * deprived[:, position] * poor
            for position, (column, weight) in enumerate(self.weights.items())
        }
        return {HEADCOUNT: poor, INTENSITY: score * poor, MPI: score * poor, **parts}

    def indicators(self, name: str, labels: Mapping[str, str]) -> list[Indicator]:
        """The indicators that one of the index's names stands for: a contribution is one for each deprivation.

        A deprivation goes by its column's label, unless it has none or shares it with another.
        """
        if name == CONTRIBUTION:
            titles = [labels.get(column) for column in self.weights]
            return [
                contribution_of(column, title if titles.count(title) == 1 else None)
                for column, title in zip(self.weights, titles, strict=True)
            ]
        indicator = INDEX_INDICATORS[name]
        return [replace(indicator, least=self.cutoff - _ROUNDING) if name == INTENSITY else indicator]


def default_indicators(*, has_line: bool) -> list[str]:
    """What a study with an index estimates, unless it says otherwise."""
    return [HEADCOUNT, INTENSITY, MPI, *(["poverty_rate", BOTH_WAYS] if has_line else []), CONTRIBUTION]


def contribution_of(column: str, label: str | None = None) -> Indicator:
    """The share of the index that comes from one deprivation."""
    title = msg("Contribution of {deprivation}", deprivation=label or column)
    name = f"{CONTRIBUTION}_{column.replace('@', '_')}"
    return replace(INDEX_INDICATORS[CONTRIBUTION], name=name, title=title, deprivation=column)
