"""What an experiment is to do."""

from typing import Literal

from pydantic import Field

from sae_core.language import msg
from sae_core.study.spec.base import Section
from sae_core.tables.limits import MAX_REPLICATES

PopulationKind = Literal["auto", "census", "model", "chile", "spain"]
Design = Literal["survey", "simple", "stratified", "two_stage", "informative"]
Scenario = Literal[
    "none", "skewed_errors", "outlying_areas", "informative_sample", "missing_covariate", "outdated_census"
]

MOST_SAMPLES = 5000
POPULATION_TITLES = {
    "census": msg("The census, which has the target"),
    "model": msg("Generated from your model and census"),
    "chile": msg("Built in: Chile (simulated)"),
    "spain": msg("Built in: Spain (simulated)"),
}
DESIGN_TITLES = {
    "survey": msg("Like your survey"),
    "simple": msg("Simple random"),
    "stratified": msg("Stratified by area"),
    "two_stage": msg("Two-stage"),
    "informative": msg("Informative: it favours low values"),
}
SCENARIO_TITLES = {
    "none": msg("Nothing broken"),
    "skewed_errors": msg("Skewed errors"),
    "outlying_areas": msg("Outlying areas"),
    "informative_sample": msg("An informative sample"),
    "missing_covariate": msg("A missing covariate"),
    "outdated_census": msg("An outdated census"),
}


class Plan(Section):
    samples: int = Field(50, ge=2, le=MOST_SAMPLES)
    population: PopulationKind = "auto"
    design: Design = "survey"
    scenario: Scenario = "none"
    size: int | None = Field(None, ge=10)  # rows in a sample; by default, as many as in the survey
    replicates: int = Field(100, ge=0, le=MAX_REPLICATES)  # the most that an estimator may use for its MSE

    @property
    def design_in_use(self) -> Design:
        return "informative" if self.scenario == "informative_sample" else self.design
