"""The parts of a study that describe its data."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from sae_core.language import msg
from sae_core.problems import InputError, suggestion
from sae_core.survey.design import SinglePsuRule
from sae_core.survey.indicators import INDICATORS
from sae_core.survey.quality import QualityRule
from sae_core.tables.options import ReadOptions

FORMAT = 1
READY_MADE_KEYS = ("direct", "variance", "se", "n_eff", "n", "indicator", "unit")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class TableSpec(Section):
    file: str
    area: str
    read: ReadOptions = ReadOptions()
    recode: dict[str, dict[str, str]] = {}


class SurveySpec(TableSpec):
    weight: str | None = None
    stratum: str | None = None
    psu: str | None = None
    size: str | None = None
    single_psu: SinglePsuRule = "adjust"


class MedianShare(Section):
    median_share: float = Field(gt=0, le=10)


class TargetSpec(Section):
    column: str
    poverty_line: Annotated[float, Field(gt=0)] | str | MedianShare | None = None
    indicators: list[str] | None = Field(None, min_length=1)

    @field_validator("indicators")
    @classmethod
    def _known_indicators(cls, names: list[str] | None) -> list[str] | None:
        return names and [_known_indicator(name) for name in dict.fromkeys(names)]


class AreasSpec(TableSpec):
    name: str | None = None
    population: str | None = None
    region: str | None = None
    direct: str | None = None
    variance: str | None = None
    se: str | None = None
    n_eff: str | None = None
    n: str | None = None
    indicator: str = "mean"
    unit: Literal["fraction", "percent"] = "fraction"

    @model_validator(mode="after")
    def _one_measure_of_precision(self) -> "AreasSpec":
        _known_indicator(self.indicator)
        if self.variance and self.se:
            raise InputError(msg("[areas] has both variance and se. Keep one of them."))
        if self.direct and not (self.variance or self.se or self.n_eff):
            raise InputError(
                msg("The direct estimates need their precision. Give variance, se or n_eff under [areas].")
            )
        return self


class CensusSpec(TableSpec):
    count: str | None = None
    size: str | None = None


class MapSpec(Section):
    boundaries: str | None = None
    area: str | None = None
    name: str | None = None
    names: str | None = None
    layer: str | None = None
    crs: str | None = None


class DataSpec(Section):
    """Everything that fixes the data an estimator sees."""

    survey: SurveySpec | None = None
    target: TargetSpec | None = None
    areas: AreasSpec | None = None
    census: CensusSpec | None = None
    map: MapSpec | None = None

    @model_validator(mode="after")
    def _one_source_of_estimates(self) -> "DataSpec":
        ready_made = self.areas is not None and self.areas.direct is not None
        if ready_made and self.survey:
            raise InputError(msg("There are both a survey and ready-made direct estimates. Remove one of them."))
        if not ready_made and not (self.survey and self.target):
            raise InputError(
                msg("A study needs a survey with its target, or an areas table with ready-made direct estimates.")
            )
        return self


class Settings(Section):
    format: Literal[1]
    title: str = ""
    seed: int = Field(1, ge=0)
    simulated: bool = False
    quality: QualityRule = QualityRule()


def _known_indicator(name: str) -> str:
    if name not in INDICATORS:
        raise InputError(
            msg("There is no indicator “{name}”. {remedy}", name=name, remedy=suggestion(name, INDICATORS))
        )
    return name
