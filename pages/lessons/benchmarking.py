"""Benchmarking and publishing."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pages.lessons import pictures
from pages.lessons.country import DIRECT, FAY_HERRIOT, RATE, bootstrapped, country, survey, typical_error
from pages.lessons.lesson import Answer, Control, Exercise, Formula, Lesson, Scene
from sae_core.arrays import Floats, Integers
from sae_core.language import _, msg
from sae_core.modelling.benchmarking import added_up, benchmarked
from sae_core.modelling.draws import Draws
from sae_core.reporting.figures import GREY, ORANGE, TEAL, Chart
from sae_core.survey.quality import QUALITY_TITLES, QualityRule, interval_width

_LEVELS = {
    "none": msg("Nothing"),
    "national": msg("The country"),
    "region": msg("Each region"),
    "province": msg("Each province"),
}
_LOOKS = {"publish": (TEAL, "circle"), "caution": ("#c98a12", "square"), "suppress": (GREY, "x")}
_WIDEST = 0.6
_HIGHEST_RATE = 0.7


def _units(level: str) -> Integers:
    areas = country().areas
    if level == "national":
        return np.zeros(len(areas), int)
    return pd.factorize(areas["region" if level == "region" else "code"])[0]


def _shares(sizes: pd.Series, unit: Integers) -> Floats:
    return sizes.to_numpy() / np.bincount(unit, sizes)[unit]


def _means(values: Floats, sizes: pd.Series, unit: Integers) -> Floats:
    return added_up(values, _shares(sizes, unit), unit, unit.max() + 1)


def _moved(estimate: Floats, direct: Floats, level: str) -> Floats:
    if level == "none":
        return estimate
    unit = _units(level)
    shares, targets = _shares(country().areas["population"], unit), _means(direct, survey()["weight"], unit)
    return benchmarked(estimate, shares, unit, targets, moves=None, bounds=RATE.bounds)


def estimates(level: str) -> pd.DataFrame:
    """Benchmark the Fay-Herriot estimates to `level`, with their MSE and quality.

    Each replicate is benchmarked to its own survey, so the MSE counts the benchmarks' noise.
    """
    bootstrap = bootstrapped()
    assert bootstrap.replicates
    draws = Draws.of(bootstrap.replicates).within(RATE.bounds)
    assert draws.direct is not None
    estimate = _moved(bootstrap.areas["estimate"].to_numpy()[None], survey()["estimate"].to_numpy()[None], level)[0]
    mse = Draws(_moved(draws.estimates, draws.direct, level), draws.truth).mse
    table = survey().assign(estimate=estimate, mse=mse, lower=np.nan, upper=np.nan, source="model")
    return table.assign(width=interval_width(table), quality=QualityRule().verdicts(table, RATE))


def regions(estimate: Floats) -> pd.DataFrame:
    """Add the provinces' estimates up by region, beside the direct estimates and the truth."""
    land, unit = country(), _units("region")
    summed, truth = _means(np.stack([estimate, land.truth]), land.areas["population"], unit)
    return land.direct(unit=unit).assign(summed=summed, truth=truth, name=land.areas["region"].unique())


def national_gap(estimate: Floats) -> float:
    """Return the provinces' estimates added up, less the survey's national rate."""
    summed = np.average(estimate, weights=country().areas["population"])
    return float(summed - np.average(survey()["estimate"], weights=survey()["weight"]))


def _regions_chart(table: pd.DataFrame) -> go.Figure:
    chart = pictures.picture(
        _("Regions, from the smallest sample to the largest"),
        _("Poverty rate"),
        x=pictures.row_of(len(table)),
        y={**pictures.PERCENT, "range": [0, 0.5]},
    )
    x, names = pictures.places(table["n"]), list(table["name"])
    pictures.add_stems(chart, x, table["estimate"], table["summed"], ORANGE, 1.5)
    pictures.add_marks(chart, x, table["estimate"], _("Direct"), ORANGE, "diamond-open", names)
    chart.update_traces(marker_size=11, selector=1)
    pictures.add_marks(chart, x, table["summed"], _("Provinces added up"), TEAL, names=names)
    pictures.add_truth(chart, x, table["truth"], names)
    return chart


def _quality_chart(provinces: pd.DataFrame) -> go.Figure:
    x, y = ({**pictures.PERCENT, "range": [0, end]} for end in (_HIGHEST_RATE, _WIDEST))
    chart, rates = (
        pictures.picture(_("Poverty rate"), _("Width of the interval"), x=x, y=y),
        pd.Series(np.linspace(0, _HIGHEST_RATE, 71)),
    )
    for limit in QualityRule().width_limits(rates):
        line = {"color": GREY, "dash": "dot", "width": 1}
        chart.add_scatter(x=rates, y=limit, mode="lines", line=line, hoverinfo="skip", showlegend=False)
    for quality, (colour, symbol) in _LOOKS.items():
        width = provinces["width"].where((provinces["quality"] == quality) & (provinces["width"] <= _WIDEST))
        pictures.add_marks(chart, provinces["estimate"], width, str(QUALITY_TITLES[quality]), colour, symbol)
    return chart


def _scene(level: str) -> Scene:
    provinces = estimates(level)
    estimate, limits = (
        provinces["estimate"].to_numpy(),
        _("The dotted lines are the limits for caution and suppression."),
    )
    table, counts = regions(estimate), provinces["quality"].value_counts().reindex(list(_LOOKS), fill_value=0)
    if off := int((provinces["width"] > _WIDEST).sum()):
        limits += " " + _("Points above the top of the chart: {count}.", count=off)
    gap = (table["summed"] - table["estimate"]).abs().max()
    return Scene(
        charts=[
            Chart(
                _("Do the provinces add up?"),
                _("A dot inside its diamond agrees with the survey, which is not the same as being right."),
                _regions_chart(table),
            ),
            Chart(_("What can be published?"), limits, _quality_chart(provinces)),
        ],
        readings=[
            (
                _("Largest gap in a region"),
                pictures.points(gap),
                _("in the country: {gap}", gap=pictures.points(abs(national_gap(estimate)))),
            ),
            pictures.error_reading(_("A province"), typical_error(estimate)),
            (
                _("Reliable provinces"),
                pictures.count_of(counts["publish"], len(provinces)),
                _("with caution: {caution}; suppressed: {suppress}", **counts[["caution", "suppress"]].to_dict()),
            ),
        ],
    )


LESSON = Lesson(
    name="benchmarking",
    short_title=msg("Benchmarking"),
    title=msg("Benchmarking and publishing"),
    paragraphs=(
        msg(
            "The office has already published the survey's rate for the country, and perhaps for its regions. A "
            "model's provinces will not add up to those figures exactly, and readers will notice. Benchmarking scales "
            "the estimates until they do."
        ),
        msg(
            "It buys agreement, and some protection against a biased model. But the provinces inherit the benchmark's "
            "own sampling error. A precise figure costs little, and a noisy one undoes the model's work. Benchmark "
            "only to a level at which the survey is reliable."
        ),
        msg(
            "Then judge each estimate, with an MSE that includes the benchmarking, by a rule that was fixed "
            "beforehand. Here a rate gets a warning if its interval spans over 25 points, and is suppressed over 40. "
            "Low rates must do better."
        ),
    ),
    control=Control(
        label=msg("Match the survey's figure for"),
        positions=tuple(_LEVELS),
        start="none",
        show=lambda level: str(_LEVELS[level]),
        prompt=msg("Ask for agreement at ever finer levels. What happens to the gap, and what does it cost?"),
    ),
    scene=_scene,
    formula=Formula(
        (r"\tilde p_d^{\,B} = \tilde p_d \cdot \frac{\hat p_R}{\sum_{k \in R} N_k\, \tilde p_k \,/\, N_R}",),
        {
            r"\tilde p_d,\ \tilde p_d^{\,B}": msg("the estimate of area d, before and after benchmarking"),
            "R": msg("the larger area that holds it"),
            r"\hat p_R": msg("the survey's direct estimate of that larger area"),
            r"N_k,\ N_R": msg("the populations of area k and of the larger area"),
        },
    ),
    question=msg("To match the survey's reliable national rate, every estimate must rise by 30%. What does that say?"),
    answers=(
        Answer(
            msg("Nothing: that is what benchmarking is for"),
            msg("The total would be right, but the cause would stay hidden, and it may not affect all areas alike."),
        ),
        Answer(
            msg("Something is wrong with the model or the data"),
            msg("A sound model needs only a nudge. Check the poverty line, the weights and the covariates first."),
            is_right=True,
        ),
        Answer(
            msg("It is better to benchmark to each province"),
            msg("That gives back the direct estimates, with all their noise."),
        ),
    ),
    exercise=Exercise(
        page="publish",
        task=msg(
            "This model is benchmarked to the country. See what the quality rule lets through, then publish an atlas."
        ),
        estimators=(DIRECT, {**FAY_HERRIOT, "benchmark": "national"}),
    ),
)
