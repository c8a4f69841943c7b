"""The areas whose estimates a person who knows the country should look at first."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sae_core.language import Message, msg
from sae_core.study.judging.evidence import is_at_edge
from sae_core.study.results import EstimatorResult
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import QualityRule

_FALSE_ALARMS = 0.05  # the chance that a right model has any area named for contradicting its sample


class Implausible(NamedTuple):
    """The areas that are doubted for one reason, the most doubtful first."""

    reason: Message
    codes: pd.Index
    areas: list[Message]  # each one's name and figures


def implausible_areas(result: EstimatorResult, indicator: Indicator, rule: QualityRule) -> list[Implausible]:
    """Find the modelled areas that contradict their own sample, are extrapolated, or lie at the edge of the range.

    An area is named once, under the first of those reasons.
    """
    table, data = result.tables[indicator.name], result.data
    table = table[table["source"] != "direct"]
    estimate, direct = table["estimate"], data.direct(indicator).reindex(table.index)
    flags = table.reindex(columns=["extrapolated", "out_of_range"]).eq(True)
    oddest = (estimate - estimate.median()).abs().sort_values(ascending=False, kind="stable").index
    at_edge = flags["out_of_range"] | is_at_edge(estimate, indicator)
    contradicted = _contradicted(table, direct, indicator, rule)
    reasons = (
        (msg("Far from their own sample"), contradicted),
        (msg("Unlike any area that the model learned from"), oddest[flags["extrapolated"][oddest]]),
        (msg("At the edge of the possible range"), oddest[at_edge[oddest]]),
    )

    def described(code: str, name: str) -> Message:
        values = {"area": name, "estimate": indicator.shown(estimate[code])}
        if code in contradicted:
            return msg(
                "{area} ({estimate}; sample {direct})", direct=indicator.shown(direct["estimate"][code]), **values
            )
        return Message("{area} ({estimate})", values)

    found, named = [], table.index[:0]
    for reason, doubted in reasons:
        if len(codes := doubted.difference(named, sort=False)):
            found.append(Implausible(reason, codes, list(map(described, codes, data.named(codes)))))
            named = named.union(codes)
    return found


def _contradicted(table: pd.DataFrame, direct: pd.DataFrame, indicator: Indicator, rule: QualityRule) -> pd.Index:
    """The areas further from a usable direct estimate than both errors allow, by Bonferroni's bound."""
    direct = direct[direct["variance"] > 0]
    direct = direct[rule.direct_verdicts(direct, indicator) != "suppress"]
    if direct.empty:
        return direct.index
    estimate, variance = table["estimate"][direct.index], direct["variance"]
    if indicator.is_rate:  # a sample with few poor people by chance also understates its variance
        variance = np.fmax(variance, estimate * (1 - estimate) / direct["n_eff"].where(direct["n_eff"] > 0))
    gaps = (direct["estimate"] - estimate).abs() / np.sqrt(variance + table["mse"][direct.index])
    limit = -special.ndtri(_FALSE_ALARMS / 2 / len(direct))
    return gaps[gaps > limit].sort_values(ascending=False).index
