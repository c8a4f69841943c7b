"""The design covariances of a categorical target's direct estimates, as a table."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.study.inputs.data import StudyData
from sae_core.study.results import Run
from sae_core.study.spec.categories import share_of, total_of
from sae_core.survey.indicators import Indicator

_KEYS = ["area", "first", "second"]


def has_categories(run: Run) -> bool:
    """Whether the survey's target is categorical."""
    return bool(run.data.survey and run.data.survey.measured.categories)


def covariances_table(run: Run) -> pd.DataFrame:
    """Each area's design covariances between the categories' shares, and between their totals.

    `smoothed` is what the first compositional model used in place of the shares' own.
    """
    tables = []
    for part in run.data.parts:
        table = pd.concat([_design(part, kind) for kind in (share_of, total_of)])
        reports = (model for result in run.estimators if result.data is part for model in result.output.models)
        for used in (model.sampling for model in reports):
            if used and used.smoothed is not None:
                table = table.merge(_long(used.indicators, used.codes, used.smoothed, "smoothed"), "left", _KEYS)
                break
        tables.append(table.assign(**{key: getattr(part, key) for key in ("group", "period") if getattr(part, key)}))
    return pd.concat(tables, ignore_index=True)


def _design(part: StudyData, kind: Callable[[str], Indicator]) -> pd.DataFrame:
    assert part.survey
    indicators = list(map(kind, part.survey.measured.categories))
    return _long(indicators, *part.covariances(indicators), "covariance")


def _long(indicators: list[Indicator], codes: pd.Index, matrices: Floats, column: str) -> pd.DataFrame:
    names = [indicator.name for indicator in indicators]
    index = pd.MultiIndex.from_product([codes, names, names], names=_KEYS)
    return pd.DataFrame({column: np.ravel(matrices)}, index).reset_index()
