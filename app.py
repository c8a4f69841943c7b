"""The dashboard's entry point: navigation and page set-up."""

import streamlit as st

from pages import atlas, compare, data, diagnostics, estimate, learn, maps, publish, start
from pages.hosting.entry import entry
from pages.widgets import frame
from pages.widgets.shelf import is_viewer
from sae_core.language import _


def main() -> None:
    with entry() as stand_in:
        frame.set_up()
        # A viewer's server knows no other page, whatever address is typed.
        pages = {"atlas": st.Page(atlas.render, title=_("Atlas"), default=True)} if is_viewer() else _analyst_pages()
        st.session_state["pages"] = pages
        with frame.guarded():
            page = st.navigation(list(pages.values()), position="hidden" if stand_in or is_viewer() else "top")
            (stand_in or page.run)()


def _analyst_pages() -> dict[str, st.Page]:
    return {
        "start": st.Page(start.render, title=_("Start"), default=True),
        "data": st.Page(data.render, title=_("Data"), url_path="data"),
        "estimate": st.Page(estimate.render, title=_("Estimate"), url_path="estimate"),
        "diagnostics": st.Page(diagnostics.render, title=_("Diagnostics"), url_path="diagnostics"),
        "maps": st.Page(maps.render, title=_("Maps"), url_path="maps"),
        "compare": st.Page(compare.render, title=_("Compare"), url_path="compare"),
        "publish": st.Page(publish.render, title=_("Publish"), url_path="publish"),
        "learn": st.Page(learn.render, title=_("Learn"), url_path="learn"),
        "atlas": st.Page(atlas.render, title=_("Atlas"), url_path="atlas"),
    }


if __name__ == "__main__":
    main()
