"""The report's section over time: for each series its periods' fits, its steadiness and its small maps."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from sae_core.language import _, format_number, format_percent
from sae_core.post_estimation.changes import results_over_time, stability
from sae_core.problems import Notice
from sae_core.reporting.atlas.content import Layer, spoken
from sae_core.reporting.atlas.page import clear_direction
from sae_core.reporting.atlas.printed_map import printed_map
from sae_core.reporting.atlas.publishing import Publication
from sae_core.reporting.atlas.report_section import MOST_MAPS, ReportSection
from sae_core.reporting.steps.step import Columns, Listing
from sae_core.study.inputs.geography import AREA
from sae_core.study.inputs.periods import over_periods
from sae_core.study.results import EstimatorResult
from sae_core.survey.indicators import Indicator


def over_time(publication: Publication) -> Iterator[ReportSection]:
    atlas, run = publication.atlas, publication.run
    content = atlas.content
    if len(content.periods) < 2:
        return
    paragraphs = [
        _(
            "An area rose or fell when the 95% interval of its change since the previous period leaves 0 out. Only "
            "areas that are published in both periods are counted."
        ),
        *(f"{spoken(each.title)}. {spoken(each.change_assumes)}" for each in content.estimators if each.change_assumes),
    ]
    if any(result.output.models for result in run.estimators):
        paragraphs.append(
            _(
                "Stability is each area's standard deviation over the periods, given by its deciles. A model's series "
                "should be steadier than the direct one, though a steadier series is not always a truer one."
            )
        )
    yield ReportSection(title=_("Over time"), paragraphs=paragraphs)
    for position, series in enumerate(each for each in content.series() if each[0].level == AREA and len(each) > 1):
        indicator, title = run.indicator(series[0].indicator), content.series_title(series[0])
        every = results_over_time(run, series[0].estimator, series[0].group or None)
        results = [result for result in every if indicator.name in result.tables]
        mapped = atlas.shapes is not None and position < MOST_MAPS
        yield ReportSection(
            title=title,
            depth=3,
            notices=_earlier_warnings(results, indicator),
            tables=[_fits(results, series, indicator), *_stability(results, indicator)],
            maps=[(title, printed_map(atlas, series, "png", 130))] if mapped else [],
        )


def _earlier_warnings(results: list[EstimatorResult], indicator: Indicator) -> list[Notice]:
    """Of kinds that the latest period lacks. The summary has the serious ones."""
    told = {notice.code for notice in results[-1].notices(indicator.name)}
    found = (
        (result.data.period, notice)
        for result in results
        for notice in result.notices(indicator.name)
        if notice.level == "warning" and notice.code not in told
    )
    return over_periods(found, len(results))


def _fits(results: list[EstimatorResult], series: list[Layer], indicator: Indicator) -> Listing:
    rows = []
    for result, layer in zip(results, series, strict=True):
        row: dict[str, object] = {"period": layer.period, "cv": result.tables[indicator.name]["cv"].dropna().median()}
        row["suppressed"] = layer.quality.count("suppress")
        if model := result.model_for(indicator.name):
            row |= {"variance": model.summary.sigma2_u, "moran": model.summary.measures.get("moran_i")}
        if added := result.aggregates.get(indicator.name):
            row |= {"model": added.model, "survey": added.survey, "margin": added.margin}
        if layer.change:
            direction = clear_direction(layer.change)
            row |= {"rose": np.sum(direction > 0), "fell": np.sum(direction < 0)}
        rows.append(row)
    columns: Columns = {
        "period": (_("Period"), None),
        "variance": (_("Variance of the area effects"), format_number),
        "moran": (_("Moran's I"), lambda value: format_number(round(value, 2))),
        "cv": (_("Median CV"), format_percent),
        "suppressed": (_("Suppressed areas"), format_number),
        "model": (_("Areas added up"), indicator.shown),
        "survey": (_("Survey"), indicator.shown),
        "margin": (_("Survey's margin (95%)"), _in_points(indicator, "± ")),
        "rose": (_("Areas that rose"), format_number),
        "fell": (_("Areas that fell"), format_number),
    }
    return Listing.of(_("Each period's fit"), pd.DataFrame(rows), columns)


def _stability(results: list[EstimatorResult], indicator: Indicator) -> Iterator[Listing]:
    if results[-1].model_for(indicator.name) is None:
        return
    deciles = stability(results, indicator.name)
    if (areas := int(deciles["areas"].iloc[0])) == 0:
        return
    table = deciles[["direct", "model"]].T.set_axis([format_percent(at, 0) for at in deciles.index], axis="columns")
    formats = dict.fromkeys(table, _in_points(indicator))
    table.insert(0, _("Estimates"), [_("Direct"), _("Model")])
    title = (
        _("Stability of {areas} areas, in percentage points", areas=areas)
        if indicator.is_fraction
        else _("Stability of {areas} areas", areas=areas)
    )
    yield Listing(title, table, formats)


def _in_points(indicator: Indicator, sign: str = "") -> Callable[[float], str]:
    """A rate's spread is in percentage points."""
    return lambda value: (
        sign + (format_percent(value).removesuffix("%") if indicator.is_fraction else format_number(value))
    )
