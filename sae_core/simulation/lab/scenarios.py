"""Ways to break a model's assumptions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.language import Message, msg
from sae_core.problems import InputError, Notice
from sae_core.simulation.lab.world import World
from sae_core.study.methods.base import ModelOptions
from sae_core.survey.indicators import is_yes_no

_OUTLYING_SHARE = 0.15
_MOST_CHANGED = 0.5


def broken(world: World, scenario: str, rng: np.random.Generator) -> World:
    if scenario == "none":
        return world
    changed, text = _SCENARIOS[scenario](world, rng)
    return replace(changed, notices=[*changed.notices, Notice("scenario", text, "info")])


def _with_log_income(world: World, change: Callable[[Floats], Floats]) -> World:
    """`change` works on the log, in standard deviations from its median. Values that are not positive stay."""
    values = world.units[world.target.column].to_numpy()
    if world.target.categories or is_yes_no(values) or np.mean(values > 0) < 0.5:
        raise InputError(msg("This scenario needs an amount such as income as the target. Choose another."))
    positive = values > 0
    logs = np.log(np.where(positive, values, np.median(values)))
    centre, spread = np.median(logs), np.subtract(*np.quantile(logs, [0.84, 0.16])) / 2
    changed = np.where(positive, np.exp(centre + spread * change((logs - centre) / spread)), values)
    return replace(world, units=world.units.assign(**{world.target.column: changed}))


def _skewed_errors(world: World, rng: np.random.Generator) -> tuple[World, Message]:
    def change(scores: Floats) -> Floats:
        means = (np.bincount(world.area, scores) / np.bincount(world.area).clip(1))[world.area]
        return means + 0.6 * (scores - means) + 0.8 * (1 - rng.standard_exponential(len(scores)))

    return _with_log_income(world, change), msg(
        "Most of the spread within each area now has a long tail of low incomes."
    )


def _outlying_areas(world: World, rng: np.random.Generator) -> tuple[World, Message]:
    count = max(1, round(_OUTLYING_SHARE * len(world.codes)))
    chosen = np.sort(rng.choice(len(world.codes), count, replace=False))
    outlying = np.isin(world.area, chosen)
    text = msg(
        "Some areas ({count}) are now poorer and more unequal than their covariates say: {areas}.",
        count=count,
        areas=world.source.named(world.codes[chosen]),
    )
    return _with_log_income(world, lambda scores: np.where(outlying, 1.5 * scores - 0.7, scores)), text


def _informative_sample(world: World, rng: np.random.Generator) -> tuple[World, Message]:
    """The population stays as it is, and the plan changes the design."""
    return world, msg(
        "In place of the chosen design, each area's sample now favours its low values. The weights make up for that."
    )


def _missing_covariate(world: World, rng: np.random.Generator) -> tuple[World, Message]:
    target = world.units[world.target.column].rank()

    def explained(column: str, is_factor: bool) -> float:
        if column in world.covariates:
            values = world.units[column]
        else:
            read = world.source.area_factor if is_factor else world.source.area_covariate
            values = pd.Series(read(column).reindex(world.codes).to_numpy()[world.area])
        fitted = target.groupby(values).transform("mean") if is_factor else values.astype(float)
        return abs(target.corr(fitted)) if fitted.nunique() > 1 else 0.0

    estimators, dropped = [], []
    for options in world.estimators:
        if isinstance(options, ModelOptions) and (columns := [*options.covariates, *options.factors]):
            factors = options.factors
            dropped.append(max(columns, key=lambda column: explained(column, column in factors)))
            options = _without(options, dropped[-1])
        estimators.append(options)
    if not dropped:
        raise InputError(msg("No estimator lists a covariate that could go missing. Choose another scenario."))
    text = msg("Each model has lost its strongest covariate: {columns}.", columns=list(dict.fromkeys(dropped)))
    return replace(world, estimators=tuple(estimators)), text


def _without(options: ModelOptions, column: str) -> ModelOptions:
    values = dict(options)
    update: dict[str, object] = {
        key: [each for each in values[key] if each != column]
        for key in ("covariates", "factors", "forced")
        if key in values
    }
    if "own_covariates" in values:
        update["own_covariates"] = {
            name: [each for each in own if each != column] for name, own in values["own_covariates"].items()
        }
    if "selection" in values and not update["covariates"]:
        update["selection"] = "none"  # with none listed, it would find the column again
    return options.model_copy(update=update)


def _outdated_census(world: World, rng: np.random.Generator) -> tuple[World, Message]:
    """The census still shows some units as they were before they became better off, more so in some areas."""
    if not world.covariates:
        raise InputError(msg("No estimator uses the census's covariates. Choose another scenario."))
    ranks = world.units[world.target.column].rank(pct=True, method="first").to_numpy()
    changed = rng.random(len(ranks)) < rng.uniform(0, _MOST_CHANGED, len(world.codes))[world.area]
    as_recorded = np.where(changed, rng.choice(np.flatnonzero(ranks <= 0.5), len(ranks)), np.arange(len(ranks)))
    text = msg(
        "In each area, up to half of the census's units now have the covariates of someone from the poorer half of the "
        "country. The areas table is unchanged."
    )
    return replace(world, recorded=world.units[world.covariates].iloc[as_recorded].reset_index(drop=True)), text


_SCENARIOS = {
    "skewed_errors": _skewed_errors,
    "outlying_areas": _outlying_areas,
    "informative_sample": _informative_sample,
    "missing_covariate": _missing_covariate,
    "outdated_census": _outdated_census,
}
