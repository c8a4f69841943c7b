"""Data: a checklist of the files, with what blocks the way above it and what is left to decide below."""

from pathlib import Path

import streamlit as st

from pages.widgets.data.checklist import file_lines, mark_lines
from pages.widgets.data.checks import decisions, verdict
from pages.widgets.data.dropping import drop_zone, waiting_files, what_to_drop
from pages.widgets.data.own_data import keeping, space_warning
from pages.widgets.shared import frame
from pages.widgets.shared.state import workspace
from sae_core.language import _

_STYLE = Path(__file__).parent / "widgets" / "data" / "checklist.css"


def render() -> None:
    work = workspace()
    lead = _("Drop all your files at once. SAE Atlas works out which is which, and says what it took each for.")
    frame.heading(_("Data"), "" if work.has_data else lead)
    browse, drop = _("Choose files"), _("or drop them all here")
    words = f'.st-key-drop {{ --browse: "{browse}"; --drop: "{drop}"; }}'
    st.html(f"<style>{_STYLE.read_text(encoding='utf-8')}{words}</style>")
    space_warning()
    # The top is filled last, since the forms below tidy the study as they are drawn.
    top, listed = st.container(), st.container()
    drop_zone(work)
    with listed:
        marks = file_lines(work)
    with top:
        waiting_files(work)
        checked = verdict(work)
    mark_lines(marks, checked)
    if checked:
        decisions(work, checked)
    what_to_drop(work)
    keeping()


if __name__ == "__main__":
    from pages.hosting.navigation import main

    main()
