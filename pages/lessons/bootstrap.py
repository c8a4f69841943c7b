"""The bootstrap."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pages.lessons import pictures
from pages.lessons.country import DIRECT, FAY_HERRIOT, bootstrapped, country, survey
from pages.lessons.lesson import Answer, Control, Exercise, Formula, Lesson, Scene
from sae_core.arrays import Floats
from sae_core.language import _, format_number, format_percent, msg
from sae_core.modelling.bootstrap import NORMAL_95
from sae_core.reporting.figures import TEAL, Chart

_REACH = 0.2
_BARS = 30


def _errors(count: int, *, second_run: bool = False) -> Floats:
    """(replicates, provinces). The two runs come from opposite ends of one long run, and share no replicate."""
    replicates = bootstrapped().replicates
    assert replicates
    return replicates.errors[-count:, 0] if second_run else replicates.errors[:count, 0]


def estimates(count: int) -> pd.DataFrame:
    """Tabulate each province's real error and root MSE from `count` replicates, and how a second run differs."""
    first, second = (np.sqrt(np.mean(_errors(count, second_run=again) ** 2, axis=0)) for again in (False, True))
    error = bootstrapped().areas["estimate"] - country().truth
    return pd.DataFrame(
        {
            "error": error,
            "root_mse": first,
            "covered": error.abs() <= NORMAL_95 * first,
            "change": np.abs(first - second) / ((first + second) / 2),
        }
    )


def _one_province(errors: Floats, real: float) -> go.Figure:
    chart = pictures.picture(
        _("Estimate less truth"), _("Replicates"), x={**pictures.PERCENT, "range": [-_REACH, _REACH]}, y={}
    )
    counts, edges = np.histogram(errors.clip(-_REACH, _REACH), _BARS, (-_REACH, _REACH))
    middles, top = (edges[:-1] + edges[1:]) / 2, max(5, 1.1 * counts.max())
    chart.add_bar(x=middles, y=counts, name=_("Simulated errors"), marker_color=TEAL, opacity=0.5, hoverinfo="y")
    chart.add_scatter(x=[real, real], y=[0, top], name=_("Real error"), mode="lines", line_color=pictures.INK)
    return chart.update_layout(bargap=0.08, yaxis_range=[0, top])


def _all_provinces(provinces: pd.DataFrame) -> go.Figure:
    chart, x = pictures.by_sample_size(_("Estimate less truth"), {"range": [-_REACH, _REACH]})
    margin = NORMAL_95 * provinces["root_mse"]
    pictures.add_stems(chart, x, -margin, margin, TEAL, 5)
    pictures.add_marks(chart, x, provinces["error"], _("Real error"), pictures.INK)
    return chart


def _scene(count: int) -> Scene:
    provinces, smallest = estimates(count), int(survey()["n"].argmin())
    name, own = country().names[smallest], provinces.iloc[smallest]
    return Scene(
        charts=[
            Chart(
                _("One province: {area}", area=name),
                _("Each replicate adds one simulated error. The real one should look like one of them."),
                _one_province(_errors(count)[:, smallest], own["error"]),
            ),
            Chart(
                _("All provinces"),
                _("Bars are the bootstrap's 95% margins. About 1 real error in 20 should fall outside."),
                _all_provinces(provinces),
            ),
        ],
        readings=[
            (_("Root MSE of {area}", area=name), pictures.points(own["root_mse"]), _("from these replicates")),
            (
                _("With another seed"),
                f"± {format_percent(provinces['change'].mean(), 0)}",
                _("average change in a root MSE"),
            ),
            (
                _("Intervals that hold the truth"),
                pictures.count_of(provinces["covered"].sum(), len(provinces)),
                _("about {count} expected", count=round(0.95 * len(provinces))),
            ),
        ],
    )


LESSON = Lesson(
    name="bootstrap",
    short_title=msg("Bootstrap"),
    title=msg("The bootstrap: an error without the truth"),
    paragraphs=(
        msg(
            "Every estimate needs a measure of its error, usually the mean squared error (MSE). But an error is a "
            "distance from the truth, which is just what we lack."
        ),
        msg(
            "The bootstrap builds a country in which we do know it. Take the fitted model as real, draw true rates "
            "from it, draw a survey, fit the model again and note how far each estimate lands from its truth. That is "
            "one replicate. Repeat, and average the squared errors."
        ),
        msg(
            "More replicates make the MSE steadier. They do not make it smaller, nor the estimate better. And all of "
            "them assume the model, so the bootstrap cannot tell you that the model is wrong: diagnostics come first."
        ),
    ),
    control=Control(
        label=msg("Bootstrap replicates"),
        positions=(5, 10, 25, 50, 100, 200, 500, 1000),
        start=5,
        show=format_number,
        prompt=msg("Add replicates. When do the margins stop jumping about? Do the real errors move?"),
    ),
    scene=_scene,
    formula=Formula(
        (r"\mathrm{mse}_d = \frac{1}{B} \sum_{b=1}^{B} \big(\tilde p_d^{\,(b)} - p_d^{(b)}\big)^2",),
        {
            r"\mathrm{mse}_d": msg("the estimated MSE of area d; about twice its root is the 95% margin"),
            "B": msg("the number of replicates"),
            r"p_d^{(b)}": msg("the area's true rate in replicate b"),
            r"\tilde p_d^{\,(b)}": msg("its estimate from that replicate's survey"),
        },
    ),
    question=msg("With 200 replicates a province has a CV of 25%. What do you expect with 800?"),
    answers=(
        Answer(
            msg("About 25% again, but less dependent on the seed"),
            msg("Replicates measure the error more exactly. Only more data or a better model reduce it."),
            is_right=True,
        ),
        Answer(
            msg("About 12.5%: four times as many halve it"),
            msg("That rule is for interviews. Replicates bring no new information about the province."),
        ),
        Answer(
            msg("A higher CV, because more extreme errors turn up"),
            msg("More small errors turn up too. The MSE is their mean, and a mean settles down."),
        ),
    ),
    exercise=Exercise(
        page="estimate",
        task=msg(
            "This study has only 20 replicates. Note a province's Fay-Herriot CV, change the random seed and run "
            "again. Then do the same with 500 replicates, under “Advanced”."
        ),
        estimators=(DIRECT, {**FAY_HERRIOT, "mse": "bootstrap", "replicates": 20}),
    ),
)
