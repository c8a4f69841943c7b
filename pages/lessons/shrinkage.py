"""Shrinkage in Fay-Herriot."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pages.lessons import pictures
from pages.lessons.country import DIRECT, FAY_HERRIOT, country, model, survey, typical_error
from pages.lessons.lesson import Answer, Control, Exercise, Formula, Lesson, Scene
from sae_core.language import _, format_number, format_percent, msg
from sae_core.reporting.figures import ORANGE, TEAL, Chart, add_level


def estimates(spread: float) -> pd.DataFrame:
    """Predict with the area effects' standard deviation set by hand, and the regression as it was fitted."""
    fit = model()
    estimate, variance = replace(fit, fits=replace(fit.fits, variance=np.array([spread**2]))).prediction()
    return pd.DataFrame(
        {"estimate": estimate, "gamma": variance / fit.inputs.psi, "regression": fit.x_all @ fit.fits.beta[0]}
    )


def fitted_spread() -> float:
    """Return the fitted standard deviation of the area effects."""
    return float(np.sqrt(model().fits.variance[0]))


def _scene(spread: float) -> Scene:
    provinces, n = estimates(spread), survey()["n"]
    direct, shrunk, truth = (
        values - provinces["regression"] for values in (survey()["estimate"], provinces["estimate"], country().truth)
    )
    reach = 1.1 * direct.abs().max()
    chart, x = pictures.by_sample_size(_("Distance from the regression"), {"range": [-reach, reach]})
    add_level(chart, 0, "solid")
    pictures.add_stems(chart, x, direct, shrunk, ORANGE, 1.5)
    pictures.add_marks(chart, x, direct, _("Direct"), ORANGE, "diamond-open")
    pictures.add_marks(chart, x, shrunk, "Fay-Herriot", TEAL)
    pictures.add_truth(chart, x, truth)
    explanation = _(
        "The level line is the synthetic estimate. Without the truth, the fit chooses σu = {spread}, and its typical "
        "error is {error}.",
        spread=pictures.points(fitted_spread()),
        error=pictures.points(typical_error(model().prediction()[0])),
    )
    return Scene(
        charts=[Chart(_("Direct estimates, pulled towards the regression"), explanation, chart)],
        readings=[
            *(
                (label, f"γ = {format_percent(provinces['gamma'][area], 0)}", _("{count} households", count=n[area]))
                for label, area in ((_("Smallest sample"), n.idxmin()), (_("Largest sample"), n.idxmax()))
            ),
            pictures.error_reading("Fay-Herriot", typical_error(provinces["estimate"].to_numpy())),
        ],
    )


LESSON = Lesson(
    name="shrinkage",
    short_title=msg("Shrinkage"),
    title=msg("Shrinkage in Fay-Herriot"),
    paragraphs=(
        msg(
            "One weight for all is crude: a province with 300 interviews deserves more trust than one with 15. The "
            "Fay-Herriot model gives each area a weight of its own."
        ),
        msg(
            "A direct estimate can stray from the regression for two reasons. The area may really be different, which "
            "is called its area effect, or the sample may have been unlucky. The model keeps the share of the distance "
            "that is likely to be real, and drops the rest. That is shrinkage."
        ),
        msg(
            "The survey's design says how large the luck can be. How much areas really differ, σu, is estimated from "
            "all of them together. Shrinkage lowers the error on the whole, but not in every area: one that is truly "
            "exceptional is pulled in too."
        ),
    ),
    control=Control(
        label=msg("How much provinces are assumed to differ (σu, in percentage points)"),
        positions=(0.0, 0.01, 0.02, 0.03, 0.04, 0.06, 0.1, 0.2),
        start=0.2,
        show=lambda spread: format_number(100 * spread),
        prompt=msg("Lower σu step by step. Which provinces give way first, and where is the error smallest?"),
    ),
    scene=_scene,
    formula=Formula(
        (
            r"\tilde p_d = \gamma_d\, \hat p_d + (1 - \gamma_d)\, x_d^{\top} \hat\beta",
            r"\gamma_d = \frac{\sigma_u^2}{\sigma_u^2 + \psi_d}",
        ),
        {
            r"\tilde p_d": msg("the Fay-Herriot estimate of area d"),
            r"\hat p_d,\ x_d^{\top} \hat\beta": msg("its direct and its synthetic estimate"),
            r"\gamma_d": msg("the weight of its own sample"),
            r"\sigma_u^2": msg("the variance of the area effects"),
            r"\psi_d": msg("the direct estimate's sampling variance, which is large in a small sample"),
        },
    ),
    question=msg(
        "The direct estimate is 40% with a standard error of 6 points, the regression says 20%, and σu is 3 points. "
        "What is the Fay-Herriot estimate?"
    ),
    answers=(
        Answer(msg("About 36%"), msg("That gives the noisy estimate the larger weight. The more noise, the lower γ.")),
        Answer(msg("About 27%"), msg("That weighs by the standard errors, 3 / (3 + 6). Square them first.")),
        Answer(
            msg("About 24%"),
            msg("γ = 9 / (9 + 36) = 0.2, so the estimate keeps a fifth of the 20 points between the two."),
            is_right=True,
        ),
    ),
    exercise=Exercise(
        page="diagnostics",
        task=msg(
            "Under “More charts”, find “Shrinkage”. From what sample size does a province's own sample count for half?"
        ),
        estimators=(DIRECT, FAY_HERRIOT),
    ),
)
