"""The survey's design columns, checked and turned into a sample design."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats, Integers
from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.prepared import PreparedTable
from sae_core.study.spec.sections import SurveySpec
from sae_core.survey.design import SampleDesign
from sae_core.survey.replicates import fay_replicates, supplied_replicates

MISSING_VALUE = msg("the value is missing. Fill it in, or remove the row.")


def expansion(table: PreparedTable, column: str | None, rows: Flags) -> Floats:
    """Read a column of weights or sizes, refusing missing and negative ones; 0 outside `rows`."""
    if column is None:
        return rows * 1.0
    values = table.numbers(column)
    table.table.refuse(column, rows & np.isnan(values), MISSING_VALUE)
    table.table.refuse(column, rows & (values < 0), msg("the value is negative. Correct it, or choose another column."))
    return np.where(rows, values, 0.0)


def class_codes(table: PreparedTable, column: str | None, rows: Flags) -> Integers | None:
    """Number a column's classes, such as strata or PSUs, refusing a missing one among `rows`."""
    if column is None:
        return None
    codes = table.table.categories(column).cat.codes.to_numpy()
    table.table.refuse(column, rows & (codes < 0), MISSING_VALUE)
    return codes


def declared_design(
    table: PreparedTable, spec: SurveySpec, unit_weights: Floats, sizes: Floats, rows: Flags, households: Integers
) -> SampleDesign:
    """Build the sample design that the study declares. `unit_weights` are not yet multiplied by `sizes`."""
    strata, psus = (class_codes(table, column, rows) for column in (spec.stratum, spec.psu))
    if psus is None and spec.household:
        psus = households
    design = SampleDesign.declare(
        unit_weights * sizes, strata=strata, psus=psus, households=households, single_psu=spec.single_psu
    )
    if spec.replicate_weights:
        factors = _replicate_factors(table, spec, rows)
        return replace(design, replicates=supplied_replicates(factors, _replicate_scales(spec, factors.shape[1])))
    if spec.variance == "poisson":
        problem = msg("the weight is below 1, and Molina's variance needs weights that expand to the population.")
        table.table.refuse(spec.weight or spec.area_title, rows & (unit_weights < 1), problem)
        return design.as_poisson(1 / np.maximum(unit_weights, 1), households if spec.household else None)
    if spec.fpc:
        design = _without_replacement(table, spec, design, rows)
    if spec.variance in ("fay", "brr"):
        return replace(design, replicates=fay_replicates(design, spec.fay_rho if spec.variance == "fay" else 0.0))
    return replace(design, jackknife=spec.variance == "jackknife")


def replicate_columns(columns: list[str], spec: SurveySpec) -> list[str]:
    """The columns of replicate weights: those listed, or those that are the prefix followed by a number."""
    if not isinstance(spec.replicate_weights, str):
        return spec.replicate_weights or []
    prefix = spec.replicate_weights.casefold()
    return [name for name in columns if name.casefold().startswith(prefix) and name[len(prefix) :].isdecimal()]


def design_notices(design: SampleDesign, spec: SurveySpec) -> list[Notice]:
    """Say what the design assumes about weights, replicates, clusters and strata with a single PSU."""
    notices = []
    if spec.weight is None:
        text = msg("No weight was chosen, so every row counts the same. If the survey has weights, choose them.")
        notices.append(Notice("no_weights", text))
    if design.replicates and design.replicates.supplied:
        text = msg(
            "Variances come from {count} replicate weights. Each squared deviation counts {scale} times, on average: "
            "check that against the survey's manual.",
            count=len(design.replicates.scales),
            scale=float(design.replicates.scales.mean()),
        )
        return [*notices, Notice("replicate_weights", text, "info")]
    if spec.psu is None and spec.household:
        text = msg(
            "No PSU was chosen, so households count as independent. If they were drawn in clusters, the variances "
            "are too small."
        )
        notices.append(Notice("no_psu", text, "info"))
    elif spec.psu is None:
        text = msg(
            "No PSU was chosen, so rows count as independent. If the sample is clustered, the variances are too small."
        )
        notices.append(Notice("no_psu", text, "info"))
    if alone := int(np.sum(design.stratum_sizes == 1)):
        text = msg(
            "Strata with a single PSU: {count}. Their variance follows the rule “{rule}”; the estimates do not "
            "depend on it.",
            count=alone,
            rule=spec.single_psu,
        )
        notices.append(Notice("single_psu_strata", text, "info"))
    return notices


def _without_replacement(table: PreparedTable, spec: SurveySpec, design: SampleDesign, rows: Flags) -> SampleDesign:
    first, *second = [spec.fpc] if isinstance(spec.fpc, str) else spec.fpc or []
    psu_share = _sampled_shares(table, first, design.psu_stratum[design.psu], design.stratum_sizes, rows)
    if not second:
        return design.without_replacement(psu_share)
    units = class_codes(table, spec.second_stage, rows)
    drawn = pd.Series(np.arange(len(rows)) if units is None else units).groupby(design.psu).nunique().to_numpy()
    return design.without_replacement(psu_share, _sampled_shares(table, second[0], design.psu, drawn, rows), units)


def _sampled_shares(table: PreparedTable, column: str, parent: Integers, drawn: Integers, rows: Flags) -> Floats:
    """The column holds the number of units that could have been drawn or, if none is above 1, the share drawn."""
    values = expansion(table, column, rows)
    largest = pd.Series(values).groupby(parent).max().to_numpy()
    problem = msg("the value varies within a stratum or PSU, where it must be the same. Choose another column.")
    table.table.refuse(column, rows & ~np.isclose(values, largest[parent]), problem)
    if largest.max() <= 1:
        return largest
    problem = msg("the population is smaller than the number of units in the sample. Correct it.")
    table.table.refuse(column, rows & (values < drawn[parent]), problem)
    return drawn / np.where(largest > 0, largest, np.inf)


def _replicate_factors(table: PreparedTable, spec: SurveySpec, rows: Flags) -> Floats:
    columns, weights = replicate_columns(table.table.columns, spec), expansion(table, spec.weight, rows)
    if len(columns) < 2:
        raise InputError(
            msg(
                "{file} has fewer than two replicate weights called “{prefix}” and a number. Check how their names "
                "begin.",
                file=table.name,
                prefix=spec.replicate_weights,
            )
        )
    factors = np.ones((len(rows), len(columns)))
    for position, column in enumerate(columns):
        # A replicate weight can be negative, as in the American Community Survey.
        replicate = np.where(rows, table.numbers(column), 0.0)
        table.table.refuse(column, np.isnan(replicate), MISSING_VALUE)
        if not 0.2 < replicate.sum() / weights.sum() < 5:
            problem = msg("it adds up to far more or less than the weight. Replicate weights must include the weight.")
            raise InputError(problem).within(table.table.place(column))
        np.divide(replicate, weights, out=factors[:, position], where=weights > 0)
    return factors


def _replicate_scales(spec: SurveySpec, count: int) -> Floats:
    if isinstance(spec.replicate_scale, list):
        if len(spec.replicate_scale) != count:
            raise InputError(msg("replicate_scale needs one number, or one for each of the {count}.", count=count))
        return np.array(spec.replicate_scale)
    usual = {
        "jackknife": (count - 1) / count,
        "brr": 1 / count,
        "fay": 1 / (count * (1 - spec.fay_rho) ** 2),
        "bootstrap": 1 / (count - 1),
        "successive_difference": 4 / count,
    }
    return np.full(count, spec.replicate_scale or usual[spec.variance])
