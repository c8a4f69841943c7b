"""A model's areas added up, beside the survey's own estimates for larger areas."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.modelling.bootstrap import NORMAL_95
from sae_core.study.aggregation import aggregate_weights, level_shares
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import NATIONAL, PROVINCE, REGION
from sae_core.study.results import EstimatorResult
from sae_core.survey.direct import direct_intervals
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import QualityRule

_RELIABLE_SHARE = 0.8  # of a level's sampled units


@dataclass(frozen=True, eq=False)
class LevelComparison:
    level: str
    units: pd.DataFrame  # `model`, and the survey's `estimate`, `lower` and `upper`
    left_out: int
    is_reliable: bool  # false where even the whole survey is not


def against_survey(result: EstimatorResult, indicator: Indicator, rule: QualityRule) -> LevelComparison | None:
    """Compare model and survey at the lowest level where the survey is reliable. Both cover the same areas."""
    if indicator.name not in result.aggregates:
        return None
    data, areas = result.data, result.tables[indicator.name]
    people = aggregate_weights(data, result.output, indicator)
    for level in (PROVINCE, REGION, NATIONAL):
        labels = data.units(level).reindex(people.index).dropna()
        if level != NATIONAL and not 1 < labels.nunique() < len(labels):
            continue
        shares = level_shares(people, labels, indicator)
        table = _survey_side(data, indicator, labels, shares)
        table["model"] = (shares * areas["estimate"]).groupby(labels).sum()
        reliable = rule.direct_verdicts(table, indicator) == "publish"
        if level == NATIONAL or reliable.mean() >= _RELIABLE_SHARE:
            # The report prints this, so a unit must not give away an estimate that is suppressed.
            hidden = (areas["quality"] == "suppress").groupby(labels).all().reindex(table.index)
            kept = table if level == NATIONAL else table[reliable & ~hidden]
            if len(kept := kept[["model", "estimate", "lower", "upper"]].dropna()):
                return LevelComparison(level, kept, labels.nunique() - len(kept), bool(reliable.any()))
    return None


def _survey_side(data: StudyData, indicator: Indicator, labels: pd.Series, shares: pd.Series) -> pd.DataFrame:
    if data.survey:
        table = data.survey.estimate(indicator, data.survey.area.map(labels.to_dict()))
        lower, upper = direct_intervals(table, indicator)
        return table.assign(lower=lower, upper=upper)
    direct = data.direct(indicator)
    estimate = (shares * direct["estimate"]).groupby(labels).sum()
    variance = (shares**2 * direct["variance"]).groupby(labels).sum(min_count=1)
    margin = NORMAL_95 * np.sqrt(variance)
    columns = {"estimate": estimate, "variance": variance, "lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame(columns)
