"""Advice for the command line."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import tomli_w

from sae_core.advice.base import Advice
from sae_core.advice.recommendation import lead_estimator, recommend
from sae_core.advice.registry import advise, advise_before_running
from sae_core.advice.verdict import RunVerdict, run_verdict
from sae_core.language import _
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods import METHODS
from sae_core.study.results import Run
from sae_core.study.schema import Study


def advice_lines(study: Study, data: StudyData, finished: Run | None = None) -> list[str]:
    """Give the verdict and the advice, to follow the notices. Without a run, it has the rules that need no fit."""
    if finished is None:
        chosen, found = recommend(data, study.settings.quality), advise_before_running(study, data)
        lead = _("Recommended: {method}.", method=METHODS[chosen.method].title)
        lines = [] if study.data.preset else [f"{lead} {chosen.reason} [{chosen.reference}]"]
        found = [replace(each, reason=None) if each.reason == chosen.why else each for each in found]
        is_clean = False
    else:
        found = advise(finished)
        served = dict.fromkeys(name for result in finished.estimators for name in result.tables)
        # One verdict for each estimator to publish, on its first indicator.
        firsts = {lead_estimator(finished, name): name for name in reversed(served)}
        verdicts = [run_verdict(finished, found, name) for name in served if name in firsts.values()]
        lines = [line for verdict in verdicts for line in _verdict_lines(verdict)]
        is_clean = all(verdict.is_ready for verdict in verdicts)
    if not found:
        return [*lines, _("Nothing to fix.") if is_clean else _("The adviser has nothing to add.")]
    return lines + [line for advice in found for line in _lines(advice)]


def _verdict_lines(verdict: RunVerdict) -> Iterator[str]:
    what = ", ".join(str(each) for each in (verdict.indicator.title, verdict.result.data.part_title) if each)
    yield " ".join(map(str, [f"{verdict.headline} ({what}).", *verdict.why]))
    for doubted in verdict.implausible:
        yield "  " + _("{reason}: {areas}.", reason=doubted.reason, areas=doubted.areas)


def _lines(advice: Advice) -> Iterator[str]:
    place = [advice.estimator, *advice.where]
    yield _("Advice ({place}): {title}. [{source}]", place=place, title=advice.title, source=advice.reference)
    # A mere note may not have been printed.
    reasons = [notice.message for notice in advice.notices if notice.level == "info" and not advice.reason]
    yield from (f"  {reason}" for reason in [*reasons, advice.reason] if reason)
    if (remedy := advice.remedy) is None:
        return
    if remedy.publish:
        yield "  " + _("Set: {keys}", keys="publish." + _as_toml({"estimators": [remedy.publish]}))
    elif remedy.census:
        yield "  " + _("Set: {keys}", keys="census." + _as_toml(remedy.census))
    elif remedy.method:
        yield "  " + _("Add an estimator with: {keys}", keys=_as_toml({"method": remedy.method, **remedy.options}))
        if remedy.takes_over:
            yield "  " + _("Then name it in publish.estimators.")
    else:
        yield "  " + _("Set: {keys}", keys=_as_toml(remedy.options))


def _as_toml(options: Mapping[str, Any]) -> str:
    def pair(key: str, value: Any) -> str:
        if isinstance(value, dict):
            return f"{key} = {{ {_as_toml(value)} }}"
        return " ".join(tomli_w.dumps({key: value}).split()).replace("[ ", "[").replace(", ]", "]")

    return ", ".join(pair(key, value) for key, value in options.items())
