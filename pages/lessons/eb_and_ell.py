"""Census EB against ELL."""

from dataclasses import dataclass, replace
from functools import cache

import duckdb
import numpy as np
import pandas as pd

from pages.lessons import pictures
from pages.lessons.country import DIRECT, POVERTY_LINE, RATE, country, typical_error
from pages.lessons.lesson import Answer, Control, Exercise, Formula, Lesson, Scene
from sae_core.arrays import Floats
from sae_core.language import _, format_number, msg
from sae_core.reporting.figures import TEAL, Chart
from sae_core.unit_level.census_predictor import CensusPredictor
from sae_core.unit_level.empirical_best import CELLS_PER_SD, EbProblem, empirical_best
from sae_core.unit_level.fitting import fit_unit_model
from sae_core.unit_level.nested_error import NestedErrorModel
from sae_core.unit_level.posterior import ClustersOnly, ell
from sae_core.unit_level.quantities import Quantity
from sae_core.unit_level.random_effects import OneFold
from sae_core.unit_level.reduction import reduce_census

NUMBERS = ["household_size", "head_age", "log_formal_wage"]
FACTORS = ["zone", "head_schooling", "head_employed"]
_MODEL = {"covariates": NUMBERS, "factors": FACTORS, "transformation": "log"}
_ELL_DRAWS = 200
PURPLE = "#8a5fb0"


@dataclass(frozen=True, eq=False)
class UnitSetting:
    """All that stays the same when the area effects are scaled."""

    model: NestedErrorModel
    population: CensusPredictor
    x: Floats  # of every household
    effects: Floats  # each province's true one, in log income


@cache
def unit_setting() -> UnitSetting:
    """Build the country's design matrix and reduce its census, once."""
    land, rows = country(), country().sampled()
    census = land.households.assign(log_formal_wage=land.areas["log_formal_wage"].to_numpy()[land.area])
    columns = pd.get_dummies(census[NUMBERS + FACTORS], columns=FACTORS, drop_first=True).astype(float)
    x, codes = np.column_stack([np.ones(len(columns)), columns]), pd.RangeIndex(len(land.areas))
    names = ["intercept", *columns]
    effects = NestedErrorModel(x, land.area, names).fit(np.log(land.income)[None]).effects[0]
    model = NestedErrorModel(x[rows], land.area[rows], names)
    fits = model.fit(np.log(land.income[rows])[None])
    units = pd.DataFrame(x[:, 1:]).add_prefix("x").assign(area=land.area, units=1.0, size=1.0)
    with duckdb.connect(config={"threads": 1}) as connection:
        connection.register("census", units)
        cells = reduce_census(
            lambda sql: connection.execute(sql).df(),
            "SELECT * FROM census",
            codes=codes,
            area_x=np.ones((len(codes), len(names))),
            unit_columns=np.arange(1, len(names)),
            coefficients=model.basis @ fits.beta[0],
            width=float(np.sqrt(fits.sigma2_e[0])) / CELLS_PER_SD,
            lines={None: POVERTY_LINE},
        )
    return UnitSetting(model, CensusPredictor(cells, model.basis, [Quantity(RATE)]), x, effects)


def estimates(spread: float) -> pd.DataFrame:
    """Compute the true, EB and ELL rates, with the country's area effects scaled to this standard deviation."""
    land, setting, rng = country(), unit_setting(), np.random.default_rng(0)
    income = land.income * np.exp((spread / setting.effects.std() - 1) * setting.effects)[land.area]
    seen, codes = income[land.sampled()], pd.RangeIndex(len(land.areas))
    fit = fit_unit_model(setting.model, seen, "log")
    learning = EbProblem(
        fit=fit, structure=OneFold(fit.model, fit.y, codes), population=setting.population, income=seen
    )
    blind = replace(learning, structure=ClustersOnly(fit.model, fit.y, codes, None))
    return pd.DataFrame(
        {
            "truth": land.rates(income),
            "eb": empirical_best(learning, rng=rng, replicates=0).estimates[0],
            "ell": ell(blind, cluster_people=None, resampled=False, rng=rng, draws=_ELL_DRAWS).estimates[0],
        }
    )


def _scene(spread: float) -> Scene:
    rates = estimates(spread)
    truth, on_line = rates["truth"].to_numpy(), _("A dot on the line is exactly right.")
    methods = [(rates["ell"].to_numpy(), "ELL", PURPLE), (rates["eb"].to_numpy(), _("Census EB"), TEAL)]
    closer = int(((rates["eb"] - truth).abs() < (rates["ell"] - truth).abs()).sum())
    return Scene(
        charts=[
            Chart(label, on_line, pictures.against_truth(truth, [(values, "", colour, "circle")], top=0.8))
            for values, label, colour in methods
        ],
        readings=[
            *(pictures.error_reading(label, typical_error(values, truth)) for values, label, _colour in methods),
            (_("EB is closer in"), pictures.count_of(closer, len(rates)), _("provinces")),
        ],
    )


LESSON = Lesson(
    name="eb-and-ell",
    short_title=msg("EB and ELL"),
    title=msg("EB against ELL"),
    paragraphs=(
        msg(
            "With a census you can model households instead of areas. The survey shows how income goes with schooling, "
            "work and family size. Apply that to every household in the census, and add up their chances of being poor."
        ),
        msg(
            "Two methods do this, and they part over the area effect: what makes a whole province richer or poorer "
            "than its households suggest. ELL (Elbers, Lanjouw and Lanjouw), as first proposed, draws that effect at "
            "random, so it averages out. The empirical best predictor (EB) estimates it from the province's own sample."
        ),
        msg(
            "Where the covariates explain all the differences between provinces, the two nearly agree. The more they "
            "leave out, the further ELL falls behind, because it is a synthetic estimator."
        ),
    ),
    control=Control(
        label=msg("True size of the area effects (σu, in log income)"),
        positions=(0.0, 0.05, 0.1, 0.15, 0.2, 0.25),
        start=0.0,
        show=format_number,
        prompt=msg("Make the provinces differ in ways that the census does not record. Which method keeps up?"),
    ),
    scene=_scene,
    formula=Formula(
        (
            r"\log y_{di} = x_{di}^{\top} \beta + u_d + e_{di}",
            r"\text{EB:}\quad u_d \sim N\big(\gamma_d\, \bar r_d,\ (1 - \gamma_d)\, \sigma_u^2\big)",
            r"\text{ELL:}\quad u_d \sim N(0,\ \sigma_u^2)",
        ),
        {
            r"y_{di},\ x_{di}": msg("the income and the covariates of household i in area d"),
            r"u_d,\ e_{di}": msg("the area's effect, and the household's own"),
            r"\bar r_d": msg("the mean distance of the area's sample from the regression"),
            r"\gamma_d": msg("the weight of its own sample"),
            r"\sigma_u^2": msg("the variance of the area effects"),
        },
    ),
    question=msg("Nobody was interviewed in a province. How do its EB and ELL estimates compare?"),
    answers=(
        Answer(
            msg("EB is still much better"),
            msg("EB's advantage comes from the area's own sample. Without one, it has nothing more to go on."),
        ),
        Answer(
            msg("Only ELL gives an estimate"),
            msg("Both do: the census has the province's households, and the other provinces give the coefficients."),
        ),
        Answer(
            msg("They are nearly the same"),
            msg("With no sample γ is 0, and the two formulas coincide. Both estimates are then synthetic."),
            is_right=True,
        ),
    ),
    exercise=Exercise(
        page="compare",
        task=msg("Set Census EB beside ELL. Which follows the direct estimates better where samples are large?"),
        estimators=(
            DIRECT,
            {"name": "eb", "method": "census_eb", **_MODEL},
            {"name": "ell", "method": "ell", **_MODEL},
        ),
    ),
)
