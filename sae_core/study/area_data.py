"""The areas table: one row an area, with its covariates and perhaps ready-made direct estimates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.study.prepared import PreparedTable
from sae_core.study.sections import AreasSpec
from sae_core.survey.indicators import INDICATORS, Indicator


@dataclass(frozen=True, eq=False)
class AreasData:
    """Every series is indexed by area code."""

    table: PreparedTable
    spec: AreasSpec
    area: pd.Series
    notices: list[Notice]

    @property
    def codes(self) -> pd.Index:
        return pd.Index(self.area.dropna().astype("str"), name="area")

    def numbers(self, column: str) -> pd.Series:
        return self._by_code(self.table.numbers(column))

    def factor(self, column: str) -> pd.Series:
        return self._by_code(self.table.factor(column).astype("str"))

    def text(self, column: str) -> pd.Series:
        return self._by_code(self.table.table.spellings(column).astype("str"))

    def population(self) -> pd.Series | None:
        if self.spec.population is None:
            return None
        self._require_not_negative(self.spec.population)
        return self.numbers(self.spec.population)

    def ready_made(self) -> tuple[Indicator, pd.DataFrame]:
        """The direct estimates, in the shape that `direct_estimates` gives."""
        spec, indicator = self.spec, INDICATORS[self.spec.indicator]
        estimate = self._in_fractions(str(spec.direct), power=1)
        if indicator.is_fraction:
            self.table.refuse(
                str(spec.direct),
                ((estimate < 0) | (estimate > 1)).reindex(self.area, fill_value=False).to_numpy(),
                msg("the rate is not between 0 and 1. If these are percentages, set the unit to percent."),
            )
        for column in filter(None, (spec.variance, spec.se, spec.n_eff, spec.n)):
            self._require_not_negative(column)
        unknown = pd.Series(np.nan, index=self.codes)
        n, n_eff = (self.numbers(column) if column else unknown for column in (spec.n, spec.n_eff))
        n_eff = n_eff.where(n_eff > 0)
        if spec.variance or spec.se:
            variance = (
                self._in_fractions(spec.variance, 2) if spec.variance else self._in_fractions(str(spec.se), 1) ** 2
            )
        elif indicator.is_rate:
            variance = estimate * (1 - estimate) / n_eff
        else:
            raise InputError(
                msg("An effective size gives the variance of a rate only. Give the variance or the standard error.")
            )
        # Software prints 1e-33 and the like for the variance of a single cluster.
        variance = variance.where(variance > (1e-10 * estimate) ** 2)
        columns = {"estimate": estimate, "variance": variance, "n": n, "df": np.nan, "deff": n / n_eff, "n_eff": n_eff}
        direct = pd.DataFrame(columns)[estimate.notna()]
        if direct.empty:
            raise InputError(
                msg(
                    "{place} is empty. Choose the column with the direct estimates.",
                    place=self.table.table.place(str(spec.direct)),
                )
            )
        return indicator.suited_to(direct["estimate"].to_numpy()), direct

    def _in_fractions(self, column: str, power: int) -> pd.Series:
        divided = self.spec.unit == "percent" and not self.table.table.numbers(column).had_percent_signs
        return self.numbers(column) / (100**power if divided else 1)

    def _require_not_negative(self, column: str) -> None:
        problem = msg("the value is negative. Correct it, or choose another column.")
        self.table.refuse(column, self.table.numbers(column) < 0, problem)

    def _by_code(self, values: object) -> pd.Series:
        return pd.Series(values, index=self.area.index)[self.area.notna()].set_axis(self.codes)


def load_areas(table: PreparedTable, area: pd.Series, spec: AreasSpec) -> AreasData:
    repeated = (area.duplicated(keep=False) & area.notna()).to_numpy()
    table.refuse(
        spec.area,
        repeated,
        msg(
            "the same area appears more than once ({areas}). Keep one row for each area, or choose another column.",
            areas=list(area[repeated].unique()),
        ),
    )
    notices = []
    if area.isna().any():
        text = msg(
            "{place}: rows with no area code ({count}) are left out: {rows}.",
            place=table.table.place(spec.area),
            count=int(area.isna().sum()),
            rows=table.table.rows_where(area.isna()),
        )
        notices.append(Notice("missing_values", text))
    return AreasData(table, spec, area, notices)
