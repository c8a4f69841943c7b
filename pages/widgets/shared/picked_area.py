"""The area that the charts mark. Diagnostics and Compare share the choice, and Maps opens on it."""

from typing import NamedTuple

from pages.widgets.shared import inputs
from pages.widgets.shared.state import view_choices
from sae_core.language import _
from sae_core.study.inputs.data import StudyData
from sae_core.tables.labels import plain_words

_KEY = "marked area"


class PickedArea(NamedTuple):
    code: str
    name: str


def picked_code() -> str:
    """Return the marked area's code, which is empty if there is none."""
    return str(view_choices().get(_KEY) or "")


def pick_area(data: StudyData) -> PickedArea | None:
    """Ask for an area, by its name or its code."""
    view, titles = view_choices(), zip(data.codes, data.named(data.codes, with_codes=True), strict=True)
    offered = dict(sorted(titles, key=lambda pair: "" if pair[0] == pair[1] else plain_words(pair[1])))
    if view.get(_KEY) not in offered:
        view.pop(_KEY, None)
    code = inputs.select(_("Mark an area"), view, _KEY, offered, name="charts", nothing=_("(none)"))
    return PickedArea(code, data.names[code]) if code else None
