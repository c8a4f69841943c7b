"""What the checks found, and what matched across the files."""

from collections.abc import Iterator

from pages.session.workspace import Workspace
from pages.widgets.data.area_matching import ask_about, matched_areas
from pages.widgets.data.questions import ask_about_values, open_questions
from pages.widgets.data.variables import matches_of, variables_step
from pages.widgets.shared import frame
from pages.widgets.shared.remedies import explain, offer_matches, offer_one_row_each
from pages.widgets.shared.text import note, notices, paragraph, tiles
from sae_core.language import _, format_number
from sae_core.problems import InputError, Notice, without_repeats
from sae_core.study.checks.matching import MatchReport, match_report
from sae_core.study.checks.notices import data_notices
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.joins.findings import DoubtfulJoin, role_title
from sae_core.study.spec.categories import category_title


def data_checks(work: Workspace) -> None:
    """Show what the checks found in the data, with remedies, or else the step that is missing."""
    if missing := _next_step(work):
        note(missing)
        return
    try:
        data = work.data()
        if grave := next((doubt for doubt in data.joins.doubts if doubt.level == "serious" and doubt.repairs), None):
            ask_about(work, grave)
            return
        report = work.remember("matches", data, lambda: match_report(data))
        findings = work.remember("checks", data, lambda: data_notices(data, report))
        settled = all(match.is_usable for match in matches_of(work, data))
    except DoubtfulJoin as error:
        ask_about(work, error.doubt)
        return
    except InputError as error:
        explain(work, error, "data")
        offer_one_row_each(work)
        return
    findings = without_repeats([*findings, *_of_estimators(work), *open_questions(data)])
    tiles(_match_tiles(data, report))
    for description in dict.fromkeys(str(part.headcount.description) for part in data.parts):
        paragraph(description)
    matched_areas(work, data, report)
    for position, doubt in enumerate(data.joins.doubts):
        ask_about(work, doubt, str(position))
    if settled and all(notice.level == "info" for notice in findings):
        note(_("No problems found."), "good")
    offered = {"near_misses", "old_codes", *(doubt.code for doubt in data.joins.doubts)}
    notices(notice for notice in ask_about_values(work, findings) if notice.code not in offered)
    offer_matches(work, report)
    variables_step(work, data)
    frame.link("estimate", _("Next: estimate"))


def _of_estimators(work: Workspace) -> Iterator[Notice]:
    """Once covariates have been chosen, or came with an opened study."""
    for draft in work.chosen_estimators():
        try:
            yield from work.check_estimator(draft)
        except InputError as error:
            yield Notice("estimator_fault", error.message, "serious")


def _next_step(work: Workspace) -> str | None:
    target, areas = work.draft.get("target", {}), work.draft.get("areas", {})
    if "survey" not in work.draft and "direct" not in areas:
        return _("Upload a survey, or an areas table with ready-made direct estimates.")
    if "survey" in work.draft and not target.get("column"):
        return _("Choose the survey's target: the income, a column of 0 and 1, or one of categories.")
    if incomplete := [name for name, parts in target.get("ratios", {}).items() if not all(parts.values())]:
        return _("Choose both parts of the ratio “{name}”, or remove it.", name=category_title(incomplete[0]))
    if not all(each.get("direct") for each in areas.get("further", [])):
        return _("Choose the column of each further indicator, or remove it.")
    return None


def _match_tiles(data: StudyData, report: MatchReport) -> list[tuple[object, object, object]]:
    def covers(covered: object) -> str:
        return _("has {found} of the {sampled} sampled", found=covered, sampled=len(data.sampled))

    sampled = report.presence.loc[data.sampled].sum()
    rows = sum(each.survey.in_scope.sum() for each in data.periods.values() or [data] if each.survey)
    summaries: list[tuple[object, object, object]] = [
        (
            role_title(role),
            _("{count} areas", count=int(count)),
            _("{rows} rows in use", rows=format_number(rows)) if role == "survey" else covers(int(sampled[role])),
        )
        for role, count in report.presence.sum().items()
    ]
    if data.neighbours and (file := data.neighbours.file):
        listed = int(data.sampled.isin(file.areas).sum())
        summaries.append((_("Neighbours"), _("{count} areas", count=len(file.areas)), covers(listed)))
    if periods := list(data.periods):
        summaries.append((_("Periods"), len(periods), " → ".join(dict.fromkeys([periods[0], periods[-1]]))))
    return summaries
