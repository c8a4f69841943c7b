"""From a unit-level prediction to an estimator's tables, and from several territories' results to one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats
from sae_core.language import msg
from sae_core.modelling.draws import Draws, quantile_interval, wald_interval
from sae_core.modelling.summary import ModelSummary
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.base import JointErrors, MethodOutput, ModelReport
from sae_core.study.methods.output_tables import model_table, range_notices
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


def nothing_to_estimate(indicator: Indicator) -> Notice:
    text = msg(
        "{indicator} is not estimated, because it does not vary or is undefined in these data. Check the poverty line.",
        indicator=indicator.title,
    )
    return Notice("indicator_refused", text)


def varying(
    indicators: Sequence[Indicator], values: Callable[[Indicator], Floats], output: MethodOutput
) -> list[Indicator]:
    """Those whose rows differ. The others get a notice."""
    constant = [indicator for indicator in indicators if np.nanmin(own := values(indicator)) == np.nanmax(own)]
    if len(constant) == len(indicators):
        raise InputError(nothing_to_estimate(constant[0]).message)
    output.notices.extend(map(nothing_to_estimate, constant))
    return [indicator for indicator in indicators if indicator not in constant]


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
        if areas.empty:
            output.notices.append(nothing_to_estimate(indicator))
            continue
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
    first, joint = outputs[0], {name: own for output in outputs for name, own in output.joint.items()}
    names = dict.fromkeys(name for output in outputs for name in output.tables)

    def side_by_side(name: str) -> JointErrors:
        draws = [output.joint[name].draw() for output in outputs if name in output.joint]
        fields: list[list[Floats | None]] = [[getattr(each, key) for each in draws] for key in vars(draws[0])]
        whole = Draws(*(None if own[0] is None else np.hstack(own) for own in fields))  # type: ignore[arg-type]
        return replace(joint[name], draw=lambda: whole)

    return MethodOutput(
        tables={name: pd.concat([each.tables[name] for each in outputs if name in each.tables]) for name in names},
        joint={name: side_by_side(name) for name in joint},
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
