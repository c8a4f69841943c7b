"""What the combined estimator takes from a study: the sample, the areas' covariates and, with a census, the units'."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from pydantic import Field

from sae_core.arrays import Flags, Floats
from sae_core.combination.sample import Sample
from sae_core.language import N_, msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.covariates import area_values, complete_covariates
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import REGION
from sae_core.study.inputs.leaks import echo_notices, echoes, stands_in_for_target
from sae_core.study.inputs.suggestions import sound_area_covariates, sound_shared_covariates
from sae_core.study.inputs.survey import SurveyData
from sae_core.study.inputs.variables.matches import shared_matches
from sae_core.study.methods.area.inputs import area_frame
from sae_core.study.methods.base import ModelOptions
from sae_core.study.methods.leave_out import leave_out_field, left_out_areas
from sae_core.study.methods.output_tables import AreaNames
from sae_core.study.methods.unit.checks import census_notices, needs_census
from sae_core.study.methods.unit.inputs import UnitInputs, unit_inputs
from sae_core.study.methods.unit.options import MODEL_BUILDING, UnitOptions
from sae_core.survey.design import SampleDesign
from sae_core.survey.direct import direct_estimates
from sae_core.tables import limits
from sae_core.tables.steps import Code

_MOST_TERMS = 400
LOG_POPULATION = "log(population)"
# The checks read every candidate, and the form, the run and the atlas all ask for their outcome.
_SOUND: WeakKeyDictionary[StudyData, dict[str, list[str]]] = WeakKeyDictionary()


class CombinedOptions(ModelOptions):
    """The combined estimator's keys. It shrinks its covariates and needs no bootstrap, so there is little to set."""

    covariates: list[str] = Field(
        [],
        title=N_("Numeric covariates"),
        description=N_("With no covariate of either kind listed, it uses all that pass the checks."),
    )
    leave_out: list[Code] = leave_out_field(MODEL_BUILDING)


@dataclass(frozen=True, kw_only=True, eq=False)
class CombinedInputs:
    """`covariates`, `regions` and `population` have a row for each area that gets an estimate."""

    options: CombinedOptions  # with its covariates listed
    covariates: pd.DataFrame
    regions: pd.Series
    population: pd.Series  # infinite where it is not known
    left_out: pd.Index
    survey: SurveyData | None  # None with ready-made direct estimates
    units: UnitInputs | None  # None where the area model stands alone
    named: AreaNames
    notices: list[Notice]

    @property
    def codes(self) -> pd.Index:
        return self.covariates.index

    def within(self, codes: pd.Index) -> "CombinedInputs":
        """Keep these areas only."""
        kept = {key: getattr(self, key).loc[codes] for key in ("covariates", "regions", "population")}
        return replace(self, **kept)

    def rows(self, known: Flags) -> Flags:
        """Return those of the survey's `known` rows that lie in the model's areas."""
        assert self.survey
        return known & self.survey.in_scope & self.survey.area.isin(self.codes.difference(self.left_out)).to_numpy()

    def sample(self, rows: Flags, values: Floats) -> Sample:
        """Number the areas, PSUs and households of these rows. A PSU that crosses a border is split."""
        survey = self.survey
        assert survey
        area = self.codes.get_indexer(survey.area.cat.categories)[survey.area.cat.codes.to_numpy()[rows]]
        household, count = survey.households[rows].astype(np.int64), len(rows)
        cluster = survey.design.psu[rows] if survey.spec.psu else household
        psu = pd.factorize(area.astype(np.int64) * count + cluster)[0]
        return Sample(
            areas=len(self.codes),
            area=area,
            psu=psu,
            household=pd.factorize(psu * count + household)[0],
            weight=survey.design.weights[rows],
            size=survey.sizes[rows].astype(float),
            design_effect=_hidden_design_effect(survey, np.where(rows, values, np.nan)),
        )


def _hidden_design_effect(survey: SurveyData, values: Floats) -> float:
    """Return how much more the areas' means vary by the replicate weights than if households were drawn one by one.

    Public files give such weights in place of their PSUs. Ranks keep one rich household from deciding the ratio.
    """
    if survey.spec.psu or not survey.spec.replicate_weights:
        return 1.0
    ranks = pd.Series(values).rank().to_numpy()
    unclustered = SampleDesign.declare(survey.design.weights, psus=survey.households)
    given, plain = (direct_estimates(design, ranks, survey.area) for design in (survey.design, unclustered))
    known = given["variance"].notna() & plain["variance"].notna()
    sums = [float((each["variance"] * plain["psus"] ** 2)[known].sum()) for each in (given, plain)]
    return max(1.0, sums[0] / sums[1]) if known.any() else 1.0


def with_covariates(data: StudyData, options: CombinedOptions) -> CombinedOptions:
    """List every covariate that passes the checks, unless the study lists some."""
    if options.covariates or options.factors:
        return options
    if data not in _SOUND:
        shared = {"covariates": [], "factors": []} if needs_census(data) else sound_shared_covariates(data)
        _SOUND[data] = {**shared, "covariates": shared["covariates"] + sound_area_covariates(data)[:_MOST_TERMS]}
    return options.model_copy(update=_SOUND[data])


def prepare(data: StudyData, options: CombinedOptions, *, checked: bool = True) -> CombinedInputs:
    """Sort the covariates into those of people and those of areas, and gather each from where it lives."""
    is_automatic = not (options.covariates or options.factors)
    options, survey, census = with_covariates(data, options), data.survey, data.census
    listed = {"covariates": options.covariates, "factors": options.factors}
    shared = {
        column
        for column in (*options.covariates, *options.factors)
        if survey and census and not needs_census(data) and survey.table.has(column) and census.census.has(column)
    }
    of_areas = {key: [column for column in columns if column not in shared] for key, columns in listed.items()}
    if census and not needs_census(data):
        for column in (*of_areas["covariates"], *of_areas["factors"]):
            area_values(data, column, lambda _: pd.Series())  # says where a covariate must be
    elif census and (reason := needs_census(data)):
        for column in (*of_areas["covariates"], *of_areas["factors"]):
            if census.census.has(column) and column != REGION and not (data.areas and data.areas.has(column)):
                text = msg(
                    "“{column}” is in the census, but the model of people cannot be fitted. {reason} List columns of "
                    "the areas table, or none.",
                    column=column,
                    reason=reason,
                )
                raise InputError(text)
    frame, notices = area_frame(data, of_areas["covariates"], of_areas["factors"])
    if is_automatic:
        notices += echo_notices(_leaking(data), used=False)
    elif checked:
        leaking = [
            each for each in sorted(shared) if stands_in_for_target(data, each, is_factor=each in options.factors)
        ]
        notices += echo_notices(echoes(data, frame[of_areas["covariates"]]) + leaking, used=True)
    left_out, of_left_out = left_out_areas(data, options.leave_out)
    # Regions have their effects in any case.
    named_region = data.areas.spec.region if data.areas else None
    factors = [column for column in of_areas["factors"] if column not in (REGION, named_region)]
    dummies = [pd.get_dummies(frame[column], prefix=column, prefix_sep="=", dtype=float) for column in factors]
    covariates = pd.concat([frame[of_areas["covariates"]], *dummies], axis=1)
    limits.require_within(covariates.shape[1], _MOST_TERMS, options.name, msg("candidate covariates"))

    units = None
    if shared:
        assert survey
        own = {key: [column for column in columns if column in shared] for key, columns in listed.items()}
        of_people = UnitOptions.model_validate(options.model_dump(include={"name", "method", "leave_out"}) | own)
        # The census counts people, so their rows are kept even where their households are known.
        by_person = replace(survey, spec=survey.spec.model_copy(update={"household": None}))
        units = unit_inputs(replace(data, survey=by_person), of_people, only=frame.index)
        notices += units.notices + (census_notices(data, of_people) if checked else [])
        covariates = covariates.loc[units.area_frame.index]
    else:
        notices += [*of_left_out, _alone(data)]
    known = data.known_population
    population = pd.Series(np.nan, covariates.index) if known is None else known.reindex(covariates.index)
    if (population > 0).all():
        covariates[LOG_POPULATION] = np.log(population)
    return CombinedInputs(
        options=options,
        covariates=covariates,
        regions=data.regions.reindex(covariates.index),
        population=population.where(population > 0, np.inf),
        left_out=left_out,
        survey=survey,
        units=units,
        named=data.named,
        notices=notices,
    )


def _leaking(data: StudyData) -> list[str]:
    """The columns that would have been taken, did they not give the survey's answer away."""
    sound = _SOUND[data]["covariates"] + _SOUND[data]["factors"]
    alike = [] if needs_census(data) else [match.name for match in shared_matches(data) if match.is_usable]
    return echoes(data, complete_covariates(data)) + [column for column in alike if column not in sound]


def _alone(data: StudyData) -> Notice:
    text = msg(
        "With no census, this is the area model alone. A census that shares covariates would make it more precise."
    )
    if data.census:
        text = msg(
            "No covariate of people or households is in the model, so this is the area model alone. Covariates that "
            "the survey and the census record alike would make it more precise."
        )
    return Notice("area_model_alone", text, "info")
