"""The steps before an EB fit: the responses, their covariates and their transformations."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.problems import Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.base import RunContext
from sae_core.study.methods.unit.checks import census_notices
from sae_core.study.methods.unit.inputs import UnitInputs, unit_inputs
from sae_core.study.methods.unit.options import IncomeOptions
from sae_core.study.methods.unit.response import Response, responses
from sae_core.study.methods.unit.selection import chosen_transformations, selected
from sae_core.study.methods.unit.territories import naming, territories_of
from sae_core.unit_level.fitting import TransformationName
from sae_core.unit_level.quantities import Quantity
from sae_core.unit_level.transformation_choice import Trial
from sae_core.unit_level.transformations import OrderedQuantile


@dataclass(frozen=True, eq=False)
class ModelPlan:
    """One fit, and what it serves."""

    response: Response
    options: IncomeOptions
    transformation: TransformationName
    quantities: list[Quantity]
    trials: dict[str, list[Trial]]


@dataclass(frozen=True, kw_only=True, eq=False)
class EbInputs:
    """The sample and census of the whole study and of each territory, and the fits to be made on them."""

    options: IncomeOptions  # with the covariates that selection chose
    whole: UnitInputs
    territories: dict[str, UnitInputs]  # empty where one model serves all areas
    plans: list[ModelPlan]
    selection_path: pd.DataFrame | None
    notices: list[Notice]


def prepare(data: StudyData, options: IncomeOptions, context: RunContext) -> EbInputs:
    """Select the covariates, build the design matrix and choose a transformation for each indicator."""
    modelled, notices = responses(data, options.shift)
    options, path = selected(data, options, selection_scores(modelled[0], options), binary=False)
    whole = unit_inputs(data, options, context=options.context)
    notices += whole.notices + options.notices(data) + (census_notices(data, options) if context.checked else [])
    plans = []
    for response in modelled:
        served, trials = chosen_transformations(whole, response, options, context.progress)
        for transformation, quantities in served.items():
            plans += [
                ModelPlan(response, own, transformation, part, trials) for own, part in _by_options(options, quantities)
            ]
    territories = {}
    for name, areas in territories_of(data, options).items():
        with naming(name):
            territories[name] = unit_inputs(data, options, context=options.context, only=areas)
    return EbInputs(
        options=options, whole=whole, territories=territories, plans=plans, selection_path=path, notices=notices
    )


def _by_options(options: IncomeOptions, quantities: list[Quantity]) -> Iterator[tuple[IncomeOptions, list[Quantity]]]:
    wanted = [options.for_indicator(quantity.indicator) for quantity in quantities]
    for own in (each for position, each in enumerate(wanted) if each not in wanted[:position]):
        yield own, [quantity for quantity, theirs in zip(quantities, wanted, strict=True) if theirs == own]


def selection_scores(response: Response, options: IncomeOptions) -> np.ndarray:
    """Return what covariates are selected on. Normal scores stand in for a transformation that depends on them."""
    values = response.values
    if options.selection == "none" or options.transformation == "none":
        return values
    if options.transformation == "log" and np.nanmin(values) + options.shift > 0:
        return np.log(values + options.shift)
    return OrderedQuantile(np.sort(values[np.isfinite(values)])).forward(values)
