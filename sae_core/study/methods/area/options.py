"""Fay-Herriot's keys in a study."""

from typing import Literal

from pydantic import Field, model_validator

from sae_core.area_level.fay_herriot import IntervalKind, MseMethod
from sae_core.area_level.model import VarianceMethod
from sae_core.area_level.selection import Criterion
from sae_core.area_level.smoothing import Smoothing
from sae_core.area_level.space_time import TimeEffects
from sae_core.area_level.transformations import Transformation
from sae_core.language import N_, msg
from sae_core.problems import InputError
from sae_core.study.methods.base import ModelOptions, advanced, groups_together_field, replicates_field
from sae_core.study.methods.design_based.estimates import Form
from sae_core.study.methods.leave_out import leave_out_field
from sae_core.survey.inclusion import InclusionRule
from sae_core.tables.steps import Code

_INCLUSION, _SELECTION = N_("Which areas enter the model"), N_("Choosing covariates")
_LINKS = N_("Borrowing from other areas, groups and periods")
_WITH_RULE = advanced(_INCLUSION, inclusion=["chile"])
_WITH_SELECTION = advanced(_SELECTION, selection=["aic", "bic", "kic"])


class FayHerriotOptions(ModelOptions):
    transformation: Literal["auto", Transformation] | dict[str, Transformation] = Field(
        "auto",
        title=N_("Transformation"),
        description=N_(
            "Automatic: the binomial model for a survey's rates, the arcsine for ready-made rates, and else none."
        ),
        json_schema_extra=advanced(),
    )
    variance_method: Literal["auto", VarianceMethod] | dict[str, VarianceMethod] = Field(
        "auto",
        title=N_("Variance method"),
        description=N_("Automatic: REML, and adjusted REML where that gives 0 and in the binomial model."),
        json_schema_extra=advanced(),
    )
    smoothing: Literal["auto", Smoothing] | dict[str, Smoothing] = Field(
        "auto",
        title=N_("Smoothing of the sampling variances"),
        description=N_("Automatic: from a survey's weights and clusters. Ready-made ones are left as they are."),
        json_schema_extra=advanced(),
    )
    back_transformation: Literal["bias_corrected", "naive"] = Field(
        "bias_corrected",
        title=N_("Back-transformation"),
        description=N_("The naive form undoes the transformation and ignores the uncertainty, which biases it."),
        json_schema_extra=advanced(),
    )
    mse: Literal["auto", MseMethod] | dict[str, MseMethod] = Field(
        "auto",
        title=N_("MSE"),
        description=N_("Automatic: bootstrap with a transformation or benchmarking, else analytical (Prasad-Rao)."),
        json_schema_extra=advanced(),
    )
    replicates: int = replicates_field(500)
    interval: IntervalKind = Field(
        "model_scale",
        title=N_("Intervals"),
        description=N_("Carried back from the model's scale, symmetric (Wald), or from the bootstrap's quantiles."),
        json_schema_extra=advanced(),
    )
    form: Form = "hajek"
    intercept: bool = Field(
        True,
        title=N_("Fit an intercept"),
        description=N_("Without one, the regression passes through 0. That suits shares that add up to 1."),
        json_schema_extra=advanced(),
    )
    groups_together: bool = groups_together_field(_LINKS)
    larger_areas: Literal["none", "province", "region"] = Field(
        "none",
        title=N_("Effects of larger areas"),
        description=N_("Each area also borrows from the others of its province or region (Torabi-Rao)."),
        json_schema_extra=advanced(_LINKS),
    )
    spatial: Literal["none", "sar"] = Field(
        "none",
        title=N_("Spatial effects"),
        description=N_("Each area borrows from its neighbours too. Moran's I in the diagnostics says when that helps."),
        json_schema_extra=advanced(_LINKS),
    )
    time: Literal["separate", TimeEffects] = Field(
        "separate",
        title=N_("Periods"),
        description=N_("Fitted together (Rao-Yu), each area borrows from its own past and future."),
        json_schema_extra=advanced(_LINKS),
    )
    period_effects: bool = Field(
        True,
        title=N_("Give each period its own level"),
        description=N_("Without it, a change in the whole country is smoothed away unless the covariates carry it."),
        json_schema_extra=advanced(_LINKS, time=["ar1", "independent"]),
    )
    leave_out: list[Code] = leave_out_field(_INCLUSION)
    inclusion: Literal["all", "chile"] = Field(
        "all",
        title=N_("Inclusion rule"),
        description=N_("An area that the rule excludes gets the synthetic estimate."),
        json_schema_extra=advanced(_INCLUSION),
    )
    include_df: int = Field(
        InclusionRule.include_df,
        ge=0,
        title=N_("Always include from these degrees of freedom"),
        description=N_("The other tests apply to the areas below it."),
        json_schema_extra=_WITH_RULE,
    )
    exclude_n: int = Field(
        InclusionRule.exclude_n, ge=0, title=N_("Exclude with fewer rows than"), json_schema_extra=_WITH_RULE
    )
    exclude_deff: float = Field(
        InclusionRule.exclude_deff, ge=0, title=N_("Exclude with a design effect below"), json_schema_extra=_WITH_RULE
    )
    exclude_cases: int = Field(
        InclusionRule.exclude_cases, ge=0, title=N_("Exclude with fewer cases than"), json_schema_extra=_WITH_RULE
    )
    exclude_df: int = Field(
        InclusionRule.exclude_df,
        ge=-1,
        title=N_("Exclude up to these degrees of freedom"),
        description=N_("-1 turns this test off."),
        json_schema_extra=_WITH_RULE,
    )
    selection: Literal["none", Criterion] = Field(
        "none",
        title=N_("Stepwise selection"),
        description=N_("Chooses among the covariates or, if no numeric one is listed, among all of the areas table."),
        json_schema_extra=advanced(_SELECTION),
    )
    forced: list[str] = Field(
        [],
        title=N_("Always in the model"),
        description=N_("Selection never drops these."),
        json_schema_extra=advanced(_SELECTION),
    )
    selection_start: Literal["auto", "full", "empty"] = Field(
        "auto",
        title=N_("Start from"),
        description=N_(
            "Automatic: all candidates, given five areas for each; else none, adding at most one for every ten areas."
        ),
        json_schema_extra=_WITH_SELECTION,
    )

    @property
    def joins_periods(self) -> bool:
        return self.time != "separate"

    @property
    def is_linked(self) -> bool:
        return self.joins_periods or self.spatial != "none"

    @property
    def needs_bootstrap(self) -> bool:
        """Whether the model has no MSE of another kind."""
        return self.joins_periods or self.larger_areas != "none"

    @property
    def inclusion_rule(self) -> InclusionRule | None:
        limits = {key: getattr(self, key) for key in InclusionRule.__dataclass_fields__}
        return None if self.inclusion == "all" else InclusionRule(**limits)

    @model_validator(mode="after")
    def _choices_go_together(self) -> "FayHerriotOptions":
        kinds, methods = (
            set(own.values()) if isinstance(own, dict) else {own} for own in (self.mse, self.variance_method)
        )
        if not self.intercept and (self.factors or self.forced or self.selection != "none" or not self.covariates):
            raise InputError(
                msg(
                    "A model with no intercept needs numeric covariates, and takes no categorical or forced ones and "
                    "no selection. Keep the intercept, or change those."
                )
            )
        if self.groups_together and (self.is_linked or not self.intercept):
            raise InputError(
                msg(
                    "Groups that are fitted together need an intercept, and take no effects of neighbours or periods. "
                    "Fit each group by itself, or change those."
                )
            )
        nested = self.larger_areas != "none"
        if nested and self.is_linked:
            raise InputError(
                msg("Effects of larger areas cannot be combined with those of neighbours or periods. Keep one kind.")
            )
        if nested and "moments" in methods:
            raise InputError(msg("Effects of larger areas have no fit by moments. Choose REML."))
        if self.is_linked and "moments" in methods:
            raise InputError(msg("Effects across neighbours or periods have no fit by moments. Choose REML."))
        if ((self.is_linked or nested) and "jackknife" in kinds) or (self.needs_bootstrap and "analytical" in kinds):
            raise InputError(msg("This model has no MSE of that kind. Choose the bootstrap."))
        if self.interval == "bootstrap" and kinds & {"analytical", "jackknife"}:
            raise InputError(msg("Bootstrap intervals need the bootstrap MSE. Choose it, or another kind of interval."))
        return self
