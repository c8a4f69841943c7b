"""The EBLUP of Battese, Harter and Fuller, as a study runs it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pydantic import Field

from sae_core.diagnostics.dependence import clustering_notices
from sae_core.diagnostics.informative import informative_design, informative_notices
from sae_core.language import N_, Percent, msg
from sae_core.modelling.summary import ModelSummary
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.covariates import suggest_area_covariates
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.suggestions import suggest_unit_covariates
from sae_core.study.methods.base import (
    MOLINA,
    Family,
    Method,
    MethodOutput,
    ModelOptions,
    ModelReport,
    RunContext,
    advanced,
    replicates_field,
    served_indicators,
)
from sae_core.study.methods.design_based.auxiliary import (
    KnownMeans,
    is_of_units,
    known_columns,
    known_means,
    needs_microdata,
)
from sae_core.study.methods.design_based.estimates import known_people
from sae_core.study.methods.output_tables import fit_notices
from sae_core.study.methods.unit.inputs import survey_nesting
from sae_core.study.methods.unit.options import heteroscedasticity_field
from sae_core.study.methods.unit.results import add_prediction, varying
from sae_core.study.methods.unit.selection import error_scale
from sae_core.survey.indicators import Indicator
from sae_core.unit_level.eblup import eblup_problem, minimum_sample_size
from sae_core.unit_level.empirical_best import EbProblem, empirical_best
from sae_core.unit_level.nested_error import NestedErrorModel


class BhfOptions(ModelOptions):
    """The options of the Battese-Harter-Fuller EBLUP."""

    weighted: bool = Field(
        False,
        title=N_("Use the survey's weights"),
        description=N_("The pseudo-EBLUP, which stays right under an informative design."),
    )
    replicates: int = replicates_field(200)
    bias_limit: float = Field(
        0.2,
        gt=0,
        le=1,
        title=N_("Limit of the relative bias"),
        description=N_("The diagnostics give the sample size that an area needs to stay within it."),
        json_schema_extra=advanced(),
    )
    heteroscedasticity: str | None = heteroscedasticity_field()


def _model(data: StudyData, options: BhfOptions) -> tuple[KnownMeans, NestedErrorModel, pd.Index, list[Notice]]:
    known, column = known_means(data, options), options.heteroscedasticity
    assert known.basis is not None
    sampled = known.survey.area[known.rows].cat.remove_unused_categories().array
    scale = error_scale(known.survey, column, known.rows) if column else None
    model = NestedErrorModel(known.x @ np.linalg.inv(known.basis), sampled.codes.astype(np.int64), known.names, scale)
    notices = served_indicators(data, lambda indicator: indicator.is_mean_of_rows)[1] + known.notices
    return known, model, sampled.categories, notices


def _run(data: StudyData, options: BhfOptions, context: RunContext) -> MethodOutput:
    """Estimate each area's means by the EBLUP under y = x'β + u + e, with a parametric bootstrap MSE.

    References
    ----------
    Battese, Harter and Fuller (1988), JASA 83, 28-36.
    """
    known, model, sampled, notices = _model(data, options)
    assert known.basis is not None
    survey, rows, people = known.survey, known.rows, known_people(data).reindex(known.means.index).dropna()
    if not people.index.isin(sampled).any():
        raise InputError(msg("No sampled area has all the covariates. Check the area codes and the missing values."))
    means, sizes = known.means.loc[people.index] @ np.linalg.inv(known.basis), survey.sizes[rows]
    weights, output = survey.design.weights[rows], MethodOutput(tables={}, settled=options, notices=notices)
    indicators = varying(
        [each for each in data.indicators if each.is_mean_of_rows], lambda i: survey.values(i)[rows], output
    )
    for position, indicator in enumerate(indicators):
        y = survey.values(indicator)[rows]
        problem = eblup_problem(model, y, sampled, means, people, sizes, weights / sizes if options.weighted else None)
        problem = replace(problem, nesting=survey_nesting(survey, rows, census_of_people=not survey.spec.size))
        if options.benchmark != "none":
            problem = replace(problem, weights=weights, lines={None: np.ones(len(y))})
        replicates, progress = 0 if context.point_only else options.replicates, context.part(position, len(indicators))
        prediction = empirical_best(problem, rng=context.rng(), replicates=replicates, progress=progress)
        remarks = add_prediction(output, data.named, prediction, [indicator], people.index, people.index.isin(sampled))
        summary, residuals = problem.structure.summary(influence=context.checked), model.residuals(problem.fit.fits, y)
        shift, p_value = informative_design(model.x, residuals, model.area, weights / sizes)
        least = _least_sample(problem, summary, means, prediction.estimates[0], options.bias_limit)
        measures = {**summary.measures, "informative_p_value": p_value, "minimum_sample_size": least}
        remarks += fit_notices(summary) + _small_sample_notices(data, indicator, least, options.bias_limit)
        remarks += [] if options.weighted else informative_notices(shift, p_value)
        summary = replace(summary, measures=measures)
        output.models.append(ModelReport(indicators=[indicator.name], summary=summary, choices={}, notices=remarks))
        if position == 0 and context.checked and problem.clustering:
            notices += clustering_notices(problem.clustering.design_effect)
    return output


def _least_sample(
    problem: EbProblem, summary: ModelSummary, means: pd.DataFrame, estimates: np.ndarray, limit: float
) -> float:
    synthetic = means.to_numpy() @ summary.coefficients["estimate"].to_numpy()
    error_variance = (summary.sigma2_e or 0.0) / float(np.mean(1 / problem.fit.model.scale))
    return minimum_sample_size(estimates, synthetic, summary.sigma2_u, error_variance, limit)


def _small_sample_notices(data: StudyData, indicator: Indicator, least: float, limit: float) -> list[Notice]:
    small = data.codes[data.sample["n"].reindex(data.codes, fill_value=0) < least]
    text = msg(
        "{indicator}: with fewer than {least} sampled rows, an area's bias could exceed {limit} of its value. Such "
        "areas ({count}): {areas}.",
        indicator=indicator.title,
        least=round(least) if np.isfinite(least) else 0,
        limit=Percent(limit),
        count=len(small),
        areas=data.named(small),
    )
    return [Notice("below_minimum_sample", text, "info")] if len(small) else []


def _columns(data: StudyData) -> dict[str, list[str]]:
    table = data.survey.table.table if data.survey else None
    numeric = [column for column in table.columns if table.is_numeric(column)] if table else []
    return known_columns(data) | {"heteroscedasticity": numeric}


def _suggest(data: StudyData) -> dict[str, list[str]]:
    if data.census:
        return suggest_unit_covariates(data)
    own = [column for column in known_columns(data)["covariates"] if is_of_units(data, column, False)]
    return {"covariates": own or suggest_area_covariates(data)}


BHF = Method(
    name="bhf",
    family=Family.OTHER,
    data_options=("heteroscedasticity",),
    short_name="bhf",
    title=msg("BHF EBLUP"),
    summary=msg("A linear model of the survey's rows. It needs only the covariates' area means, not a census."),
    in_plain_words=msg(
        "The survey shows how the figure goes with things whose averages are known in every area. That is applied to "
        "those averages, and corrected by what the survey found in each area."
    ),
    references=(MOLINA, "Battese, G. E., Harter, R. M. and Fuller, W. A. (1988). JASA 83, 28-36."),
    options=BhfOptions,
    run=_run,
    obstacle=needs_microdata,
    check=lambda data, options: _model(data, options)[3],
    columns=_columns,
    suggest=_suggest,
    has_first_look=True,
    takes_census_means=True,
)
