"""Download buttons whose file is made on the click, for this browser alone."""

import contextvars
from collections.abc import Callable
from typing import Literal

import streamlit as st

from pages.hosting.tabs import hold_for_fetching
from pages.hosting.tokens import private_type


def download(
    label: str,
    name: str,
    make: Callable[[], bytes],
    kind: Literal["primary", "secondary", "tertiary"] = "secondary",
    key: str = "",
) -> None:
    """Show a button that calls `make` on the click, and downloads the result as `name`."""
    # The file is made in another thread, which must speak the same language.
    context = contextvars.copy_context()
    mime = private_type(st.session_state.get("token", ""))

    def made() -> bytes:
        content = context.copy().run(make)
        hold_for_fetching(content, mime, name)
        return content

    st.download_button(
        label, made, name, mime, key=key or f"download-{name}", on_click="ignore", type=kind, icon=":material/download:"
    )
