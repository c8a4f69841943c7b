"""EB where one of its assumptions fails: a sample drawn according to income, or areas that follow other rules."""

from typing import Any, ClassVar, Literal, Self

from pydantic import Field, field_validator

from sae_core.language import N_, msg
from sae_core.study.methods.base import AUTO, MOLINA, Family, advanced
from sae_core.study.methods.unit.census_eb import member
from sae_core.study.methods.unit.inputs import UnitInputs
from sae_core.study.methods.unit.options import IncomeOptions
from sae_core.study.methods.unit.variants import EbOptions, needs_weights
from sae_core.survey.indicators import Indicator
from sae_core.unit_level.fitting import UnitFit
from sae_core.unit_level.informative import Informative
from sae_core.unit_level.mixture import Mixture
from sae_core.unit_level.random_effects import RandomEffects

GroupCount = Literal["1", "2", "3", "4"]


class InformativeEbOptions(IncomeOptions):
    keeps_sample: ClassVar[bool] = True
    uses_weights: ClassVar[bool] = True

    def random_effects(self, inputs: UnitInputs, fit: UnitFit) -> RandomEffects:
        return Informative(fit.model, fit.y, inputs.sampled.categories, inputs.weights / inputs.sizes)


class MixtureEbOptions(EbOptions):
    groups: Literal["auto", GroupCount] | dict[str, GroupCount] = Field(
        "auto",
        title=N_("Groups of areas"),
        description=N_("Automatic: one more for as long as BIC improves. One group is ordinary EB."),
        json_schema_extra=advanced(),
    )
    separate_fits: Literal["none"] = "none"  # the groups take its place

    @field_validator("groups", mode="before")
    @classmethod
    def _also_as_numbers(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: cls._also_as_numbers(own) for name, own in value.items()}
        return str(value) if isinstance(value, int) else value

    def for_indicator(self, indicator: Indicator) -> Self:
        return self.model_copy(update={"groups": self.choice("groups", indicator)})

    def random_effects(self, inputs: UnitInputs, fit: UnitFit) -> RandomEffects:
        assert isinstance(self.groups, str)
        return Mixture(fit.model, fit.y, inputs.sampled.categories, None if self.groups == AUTO else int(self.groups))


INFORMATIVE_EB = member(
    name="informative_eb",
    short_name="informative_eb",
    title=msg("Informative EB"),
    summary=msg(
        "Models how the weights go with income, and corrects EB for a design that favours the poor or the rich."
    ),
    references=(MOLINA, "Pfeffermann, D. and Sverchkov, M. (2007). JASA 102, 1427-1439."),
    options=InformativeEbOptions,
    obstacle=needs_weights,
)
MIXTURE_EB = member(
    name="mixture_eb",
    family=Family.OTHER,
    short_name="mixture_eb",
    title=msg("Mixture EB"),
    summary=msg(
        "Finds groups of areas that follow different rules, such as outlying ones, and gives each its own model."
    ),
    references=(MOLINA, "Bikauskaite, A., Molina, I. and Morales, D. (2022). JRSS A."),
    options=MixtureEbOptions,
)
