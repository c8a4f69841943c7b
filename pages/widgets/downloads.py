"""Download buttons whose file is made on the click."""

import contextvars
from collections.abc import Callable
from typing import Literal

import streamlit as st


def download(
    label: str,
    name: str,
    make: Callable[[], bytes],
    kind: Literal["primary", "secondary", "tertiary"] = "secondary",
    key: str = "",
) -> None:
    # The file is made in another thread, which must speak the same language.
    context = contextvars.copy_context()
    st.download_button(
        label,
        lambda: context.copy().run(make),
        name,
        key=key or f"download-{name}",
        on_click="ignore",
        type=kind,
        icon=":material/download:",
    )
