"""Every area's shares of a target's categories, and the indicators that follow from them."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sae_core.area_level.transformations import SCALES
from sae_core.arrays import Floats
from sae_core.modelling.draws import Draws
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.base import JointErrors, MethodOutput
from sae_core.survey.indicators import Indicator


@dataclass(frozen=True, kw_only=True, eq=False)
class Shares:
    """Each area's estimated and direct shares of the categories.

    Arrays are (categories, areas), with the replicates first in `draws`.
    """

    categories: list[str]
    people: pd.Series
    estimate: Floats
    direct: Floats
    draws: Draws | None
    source: NDArray[np.str_]

    def of(self, indicator: Indicator, shares: Floats) -> Floats:
        """The indicator per person, from `shares`.

        A ratio is that of the estimated shares, so that it agrees with the published numbers.
        """
        part = self._added(indicator.categories, shares)
        return part / self._added(indicator.among, shares) if indicator.among else part

    def output(self, data: StudyData, rest: MethodOutput) -> MethodOutput:
        """Complete `rest` with each indicator's table and simulated errors."""
        tables, joint = {}, {}
        for indicator in data.as_per_person.indicators:
            estimate = self.of(indicator, self.estimate)
            table = pd.DataFrame(
                {"estimate": estimate, "lower": np.nan, "upper": np.nan, "mse": np.nan}, self.people.index
            )
            if self.draws:
                own = self._draws(indicator)
                scale = SCALES["log" if indicator.among and not indicator.is_fraction else "logit"]
                table["lower"], table["upper"] = scale.interval(estimate, own)
                table["mse"] = scale.mse_around(estimate, own)
                joint[indicator.name] = JointErrors(partial(self._draws, indicator), gives_mse=True)
            tables[indicator.name] = table.assign(source=self.source)
        bases = {
            each.name: self.people * self._added(each.among, self.estimate) for each in data.indicators if each.among
        }
        return replace(rest, tables=tables, joint=joint, denominators=bases, shares=self)

    def _draws(self, indicator: Indicator) -> Draws:
        assert self.draws
        return Draws(self.of(indicator, self.draws.estimates), self.of(indicator, self.draws.truth))

    def _added(self, categories: tuple[str, ...], shares: Floats) -> Floats:
        return shares[..., np.isin(self.categories, categories), :].sum(axis=-2)
