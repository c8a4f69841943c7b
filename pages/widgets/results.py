"""A run's estimates: each estimator at a glance, and the table."""

from collections.abc import Callable
from html import escape

import streamlit as st

from pages.widgets.running import choose_estimator, choose_indicator
from pages.widgets.tables import show_table
from pages.widgets.text import notices, paragraph
from sae_core.language import Percent, _, format_number, format_percent
from sae_core.study.results import UNDERSTATED, EstimatorResult, Run
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import QUALITY_TITLES


def results_view(run: Run) -> None:
    serious = [notice for notice in run.notices() if notice.level == "serious"]
    notices(serious)
    first, second, _spare = st.columns(3)
    with first:
        names = [indicator.name for indicator in run.data.indicators]
        indicator = run.indicator(choose_indicator(run, names, "results"))
    results = [result for result in run.estimators if indicator.name in result.tables]
    if not results:
        notices(notice for notice in run.notices() if notice.code == "indicator_refused")
        return
    with second:
        result = choose_estimator(results, "results")
    st.html(
        f'<div class="tiles" style="--narrowest: 280px">{"".join(_tile(each, indicator) for each in results)}</div>'
    )
    notices(notice for notice in result.notices(indicator.name) if notice.level != "serious")
    _table(result, indicator)


def aggregate_text(result: EstimatorResult, indicator: Indicator) -> str:
    aggregate = result.aggregates[indicator.name]
    values = {"model": aggregate.model, "survey": aggregate.survey, "margin": aggregate.margin}
    return _(
        "Adds up to {model}; the survey says {survey} ± {margin}.",
        **{key: indicator.shown(value) for key, value in values.items()},
    )


def _tile(result: EstimatorResult, indicator: Indicator) -> str:
    table = result.tables[indicator.name]
    counts = table["quality"].value_counts().reindex(list(QUALITY_TITLES)).dropna().astype(int)
    bar = "".join(f'<i class="{quality}" style="flex: {count}"></i>' for quality, count in counts.items())
    keys = "".join(
        f'<small class="key {quality}">{QUALITY_TITLES[quality]}: {format_number(count)}</small>'
        for quality, count in counts.items()
    )
    summary = _("{areas} areas, median CV {cv}", areas=len(table), cv=Percent(float(table["cv"].dropna().median())))
    aggregate = aggregate_text(result, indicator) if indicator.name in result.aggregates else ""
    caveat = f'<small class="caveat">{UNDERSTATED}</small>' if result.understates_error else ""
    return (
        f'<div class="tile"><b>{escape(str(result.title))}</b><span>{summary}</span>'
        f'<div class="bar">{bar}</div>{keys}<small>{aggregate}</small>{caveat}</div>'
    )


def _table(result: EstimatorResult, indicator: Indicator) -> None:
    sources = {"direct": _("Own sample"), "model": _("Sample and model"), "synthetic": _("Model only")}
    titles = {
        "area": _("Code"),
        "name": _("Area"),
        "estimate": _("Estimated value"),
        "lower": _("Lower (95%)"),
        "upper": _("Upper (95%)"),
        "cv": _("CV"),
        "quality": _("Quality"),
        "source": _("Based on"),
        "n": _("Sample size"),
        "df": _("Degrees of freedom"),
        "deff": _("Design effect"),
        "n_eff": _("Effective size"),
    }
    table = result.tables[indicator.name].reset_index()[list(titles)].dropna(axis="columns", how="all")
    table["quality"] = table["quality"].map({key: str(title) for key, title in QUALITY_TITLES.items()})
    table["source"] = table["source"].map(sources)
    formats: dict[str, Callable[[float], object]] = {titles["cv"]: format_percent}
    formats |= {titles[key]: indicator.shown for key in ("estimate", "lower", "upper")}
    formats |= {titles[key]: format_number for key in ("n", "df", "deff", "n_eff")}
    show_table(table.rename(columns=titles), formats, height=420)
    paragraph(_("The CV is the error as a share of the estimate: the lower, the more precise."))
