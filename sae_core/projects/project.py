"""One project's folder: project.json, the uploaded files, the runs and the published atlases."""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic import AwareDatetime, Field

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.projects.documents import Document, Part, damaged, now
from sae_core.reporting.locks import Held, Lock
from sae_core.reporting.staging import clear_interrupted
from sae_core.reporting.writing import write_files
from sae_core.study.inputs.access import Access
from sae_core.study.inputs.sources import Sources
from sae_core.study.schema import Study, parse_study

PROJECT_FILE, FILES, RUNS, ATLASES, LOCK = "project.json", "files", "runs", "atlases", ".lock"


class SavedEstimator(Part):
    values: dict[str, Any]
    enabled: bool = True
    suggested: dict[str, list[str]] | None = None


class SavedLines(Part):
    """The table of poverty lines that was written into the draft."""

    file: str
    column: str
    line: str | float
    key: str | None = None
    amounts: dict[str, float] = {}


class Choices(Part):
    """The study as the dashboard's forms hold it: perhaps incomplete, and with the estimators that are switched off."""

    draft: dict[str, Any] = {}
    estimators: list[SavedEstimator] = []
    lines: SavedLines | None = None
    waiting: list[str] = []  # uploads that have no role yet


class ProjectFile(Document):
    name: str
    saved: AwareDatetime = Field(default_factory=now)
    opened: AwareDatetime | None = None
    choices: Choices = Choices()
    study: dict[str, Any] | None = None  # what the choices amount to, once they are complete


class Project:
    """An open project. Until it is closed, nobody else can open, rename or delete it."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._lock = folder, None
        try:
            self._lock = Lock(folder / LOCK)
        except Held:
            text = msg("{folder} is open in another SAE Atlas. Stop that one first.", folder=folder)
            raise InputError(text) from None
        except OSError:
            pass  # a disk without locks, or one that can only be read
        try:
            clear_interrupted(folder)
            self.content = ProjectFile.read(folder / PROJECT_FILE)
        except BaseException:
            self.close()
            raise

    @property
    def name(self) -> str:
        return self.content.name

    def save(self, **changes: Any) -> None:
        """Change keys of project.json. The file is replaced whole, or not at all."""
        content = self.content.model_copy(update=changes)
        write_files(self.folder, {PROJECT_FILE: content.to_bytes()})
        self.content = content

    def note_opening(self) -> None:
        """Make this the project that a tab comes back to after a restart."""
        with suppress(InputError):  # a project on a disk that can only be read still opens
            self.save(opened=datetime.now(UTC))

    def close(self) -> None:
        if self._lock:
            self._lock.close()


def is_project(path: Path) -> bool:
    return (path / PROJECT_FILE).is_file()


def project_sources(folder: Path, access: Access) -> Sources:
    """A project may have come from someone else, so its study can name only its own files."""
    if (folder / FILES).is_symlink():
        raise damaged(folder / FILES)
    return Sources(folder / FILES, confined=True, access=access)


def project_study(folder: Path) -> Study:
    """Read the study of a project as it was last saved, even while the dashboard has it open."""
    values = ProjectFile.read(folder / PROJECT_FILE).study
    if values is None:
        text = msg(
            "The study in {folder} is not complete. Open the project in the dashboard, and finish it.", folder=folder
        )
        raise InputError(text)
    return parse_study(values)
