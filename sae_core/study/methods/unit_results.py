"""From a unit-level prediction to an estimator's tables, and from several territories' results to one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats
from sae_core.modelling.draws import Draws, quantile_interval, wald_interval
from sae_core.modelling.summary import ModelSummary
from sae_core.problems import Notice
from sae_core.study.data import StudyData
from sae_core.study.methods.base import JointErrors, MethodOutput, ModelReport
from sae_core.study.methods.model_tables import model_table, range_notices
from sae_core.survey.indicators import Indicator
from sae_core.unit_level.empirical_best import Prediction


def predicted_areas(
    found: Prediction, column: int, indicator: Indicator, codes: pd.Index, in_sample: Flags
) -> pd.DataFrame:
    unbounded, mse = found.estimates[column], found.mse[column]
    estimate = np.clip(unbounded, *indicator.bounds)
    lower, upper = np.clip(found.interval[:, column] + (estimate - unbounded), *indicator.bounds)
    columns = {
        "estimate": estimate,
        "mse": np.where(mse > 0, mse, np.nan),
        "lower": np.minimum(lower, estimate),
        "upper": np.maximum(upper, estimate),
        "in_sample": in_sample,
        "out_of_range": np.abs(estimate - unbounded) > 1e-12,
    }
    return pd.DataFrame(columns, index=codes).dropna(subset="estimate")


def add_prediction(
    output: MethodOutput,
    data: StudyData,
    found: Prediction,
    indicators: Sequence[Indicator],
    people: pd.Series,
    in_sample: Flags,
) -> list[Notice]:
    notices = []
    for column, indicator in enumerate(indicators):
        areas = predicted_areas(found, column, indicator, people.index, in_sample)
        scale = (people if indicator.is_total else pd.Series(1.0, people.index))[areas.index]
        output.tables[indicator.name] = model_table(areas, scale)
        notices += range_notices(data, areas, indicator)
        if found.replicates:
            draws = Draws.of(found.replicates, column).scaled(scale.reindex(people.index).to_numpy())
            interval = wald_interval if found.credible is None else quantile_interval
            output.joint[indicator.name] = replace(JointErrors.of(draws), interval=interval)
    return notices


def merged(parts: Mapping[str, MethodOutput]) -> MethodOutput:
    """Territories fitted apart, by name. Each has the same indicators under the same transformations."""
    outputs = list(parts.values())
    first = outputs[0]

    def side_by_side(name: str) -> JointErrors:
        draws = [output.joint[name].draw() for output in outputs]
        fields: list[list[Floats | None]] = [[getattr(each, key) for each in draws] for key in vars(draws[0])]
        whole = Draws(*(None if own[0] is None else np.hstack(own) for own in fields))  # type: ignore[arg-type]
        return replace(first.joint[name], draw=lambda: whole)

    return MethodOutput(
        tables={name: pd.concat([output.tables[name] for output in outputs]) for name in first.tables},
        joint={name: side_by_side(name) for name in first.joint},
        models=[_one_report({name: own.models[k] for name, own in parts.items()}) for k in range(len(first.models))],
        notices=[notice for output in outputs for notice in output.notices],
        population=pd.concat([output.population for output in outputs]),
        settled=first.settled,
    )


def _one_report(reports: Mapping[str, ModelReport]) -> ModelReport:
    """The variances and the measures of fit are averages over the rows; `fits` has each territory's own."""
    summaries = {name: report.summary for name, report in reports.items()}
    variances = {
        name: {"sigma2_u": own.sigma2_u, "sigma2_e": own.sigma2_e, **own.measures} for name, own in summaries.items()
    }
    table = pd.DataFrame(variances).T
    averages = table.mul(table["rows"] / table["rows"].sum(), axis=0).sum()
    added = ["rows", "areas", "log_likelihood", "aic", "bic"]
    averages[added] = table[added].sum()
    coefficients = [
        own.coefficients.assign(term=f"{name}: " + own.coefficients["term"]) for name, own in summaries.items()
    ]
    summary = ModelSummary(
        coefficients=pd.concat(coefficients, ignore_index=True),
        sigma2_u=averages.pop("sigma2_u"),
        sigma2_e=averages.pop("sigma2_e"),
        converged=all(own.converged for own in summaries.values()),
        measures=averages.drop("informative_p_value", errors="ignore").to_dict(),
        areas=pd.concat([own.areas for own in summaries.values()]),
        units=pd.concat([own.units for own in summaries.values()], ignore_index=True).astype({"area": "category"}),
    )
    return replace(
        next(iter(reports.values())),
        summary=summary,
        details={"fits": {name: {**variances[name], **report.details} for name, report in reports.items()}},
        notices=[notice.within(name) for name, report in reports.items() for notice in report.notices],
    )
