"""GREG and calibration estimators for areas, as a study runs them."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from sae_core.arrays import Floats
from sae_core.language import N_, msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import AREA
from sae_core.study.inputs.suggestions import sound_shared_covariates
from sae_core.study.methods.base import (
    Family,
    Method,
    MethodOutput,
    ModelOptions,
    RunContext,
    advanced,
    served_indicators,
)
from sae_core.study.methods.design_based.auxiliary import (
    KnownMeans,
    is_of_units,
    known_columns,
    known_means,
    needs_microdata,
)
from sae_core.study.methods.design_based.estimates import (
    Form,
    design_based_output,
    require_expanding_weights,
    survey_estimates,
)
from sae_core.study.spec.weights import require_bounds
from sae_core.survey.calibration import Distance
from sae_core.survey.indicators import Indicator
from sae_core.survey.regression import AssistedSample, calibrated_in_each_area, greg_with_common_slopes

# Below this, a variance from an area's own residuals is far too small.
_ROWS_PER_OWN_SLOPE = 10

Estimator = Callable[[AssistedSample, Floats], tuple[Floats, Floats]]


class GregOptions(ModelOptions):
    """The options of the GREG estimator."""

    slopes: Literal["common", "own"] = Field(
        "common",
        title=N_("Slopes"),
        description=N_("One regression for the whole sample, or one for each area, which needs large samples."),
        json_schema_extra=advanced(),
    )
    form: Form = "hajek"


class CalibrationOptions(ModelOptions):
    """The options of the calibration estimator."""

    distance: Distance = Field(
        "linear",
        title=N_("Kind of calibration"),
        description=N_("Linear is GREG with each area's own slopes. Raking keeps the weights above zero."),
        json_schema_extra=advanced(),
    )
    lower: float = Field(
        0.5,
        title=N_("Lowest factor"),
        description=N_("No weight is multiplied by less."),
        json_schema_extra=advanced(distance=["bounded"]),
    )
    upper: float = Field(
        2.0,
        title=N_("Highest factor"),
        description=N_("No weight is multiplied by more."),
        json_schema_extra=advanced(distance=["bounded"]),
    )

    @model_validator(mode="after")
    def _bounds_hold_one(self) -> "CalibrationOptions":
        require_bounds(self.lower, self.upper)
        return self


def _inputs(data: StudyData, options: ModelOptions, *, own_slopes: bool) -> tuple[KnownMeans, list[Notice]]:
    known = known_means(data, options)
    notices = known.notices + served_indicators(data, _serves)[1]
    if not own_slopes:
        return known, notices
    columns = [*options.covariates, *options.factors]
    if of_areas := [column for column in columns if not is_of_units(data, column, column in options.factors)]:
        raise InputError(
            msg(
                "Within an area, only covariates of the person or household can be used. Remove {columns}.",
                columns=of_areas,
            )
        )
    if len(thin := data.sample.index[data.sample["n"] < _ROWS_PER_OWN_SLOPE * known.x.shape[1]]):
        text = msg(
            "Some areas ({count}) have few rows for a regression of their own, so their variances are too small: "
            "{areas}. Use fewer covariates, or GREG with common slopes.",
            count=len(thin),
            areas=data.named(thin),
        )
        notices.append(Notice("few_rows_for_slopes", text))
    return known, notices


def _serves(indicator: Indicator) -> bool:
    return indicator.is_mean_of_rows


def _output(
    data: StudyData, options: ModelOptions, context: RunContext, estimator: Estimator, *, own_slopes: bool
) -> MethodOutput:
    known, notices = _inputs(data, options, own_slopes=own_slopes)

    def estimate(indicator: Indicator, level: str = AREA) -> pd.DataFrame:
        sample, codes = known.sample(level)
        means, variances = estimator(sample, known.survey.values(indicator)[sample.rows])
        table = pd.DataFrame({"estimate": means, "variance": variances}, index=codes)
        direct = survey_estimates(data, indicator, "hajek", level)
        table = table.dropna(subset="estimate").join(direct[["n", "df", "cases"]])
        # Residuals that vanish, or a single PSU, leave a variance that is rounding error.
        usable = (table["variance"] > (1e-8 * np.abs(means[np.isfinite(means)]).max(initial=0)) ** 2) & direct[
            "variance"
        ].notna()
        table["variance"] = table["variance"].where(usable)
        deff = table["variance"] / (direct["variance"] / direct["deff"])
        return table.assign(deff=deff, n_eff=table["n"] / deff)

    return design_based_output(data, options, context, served_indicators(data, _serves)[0], estimate, notices)


def _run_greg(data: StudyData, options: GregOptions, context: RunContext) -> MethodOutput:
    """Estimate each area's mean by GREG: direct + (X̄ - x̄)'B, with X̄ the known means and x̄ the sample's.

    References
    ----------
    Särndal, Swensson and Wretman (1992), Model Assisted Survey Sampling, 10.
    """

    def estimator(sample: AssistedSample, y: Floats) -> tuple[Floats, Floats]:
        if options.slopes == "own":
            return calibrated_in_each_area(sample, y, "linear")
        return greg_with_common_slopes(sample, y, hajek=options.form == "hajek")

    if options.slopes == "common" and options.form != "hajek":
        require_expanding_weights(data)
    return _output(data, options, context, estimator, own_slopes=options.slopes == "own")


def _run_calibration(data: StudyData, options: CalibrationOptions, context: RunContext) -> MethodOutput:
    """Estimate each area's mean with its weights calibrated so that Σ w x equals its known totals."""

    def estimator(sample: AssistedSample, y: Floats) -> tuple[Floats, Floats]:
        return calibrated_in_each_area(sample, y, options.distance, (options.lower, options.upper))

    return _output(data, options, context, estimator, own_slopes=True)


def suggest_shared(data: StudyData) -> dict[str, list[str]]:
    """Suggest the covariates and factors that the survey and the census record alike."""
    return sound_shared_covariates(data)


_CORRECTED = msg(
    "Each figure comes from the people interviewed in that area, corrected for the ways in which they are known to "
    "differ from its population."
)

GREG = Method(
    name="greg",
    family=Family.SIMPLE,
    short_name="greg",
    title=msg("GREG"),
    summary=msg("The direct estimate, corrected for how the area's sample differs from its known population."),
    in_plain_words=_CORRECTED,
    options=GregOptions,
    run=_run_greg,
    takes_census_means=True,
    obstacle=needs_microdata,
    check=lambda data, options: _inputs(data, options, own_slopes=options.slopes == "own")[1],
    columns=known_columns,
    suggest=suggest_shared,
)

CALIBRATION = Method(
    name="calibration",
    family=Family.SIMPLE,
    short_name="calibration",
    title=msg("Calibration"),
    summary=msg("The direct estimate, with each area's weights adjusted to reproduce its own known totals."),
    in_plain_words=_CORRECTED,
    options=CalibrationOptions,
    run=_run_calibration,
    takes_census_means=True,
    obstacle=needs_microdata,
    check=lambda data, options: _inputs(data, options, own_slopes=True)[1],
    columns=known_columns,
    suggest=lambda data: {"factors": sorted(suggest_shared(data)["factors"], key=lambda c: _categories(data, c))[:1]},
)


def _categories(data: StudyData, column: str) -> int:
    return int(data.survey.table.table.frame[column].nunique()) if data.survey else 0
