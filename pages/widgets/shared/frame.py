"""What surrounds every page: the look, the language, the heading and the ways onward."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from pages.widgets.shared.state import workspace
from pages.widgets.shared.text import note, paragraph, plain
from sae_core.language import LANGUAGES, READER_LANGUAGES, _, current_language
from sae_core.problems import InputError, unexpected
from sae_core.server.sign_in import sign_in_of_launch
from sae_core.study.results import SIMULATED

_HERE = Path(__file__).parent


def set_up() -> None:
    """Set the page's language, logo, style and scripts."""
    st.set_page_config(page_title="SAE Atlas", page_icon=str(_HERE / "icon.svg"), layout="wide")
    if "language" not in st.session_state:
        st.session_state["language"] = _wished_language(LANGUAGES)
    speak()
    st.logo(str(_HERE / "logo.svg"), size="large")
    browse, drop = _("Choose a file"), _("or drop it here")
    words = f':root {{ --browse: "{browse}"; --drop: "{drop}"; }}'
    st.html(f"<style>{(_HERE / 'style.css').read_text(encoding='utf-8')}{words}</style>")
    run_script("charts", (_HERE / "lazy_charts.js").read_text(encoding="utf-8"))


def _wished_language(offered: Mapping[str, str]) -> str:
    wishes = (st.query_params.get("lang", ""), (st.context.locale or "")[:2], "en")
    return next(wish for wish in wishes if wish in offered)


def run_script(name: str, source: str) -> None:
    """Run JavaScript in the browser. Only for scripts of ours, which hold no user's text."""
    with st.container(key=f"unseen-{name}"):
        st.html(f"<script>{source}</script>", unsafe_allow_javascript=True)


def speak() -> None:
    """Use the session's language. A fragment reruns without app.py, so it calls this itself."""
    current_language.set(st.session_state["language"])


def speak_to_a_reader() -> None:
    """Use the reader's language, where it is one that only atlases have."""
    language = st.session_state.setdefault("reader_language", _wished_language(READER_LANGUAGES))
    if language not in LANGUAGES:
        current_language.set(language)


@contextmanager
def guarded() -> Iterator[None]:
    """Show any error as a note, so that no person ever sees a traceback."""
    try:
        yield
    except InputError as error:
        note(error, "serious")
    except Exception as error:
        logging.getLogger(__name__).exception("A page failed")
        note(unexpected(error), "serious")


def heading(title: str, lead: str, *, about_the_study: bool = True, languages: Mapping[str, str] = LANGUAGES) -> None:
    """Show a page's title and lead, with the open project, the language switch and the mark of simulated data."""
    with st.container(horizontal=True, vertical_alignment="center"):
        st.title(plain(title), anchor=False, width="content")
        if about_the_study and (project := workspace().project):
            paragraph(_("Project: {name}", name=project.name))
        _language_switch(languages)
        if sign_in_of_launch() and st.user.get("is_logged_in"):
            st.button(_("Sign out"), type="tertiary", icon=":material/logout:", on_click=st.logout, key="sign-out")
    if lead:
        paragraph(lead, "lead")
    if about_the_study and workspace().draft.get("simulated"):
        note(SIMULATED, "simulated")


def _language_switch(languages: Mapping[str, str]) -> None:
    # The language has a key of its own, because a widget's state can be lost between pages.
    language = current_language.get()
    key = f"switch-language-{language}"

    def switch() -> None:
        chosen = st.session_state["reader_language"] = st.session_state[key] or language
        if chosen in LANGUAGES:
            st.session_state["language"] = chosen

    st.segmented_control(
        _("Language"),
        list(languages),
        default=language,
        format_func=languages.__getitem__,
        key=key,
        on_change=switch,
        required=True,
        label_visibility="collapsed",
    )


def card(name: str, *, stretch: bool = False) -> DeltaGenerator:
    return st.container(border=True, key=f"card-{name}", height="stretch" if stretch else "content")


def link(page: str, label: str, *, primary: bool = True) -> None:
    """Show a button that leads to another page."""
    if st.button(
        label, type="primary" if primary else "secondary", icon=":material/arrow_forward:", icon_position="right"
    ):
        go_to(page)


def go_to(page: str) -> None:
    st.switch_page(st.session_state["pages"][page])
