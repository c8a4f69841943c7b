"""Why direct estimates fail."""

import numpy as np
import pandas as pd

from pages.lessons import pictures
from pages.lessons.country import DIRECT, RATE, SURVEY_SIZE, country, typical_error
from pages.lessons.lesson import Answer, Control, Exercise, Formula, Lesson, Scene
from sae_core.language import _, format_number, format_percent, msg
from sae_core.reporting.figures import ORANGE, Chart
from sae_core.survey.direct import direct_intervals
from sae_core.survey.quality import QualityRule


def estimates(size: int, *, national: bool = False) -> pd.DataFrame:
    """Compute direct estimates, with intervals and CVs, from a survey of this size."""
    direct = country().direct(size, np.zeros(len(country().areas), int) if national else None)
    lower, upper = direct_intervals(direct, RATE)
    return direct.assign(lower=lower, upper=upper, cv=np.sqrt(direct["variance"]) / direct["estimate"])


def _scene(size: int) -> Scene:
    land, provinces, whole = country(), estimates(size), estimates(size, national=True).iloc[0]
    chart = pictures.picture(
        _("Provinces, from the least to the most populous"),
        _("Poverty rate"),
        x=pictures.row_of(len(provinces)),
        y={**pictures.PERCENT, "range": [0, 0.8]},
    )
    x = pictures.places(land.areas["population"])
    pictures.add_stems(chart, x, provinces["lower"], provinces["upper"], ORANGE, 4)
    pictures.add_marks(chart, x, provinces["estimate"], _("Direct"), ORANGE)
    pictures.add_truth(chart, x, land.truth)
    explanation = _(
        "Bars are 95% intervals, cut off at the top of the chart. A sample in which nobody is poor gives no interval."
    )
    interval = _(
        "95% interval: {lower} to {upper}. Truth: {truth}",
        lower=format_percent(whole["lower"]),
        upper=format_percent(whole["upper"]),
        truth=format_percent(land.national_rate),
    )
    precise = int((provinces["cv"] <= QualityRule().caution_cv).sum())
    return Scene(
        charts=[Chart(_("Each province's direct estimate, and its true rate"), explanation, chart)],
        readings=[
            (_("The whole country"), format_percent(whole["estimate"]), interval),
            pictures.error_reading(_("A province"), typical_error(provinces["estimate"].to_numpy())),
            (_("Precise enough"), pictures.count_of(precise, len(provinces)), _("provinces with a CV of 20% or less")),
        ],
    )


LESSON = Lesson(
    name="direct",
    short_title=msg("Direct"),
    title=msg("Why direct estimates fail"),
    paragraphs=(
        msg(
            "A direct estimate uses only the households that were interviewed in the area itself. It needs no model, "
            "and over many surveys it is right on average. But you have one survey, not many."
        ),
        msg(
            "A survey is sized for the country. Share 4,000 households among 52 provinces and the small ones get a "
            "few dozen at most, so two or three families can move the rate by ten points. An area is “small” when "
            "its sample is, however large it looks on the map."
        ),
        msg(
            "The coefficient of variation (CV) is the standard error as a share of the estimate. Many offices warn "
            "their readers above 20%. More interviews are a costly cure: halving the error takes four times as many."
        ),
    ),
    control=Control(
        label=msg("Households in the survey"),
        positions=(1000, 2000, 4000, 8000, 16_000, 32_000),
        start=SURVEY_SIZE,
        show=format_number,
        prompt=msg("How large must the survey be before most provinces are precise enough? And all of them?"),
    ),
    scene=_scene,
    formula=Formula(
        (
            r"\hat p_d = \frac{\sum_i w_i\, y_i}{\sum_i w_i}",
            r"\mathrm{CV}(\hat p_d) \approx \sqrt{\frac{1 - p_d}{n_d\, p_d}}",
        ),
        {
            r"p_d,\ \hat p_d": msg("the true rate of area d, and its direct estimate"),
            "y_i": msg("1 if household i of the area's sample is poor, and 0 if not"),
            "w_i": msg("its weight: the households that it stands for"),
            "n_d": msg("households sampled in the area, at random; a clustered sample counts for fewer"),
        },
    ),
    question=msg("A province has 25 households in the sample and a CV of 40%. How many would bring it to 20%?"),
    answers=(
        Answer(msg("About 50"), msg("Twice the sample divides the CV by only √2, which leaves it at 28%.")),
        Answer(
            msg("About 100"),
            msg("The CV falls with the square root of the sample, so half the CV takes four times the households."),
            is_right=True,
        ),
        Answer(
            msg("It depends mostly on the province's population"),
            msg("The population is not in the formula. It matters only when the sample is a large part of it."),
        ),
    ),
    exercise=Exercise(
        page="estimate",
        task=msg("In the results, count the reliable provinces. How large is the sample of those that are suppressed?"),
        estimators=(DIRECT,),
    ),
)
