"""An indicator as a function of the incomes that a model predicts."""

from collections.abc import Callable
from dataclasses import dataclass

from sae_core.arrays import Floats
from sae_core.survey.indicators import Indicator


@dataclass(frozen=True)
class Quantity:
    """An indicator to predict from incomes."""

    indicator: Indicator
    of_income: Callable[[Floats], Floats] | None = None  # a unit's degree of poverty, for a fuzzy measure

    @property
    def name(self) -> str:
        return self.indicator.name

    @property
    def line(self) -> str | None:
        return self.indicator.line

    def unit_values(self, income: Floats, line: Floats) -> Floats:
        """Each unit's term of an additive indicator: its FGT term, its degree of poverty or its income."""
        return self.of_income(income) if self.of_income else self.indicator.unit_values(income, line)
