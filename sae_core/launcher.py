"""Starting the dashboard's server."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.study.access import Access

LOOPBACK = "127.0.0.1"
ATLASES_VARIABLE, VIEWER_VARIABLE = "SAE_ATLAS_FOLDER", "SAE_ATLAS_VIEWER"
_USUAL_PORTS = range(8501, 8600)


def app_file() -> Path:
    """Inside the package when installed, and beside it in a checkout."""
    package = Path(__file__).resolve().parent
    installed = package / "dashboard" / "app.py"
    return installed if installed.exists() else package.parent / "app.py"


def free_port(wanted: int | None) -> int:
    for port in _USUAL_PORTS if wanted is None else [wanted]:
        if not _answers(port):
            return port
    raise InputError(msg("Port {port} is in use. Choose another with --port.", port=str(port)))


def server_command(port: int, *, workshop: bool, viewer: bool = False) -> list[str]:
    """Flags outrank every configuration file and variable, so these promises hold on any machine."""
    settings = {
        "server.address": "0.0.0.0" if workshop else LOOPBACK,
        "server.port": port,
        "server.headless": "true",
        "browser.gatherUsageStats": "false",
        # With these two, Streamlit does not ask an outside service for this machine's address.
        "browser.serverAddress": "localhost",
        "logger.hideWelcomeMessage": "true",
    }
    if viewer:
        settings |= {"server.enableStaticServing": "false", "server.maxUploadSize": 1, "server.fileWatcherType": "none"}
    flags = [f"--{name}={value}" for name, value in settings.items()]
    if not workshop:
        # Keeps out a web page whose own name has been pointed at this machine.
        flags += [f"--server.allowedHosts={host}" for host in ("localhost", LOOPBACK)]
    # -P keeps files in the working folder from standing in for modules.
    return [sys.executable, "-P", "-m", "streamlit", "run", str(app_file()), *flags]


def serve(
    port: int,
    *,
    workshop: bool,
    when_ready: Callable[[], None],
    atlases: Path | None = None,
    viewer: bool = False,
    access: Access | None = None,
) -> int:
    """Run until interrupted, and return the server's exit status."""
    mode = {ATLASES_VARIABLE: str(atlases.resolve()) if atlases else "", VIEWER_VARIABLE: "1" if viewer else ""}
    mode |= (access or Access()).variables()
    command = server_command(port, workshop=workshop, viewer=viewer)
    server = subprocess.Popen(command, env={**os.environ, "PYTHONUTF8": "1", **mode})
    signal.signal(signal.SIGTERM, lambda *_: server.terminate())
    try:
        while server.poll() is None and not _answers(port):
            time.sleep(0.05)
        if server.poll() is None:
            when_ready()
        return server.wait()
    except KeyboardInterrupt:
        return 0
    finally:
        server.terminate()
        server.wait()


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(0.3)
        return probe.connect_ex((LOOPBACK, port)) == 0
