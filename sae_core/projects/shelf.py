"""One person's folder of projects. A project appears there whole, and leaves it whole."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from itertools import chain, count
from pathlib import Path

from sae_core.language import Message, msg
from sae_core.problems import InputError
from sae_core.projects.project import FILES, LOCK, PROJECT_FILE, RUNS, Project, ProjectFile
from sae_core.projects.runs import RunStore
from sae_core.reporting.atlas.store import file_stem
from sae_core.reporting.staging import clear_interrupted, staging_in
from sae_core.study.bundle import STUDY_FILE

LONGEST_NAME = 80
_LONGEST_STEM = 30  # Windows limits a whole path's length
_LEFT_OUT = shutil.ignore_patterns(LOCK, ".writing-*")


@dataclass(frozen=True)
class Listed:
    """A project as the list shows it. One that cannot be read is listed with its fault."""

    folder: Path
    name: str
    saved: datetime | None = None
    runs: int = 0
    fault: Message | None = None
    opened: datetime | None = None


class Shelf:
    """Lists, makes, copies, renames and deletes the projects in a folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def listed(self) -> list[Listed]:
        """List the projects, the latest saved first."""
        clear_interrupted(self.folder)
        found = []
        for file in sorted(self.folder.glob(f"*/{PROJECT_FILE}")):
            try:
                content, runs = ProjectFile.read(file), RunStore(file.parent / RUNS).numbers()
                found.append(Listed(file.parent, content.name, content.saved, len(runs), opened=content.opened))
            except InputError as error:
                found.append(Listed(file.parent, file.parent.name, fault=error.message))
        return sorted(found, key=lambda each: each.saved.timestamp() if each.saved else 0, reverse=True)

    def last_opened(self) -> Listed | None:
        """Find the project that was opened last, whether or not it was changed then."""
        return max(self.listed(), key=lambda each: each.opened.timestamp() if each.opened else 0, default=None)

    def create(self, name: str, files: Path, runs: Path) -> Project:
        """Make a project from copies of a folder of uploads and a folder of runs."""
        name = self._free_name(name)
        with self._staged() as made:
            made.mkdir(mode=0o700)
            shutil.copytree(files, made / FILES, copy_function=_copy)
            (made / FILES / STUDY_FILE).unlink(missing_ok=True)  # a zip's, which would not follow the changes
            shutil.copytree(runs, made / RUNS, ignore=_LEFT_OUT, copy_function=_copy)
            return Project(self._placed(made, ProjectFile(name=name)))

    def copy(self, folder: Path) -> None:
        """Copy a project with its files, runs and atlases."""
        content = ProjectFile.read(folder / PROJECT_FILE)
        with self._staged() as made:
            shutil.copytree(folder, made, symlinks=True, ignore=_LEFT_OUT, copy_function=_copy)
            self._placed(made, content.model_copy(update={"name": self._free_name(content.name), "opened": None}))

    def rename(self, project: Project, name: str) -> None:
        """Change a project's name. Its folder keeps its own, so that scripts which name it keep working."""
        if (name := _tidy(name)) and name != project.name:
            project.save(name=self._free_name(name))

    def delete(self, folder: Path) -> None:
        """Delete a project that nobody has open."""
        Project(folder).close()  # Windows cannot move a folder while its lock is open
        with self._staged() as doomed:
            folder.rename(doomed)

    @contextmanager
    def _staged(self) -> Iterator[Path]:
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with staging_in(self.folder) as staging:
                yield staging / "p"
        except OSError as error:
            text = msg(
                "The projects in {folder} could not be changed ({cause}). Close their files, or free some space.",
                folder=self.folder,
                cause=error.strerror or msg("a file could not be copied"),
            )
            raise InputError(text) from error

    def _placed(self, made: Path, content: ProjectFile) -> Path:
        (made / PROJECT_FILE).unlink(missing_ok=True)
        (made / PROJECT_FILE).write_bytes(content.to_bytes())
        flush(made / PROJECT_FILE)
        stem = file_stem(content.name[:_LONGEST_STEM])
        names = chain([stem], (f"{stem}-{number}" for number in count(2)))
        return made.rename(next(self.folder / name for name in names if not os.path.lexists(self.folder / name)))

    def _free_name(self, name: str) -> str:
        name, taken = _tidy(name), {each.name for each in self.listed()}
        return next(each for each in chain([name], (f"{name} ({k})" for k in count(2))) if each not in taken)


def flush(file: Path) -> None:
    """Have a file reach the disk, so that a power cut cannot leave a project naming an empty one."""
    with file.open("ab") as stream:
        os.fsync(stream.fileno())


def _copy(source: str, target: str) -> None:
    """The copy keeps the file's time, by which what was read from it is remembered."""
    shutil.copyfile(source, target)
    flush(Path(target))
    times = Path(source).stat()
    os.utime(target, ns=(times.st_atime_ns, times.st_mtime_ns))


def _tidy(name: str) -> str:
    return " ".join(name.split())[:LONGEST_NAME]
