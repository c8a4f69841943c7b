"""Set up a private environment on first use, then open the dashboard or run the tests.

python run.py [arguments of sae-atlas]
python run.py test [arguments of pytest]
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(requirements: str) -> None:
    """Only when the pinned versions have changed, so later starts need no internet."""
    pins = b"".join(path.read_bytes() for path in sorted(ROOT.glob("requirements*.txt")))
    stamp = ENVIRONMENT / f"installed-{requirements}-{hashlib.sha256(pins).hexdigest()[:12]}"
    if stamp.exists() and PYTHON.exists():
        return
    print("Installing what SAE Atlas needs. This happens once, and takes a few minutes.", file=sys.stderr)
    if not any(ENVIRONMENT.glob("*/pip*")) or not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True, clear=True)
    # Compiling every module of every package takes a minute, and few of them are ever imported.
    if subprocess.call(
        [str(PYTHON), "-m", "pip", "install", "--quiet", "--no-compile", "-r", str(ROOT / requirements)]
    ):
        sys.exit("The installation failed. Check the internet connection, and run this command again.")
    stamp.touch()
    if requirements != "requirements.txt":  # which the others include
        stamp.with_name(stamp.name.replace(requirements, "requirements.txt")).touch()


def run_tests(arguments: list[str]) -> int:
    """Run pytest on all cores, or in one process when test files are named, which starts sooner."""
    install("requirements-dev.txt")
    names_files = any(".py" in argument and not argument.startswith("-") for argument in arguments)
    cores = [] if names_files else ["--numprocesses", "auto"]
    variables = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
    # The tests start many processes, which would each compile every module again.
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    return subprocess.call([str(PYTHON), "-m", "pytest", *cores, *arguments], cwd=ROOT, env=variables)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this file is what an older Python would run
        sys.exit("SAE Atlas needs Python 3.11 or later.")
    if arguments[:1] == ["test"]:
        return run_tests(arguments[1:])
    install("requirements.txt")
    command = [str(PYTHON), "-P", "-m", "sae_core", *arguments]
    variables = {**os.environ, "PYTHONPATH": str(ROOT)}
    if os.name != "nt":
        os.execve(PYTHON, command, variables)  # so that a signal reaches the program itself
    # The dashboard ends when this pipe closes, which it does however this process ends.
    with subprocess.Popen(command, stdin=subprocess.PIPE, env={**variables, "SAE_ATLAS_LIFELINE": "1"}) as program:
        return program.wait()


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
