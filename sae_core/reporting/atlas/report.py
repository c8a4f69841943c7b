"""The methodological report: one HTML file, written from the results, that prints well."""

import base64
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from jinja2 import Environment, Template

from geodata.choropleth import GENERATOR
from sae_core.language import NO_VALUE, _, current_language, format_number, format_percent
from sae_core.post_estimation.changes import results_over_time
from sae_core.post_estimation.populations import people_notices
from sae_core.reporting.atlas.content import spoken
from sae_core.reporting.atlas.descriptions import facts, method_in_brief, method_references
from sae_core.reporting.atlas.printed_map import printed_map
from sae_core.reporting.atlas.publishing import Publication
from sae_core.reporting.atlas.report_periods import over_time
from sae_core.reporting.atlas.report_section import MOST_MAPS, ReportSection
from sae_core.reporting.atlas.suppression import published_table, withheld_areas, withheld_terms
from sae_core.reporting.diagnostic_charts import Chart, diagnostic_charts
from sae_core.reporting.printing import printed_chart
from sae_core.reporting.steps import run_steps
from sae_core.reporting.steps.step import STATUS_TITLES, Columns, Listing
from sae_core.study.inputs.geography import AREA, NATIONAL
from sae_core.study.inputs.population import SOURCE_TITLES
from sae_core.study.results import SIMULATED, EstimatorResult, Run
from sae_core.survey.quality import QUALITY_TITLES, QualityRule

_MOST_ROWS = 60


def report_html(publication: Publication) -> bytes:
    content, run = publication.atlas.content, publication.run
    indicators = [indicator.name for indicator in content.indicators]
    latest = list({(result.name, result.data.group): result for result in run.estimators}.values())
    sections = [_summary(publication), _data(run), _precision(run, latest, indicators)]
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


def _summary(publication: Publication) -> ReportSection:
    content, run = publication.atlas.content, publication.run
    paragraphs = [content.about.notes] if content.about.notes else []
    if len(periods := content.periods) > 1:
        text = _(
            "The study has {count} periods, from {first} to {last}. This report describes the latest in full, and all "
            "of them under “Over time”.",
            count=len(periods),
            first=periods[0],
            last=periods[-1],
        )
        paragraphs.append(text)
    for layer in (series[-1] for series in content.series() if series[0].level == AREA):
        result = results_over_time(run, layer.estimator, layer.group or None)[-1]
        indicator, shown = run.indicator(layer.indicator), [value for value in layer.estimate if value is not None]
        text = _(
            "{title}: published for {shown} of {areas} areas",
            title=content.layer_title(layer),
            shown=len(shown),
            areas=len(result.tables[layer.indicator]),
        )
        text += (
            _(", from {least} to {most}.", least=indicator.shown(min(shown)), most=indicator.shown(max(shown)))
            if shown
            else "."
        )
        if layer.indicator in result.levels.get(NATIONAL, {}):
            whole = published_table(result, layer.indicator, NATIONAL, run.study.settings.quality).iloc[0]
            values = {key: indicator.shown(whole[key]) for key in ("estimate", "lower", "upper")}
            if np.isfinite(whole["lower"]):
                text += " " + (
                    _("{region}: {estimate} (95% interval: {lower} to {upper}).", region=content.sole_region, **values)
                    if content.sole_region
                    else _("The whole country: {estimate} (95% interval: {lower} to {upper}).", **values)
                )
        paragraphs.append(text)
    serious = [notice for notice in run.notices() if notice.level == "serious"]
    return ReportSection(title=_("Summary"), paragraphs=[*paragraphs, spoken(content.quality.rule)], notices=serious)


def _data(run: Run) -> ReportSection:
    data, survey = run.data, run.data.survey
    paragraphs = [
        _(
            "The study covers {areas} areas, of which {sampled} have a sample.",
            areas=len(data.codes),
            sampled=len(data.sample),
        )
    ]
    if survey and data.spec.target:
        psus = np.unique(survey.design.psu[survey.in_scope])
        paragraphs.append(
            _(
                "The survey, {file}, gives {rows} rows in {psus} primary sampling units and {strata} strata, which "
                "stand "
                "for {people} people. The target is “{column}”.",
                file=survey.table.name,
                rows=int(survey.in_scope.sum()),
                psus=len(psus),
                strata=len(np.unique(survey.design.psu_stratum[psus])),
                people=round(survey.design.weights.sum()),
                column=data.spec.target.column,
            )
        )
    else:
        paragraphs.append(_("The direct estimates came ready-made, with their precision."))
    if data.census:
        paragraphs.append(
            _(
                "The census, {file}, counts {people} people.",
                file=data.census.census.name,
                people=round(data.census.people.sum()),
            )
        )
    paragraphs += dict.fromkeys(str(SOURCE_TITLES[part.headcount.source]) for part in data.parts)
    return ReportSection(
        title=" · ".join([_("Data"), *list(data.periods)[-1:]]),
        paragraphs=paragraphs,
        notices=[notice for notice in run.data_notices if notice.level == "warning"],
    )


def _precision(run: Run, results: list[EstimatorResult], indicators: list[str]) -> ReportSection:
    rows = []
    for result, name in ((result, name) for result in results for name in indicators if name in result.tables):
        table, indicator = result.tables[name], run.indicator(name)
        direct = result.data.direct(indicator)
        before = (np.sqrt(direct["variance"]) / direct["estimate"].abs().where(direct["estimate"] != 0)).reindex(
            table.index
        )
        compared = before.notna() & table["cv"].notna()
        title = " · ".join(filter(None, map(str, (indicator.title, result.data.part_title, result.title))))
        counts = table["quality"].value_counts().reindex(list(QUALITY_TITLES), fill_value=0).to_dict()
        rows.append(
            {"title": title, "before": before[compared].median(), "after": table["cv"][compared].median(), **counts}
        )
    columns: Columns = {
        "title": (_("Estimates"), None),
        "before": (_("Median CV, direct"), format_percent),
        "after": (_("Median CV, published"), format_percent),
        **{key: (str(title), format_number) for key, title in QUALITY_TITLES.items()},
    }
    text = _(
        "The CVs are compared over the areas that have a direct estimate with a variance. The verdicts count every "
        "area. A direct CV that rests on a few PSUs is itself unreliable, and more often too low than too high."
    )
    return ReportSection(
        title=_("Gains in precision"), paragraphs=[text], tables=[Listing.of("", pd.DataFrame(rows), columns)]
    )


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
        yield ReportSection(title=title, paragraphs=[method_in_brief(result)], notices=untold)
        drawn: set[str] = set()
        for step in steps:
            details = list(step.details())
            charts = [item for item in details if isinstance(item, Chart) and position == 0]
            drawn |= {chart.title for chart in charts}
            yield ReportSection(
                title=step.title
                if step.status == "done"
                else f"{step.title} ({str(STATUS_TITLES[step.status]).lower()})",
                depth=3,
                paragraphs=[step.summary],
                notices=step.notices,
                tables=[
                    _withheld(item, step.key, result, name, run.study.settings.quality)
                    for item in details
                    if isinstance(item, Listing) and not item.by_area and len(item.table) <= _MOST_ROWS
                ],
                charts=charts,
            )
        if checks := [chart for chart in diagnostic_charts(run, result, name, withheld) if chart.title not in drawn]:
            verdicts = [f"{chart.title}: {chart.verdict.message}" for chart in checks if chart.verdict and position]
            yield ReportSection(title=_("Diagnostics"), depth=3, charts=[] if position else checks, entries=verdicts)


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
        layers = [series[-1] for series in atlas.content.series() if series[0].level == AREA][:MOST_MAPS]
        yield ReportSection(
            title=_("Maps"),
            maps=[(atlas.content.layer_title(layer), printed_map(atlas, [layer], "png", 150)) for layer in layers],
        )


def _references(run: Run) -> ReportSection:
    cited = {reference for result in run.estimators for reference in method_references(result.options)}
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
