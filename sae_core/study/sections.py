"""The parts of a study that describe its data."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from sae_core.language import msg
from sae_core.problems import InputError, suggestion
from sae_core.survey.design import SinglePsuRule
from sae_core.survey.indicators import INDICATORS
from sae_core.survey.quality import QualityRule
from sae_core.tables.options import ReadOptions
from sae_core.tables.steps import Preparation

FORMAT = 1
AreaColumns = str | Annotated[list[str], Field(min_length=1, max_length=6)]
READY_MADE_KEYS = ("direct", "variance", "se", "n_eff", "n", "indicator", "unit")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class AreaKeySpec(Section):
    """How a file's labels become the study's areas."""

    area_digits: list[Annotated[int, Field(ge=1, le=20)]] | None = None
    rename: dict[str, str | int] = {}
    crosswalk: str | None = None

    @model_validator(mode="after")
    def _digits_for_each_part(self) -> "AreaKeySpec":
        area = getattr(self, "area", None)
        if isinstance(area, list) and len(set(area)) < len(area):
            raise InputError(msg("area lists the same column twice. Keep it once."))
        if self.area_digits is not None and (not isinstance(area, list) or len(area) != len(self.area_digits)):
            raise InputError(msg("area_digits needs one number for each column that area lists."))
        return self


class _TableFile(Section):
    file: str
    area: AreaColumns
    read: ReadOptions = ReadOptions()


class TableSpec(Preparation, AreaKeySpec, _TableFile):
    @property
    def area_columns(self) -> list[str]:
        return [self.area] if isinstance(self.area, str) else self.area

    @property
    def area_title(self) -> str:
        return " + ".join(self.area_columns)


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
    join: list[TableSpec] = []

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
    area_means: list[str] = []
    area_shares: list[str] = []


class MapSpec(AreaKeySpec):
    boundaries: str | None = None
    area: AreaColumns | None = None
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

    @property
    def tables(self) -> dict[str, TableSpec]:
        """By role, in the order in which they decide how an area is spelt."""
        joined = {f"join{number}": table for number, table in enumerate(self.areas.join if self.areas else [], start=1)}
        named = {"areas": self.areas, **joined, "census": self.census, "survey": self.survey}
        return {role: table for role, table in named.items() if table}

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
