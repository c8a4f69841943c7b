"""The survey's units, as the part of the population that a census with `excludes_sample` lacks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats
from sae_core.study.inputs.prepared import PreparedTable


@dataclass(frozen=True, eq=False)
class SampledUnits:
    """The survey's rows, each with its area and the number of people in it."""

    table: PreparedTable
    area: pd.Series  # categorical
    sizes: Floats  # 0 in a row that does not count

    @classmethod
    def of(cls, table: PreparedTable, area: pd.Series, size: str | None) -> "SampledUnits":
        """Take every row that the filter keeps: one without a target is still absent from the census."""
        sizes = table.numbers(size) if size else np.ones(len(area))
        return cls(table, area, np.where(table.kept & (sizes > 0), sizes, 0.0))

    def only(self, rows: Flags) -> "SampledUnits":
        """A copy in which only these rows count."""
        return replace(self, sizes=self.sizes * rows)

    def tally(self, codes: pd.Index, columns: Sequence[str]) -> pd.DataFrame:
        """As `Census.tally`, by position among `codes` and the columns' texts. A column that is lacking is empty."""
        keys: dict[str, object] = {"k0": self._positions(codes)}
        for number, column in enumerate(columns, start=1):
            known = self.table.has(column)
            keys[f"k{number}"] = self.table.table.spellings(column).astype("str").fillna("").array if known else ""
        rows = pd.DataFrame({**keys, "rows": 1, "units": 1.0, "people": self.sizes, "uncounted": 0, "negative": 0})
        return rows[(rows["k0"] >= 0) & (self.sizes > 0)].groupby(list(keys), as_index=False).sum()

    def sums(self, codes: pd.Index, column: str | None = None) -> tuple[Floats, Floats]:
        """For each of `codes`, the column's total over people, and the people who have a value."""
        position = self._positions(codes)
        values = np.ones(len(position)) if column is None else self.table.numbers(column)
        rows = (position >= 0) & np.isfinite(values)
        total, people = (np.bincount(position[rows], x[rows], len(codes)) for x in (self.sizes * values, self.sizes))
        return total.astype(float), people.astype(float)

    def _positions(self, codes: pd.Index) -> np.ndarray:
        return np.append(codes.get_indexer(self.area.cat.categories), -1)[self.area.cat.codes.to_numpy()]
