"""Advice for the command line."""

from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w

from sae_core.advice.base import Advice
from sae_core.advice.recommendation import recommend
from sae_core.advice.registry import advise, advise_before_running
from sae_core.language import _
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods import METHODS
from sae_core.study.results import Run
from sae_core.study.schema import Study


def advice_lines(study: Study, data: StudyData, finished: Run | None = None) -> list[str]:
    """To follow the notices, which it does not repeat. Without a run, it has the rules that need no fit."""
    chosen = recommend(data, study.settings.quality)
    lines = [f"{_('Recommended: {method}.', method=METHODS[chosen.method].title)} {chosen.reason} [{chosen.reference}]"]
    found = advise(finished) if finished else advise_before_running(study, data)
    # The recommendation has said that the direct estimates need a model.
    found = [advice for advice in found if advice.rule != "noisy_direct"]
    if not found:
        warned = finished is None or any(notice.level != "info" for notice in finished.notices())
        return [*lines, _("The adviser has nothing to add.") if warned else _("Nothing to fix.")]
    return lines + [line for advice in found for line in _lines(advice, study)]


def _lines(advice: Advice, study: Study) -> Iterator[str]:
    place = [advice.estimator, *advice.where]
    yield _("Advice ({place}): {title}. [{source}]", place=place, title=advice.title, source=advice.reference)
    # A mere note may not have been printed.
    reasons = [notice.message for notice in advice.notices if notice.level == "info" and not advice.reason]
    yield from (f"  {reason}" for reason in [*reasons, advice.reason] if reason)
    if (remedy := advice.remedy) is None:
        return
    if existing := remedy.found_in(study):
        yield "  " + _("Compare it with “{name}”, which the study has.", name=existing.name)
    elif remedy.method:
        yield "  " + _("Add an estimator with: {keys}", keys=_as_toml({"method": remedy.method, **remedy.options}))
    else:
        yield "  " + _("Set: {keys}", keys=_as_toml(remedy.options))


def _as_toml(options: Mapping[str, Any]) -> str:
    def pair(key: str, value: Any) -> str:
        if isinstance(value, dict):
            return f"{key} = {{ {_as_toml(value)} }}"
        return " ".join(tomli_w.dumps({key: value}).split()).replace("[ ", "[").replace(", ]", "]")

    return ", ".join(pair(key, value) for key, value in options.items())
