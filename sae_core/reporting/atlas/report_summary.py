"""The report's opening sections: the result beside the survey's own figure, the data, and the precision."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sae_core.language import _, format_number, format_percent
from sae_core.post_estimation.changes import results_over_time
from sae_core.reporting.atlas.content import Content, Layer, spoken
from sae_core.reporting.atlas.descriptions import lacks_sample_sizes
from sae_core.reporting.atlas.publishing import Publication
from sae_core.reporting.atlas.report_section import ReportSection
from sae_core.reporting.atlas.suppression import published_table
from sae_core.reporting.steps.step import Columns, Listing
from sae_core.study.aggregation import left_out_of_survey_figure
from sae_core.study.checks.for_readers import limits_of_the_data
from sae_core.study.inputs.census import CensusData
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import AREA, NATIONAL
from sae_core.study.inputs.population import SOURCE_TITLES
from sae_core.study.inputs.survey import SurveyData
from sae_core.study.results import EstimatorResult, Run
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import QUALITY_TITLES


def summary_section(publication: Publication) -> ReportSection:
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
    paragraphs += [" ".join(_outcome(run, content, each[-1])) for each in content.series() if each[0].level == AREA]
    serious = [notice for notice in run.notices() if notice.level == "serious"]
    return ReportSection(title=_("Summary"), paragraphs=[*paragraphs, spoken(content.quality.rule)], notices=serious)


def _outcome(run: Run, content: Content, layer: Layer) -> Iterator[str]:
    """Yield the sentences on one layer: its range, its overall figure and the survey's."""
    results = results_over_time(run, layer.estimator, layer.group or None)
    result = next(each for each in results if (each.data.period or "") == layer.period)
    indicator, shown = run.indicator(layer.indicator), [value for value in layer.estimate if value is not None]
    text = _(
        "{title}: published for {shown} of {areas} areas",
        title=content.layer_title(layer),
        shown=len(shown),
        areas=len(result.data.codes),
    )
    if shown:
        yield text + _(", from {least} to {most}.", least=indicator.shown(min(shown)), most=indicator.shown(max(shown)))
    else:
        yield f"{text}."
    if layer.indicator not in result.levels.get(NATIONAL, {}):
        return
    whole = published_table(result, layer.indicator, NATIONAL, run.study.settings.quality).iloc[0]
    if not np.isfinite(whole["estimate"]):
        return  # the survey's figure would stand in for one that is withheld
    figure = _with_interval(indicator, whole["estimate"], whole["lower"], whole["upper"])
    yield _("{place}: {figure}.", place=content.sole_region or _("All areas together"), figure=figure)
    yield from _beside_the_survey(result, indicator)


def _beside_the_survey(result: EstimatorResult, indicator: Indicator) -> Iterator[str]:
    added = result.aggregates.get(indicator.name)
    if added is None or not np.isfinite(added.survey):
        return
    lower, upper = np.clip([added.survey - added.margin, added.survey + added.margin], *indicator.bounds)
    survey = _with_interval(indicator, added.survey, lower, upper)
    if result.data.survey:
        yield _("The survey alone gives {figure}.", figure=survey)
    else:
        yield _(
            "Over the areas that have a direct estimate, those estimates give {figure}, and the model {model}.",
            figure=survey,
            model=indicator.shown(added.model),
        )
    if left_out := left_out_of_survey_figure(result.data, result.output, indicator):
        yield str(left_out)
    if indicator.name in result.output.benchmarks:
        yield _("The estimates were benchmarked, so this comparison does not test the model.")
    elif added.agrees:
        yield _("The difference is within the survey's margin of error.")
    elif added.agrees is False:
        yield _("The difference is beyond the survey's margin of error.")


def _with_interval(indicator: Indicator, estimate: float, lower: float, upper: float) -> str:
    if not np.isfinite(lower):
        return str(indicator.shown(estimate))
    return _(
        "{estimate} (95% interval: {lower} to {upper})",
        estimate=indicator.shown(estimate),
        lower=indicator.shown(lower),
        upper=indicator.shown(upper),
    )


def data_section(run: Run) -> ReportSection:
    data = run.data
    paragraphs = [" ".join(_survey(data, data.survey) if data.survey else _ready_made(run))]
    if data.census:
        paragraphs.append(" ".join(_census(data.census)))
    paragraphs += dict.fromkeys(str(SOURCE_TITLES[part.headcount.source]) for part in data.parts)
    return ReportSection(
        title=" · ".join([_("Data"), *list(data.periods)[-1:]]),
        paragraphs=paragraphs,
        notices=limits_of_the_data(run.data_notices),
    )


def _census(census: CensusData) -> Iterator[str]:
    file, people = census.census.name, round((census.update.people_before if census.update else census.people).sum())
    if census.spec.weight:
        rows = int(census.areas["rows"].sum())
        yield _("A larger survey, {file}, takes the census's place with {rows} rows.", file=file, rows=rows)
    else:
        yield _("The census, {file}, counts {people} people.", file=file, people=people)
    yield from (str(notice.message) for notice in census.remarks if notice.code == "census_updated")
    if census.spec.weight or census.update:
        yield _("The sampling error that this brings is part of the errors of the estimators that average over it.")


def _survey(data: StudyData, survey: SurveyData) -> Iterator[str]:
    """Describe as much of the sample design as the study declares."""
    assert data.spec.target
    spec, psus = survey.spec, np.unique(survey.design.psu[survey.in_scope])
    yield _(
        "The study covers {areas} areas, of which {sampled} have a sample.",
        areas=len(data.codes),
        sampled=len(data.sample),
    )
    yield _(
        "It uses {rows} rows of the survey, {file}, whose target is “{column}”.",
        rows=int(survey.in_scope.sum()),
        file=survey.table.name,
        column=data.spec.target.column or " + ".join(data.spec.target.deprivations),
    )
    if spec.weight and data.weights_count_people:
        yield _("With their weights they stand for {people} people.", people=round(survey.design.weights.sum()))
    if spec.psu:
        yield _("Primary sampling units: {count}.", count=len(psus))
    if spec.stratum:
        yield _("Strata: {count}.", count=len(np.unique(survey.design.psu_stratum[psus])))
    if spec.replicate_weights:
        yield _("The direct estimates' variances come from the survey's replicate weights.")
    elif not spec.psu:
        yield _("The study names no primary sampling units, so any clustering of households is not allowed for.")


def _ready_made(run: Run) -> Iterator[str]:
    data = run.data
    yield _(
        "The study covers {areas} areas, of which {sampled} have a direct estimate. Those came ready-made, so the "
        "survey's weights and design could not be checked.",
        areas=len(data.codes),
        sampled=len(data.sample),
    )
    if lacks_sample_sizes(data) and run.study.settings.quality.min_households > 1:
        yield _("No sample sizes were given, so no figure could be withheld for resting on too few households.")


def precision_section(run: Run, results: list[EstimatorResult], indicators: list[str]) -> ReportSection:
    rows = []
    for result, name in ((result, name) for result in results for name in indicators if name in result.tables):
        table, indicator = result.tables[name], run.indicator(name)
        direct = result.data.direct(indicator)
        before = (np.sqrt(direct["variance"]) / direct["estimate"].abs().where(direct["estimate"] != 0)).reindex(
            table.index
        )
        compared = before.notna() & table["cv"].notna()
        verdicts = published_table(result, name, AREA, run.study.settings.quality)["quality"]
        rows.append(
            {
                "title": " · ".join(filter(None, map(str, (indicator.title, result.data.part_title, result.title)))),
                "before": before[compared].median(),
                "after": table["cv"][compared].median(),
                **verdicts.value_counts().reindex(list(QUALITY_TITLES), fill_value=0).to_dict(),
                "none": len(result.data.codes.difference(table.index)),
            }
        )
    columns: Columns = {
        "title": (_("Estimates"), None),
        "before": (_("Median CV, direct"), format_percent),
        "after": (_("Median CV, this estimator"), format_percent),
        **{key: (str(title), format_number) for key, title in QUALITY_TITLES.items()},
        "none": (_("No estimate"), format_number),
    }
    text = _(
        "The CVs are compared over the areas that have a direct estimate with a variance. The verdicts count every "
        "area. A direct CV that rests on a few PSUs is itself unreliable, and more often too low than too high."
    )
    return ReportSection(title=_("Precision"), paragraphs=[text], tables=[Listing.of("", pd.DataFrame(rows), columns)])
