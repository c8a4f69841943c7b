"""What a method is made of. The study schema, the form and the reference all follow from it."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from sae_core.arrays import Floats
from sae_core.language import N_, Message, msg
from sae_core.modelling.bootstrap import Progress
from sae_core.modelling.summary import ModelSummary
from sae_core.problems import InputError, Notice, suggestion
from sae_core.study.data import StudyData
from sae_core.study.sections import Section
from sae_core.survey.indicators import INDICATORS, Indicator
from sae_core.unit_level.choice import Trial

AUTO = "auto"
ADVANCED: dict[str, Any] = {"advanced": True}

CHOICE_TITLES = {
    AUTO: msg("Automatic"),
    "none": msg("None"),
    "log": msg("Log"),
    "logit": msg("Logit"),
    "arcsine": msg("Arcsine"),
    "log_shift": msg("Log with an estimated shift"),
    "ordered_quantile": msg("Ordered quantile"),
    "reml": msg("REML"),
    "ml": msg("Maximum likelihood"),
    "moments": msg("Moments"),
    "adjusted_reml": msg("Adjusted REML"),
    "gvf": msg("Generalised variance function"),
    "pooled": msg("One design effect for all areas"),
    "bias_corrected": msg("Bias-corrected"),
    "naive": msg("Naive"),
    "analytical": msg("Analytical"),
    "bootstrap": msg("Bootstrap"),
}


class EstimatorOptions(Section):
    name: str = Field(min_length=1)
    method: str

    def choice(self, option: str, indicator: Indicator) -> Any:
        """An option's value, which may be a table with one value for each indicator."""
        value = getattr(self, option)
        return value.get(indicator.name, AUTO) if isinstance(value, dict) else value

    def settled(self, choices: Mapping[str, Mapping[str, Any]]) -> "EstimatorOptions":
        """These options with `auto` replaced by what was chosen for each indicator."""
        update = {}
        for option in next(iter(choices.values()), {}):
            values = {name: chosen[option] for name, chosen in choices.items()}
            update[option] = values if len(set(values.values())) > 1 else next(iter(values.values()))
        return self.model_copy(update=update)

    @model_validator(mode="after")
    def _tables_name_indicators(self) -> "EstimatorOptions":
        for name in (name for _, value in self if isinstance(value, dict) for name in value):
            if name not in INDICATORS:
                raise InputError(
                    msg("There is no indicator “{name}”. {remedy}", name=name, remedy=suggestion(name, INDICATORS))
                )
        return self


class ModelOptions(EstimatorOptions):
    covariates: list[str] = Field(
        [], title=N_("Numeric covariates"), description=N_("Numbers that help to predict the target.")
    )
    factors: list[str] = Field(
        [],
        title=N_("Categorical covariates"),
        description=N_("Each category gets its own coefficient, also where it is written as a number."),
    )

    @model_validator(mode="after")
    def _each_column_once(self) -> "ModelOptions":
        columns = [*self.covariates, *self.factors]
        for column in columns:
            if columns.count(column) > 1:
                raise InputError(msg("“{column}” is chosen twice as a covariate. Keep it once.", column=column))
        return self


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelReport:
    """One fitted model, and the indicators that it serves."""

    indicators: list[str]
    summary: ModelSummary
    choices: Mapping[str, Any]
    details: Mapping[str, Any] = field(default_factory=dict)
    trials: Mapping[str, Sequence[Trial]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True, eq=False)
class MethodOutput:
    """By indicator: `estimate`, `mse`, `lower`, `upper` and `source` by area, and the bootstrap's errors."""

    tables: dict[str, pd.DataFrame]
    settled: EstimatorOptions
    errors: dict[str, Floats] = field(default_factory=dict)
    models: list[ModelReport] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    population: pd.Series | None = None  # where the method has its own


@dataclass(frozen=True)
class RunContext:
    seed: int
    name: str
    progress: Progress

    def rng(self) -> np.random.Generator:
        """The estimator's own stream, from its start: adding an estimator or an indicator changes no other."""
        return np.random.default_rng([self.seed, int.from_bytes(hashlib.sha256(self.name.encode()).digest()[:8])])

    def part(self, position: int, parts: int) -> Progress:
        return lambda share: self.progress((position + share) / parts)


Options = TypeVar("Options", bound=EstimatorOptions)


@dataclass(frozen=True, kw_only=True)
class Method(Generic[Options]):
    name: str
    short_name: str  # what the dashboard calls the estimator
    title: Message
    summary: Message
    options: type[Options]
    run: Callable[[StudyData, Options, RunContext], MethodOutput]
    # Why the data cannot support the method, if so.
    obstacle: Callable[[StudyData], Message | None] = lambda data: None
    # Finds, without fitting, what would stop the fit or be left out of it.
    check: Callable[[StudyData, Options], list[Notice]] = lambda data, options: []
    # For each option that names columns: those on offer, and those suggested.
    columns: Callable[[StudyData], dict[str, list[str]]] = lambda data: {}
    suggest: Callable[[StudyData], dict[str, list[str]]] = lambda data: {}
