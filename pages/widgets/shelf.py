"""Where this visitor's atlases are, as the launcher has set it."""

import os
import tempfile
from pathlib import Path

import streamlit as st

from sae_core.launcher import ATLASES_VARIABLE, VIEWER_VARIABLE
from sae_core.reporting.atlas.shelf import Shelf


def is_viewer() -> bool:
    return bool(os.environ.get(VIEWER_VARIABLE))


def is_shared() -> bool:
    return bool(os.environ.get(ATLASES_VARIABLE))


def shelf() -> Shelf:
    """The folder named at launch. Without one, each visitor has their own, which lasts as long as their session."""
    if is_shared():
        return Shelf(Path(os.environ[ATLASES_VARIABLE]))
    if "own_shelf" not in st.session_state:
        st.session_state["own_shelf"] = tempfile.TemporaryDirectory(prefix="sae-atlas-", ignore_cleanup_errors=True)
    return Shelf(Path(st.session_state["own_shelf"].name))
