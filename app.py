"""The dashboard's entry point: navigation and page set-up."""

import streamlit as st

from pages import data, diagnostics, estimate, maps, publish, start
from pages.widgets import frame
from sae_core.language import _


def main() -> None:
    frame.set_up()
    pages = {
        "start": st.Page(start.render, title=_("Start"), default=True),
        "data": st.Page(data.render, title=_("Data"), url_path="data"),
        "estimate": st.Page(estimate.render, title=_("Estimate"), url_path="estimate"),
        "diagnostics": st.Page(diagnostics.render, title=_("Diagnostics"), url_path="diagnostics"),
        "maps": st.Page(maps.render, title=_("Maps"), url_path="maps"),
        "publish": st.Page(publish.render, title=_("Publish"), url_path="publish"),
    }
    st.session_state["pages"] = pages
    with frame.guarded():
        st.navigation(list(pages.values()), position="top").run()


if __name__ == "__main__":
    main()
