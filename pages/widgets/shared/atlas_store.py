"""Where this visitor's atlases are, as the launcher has set it."""

import os
import tempfile
from pathlib import Path

import streamlit as st

from pages.widgets.shared.state import workspace
from sae_core.projects.project import ATLASES
from sae_core.reporting.atlas.store import AtlasStore
from sae_core.server.launcher import ATLASES_VARIABLE, WORKSHOP_VARIABLE
from sae_core.server.sign_in import sign_in_of_launch


def is_shared() -> bool:
    """Say whether all visitors publish to one folder, named at launch."""
    return bool(os.environ.get(ATLASES_VARIABLE))


def may_supersede(name: str) -> bool:
    """Say whether this visitor may supersede an atlas.

    At a workshop nobody is known, so nobody may mark another's atlas as out of date.
    """
    anonymous = os.environ.get(WORKSHOP_VARIABLE) and not sign_in_of_launch()
    return not anonymous or name in own_atlases()


def own_atlases() -> set[str]:
    """Return the names of the atlases that this visitor has published."""
    return st.session_state.setdefault("own_atlases", set())


def current_store() -> AtlasStore:
    """The folder named at launch. Without one, the project's; else the visitor's own, which goes with their data."""
    if is_shared():
        return AtlasStore(Path(os.environ[ATLASES_VARIABLE]))
    if project := workspace().project:
        return AtlasStore(project.folder / ATLASES)
    if "own_store" not in st.session_state:
        st.session_state["own_store"] = tempfile.TemporaryDirectory(prefix="sae-atlas-", ignore_cleanup_errors=True)
    return AtlasStore(Path(st.session_state["own_store"].name))
