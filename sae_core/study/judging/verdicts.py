"""Judging a method's estimates: the one place that gives each its `quality`."""

import numpy as np
import pandas as pd

from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import AREA, NATIONAL
from sae_core.study.judging.evidence import Evidence, is_at_edge
from sae_core.study.methods.base import EstimatorOptions, MethodOutput
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import QualityRule, at_best, coefficient_of_variation, worst

_ALWAYS_PRESENT = ["df", "deff", "n_eff", "cases", "log_cv"]

Tables = dict[str, pd.DataFrame]  # by indicator


def judged(
    data: StudyData, options: EstimatorOptions, output: MethodOutput, found: dict[str, Tables], rule: QualityRule
) -> dict[str, Tables]:
    """Return a method's tables, by level, with every column of the estimates.

    `quality` is the lowest of the verdicts on the error, the evidence and the model. `confidential` marks the
    figures that are suppressed because a household could be read from them.
    """
    levels: dict[str, Tables] = {level: {} for level in found}
    for indicator in (each for each in data.indicators if each.name in output.tables):
        evidence = Evidence(data, options, output, indicator, rule)
        for level in (level for level, tables in found.items() if indicator.name in tables):
            table = _completed(data, found[level][indicator.name], indicator, level)
            table["households"] = evidence.households(level).reindex(table.index, fill_value=0)
            table["confidential"] = evidence.confidential(level).reindex(table.index, fill_value=False)
            table["quality"] = worst(
                _by_error(data, output, table, found[level], indicator, level, rule),
                evidence.verdicts(level),
                at_best("suppress", table["confidential"]),
                at_best("caution", _doubted(output, table, indicator) | is_at_edge(table["estimate"], indicator)),
            )
            levels[level][indicator.name] = table
    for tables in levels.values():
        _counts_follow_rates(data, tables, rule)
    return levels


def _completed(data: StudyData, table: pd.DataFrame, indicator: Indicator, level: str) -> pd.DataFrame:
    units = data.units(level)
    codes = pd.Index(units.dropna().unique(), name="area")
    codes = codes[codes.isin(table.index)]
    table = table.reindex(index=codes, columns=table.columns.union(_ALWAYS_PRESENT, sort=False))
    n = data.direct(indicator)["n"] if indicator.is_additive else data.sample["n"]
    table["n"] = n.groupby(units).sum(min_count=1).reindex(codes, fill_value=0) if n.notna().any() else np.nan
    table["name"] = (
        data.names if level == AREA else "Total" if level == NATIONAL else data.geography.titles(level, codes)
    )
    table["cv"] = coefficient_of_variation(table["estimate"], table["mse"])
    return table


def _by_error(
    data: StudyData,
    output: MethodOutput,
    table: pd.DataFrame,
    siblings: Tables,
    indicator: Indicator,
    level: str,
    rule: QualityRule,
) -> pd.Series:
    """Apply the rule to the table. A count is set against the people that it was counted among."""
    if not (indicator.is_total and rule.judges_by_width(indicator)):
        return rule.verdicts(table, indicator)
    people = output.people(data, indicator).groupby(data.units(level)).sum().reindex(table.index)
    if (name := _rate_of(data, indicator)) in siblings:
        implied = table["estimate"] / siblings[name]["estimate"].reindex(table.index)
        people = implied.where(np.isfinite(implied) & (implied > 0), people)
    return rule.verdicts(table.assign(people=people), indicator)


def _counts_follow_rates(data: StudyData, tables: Tables, rule: QualityRule) -> None:
    """A count is no better than its rate, which it would otherwise give away."""
    for count in (each for each in data.indicators if each.is_total and rule.judges_by_width(each)):
        if count.name in tables and (name := _rate_of(data, count)) in tables:
            tables[count.name]["quality"] = worst(tables[count.name]["quality"], tables[name]["quality"])


def _rate_of(data: StudyData, count: Indicator) -> str:
    rate = data.per_person(count)
    return rate.name if rate.is_rate else ""


def _doubted(output: MethodOutput, table: pd.DataFrame, indicator: Indicator) -> pd.Series:
    """Where the method itself says that its MSE is too small."""
    found = [notice for model in output.models if indicator.name in model.indicators for notice in model.notices]
    doubts = {notice.code for notice in output.notices + found}
    return ("rough_mse" in doubts) | (("holdout_disagrees" in doubts) & (table["source"] == "synthetic"))
