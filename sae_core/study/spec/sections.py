"""The parts of a study that describe its data."""

from typing import Annotated, Literal

from pydantic import Field, field_validator, model_validator

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.study.spec.base import Section
from sae_core.study.spec.categories import Ratio, category_indicators
from sae_core.study.spec.deprivations import poverty_index
from sae_core.study.spec.publication import PublishSpec
from sae_core.study.spec.weights import WeightsSpec
from sae_core.survey.design import SinglePsuRule
from sae_core.survey.indicators import INDEX_INDICATORS, Indicator, indicator_named
from sae_core.survey.multidimensional import CONTRIBUTION, HEADCOUNT, INTENSITY, MPI, PovertyIndex, default_indicators
from sae_core.survey.quality import QualityRule
from sae_core.tables.options import ReadOptions
from sae_core.tables.steps import Code, Preparation

FORMAT = 1
MOST_LINES = 6
AreaColumns = str | Annotated[list[str], Field(min_length=1, max_length=6)]
Level = Literal["province", "region", "national"]
VarianceForm = Literal["auto", "linearised", "poisson", "jackknife", "fay", "brr", "bootstrap", "successive_difference"]
Positive = Annotated[float, Field(gt=0)]
_ESTIMATE_COLUMNS = ("direct", "variance", "se", "margin", "lower", "upper", "n_eff", "n")
READY_MADE_KEYS = (*_ESTIMATE_COLUMNS, "confidence", "indicator", "unit", "further")


class AreaKeySpec(Section):
    """How a file's labels become the study's areas."""

    area_digits: list[Annotated[int, Field(ge=1, le=20)]] | None = None
    area_labels: bool = False
    area_mask: str | None = None
    area_confirmed: bool = False
    rename: dict[str, str | int] = {}
    crosswalk: str | None = None

    @model_validator(mode="after")
    def _digits_for_each_part(self) -> "AreaKeySpec":
        area = getattr(self, "area", None)
        if isinstance(area, list) and len(set(area)) < len(area):
            raise InputError(msg("area lists the same column twice. Keep it once."))
        if self.area_digits is not None and (not isinstance(area, list) or len(area) != len(self.area_digits)):
            raise InputError(msg("area_digits needs one number for each column that area lists."))
        if self.area_mask is not None and not ("#" in self.area_mask and set(self.area_mask) <= set("#x0")):
            raise InputError(
                msg("Write area_mask with # for a character to keep, x for one to drop and 0 to add a zero.")
            )
        return self


class _TableFile(Section):
    file: str
    area: AreaColumns
    read: ReadOptions = ReadOptions()


class TableSpec(Preparation, AreaKeySpec, _TableFile):
    """A table's file, its area columns and the steps that prepare it."""

    @property
    def area_columns(self) -> list[str]:
        return [self.area] if isinstance(self.area, str) else self.area

    @property
    def area_title(self) -> str:
        """The area's columns as one name, for messages."""
        return " + ".join(self.area_columns)


class PeriodSpec(TableSpec):
    """A table whose rows may belong to several periods."""

    period: str | None = None
    period_order: list[Code] = []


class SurveySpec(PeriodSpec):
    """The [survey] section: the file, its sample design and its variance estimator."""

    weight: str | None = None
    stratum: str | None = None
    psu: str | None = None
    size: str | None = None
    id: str | None = None
    household: str | None = None
    single_psu: SinglePsuRule = "adjust"
    fpc: str | Annotated[list[str], Field(min_length=1, max_length=2)] | None = None
    second_stage: str | None = None
    variance: VarianceForm = "auto"
    fay_rho: float = Field(0.5, ge=0, lt=1)
    replicate_weights: str | list[str] | None = None
    replicate_scale: Positive | list[Positive] | None = None

    @model_validator(mode="after")
    def _one_kind_of_variance(self) -> "SurveySpec":
        if self.replicate_weights and self.variance in ("auto", "linearised", "poisson"):
            if self.variance != "auto" or self.replicate_scale is None:
                raise InputError(
                    msg("Say how the replicate weights were made: choose their kind of variance, or give their scale.")
                )
        elif not self.replicate_weights and self.variance in ("bootstrap", "successive_difference"):
            raise InputError(msg("This kind of variance needs the survey's own replicate weights. Name their columns."))
        if self.fpc and (self.replicate_weights or self.variance == "poisson"):
            raise InputError(
                msg("Replicate weights and Molina's variance take no finite-population correction. Remove it.")
            )
        return self


class MedianShare(Section):
    """A relative poverty line, as a share of the median."""

    median_share: float = Field(gt=0, le=10)


PovertyLine = Positive | str | MedianShare


def line_label(line: float | str | MedianShare) -> str:
    """What the files call a line, in every language."""
    if isinstance(line, MedianShare):
        return f"{100 * line.median_share:.10g}% of the median"
    return line if isinstance(line, str) else f"{line:.15g}"


class TargetSpec(Section):
    """The [target] section: the variable of interest, its poverty lines and its indicators."""

    column: str = ""  # a multidimensional index needs none
    poverty_line: PovertyLine | Annotated[list[PovertyLine], Field(min_length=1)] | None = None
    indicators: list[str] | None = Field(None, min_length=1)
    denominator: str | None = None
    deprivations: list[str] = []
    deprivation_weights: list[Positive] | dict[str, Positive] = []
    deprivation_cutoff: float | None = None
    by: str | list[str] | None = None
    categories: list[Code] | dict[str, Annotated[list[Code], Field(min_length=1)]] = []
    ratios: dict[str, Ratio] = {}

    @property
    def group_columns(self) -> list[str]:
        """The columns whose combinations of values are the groups."""
        return [self.by] if isinstance(self.by, str) else list(self.by or [])

    @property
    def index(self) -> PovertyIndex | None:
        """The multidimensional poverty index, if any key asks for one."""
        is_named = not self.categories and any(name in INDEX_INDICATORS for name in self.indicators or [])
        is_alone = self.deprivations and not self.column
        if not (is_named or is_alone or self.deprivation_weights or self.deprivation_cutoff is not None):
            return None
        return poverty_index(self.deprivations, self.deprivation_weights, self.deprivation_cutoff)

    @property
    def category_codes(self) -> dict[str, list[Code]]:
        """The codes of each category. In a plain list, each value is its own category."""
        given = self.categories
        return given if isinstance(given, dict) else {str(code): [code] for code in given}

    @property
    def category_indicators(self) -> list[Indicator]:
        return category_indicators(list(self.category_codes), self.ratios, self.indicators) if self.categories else []

    @property
    def lines(self) -> dict[str, float | str | MedianShare]:
        """The poverty lines by label, in the study's order."""
        given = self.poverty_line if isinstance(self.poverty_line, list) else [self.poverty_line]
        return {line_label(line): line for line in given if line is not None}

    @property
    def line_columns(self) -> list[str]:
        """The columns that hold a poverty line."""
        return [line for line in self.lines.values() if isinstance(line, str)]

    def line_named(self, label: str | None) -> float | str | MedianShare | None:
        """The poverty line with this label; without a label, the first."""
        return next(iter(self.lines.values()), None) if label is None else self.lines[label]

    def label_of(self, indicator: Indicator) -> str | None:
        """The label of the indicator's poverty line, also where that is the first."""
        return indicator.line or (next(iter(self.lines), None) if indicator.needs_line else None)

    @property
    def indicator_names(self) -> list[str]:
        """The indicators that the study asks for, or else the default for its kind of target."""
        if self.categories:
            return [indicator.name for indicator in self.category_indicators]
        if self.index and not self.indicators:
            return default_indicators(has_line=self.poverty_line is not None)
        return self.indicators or ["ratio" if self.denominator else "poverty_rate" if self.poverty_line else "mean"]

    @model_validator(mode="after")
    def _has_its_columns(self) -> "TargetSpec":
        of_index_alone = self.index and set(self.indicator_names) <= {HEADCOUNT, INTENSITY, MPI, CONTRIBUTION}
        if not self.column and (not of_index_alone or self.poverty_line or self.denominator or self.categories):
            raise InputError(msg("The key {key} is missing. Add it.", key="target.column"))
        if self.categories and (self.poverty_line or self.denominator or self.deprivations):
            raise InputError(msg("A target with categories takes no poverty line or denominator. Remove that."))
        if self.ratios and not self.categories:
            raise InputError(msg("Ratios of categories need the target's categories. List them."))
        if not self.categories:
            for name in self.indicator_names:
                indicator_named(name)
        if "ratio" in self.indicator_names and not self.denominator:
            raise InputError(msg("A ratio needs its denominator. Choose that column."))
        if "fuzzy_supplementary" in self.indicator_names and not self.deprivations:
            raise InputError(msg("Fuzzy supplementary poverty needs columns of deprivations. Choose them."))
        return self

    @model_validator(mode="after")
    def _few_distinct_lines(self) -> "TargetSpec":
        labels = [line_label(line) for line in self.poverty_line] if isinstance(self.poverty_line, list) else []
        if len(labels) > MOST_LINES:
            raise InputError(
                msg("poverty_line lists {count} lines. Keep at most {most}.", count=len(labels), most=MOST_LINES)
            )
        for label in labels:
            if labels.count(label) > 1:
                raise InputError(msg("The poverty line “{line}” is given twice. Keep it once.", line=label))
        return self

    @field_validator("by")
    @classmethod
    def _distinct_columns(cls, by: str | list[str] | None) -> str | list[str] | None:
        if isinstance(by, list) and len({column.casefold() for column in by}) < len(by):
            raise InputError(msg("by lists the same column twice. Keep it once."))
        return by or None

    @field_validator("indicators")
    @classmethod
    def _each_once(cls, names: list[str] | None) -> list[str] | None:
        return names and list(dict.fromkeys(names))


class ReadyMade(Section):
    """The columns of a ready-made direct estimate and of its precision."""

    direct: str | None = None
    variance: str | None = None
    se: str | None = None
    margin: str | None = None
    lower: str | None = None
    upper: str | None = None
    confidence: float | None = Field(None, ge=0.5, lt=1)
    n_eff: str | None = None
    n: str | None = None
    indicator: str = "mean"
    unit: Literal["fraction", "percent"] = "fraction"

    @model_validator(mode="after")
    def _one_measure_of_precision(self) -> "ReadyMade":
        if indicator_named(self.indicator).basis == "ratio" and self.indicator in INDEX_INDICATORS:
            raise InputError(msg("A ready-made intensity or contribution is read as a mean. Choose that indicator."))
        given = [key for key in ("variance", "se", "margin", "lower") if getattr(self, key)]
        if len(given) > 1:
            raise InputError(msg("[areas] gives the precision in several ways: {keys}. Keep one of them.", keys=given))
        if bool(self.lower) != bool(self.upper):
            raise InputError(msg("An interval needs both of its bounds. Give lower and upper."))
        if (self.margin or self.lower) and not self.confidence:
            raise InputError(
                msg(
                    "A margin of error or an interval needs its confidence level. Choose it, or write it "
                    "as in confidence = 0.9."
                )
            )
        if self.direct and not (given or self.n_eff):
            raise InputError(
                msg(
                    "The direct estimates need their precision. Give variance, se, margin, lower and upper, "
                    "or n_eff under [areas]."
                )
            )
        return self


class FurtherEstimates(ReadyMade):
    """Another ready-made direct estimate, with its sampling covariances with the earlier ones."""

    direct: str
    covariances: list[str] = []


class AreasSpec(ReadyMade, PeriodSpec):
    """The [areas] section: the areas table, the roles of its columns and the tables joined to it."""

    name: str | None = None
    population: str | None = None
    province: str | None = None
    region: str | None = None
    fill: list[Level] = []
    further: list[FurtherEstimates] = []
    join: list[TableSpec] = []

    @property
    def estimate_columns(self) -> list[str]:
        """The columns that hold ready-made estimates, or describe them."""
        columns = [getattr(each, key) for each in (self, *self.further) for key in _ESTIMATE_COLUMNS]
        return [*filter(None, columns), *(column for each in self.further for column in each.covariances)]

    @model_validator(mode="after")
    def _further_follow_a_first(self) -> "AreasSpec":
        columns = [self.direct, *(each.direct for each in self.further)]
        if self.further and (self.direct is None or len(set(columns)) < len(columns)):
            raise InputError(msg("Further estimates follow a first one under [areas], and each needs its own column."))
        for earlier, each in enumerate(self.further, start=1):
            if len(each.covariances) not in (0, earlier):
                text = msg(
                    "“{column}” needs one column of covariances for each earlier estimate, which makes {count}.",
                    column=each.direct,
                    count=earlier,
                )
                raise InputError(text)
        return self


class CensusSpec(TableSpec):
    """The [census] section: the file, whom its rows stand for, and the area covariates to derive."""

    count: str | None = None
    size: str | None = None
    id: str | None = None
    household: str | None = None
    excludes_sample: bool = False
    engine: Literal["duckdb", "spark"] = "duckdb"
    area_means: list[str] = []
    area_shares: list[str] = []
    accept_differences: list[str] = []
    update: list[str] = []
    weight: str | None = None
    stratum: str | None = None
    psu: str | None = None

    @model_validator(mode="after")
    def _rows_stand_for_one_thing(self) -> "CensusSpec":
        if self.count and self.weight:
            raise InputError(
                msg("[census] has both a count and a weight. Keep the weight for a sample, and else the count.")
            )
        if (self.stratum or self.psu) and not self.weight:
            raise InputError(msg("[census] has strata or PSUs, and no weight. Choose its weight, or remove them."))
        if self.excludes_sample and (self.weight or self.update):
            raise InputError(
                msg("A census that leaves out the sample can be neither weighted nor updated. Remove one of the two.")
            )
        if len({column.casefold() for column in self.update}) < len(self.update):
            raise InputError(msg("update lists the same column twice. Keep it once."))
        return self


class MapSpec(Preparation, AreaKeySpec):
    """The [map] section: the boundaries, the areas' names and their neighbours."""

    boundaries: str | None = None
    area: AreaColumns | None = None
    name: str | None = None
    names: str | None = None
    layer: str | None = None
    crs: str | None = None
    regions: list[str] = []
    neighbours: str | None = None


class DataSpec(Section):
    """Everything that fixes the data an estimator sees."""

    preset: Literal["chile"] | None = None
    survey: SurveySpec | None = None
    weights: WeightsSpec = WeightsSpec()
    target: TargetSpec | None = None
    areas: AreasSpec | None = None
    census: CensusSpec | None = None
    map: MapSpec | None = None

    @property
    def tables(self) -> dict[str, TableSpec]:
        """The study's tables by role, in the order in which they decide how an area is spelt."""
        joined = {f"join{number}": table for number, table in enumerate(self.areas.join if self.areas else [], start=1)}
        named = {"areas": self.areas, **joined, "census": self.census, "survey": self.survey}
        return {role: table for role, table in named.items() if table}

    @property
    def periods(self) -> PeriodSpec | None:
        """The table whose estimates come by period, if they do."""
        source = self.survey or self.areas
        return source if source and source.period else None

    @model_validator(mode="after")
    def _one_source_of_estimates(self) -> "DataSpec":
        if self.areas and self.areas.period and not self.periods:
            raise InputError(
                msg("The areas table has periods and the survey has none. Choose the survey's, or filter to one.")
            )
        ready_made = self.areas is not None and self.areas.direct is not None
        if ready_made and self.survey:
            raise InputError(msg("There are both a survey and ready-made direct estimates. Remove one of them."))
        if not ready_made and not (self.survey and self.target):
            raise InputError(
                msg("A study needs a survey with its target, or an areas table with ready-made direct estimates.")
            )
        if ready_made and self.census and self.census.update:
            raise InputError(msg("The census can be updated only from a survey's rows. Remove update from [census]."))
        steps = self.weights.outcome or {self.weights.calibration, self.weights.trimming} != {"none"}
        if ready_made and steps and not self.preset:
            raise InputError(msg("Ready-made direct estimates have no weights to adjust. Remove [weights]."))
        return self


class Settings(Section):
    """The keys of a study that concern neither its data nor one estimator."""

    format: Literal[1]
    title: str = ""
    seed: int = Field(1, ge=0)
    simulated: bool = False
    levels: list[Level] = []
    quality: QualityRule = QualityRule()
    publish: PublishSpec = PublishSpec()
