"""A model's estimates against the survey's own: added up, and in areas that the fit did not use."""

import math
from dataclasses import dataclass

import pandas as pd

from sae_core.language import Message, msg
from sae_core.modelling.bootstrap import NORMAL_95
from sae_core.problems import Notice
from sae_core.survey.indicators import Indicator

_FEWEST_HELD_OUT = 20


@dataclass(frozen=True)
class Aggregate:
    model: float
    survey: float
    survey_se: float

    @property
    def margin(self) -> float:
        return NORMAL_95 * self.survey_se

    @property
    def agrees(self) -> bool | None:
        """None where the survey's estimate has no usable variance."""
        return None if math.isnan(self.survey_se) else abs(self.model - self.survey) <= self.margin


def aggregate_notices(aggregate: Aggregate, indicator: Indicator, left_out: Message | None = None) -> list[Notice]:
    """Warn where the model and the survey disagree, and say what the survey's figure has `left_out`."""
    notices = []
    if left_out:
        text = msg(
            "{indicator}: the model is set beside the survey's {survey}. {left_out}",
            indicator=indicator.title,
            survey=indicator.shown(aggregate.survey),
            left_out=left_out,
        )
        notices.append(Notice("survey_figure_partial", text, "info"))
    # An index has many contributions, and one of them would often leave its 95% interval by chance.
    by_chance = indicator.deprivation and abs(aggregate.model - aggregate.survey) < 3 * aggregate.survey_se
    if aggregate.agrees is not False or by_chance:
        return notices
    text = msg(
        "{indicator}: the model's areas add up to {model}, but the survey says {survey} (95% interval "
        "{lower} to {upper}). That is beyond sampling error, so these estimates should not be published.",
        indicator=indicator.title,
        model=indicator.shown(aggregate.model),
        survey=indicator.shown(aggregate.survey),
        lower=indicator.shown(aggregate.survey - aggregate.margin),
        upper=indicator.shown(aggregate.survey + aggregate.margin),
    )
    return [Notice("aggregate_disagrees", text, "serious"), *notices]


def understated_mse(direct: pd.Series, variance: pd.Series, model: pd.Series, mse: pd.Series) -> float | None:
    """How many times the claimed MSE the held-out areas show, where that is over 1.5 and beyond chance."""
    observed = ((direct - model) ** 2 - variance)[mse.notna()].dropna()
    if len(observed) < _FEWEST_HELD_OUT:
        return None
    claimed = mse[observed.index]
    excess = observed - claimed
    times = float(observed.mean() / claimed.mean())
    return times if times > 1.5 and excess.mean() > 3 * excess.sem() else None
