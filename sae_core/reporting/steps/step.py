"""What every step reports."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from sae_core.language import msg
from sae_core.problems import Notice
from sae_core.reporting.figures import Chart
from sae_core.study.methods.base import ModelReport
from sae_core.study.results import EstimatorResult, Run
from sae_core.survey.indicators import Indicator

Status = Literal["done", "off", "skipped"]
STATUS_TITLES = {"done": msg("Done"), "off": msg("Not used"), "skipped": msg("Skipped")}
Format = Callable[[float], object]
Columns = dict[str, tuple[str, Format | None]]  # each column's title and format


@dataclass(frozen=True, eq=False)
class Listing:
    """A table with its columns' titles and formats."""

    title: str
    table: pd.DataFrame
    formats: Mapping[str, Format]
    by_area: bool = False  # too long for a printed report

    @classmethod
    def of(
        cls, title: str, table: pd.DataFrame, columns: Mapping[str, tuple[str, Format | None]], *, by_area: bool = False
    ) -> "Listing":
        """Columns that are absent or empty are left out."""
        shown = {key: column for key, column in columns.items() if key in table and table[key].notna().any()}
        renamed = table[list(shown)].set_axis([name for name, _format in shown.values()], axis="columns")
        return cls(title, renamed, {name: show for name, show in shown.values() if show}, by_area)


@dataclass(frozen=True, kw_only=True, eq=False)
class Step:
    key: str
    title: str
    status: Status
    summary: str
    notices: list[Notice] = field(default_factory=list)
    details: Callable[[], Iterable[Listing | Chart]] = tuple  # made only when they are shown


@dataclass(frozen=True, eq=False)
class Subject:
    run: Run
    result: EstimatorResult
    indicator: Indicator
    withheld: pd.Index | None = None  # in a publication, the areas that no chart may show

    @property
    def model(self) -> ModelReport | None:
        return self.result.model_for(self.indicator.name)

    @property
    def table(self) -> pd.DataFrame:
        return self.result.tables[self.indicator.name]

    def notices(self, *codes: str) -> list[Notice]:
        every = [*self.run.data_notices, *self.result.notices(self.indicator.name)]
        return [notice for notice in every if notice.code in codes]


def status(done: bool, notices: Iterable[Notice]) -> Status:
    return "done" if done else "skipped" if any(notice.code.startswith("skipped_") for notice in notices) else "off"
