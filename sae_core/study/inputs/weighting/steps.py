"""The weight steps in their order: response, calibration, trimming."""

import re
from dataclasses import replace

import numpy as np

from sae_core.arrays import Flags, Floats
from sae_core.language import Percent, msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.design import expansion
from sae_core.study.inputs.geography import REGION
from sae_core.study.inputs.weighting.margins import calibrate
from sae_core.study.inputs.weighting.response import adjust_for_response
from sae_core.study.inputs.weighting.rows import STEP_TITLES, SurveyRows, Weighting
from sae_core.study.spec.presets import skipped
from sae_core.study.spec.sections import DataSpec, SurveySpec
from sae_core.survey.design import SampleDesign
from sae_core.survey.trimming import potter_trimming, trimmed_to_limits

_ZONE = re.compile(r"zon[ae]|[aá]rea(_ee)?|urban\w*|rural\w*", re.IGNORECASE)


def adjusted_weights(survey: SurveyRows, survey_spec: SurveySpec, study: DataSpec) -> Weighting:
    """Adjust the survey's weights for non-response, and calibrate them.

    Everything before trimming, which needs the target. Without such steps, the record is empty.
    """
    spec, record = study.weights, Weighting()
    if spec.unused_keys:
        text = msg(
            "[weights]: these keys have no effect, because their step is off: {keys}. Choose the outcome column or the "
            "kind of non-response, calibration or trimming, or remove them.",
            keys=spec.unused_keys,
        )
        record.notices.append(Notice("weight_keys_unused", text))
    if spec.outcome:
        adjust_for_response(survey, spec, survey_spec.weight, record)
    elif spec.nonresponse in ("class", "propensity"):
        reason = msg(
            "It needs a column with each unit's outcome in the field, and the rows of those who did not answer."
        )
        record.notices.append(skipped(study.preset, "nonresponse", STEP_TITLES["nonresponse"], reason))
    if spec.calibration == "none":
        return record
    if not (spec.margins or spec.totals or spec.population != "none"):
        reason = msg("It needs totals: a level of population, margins from the census, or given ones.")
        record.notices.append(skipped(study.preset, "calibration", STEP_TITLES["calibration"], reason))
        return record
    rows = survey.table.kept if record.responded is None else survey.table.kept & record.responded
    if not record.steps:
        record.steps["base"] = expansion(survey.table, survey_spec.weight, rows)
    calibrate(survey, spec, spec.calibration, expansion(survey.table, survey_spec.size, rows), record)
    return record


def trimmed(
    survey: SurveyRows, study: DataSpec, design: SampleDesign, values: Floats, sizes: Floats, record: Weighting
) -> SampleDesign:
    """The design with its weights trimmed, by Potter's method or to limits.

    `values` are those whose mean Potter's method protects. The record gains the step.
    """
    spec, rows = study.weights, design.weights > 0
    if spec.trimming == "none":
        return design
    unit_weights, factors = design.weights[rows] / sizes[rows], np.ones(len(rows))
    if not record.steps:
        record.steps["base"] = design.weights / np.where(rows, sizes, 1)
    if spec.trimming == "potter":
        record.trim_by = _usual_groups(survey, study, rows) if spec.trim_by is None else spec.trim_by
        group, titles = survey.classes(record.trim_by, rows)
        potter = potter_trimming(design, rows, group, values[rows], sizes[rows])
        factors[rows], record.trim_groups = potter.factors, potter.groups.set_axis(titles).rename_axis("group")
    else:
        inside = trimmed_to_limits(unit_weights, sizes[rows], *(spec.trim_limits or ()))
        if inside is None:
            raise InputError(
                msg(
                    "The weights cannot keep their sum within these limits, since their mean is {mean}. Widen them.",
                    mean=float(np.average(unit_weights, weights=sizes[rows])),
                )
            )
        factors[rows] = inside / unit_weights
    record.steps["trimming"] = record.latest * factors
    if design.calibration is None or (factors == 1).all():
        return replace(design, weights=design.weights * factors)
    x, after = design.calibration.x, design.calibration.after
    text = msg(
        "Trimming moves the calibrated totals by up to {share}, so the variances take no credit for the calibration.",
        share=Percent(float(np.max(np.abs(x.T @ (after * (factors - 1))) / (abs(x).T @ after).clip(1e-300)))),
    )
    record.notices.append(Notice("trimmed_after_calibration", text, "info"))
    return replace(design, weights=design.weights * factors, calibration=None)


def _usual_groups(survey: SurveyRows, study: DataSpec, rows: Flags) -> list[str]:
    """Region by zone, as far as the survey has them for every row."""
    table, taken = survey.table.table, study.survey.area_columns if study.survey else []
    zones = [
        column
        for column in table.columns
        if _ZONE.fullmatch(column)
        and column not in taken
        and table.categories(column)[rows].nunique(dropna=False) == table.categories(column)[rows].nunique() == 2
    ]
    regions = table.categories(REGION) if survey.table.has(REGION) else survey.geography.of_rows(REGION, survey.area)
    return [REGION, *zones[:1]] if regions[rows].notna().all() else zones[:1]
