"""The dashboard's entry point: navigation and page set-up."""

import streamlit as st

from pages import atlas, data, diagnostics, estimate, maps, publish, start
from pages.widgets import frame
from pages.widgets.shelf import is_viewer
from sae_core.language import _


def main() -> None:
    frame.set_up()
    # A viewer's server knows no other page, whatever address is typed.
    pages = {"atlas": st.Page(atlas.render, title=_("Atlas"), default=True)} if is_viewer() else _analyst_pages()
    st.session_state["pages"] = pages
    with frame.guarded():
        st.navigation(list(pages.values()), position="hidden" if is_viewer() else "top").run()


def _analyst_pages() -> dict[str, st.Page]:
    return {
        "start": st.Page(start.render, title=_("Start"), default=True),
        "data": st.Page(data.render, title=_("Data"), url_path="data"),
        "estimate": st.Page(estimate.render, title=_("Estimate"), url_path="estimate"),
        "diagnostics": st.Page(diagnostics.render, title=_("Diagnostics"), url_path="diagnostics"),
        "maps": st.Page(maps.render, title=_("Maps"), url_path="maps"),
        "publish": st.Page(publish.render, title=_("Publish"), url_path="publish"),
        "atlas": st.Page(atlas.render, title=_("Atlas"), url_path="atlas"),
    }


if __name__ == "__main__":
    main()
