"""The covariates in the weighted survey beside those in the census."""

import pandas as pd
import streamlit as st

from pages.widgets.shared.charts import show_chart
from pages.widgets.shared.tables import show_table
from pages.widgets.shared.text import paragraph
from sae_core.language import _, format_number, format_percent
from sae_core.reporting.figures import comparison_chart
from sae_core.study.inputs.comparability import term_title


def comparison(table: pd.DataFrame) -> None:
    """Show the covariates of the survey and the census, as a table and a chart."""
    if table.empty:
        return
    with st.expander(_("The survey beside the census"), expanded=bool(table["differs"].any()), type="compact"):
        paragraph(_("Census EB needs covariates that mean the same in both files. Large differences are in orange."))
        terms = [term_title(row.column, row.category) for row in table.itertuples()]
        shown = {_("Covariate"): terms}
        for title, column in ((_("Survey (weighted)"), "survey"), (_("Census"), "census")):
            shown[title] = [
                format_percent(value) if category else format_number(value)
                for value, category in zip(table[column], table["category"], strict=True)
            ]
        left, right = st.columns(2)
        with left:
            show_table(table.assign(**shown)[list(shown)], {}, height=min(35 * len(table) + 38, 500))
        with right:
            show_chart(comparison_chart(table, terms), _("The survey beside the census"), "comparison")
