"""Starting the dashboard's server."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.server.keeping import KEEPING_VARIABLE, Keeping
from sae_core.server.lifeline import LIFELINE_VARIABLE, end_with_parent
from sae_core.server.scratch import remove_leftovers
from sae_core.server.sign_in import SIGN_IN_VARIABLE, SignIn
from sae_core.study.inputs.access import Access

LOOPBACK = "127.0.0.1"
ATLASES_VARIABLE, VIEWER_VARIABLE = "SAE_ATLAS_FOLDER", "SAE_ATLAS_VIEWER"
WORKSHOP_VARIABLE, _KEEP_VARIABLE, JOBS_VARIABLE = "SAE_ATLAS_WORKSHOP", "SAE_ATLAS_KEEP_MINUTES", "SAE_ATLAS_JOBS"
KEEP_MINUTES = 120
_USUAL_PORTS = range(8501, 8600)
_STOPPING_SECONDS = 3


def app_file() -> Path:
    """Locate app.py: inside the package when installed, and beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    installed = package / "dashboard" / "app.py"
    return installed if installed.exists() else package.parent / "app.py"


def free_port(wanted: int | None) -> int:
    """Return the wanted port if it is free or, with none wanted, the first free one of the usual ports."""
    for port in _USUAL_PORTS if wanted is None else [wanted]:
        if not _answers(port):
            return port
    raise InputError(msg("Port {port} is in use. Choose another with --port.", port=str(port)))


def is_viewer() -> bool:
    """Say whether the server was launched only to show atlases."""
    return bool(os.environ.get(VIEWER_VARIABLE))


def keep_minutes() -> int:
    """Return how long a visitor's data is kept after their tab closes."""
    return int(os.environ.get(_KEEP_VARIABLE) or KEEP_MINUTES)


def server_settings(
    port: int, *, workshop: bool, viewer: bool = False, sign_in: SignIn | None = None
) -> dict[str, Any]:
    """Build Streamlit's settings for this kind of launch.

    They outrank every configuration file and variable, so these promises hold on any machine.
    """
    settings: dict[str, Any] = {
        "server.address": "0.0.0.0" if workshop else LOOPBACK,
        "server.port": port,
        "server.headless": True,
        "server.enableAgentApi": False,
        "browser.gatherUsageStats": False,
        "browser.serverAddress": sign_in.host if sign_in else "localhost",
        "logger.hideWelcomeMessage": True,
        "logger.enableRich": False,
    }
    if viewer:
        settings |= {"server.enableStaticServing": False, "server.maxUploadSize": 1, "server.fileWatcherType": "none"}
    if sign_in:
        settings |= {
            "server.allowedHosts": [sign_in.host],
            "server.baseUrlPath": "",
            "server.enableCORS": True,
            "server.enableXsrfProtection": True,
            "server.enableStaticServing": False,
            "server.trustedUserHeaders": "{}",
        }
    elif not workshop:
        # Keeps out a web page whose own name has been pointed at this machine.
        settings["server.allowedHosts"] = ["localhost", LOOPBACK]
    return settings


def serve(
    port: int,
    *,
    workshop: bool,
    when_ready: Callable[[], None],
    atlases: Path | None = None,
    viewer: bool = False,
    access: Access | None = None,
    sign_in: SignIn | None = None,
    jobs: int | None = None,
    keep: int = KEEP_MINUTES,
    keeping: Keeping | None = None,
) -> int:
    """Run the dashboard's server until interrupted, and return its exit status."""
    mode = {
        ATLASES_VARIABLE: str(atlases.resolve()) if atlases else "",
        VIEWER_VARIABLE: "1" if viewer else "",
        WORKSHOP_VARIABLE: "1" if workshop else "",
        SIGN_IN_VARIABLE: str(sign_in.file) if sign_in else "",
        _KEEP_VARIABLE: str(keep),
        KEEPING_VARIABLE: keeping.to_variable() if keeping else "",
        **({JOBS_VARIABLE: str(jobs)} if jobs else {}),
        **(access or Access()).variables(),
        "PYTHONPATH": os.pathsep.join(filter(None, [str(app_file().parent), os.environ.get("PYTHONPATH")])),
        LIFELINE_VARIABLE: "1",
        "PYTHONUTF8": "1",
    }
    settings = server_settings(port, workshop=workshop, viewer=viewer, sign_in=sign_in)
    # -P keeps files in the working folder from standing in for modules.
    command = [sys.executable, "-P", "-m", "pages.hosting.server", json.dumps(settings)]
    server = subprocess.Popen(command, stdin=subprocess.PIPE, env={**os.environ, **mode})
    signal.signal(signal.SIGTERM, lambda *_: server.terminate())
    end_with_parent()
    try:
        while server.poll() is None and not _answers(port):
            time.sleep(0.05)
        if server.poll() is None:
            when_ready()
        return server.wait()
    except KeyboardInterrupt:
        with suppress(
            subprocess.TimeoutExpired
        ):  # Ctrl-C reached it too, and a second signal would cut its cleaning short
            server.wait(_STOPPING_SECONDS)
        return 0
    finally:
        server.terminate()
        server.communicate()
        remove_leftovers()


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(0.3)
        return probe.connect_ex((LOOPBACK, port)) == 0
