"""Choosing a unit-level model's covariates and transformations, and remembering its fits."""

import hashlib
from collections import OrderedDict, defaultdict
from dataclasses import dataclass, field
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import special

from sae_core.arrays import Floats
from sae_core.language import msg
from sae_core.modelling.bootstrap import Progress, no_progress
from sae_core.study.inputs.covariates import candidate_covariates, shared_columns
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.suggestions import sound_shared_covariates
from sae_core.study.inputs.survey import SurveyData
from sae_core.study.methods.base import AUTO
from sae_core.study.methods.unit.households import require_shared
from sae_core.study.methods.unit.inputs import UnitInputs, unit_inputs
from sae_core.study.methods.unit.options import IncomeOptions, UnitOptions
from sae_core.study.methods.unit.response import Response
from sae_core.survey.indicators import INDICATORS
from sae_core.unit_level.fitting import TransformationName, UnitFit, fit_unit_model
from sae_core.unit_level.nested_error import NestedErrorModel
from sae_core.unit_level.quantities import Quantity
from sae_core.unit_level.selection import select_columns
from sae_core.unit_level.transformation_choice import CANDIDATES, Trial, best_trial, try_transformation

Options = TypeVar("Options", bound=UnitOptions)

_REMEMBERED_VALUES = 8_000_000
_REMEMBERED_FITS = 32  # of one set of covariates
_SCORES = np.linspace(-3.5, 3.5, 57)


@dataclass(frozen=True, eq=False)
class FitCache:
    """One set of covariates, with every fit that has been made on it."""

    model: NestedErrorModel
    _fits: dict[tuple[bytes, str, float], UnitFit] = field(default_factory=dict)

    def fit(self, income: Floats, name: TransformationName, shift: float) -> UnitFit:
        key = (_digest(income), name, shift if name == "log" else 0.0)
        if key not in self._fits:
            if len(self._fits) >= _REMEMBERED_FITS:
                del self._fits[next(iter(self._fits))]
            self._fits[key] = fit_unit_model(self.model, income, name, shift=shift)
        return self._fits[key]

    def residual_quantiles(self, income: Floats, shift: float) -> pd.DataFrame:
        names: list[TransformationName] = [*_possible(income, shift), "zero_skewness", "box_cox"]
        shares = special.ndtr(scores := _SCORES[special.ndtr(-np.abs(_SCORES)) * len(income) >= 1])
        fits = {name: self.fit(income, name, shift) for name in names}
        return pd.DataFrame(
            {k: np.quantile(self.model.residuals(f.fits, f.y), shares) for k, f in fits.items()}, scores
        )


# Kept for as long as the census file is, so that a new poverty line or indicator needs no new fit.
_MEMORY: WeakKeyDictionary[object, OrderedDict[bytes, FitCache]] = WeakKeyDictionary()


def _digest(*arrays: np.ndarray) -> bytes:
    return b"".join(hashlib.sha1(array.tobytes("A"), usedforsecurity=False).digest() for array in arrays)


def fit_cache(inputs: UnitInputs, scale_column: str | None) -> FitCache:
    """Return the fits that were made on these covariates and this census, or an empty cache for them."""
    scale = None if scale_column is None else error_scale(inputs.survey, scale_column, inputs.rows)
    if scale is not None:
        scale = np.bincount(inputs.unit, scale) / np.bincount(inputs.unit)
    key = _digest(inputs.x, inputs.area, np.array(inputs.names), *([] if scale is None else [scale]))
    memory = _MEMORY.setdefault(inputs.census.census.source, OrderedDict())
    found = memory.get(key) or FitCache(NestedErrorModel(inputs.x, inputs.area, inputs.names, scale))
    memory[key] = found
    memory.move_to_end(key)
    while len(memory) > 1 and sum(each.model.x.size for each in list(memory.values())) > _REMEMBERED_VALUES:
        memory.popitem(last=False)
    return found


def error_scale(survey: SurveyData, column: str, rows: np.ndarray) -> Floats:
    """Return the column to which those rows' error variances are proportional."""
    scale = survey.table.numbers(column)
    problem = msg("an error variance must be positive. Correct it, or choose another column.")
    survey.table.table.refuse(column, rows & ~(scale > 0), problem)
    return scale[rows]


def of_units(inputs: UnitInputs, values: Floats) -> Floats:
    """Return a value for each unit of the fit, from one for each survey row. A household's members must agree."""
    require_shared(inputs.survey, values, inputs.rows, inputs.unit, inputs.first_rows)
    return values[inputs.first_rows]


def with_candidates(data: StudyData, options: Options) -> Options:
    """Where the options list none, offer selection the areas' columns and the variables that both files have alike."""
    if options.selection == "none" or options.covariates or options.factors:
        return options
    kinds, shared = sound_shared_covariates(data), shared_columns(data)
    of_areas = [column for column in candidate_covariates(data) if column not in shared]
    return options.model_copy(update={"covariates": kinds["covariates"] + of_areas, "factors": kinds["factors"]})


def selected(data: StudyData, options: Options, y: Floats, *, binary: bool) -> tuple[Options, pd.DataFrame | None]:
    """The options with their covariates chosen, and the path that led there. `y` runs over the survey's rows."""
    if options.selection == "none":
        return options, None
    method, options = options.selection, with_candidates(data, options)
    inputs = unit_inputs(data, options)
    columns = [term.column for term in inputs.terms]
    chosen, path = select_columns(inputs.x, inputs.area, of_units(inputs, y), columns, method=method, binary=binary)
    kept = {key: [column for column in getattr(options, key) if column in chosen] for key in ("covariates", "factors")}
    return options.model_copy(update={**kept, "selection": "none"}), path


def _possible(income: Floats, shift: float) -> list[TransformationName]:
    return [name for name in CANDIDATES if name != "log" or income.min() + shift > 0]


def chosen_transformations(
    inputs: UnitInputs, response: Response, options: IncomeOptions, progress: Progress = no_progress
) -> tuple[dict[TransformationName, list[Quantity]], dict[str, list[Trial]]]:
    """The quantities that each transformation serves, and the trials behind each automatic choice."""
    models, income = fit_cache(inputs, options.scale_column), of_units(inputs, response.values)

    def tried(quantity: Quantity, line: Floats) -> list[Trial]:
        found = []
        for name in _possible(income, options.shift):
            progress(0.0)
            found.append(try_transformation(models.fit(income, name, options.shift), quantity, income, line))
        return found

    served: dict[Any, list[Quantity]] = defaultdict(list)
    trials = {}
    for quantity in response.quantities:
        indicator, line = quantity.indicator, response.lines[quantity.line][inputs.first_rows]
        name = "none" if response.is_linear else options.choice("transformation", indicator)
        if name == AUTO and indicator.is_additive:
            trials[indicator.name] = tried(quantity, line)
            name = best_trial(trials[indicator.name], indicator).transformation
        elif name == AUTO:
            # These need the right mean and, as a poverty rate does, the right shape.
            name = best_trial(tried(Quantity(INDICATORS["mean"]), line), INDICATORS["poverty_rate"]).transformation
        served[name].append(quantity)
    return served, trials
