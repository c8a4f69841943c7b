"""A run's estimates: each estimator at a glance, and the table."""

from html import escape

import pandas as pd
import streamlit as st

from pages.widgets.shared import inputs
from pages.widgets.shared.over_time import over_time_view
from pages.widgets.shared.state import view_choices
from pages.widgets.shared.tables import show_table
from pages.widgets.shared.text import notices, paragraph
from sae_core.advice.verdict import RunVerdict, aggregate_text
from sae_core.language import Percent, _, format_number, format_percent
from sae_core.reporting.steps.step import Columns, Listing
from sae_core.reporting.steps.survey import excluded_text
from sae_core.study.inputs.geography import AREA
from sae_core.study.results import SOURCE_TITLES, EstimatorResult, Run
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import QUALITY_TITLES


def results_view(whole: Run, chosen: tuple[Run, EstimatorResult, str, str], verdict: RunVerdict | None = None) -> None:
    """Show a tile for each estimator, and the chosen one's table or series. Nothing repeats the `verdict`."""
    run, result, name, level = chosen
    indicator, judged = run.indicator(name), verdict.result if verdict else None
    shown = sorted(
        (each for each in run.estimators if name in each.levels.get(level, {})), key=lambda r: r is not judged
    )
    tiles = [
        _pending_tile(each, indicator, level) if each.name in run.pending else _tile(each, indicator, level, judged)
        for each in shown
    ]
    st.html(f'<div class="tiles" style="--narrowest: 280px">{"".join(tiles)}</div>')
    # The first doubt about its precision is on its tile.
    untold = [
        each
        for each in result.notices(name)
        if each.message not in result.caveats(name)[:1] or result.name in run.pending
    ]
    notices(each for each in untold if not (verdict and result is judged and verdict.tells(each)))
    views = {"table": _("This period"), "time": _("Over time")}
    if (
        whole.data.periods
        and inputs.segments(_("View"), view_choices(), "results", views, name="view", show_label=False) == "time"
    ):
        over_time_view(whole, result, indicator, level)
        return
    table = result.levels[level][name]
    # Without its error, an estimate has no verdict yet.
    table = table.assign(quality=None) if result.name in run.pending else table
    _table(table, indicator, level, by_width=run.study.settings.quality.judges_by_width(indicator))


def quality_bar(title: str, table: pd.DataFrame, *remarks: tuple[object, str]) -> str:
    """A tile with the areas' verdicts. Each remark has its text and its style."""
    counts = table["quality"].value_counts().reindex(list(QUALITY_TITLES)).dropna().astype(int)
    bar = "".join(f'<i class="{quality}" style="flex: {count}"></i>' for quality, count in counts.items())
    keys = "".join(
        f'<small class="key {quality}">{QUALITY_TITLES[quality]}: {format_number(count)}</small>'
        for quality, count in counts.items()
    )
    summary = _("{areas} areas, median CV {cv}", areas=len(table), cv=Percent(float(table["cv"].dropna().median())))
    notes = "".join(f'<small class="{style}">{escape(str(text))}</small>' for text, style in remarks)
    heading = f"<b>{escape(title)}</b><span>{summary}</span>"
    return f'<div class="tile verdicts">{heading}<div class="bar">{bar}</div>{keys}{notes}</div>'


def _tile(result: EstimatorResult, indicator: Indicator, level: str, judged: EstimatorResult | None) -> str:
    text = aggregate_text(result, indicator)
    misses = any(notice.code == "aggregate_disagrees" for notice in result.notices(indicator.name))
    added = [(text, "caveat" if misses else "")] if text and result is not judged else []
    caveats = [(text, "caveat") for text in result.caveats(indicator.name)[:1]]
    return quality_bar(str(result.title), result.levels[level][indicator.name], *added, *caveats)


def _pending_tile(result: EstimatorResult, indicator: Indicator, level: str) -> str:
    summary = _("{areas} areas, errors still being computed", areas=len(result.levels[level][indicator.name]))
    added = str(aggregate_text(result, indicator) or "")
    heading = f"<b>{escape(str(result.title))}</b><span>{summary}</span>"
    return f'<div class="tile verdicts">{heading}<div class="bar pending"></div><small>{escape(added)}</small></div>'


def _table(table: pd.DataFrame, indicator: Indicator, level: str, *, by_width: bool) -> None:
    table = table.reset_index().assign(
        quality=lambda rows: rows["quality"].map({key: str(title) for key, title in QUALITY_TITLES.items()}),
        source=lambda rows: rows["source"].map({key: str(title) for key, title in SOURCE_TITLES.items()}),
    )
    if "excluded" in table:
        table["source"] = table["excluded"].map(excluded_text, na_action="ignore").fillna(table["source"])
    columns: Columns = {
        "area": (_("Code"), None),
        "name": (_("Area"), None),
        "estimate": (_("Estimated value"), indicator.shown),
        "lower": (_("Lower (95%)"), indicator.shown),
        "upper": (_("Upper (95%)"), indicator.shown),
        "cv": (_("CV"), format_percent),
        "quality": (_("Quality"), None),
        "source": (_("Based on"), None),
        "n": (_("Sample size"), format_number),
        "df": (_("Degrees of freedom"), format_number),
        "deff": (_("Design effect"), format_number),
        "n_eff": (_("Effective size"), format_number),
        "direct_weight": (_("Weight of the direct estimate"), format_percent),
        "benchmark_factor": (_("Benchmark factor"), format_number),
    }
    listing = Listing.of("", table if level == AREA else table.drop(columns="area"), columns)
    show_table(listing.table, listing.formats, height=420 if len(table) > 11 else None)
    if table["cv"].notna().any():
        hints = [_("The CV is the error as a share of the estimate: the lower, the more precise.")]
        if by_width:
            hints.append(
                _("Quality goes by the width of the interval, since a low rate has a high CV even if precise.")
            )
        paragraph(" ".join(hints))
