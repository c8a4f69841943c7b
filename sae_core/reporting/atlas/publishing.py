"""Publishing a run: the analyst's choices, the decisions, the fund and the provenance."""

import hashlib
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import PureWindowsPath

from sae_core.advice.recommendation import lead_estimator
from sae_core.language import msg
from sae_core.post_estimation.fund import Allocation, counted_rate, share_out
from sae_core.post_estimation.populations import require_right_totals
from sae_core.problems import InputError, suggestion
from sae_core.reporting.atlas import content
from sae_core.reporting.atlas.building import Outlines, area_outlines, build_atlas
from sae_core.reporting.atlas.content import Atlas, in_every_language
from sae_core.reporting.atlas.levels import known_levels
from sae_core.reporting.atlas.plain_words import with_line_amounts
from sae_core.reporting.atlas.store import file_stem
from sae_core.reporting.atlas.suppression import confidential_areas
from sae_core.study.bundle import input_files
from sae_core.study.inputs.sources import Sources
from sae_core.study.results import Run
from sae_core.study.runner import reviewed
from sae_core.study.schema import Study
from sae_core.study.spec.sections import Settings
from sae_core.version import __version__


@dataclass(frozen=True, eq=False)
class Publication:
    name: str
    atlas: Atlas
    run: Run  # at every level; the report is written from it


def chosen(run: Run) -> tuple[list[str], list[str]]:
    """The estimators and the indicators to publish."""
    spec = run.study.settings.publish
    estimators = _known(spec.estimators or [lead_estimator(run)], [result.name for result in run.estimators])
    served = [name for result in run.estimators if result.name in estimators for name in result.tables]
    indicators = [each.name for each in run.data.indicators if each.name in served]
    if not indicators:
        raise InputError(msg("These estimators gave no estimates. Publish another."))
    return estimators, _known(spec.indicators or indicators, indicators)


def publication_name(study: Study) -> str:
    spec = study.settings.publish
    return file_stem(spec.name or spec.title or study.settings.title)


def publish(run: Run, sources: Sources, outlines: Outlines | None = None) -> Publication:
    settings, data = run.study.settings, run.data
    require_right_totals(run, settings.publish.estimators or [lead_estimator(run)])
    estimators, indicators = chosen(run)
    # A profile sets each area beside its region and the country, so those are worked out even if nobody asked.
    whole = reviewed(run, settings.model_copy(update={"levels": known_levels(data)}), estimators)
    outlines = outlines or (area_outlines(data.map) if data.map else None)
    atlas = build_atlas(whole, outlines, estimators, indicators, decisions=True)
    spec, codes = settings.publish.fund, atlas.content.levels[0].codes
    fund = None
    if spec and spec.publish:
        hidden = _confidential_shares(run, whole.study.settings, spec.estimator or estimators[0])
        fund = _fund(run, share_out(run, spec, estimators[0]), codes, hidden)
    added = {"fund": fund, "provenance": _provenance(run.settled_study, sources)}
    return Publication(
        publication_name(run.study), replace(atlas, content=atlas.content.model_copy(update=added)), whole
    )


def _known(wanted: list[str], known: list[str]) -> list[str]:
    for name in (name for name in wanted if name not in known):
        remedy = suggestion(name, dict.fromkeys(known))
        raise InputError(msg("[publish] names “{name}”, which has no results. {remedy}", name=name, remedy=remedy))
    return list(dict.fromkeys(wanted))


def _confidential_shares(run: Run, settings: Settings, estimator: str) -> set[str]:
    """The areas whose share would undo what the atlas withholds for confidentiality."""
    latest = next(reversed(run.data.periods), None)
    own = [each for each in run.estimators if each.name == estimator and each.data.period == latest]
    rate = counted_rate(run)
    if rate is None or not any(
        each.tables[rate.name]["confidential"].any() for each in own if rate.name in each.tables
    ):
        return set()
    at_levels = reviewed(replace(run, estimators=own), settings).estimators
    return {code for each in at_levels for code in confidential_areas(each, rate.name, settings.quality)}


def _fund(run: Run, allocation: Allocation, codes: list[str], hidden: set[str]) -> content.Fund:
    withheld = allocation.areas[allocation.areas.index.isin(hidden)]
    amounts = allocation.areas[["units", "lower", "upper"]].drop(withheld.index).to_dict()
    shares, lower, upper = ([column.get(code) for code in codes] for column in amounts.values())
    title, counted = in_every_language(lambda: allocation.estimator), allocation.counted
    return content.Fund(
        estimator=title,
        decimals=allocation.decimals,
        shares=shares,
        lower=lower,
        upper=upper,
        counted=in_every_language(lambda: with_line_amounts(counted, run)) if counted else None,
        left_out=allocation.left_out,
        withheld=list(withheld["name"]),
        withheld_units=int(withheld["units"].sum()),
        period=allocation.period or "",
    )


def _provenance(study: Study, sources: Sources) -> content.Provenance:
    inputs = []
    for file in input_files(study, sources):
        with file.open("rb") as stream:
            checksum = hashlib.file_digest(stream, "sha256").hexdigest()
        inside = file.is_relative_to(sources.folder)
        inputs.append(
            content.Input(
                file=file.relative_to(sources.folder).as_posix() if inside else PureWindowsPath(file).name,
                sha256=checksum,
            )
        )
    spec = study.settings.publish
    if spec.fund and not spec.fund.publish:
        # The analyst's own calculation is no part of what is handed over.
        kept = type(spec).model_validate(spec.model_dump(exclude_unset=True, exclude={"fund"}))
        study = replace(study, settings=study.settings.model_copy(update={"publish": kept}))
    now = datetime.now(UTC).isoformat(timespec="seconds")
    return content.Provenance(version=__version__, published=now, study=study.to_toml(), inputs=inputs)
