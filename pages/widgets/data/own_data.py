"""How long a visitor's data is kept, and deleting it now."""

import shutil
import tempfile
from pathlib import Path

import streamlit as st

from pages.hosting.visits import tidy_soon
from pages.widgets.shared.atlas_store import is_shared
from pages.widgets.shared.state import discard_everything, shelf, widget_key, workspace
from pages.widgets.shared.text import note, paragraph
from sae_core.language import _
from sae_core.server.launcher import keep_minutes

_LITTLE_SPACE = 200 * 1024**2


def space_warning() -> None:
    """Warn when the disk is almost full.

    A large upload fails before it reaches the page, which then cannot say why.
    """
    folders = {Path(tempfile.gettempdir()), workspace().sources.folder}
    if min(shutil.disk_usage(folder).free for folder in folders if folder.exists()) < _LITTLE_SPACE:
        note(
            _("The disk is almost full, so uploads may fail. Free some space on the computer that runs SAE Atlas."),
            "warning",
        )


def keeping() -> None:
    """Say where the visitor's data is kept or for how long, and offer to delete what is no project."""
    if own := shelf():
        project = workspace().project
        text = _(
            "Your work is saved as a project, with its microdata, in {folder}. You can rename or delete it on Start.",
            folder=project.folder if project else own.folder,
        )
        paragraph(text)
        return
    if st.session_state.pop("just_deleted", False):
        note(_("Your uploads and results have been deleted."), "good")
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        paragraph(
            _(
                "Your uploads and results survive a reload. They are deleted {time} after you close this tab, or when "
                "SAE Atlas is stopped. To keep them, save your work on the Publish page.",
                time=_duration(keep_minutes()),
            )
        )
        with st.popover(_("Delete my data now"), icon=":material/delete:", key=widget_key("delete-data")):
            paragraph(_("This deletes all your uploads, choices and results, and cannot be undone."), "prose")
            if is_shared():
                paragraph(_("Atlases that you have published stay."))
            if st.button(_("Delete everything"), type="primary", key=widget_key("delete-everything")):
                discard_everything()
                tidy_soon()
                st.session_state["just_deleted"] = True
                st.rerun()


def _duration(minutes: int) -> str:
    if minutes % 60 == 0 and minutes > 60:
        return _("{count} hours", count=minutes // 60)
    return _("{count} minutes", count=minutes) if minutes > 1 else _("a minute")
