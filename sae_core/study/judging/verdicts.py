"""Judging a method's estimates: the one place that gives each its `quality`."""

import numpy as np
import pandas as pd

from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import AREA, NATIONAL
from sae_core.study.methods.base import MethodOutput
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import QualityRule, coefficient_of_variation

_ALWAYS_PRESENT = ["df", "deff", "n_eff", "cases", "log_cv"]


def judged(
    data: StudyData, output: MethodOutput, table: pd.DataFrame, indicator: Indicator, level: str, rule: QualityRule
) -> pd.DataFrame:
    """Return a method's table at one level with every column of the estimates, `quality` among them."""
    units = data.units(level)
    codes = pd.Index(units.dropna().unique(), name="area")
    codes = codes[codes.isin(table.index)]
    table = table.reindex(index=codes, columns=table.columns.union(_ALWAYS_PRESENT, sort=False))
    n = data.direct(indicator)["n"] if indicator.is_additive else data.sample["n"]
    table["n"] = n.groupby(units).sum(min_count=1).reindex(codes, fill_value=0) if n.notna().any() else np.nan
    table["name"] = data.names if level == AREA else "Total" if level == NATIONAL else codes
    table["cv"] = coefficient_of_variation(table["estimate"], table["mse"])
    table["quality"] = rule.verdicts(table, is_rate=indicator.is_rate)
    found = [notice for model in output.models if indicator.name in model.indicators for notice in model.notices]
    doubts = {notice.code for notice in output.notices + found}
    doubted = ("rough_mse" in doubts) | (("holdout_disagrees" in doubts) & (table["source"] == "synthetic"))
    table.loc[doubted & (table["quality"] == "publish"), "quality"] = "caution"
    return table
