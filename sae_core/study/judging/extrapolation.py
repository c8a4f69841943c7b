"""Finding the areas whose covariates lie far from those that a model was fitted to, whatever the method."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.language import msg
from sae_core.modelling.extrapolation import far_out
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.judging.evidence import is_at_edge
from sae_core.study.methods import METHODS
from sae_core.study.methods.base import EstimatorOptions, MethodOutput

# In standard deviations of the survey's rows. Area means that differ by less are alike to a model of people.
_LEAST_GAP = 0.25


def with_extrapolation(data: StudyData, options: EstimatorOptions, output: MethodOutput) -> MethodOutput:
    """Mark the areas that a method extrapolates to, in a column `extrapolated`, and name them with their covariates."""
    listed = METHODS[options.method].covariates_used(data, options)
    factors = [*getattr(options, "factors", []), *getattr(output.settled, "factors", [])]  # a method may choose them
    numeric = [column for column in dict.fromkeys(listed) if column not in factors]
    known = dict(_area_values(data, numeric))
    tables, remarks = dict(output.tables), dict(output.remarks)
    found: dict[tuple[str, bytes], pd.Series] = {}
    for indicator in (each for each in data.indicators if known and each.name in tables):
        table = tables[indicator.name]
        used = table.index[table["source"] != "synthetic"]
        fitted = data.codes.isin(used if len(used) else data.sampled)
        far = pd.DataFrame(index=table.index)
        for column in _in_model(output, indicator.name, list(known)):
            if (key := (column, fitted.tobytes())) not in found:
                found[key] = _far_areas(data, *known[column], fitted)
            far = far.join(found[key].rename(column)) if found[key].any() else far
        if far.any(axis=None):
            tables[indicator.name] = table.assign(extrapolated=far.any(axis=1))
            remarks[indicator.name] = [*remarks.get(indicator.name, []), _notice(data, far[far.any(axis=1)])]
    return replace(output, tables=tables, remarks=remarks)


def with_edges(data: StudyData, output: MethodOutput) -> MethodOutput:
    """Mark the estimates that are at the edge of their range, before benchmarking moves them off it."""
    tables = dict(output.tables)
    for indicator in (each for each in data.indicators if each.name in tables):
        table = tables[indicator.name]
        if (held := is_at_edge(table["estimate"], indicator)).any():
            tables[indicator.name] = table.assign(out_of_range=held | table.get("out_of_range", False))
    return replace(output, tables=tables)


def _area_values(data: StudyData, columns: list[str]) -> Iterator[tuple[str, tuple[pd.Series, Floats | None]]]:
    """Each numeric covariate's value or mean by area and, for one of people, its values in the survey's rows."""
    survey, census, areas = data.survey, data.census, data.areas
    of_rows = [c for c in columns if survey and survey.table.has(c) and survey.table.table.is_numeric(c)]
    counted = [column for column in of_rows if census and census.census.has(column)]
    if census:
        with suppress(InputError):  # a column that is no number there was no numeric covariate
            census.read_means(counted)
    for column in columns:
        with suppress(InputError):
            rows = survey.table.numbers(column) if survey and column in of_rows else None
            if census and column in counted:
                yield column, (census.area_means(column)["mean"].reindex(data.codes), rows)
            elif areas and areas.has(column) and areas.table_of(column).is_numeric(column):
                yield column, (data.area_covariate(column), rows)


def _in_model(output: MethodOutput, indicator: str, columns: list[str]) -> list[str]:
    """The columns that a selection kept, or all where there was none."""
    models = [model for model in output.models if indicator in model.indicators]
    selected = [
        (model.steps and model.steps.selection) or (model.unit_steps and model.unit_steps.selection is not None)
        for model in models
    ]
    if not (models and all(selected)):
        return columns
    terms = {term for model in models for term in model.summary.coefficients["term"]}
    return [column for column in columns if column in terms]


def _far_areas(data: StudyData, values: pd.Series, rows: Floats | None, fitted: np.ndarray) -> pd.Series:
    means = values.to_numpy(float)
    if rows is None or data.survey is None or not np.isfinite(seen := rows[data.survey.in_scope]).any():
        return pd.Series(far_out(means, fitted), values.index)
    sd = float(np.nanstd(seen))
    far = far_out(means, fitted, least_gap=_LEAST_GAP * sd)
    if (far & fitted).any():
        # Where the area's own sample is as unusual as its census, the model has seen such people.
        own = pd.Series(rows).groupby(data.survey.area.to_numpy()).mean().reindex(values.index).to_numpy()
        far &= ~(fitted & (np.abs(means - own) < np.abs(means - np.nanmedian(means[fitted])) / 2))
    # No mean can lie beyond all the rows, unless the two files measure different things.
    return pd.Series(far | (means < np.nanmin(seen) - sd) | (means > np.nanmax(seen) + sd), values.index)


def _notice(data: StudyData, far: pd.DataFrame) -> Notice:
    text = msg(
        "Some areas ({count}) have a covariate far outside the values that the model learned from: {areas}. They are "
        "at best marked for caution, and suppressed if they have no sample. The covariates are: {columns}.",
        count=len(far),
        areas=data.named(far.index),
        columns=list(far.sum().sort_values(ascending=False, kind="stable").index),
    )
    return Notice("extrapolated", text)
