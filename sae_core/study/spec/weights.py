"""A study's [weights] section."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.study.spec.base import Section
from sae_core.survey.calibration import Distance
from sae_core.tables.steps import Code

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
OUTCOMES = ("respondent", "nonrespondent", "ineligible", "unknown")


class WeightsSpec(Section):
    """The [weights] section: non-response adjustment, calibration and trimming."""

    outcome: str | None = None
    respondent: list[Code] = []
    nonrespondent: list[Code] = []
    ineligible: list[Code] = []
    unknown: list[Code] = []
    classes: list[str] = []
    nonresponse: Literal["auto", "none", "class", "propensity"] = "auto"
    propensity_covariates: list[str] = []
    propensity_factors: list[str] = []
    calibration: Literal["none", Distance] = "none"
    bounds: Pair = [0.5, 2.0]
    population: Literal["none", "area", "province", "region", "national"] = "none"
    margins: list[str] = []
    totals: dict[str, float | dict[str, Annotated[float, Field(ge=0)]]] = {}
    trimming: Literal["none", "potter", "limits"] = "none"
    trim_by: list[str] | None = None
    trim_limits: Pair | None = None

    @property
    def by_propensity(self) -> bool:
        """Whether non-response is adjusted by response propensities rather than weighting classes."""
        has_covariates = bool(self.propensity_covariates or self.propensity_factors)
        return self.nonresponse == "propensity" or (self.nonresponse == "auto" and has_covariates)

    @property
    def unused_keys(self) -> list[str]:
        """The keys that are set for a step that is off."""
        off = [key for key in self.idle_keys if key not in ("nonresponse", "bounds")]
        return [key for key in off if getattr(self, key) not in (None, "none", [], {})]

    @property
    def idle_keys(self) -> list[str]:
        """The keys whose step is off, whether they are set or not."""
        steps = {
            (*OUTCOMES, "classes", "nonresponse"): bool(self.outcome),
            ("propensity_covariates", "propensity_factors"): bool(self.outcome) and self.by_propensity,
            ("population", "margins", "totals"): self.calibration != "none",
            ("bounds",): self.calibration == "bounded",
            ("trim_by",): self.trimming == "potter",
            ("trim_limits",): self.trimming == "limits",
        }
        return [key for keys, on in steps.items() if not on for key in keys]

    @model_validator(mode="after")
    def _complete(self) -> "WeightsSpec":
        if self.outcome and not self.respondent:
            raise InputError(msg("Say which codes of “{column}” mean that the unit answered.", column=self.outcome))
        require_bounds(*self.bounds)
        if self.trimming == "limits" and not (self.trim_limits and 0 <= self.trim_limits[0] < self.trim_limits[1]):
            raise InputError(msg("Trimming to limits needs trim_limits: the lowest weight, then the highest."))
        return self


def take_idle_keys(draft: dict[str, Any], aside: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Move out of an unfinished section the keys whose step is off. Those set `aside` return if theirs is on."""
    every = {**draft, **(aside or {})}
    idle = WeightsSpec.model_construct(**every).idle_keys
    draft.clear()
    draft.update({key: value for key, value in every.items() if key not in idle})
    return {key: value for key, value in every.items() if key in idle}


def require_bounds(lower: float, upper: float) -> None:
    """Refuse calibration bounds that do not lie on either side of 1."""
    if not 0 <= lower < 1 < upper:
        raise InputError(msg("The bounds of a calibration must lie on either side of 1, such as 0.5 and 2."))
