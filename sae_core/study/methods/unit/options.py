"""The options of the unit-level estimators. Each estimator's class says how it learns and how it predicts."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sae_core.language import N_, msg
from sae_core.modelling.bootstrap import Progress
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.base import ModelOptions, advanced, replicates_field
from sae_core.study.methods.leave_out import leave_out_field
from sae_core.study.methods.unit.inputs import UnitInputs
from sae_core.survey.indicators import Indicator
from sae_core.tables.steps import Code
from sae_core.unit_level.empirical_best import EbProblem, Prediction, empirical_best
from sae_core.unit_level.fitting import TransformationName, UnitFit
from sae_core.unit_level.random_effects import OneFold, RandomEffects

MODEL_BUILDING = N_("Model building")


def heteroscedasticity_field() -> Any:
    return Field(
        None,
        title=N_("Error variance proportional to"),
        description=N_("A positive column, where some units are known to vary more than others."),
        json_schema_extra=advanced(MODEL_BUILDING),
    )


class UnitOptions(ModelOptions):
    """The keys of any model of people or households."""

    context: bool = Field(
        False,
        title=N_("Add the covariates' area means"),
        description=N_("Each covariate's census mean in the area joins the model, as context."),
    )
    replicates: int = replicates_field(200)
    selection: Literal["none", "aic", "bic", "lasso"] = Field(
        "none",
        title=N_("Selection of covariates"),
        description=N_("Stepwise or by the lasso, among those listed or, with none listed, among all that can serve."),
        json_schema_extra=advanced(MODEL_BUILDING),
    )
    leave_out: list[Code] = leave_out_field(MODEL_BUILDING)


class IncomeOptions(UnitOptions):
    """The keys of a model of income. A relative of EB overrides `random_effects` or `predict`."""

    keeps_sample: ClassVar[bool] = False  # where the study says which census units were sampled
    uses_weights: ClassVar[bool] = False
    learns_effects: ClassVar[bool] = True

    transformation: Literal["auto", TransformationName] | dict[str, TransformationName] = Field(
        "auto",
        title=N_("Transformation"),
        description=N_(
            "Automatic: for each indicator, the simplest one that reproduces the sample with normal residuals."
        ),
        json_schema_extra=advanced(),
    )
    shift: float = Field(
        0.0,
        title=N_("Shift of the log"),
        description=N_("Added to the target before the plain log is taken."),
        json_schema_extra=advanced(),
    )
    separate_fits: Literal["none", "province", "region"] = Field(
        "none",
        title=N_("A separate model for each"),
        description=N_("For territories whose incomes follow different rules. Each needs three sampled areas."),
        json_schema_extra=advanced(MODEL_BUILDING),
    )

    @model_validator(mode="after")
    def _shift_has_a_log(self) -> "IncomeOptions":
        if self.shift and self.transformation in ("none", "ordered_quantile", "zero_skewness", "box_cox"):
            raise InputError(msg("A shift belongs to the log transformation. Choose the log, or set the shift to 0."))
        return self

    @property
    def scale_column(self) -> str | None:
        return None

    @property
    def has_cluster_effects(self) -> bool:
        return False

    @property
    def own_levels(self) -> tuple[str, ...]:
        return ()

    def notices(self, data: StudyData) -> list[Notice]:
        """Return what must be said of this estimator, and raise what would stop it."""
        return []

    def for_indicator(self, indicator: Indicator) -> Self:
        """Return the options with that indicator's own values. Indicators with equal options share a fit."""
        return self

    def random_effects(self, inputs: UnitInputs, fit: UnitFit) -> RandomEffects:
        """Return what learns the areas' effects from the sample."""
        return OneFold(fit.model, fit.y, inputs.sampled.categories)

    def predict(self, problem: EbProblem, rng: np.random.Generator, replicates: int, progress: Progress) -> Prediction:
        """Predict the indicators across the census, with their errors."""
        return empirical_best(problem, rng=rng, replicates=replicates, progress=progress)


class CensusEbOptions(IncomeOptions):
    heteroscedasticity: str | None = heteroscedasticity_field()

    @property
    def scale_column(self) -> str | None:
        return self.heteroscedasticity
