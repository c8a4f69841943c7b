"""A browser tab's session, seen from outside its script.

Streamlit has no public way to do this. Every use of its internals is here, and pyproject.toml bounds its version.
"""

import logging
import threading
from collections.abc import Iterable, Mapping
from typing import Any

from streamlit import net_util, runtime
from streamlit.runtime.app_session import AppSession
from streamlit.runtime.pages_manager import PagesManager
from streamlit.runtime.scriptrunner import get_script_run_ctx

_FETCH_SECONDS = 60
# Holding a download outside any script is meant, and Streamlit would warn of it each time.
logging.getLogger(get_script_run_ctx.__module__).addFilter(lambda line: "missing ScriptRunContext" not in str(line.msg))


class Tab:
    def __init__(self, session: AppSession) -> None:
        self._session, self.id = session, session.id

    @classmethod
    def current(cls) -> "Tab | None":
        """None where no server runs the script, as under AppTest."""
        context = get_script_run_ctx(suppress_warning=True)
        sessions = getattr(runtime.get_instance(), "_session_mgr", None) if runtime.exists() else None
        found = sessions.get_session_info(context.session_id) if context and sessions else None
        return cls(found.session) if found else None

    @property
    def connected(self) -> bool:
        return runtime.get_instance().is_active_session(self.id)

    def values(self, keys: Iterable[str]) -> dict[str, Any]:
        state = self._session.session_state
        return {key: state[key] for key in keys if key in state}

    def update(self, values: Mapping[str, Any]) -> None:
        """Unlike st.session_state, this cannot be interrupted by a rerun."""
        for key, value in values.items():
            self._session.session_state[key] = value

    def stop(self) -> None:
        self._session.request_script_stop()

    def forget_uploads(self) -> None:
        """Streamlit would keep every upload in memory for as long as the session."""
        runtime.get_instance().uploaded_file_mgr.remove_session_files(self.id)

    def forget_callbacks(self) -> None:
        """Streamlit keeps those of every widget that it ever drew, and with them the work that they refer to."""
        self._session.session_state._new_widget_state.widget_metadata.clear()

    def empty(self, but: Mapping[str, Any]) -> None:
        """A click on what the tab still shows then changes nothing."""
        self._session.session_state.clear()
        self.forget_callbacks()
        self.update(but)
        self.forget_uploads()
        runtime.get_instance()._get_async_objs().eventloop.call_soon_threadsafe(self._redraw_or_close)

    def _redraw_or_close(self) -> None:
        if self.connected:
            self._session.request_rerun(self._session._client_state)
        else:
            self._session._fragment_storage.clear()
            runtime.get_instance().close_session(self.id)
            self._session.shutdown()  # the runtime forgets a session that has been away for long


def hold_for_fetching(content: bytes, mime: str, name: str) -> None:
    """A file made on a click is dropped once any two scripts have ended: on a busy server, before it is fetched."""
    files = runtime.get_instance().media_file_mgr
    files.add(content, mime, mime, name, is_for_static_download=True)
    release = threading.Timer(_FETCH_SECONDS, files.add, (b"", "text/plain", mime))
    release.daemon = True
    release.start()


def always_run_the_app() -> None:
    """A cold link to a page would run that page's file in place of app.py."""
    PagesManager.uses_pages_directory = False


def never_look_up_own_address() -> None:
    """On meeting a foreign Origin, Streamlit asks checkip.amazonaws.com whether that is this machine."""
    net_util.get_external_ip = net_util.get_internal_ip = lambda: None  # type: ignore[assignment]
