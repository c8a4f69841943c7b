"""Making a model's contributions to a multidimensional index add up to the whole."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.modelling.draws import Draws
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.base import JointErrors, MethodOutput


def with_whole_contributions(data: StudyData, output: MethodOutput) -> MethodOutput:
    """Scale each area's contributions to add up to 1, where each had a model of its own.

    An interval moves with its estimate, and the MSE is kept.
    """
    names = [each.name for each in data.indicators if each.deprivation and each.name in output.tables]
    if not names or output.at_level:
        return output
    whole = pd.concat([output.tables[name]["estimate"] for name in names], axis=1).sum(axis=1, skipna=False)
    # One that was too rare to be modelled keeps its share of the whole survey.
    rare = (data.direct(each) for each in data.indicators if each.deprivation and each.name not in names)
    rest = 1 - sum(np.average(each["estimate"], weights=each["weight"]) for each in rare)
    tables, joint = dict(output.tables), dict(output.joint)
    for name in names:
        before = tables[name]["estimate"]
        after = (rest * before / whole.where(whole > 0).reindex(before.index)).fillna(before)
        ends = {end: (tables[name][end] + after - before).clip(0, 1) for end in ("lower", "upper")}
        tables[name] = tables[name].assign(estimate=after, **ends)
        if name in joint:
            moved = partial(_moved, joint[name], np.nan_to_num((after - before).to_numpy(float)))
            joint[name] = replace(joint[name], draw=cache(moved))
    return replace(output, tables=tables, joint=joint)


def _moved(joint: JointErrors, shift: Floats) -> Draws:
    draws = joint.draw()
    return replace(draws, estimates=draws.estimates + shift, truth=draws.truth + shift)
