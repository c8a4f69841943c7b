"""Census EB, as a study runs it."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from sae_core.arrays import Floats
from sae_core.diagnostics.dependence import dependence_notices
from sae_core.language import N_, Message, Percent, msg
from sae_core.modelling.draws import Draws
from sae_core.problems import InputError, Notice
from sae_core.study.comparison import compare_covariates, comparison_notices
from sae_core.study.covariates import suggest_unit_covariates, unit_columns
from sae_core.study.data import StudyData
from sae_core.study.methods.base import (
    AUTO,
    MOLINA,
    JointErrors,
    Method,
    MethodOutput,
    ModelOptions,
    ModelReport,
    RunContext,
    advanced,
    served_indicators,
)
from sae_core.study.methods.model_tables import fit_notices, model_table, range_notices
from sae_core.study.methods.poverty_lines import CensusLine, census_line
from sae_core.study.methods.unit_inputs import UnitInputs, unit_inputs
from sae_core.survey.indicators import Indicator, is_yes_no
from sae_core.tables.limits import MAX_REPLICATES
from sae_core.unit_level.census_eb import SampleRows, UnitFit, census_eb, fit_unit_model
from sae_core.unit_level.choice import CANDIDATES, Trial, best_trial, try_transformation
from sae_core.unit_level.reduction import CensusCells
from sae_core.unit_level.transformations import TransformationName, make_transformation


class CensusEbOptions(ModelOptions):
    transformation: Literal["auto", TransformationName] | dict[str, TransformationName] = Field(
        "auto",
        title=N_("Transformation"),
        description=N_(
            "Automatic: for each indicator, the simplest one that reproduces the sample with normal residuals."
        ),
        json_schema_extra=advanced(),
    )
    shift: float = Field(
        0.0,
        title=N_("Shift of the log"),
        description=N_("Added to the target before the plain log is taken."),
        json_schema_extra=advanced(),
    )
    replicates: int = Field(
        200,
        ge=0,
        le=MAX_REPLICATES,
        title=N_("Bootstrap replicates"),
        description=N_("More give a steadier MSE. 0 gives no MSE."),
        json_schema_extra=advanced(),
    )

    @model_validator(mode="after")
    def _shift_has_a_log(self) -> "CensusEbOptions":
        if self.shift and self.transformation in ("none", "ordered_quantile"):
            raise InputError(msg("A shift belongs to the log transformation. Choose the log, or set the shift to 0."))
        return self


@dataclass(frozen=True, eq=False)
class _Problem:
    inputs: UnitInputs
    census_line: CensusLine
    income: Floats
    line: Floats
    indicators: list[Indicator]
    notices: list[Notice]


def _obstacle(data: StudyData) -> Message | None:
    if data.group is not None and data.spec.census and data.spec.target and data.census is None:
        return msg("The census has no column “{column}”, which the groups need. Add it.", column=data.spec.target.by)
    if data.survey is None or data.census is None:
        return msg("It needs a survey and a census that share some covariates.")
    if is_yes_no(data.survey.target[data.survey.in_scope]):
        return msg("It needs an amount such as income as its target, not a yes or no.")
    if not any(map(_serves, data.indicators)):
        return msg("It estimates the poverty rate, gap and severity, the mean and the total, and the study has none.")
    return None


def _serves(indicator: Indicator) -> bool:
    return indicator.is_additive and indicator.basis == "target"


def _problem(data: StudyData, options: CensusEbOptions) -> _Problem:
    survey, census = data.survey, data.census
    assert survey and census and data.spec.survey  # _obstacle has seen to it
    inputs, lines = unit_inputs(data, survey, census, options), census_line(data, survey, census)
    income = survey.target[inputs.rows]
    line = np.ones(len(income)) if survey.line is None else survey.line[inputs.rows]
    if np.ptp(income) == 0:
        raise InputError(
            msg("The target has the same value in every row, so there is nothing to model. Choose another column.")
        )
    served, notices = served_indicators(data, _serves)
    indicators, notices = served, [*notices, *inputs.notices, *lines.notices]
    if lines.relative:
        if options.shift:
            raise InputError(
                msg(
                    "Income is modelled relative to its line here, so a shift in money has no meaning. Use log_shift "
                    "instead."
                )
            )
        income, line = income / line, np.ones(len(income))
        indicators = [indicator for indicator in indicators if indicator.needs_line]
        if refused := [indicator.title for indicator in served if not indicator.needs_line]:
            text = msg(
                "Not estimated, because the census has no poverty line to turn relative income back into money: "
                "{indicators}. Add the line to the census, or estimate these in a study without poverty indicators.",
                indicators=refused,
            )
            notices.append(Notice("indicator_refused", text))
    if data.spec.survey.size and not census.spec.size:
        text = msg(
            "The survey's rows are households with a size, and the census has no size. If its rows are households "
            "too, choose its size column: otherwise the estimates count households, not people."
        )
        notices.append(Notice("census_without_size", text))
    notices += comparison_notices(compare_covariates(data, options.covariates, options.factors))
    return _Problem(inputs, lines, income, line, indicators, notices)


def _check(data: StudyData, options: CensusEbOptions) -> list[Notice]:
    problem = _problem(data, options)
    model = problem.inputs.model
    if any(options.choice("transformation", indicator) == "log" for indicator in problem.indicators):
        make_transformation("log", problem.income, model, shift=options.shift)
    return problem.notices


def _choose(
    problem: _Problem, options: CensusEbOptions, context: RunContext
) -> tuple[dict[UnitFit, list[Indicator]], dict[str, list[Trial]]]:
    """The fits to use with the indicators that each serves, and the trials behind each automatic choice."""
    fits: dict[str, UnitFit] = {}

    def fitted(name: TransformationName) -> UnitFit:
        if name not in fits:
            context.progress(0.0)
            fits[name] = fit_unit_model(problem.inputs.model, problem.income, name, shift=options.shift)
        return fits[name]

    possible = [name for name in CANDIDATES if name != "log" or problem.income.min() + options.shift > 0]
    served, trials = defaultdict(list), {}
    for indicator in problem.indicators:
        name = options.choice("transformation", indicator)
        if name == AUTO:
            trials[indicator.name] = [
                try_transformation(fitted(each), indicator, problem.income, problem.line) for each in possible
            ]
            name = best_trial(trials[indicator.name], indicator).transformation
        served[fitted(name)].append(indicator)
    return served, trials


def _run(data: StudyData, options: CensusEbOptions, context: RunContext) -> MethodOutput:
    problem = _problem(data, options)
    inputs, codes = problem.inputs, problem.inputs.sampled.categories
    served, trials = _choose(problem, options, context)
    tables, joint, models, notices, people = {}, {}, [], list(problem.notices), pd.Series()
    sample = SampleRows(inputs.survey.design.weights[inputs.rows], problem.line)
    for position, (fit, indicators) in enumerate(served.items()):
        cells = inputs.reduce(fit, problem.census_line.value)
        people = pd.Series(np.bincount(cells.area, cells.people), index=cells.codes)
        if position == 0:
            notices += _coverage_notices(inputs, cells)
            psu = inputs.survey.design.psu[inputs.rows]
            notices += dependence_notices(problem.income, fit.model.residuals(fit.fits, fit.y), fit.model.area, psu)
        found = census_eb(
            fit,
            codes,
            cells,
            indicators,
            rng=context.rng(),
            replicates=options.replicates,
            sample=None if options.benchmark == "none" else sample,
            progress=context.part(position, len(served)),
        )
        summary = fit.model.summary(fit.fits, fit.y, codes)
        remarks = fit_notices(summary)
        if fit.name == "ordered_quantile" and not all(indicator.needs_line for indicator in indicators):
            text = msg(
                "Under the ordered quantile, means and totals rest on the sample's few highest incomes, and their "
                "MSE leaves that uncertainty out. Compare them with another transformation."
            )
            remarks.append(Notice("ordered_quantile_mean", text))
        for column, indicator in enumerate(indicators):
            scale = people if indicator.is_total else pd.Series(1.0, index=cells.codes)
            tables[indicator.name] = model_table(found.areas[indicator.name], scale)
            remarks += range_notices(data, found.areas[indicator.name], indicator)
            if found.replicates:
                joint[indicator.name] = JointErrors.of(Draws.of(found.replicates, column).scaled(scale.to_numpy()))
        names = [indicator.name for indicator in indicators]
        shift = fit.transformation.shift
        models.append(
            ModelReport(
                indicators=names,
                summary=summary,
                choices={"transformation": fit.name},
                details={} if shift is None else {"shift": shift},
                trials={name: trials[name] for name in names if name in trials},
                notices=remarks,
            )
        )
    settled = options.settled({name: model.choices for model in models for name in model.indicators})
    if not any(fit.name == "log" for fit in served) and options.shift:
        settled = settled.model_copy(update={"shift": 0.0})
    return MethodOutput(tables=tables, joint=joint, models=models, notices=notices, settled=settled, population=people)


def _coverage_notices(inputs: UnitInputs, cells: CensusCells) -> list[Notice]:
    expected = float(inputs.census.people[inputs.area_frame.index].sum())
    missing = expected - float(cells.people.sum())
    file = inputs.census.census.name
    if len(cells.codes) == 0:
        raise InputError(msg("{file}: no row has all the covariates. Leave out the empty ones.", file=file))
    if missing <= 1e-9 * expected:
        return []
    text = msg(
        "{file}: people who lack a covariate or a poverty line ({count}, or {share}) are left out, so the estimates "
        "describe the others. Fill the gaps, or leave those covariates out.",
        file=file,
        count=round(missing),
        share=Percent(missing / expected),
    )
    return [Notice("census_rows_left_out", text)]


CENSUS_EB = Method(
    name="census_eb",
    short_name="eb",
    title=msg("Census EB"),
    summary=msg(
        "Models each person's income and predicts it across the census. Often the most precise, if the model holds."
    ),
    in_plain_words=msg(
        "The survey shows how income goes with things that the census also records. That is applied to everyone in the "
        "census, and corrected by what the survey found in each area."
    ),
    references=(MOLINA, "Molina, I. and Rao, J. N. K. (2010). Canadian Journal of Statistics 38, 369-385."),
    options=CensusEbOptions,
    run=_run,
    obstacle=_obstacle,
    check=_check,
    columns=unit_columns,
    suggest=suggest_unit_covariates,
    is_main=True,
)
