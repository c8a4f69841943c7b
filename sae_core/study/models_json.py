"""The record of a run's models and steps, as models.json holds it."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import pandas as pd

from sae_core.modelling.summary import ModelSummary
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.base import AreaSteps, UnitSteps
from sae_core.study.results import EstimatorResult, Run
from sae_core.study.spec.sections import FORMAT


def models_document(run: Run) -> dict[str, Any]:
    """Build the content of models.json: the fitted models, the populations, the benchmarks and the weighting steps."""
    document = {"format": FORMAT, "models": [entry for result in run.estimators for entry in _models(result)]}
    benchmarks = [
        {**_keys(result, indicator), "level": result.options.benchmark, "units": _rows(report)}
        for result in run.estimators
        for indicator, report in result.output.benchmarks.items()
    ]
    # The second level's are those of all groups together, and per person.
    benchmarks += [
        {
            **{key: value for key, value in _keys(result, indicator).items() if key != "group"},
            "level": result.options.benchmark_also,
            "units": _rows(second.report),
        }
        for result in run.estimators
        if result.data.group == run.estimators[0].data.group
        for indicator, second in (result.output.per_person or result.output).second.items()
    ]
    document["populations"] = [_population(part) for part in run.data.parts]
    if benchmarks:
        document["benchmarks"] = benchmarks
    if run.data.survey and (weighting := run.data.survey.weighting).steps:
        document["weights"] = {
            "steps": weighting.summary().to_dict("records"),
            "margins": [] if weighting.margins is None else weighting.margins.to_dict("records"),
            "trimming": [] if weighting.trim_groups is None else _rows(weighting.trim_groups),
        }
    return _finite(document)


def _population(data: StudyData) -> dict[str, Any]:
    found = data.headcount
    return {
        **{key: label for key in ("group", "period") if (label := getattr(data, key)) is not None},
        "source": found.source,
        "areas": int(found.people.count()),
        "people": None if found.obstacle else float(found.people.sum(min_count=1)),
        "description": str(found.description),
    }


def _keys(result: EstimatorResult, indicator: str | None) -> dict[str, Any]:
    part = {key: label for key in ("group", "period") if (label := getattr(result.data, key)) is not None}
    return {"estimator": result.name, **result.data.indicator_keys(indicator), **part}


def _models(result: EstimatorResult) -> Iterator[dict[str, Any]]:
    for model in result.output.models:
        summary = model.summary
        serves_all = summary.sigma2_e is not None and len(result.output.models) == 1
        for served in [model.indicators] if serves_all else [[name] for name in model.indicators]:
            yield {
                **_keys(result, None if serves_all else served[0]),
                "method": result.options.method,
                "converged": summary.converged,
                "coefficients": summary.coefficients.to_dict("records"),
                "sigma2_u": summary.sigma2_u,
                **({} if summary.sigma2_e is None else {"sigma2_e": summary.sigma2_e}),
                "variance_intervals": {name: list(ends) for name, ends in summary.intervals.items()},
                **model.choices,
                **model.details,
                "measures": dict(summary.measures),
                "aggregates": {
                    name: {**asdict(aggregate), "agrees": aggregate.agrees}
                    for name, aggregate in result.aggregates.items()
                    if name in served
                },
                "trials": {
                    name: [asdict(trial) for trial in model.trials[name]] for name in served if name in model.trials
                },
                **(_steps(model.steps) if model.steps else {}),
                **_unit_steps(model.unit_steps),
                **({"unit_part": _unit_part(model.parts.unit)} if model.parts else {}),
                "warnings": [str(notice) for notice in result.notices(*served) if notice.level != "info"],
            }


def _steps(steps: AreaSteps) -> dict[str, Any]:
    record: dict[str, Any] = {"covariates": _rows(steps.covariates.rename_axis("column"))}
    if steps.inclusion:
        record["inclusion"] = steps.inclusion.counts
    if function := steps.inputs.function:
        record["variance_function"] = {"delta": function.delta, "r2": function.r2}
    if steps.selection:
        record["selection"] = asdict(steps.selection)
    return record


def _unit_steps(steps: UnitSteps | None) -> dict[str, Any]:
    return {} if steps is None or steps.selection is None else {"selection_path": steps.selection.to_dict("records")}


def _unit_part(summary: ModelSummary) -> dict[str, Any]:
    variances = {"sigma2_u": summary.sigma2_u, "sigma2_e": summary.sigma2_e}
    return {"coefficients": summary.coefficients.to_dict("records"), **variances, "measures": dict(summary.measures)}


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.reset_index().to_dict("records")


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_finite(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
