"""What a method is made of. The study schema, the form and the reference all follow from it."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, Generic, Literal, TypeVar

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from sae_core.area_level.fay_herriot import ModelInputs
from sae_core.area_level.selection import Selection
from sae_core.arrays import Floats
from sae_core.language import N_, Message, msg
from sae_core.modelling.bootstrap import Progress
from sae_core.modelling.draws import Draws, IntervalRule, wald_interval
from sae_core.modelling.summary import ModelSummary
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import LEVEL_TITLES
from sae_core.study.spec.base import Section
from sae_core.study.spec.sections import Level
from sae_core.survey.inclusion import Inclusion
from sae_core.survey.indicators import Indicator
from sae_core.tables.limits import MAX_REPLICATES
from sae_core.unit_level.transformation_choice import Trial

AUTO = "auto"
MOLINA = (
    "Molina, I. (2019). Desagregación de datos en encuestas de hogares: metodologías de estimación en áreas pequeñas. "
    "CEPAL, Estudios Estadísticos 97."
)

CHOICE_TITLES = {
    AUTO: msg("Automatic"),
    "none": msg("None"),
    "log": msg("Log"),
    "logit": msg("Logit"),
    "arcsine": msg("Arcsine"),
    "log_shift": msg("Log with an estimated shift"),
    "zero_skewness": msg("Log with the shift of zero skewness"),
    "box_cox": msg("Box-Cox"),
    "lasso": msg("Lasso"),
    "psu": msg("The survey's PSUs"),
    "eb": msg("Empirical best"),
    "plug_in": msg("Plug-in"),
    "ordered_quantile": msg("Ordered quantile"),
    "reml": msg("REML"),
    "ml": msg("Maximum likelihood"),
    "moments": msg("Moments"),
    "adjusted_reml": msg("Adjusted REML"),
    "gvf": msg("Generalised variance function"),
    "pooled": msg("Pooled design effects"),
    "bias_corrected": msg("Bias-corrected"),
    "naive": msg("Naive"),
    "analytical": msg("Analytical"),
    "bootstrap": msg("Bootstrap"),
    "jackknife": msg("Jackknife"),
    "model_scale": msg("From the model's scale"),
    "wald": msg("Wald"),
    "all": msg("Every area with a usable estimate"),
    "chile": msg("Chile's official rule"),
    "aic": msg("AIC"),
    "bic": msg("BIC"),
    "kic": msg("KIC"),
    "full": msg("All candidates"),
    "empty": msg("No candidate"),
    "hajek": msg("Hájek"),
    "horvitz_thompson": msg("Horvitz-Thompson"),
    "common": msg("Common to all areas"),
    "own": msg("Each area's own"),
    "linear": msg("Linear"),
    "raking": msg("Raking"),
    "bounded": msg("Bounded"),
    "post_stratified": msg("Post-stratified"),
    "unit_regression": msg("Regression of people"),
    "area_regression": msg("Regression of areas"),
    "optimal": msg("Optimal for each area"),
    "common_weight": msg("One optimal weight for all"),
    "sample_size": msg("By sample size"),
    "ratio": msg("By ratio"),
    "difference": msg("By difference"),
    "sar": msg("Between neighbours (SAR)"),
    "separate": msg("Each period by itself"),
    "ar1": msg("Together, with lasting swings (AR(1))"),
    "independent": msg("Together, with passing swings"),
    "unstructured": msg("Unstructured"),
    "diagonal": msg("Diagonal"),
    "add_half": msg("Half a case is added to every category"),
    "replace": msg("Only the zeros become half a case"),
    "mse_weighted": msg("In proportion to the MSE"),
    **LEVEL_TITLES,
}
BENCHMARKING = N_("Benchmarking")


def advanced(group: str = "", **only_with: list[str]) -> dict[str, Any]:
    """Mark a field that the form folds away under a heading, and shows only with these values of other fields."""
    return {"group": group, "only_with": only_with}


def replicates_field(default: int) -> Any:
    """Return the field for the number of bootstrap replicates."""
    return Field(
        default,
        ge=0,
        le=MAX_REPLICATES,
        title=N_("Bootstrap replicates"),
        description=N_("More give a steadier MSE. 0 gives no MSE."),
        json_schema_extra=advanced(),
    )


def groups_together_field(heading: str = "") -> Any:
    """Return the field that makes an area model fit the areas of all groups at once."""
    return Field(
        False,
        title=N_("Fit the groups together"),
        description=N_("One model for the areas of all groups, each group with its own level. It helps small groups."),
        json_schema_extra=advanced(heading),
    )


class EstimatorOptions(Section):
    """The keys that every `[[estimator]]` has."""

    name: str = Field(min_length=1)
    method: str
    benchmark: Literal["none", Level] = Field(
        "none",
        title=N_("Make the areas add up to"),
        description=N_("The survey's own estimates at this level, or figures that you give."),
        json_schema_extra=advanced(BENCHMARKING),
    )
    benchmark_also: Literal["none", Level] = Field(
        "none",
        title=N_("And also to"),
        description=N_("A second level that holds at the same time. With groups, it is for all of them together."),
        json_schema_extra=advanced(BENCHMARKING, benchmark=["province", "region", "national"]),
    )
    benchmark_method: Literal["ratio", "difference", "mse_weighted"] = Field(
        "ratio",
        title=N_("How the gap is shared"),
        description=N_("All areas by the same factor, by the same amount, or the least precise ones most."),
        json_schema_extra=advanced(BENCHMARKING, benchmark=["province", "region", "national"]),
    )
    benchmark_values: dict[str, dict[str, float]] = {}
    benchmark_totals: dict[str, dict[str, float]] = {}

    @property
    def joins_periods(self) -> bool:
        """Whether one model is fitted to all periods."""
        return False

    @property
    def joins_groups(self) -> bool:
        """Whether one model is fitted to all groups."""
        return bool(getattr(self, "groups_together", False))

    @property
    def couples_groups(self) -> bool:
        """Whether a group's estimates depend on the other groups' samples."""
        return self.joins_groups or self.benchmark_also != "none"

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
    def _figures_have_a_level(self) -> "EstimatorOptions":
        if self.benchmark == "none" and any([*self.benchmark_values.values(), *self.benchmark_totals.values()]):
            raise InputError(msg("Given benchmarks need their level. Set benchmark to province, region or national."))
        if self.benchmark_also != "none" and self.benchmark in ("none", self.benchmark_also):
            raise InputError(msg("A second level of benchmarks needs a different first one. Change one of the two."))
        return self


class ModelOptions(EstimatorOptions):
    """The keys of an estimator that has covariates."""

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
class AreaSteps:
    """What the steps before an area-level fit did."""

    inclusion: Inclusion | None
    inputs: ModelInputs
    selection: Selection | None
    covariates: pd.DataFrame  # correlation with the target, and variance inflation
    correlations: pd.DataFrame


@dataclass(frozen=True, kw_only=True, eq=False)
class UnitSteps:
    """What went into the choice of a unit-level model."""

    selection: pd.DataFrame | None = None  # one row a step: `action`, `column` and `criterion`
    # Computed on request: a column of residual quantiles for each transformation, indexed by normal score.
    residual_quantiles: Callable[[], pd.DataFrame] | None = None


@dataclass(frozen=True, eq=False)
class SamplingCovariances:
    """The (areas, k, k) covariances of several indicators' direct estimates, and how far a model kept them."""

    indicators: list[Indicator]
    codes: pd.Index
    design: Floats
    smoothed: Floats | None  # where they were smoothed on the indicators' own scale
    own_weight: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelParts:
    """The unit-level model that an estimator averages with its area model, and what each of the two gives."""

    unit: ModelSummary
    estimates: pd.DataFrame  # by area: `unit`, `area`, and the `margin` of a typical part's 95% interval


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelReport:
    """One fitted model, and the indicators that it serves."""

    indicators: list[str]
    summary: ModelSummary
    choices: Mapping[str, Any]
    details: Mapping[str, Any] = field(default_factory=dict)
    trials: Mapping[str, Sequence[Trial]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    steps: AreaSteps | None = None
    unit_steps: UnitSteps | None = None
    sampling: SamplingCovariances | None = None
    parts: ModelParts | None = None


@dataclass(frozen=True, eq=False)
class JointErrors:
    """The errors of an indicator's areas, drawn together. They are simulated when first needed."""

    draw: Callable[[], Draws]
    gives_mse: bool = False  # whether the table's MSE is that of these draws
    interval: IntervalRule = wald_interval

    @classmethod
    def of(cls, draws: Draws) -> "JointErrors":
        return cls(lambda: draws, gives_mse=True)


@dataclass(frozen=True, eq=False)
class SecondBenchmarks:
    """An indicator's benchmarks at the second level, which are those of all groups together."""

    report: pd.DataFrame
    survey: pd.DataFrame | None  # the direct estimates of that level's units, where there are rows to give them


@dataclass(frozen=True, kw_only=True, eq=False)
class MethodOutput:
    """What a method returns. By indicator: `estimate`, `mse`, `lower`, `upper` and `source`, and joint errors.

    A method is asked for a survey's rates and means only: `study/totals.py` derives the totals.
    """

    tables: dict[str, pd.DataFrame]
    settled: EstimatorOptions
    joint: dict[str, JointErrors] = field(default_factory=dict)
    remarks: dict[str, list[Notice]] = field(default_factory=dict)
    benchmarks: dict[str, pd.DataFrame] = field(default_factory=dict)
    second: dict[str, SecondBenchmarks] = field(default_factory=dict)
    models: list[ModelReport] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    per_person: "MethodOutput | None" = None  # where the totals among `tables` were derived from it
    at_level: Callable[[Indicator, str], pd.DataFrame] | None = None  # where larger areas are estimated anew
    unsummable_at_level: Callable[[Indicator, str], pd.DataFrame] | None = None  # the same, for a Gini and its like
    own_levels: tuple[str, ...] = ()  # estimated whether or not the study lists them
    denominators: dict[str, pd.Series] = field(default_factory=dict)  # of the ratios, where the method has its own
    shares: Any = None  # `Shares`, where the indicators must be benchmarked together
    domains: StudyData | None = None  # what the model was fitted to, where that is more than this group

    def people(self, data: StudyData, indicator: Indicator) -> pd.Series:
        """What weighs each area in a larger one."""
        if indicator.name in self.denominators:
            return self.denominators[indicator.name]
        if indicator.divided_by in self.tables:  # an intensity is that of the poor, so they weigh it
            return data.population * self.tables[indicator.divided_by]["estimate"].reindex(data.population.index)
        return data.base_of(indicator, data.population)


def served_indicators(data: StudyData, serves: Callable[[Indicator], bool]) -> tuple[list[Indicator], list[Notice]]:
    """Return the study's indicators that a method can estimate, and a notice that names the others."""
    others = [indicator.title for indicator in data.indicators if not serves(indicator)]
    text = msg("This method cannot estimate: {indicators}. Direct and Fay-Herriot can.", indicators=others)
    return list(filter(serves, data.indicators)), [Notice("indicator_refused", text)] if others else []


@dataclass(frozen=True)
class RunContext:
    """What a method is told about the run: its random stream, where to report progress, and what it may skip."""

    seed: int
    name: str
    progress: Progress
    group: str | None = None
    point_only: bool = False  # a first look, with no MSE
    period: str | None = None
    checked: bool = True  # false leaves out the slow diagnostics

    def rng(self, purpose: str | None = None) -> np.random.Generator:
        """The estimator's own stream, from its start: adding an estimator or an indicator changes no other."""
        words = [word for word in (self.name, self.group, self.period, purpose) if word is not None]
        return np.random.default_rng(
            [self.seed, *(int.from_bytes(hashlib.sha256(w.encode()).digest()[:8]) for w in words)]
        )

    def part(self, position: int, parts: int) -> Progress:
        return lambda share: self.progress((position + share) / parts)


Options = TypeVar("Options", bound=EstimatorOptions)


class Family(Enum):
    """The headings of the dashboard's menu of estimators, in its order."""

    SIMPLE = N_("Design-based and simple")
    JOINT = N_("Several indicators together")
    CENSUS = N_("Poverty from a census")
    OTHER = N_("Other models of people")


@dataclass(frozen=True)
class Borrowing:
    """A further source of strength that some options bring: a sentence for the atlas, and its references."""

    sentence: Message
    references: tuple[str, ...]


def _listed_covariates(data: StudyData, options: EstimatorOptions) -> list[str]:
    own = [column for columns in getattr(options, "own_covariates", {}).values() for column in columns]
    return [*getattr(options, "covariates", []), *own, *getattr(options, "factors", [])]


@dataclass(frozen=True, kw_only=True)
class Method(Generic[Options]):
    """A method's entry in the registry: all that the study, the dashboard, the adviser, the atlas and the lab know."""

    name: str
    family: Family
    short_name: str  # what the dashboard calls the estimator
    title: Message
    summary: Message
    in_plain_words: Message  # for the readers of an atlas
    references: tuple[str, ...] = (MOLINA,)
    options: type[Options]
    run: Callable[[StudyData, Options, RunContext], MethodOutput]
    # For options that join the periods: an output for each.
    run_periods: Callable[[list[StudyData], Options, RunContext], list[MethodOutput]] | None = None
    is_main: bool = False  # always on offer in the dashboard; the others are added on request
    is_main_for: Callable[[StudyData], bool] = lambda data: False  # on offer for such data
    sums_weights: bool = False  # whether its totals are sums over the weights, and not means times the population
    has_first_look: bool = False  # whether it honours RunContext.point_only
    # Why the data cannot support the method, if so.
    obstacle: Callable[[StudyData], Message | None] = lambda data: None
    # Finds, without fitting, what would stop the fit or be left out of it.
    check: Callable[[StudyData, Options], list[Notice]] = lambda data, options: []
    # For each option that names columns: those on offer, and those suggested.
    columns: Callable[[StudyData], dict[str, list[str]]] = lambda data: {}
    suggest: Callable[[StudyData], dict[str, list[str]]] = lambda data: {}
    choice_titles: Mapping[str, Message] = field(default_factory=dict)  # of the choices that only it has

    takes_census_means: bool = False  # whether it needs only the area means of the census's covariates

    # For the adviser.
    predicts_across_census: bool = False  # whether it applies a model of people to every unit of the census
    census_rank: int | None = None  # of the methods that a census allows, the lowest is recommended
    suits_mixture: bool = False  # whether mixture EB is this same model with groups of areas
    # For the atlas.
    covariates_used: Callable[[StudyData, Options], list[str]] = _listed_covariates
    borrowing: Callable[[Options], Borrowing | None] = lambda options: None
    # For the lab, which resets these on a built-in population: the options that name the study's own columns or areas.
    data_options: tuple[str, ...] = ()
