"""Reading diagnostics."""

from functools import lru_cache, partial

import numpy as np
import pandas as pd

from pages.lessons import pictures
from pages.lessons.country import DIRECT, FAY_HERRIOT, country, fit_to, typical_error
from pages.lessons.lesson import Answer, Control, Exercise, Formula, Lesson, Scene
from sae_core.diagnostics import verdicts
from sae_core.language import _, format_number, msg
from sae_core.reporting.figures import DECIMALS, ORANGE, TEAL, Chart, add_level

MISTYPED = "Toledo"
# Alone, since a second covariate would make up for much of the damage.
_COVARIATES = ["log_formal_wage"]
_COEFFICIENTS = len(_COVARIATES) + 1


def mistyped_areas(factor: float) -> pd.DataFrame:
    """Return the areas table with one province's wage multiplied by `factor`."""
    areas = country().areas
    slip = np.log(factor) * (areas["name"] == MISTYPED)
    return areas.assign(log_formal_wage=(areas["log_formal_wage"] + slip).round(4))


@lru_cache(maxsize=16)
def estimates(factor: float) -> pd.DataFrame:
    """Fit the model to the mistyped wages, and return each province's estimate and diagnostics."""
    fit = fit_to(mistyped_areas(factor), _COVARIATES)
    return pd.DataFrame(fit.solution().areas, index=country().names).assign(estimate=fit.prediction()[0])


def _scene(factor: float) -> Scene:
    provinces, truth = estimates(factor), country().truth
    wrong, limit = provinces.index == MISTYPED, verdicts.cook_limit(_COEFFICIENTS)
    checks = pictures.picture(
        _("Standardised residual"),
        _("Cook's distance"),
        x={**DECIMALS, "range": [-5, 5]},
        y={**DECIMALS, "type": "log", "range": [-3.2, 4], "tickvals": [0.01, 1, 100], "tickformat": "~g"},
    )
    add_level(checks, limit)
    # The axis has a floor, below which all distances mean the same.
    distance = provinces["cooks_distance"].clip(lower=1e-3)
    groups = ((~wrong, _("Other provinces"), TEAL, "circle"), (wrong, MISTYPED, ORANGE, "diamond"))
    for rows, label, colour, symbol in groups:
        pictures.add_marks(checks, provinces["residual"], distance.where(rows), label, colour, symbol)
    scatter = pictures.against_truth(
        truth,
        [(np.where(rows, provinces["estimate"], np.nan), label, colour, mark) for rows, label, colour, mark in groups],
    )
    for chart in (checks, scatter):
        chart.update_traces(marker_size=12, selector={"name": MISTYPED})
    before = typical_error(estimates(1)["estimate"].to_numpy()[~wrong], truth[~wrong])
    own = provinces.loc[MISTYPED]
    return Scene(
        charts=[
            Chart(
                _("What you can see: the diagnostics"),
                _("Above the dotted line, one area has too much say."),
                checks,
                verdicts.influence(provinces["cooks_distance"], _COEFFICIENTS),
            ),
            Chart(_("What you cannot see: the truth"), _("A dot on the line is exactly right."), scatter),
        ],
        readings=[
            (_("Residual of {area}", area=MISTYPED), format_number(own["residual"], 2), _("beyond ±3 is suspect")),
            (
                _("Its Cook's distance"),
                format_number(own["cooks_distance"], 2),
                _("above {limit} is too much", limit=round(limit, 1)),
            ),
            (
                _("Typical error elsewhere"),
                pictures.points(typical_error(provinces["estimate"].to_numpy()[~wrong], truth[~wrong])),
                _("{error} with the right wage", error=pictures.points(before)),
            ),
        ],
    )


LESSON = Lesson(
    name="diagnostics",
    short_title=msg("Diagnostics"),
    title=msg("Reading diagnostics"),
    paragraphs=(
        msg(
            "A model returns tidy numbers whatever you feed it, and in real work there is no truth to check them "
            "against. Diagnostics are the checks that need none."
        ),
        msg(
            "A standardised residual says how far an area's direct estimate lies from the regression, in units of what "
            "the model expects. About 19 in 20 should fall between −2 and 2, with no pattern. Cook's distance asks "
            "something else: how far would the regression move without this area?"
        ),
        msg(
            "You need both. An area with a wild covariate drags the regression towards itself, so its residual can "
            "look innocent while the other areas' estimates get worse. Here the only covariate is the wage, and you "
            "can mistype it for {area}.",
            area=MISTYPED,
        ),
    ),
    control=Control(
        label=msg("The wage typed for {area}, as a multiple of the real one", area=MISTYPED),
        positions=(1, 1.5, 2, 3, 5, 10, 100),
        start=1,
        show=lambda factor: f"× {format_number(factor)}",
        prompt=msg("Make the mistake larger. Which of the two diagnostics keeps pointing at it?"),
    ),
    scene=_scene,
    formula=Formula(
        (
            r"r_d = \frac{\hat p_d - x_d^{\top} \hat\beta}{\sqrt{\hat\sigma_u^2 + \psi_d}}",
            r"D_d = (\hat\beta - \hat\beta_{-d})^{\top}\, V^{-1} (\hat\beta - \hat\beta_{-d})",
        ),
        {
            r"r_d,\ D_d": msg("the standardised residual and Cook's distance of area d"),
            r"\hat p_d,\ x_d^{\top} \hat\beta": msg("its direct and its synthetic estimate"),
            r"\hat\sigma_u^2,\ \psi_d": msg("the variances of the area effects and of the sampling"),
            r"\hat\beta_{-d}": msg("the coefficients fitted without the area"),
            "V": msg("the covariance matrix of the coefficients"),
        },
    ),
    question=msg("An area has a small residual and a huge Cook's distance. What do you do first?"),
    answers=(
        Answer(
            msg("Nothing: the small residual shows that it fits"),
            msg("It may fit only because it has bent the regression to itself, at the other areas' cost."),
        ),
        Answer(
            msg("Check its covariates against their source"),
            msg("Great influence with a small residual points to an extreme covariate, often a slip or a wrong unit."),
            is_right=True,
        ),
        Answer(
            msg("Delete it from the data"),
            msg("It still needs an estimate, and a wrong covariate would spoil that one too. Find the cause first."),
        ),
    ),
    exercise=Exercise(
        page="diagnostics",
        task=msg("One wage in this study has a zero too many. Which charts give it away, and which look fine?"),
        estimators=(DIRECT, {**FAY_HERRIOT, "covariates": _COVARIATES}),
        areas=partial(mistyped_areas, 10),
    ),
)
