"""An experiment's results, as files, tables and charts."""

from collections.abc import Callable, Collection, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.diagnostics.verdicts import Verdict
from sae_core.language import NO_VALUE, Percent, _, format_number, format_percent, msg
from sae_core.reporting.figures import LOG_SIZES, Chart, add_level, add_points, estimator_mark, figure, value_axis
from sae_core.reporting.spreadsheets import csv_bytes
from sae_core.reporting.steps.step import Columns, Listing
from sae_core.reporting.views.estimator_comparison import label
from sae_core.reporting.writing import require_replaceable, write_files
from sae_core.simulation.lab.experiment import Experiment
from sae_core.simulation.lab.plan import DESIGN_TITLES, POPULATION_TITLES, SCENARIO_TITLES
from sae_core.simulation.lab.scores import SAMPLED, UNSAMPLED
from sae_core.survey.indicators import Indicator

FILES = {"simulation.csv": "areas", "simulation-summary.csv": "summary"}
_LOW_COVERAGE = 0.9


def experiment_file(experiment: Experiment, name: str) -> bytes:
    """Write one of `FILES` as CSV, marked as simulated."""
    made = {
        "population": experiment.plan.population,
        "design": experiment.plan.design_in_use,
        "scenario": experiment.plan.scenario,
    }
    return csv_bytes(getattr(experiment, FILES[name]).assign(**made, data="simulated"))


def require_room_for_experiment(folder: Path, inputs: Collection[Path]) -> None:
    """Refuse a folder in which `FILES` would replace anything but an earlier experiment's."""
    require_replaceable(
        folder, dict.fromkeys(FILES, lambda start: b",population,design,scenario,data\n" in start), inputs
    )


def write_experiment(experiment: Experiment, folder: Path) -> None:
    """Write all of `FILES` to a folder."""
    write_files(folder, {name: experiment_file(experiment, name) for name in FILES})


def what_was_done(experiment: Experiment) -> str:
    """Describe the experiment's samples, population, design and scenario."""
    plan = experiment.plan
    return _(
        "{samples} simulated samples of {size} from {units} units. Population: {population}. Design: {design}. "
        "Scenario: {scenario}.",
        samples=plan.samples,
        size=round(experiment.sample_size),
        units=experiment.units,
        population=POPULATION_TITLES[plan.population],
        design=DESIGN_TITLES[plan.design_in_use],
        scenario=SCENARIO_TITLES[plan.scenario],
    )


def summary_lines(experiment: Experiment) -> Iterator[str]:
    """Yield the description, then each estimator's bias, RMSE and coverage in the sampled areas."""
    yield what_was_done(experiment)
    for indicator in experiment.indicators:
        table = _written(experiment, indicator).query("sample_size == @SAMPLED")
        for row in table.itertuples():
            yield _(
                "{estimator}, {indicator}: bias {bias}, RMSE {rmse}, coverage {coverage}",
                estimator=row.estimator,
                indicator=indicator.name,
                bias=row.bias,
                rmse=row.rmse,
                coverage=row.coverage,
            )


def _of(table: pd.DataFrame, indicator: Indicator) -> pd.DataFrame:
    return table[table["indicator"] == indicator.name]


def _written(experiment: Experiment, indicator: Indicator) -> pd.DataFrame:
    """Each figure with twice its Monte Carlo error."""
    table = _of(experiment.summary, indicator).copy()
    amount: Callable[[float], str] = (
        (lambda value: format_percent(value, 2)) if indicator.is_fraction else format_number
    )
    for key in ("bias", "rmse", "coverage", "mse_bias", "targeting"):
        show = amount if key in ("bias", "rmse") else format_percent
        table[key] = [
            f"{show(value)} ± {show(2 * error)}" if np.isfinite(value + error) else NO_VALUE
            for value, error in zip(table[key], table[f"{key}_se"], strict=True)
        ]
    return table


def listings(experiment: Experiment, indicator: Indicator) -> tuple[Listing, Listing]:
    """Tabulate the estimators' scores over all sampled areas, and by their sample size."""
    table = _written(experiment, indicator)
    table["estimator"] = table["estimator"].map(lambda name: str(experiment.estimators[name]))
    overall = table["sample_size"] == SAMPLED
    table["sample_size"] = table["sample_size"].replace({UNSAMPLED: _("No sample")})
    columns: Columns = {
        "estimator": (_("Estimator"), None),
        "sample_size": (_("Sample size"), None),
        "areas": (_("Areas"), lambda value: format_number(round(value))),
        "bias": (_("Bias"), None),
        "rmse": (_("True error (RMSE)"), None),
        "coverage": (_("95% intervals hold the truth"), None),
        "mse_bias": (_("Stated MSE is off by"), None),
        "targeting": (_("Neediest fifth found"), None),
    }
    return (
        Listing.of(_("In the sampled areas"), table[overall].drop(columns="sample_size"), columns),
        Listing.of(_("By the area's sample size"), table[~overall].drop(columns="targeting"), columns),
    )


def verdicts(experiment: Experiment, indicator: Indicator) -> Iterator[Verdict]:
    """Say which estimator has the smallest error, and whose intervals cover too little."""
    table = _of(experiment.summary, indicator).query("sample_size == @SAMPLED").sort_values("rmse")
    table = table.assign(title=table["estimator"].map(experiment.estimators))
    if len(table) > 1:
        best, next_best = table.iloc[0], table.iloc[1]
        values = {"best": best["title"], "next": next_best["title"]}
        if next_best["rmse"] - best["rmse"] > 2 * np.hypot(best["rmse_se"], next_best["rmse_se"]):
            gain = Percent(1 - best["rmse"] / next_best["rmse"], 0)
            yield Verdict(
                "good", msg("{best} has the smallest error here, {gain} below that of {next}.", gain=gain, **values)
            )
        else:
            yield Verdict(
                "neutral", msg("{best} and {next} have the smallest errors, and are too close to tell apart.", **values)
            )
        yield from _of_the_combined_estimator(experiment, table["estimator"].map(experiment.methods).tolist())
    for row in table[table["coverage"] + 2 * table["coverage_se"] < _LOW_COVERAGE].itertuples():
        text = msg(
            "{estimator} is less precise than it says: its 95% intervals hold the truth {share} of the time.",
            estimator=row.title,
            share=Percent(row.coverage, 0),
        )
        yield Verdict("check", text)


def _of_the_combined_estimator(experiment: Experiment, best_first: list[str]) -> Iterator[Verdict]:
    """Explain why the recommended estimator can lose in a population that a model made."""
    if "combined" in best_first[1:] and best_first[0] != "combined" and experiment.plan.population != "census":
        text = msg(
            "A model made this population, which favours the estimators that assume that model. The combined estimator "
            "averages a model of people and a model of areas, so it gives up a little here and gains where neither "
            "is right, as on real populations. Break an assumption, or use a census that has the target, to test that."
        )
        yield Verdict("neutral", text)


def charts(experiment: Experiment, indicator: Indicator) -> Iterator[Chart]:
    """Chart each area's error, bias and coverage."""
    areas, axis = _of(experiment.areas, indicator), value_axis(indicator.is_fraction)
    sampled, size = areas[areas["n"] > 0], _("Mean sample size")

    def drawn(table: pd.DataFrame, x: str, y: str, chart: go.Figure) -> go.Figure:
        for position, (name, title) in enumerate(experiment.estimators.items()):
            own, (colour, symbol) = table[table["estimator"] == name].dropna(subset=y), estimator_mark(position)
            add_points(chart, own[x], own[y], own["name"], colour=colour, label=label(title))
            chart.update_traces(marker_symbol=symbol, selector=-1)
        return chart.update_layout(showlegend=True)

    chart = drawn(
        sampled, "n", "rmse", figure(size, _("True error (RMSE)"), x=LOG_SIZES, y={**axis, "rangemode": "tozero"})
    )
    yield Chart(_("Each area's error"), _("Lower is better. Models gain most where the sample is small."), chart)
    chart = drawn(areas, "truth", "bias", figure(_("True value"), _("Bias"), x=axis, y=axis))
    add_level(chart, 0, "solid")
    yield Chart(
        _("Each area's bias"),
        _("Models pull the extremes towards the middle: that is the price of their precision."),
        chart,
    )
    if sampled["coverage"].notna().any():
        chart = drawn(
            sampled,
            "n",
            "coverage",
            figure(size, _("Coverage"), x=LOG_SIZES, y={**value_axis(True), "range": [0, 1.03]}),
        )
        add_level(chart, 0.95)
        explanation = _(
            "A model's 95% holds on average over the areas. An area that it does not suit is missed again and again."
        )
        yield Chart(_("How often each area's interval holds the truth"), explanation, chart)
