"""Letting a tab in: sign-in, finding the visitor's work, and what is shown in place of the pages."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import streamlit as st

from pages.hosting import tabs, tokens
from pages.hosting.owner import projects_folder
from pages.hosting.visits import ENTERED, Visits
from pages.widgets.shared import frame
from pages.widgets.shared.state import KEPT, discard, is_busy, view_choices
from pages.widgets.shared.text import note, paragraph
from sae_core.language import LANGUAGES, _
from sae_core.server import launcher, logs, scratch
from sae_core.server.keeping import keeping_of_launch
from sae_core.server.sign_in import SignIn, sign_in_of_launch

_visits: Visits | None = None
_starting = threading.Lock()


def visits() -> Visits:
    global _visits
    with _starting:
        if _visits is None:
            # Under `streamlit run` nothing of ours comes earlier.
            logs.withhold_values()
            scratch.claim()
            tabs.never_look_up_own_address()
            _visits = Visits(60 * launcher.keep_minutes(), KEPT, discard, is_busy)
            threading.Thread(target=_visits.sweep_forever, daemon=True).start()
        return _visits


@contextmanager
def entry() -> Iterator[Callable[[], None] | None]:
    """Around a script. Gives what to show in place of the pages, if this tab may not have them."""
    sign_in, tab = sign_in_of_launch(), tabs.Tab.current()
    person = sign_in.person(st.user.to_dict()) if sign_in else None
    if sign_in and person is None:
        yield lambda: _sign_in_page(sign_in)
        return
    if tab is None or launcher.is_viewer():
        yield None
        return
    is_new = ENTERED not in st.session_state
    token, folder = _token(), projects_folder(keeping_of_launch(), st.context.cookies, person)
    st.session_state["projects_folder"] = folder
    # Projects follow their owner from browser to browser, as other work does from tab to tab.
    with visits().turn(folder or (token, person), tab) as has_the_work:
        if is_new:
            _follow_the_link()
        yield None if has_the_work else _elsewhere_page


def _token() -> str:
    given = tokens.token_in(st.context.cookies)
    token: str = st.session_state.setdefault("token", given or tokens.new_token())
    if given is None:
        # Under `streamlit run` there is no gate to set the cookie.
        frame.run_script("cookie", f'document.cookie = "{tokens.COOKIE}={token}; {tokens.COOKIE_ATTRIBUTES}";')
    return token


def _follow_the_link() -> None:
    """What an address asks for outranks what was last looked at."""
    asked = st.query_params.get("lang")
    if asked in LANGUAGES and asked != st.session_state.get("link_language"):  # a reload must not undo the switch
        st.session_state["language"] = st.session_state["link_language"] = asked
    if "atlas" in st.query_params:
        view_choices().pop("atlas", None)


def _sign_in_page(sign_in: SignIn) -> None:
    frame.heading(_("Sign in"), _("This server is for invited people only."), about_the_study=False)
    if st.user.get("is_logged_in"):
        note(sign_in.refusal(st.user.to_dict()), "serious")
    else:
        st.button(_("Sign in with my work account"), type="primary", icon=":material/login:", on_click=st.login)


def _elsewhere_page() -> None:
    frame.heading(_("Your work is open in another tab"), "", about_the_study=False)
    paragraph(
        _("It is shown in one tab at a time, so that two cannot undo each other's changes. Nothing is lost."), "prose"
    )
    st.button(_("Continue here"), type="primary", on_click=st.session_state.pop, args=(ENTERED, None))
