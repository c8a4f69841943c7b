"""Synthetic and composite estimates."""

from functools import cache, partial

from pages.lessons import pictures
from pages.lessons.country import COVARIATES, DIRECT, country, model, survey, typical_error
from pages.lessons.lesson import Answer, Control, Exercise, Formula, Lesson, Scene
from sae_core.area_level.synthetic import area_regression, common_weight
from sae_core.arrays import Floats
from sae_core.language import _, format_percent, msg
from sae_core.reporting.figures import GREY, TEAL, Chart, add_line

_WEIGHTS = tuple(step / 10 for step in range(11))


@cache
def _synthetic() -> Floats:
    return area_regression(model().x_all, survey()["estimate"].to_numpy(), model().inputs.psi).estimate


def estimates(weight: float) -> Floats:
    """Mix the direct estimates, at this weight, with the synthetic ones."""
    return weight * survey()["estimate"].to_numpy() + (1 - weight) * _synthetic()


def suggested_weight() -> float:
    """Estimate the best common weight from the sample alone."""
    return common_weight(_synthetic(), survey()["estimate"].to_numpy(), survey()["variance"].to_numpy())


def _scene(weight: float) -> Scene:
    errors = {each: typical_error(estimates(each)) for each in _WEIGHTS}
    scatter = pictures.against_truth(country().truth, [(estimates(weight), _("Composite"), TEAL, "circle")])
    curve = pictures.picture(
        _("Weight of the direct estimate"),
        _("Typical error"),
        x={**pictures.PERCENT, "range": [-0.04, 1.04]},
        y={**pictures.PERCENT, "range": [0, 1.15 * max(errors.values())]},
    )
    add_line(curve, _WEIGHTS, list(errors.values()), GREY, _("Every weight"))
    curve.update_traces(hovertemplate="%{x}: %{y}<extra></extra>")
    pictures.add_marks(curve, [weight], [errors[weight]], _("Your choice"), TEAL, names=[format_percent(weight, 0)])
    curve.update_traces(marker_size=14, selector=1)
    from_sample = _("Without the truth, the sample suggests {weight}.", weight=format_percent(suggested_weight(), 0))
    return Scene(
        charts=[
            Chart(_("Estimates against the truth"), _("A dot on the line is exactly right."), scatter),
            Chart(_("The error at each weight"), from_sample, curve),
        ],
        readings=[
            pictures.error_reading(_("Synthetic alone"), errors[0]),
            pictures.error_reading(_("Your mix"), errors[weight]),
            pictures.error_reading(_("Direct alone"), errors[1]),
        ],
    )


LESSON = Lesson(
    name="composite",
    short_title=msg("Composite"),
    title=msg("Synthetic and composite estimates"),
    paragraphs=(
        msg(
            "A synthetic estimate gives an area the rate that is usual for areas like it. Here “like it” means the "
            "same share of graduates and the same wages: two covariates that registers give for every province."
        ),
        msg(
            "It rests on the whole sample, so it hardly changes from one survey to the next, and it exists even where "
            "nobody was interviewed. The price is bias. Whatever sets a province apart from its covariates is missed, "
            "however large the survey."
        ),
        msg(
            "So one estimate is noisy and the other is biased. A composite estimate is a weighted mean of the two. "
            "They go wrong for different reasons, which is why a good mix beats both."
        ),
    ),
    control=Control(
        label=msg("Weight of the direct estimate"),
        positions=_WEIGHTS,
        start=1.0,
        show=partial(format_percent, decimals=0),
        prompt=msg("Slide from all direct to all synthetic. Where do the dots lie closest to the line?"),
    ),
    scene=_scene,
    formula=Formula(
        (r"\hat p_d^{\,C} = \phi\, \hat p_d + (1 - \phi)\, x_d^{\top} \hat\beta",),
        {
            r"\hat p_d^{\,C}": msg("the composite estimate of area d"),
            r"\hat p_d": msg("the direct estimate"),
            r"x_d^{\top} \hat\beta": msg("the synthetic estimate: the area's covariates times fitted coefficients"),
            r"\phi": msg("the weight of the direct estimate, here the same in every area"),
        },
    ),
    question=msg("A province's main factory has closed, and no covariate shows it. What does the synthetic rate do?"),
    answers=(
        Answer(
            msg("It stays too low, even with a much larger survey"),
            msg("That is bias. Only the province's own sample, or a better covariate, can reveal the closure."),
            is_right=True,
        ),
        Answer(
            msg("It rises to the new rate, because the survey finds more poor households there"),
            msg(
                "Those households barely move coefficients that all provinces share. It is the direct rate that rises."
            ),
        ),
        Answer(
            msg("It gets a much wider interval than the other provinces"),
            msg("Nothing tells it that this province is special, so it looks about as precise as the others."),
        ),
    ),
    exercise=Exercise(
        page="estimate",
        task=msg(
            "Compare the three estimators' results. Then take a covariate out of the synthetic one and run again."
        ),
        estimators=(
            DIRECT,
            {"name": "synthetic", "method": "synthetic", "model": "area_regression", "covariates": COVARIATES},
            {
                "name": "composite",
                "method": "composite",
                "model": "area_regression",
                "covariates": COVARIATES,
                "weight": "common_weight",
            },
        ),
    ),
)
