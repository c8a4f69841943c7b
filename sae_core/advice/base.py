"""What advice is made of, and what a rule may look at."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sae_core.language import Message
from sae_core.problems import Level, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.base import EstimatorOptions, ModelReport
from sae_core.study.methods.unit.inputs import UnitInputs, unit_inputs
from sae_core.study.methods.unit.options import UnitOptions
from sae_core.study.results import EstimatorResult, Run
from sae_core.study.schema import Study
from sae_core.survey.indicators import Indicator

GUIDELINES = "World Bank (2022), Guidelines to Small Area Estimation for Poverty Mapping"
MOLINA = "Molina (2019), CEPAL, Estudios Estadísticos 97"


@dataclass(frozen=True)
class Remedy:
    """New `options` for the estimator, new keys for the `census` or, with `method` or `publish`, another estimator."""

    label: Message
    options: Mapping[str, Any] = field(default_factory=dict)
    method: str | None = None
    inherited: Mapping[str, Any] | None = None  # what the new one takes over; without, it gets suggested covariates
    takes_over: bool = False  # the new one must be named as the one to publish, since it would not lead by itself
    publish: str | None = None  # an estimator that the study has
    census: Mapping[str, Any] = field(default_factory=dict)

    @property
    def replaces(self) -> bool:
        return bool(self.method or self.publish)

    def holds_in(self, options: EstimatorOptions) -> bool:
        return all(getattr(options, key) == value for key, value in self.options.items())

    def found_in(self, study: Study) -> EstimatorOptions | None:
        """An estimator that already is the one to add."""
        return next((each for each in study.estimators if each.method == self.method and self.holds_in(each)), None)


@dataclass(frozen=True, kw_only=True)
class Advice:
    """One finding of the adviser: what is wrong, why, and what would mend it."""

    title: Message
    reference: str
    level: Level = "warning"
    reason: Message | None = None  # what the notices do not say
    notices: tuple[Notice, ...] = ()  # reasons that the run has worded already
    restates: Message | None = None  # a chart's verdict that says the same
    remedy: Remedy | None = None
    data_step: Message | None = None  # what to do in the data, where no option would help
    # Filled in when the rules' findings are gathered.
    rule: str = ""
    estimator: str = ""
    where: tuple[object, ...] = ()  # the indicators, groups and periods, unless it holds for all

    @property
    def reasons(self) -> list[Message]:
        return [notice.message for notice in self.notices] + ([self.reason] if self.reason else [])


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """One estimator and indicator, in one group and period. Before a run, it has no result."""

    study: Study
    whole: StudyData  # with every group and period
    data: StudyData
    options: EstimatorOptions
    indicator: Indicator
    notices: list[Notice]
    explained: list[Notice] = field(default_factory=list)  # by the rules before this one
    result: EstimatorResult | None = None
    run: Run | None = None

    @property
    def model(self) -> ModelReport | None:
        return self.result.model_for(self.indicator.name) if self.result else None

    @property
    def fitted_options(self) -> EstimatorOptions:
        """With the covariates that selection chose."""
        return self.result.output.settled if self.result else self.options

    @cached_property
    def unit_inputs(self) -> UnitInputs:
        options = self.fitted_options
        assert isinstance(options, UnitOptions)
        return unit_inputs(self.data, options, context=options.context)

    def noticed(self, *codes: str) -> tuple[Notice, ...]:
        """Return the notices of these codes that no earlier rule has explained."""
        return tuple(notice for notice in self.notices if notice.code in codes and notice not in self.explained)


Rule = Callable[[Case], Advice | None]


def gravest_first(found: Iterable[Advice]) -> list[Advice]:
    return sorted(found, key=lambda advice: ("serious", "warning", "info").index(advice.level))
