"""The dashboard's menu, and the set-up that comes before any page."""

from contextlib import nullcontext
from importlib import import_module

import streamlit as st

from pages.hosting.entry import entry
from pages.hosting.saving import saved
from pages.widgets.shared import frame
from sae_core.language import N_, _
from sae_core.server.launcher import is_viewer

# By the name of each page's module, which is also its address.
_TITLES = {
    "start": N_("Start"),
    "data": N_("Data"),
    "estimate": N_("Estimate"),
    "diagnostics": N_("Diagnostics"),
    "maps": N_("Maps"),
    "compare": N_("Compare"),
    "publish": N_("Publish"),
    "learn": N_("Learn"),
    "atlas": N_("Atlas"),
}


def main() -> None:
    """Show the page that the visitor asked for."""
    with entry() as stand_in:
        frame.set_up()
        # A viewer's server knows no other page, whatever address is typed.
        names = ["atlas"] if is_viewer() else list(_TITLES)
        pages = st.session_state["pages"] = {name: _page(name, default=name == names[0]) for name in names}
        with frame.guarded():
            page = st.navigation(list(pages.values()), position="hidden" if stand_in or is_viewer() else "top")
            needs_work = page.url_path not in ("", "learn")
            with nullcontext() if stand_in or is_viewer() else saved(needs_work=needs_work):
                (stand_in or page.run)()


def _page(name: str, *, default: bool) -> st.Page:
    """Return a page whose module is imported only when it is first shown."""

    def render() -> None:
        import_module(f"pages.{name}").render()

    return st.Page(render, title=_(_TITLES[name]), url_path=None if default else name, default=default)
