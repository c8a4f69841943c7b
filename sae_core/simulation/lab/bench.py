"""An experiment made ready, on which any of its samples can be run."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sae_core.arrays import Floats
from sae_core.language import Message
from sae_core.problems import InputError
from sae_core.simulation.lab.designs import sampler
from sae_core.simulation.lab.plan import Plan
from sae_core.simulation.lab.populations import make_world
from sae_core.simulation.lab.scenarios import broken
from sae_core.simulation.lab.world import World
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.base import EstimatorOptions
from sae_core.study.methods.combined.inputs import CombinedOptions, with_covariates
from sae_core.study.runner import output_alone
from sae_core.study.schema import Study

_COLUMNS = ["estimate", "mse", "lower", "upper"]
_POPULATION, _SCENARIO, _SAMPLES = range(3)


@dataclass(frozen=True, eq=False)
class Outcome:
    """One sample's. An estimator that fails on it is noted, and the others go on."""

    n: Floats
    tables: dict[tuple[str, str], Floats] = field(default_factory=dict)  # estimate, MSE and interval, by area
    faults: dict[str, Message] = field(default_factory=dict)
    unconverged: Counter[str] = field(default_factory=Counter)


class Bench:
    """The population, the scenario and each sample have their own stream, so none of them changes another."""

    def __init__(self, study: Study, data: StudyData, plan: Plan, folder: Path) -> None:
        self._seed = study.settings.seed
        study = replace(study, estimators=tuple(_with_listed_covariates(each, data) for each in study.estimators))
        world = make_world(study, data, plan.population, folder, self._rng(_POPULATION))
        self.world: World = broken(world, plan.scenario, self._rng(_SCENARIO))
        self.blank, self._draw = self.world.without_sample(folder), sampler(self.world, plan)
        self.options = {each.name: _for_the_lab(each, plan) for each in self.world.estimators}
        self.first = self.outcome(0)

    def outcome(self, position: int) -> Outcome:
        """The first sample settles the automatic transformations, as saving a study does."""
        rng, codes = self._rng(_SAMPLES, position), self.world.codes
        sample, seed = self._draw(rng), int(rng.integers(2**32))
        found = Outcome(np.bincount(self.world.area[sample.rows], minlength=len(codes)).astype(float))
        try:
            data = self.world.surveyed(self.blank, sample)
        except InputError as error:  # such as a category that this sample lacks
            found.faults.update(dict.fromkeys(self.options, error.message))
            return found
        for name, options in self.options.items():
            try:
                output = output_alone(options, data, seed)
            except InputError as error:
                found.faults[name] = error.message
                continue
            found.unconverged[name] += not all(model.summary.converged for model in output.models)
            for indicator, table in output.tables.items():
                found.tables[name, indicator] = table[_COLUMNS].reindex(codes).to_numpy(float)
            if position == 0 and (chosen := getattr(output.settled, "transformation", None)):
                self.options[name] = options.model_copy(update={"transformation": chosen})
        return found

    def _rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=purpose))


@contextmanager
def bench(study: Study, data: StudyData, plan: Plan) -> Iterator[Bench]:
    with tempfile.TemporaryDirectory(prefix="sae-atlas-", ignore_cleanup_errors=True) as scratch:
        yield Bench(study, list(data.periods.values())[-1] if data.periods else data, plan, Path(scratch))


def _with_listed_covariates(options: EstimatorOptions, data: StudyData) -> EstimatorOptions:
    """List what the combined estimator takes by default, since the lab's census keeps only listed columns."""
    if not isinstance(options, CombinedOptions) or options.covariates or options.factors:
        return options
    listed, by_group = with_covariates(data, options), {c for part in data.groups.values() for c in part.group_columns}
    return listed.model_copy(update={"covariates": [c for c in listed.covariates if c.casefold() not in by_group]})


def _for_the_lab(options: EstimatorOptions, plan: Plan) -> EstimatorOptions:
    update: dict[str, Any] = {"benchmark_values": {}, "benchmark_totals": {}}
    if options.joins_periods:
        update["time"] = "separate"
    # Where the replicates make the estimate itself, as in hierarchical Bayes, they stay.
    replicates = type(options).model_fields.get("replicates")
    if replicates and any(getattr(rule, "ge", None) == 0 for rule in replicates.metadata):
        update["replicates"] = min(plan.replicates, dict(options)["replicates"])
    return options.model_copy(update=update)
