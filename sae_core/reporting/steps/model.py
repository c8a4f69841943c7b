"""The steps of a model: its covariates, its fit, benchmarking and validation."""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from sae_core.diagnostics.verdicts import Verdict
from sae_core.language import Message, Percent, _, format_number, format_percent, msg
from sae_core.modelling.design_matrix import INTERCEPT
from sae_core.reporting.diagnostic_charts import direct_against_model, precision_chart, with_direct
from sae_core.reporting.figures import GREY, ORANGE, TEAL, Chart, add_line, bar_chart, figure
from sae_core.reporting.steps.covariate_origin import covariate_origin
from sae_core.reporting.steps.step import Listing, Step, Subject, status
from sae_core.study.benchmarking.targets import LARGE_FACTOR
from sae_core.study.inputs.geography import NATIONAL
from sae_core.study.methods import EVERY_CHOICE_TITLE, METHODS
from sae_core.study.methods.base import AreaSteps, ModelReport
from sae_core.study.methods.combined.inputs import LOG_POPULATION

_MEASURES: dict[str, tuple[Message, Callable[[float], str]]] = {
    "areas": (msg("Areas in the fit"), format_number),
    "rows": (msg("Rows in the fit"), format_number),
    "effective_coefficients": (msg("Coefficients that shrinkage leaves, in effect"), format_number),
    "adjusted_r2": (msg("Explained by the covariates (adjusted R²)"), format_percent),
    "hidiroglou_r2": (msg("Explained of the true values (Hidiroglou's R²)"), format_percent),
    "marginal_r2": (msg("Explained by the covariates (R²)"), format_percent),
    "conditional_r2": (msg("Explained with the area effects too (conditional R²)"), format_percent),
    "intraclass_correlation": (msg("Intra-class correlation"), format_percent),
    "sigma2_u": (msg("Variance between areas"), format_number),
    "sigma2_larger": (msg("Variance between larger areas"), format_number),
    "rho": (msg("Correlation between neighbours (ρ)"), format_number),
    "sigma2_time": (msg("Variance over time, within an area"), format_number),
    "rho_time": (msg("Correlation from one period to the next"), format_number),
    "moran_i": (msg("Likeness of neighbours' residuals (Moran's I)"), format_number),
    "sigma2_v": (msg("Variance between sub-areas or clusters"), format_number),
    "sigma2_e": (msg("Variance within areas"), format_number),
    "shift": (msg("Shift of the log"), format_number),
    "informative_p_value": (msg("Test that the weights do not matter (p-value)"), lambda value: p_value_text(value)),
    "population_shift": (
        msg("Population less sample, in standard deviations"),
        lambda value: format_number(round(value, 3)),
    ),
    "minimum_sample_size": (msg("Smallest area sample that keeps the bias within its limit"), format_number),
    "lambda": (msg("Exponent of Box-Cox (λ)"), format_number),
    "brown": (msg("Brown's statistic"), format_number),
    "log_likelihood": (msg("Log-likelihood"), format_number),
    "aic": (msg("AIC"), format_number),
    "bic": (msg("BIC"), format_number),
}
_MOST_CORRELATED = 12
_IN_A_LINE = 8
_SIZE_CLASSES = 5


def p_value_text(value: float) -> str:
    return (
        f"< {format_number(0.001)}"
        if value < 0.001
        else f"> {format_number(0.99)}"
        if value > 0.99
        else format_number(value, 2)
    )


def coefficients(model: ModelReport) -> Listing:
    return coefficient_listing(_("Coefficients"), model.summary.coefficients)


def coefficient_listing(title: str, table: pd.DataFrame) -> Listing:
    columns = {
        "territory": (_("Territory"), None),
        "area_group": (_("Group"), format_number),
        "term": (_("Term"), None),
        "estimate": (_("Coefficient"), format_number),
        "se": (_("Standard error"), format_number),
        "t": ("t", format_number),
        "p_value": (_("p-value"), p_value_text),
    }
    return Listing.of(title, table.replace({"term": {INTERCEPT: _("(Intercept)")}}), columns)


def fit_measures(subject: Subject, model: ModelReport) -> Listing:
    summary, fields = model.summary, type(subject.result.options).model_fields
    values = {**summary.measures, **model.details, "sigma2_u": summary.sigma2_u, "sigma2_e": summary.sigma2_e}
    rows = [
        (_(str(fields[key].title)), str(EVERY_CHOICE_TITLE[value]))
        for key, value in model.choices.items()
        if key in fields and fields[key].title and value in EVERY_CHOICE_TITLE
    ]
    if link := model.details.get("link"):
        scale = "log_shift" if link == "shifted_log" else link
        rows.append((_("Transformation"), str(EVERY_CHOICE_TITLE[scale])))
    for key, (title, show) in _MEASURES.items():
        if values.get(key) is not None:
            rows.append((str(title), show(values[key])))
            if key in summary.intervals:
                ends = " – ".join(str(show(end)) for end in summary.intervals[key])
                rows.append((f"{title} · {_('95% interval')}", ends))
    g, names = np.array(model.details.get("effect_covariance", [])), model.details.get("components", [])
    rows += [
        (
            _("Correlation of the effects of {first} and {second}", first=names[j], second=names[k]),
            format_number(round(g[j, k] / np.sqrt(g[j, j] * g[k, k]), 2)),
        )
        for j, k in combinations(range(len(names)), 2)
        if g[j, k] != 0
    ]
    heading = _("Fit of the area model") if model.parts else _("Fit")
    return Listing(heading, pd.DataFrame(rows, columns=[_("Measure"), _("Value")]), {})


def unit_selection(model: ModelReport) -> Iterator[Listing | Chart]:
    """The path by which a unit-level model's covariates were chosen."""
    path = model.unit_steps.selection if model.unit_steps else None
    if path is None or path.empty:
        return
    moves = [
        {"add": f"+ {column}", "drop": f"− {column}"}.get(action, _("Start"))
        for action, column in zip(path["action"], path["column"], strict=True)
    ]
    yield from _selection_path(
        moves, path["criterion"].tolist(), _("Criterion"), Verdict("neutral", _path_summary(path))
    )


def _path_summary(path: pd.DataFrame) -> Message:
    last = path[path["action"] != "start"].drop_duplicates("column", keep="last")
    if last.empty:
        return msg("The selection found no change that improves the model.")
    added, dropped = (last["column"][last["action"] == action].tolist() for action in ("add", "drop"))
    if added and dropped:
        return msg("The selection added {added}, and dropped {dropped}.", added=added, dropped=dropped)
    if added:
        return msg("The selection added {added}.", added=added)
    return msg("The selection dropped {dropped}.", dropped=dropped)


def _selection_path(
    moves: list[str], values: list[float], criterion: str, verdict: Verdict | None = None
) -> Iterator[Listing | Chart]:
    table = pd.DataFrame({_("Step"): range(len(moves)), _("Change"): moves, criterion: values})
    yield Listing(_("The path of the selection"), table, {criterion: lambda value: format_number(value, 5)})
    if len(values) > 1:
        chart = figure(_("Step"), criterion, x={"dtick": max(1, len(values) // 8)}, y={"tickformat": ",~r"})
        add_line(chart, np.arange(len(values)), values, TEAL)
        explanation = _("Lower is better. It stops when no change lowers it.")
        yield Chart(_("The criterion along the path"), explanation, chart, verdict)


def covariates_step(subject: Subject) -> Step | None:
    model = subject.model
    if model and model.unit_steps and model.unit_steps.selection is not None:
        return Step(
            key="covariates",
            title=_("Covariates"),
            status="done",
            summary=str(_path_summary(model.unit_steps.selection)),
            details=lambda: unit_selection(model),
        )
    options, steps = subject.result.options, model.steps if model else None
    columns = METHODS[options.method].covariates_used(subject.result.data, options)
    if not (model or columns):
        return None
    if steps and (selection := steps.selection):
        summary = _(
            "Stepwise by {criterion}, which keeps: {columns}.",
            criterion=EVERY_CHOICE_TITLE[selection.criterion],
            columns=", ".join(selection.chosen) or _("(none)"),
        )
    else:
        summary = covariate_origin(subject, columns)
    codes = ("covariate_filled", "missing_covariate", "variance_inflation", "many_candidates", "few_areas")
    return Step(
        key="covariates",
        title=_("Covariates"),
        status="done",
        summary=summary,
        notices=subject.notices(*codes, "average_effect", "skipped_region_effects"),
        details=lambda: _covariate_details(steps, columns),
    )


def _covariate_details(steps: AreaSteps | None, offered: list[str]) -> Iterator[Listing | Chart]:
    if offered and not (steps and steps.selection):
        yield Listing("", pd.DataFrame({_("Covariates"): _in_lines(offered)}), {})
    if steps is None:
        return
    if selection := steps.selection:
        criterion = str(EVERY_CHOICE_TITLE[selection.criterion])
        start = _("Start: all candidates") if selection.from_full else _("Start: the forced terms")
        moves = [
            {"start": start, "add": f"+ {step.column}", "drop": f"− {step.column}"}[step.action]
            for step in selection.path
        ]
        yield from _selection_path(moves, [step.value for step in selection.path], criterion)
    if steps.covariates.empty:
        return
    table = steps.covariates.rename_axis("column").reset_index()
    columns = {
        "column": (_("Covariate"), None),
        "correlation": (_("Correlation with the direct estimate"), lambda value: format_number(round(value, 2))),
        "inflation": (_("Variance inflation"), format_number),
    }
    yield Listing.of(_("The numeric covariates in the model"), table, columns)
    if 1 < len(steps.correlations) <= _MOST_CORRELATED:
        numbers = [str(number) for number in range(1, len(steps.correlations) + 1)]
        matrix = steps.correlations.set_axis(numbers, axis="columns").round(2)
        matrix.insert(0, _("Covariate"), [f"{n}. {name}" for n, name in zip(numbers, matrix.index, strict=True)])
        yield Listing(_("Their correlations with one another"), matrix, dict.fromkeys(numbers, format_number))


def _in_lines(columns: list[str]) -> list[str]:
    return [", ".join(columns[start : start + _IN_A_LINE]) for start in range(0, len(columns), _IN_A_LINE)]


def model_step(subject: Subject) -> Step | None:
    model, table = subject.model, subject.table
    if model is None:
        return None
    summary = _(
        "{own} areas blend their own sample with the model, and {synthetic} get the synthetic estimate.",
        own=int((table["source"] == "model").sum()),
        synthetic=int((table["source"] == "synthetic").sum()),
    )
    if "unit_weight" in model.details:
        summary += " " + _how_combined(model, has_regions=subject.result.data.regions.nunique() > 1)

    def details() -> Iterator[Listing | Chart]:
        yield fit_measures(subject, model)
        both = with_direct(subject.result, subject.indicator, subject.withheld)
        if "benchmark_factor" in both:
            both["estimate"] /= both["benchmark_factor"].replace(0, np.nan).fillna(1)
        yield direct_against_model(both, subject.indicator)

    codes = (
        "adjusted_reml",
        "jackknife_failed",
        "direct_not_used",
        "not_converged",
        "zero_area_variance",
        "out_of_range",
        *("islands_linked", "no_neighbours", "unknown_neighbours", "correlation_at_limit", "zero_time_variance"),
    )
    return Step(
        key="model", title=_("Model"), status="done", summary=summary, notices=subject.notices(*codes), details=details
    )


def _how_combined(model: ModelReport, *, has_regions: bool) -> str:
    text = _(
        "The area model smooths the survey's estimate of each area with covariates. Its coefficients are shrunk, "
        "so no covariate needs selecting."
    )
    if has_regions:
        text += " " + _("Each region has an effect of its own.")
    if (model.summary.coefficients["term"] == LOG_POPULATION).any():
        text += " " + _("The log of each area's population is a further covariate.")
    if model.parts is None:
        return text + " " + _("It stands alone here, with no model of people.")
    share = float(model.details["unit_weight"])
    of_people = _(
        "The model of people is fitted to the survey's rows and applied to the census. Each estimate is {people} of "
        "that model and {areas} of the area model, and its interval is wider where the two disagree.",
        people=Percent(share, 0),
        areas=Percent(1 - share, 0),
    )
    return f"{text} {of_people}"


def benchmarking_step(subject: Subject) -> Step:
    report = subject.result.output.benchmarks.get(subject.indicator.name)
    if report is not None and subject.withheld is not None:
        # A factor times the model's prediction is the survey's figure.
        units = subject.result.data.units(subject.result.options.benchmark)[subject.table.index]
        hidden = pd.Series(units.index.isin(subject.withheld), units.index).groupby(units).all()
        report = report.assign(factor=report["factor"].mask(hidden.reindex(report.index, fill_value=False)))
    notices = subject.notices(
        "skipped_benchmark",
        "not_benchmarked",
        "benchmark_covers_more",
        "benchmark_population",
        "large_benchmark_factor",
        "mse_before_benchmarking",
    )
    summary = _("The estimates are not made to add up to any other figure.")
    if report is not None:
        options = subject.result.options
        summary = _(
            "{level}. {method}, with factors from {least} to {most}.",
            level=EVERY_CHOICE_TITLE[options.benchmark],
            method=EVERY_CHOICE_TITLE[options.benchmark_method],
            least=float(report["factor"].min()),
            most=float(report["factor"].max()),
        )
        if options.benchmark_also != "none":
            second = EVERY_CHOICE_TITLE[options.benchmark_also]
            summary += " " + _("Second level: {level}. The survey's figures are moved so that both hold.", level=second)
    return Step(
        key="benchmarking",
        title=_("Benchmarking"),
        status=status(report is not None, notices),
        summary=summary,
        notices=notices,
        details=lambda: () if report is None else _benchmark_details(subject, report),
    )


def _benchmark_details(subject: Subject, report: pd.DataFrame) -> Iterator[Listing | Chart]:
    table = report.rename(index={NATIONAL: _("Whole country")}).reset_index()
    table["given"] = table["given"].map({True: _("Given"), False: _("Survey")})
    columns = {
        "unit": (str(EVERY_CHOICE_TITLE[subject.result.options.benchmark]), None),
        "areas": (_("Areas"), format_number),
        "before": (_("Before"), subject.indicator.shown),
        "target": (_("After"), subject.indicator.shown),
        "factor": (_("Factor"), lambda value: format_number(value, 4)),
        "given": (_("Source"), None),
    }
    yield Listing.of(_("The areas added up"), table, columns)
    table = table.dropna(subset="factor").sort_values("factor")
    if 1 < len(table) <= 60:
        large = ~table["factor"].between(1 / LARGE_FACTOR, LARGE_FACTOR)
        axis = {"tickformat": "+.0%", "hoverformat": "+.1%", "zeroline": True, "zerolinecolor": GREY}
        chart = bar_chart(
            _("Change"), table["unit"], table["factor"] - 1, [ORANGE if each else TEAL for each in large], axis
        )
        yield Chart(
            _("How much benchmarking moves each"), _("Small changes on both sides of 0 are a good sign."), chart
        )


def validation_step(subject: Subject) -> Step | None:
    model = subject.model
    if model is None:
        return None
    measures, both = model.summary.measures, with_direct(subject.result, subject.indicator, subject.withheld)
    summary = _("The precision of the estimates, beside that of the direct ones.")
    if "brown" in measures:
        verdict = _("finds no bias") if measures["brown_p_value"] >= 0.05 else _("suggests a bias")
        summary = _(
            "Hidiroglou's R² is {r2}. Brown's test {verdict} (W = {statistic} on {areas} areas, p {p}).",
            r2=Percent(measures["hidiroglou_r2"], 0),
            verdict=verdict,
            statistic=measures["brown"],
            areas=measures["areas"],
            p=text if (text := p_value_text(measures["brown_p_value"])).startswith(("<", ">")) else f"= {text}",
        )

    def details() -> Iterator[Listing | Chart]:
        yield from _precision_by_size(both)
        yield from precision_chart(
            both, subject.run.study.settings.quality, subject.indicator, subject.result.caveats(subject.indicator.name)
        )
        yield coefficients(model)

    notices = subject.notices("aggregate_disagrees")
    return Step(
        key="validation", title=_("Validation"), status="done", summary=summary, notices=notices, details=details
    )


def _precision_by_size(both: pd.DataFrame) -> Iterator[Listing]:
    both = both.dropna(subset=["size", "direct_cv", "cv"])
    if both.empty:
        return
    classes = np.ceil(both["size"].rank(pct=True, method="max") * _SIZE_CLASSES)
    table = both.groupby(classes).agg(
        least=("size", "min"),
        most=("size", "max"),
        areas=("size", "size"),
        direct=("direct_cv", "median"),
        model=("cv", "median"),
    )
    table["sizes"] = [
        f"{format_number(round(row.least))} – {format_number(round(row.most))}" for row in table.itertuples()
    ]
    columns = {
        "sizes": (_("Sample size"), None),
        "areas": (_("Areas"), format_number),
        "direct": (_("Median CV, direct"), format_percent),
        "model": (_("Median RRMSE, model"), format_percent),
    }
    yield Listing.of(_("CV against RRMSE, by sample size"), table, columns)
