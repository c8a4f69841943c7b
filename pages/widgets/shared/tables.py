"""Tables with numbers written for the reader's language, which still sort as numbers."""

from collections.abc import Callable, Mapping

import pandas as pd
import streamlit as st

from sae_core.language import NO_VALUE

_MOST_FORMATTED_CELLS = 150_000


def show_table(
    table: pd.DataFrame, formats: Mapping[str, Callable[[float], object]], *, height: int | None = None
) -> None:
    """Show a table, with its columns formatted unless it is very large."""
    shown: object = table
    if table.size <= _MOST_FORMATTED_CELLS:
        as_text = {
            column: lambda value, show=show: str(show(value)) for column, show in formats.items() if column in table
        }
        shown = table.style.format(as_text, na_rep=NO_VALUE)
    st.dataframe(shown, hide_index=True, height=height or "auto", placeholder=NO_VALUE)
