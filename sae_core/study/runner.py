"""Running a study. The dashboard, the command line and the Python API all come through here."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sae_core.diagnostics.aggregate import Aggregate, aggregate_notices
from sae_core.language import Message, msg
from sae_core.problems import InputError, Notice
from sae_core.study.checks import data_notices, supported
from sae_core.study.data import StudyData
from sae_core.study.methods import METHODS
from sae_core.study.methods.base import EstimatorOptions, MethodOutput, RunContext
from sae_core.study.results import EstimatorResult, Run
from sae_core.study.schema import Study
from sae_core.survey.direct import direct_estimates
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import QualityRule

# Called with the share done and the step's title. It may raise to cancel the run.
StepProgress = Callable[[float, Message], None]


def run(study: Study, data: StudyData, progress: StepProgress | None = None) -> Run:
    if not study.estimators:
        raise InputError(msg("The study has no estimator. Add at least one."))
    results = []
    for position, options in enumerate(study.estimators):
        method = METHODS[options.method]

        def report(share: float, position: int = position, title: Message = method.title) -> None:
            if progress:
                progress((position + share) / len(study.estimators), title)

        report(0.0)
        with supported(data, options):
            output = method.run(data, options, RunContext(study.settings.seed, options.name, report))
        results.append(_result(data, options, output, study.settings.quality))
    notices = data_notices(data)
    if data.known_population is None and any(result.aggregates for result in results):
        text = msg(
            "The areas' populations are not known, so the models are added up over the sampled areas only, by the "
            "survey's weights (or equally, without a survey). Give a population column for a better check."
        )
        notices.append(Notice("no_population", text))
    return Run(study=study, data=data, estimators=results, data_notices=notices)


def _result(data: StudyData, options: EstimatorOptions, output: MethodOutput, rule: QualityRule) -> EstimatorResult:
    tables, aggregates, remarks = {}, {}, {}
    for indicator in data.indicators:
        if indicator.name not in output.tables:
            continue
        tables[indicator.name] = table = _completed(data, output.tables[indicator.name], indicator, rule)
        if output.models:
            population = data.population if output.population is None else output.population
            aggregates[indicator.name] = aggregate = _aggregate(data, table["estimate"], population, indicator)
            remarks[indicator.name] = aggregate_notices(aggregate, indicator) + _uncovered(data, table.index)
    return EstimatorResult(options=options, output=output, tables=tables, aggregates=aggregates, remarks=remarks)


def _completed(data: StudyData, table: pd.DataFrame, indicator: Indicator, rule: QualityRule) -> pd.DataFrame:
    codes = data.codes[data.codes.isin(table.index)]
    table = table.reindex(index=codes, columns=["estimate", "mse", "lower", "upper", "source", "df", "deff", "n_eff"])
    n = data.direct(indicator)["n"]
    table["n"] = n.reindex(codes, fill_value=0) if n.notna().any() else np.nan
    table["name"] = data.names
    table["cv"] = np.sqrt(table["mse"]) / table["estimate"].abs().where(table["estimate"] != 0)
    table["quality"] = rule.verdicts(table, is_rate=indicator.is_rate)
    return table


def _aggregate(data: StudyData, estimates: pd.Series, population: pd.Series, indicator: Indicator) -> Aggregate:
    people = population.reindex(estimates.index)
    people = people[people > 0] if (people > 0).any() else pd.Series(1.0, index=estimates.index)
    direct = data.direct(indicator)
    if data.survey is None:
        people = people[people.index.isin(direct.index)]
    shares = pd.Series(1.0, index=people.index) if indicator.is_total else people / people.sum()
    model = float((shares * estimates).sum())
    if data.survey is None:
        variance = (shares**2 * direct["variance"]).sum(min_count=1)
        return Aggregate(model, float((shares * direct["estimate"]).sum()), float(np.sqrt(variance)))
    territory = np.where(data.survey.area.isin(people.index), 0.0, np.nan)
    whole = direct_estimates(data.survey.design, data.survey.values(indicator), territory, total=indicator.is_total)
    whole = whole.reindex([0.0]).iloc[0]
    return Aggregate(model, float(whole["estimate"]), float(np.sqrt(whole["variance"])))


def _uncovered(data: StudyData, covered: pd.Index) -> list[Notice]:
    missing = data.codes.difference(covered, sort=False)
    if missing.empty:
        return []
    text = msg(
        "Areas with no estimate, for want of a covariate, a sampled category, a population or census rows ({count}): "
        "{areas}.",
        count=len(missing),
        areas=data.named(missing),
    )
    return [Notice("areas_not_covered", text)]
