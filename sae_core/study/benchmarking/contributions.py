"""Making a model's contributions to a multidimensional index add up, within areas and to the survey's."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.modelling.draws import Draws
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.base import JointErrors, MethodOutput
from sae_core.study.methods.deferred import Deferred

# With less of the index modelled, what is left out differs too much between areas.
_MOST_OF_THE_INDEX = 0.95
_RAKING_STEPS = 500


def with_whole_contributions(data: StudyData, output: MethodOutput) -> MethodOutput:
    """Rake contributions that each had a model of their own, to 1 in each area and to the survey's overall shares.

    Such a model weighs clusters too evenly, and so understates a deprivation that makes whole clusters poor.
    An interval moves with its estimate, and the MSE is kept.
    """
    parts = [each for each in data.indicators if each.deprivation and each.name in output.tables]
    if not parts or output.at_level or data.survey is None:
        return output
    before = pd.DataFrame({each.name: output.tables[each.name]["estimate"] for each in parts}).dropna()
    before = before[before.sum(axis=1) > 0]
    covered = np.where(data.survey.area.isin(before.index), 0.0, np.nan)
    overall = np.array([data.survey.estimate(each, covered)["estimate"].sum() for each in parts])
    if overall.sum() < _MOST_OF_THE_INDEX or np.allclose(before.sum(axis=1), 1, rtol=0, atol=1e-9):
        return output
    weights = output.people(data, parts[0]).reindex(before.index).fillna(0).to_numpy()
    after = _raked(before.to_numpy(), weights, overall)
    tables, joint = dict(output.tables), dict(output.joint)
    for name, moved in (after - before).items():
        table = tables[str(name)]
        shift = moved.reindex(table.index, fill_value=0.0)
        tables[str(name)] = table.assign(**{k: (table[k] + shift).clip(0, 1) for k in ("estimate", "lower", "upper")})
        if errors := joint.get(str(name)):
            joint[str(name)] = replace(errors, draw=Deferred(partial(_moved, errors, shift.to_numpy(float))))
    return replace(output, tables=tables, joint=joint)


def _raked(shares: Floats, weights: Floats, overall: Floats) -> Floats:
    """Scale (areas, parts) in turn until their weighted means are `overall`, and each area's sum is the sum of that."""
    for _ in range(_RAKING_STEPS):
        means = weights @ shares / max(weights.sum(), 1e-300)
        shares = shares * np.divide(overall, means, out=np.ones(len(means)), where=means > 0)
        shares *= overall.sum() / shares.sum(axis=1, keepdims=True).clip(1e-300)
    return shares


def _moved(joint: JointErrors, shift: Floats) -> Draws:
    draws = joint.draw()
    return replace(draws, estimates=draws.estimates + shift, truth=draws.truth + shift)
