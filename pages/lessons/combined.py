"""Averaging a model of people and a model of areas."""

from functools import cache

import numpy as np
import pandas as pd

from pages.lessons import pictures
from pages.lessons.country import COVARIATES, DIRECT, FAY_HERRIOT, POVERTY_LINE, country, typical_error
from pages.lessons.eb_and_ell import FACTORS, NUMBERS, PURPLE, unit_setting
from pages.lessons.lesson import Answer, Control, Exercise, Formula, Lesson, Scene
from sae_core.arrays import Floats
from sae_core.combination.area_part import LOGIT, fit_to_sample
from sae_core.combination.average import Average
from sae_core.combination.sample import Sample
from sae_core.combination.scores import fit_within_areas, normal_scores
from sae_core.combination.shrinkage import ShrinkageModel
from sae_core.combination.unit_part import area_effects, census_under, predict_amounts
from sae_core.language import _, format_percent, msg
from sae_core.reporting.figures import ORANGE, TEAL, Chart


@cache
def _from_province_mean() -> Floats:
    land = country()
    logs = np.log(land.income)
    return logs - (np.bincount(land.area, logs) / np.bincount(land.area))[land.area]


def estimates(unevenness: float) -> pd.DataFrame:
    """Compute the true rates and the three estimates, with each province's inequality changed by this much."""
    land, setting, rows = country(), unit_setting(), country().sampled()
    provinces, households = len(land.areas), np.arange(len(rows))
    stretch = np.exp(unevenness * np.random.default_rng(0).standard_normal(provinces))
    income = land.income * np.exp((stretch[land.area] - 1) * _from_province_mean())
    ones, poor = np.ones(len(rows)), 1.0 * (income[rows] < POVERTY_LINE)
    sample = Sample(areas=provinces, area=land.area[rows], psu=households, household=households, weight=ones, size=ones)
    fit = fit_within_areas(sample, normal_scores(income[rows]), setting.x[rows, 1:])
    model = ShrinkageModel(land.areas[COVARIATES], land.areas["region"], sample.sampled)
    census = census_under(fit, sample, setting.population.cells)
    unit, assistance = predict_amounts(sample, fit, census, area_effects(model, sample, fit, census), poor)
    area = fit_to_sample(model, LOGIT, sample, poor, census.population, assistance)
    parts = {"unit": unit.estimate, "area": area.estimate, "combined": Average(area, unit).estimate}
    return pd.DataFrame({"truth": land.rates(income), **parts})


def _scene(unevenness: float) -> Scene:
    rates = estimates(unevenness)
    truth, on_line = rates["truth"].to_numpy(), _("A dot on the line is exactly right.")
    labels = {"unit": _("Model of people"), "area": _("Area model"), "combined": _("Combined")}
    marks = {
        name: (rates[name].to_numpy(), labels[name], colour, symbol)
        for name, colour, symbol in (
            ("unit", PURPLE, "diamond"),
            ("area", ORANGE, "square"),
            ("combined", TEAL, "circle"),
        )
    }
    return Scene(
        charts=[
            Chart(_("The two models"), on_line, pictures.against_truth(truth, [marks["unit"], marks["area"]], top=0.6)),
            Chart(_("Their average"), on_line, pictures.against_truth(truth, [marks["combined"]], top=0.6)),
        ],
        readings=[
            pictures.error_reading(label, typical_error(values, truth)) for values, label, *_mark in marks.values()
        ],
    )


LESSON = Lesson(
    name="combined",
    short_title=msg("Combining"),
    title=msg("Two models are safer than one"),
    paragraphs=(
        msg(
            "A model of people learns from every income, not only from who is poor. That makes it precise, but it "
            "assumes that incomes are spread alike in every province. A larger sample does not cure that assumption."
        ),
        msg(
            "An area model counts the poor, with the survey's weights. It assumes less and is noisier, and in a large "
            "sample it comes down to the direct estimate."
        ),
        msg(
            "You never know which of the two suits your country. The combined estimator averages them, so it stays "
            "close to the better one, and it widens an area's interval where they disagree."
        ),
    ),
    control=Control(
        label=msg("How much inequality differs between provinces"),
        positions=(0.0, 0.1, 0.2, 0.3, 0.4),
        start=0.0,
        show=lambda value: format_percent(value, 0),
        prompt=msg("Make some provinces more unequal than others. Which model suffers, and what does the average do?"),
    ),
    scene=_scene,
    formula=Formula(
        (
            r"\hat\theta_d = 0.3\, U_d + 0.7\, A_d",
            r"\text{MSE}_d = \text{MSE}\big(0.3 U_d + 0.7 A_d\big) + 0.21\, (U_d - A_d)^2",
        ),
        {r"U_d": msg("the estimate of area d by the model of people"), r"A_d": msg("its estimate by the area model")},
    ),
    question=msg("In one province the model of people gives 14%, and the area model 24%. What is published?"),
    answers=(
        Answer(
            msg("14%, since that model uses more data"),
            msg("It also assumes more. A gap this large is a sign that its assumption fails there."),
        ),
        Answer(
            msg("21%, with a wider interval"),
            msg("It is 30% of 14 and 70% of 24. The disagreement is added to the error."),
            is_right=True,
        ),
        Answer(
            msg("Nothing, because the models disagree"),
            msg("Disagreement widens the interval. The figure is withheld only if that becomes too wide."),
        ),
    ),
    exercise=Exercise(
        page="diagnostics",
        task=msg(
            "Under “More charts”, find where the two models disagree. Which provinces lie farthest from the line?"
        ),
        estimators=(
            DIRECT,
            FAY_HERRIOT,
            {"name": "combined", "method": "combined", "covariates": NUMBERS, "factors": FACTORS},
        ),
    ),
)
