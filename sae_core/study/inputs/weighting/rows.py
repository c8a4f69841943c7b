"""The survey's rows as the weight steps see them, and the record that the steps leave."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats, Integers
from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.design import class_codes
from sae_core.study.inputs.geography import LEVEL_TITLES, Geography, unknown_level
from sae_core.study.inputs.prepared import PreparedTable
from sae_core.survey.adjustments import kish_effect
from sae_core.survey.design import Calibration

STEP_TITLES = {
    "base": msg("The survey's own weights"),
    "unknown": msg("Unknown eligibility"),
    "ineligible": msg("Ineligible units"),
    "nonresponse": msg("Non-response"),
    "calibration": msg("Calibration"),
    "trimming": msg("Trimming"),
}


@dataclass(kw_only=True, eq=False)
class Weighting:
    """The record of the steps that adjusted a survey's weights.

    `steps` holds each row's own weight after each step that ran; 0 where the row has dropped out.
    """

    steps: dict[str, Floats] = field(default_factory=dict)
    responded: Flags | None = None
    calibration: Calibration | None = None
    margins: pd.DataFrame | None = None  # column, category, before, target
    trim_by: list[str] = field(default_factory=list)
    trim_groups: pd.DataFrame | None = None
    notices: list[Notice] = field(default_factory=list)

    @property
    def latest(self) -> Floats:
        """The weights after the last step that ran."""
        return list(self.steps.values())[-1]

    def summary(self) -> pd.DataFrame:
        """Summarise the weights above zero, in one row for each step."""
        used = {step: weights[weights > 0] for step, weights in self.steps.items()}
        rows = [
            (step, len(w), w.sum(), w.min(), np.median(w), w.max(), w.std(), kish_effect(w)) for step, w in used.items()
        ]
        return pd.DataFrame(rows, columns=["step", "rows", "sum", "least", "median", "most", "sd", "kish"])


@dataclass(frozen=True, eq=False)
class SurveyRows:
    """The survey's table, with each row's area and the larger areas that those belong to."""

    table: PreparedTable
    area: pd.Series  # categorical
    geography: Geography
    unfiltered_area: pd.Series | None = None  # also of the rows that the filter drops

    def units(self, level: str, rows: Flags) -> pd.Series:
        """Each row's area, or a larger one."""
        units = self.geography.of_rows(level, self.area if self.unfiltered_area is None else self.unfiltered_area)
        if units.isna().all():
            raise InputError(unknown_level(level))
        if (lacking := rows & units.isna().to_numpy()).any():
            problem = msg(
                "the row's area is missing or belongs to none of these: {level}. Complete the codes or the areas "
                "table.",
                level=LEVEL_TITLES[level],
            )
            raise InputError(
                msg(
                    "{place}, rows {rows}: {problem}",
                    place=self.table.name,
                    rows=self.table.table.rows_where(lacking),
                    problem=problem,
                )
            )
        return units

    def classes(self, columns: Sequence[str], rows: Flags) -> tuple[Integers, list[str]]:
        """The crossing of columns of the survey, or of levels, numbered for `rows`; and each class's title."""
        labels = {}
        for column in columns:
            if column in LEVEL_TITLES and not self.table.has(column):
                labels[column] = self.units(column, rows)[rows]
            else:
                class_codes(self.table, column, rows)
                labels[column] = self.table.table.categories(column)[rows]
        if not labels:
            return np.zeros(rows.sum(), dtype=int), [""]
        grouped = pd.DataFrame(labels).groupby(list(labels), observed=True)
        keys = grouped.size().index.to_frame().itertuples(index=False)
        return grouped.ngroup().to_numpy(), [" · ".join(key) for key in keys]
