"""A run in brief, for Python's prompt: its coefficients as one table, and its summary as text."""

from collections.abc import Iterator
from textwrap import fill

import pandas as pd

from sae_core.language import NO_VALUE, _, format_number, format_percent
from sae_core.reporting.steps.model import coefficient_listing, coefficients, fit_measures
from sae_core.reporting.steps.step import Listing, Subject
from sae_core.study.inputs.geography import AREA
from sae_core.study.results import SIMULATED, EstimatorResult, Run, result_keys
from sae_core.survey.quality import QUALITY_TITLES

_WIDTH = 100


def coefficients_table(run: Run) -> pd.DataFrame:
    """List every model's coefficients, once for each indicator that it serves."""
    keys = ["estimator", "indicator", *(key for key in run.keys if key != "level"), "model"]
    columns = [*keys, "term", "estimate", "se", "t", "p_value"]
    parts = [
        summary.coefficients.assign(
            **result_keys(result, indicator, AREA), model="area" if summary.units is None and is_first else "unit"
        )
        for result in run.estimators
        for model in result.output.models
        for indicator in model.indicators
        for is_first, summary in [(True, model.summary), *([(False, model.parts.unit)] if model.parts else [])]
    ]
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)
    return table[[*columns, *(key for key in ("territory", "area_group") if key in table)]]


def summary_text(run: Run) -> str:
    """Describe each estimator's estimates, fit and coefficients, and end with the warnings."""
    settings = run.study.settings
    blocks = [settings.title, str(SIMULATED) if settings.simulated else ""]
    for result in run.estimators:
        title = " · ".join(filter(None, (str(result.title), result.data.part_title)))
        blocks += [f"{title}\n{'=' * _WIDTH}", *map(_text, _listings(run, result))]
    warnings = [notice for notice in run.notices() if notice.level != "info"]
    if warnings:
        lines = [fill(str(each), _WIDTH, initial_indent="- ", subsequent_indent="  ") for each in warnings]
        blocks.append("\n".join([_("Warnings"), "=" * _WIDTH, *lines]))
    return "\n\n".join(filter(None, blocks))


def _listings(run: Run, result: EstimatorResult) -> Iterator[Listing]:
    overview = {}
    for name, table in result.tables.items():
        indicator, estimates = run.indicator(name), table["estimate"].dropna()
        overview[str(indicator.title)] = {
            _("Areas"): format_number(len(estimates)),
            _("Lowest"): indicator.shown(estimates.min()),
            _("Median"): indicator.shown(estimates.median()),
            _("Highest"): indicator.shown(estimates.max()),
            _("Median CV"): format_percent(table["cv"].dropna().median()),
            **{str(title): format_number((table["quality"] == key).sum()) for key, title in QUALITY_TITLES.items()},
        }
    yield Listing("", pd.DataFrame(overview).T.rename_axis(_("Indicator")).reset_index(), {})
    for model in result.output.models:
        served = [run.indicator(name) for name in model.indicators]
        fit = fit_measures(Subject(run, result, served[0]), model)
        yield Listing(f"{fit.title}: {', '.join(str(each.title) for each in served)}", fit.table, fit.formats)
        yield coefficients(model)
        if model.parts:
            yield coefficient_listing(_("Coefficients of the model of people"), model.parts.unit.coefficients)


def _text(listing: Listing) -> str:
    """Lay a table out in columns, the first flush left and the others flush right."""
    columns = []
    for position, (heading, values) in enumerate(listing.table.items()):
        show = listing.formats.get(str(heading), str)
        cells = [str(heading), *(NO_VALUE if pd.isna(value) else str(show(value)) for value in values)]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if position else cell.ljust(width) for cell in cells])
    header, *rows = ("  ".join(row) for row in zip(*columns, strict=True))
    return "\n".join(filter(None, [listing.title, header, "-" * len(header), *rows]))
