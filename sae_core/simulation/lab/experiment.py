"""Running an experiment."""

import os
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.language import Message, msg
from sae_core.problems import InputError, Notice
from sae_core.simulation.lab import scores
from sae_core.simulation.lab.bench import Bench, Outcome, bench
from sae_core.simulation.lab.helpers import Opener, helpers
from sae_core.simulation.lab.plan import Plan
from sae_core.simulation.lab.populations import chosen_population
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods import estimator_title
from sae_core.study.runner import StepProgress
from sae_core.study.schema import Study
from sae_core.survey.indicators import Indicator

_PREPARING, _SAMPLING = msg("Preparing the population"), msg("Estimating from each sample")
_MOST_VALUES = 30_000_000
_FAILURES_TO_GIVE_UP = 5


@dataclass(frozen=True, kw_only=True, eq=False)
class Experiment:
    plan: Plan  # with the population that was used
    indicators: list[Indicator]
    estimators: dict[str, Message]  # their titles
    methods: dict[str, str]  # of each estimator
    areas: pd.DataFrame  # by estimator, indicator and area
    summary: pd.DataFrame  # by estimator, indicator and class of sample size
    units: int
    sample_size: float
    notices: list[Notice]


def usual_workers(samples: int) -> int:
    """Each must make the population again, which a few samples do not repay."""
    return max(1, min(os.cpu_count() or 1, 4, samples // 10))


def experiment(
    study: Study,
    data: StudyData,
    plan: Plan,
    progress: StepProgress | None = None,
    *,
    opener: Opener | None = None,
    workers: int = 1,
) -> Experiment:
    """With an `opener`, `workers` processes share the samples. Their number changes no result."""
    report = progress or (lambda share, step: None)
    if not study.estimators:
        raise InputError(msg("The study has no estimator. Add at least one."))
    if plan.samples * len(data.indicators) * len(study.estimators) * len(data.codes) > _MOST_VALUES:
        raise InputError(msg("That is too many results to hold. Ask for fewer samples, estimators or indicators."))
    plan = plan.model_copy(update={"population": chosen_population(study, data, plan.population)})
    report(0.0, _PREPARING)
    with ExitStack() as stack:
        mine: Iterator[int] = iter(range(1, plan.samples))
        others: list[Future[dict[int, Outcome]]] = []
        if opener and workers > 1:
            mine, others = stack.enter_context(helpers(opener, plan, workers - 1))
        ready = stack.enter_context(bench(study, data, plan))
        outcomes = {0: ready.first}
        for position in mine:
            report(position / plan.samples, _SAMPLING)
            outcomes[position] = ready.outcome(position)
            if len(outcomes) == _FAILURES_TO_GIVE_UP:
                _require_estimates(list(outcomes.values()))
        for other in others:
            outcomes |= other.result()
        return _scored(ready, plan, [outcomes[position] for position in range(plan.samples)])


def _require_estimates(outcomes: list[Outcome]) -> None:
    if not any(each.tables for each in outcomes):
        raise InputError(next(iter(outcomes[0].faults.values())))


def _scored(ready: Bench, plan: Plan, outcomes: list[Outcome]) -> Experiment:
    _require_estimates(outcomes)
    world, n = ready.world, np.array([each.n for each in outcomes])
    whole, classes, areas, summary = world.surveyed(ready.blank, world.everyone()), scores.size_classes(n), [], []
    served, missing = {key for each in outcomes for key in each.tables}, np.full((len(world.codes), 4), np.nan)
    titles = {name: estimator_title(name, options.method) for name, options in ready.options.items()}
    for name, indicator in (
        (name, each) for name in titles for each in whole.indicators if (name, each.name) in served
    ):
        estimate, mse, lower, upper = np.array(
            [each.tables.get((name, indicator.name), missing) for each in outcomes]
        ).transpose(2, 0, 1)
        true = whole.direct(indicator)["estimate"].reindex(world.codes).to_numpy()
        found = scores.Outcomes(
            truth=true,
            estimate=estimate,
            mse=mse,
            covered=np.where(np.isfinite(lower + true), (lower <= true) & (true <= upper), np.nan),
            n=n,
            low_is_needy=indicator.lowest_comes_first,
        )
        keys = {"estimator": name, "indicator": indicator.name}
        table = pd.DataFrame({**keys, "area": world.codes, "name": world.source.names[world.codes].to_numpy()})
        areas.append(table.join(scores.by_area(found)).query("samples > 0"))
        table = scores.by_size(found, classes)
        summary.append(pd.DataFrame(keys, table.index).join(table))
    return Experiment(
        plan=plan,
        indicators=[each for each in whole.indicators if any(each.name == own for _, own in served)],
        estimators={name: title for name, title in titles.items() if any(name == own for own, _ in served)},
        methods={name: options.method for name, options in ready.options.items()},
        areas=pd.concat(areas, ignore_index=True),
        summary=pd.concat(summary, ignore_index=True),
        units=len(world.units),
        sample_size=float(n.sum(axis=1).mean()),
        notices=[*_faults(outcomes, titles), *world.notices],
    )


def _faults(outcomes: list[Outcome], titles: dict[str, Message]) -> Iterator[Notice]:
    for name, title in titles.items():
        if faults := [each.faults[name] for each in outcomes if name in each.faults]:
            text = msg(
                "No estimates in {count} of the {samples} samples, which its figures leave out. {reason}",
                count=len(faults),
                samples=len(outcomes),
                reason=faults[0],
            )
            yield Notice("samples_failed", text, "serious").within(title)
    for name, count in sum((each.unconverged for each in outcomes), Counter[str]()).items():
        text = msg("The fit did not converge in {count} samples. Those estimates are counted.", count=count)
        yield Notice("not_converged", text).within(titles[name])
