"""Making a workspace a project, opening a project, and going back to one of its runs."""

import re
from contextlib import suppress
from pathlib import Path

from pages.session.sorting import ask_again
from pages.session.workspace import EstimatorDraft, Workspace, what_is_estimated
from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.projects.documents import damaged
from sae_core.projects.project import FILES, PROJECT_FILE, RUNS, Project, project_sources
from sae_core.projects.runs import StoredRun
from sae_core.projects.shelf import Shelf
from sae_core.study.bundle import named_files
from sae_core.study.inputs.access import stays_in_place
from sae_core.study.methods import METHODS
from sae_core.study.schema import parse_study


def keep(work: Workspace, shelf: Shelf) -> None:
    """Save the work. It becomes a project with its first file, and takes its title or that file's name."""
    if work.project is None and work.has_data:
        file = Path(next(named_files(work.tables), "")).name
        name = str(work.draft.get("title") or "").strip() or re.sub(r"(?<=.)(\.[A-Za-z]\w*)+$", "", file)
        try:
            with work.history.lock:
                if work.project is None:  # another script of the same tab may have got here first
                    project = shelf.create(name, work.sources.folder, work.history.store.folder)
                    work.move_files(project.folder / FILES)
                    project.note_opening()
                    work.project = project
                    work.history.move_to(project.folder / RUNS)
        except InputError as error:
            work.save_fault = error.message
    work.save()


def open_project(folder: Path) -> Workspace:
    """Open a project with its stored results. If they are of the saved choices, a refit starts, for the other pages."""
    project, work = Project(folder), Workspace()
    try:
        choices = project.content.choices.model_copy(deep=True)
        if not _is_sound(choices.draft, [each.values for each in choices.estimators]):
            raise damaged(folder / PROJECT_FILE)
        work.sources = project_sources(folder, work.sources.access)
        work.history.move_to(folder / RUNS)
    except BaseException:
        project.close()
        raise
    project.note_opening()
    # Covariates that have been run stay, whatever this release would suggest.
    has_run = bool(work.history.runs)
    drafts = [
        EstimatorDraft(each.values, each.enabled, None if has_run and each.enabled else each.suggested)
        for each in choices.estimators
    ]
    work.resume(project, choices.draft, drafts)
    newest_first = list(work.history.runs.values())[::-1]
    work.stored = next(iter(newest_first), None)
    if current := next((stored for stored in newest_first if is_of_these_choices(work, stored)), None):
        work.refit(current)
    return work


def go_back(work: Workspace, stored: StoredRun) -> None:
    """Take up a run's files and choices again. Other estimators are switched off; the title and [publish] stay."""
    study = parse_study(stored.study)
    for file in named_files(stored.study):
        if not (stays_in_place(file) or work.sources.path(file).exists()):
            raise InputError(msg("This run read {file}, which has since been removed. Upload it again.", file=file))
    described = {key: work.draft[key] for key in ("title", "publish") if key in work.draft}
    names = {options.name for options in study.estimators}
    others = [EstimatorDraft(each.values, False) for each in work.estimators if each.values["name"] not in names]
    unread = [file for file in work.files.values() if not (stays_in_place(file) or file in work.history.files())]
    work.cancel()
    work.adopt(study)
    # The history cannot bring back a file that no run has read, so it is not deleted unasked.
    ask_again(work, [file for file in unread if file not in work.files.values()])
    work.tidy()
    work.draft.update(described.items())
    work.estimators += others
    work.refit(stored)


def is_of_these_choices(work: Workspace, stored: StoredRun) -> bool:
    """Say whether a stored run estimated what the workspace's study would."""
    with suppress(InputError):
        return what_is_estimated(parse_study(stored.study)) == what_is_estimated(work.study())
    return False


def _is_sound(draft: dict[str, object], blocks: list[dict[str, object]]) -> bool:
    """The forms take this much for granted. The rest is validated as any study is."""
    tables = [draft[role] for role in ("survey", "areas", "census") if role in draft]
    return all(isinstance(table, dict) and isinstance(table.get("file"), str) for table in tables) and all(
        isinstance(block.get("name"), str) and str(block.get("method")) in METHODS for block in blocks
    )
