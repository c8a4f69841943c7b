"""Where a launch keeps projects, and the key by which its server knows the person who launched it."""

import hashlib
import json
import os
import re
import secrets
import sys
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from sae_core.language import _, msg
from sae_core.problems import InputError

PROJECTS_VARIABLE = "SAE_ATLAS_PROJECTS"  # the user's own default for --projects
KEEPING_VARIABLE = "SAE_ATLAS_KEEPING"  # from the launcher to its server
_KEY_FILE = ".key"


@dataclass(frozen=True)
class Keeping:
    """The folder of projects. The `key` opens them; with sign-in there is none, and each person has a folder inside.

    The `ticket` stands for the key once, because other accounts can see the address with which a browser is started.
    """

    folder: Path
    key: str = field(default="", repr=False)
    ticket: str = field(default="", repr=False)

    @classmethod
    def prepared(cls, folder: Path, *, by_person: bool, data_dir: Path | None = None) -> "Keeping":
        """Make the folder, and its key if it has none."""
        folder = Path(os.path.expanduser(folder)).resolve()  # noqa: PTH111 - it takes an account without a home
        if data_dir and folder.is_relative_to(data_dir):
            text = msg(
                "{folder} lies inside the folder of --data-dir, which every visitor can read. Choose another with "
                "--projects.",
                folder=folder,
            )
            raise InputError(text)
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            return cls(folder) if by_person else cls(folder, _key(folder / _KEY_FILE), secrets.token_hex(16))
        except OSError as error:
            text = msg(
                "Projects cannot be kept in {folder} ({cause}). Choose another folder with --projects.",
                folder=folder,
                cause=error.strerror,
            )
            raise InputError(text) from error

    def to_variable(self) -> str:
        return json.dumps([str(self.folder), self.key, self.ticket])

    def folder_of(self, email: str) -> Path:
        """A signed-in person's own folder. The digest keeps two similar addresses apart."""
        return (
            self.folder / f"{re.sub(r'[^a-z0-9]+', '-', email)[:24]}-{hashlib.sha256(email.encode()).hexdigest()[:16]}"
        )


def chosen_keeping(
    folder: Path | None, *, workshop: bool, signed_in: bool, deleting: bool, data_dir: Path | None
) -> Keeping | None:
    """Decide from the launch's options where projects are kept, if at all.

    A usual folder that cannot be used only gives a warning: the dashboard works without projects.
    """
    forgets = deleting or (workshop and not signed_in)
    if folder and forgets:
        text = msg("--projects keeps work, which --keep-minutes, or --workshop without --sign-in, deletes. Choose one.")
        raise InputError(text)
    if folder:
        return Keeping.prepared(folder, by_person=signed_in, data_dir=data_dir)
    if forgets or signed_in:
        return None
    try:
        return Keeping.prepared(usual_folder(), by_person=False, data_dir=data_dir)
    except InputError as error:
        print(_("WARNING: work is deleted when SAE Atlas stops. {reason}", reason=error), file=sys.stderr, flush=True)
        return None


@cache
def keeping_of_launch() -> Keeping | None:
    """In the dashboard's server, what the launcher has prepared. None where no projects are kept."""
    if not (given := os.environ.get(KEEPING_VARIABLE)):
        return None
    folder, key, ticket = json.loads(given)
    return Keeping(Path(folder), key, ticket)


def usual_folder() -> Path:
    """The system's place for a program's data. Unlike Documents, it is not usually copied to a cloud service."""
    if own := os.environ.get(PROJECTS_VARIABLE):
        return Path(own)
    system = sys.platform
    if system == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or "~/AppData/Local", "SAE Atlas", "projects")
    if system == "darwin":
        return Path("~/Library/Application Support/SAE Atlas/projects")
    return Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share", "sae-atlas", "projects")


def _key(file: Path) -> str:
    """The key outlasts a restart, as an open tab and a bookmark should. One that others could read is replaced."""
    if file.is_file():
        status, key = file.stat(), file.read_text("ascii", "replace")
        is_private = os.name == "nt" or (status.st_uid == os.getuid() and not status.st_mode & 0o077)
        if is_private and re.fullmatch("[0-9a-f]{32}", key):
            return key
    file.unlink(missing_ok=True)
    key = secrets.token_hex(16)
    with os.fdopen(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as stream:
        stream.write(key)
    return key
