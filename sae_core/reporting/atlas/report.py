"""The methodological report: one HTML file, written from the results, that prints well."""

import base64
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd
from jinja2 import Environment, Template

from geodata.choropleth import GENERATOR
from sae_core.language import NO_VALUE, _, current_language
from sae_core.post_estimation.populations import people_notices
from sae_core.reporting.atlas.content import spoken
from sae_core.reporting.atlas.descriptions import facts, method_in_brief, references_of
from sae_core.reporting.atlas.printed_map import printed_map
from sae_core.reporting.atlas.publishing import Publication
from sae_core.reporting.atlas.report_periods import over_time
from sae_core.reporting.atlas.report_section import MOST_MAPS, ReportSection
from sae_core.reporting.atlas.report_summary import data_section, precision_section, summary_section
from sae_core.reporting.atlas.suppression import published_table, withheld_areas, withheld_terms
from sae_core.reporting.diagnostic_charts import Chart, diagnostic_charts
from sae_core.reporting.printing import printed_chart
from sae_core.reporting.steps import run_steps
from sae_core.reporting.steps.step import STATUS_TITLES, Listing
from sae_core.study.checks.for_readers import for_readers
from sae_core.study.inputs.geography import AREA
from sae_core.study.results import SIMULATED, EstimatorResult, Run
from sae_core.survey.quality import QualityRule

_MOST_ROWS = 60


def report_html(publication: Publication) -> bytes:
    content, run = publication.atlas.content, publication.run
    indicators = [indicator.name for indicator in content.indicators]
    latest = list({(result.name, result.data.group): result for result in run.estimators}.values())
    sections = [summary_section(publication), data_section(run), precision_section(run, latest, indicators)]
    for position, result in enumerate(latest):
        sections += _estimator(
            run, result, [name for name in indicators if name in result.tables], with_weights=position == 0
        )
    sections += [*_maps(publication), *over_time(publication), _references(run), *_provenance(publication)]
    page = _template().render(
        language=current_language.get(),
        generator=GENERATOR,
        title=spoken(content.about.title),
        kind=_("Methodological report"),
        facts=" · ".join(facts(content.about)),
        simulated=str(SIMULATED) if content.about.simulated else "",
        sections=sections,
        cells=_cells,
        png=lambda image: f"data:image/png;base64,{base64.b64encode(image).decode()}",
        printed=printed_chart,
    )
    return page.encode()


def _estimator(
    run: Run, result: EstimatorResult, indicators: list[str], *, with_weights: bool
) -> Iterator[ReportSection]:
    """Charts are drawn for the first indicator, and the others get their tables and verdicts."""
    for position, name in enumerate(indicators):
        title = " · ".join(filter(None, map(str, (result.title, run.indicator(name).title, result.data.part_title))))
        withheld = withheld_areas(result, name, run.study.settings.quality)
        steps = [
            step
            for step in run_steps(run, result, name, withheld)
            if step.key != "weights" or (with_weights and position == 0)
        ]
        told = {str(notice) for step in steps for notice in step.notices}
        untold = [notice for notice in result.notices(name) if notice.level != "info" and str(notice) not in told]
        untold += [each for each in people_notices(run, result, run.indicator(name)) if each.code == "wrong_population"]
        paragraphs = [method_in_brief(result), *_use_of_weights(result)]
        yield ReportSection(title=title, paragraphs=paragraphs, notices=list(map(for_readers, untold)))
        drawn: set[str] = set()
        for step in steps:
            details = list(step.details())
            charts = [item for item in details if isinstance(item, Chart) and position == 0]
            listings = [item for item in details if isinstance(item, Listing) and not item.by_area]
            omitted = [
                _(
                    "The table “{title}” has {rows} rows, too many to print here.",
                    title=each.title,
                    rows=len(each.table),
                )
                for each in listings
                if len(each.table) > _MOST_ROWS
            ]
            drawn |= {chart.title for chart in charts}
            yield ReportSection(
                title=step.title
                if step.status == "done"
                else f"{step.title} ({str(STATUS_TITLES[step.status]).lower()})",
                depth=3,
                paragraphs=[step.summary, *omitted],
                notices=list(map(for_readers, step.notices)),
                tables=[
                    _withheld(item, step.key, result, name, run.study.settings.quality)
                    for item in listings
                    if len(item.table) <= _MOST_ROWS
                ],
                charts=charts,
            )
        if checks := [chart for chart in diagnostic_charts(run, result, name, withheld) if chart.title not in drawn]:
            verdicts = [f"{chart.title}: {chart.verdict.message}" for chart in checks if chart.verdict and position]
            yield ReportSection(title=_("Diagnostics"), depth=3, charts=[] if position else checks, entries=verdicts)


def _use_of_weights(result: EstimatorResult) -> Iterator[str]:
    """Say so if a model of people was fitted without the weights that the survey has."""
    options, survey = result.options, result.data.survey
    is_weighted = getattr(options, "uses_weights", getattr(options, "weighted", True))
    if survey and survey.spec.weight and result.output.models and not is_weighted:
        yield _("This model is fitted without the survey's weights. The direct estimates beside it use them.")


def _withheld(listing: Listing, step: str, result: EstimatorResult, indicator: str, rule: QualityRule) -> Listing:
    """The analyst's table, without the estimates that the atlas does not publish."""
    table, level = listing.table, result.options.benchmark
    if step == "weights":
        # A trimming group can be a single area, and no quality rule has judged its estimate.
        table = table.drop(columns=[_("Estimate before"), _("Estimate after")], errors="ignore")
    elif listing.title == _("Coefficients"):
        model = result.model_for(indicator)
        assert model
        hidden = withheld_terms(result, indicator, model.summary.coefficients["term"], rule).to_numpy()
        table = table.assign(**{key: table[key].mask(hidden) for key in listing.formats if key != _("Group")})
    elif step == "benchmarking":
        units = result.output.benchmarks[indicator].index
        if indicator in result.levels.get(level, {}):
            shown = published_table(result, indicator, level, rule)["estimate"].reindex(units).notna()
        else:  # each of its units is a single area
            areas = published_table(result, indicator, AREA, rule)["estimate"].notna()
            shown = areas.groupby(result.data.units(level)).all().reindex(units, fill_value=False)
        table = table.assign(
            **{
                key: table[key].where(shown.to_numpy())
                for key in (_("Before"), _("After"), _("Factor"))
                if key in table
            }
        )
    return replace(listing, table=table)


def _maps(publication: Publication) -> Iterator[ReportSection]:
    atlas = publication.atlas
    if atlas.shapes is not None:
        layers = [series[-1] for series in atlas.content.series() if series[0].level == AREA]
        text = _("These are the first {shown} of {count} maps. The atlas has all.", shown=MOST_MAPS, count=len(layers))
        yield ReportSection(
            title=_("Maps"),
            paragraphs=[text] if len(layers) > MOST_MAPS else [],
            maps=[
                (atlas.content.layer_title(layer), printed_map(atlas, [layer], "png", 150))
                for layer in layers[:MOST_MAPS]
            ],
        )


def _references(run: Run) -> ReportSection:
    cited = {reference for result in run.estimators for reference in references_of(result)}
    return ReportSection(title=_("References"), entries=sorted(cited))


def _provenance(publication: Publication) -> Iterator[ReportSection]:
    if source := publication.atlas.content.provenance:
        text = _(
            "Published on {date} with SAE Atlas {version}, from these files (SHA-256):",
            date=source.published[:10],
            version=source.version,
        )
        files = [f"{each.file}: {each.sha256}" for each in source.inputs]
        yield ReportSection(title=_("How to reproduce it"), paragraphs=[text], entries=files, listing=source.study)


def _cells(listing: Listing) -> Iterable[list[tuple[str, bool]]]:
    """Each row's texts, and whether each is a number."""
    shows = [listing.formats.get(column) for column in listing.table]
    for row in listing.table.itertuples(index=False):
        yield [
            (NO_VALUE if pd.isna(value) else str(show(value) if show else value), bool(show))
            for value, show in zip(row, shows, strict=True)
        ]


@cache
def _template() -> Template:
    return Environment(autoescape=True).from_string(Path(__file__).with_suffix(".html").read_text(encoding="utf-8"))
