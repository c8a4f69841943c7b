"""The words of a file's line: the columns that it is read by, and how much of the sample it covers."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from pages.session.workspace import Workspace
from pages.widgets.data.preparation import count_steps
from pages.widgets.data.reading import assumptions
from sae_core.language import _, format_number, msg
from sae_core.problems import InputError
from sae_core.study.checks.matching import MatchReport
from sae_core.study.inputs.data import StudyData

_TITLES = {
    "area": msg("Area code"),
    "period": msg("Period"),
    "weight": msg("Weight"),
    "stratum": msg("Stratum"),
    "psu": msg("PSU"),
    "size": msg("Household size"),
    "count": msg("Count"),
    "update": msg("Brought up to date on"),
    "population": msg("Population"),
    "direct": msg("Direct estimate"),
    "variance": msg("Variance"),
    "se": msg("Standard error"),
    "margin": msg("Margin of error"),
}


def summary(work: Workspace, role: str) -> str:
    """The choices that decide a file's numbers, so that a wrong guess shows without unfolding it."""
    parts: list[str] = []
    with suppress(InputError):  # explained at the top
        parts.extend(_parts(work, role))
    return " · ".join(parts)


def _parts(work: Workspace, role: str) -> Iterator[str]:
    if role == "neighbours":
        neighbours = work.neighbours(work.files[role])
        yield _("{pairs} pairs of {areas} areas", pairs=len(neighbours.pairs), areas=len(neighbours.areas))
        return
    if role == "lines" and work.lines:
        lines = work.lines
        yield (
            _("{column}, by the survey's {key}", column=lines.column, key=lines.key) if lines.key else _line(lines.line)
        )
        return
    values = work.section(role)
    if role == "map" and role not in work.files:
        yield _("Built in")
    elif role == "map":
        yield _("{count} shapes", count=len(work.table(role).frame))
    if role == "survey":
        yield from _target(work)
    for key, title in _TITLES.items():
        if column := values.get(key):
            yield _pair(title, column if isinstance(column, list) else [column])
        elif role == "survey" and key in ("weight", "psu"):
            yield _pair(title, [_("(none)")])
    if steps := count_steps(values):
        yield _("Steps: {count}", count=steps)
    if role != "map" and (assumed := assumptions(work.table(role))):
        yield assumed


def _target(work: Workspace) -> Iterator[str]:
    target = work.draft.get("target", {})
    if "column" in target:
        yield _pair(_("Target"), [target["column"]])
    if deprivations := target.get("deprivations"):
        yield _pair(_("Deprivations"), deprivations)
    if lines := target.get("poverty_line"):
        yield _pair(_("Poverty line"), map(_line, lines if isinstance(lines, list) else [lines]))


def _pair(title: object, values: Iterable[str]) -> str:
    return f"{title}:\u00a0{', '.join(values)}"


def _line(line: str | float | dict[str, float]) -> str:
    if isinstance(line, dict):
        return _("{share} of the median", share=format_number(line["median_share"]))
    return line if isinstance(line, str) else format_number(line, 10)


def coverage(role: str, data: StudyData, report: MatchReport) -> str | None:
    """A file's areas, and how many of the sampled ones are among them."""
    if role == "neighbours" and data.neighbours and data.neighbours.file:
        areas = data.neighbours.file.areas
    elif role in report.presence:
        areas = report.presence.index[report.presence[role]]
    else:
        return None
    count = _("{count} areas", count=len(areas))
    if role == "survey":
        if periods := list(data.periods):
            count += " · " + " → ".join(dict.fromkeys([periods[0], periods[-1]]))
        rows = sum(each.survey.in_scope.sum() for each in data.periods.values() or [data] if each.survey)
        remark = _("{rows} rows in use", rows=format_number(rows))
    else:
        remark = _(
            "has {found} of the {sampled} sampled", found=int(data.sampled.isin(areas).sum()), sampled=len(data.sampled)
        )
    return f"{count}\n{remark}"
