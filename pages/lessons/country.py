"""The course's simulated country, its survey, and the estimates that several lessons share.

The survey is a simple random sample and the indicator counts households, so that the textbook formulas hold as shown.
Every visitor shares what is cached here, so nothing may change it.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from sae_core.area_level.fay_herriot import FayHerriotEstimates, FayHerriotFit, fit_fay_herriot, predict_fay_herriot
from sae_core.arrays import Floats, Integers
from sae_core.simulation.countries import SPAIN, simulate_country
from sae_core.simulation.population import Incomes
from sae_core.survey.design import SampleDesign
from sae_core.survey.direct import direct_estimates
from sae_core.survey.indicators import INDICATORS

BOUNDARIES = SPAIN.boundaries
POVERTY_LINE = 11_000
SURVEY_SIZE = 4000
RATE = INDICATORS["poverty_rate"]
COVARIATES = ["university_share", "log_formal_wage"]
# Provinces differ more than in the example, so that the covariates leave something to the sample. The smallest are
# enlarged to 250,000 people, since a random sample would give them only a handful of households.
_SPAIN = replace(
    SPAIN,
    incomes=Incomes(wealth_effect=0.03),
    census={code: (max(people, 250), rural, educated) for code, (people, rural, educated) in SPAIN.census.items()},
)
_SEED = 1
# Of 200 draws, the most typical in which every lesson's point shows: its direct estimates' errors and its fitted σu
# are near their medians.
_SURVEY_SEED = 89

DIRECT: dict[str, Any] = {"name": "direct", "method": "direct"}
FAY_HERRIOT: dict[str, Any] = {
    "name": "fh",
    "method": "fay_herriot",
    "covariates": COVARIATES,
    "transformation": "none",
    "smoothing": "pooled",
}


@dataclass(frozen=True, eq=False)
class Country:
    """A simulated population of households in provinces, whose true poverty rates are known."""

    areas: pd.DataFrame  # `population` counts households
    households: pd.DataFrame
    visits: Integers  # the order in which households are drawn, so a larger survey holds every smaller one

    @cached_property
    def area(self) -> Integers:
        return self.households["code"].cat.codes.to_numpy(int)

    @cached_property
    def income(self) -> Floats:
        return self.households["income"].to_numpy(float)

    @cached_property
    def truth(self) -> Floats:
        return self.rates(self.income)

    @property
    def national_rate(self) -> float:
        return float(np.average(self.truth, weights=self.areas["population"]))

    @property
    def names(self) -> pd.Series:
        return self.areas["name"]

    def rates(self, income: Floats) -> Floats:
        """Compute each province's poverty rate from the households' incomes."""
        return np.bincount(self.area, income < POVERTY_LINE) / np.bincount(self.area)

    def sampled(self, size: int = SURVEY_SIZE) -> Integers:
        """Return the rows of the households in a survey of this size."""
        return np.sort(self.visits[:size])

    def direct(self, size: int = SURVEY_SIZE, unit: Integers | None = None) -> pd.DataFrame:
        """Compute direct estimates by province or, given each province's `unit`, by those larger areas."""
        rows, unit = self.sampled(size), np.arange(len(self.areas)) if unit is None else unit
        design = SampleDesign.declare(np.full(size, len(self.households) / size))
        estimates = direct_estimates(design, 1.0 * (self.income[rows] < POVERTY_LINE), unit[self.area[rows]])
        return estimates.reindex(range(unit.max() + 1))


@cache
def country() -> Country:
    """Simulate the course's country, once."""
    population = simulate_country(_SPAIN, np.random.default_rng(_SEED))
    households = population.households.drop(columns="block")
    areas = population.areas.assign(population=np.bincount(households["code"].cat.codes))
    return Country(areas, households, np.random.default_rng(_SURVEY_SEED).permutation(len(households)))


@cache
def survey() -> pd.DataFrame:
    """The direct estimates of the course's survey."""
    return country().direct()


def fit_to(areas: pd.DataFrame, covariates: list[str]) -> FayHerriotFit:
    """Fit Fay-Herriot to the survey and these covariates, with the options of `FAY_HERRIOT`."""
    x = np.column_stack([np.ones(len(areas)), areas[covariates]])
    return fit_fay_herriot(survey(), x, ["intercept", *covariates], RATE, smoothing=FAY_HERRIOT["smoothing"])


@cache
def model() -> FayHerriotFit:
    """Fit the course's Fay-Herriot model, once."""
    return fit_to(country().areas, COVARIATES)


@cache
def bootstrapped() -> FayHerriotEstimates:
    """Predict from the course's model with a bootstrap MSE, once."""
    rng = np.random.default_rng(_SEED)
    return predict_fay_herriot(model(), rng=rng, mse="bootstrap", replicates=2000, with_direct=True)


def typical_error(estimate: Floats, truth: Floats | None = None) -> float:
    """The root mean square of the distances from the truth."""
    return float(np.sqrt(np.nanmean((estimate - (country().truth if truth is None else truth)) ** 2)))
