"""The server's process, as the launcher starts it. Its one argument holds Streamlit's settings."""

import json
import signal
import sys
from contextlib import suppress

import streamlit as st
from starlette.middleware import Middleware

from pages.hosting import tabs
from pages.hosting.gate import Gate
from sae_core.problems import InputError
from sae_core.server import launcher, lifeline, logs, scratch
from sae_core.server.keeping import keeping_of_launch
from sae_core.server.sign_in import sign_in_of_launch


def _may_upload(tab_id: str) -> bool:
    from pages.hosting.entry import visits  # it imports the estimators, which would delay a viewer's start

    return not launcher.is_viewer() and visits().has_tab(tab_id)


def _start_a_worker() -> None:
    """It loads its modules on another core while the server loads its own."""
    from pages.workers.pool import shared_pool

    with suppress(InputError):  # the first page explains it
        shared_pool()


def main() -> None:
    settings, sign_in, script = json.loads(sys.argv[1]), sign_in_of_launch(), launcher.app_file()
    logs.withhold_values()
    scratch.claim()
    tabs.always_run_the_app()
    tabs.never_look_up_own_address()
    # Once it has stopped, the web server raises the signal again, which by default would skip all cleaning up.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: sys.exit(0))
    lifeline.end_with_parent()
    if not launcher.is_viewer():
        _start_a_worker()
    secure = sign_in is not None and sign_in.address.startswith("https:")
    gate = Middleware(
        Gate, may_upload=_may_upload, secure=secure, viewer=launcher.is_viewer(), keeping=keeping_of_launch()
    )
    sys.argv = [str(script)]  # Streamlit looks for its configuration beside this
    st.App(script, middleware=[gate], secrets=sign_in.streamlit_secrets() if sign_in else None).run(config=settings)


if __name__ == "__main__":
    main()
