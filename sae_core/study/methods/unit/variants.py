"""Census EB's relatives: the options that set each apart, and their entries."""

from collections.abc import Callable
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from sae_core.language import N_, Message, msg
from sae_core.modelling.bootstrap import Progress
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import PROVINCE, REGION, unknown_level
from sae_core.study.methods.base import MOLINA, Family, advanced
from sae_core.study.methods.unit.census import can_keep_sample
from sae_core.study.methods.unit.census_eb import member
from sae_core.study.methods.unit.checks import needs_income
from sae_core.study.methods.unit.inputs import UnitInputs
from sae_core.study.methods.unit.options import CensusEbOptions, IncomeOptions
from sae_core.tables.limits import MAX_REPLICATES
from sae_core.unit_level.empirical_best import EbProblem, Prediction, fast_empirical_best
from sae_core.unit_level.fitting import UnitFit
from sae_core.unit_level.posterior import ClustersOnly, ell, hierarchical_bayes
from sae_core.unit_level.random_effects import RandomEffects, Weighted, WithClusters, WithinLarger

_NO_PSUS = msg(
    "It needs the survey's PSUs, with several rows in each and several PSUs in an area. Choose their column."
)


def _draws_field(default: int) -> Any:
    return Field(
        default,
        ge=20,
        le=MAX_REPLICATES,
        title=N_("Simulated populations"),
        description=N_("The estimate is their mean, and its error their spread."),
        json_schema_extra=advanced(),
    )


def has_clusters(data: StudyData) -> bool:
    """Whether the survey has PSUs of several rows, and areas of several PSUs."""
    survey = data.survey
    assert survey
    rows = pd.DataFrame({"area": survey.area.cat.codes.to_numpy(), "psu": survey.design.psu})[survey.in_scope]
    return bool(survey.spec.psu) and rows["area"].nunique() + 2 < len(rows.drop_duplicates()) < 0.9 * len(rows)


class EbOptions(CensusEbOptions):
    """EB that keeps the sampled units' own incomes (Molina and Rao 2010)."""

    keeps_sample: ClassVar[bool] = True


class PseudoEbOptions(EbOptions):
    """EB with the survey's weights in the coefficients and the areas' mean residuals (Guadarrama et al. 2018)."""

    uses_weights: ClassVar[bool] = True

    def random_effects(self, inputs: UnitInputs, fit: UnitFit) -> RandomEffects:
        return Weighted(fit.model, fit.y, inputs.sampled.categories, inputs.weights / inputs.sizes)


class TwoFoldOptions(EbOptions):
    """EB with a second random effect, of PSUs or of larger areas (Marhuenda et al. 2017)."""

    second_level: Literal["psu", "province", "region"] = Field(
        "psu",
        title=N_("Second level"),
        description=N_("The survey's clusters inside each area, or the larger areas, which then get estimates too."),
    )

    @property
    def has_cluster_effects(self) -> bool:
        return self.second_level == "psu"

    @property
    def own_levels(self) -> tuple[str, ...]:
        return () if self.second_level == "psu" else (self.second_level,)

    def notices(self, data: StudyData) -> list[Notice]:
        if self.second_level == "psu":
            if not has_clusters(data):
                raise InputError(_NO_PSUS)
            return []
        larger = data.units(self.second_level)
        if larger.isna().all():
            raise InputError(unknown_level(self.second_level))
        if not 3 <= larger[data.sampled].nunique() <= len(data.sampled) - 3 or self.separate_fits != "none":
            raise InputError(
                msg(
                    "It needs one model of at least three larger areas, with several sampled areas in each. "
                    "Choose another second level."
                )
            )
        return []

    def random_effects(self, inputs: UnitInputs, fit: UnitFit) -> RandomEffects:
        if self.second_level == "psu":
            return WithClusters(fit.model, fit.y, inputs.sampled.categories, inputs.psu)
        # An area that belongs to no larger one is its own.
        larger = inputs.larger_areas(self.second_level)
        larger = larger.astype(object).fillna("\0" + larger.index.to_series())
        return WithinLarger(fit.model, fit.y, inputs.sampled.categories, larger)


class HbOptions(EbOptions):
    """EB's model with flat priors, simulated from its posterior (Molina, Nandram and Rao 2014)."""

    replicates: int = _draws_field(1000)

    def predict(self, problem: EbProblem, rng: np.random.Generator, replicates: int, progress: Progress) -> Prediction:
        return hierarchical_bayes(problem, rng=rng, draws=replicates, progress=progress)


class FastEbOptions(EbOptions):
    """EB that simulates a sample of each area in place of its census (Ferretti and Molina 2012)."""

    units: int = Field(
        200,
        ge=10,
        le=10_000,
        title=N_("Units simulated in each area"),
        description=N_("In place of its whole census."),
        json_schema_extra=advanced(),
    )
    draws: int = Field(
        50,
        ge=2,
        le=MAX_REPLICATES,
        title=N_("Simulated samples"),
        description=N_("The estimate is their mean."),
        json_schema_extra=advanced(),
    )

    def predict(self, problem: EbProblem, rng: np.random.Generator, replicates: int, progress: Progress) -> Prediction:
        sizes = {"units": self.units, "draws": self.draws, "replicates": replicates}
        return fast_empirical_best(problem, rng=rng, progress=progress, **sizes)


class EllOptions(IncomeOptions):
    """The regression simulated across the census with no area effect learnt (Elbers, Lanjouw and Lanjouw 2003)."""

    learns_effects: ClassVar[bool] = False

    replicates: int = _draws_field(200)
    clusters: Literal["area", "psu"] = Field(
        "area",
        title=N_("Clusters"),
        description=N_("Whose members share an effect. Older maps used the PSUs."),
        json_schema_extra=advanced(),
    )
    cluster_people: int = Field(
        400,
        ge=1,
        title=N_("People in a census cluster"),
        description=N_("It sets how many clusters each area has."),
        json_schema_extra=advanced(clusters=["psu"]),
    )
    errors: Literal["normal", "resampled"] = Field(
        "normal",
        title=N_("Simulated errors"),
        description=N_("From the normal distribution, or drawn from the model's own residuals."),
        json_schema_extra=advanced(),
    )

    @property
    def has_cluster_effects(self) -> bool:
        return True

    def notices(self, data: StudyData) -> list[Notice]:
        if self.clusters == "psu" and not has_clusters(data):
            raise InputError(_NO_PSUS)
        text = msg(
            "ELL is for comparison with older maps. It ignores what each area's own sample says, and its error is not "
            "that of the area. Publish Census EB instead."
        )
        return [Notice("rough_mse", text)]

    def random_effects(self, inputs: UnitInputs, fit: UnitFit) -> RandomEffects:
        return ClustersOnly(fit.model, fit.y, inputs.sampled.categories, inputs.psu if self.clusters == "psu" else None)

    def predict(self, problem: EbProblem, rng: np.random.Generator, replicates: int, progress: Progress) -> Prediction:
        people, resampled = self.cluster_people if self.clusters == "psu" else None, self.errors == "resampled"
        return ell(problem, cluster_people=people, resampled=resampled, rng=rng, draws=replicates, progress=progress)


def _also_needing(met: Callable[[StudyData], object], reason: Message) -> Callable[[StudyData], Message | None]:
    return lambda data: needs_income(data) or (None if met(data) else reason)


needs_weights = _also_needing(
    lambda data: data.spec.survey and data.spec.survey.weight, msg("It needs the survey's weights.")
)

EB = member(
    name="eb",
    suits_mixture=True,
    short_name="linked_eb",
    title=msg("EB with the sample kept"),
    summary=msg(
        "Keeps the sampled units' own incomes, and predicts the rest. It gains where much of an area is sampled."
    ),
    options=EbOptions,
    obstacle=_also_needing(
        lambda data: can_keep_sample(data.spec.survey, data.spec.census),
        msg(
            "It needs an id in both the survey and the census, or a census that excludes the sample. The census must "
            "be neither a sample nor updated."
        ),
    ),
)
PSEUDO_EB = member(
    name="pseudo_eb",
    short_name="pseudo_eb",
    title=msg("Pseudo-EB"),
    summary=msg("EB with the survey's weights, for designs that favour the poor or the rich."),
    references=(MOLINA, "Guadarrama, M., Molina, I. and Rao, J. N. K. (2018). CSDA 121, 20-40."),
    options=PseudoEbOptions,
    obstacle=needs_weights,
)
TWO_FOLD = member(
    name="two_fold",
    family=Family.OTHER,
    short_name="two_fold",
    title=msg("Two-fold EB"),
    summary=msg("EB with a second level of effects: the survey's PSUs inside each area, or the larger areas."),
    references=(MOLINA, "Marhuenda, Y., Molina, I., Morales, D. and Rao, J. N. K. (2017). JRSS A 180, 1111-1136."),
    options=TwoFoldOptions,
    obstacle=_also_needing(
        lambda data: has_clusters(data) or any(data.units(level).nunique() > 2 for level in (PROVINCE, REGION)),
        msg("It needs the survey's PSUs, or the areas' provinces or regions."),
    ),
)
HB = member(
    name="hb",
    suits_mixture=True,
    short_name="hb",
    title=msg("Hierarchical Bayes"),
    summary=msg("EB's model with flat priors, and credible intervals in place of a bootstrap."),
    references=(MOLINA, "Molina, I., Nandram, B. and Rao, J. N. K. (2014). Annals of Applied Statistics 8, 852-885."),
    options=HbOptions,
    has_first_look=False,
)
FAST_EB = member(
    name="fast_eb",
    suits_mixture=True,
    short_name="fast_eb",
    title=msg("Fast EB"),
    summary=msg("Simulates samples in place of the census, as older software needed. Here Census EB is as quick."),
    references=(
        MOLINA,
        "Ferretti, C. and Molina, I. (2012). J. Indian Society of Agricultural Statistics 66, 105-120.",
    ),
    options=FastEbOptions,
)
ELL = member(
    name="ell",
    short_name="ell",
    title=msg("ELL (for comparison)"),
    summary=msg("The World Bank's earlier method, for comparison with older maps. It is less precise than EB."),
    in_plain_words=msg(
        "The survey shows how income goes with things that the census also records, and that is applied to everyone in "
        "the census. This older method does not correct it by what the survey found in each area."
    ),
    references=(MOLINA, "Elbers, C., Lanjouw, J. O. and Lanjouw, P. (2003). Econometrica 71, 355-364."),
    options=EllOptions,
    choice_titles={"normal": msg("Normal"), "resampled": msg("Resampled residuals")},
    has_first_look=False,
)
