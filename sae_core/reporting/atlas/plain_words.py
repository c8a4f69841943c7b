"""What readers are told in place of a study's columns and codes."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from sae_core.arrays import Floats
from sae_core.language import Message, Percent, _, format_number
from sae_core.study.results import Run
from sae_core.study.spec.sections import MedianShare
from sae_core.survey.indicators import Indicator
from sae_core.survey.multidimensional import CONTRIBUTION


def who_is_poor(run: Run, indicator: Indicator) -> str:
    """Explain whom the indicator takes to be poor."""
    target = run.data.spec.target
    if not (indicator.is_multidimensional and target and (index := target.index)):
        return _below_the_line(run, indicator)
    labels = run.data.survey.table.table.variable_labels if run.data.survey else {}
    titles = [each.title.values["deprivation"] for each in index.indicators(CONTRIBUTION, labels)]
    deprived = _(
        "People are multidimensionally poor when their deprivations add up to at least {cutoff} of these weights: "
        "{weights}.",
        cutoff=Percent(index.cutoff),
        weights=", ".join(
            f"{title} ({Percent(weight)})" for title, weight in zip(titles, index.weights.values(), strict=True)
        ),
    )
    return f"{_below_the_line(run, indicator)} {deprived}" if indicator.needs_line else deprived


def _below_the_line(run: Run, indicator: Indicator) -> str:
    """Explain the indicator's poverty line in a sentence."""
    spec, target = run.study.settings.publish, run.data.spec.target
    amounts = _amounts(run, indicator.line)

    def money(amount: str | float) -> str:
        written = amount if isinstance(amount, str) else format_number(amount, 6)
        return written if spec.currency in written else f"{written} {spec.currency}"

    # The analyst's own words describe one line only.
    given = spec.poverty_line if indicator.line_title is None else ""
    if target and isinstance(line := target.line_named(indicator.line), MedianShare):
        share = Percent(line.median_share, 0 if round(100 * line.median_share, 6).is_integer() else 1)
        if not given and len(amounts) > 1:
            return _(
                "People are poor when their income or consumption is below {share} of each period's median.",
                share=share,
            )
        return _(
            "People are poor when their income or consumption is below {share} of the median: {line}.",
            share=share,
            line=money(given or amounts[0]),
        )
    if given or len(amounts) == 1:
        return _(
            "People are poor when their income or consumption is below the poverty line: {line}.",
            line=money(given or amounts[0]),
        )
    if len(amounts):
        return _(
            "People are poor when their income or consumption is below their poverty line, which varies from {lowest} "
            "to {highest}.",
            lowest=format_number(amounts[0], 6),
            highest=money(amounts[-1]),
        )
    return _("People are poor when they live below the poverty line.")


def with_line_amounts(title: Message, run: Run) -> Message:
    """Return a title in which a poverty line goes by its amounts, where it went by its column."""
    line = title.values.get("line")
    if not (isinstance(line, Message) and "column" in line.values):
        return title
    amounts = _amounts(run, str(line.values["column"]))
    ends = dict.fromkeys(format_number(amount, 6) for amount in amounts[[0, -1]])
    return replace(title, values={**title.values, "line": "–".join(ends)})


def _amounts(run: Run, label: str | None) -> Floats:
    """The distinct amounts of a poverty line over all periods, in rising order."""
    surveys = [each.survey for each in run.data.periods.values() or [run.data]]
    lines = [line[each.in_scope] for each in surveys if each and (line := each.measured.line_named(label)) is not None]
    return np.unique(np.concatenate([[], *lines]))


def name_bare_numbers(view: dict[str, Any]) -> None:
    """Say what a number is, where the files gave a region, a province or a group no name."""

    def region(name: str) -> str:
        return _("Region {number}", number=name) if name.isdigit() else name

    def province(name: str) -> str:
        return _("Province {number}", number=name) if name.isdigit() else name

    for level in view["levels"]:
        level["regions"] = list(map(region, level["regions"]))
        if rename := {"region": region, "province": province}.get(level["key"]):
            level["names"] = list(map(rename, level["names"]))
    view["regionNames"] = list(map(region, view.get("regionNames", [])))
    view["soleRegion"] = view["soleRegion"] and region(view["soleRegion"])
    for group in view["groups"]:
        group["title"] = group_in_words(group["name"], group["title"])


def group_in_words(name: str, title: str) -> str:
    """Return a group's title without its column, where the files gave it only a number."""
    is_bare = re.fullmatch(r".+ = -?\d+", title) and title.endswith(f" = {name}")
    return _("Group {number}", number=name) if is_bare else title
