"""Giving each of the files that were dropped together its role, and changing that role."""

import copy
import io
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path, PurePath
from typing import IO

from pages.session.draft import StudyDraft, Values, WaitingFile
from pages.session.file_kinds import Kind, estimate_columns, guess_kind, holds_shapes, lists_other_areas, possible_kinds
from pages.session.line_table import read_lines
from sae_core.language import Message, msg
from sae_core.problems import InputError
from sae_core.study.bundle import STUDY_FILE
from sae_core.study.spec.sections import READY_MADE_KEYS
from sae_core.tables.census_files import is_read_in_place
from sae_core.tables.codes import loose_keys
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table

Upload = tuple[str, IO[bytes]]

_ORDER: tuple[Kind | None, ...] = ("survey", "areas", "estimates", "census", "lines", "map", "neighbours", None)
_ANY_KIND: tuple[Kind, ...] = ("survey", "areas", "census", "map")
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qmd", ".shp.xml")
_CHOICES = {"survey": ("survey", "target", "weights", "simulated"), "areas": ("areas",), "census": ("census",)}
_IN_DOUBT = msg("Its columns do not show what it is.")
_UNANSWERED = msg("It was added earlier, and is not in use.")


def add_files(work: StudyDraft, uploads: Sequence[Upload]) -> None:
    """Store the uploads, and use each as what it seems to be. One that is in doubt waits in `work.waiting`."""
    files = []
    for name, content in _with_shapefiles_zipped(uploads):
        files.append(work.store(name, content))
        work.waiting[files[-1]] = WaitingFile(_IN_DOUBT, list(_ANY_KIND))
    earlier = {PurePath(file).name: role for role, file in work.files.items()}
    for file in files:
        if role := earlier.pop(PurePath(file).name, None):
            _try_as_new_version(work, file, role)
    # The survey goes first, since its areas and columns help to tell the others.
    surveys = [file for file in files if file in work.waiting and _examine(work, file) == "survey"]
    for file in surveys:
        _place(work, file, "survey")
    kinds = {file: _examine(work, file) for file in files if file in work.waiting and file not in surveys}
    # Of several areas tables, the others are joined to the largest.
    for file in sorted(kinds, key=lambda file: (_ORDER.index(kinds[file]), -work.sources.path(file).stat().st_size)):
        if kind := kinds[file] or _examine(work, file):
            _place(work, file, kind)
    if work.files.get("survey") in surveys:
        _guess_area_from_the_others(work)


def ask_again(work: StudyDraft, files: Sequence[str]) -> None:
    """Let stored files wait for a role. None is given one unasked."""
    for file in files:
        work.waiting[file] = WaitingFile(_UNANSWERED, list(_ANY_KIND))
        with suppress(InputError, OSError):  # explained if it is given a role
            if kind := _examine(work, file):
                _is_held_back(work, file, kind)


def use_as(work: StudyDraft, file: str, kind: Kind) -> None:
    """Use a file as this kind. The file that it displaces waits, and each keeps its choices in case it comes back."""
    was_in_use, simulated = file in work.files.values() or file in work.set_aside, work.draft.get("simulated")
    for role in _roles_of(work, file):
        _set_aside(work, role)
    work.refused = {role: refused for role, refused in work.refused.items() if refused.file != file}
    role = _role_for(work, kind)
    if displaced := work.files.get(role):
        _remember(work, role)
        work.waiting[displaced] = _waiting(work, role, msg("{file} has taken its place.", file=PurePath(file).name))
    if choices := work.set_aside.get(file, {}).get(role):
        _restore(work, role, choices)
    else:
        _try(work, file, role)
    if was_in_use and simulated:
        work.draft["simulated"] = simulated
    work.tidy()


def replace(work: StudyDraft, file: str, earlier: str) -> None:
    """Put a file in the place of an earlier one, which is deleted. With the same columns, it keeps the choices."""
    for role in _roles_of(work, earlier):
        _try(work, file, role)


def remove(work: StudyDraft, file: str) -> None:
    """Delete a file, whether it is in use or waits. The tables that were joined to it wait."""
    for role in _roles_of(work, file):
        _set_aside(work, role)
    work.waiting.pop(file, None)
    work.set_aside.pop(file, None)
    if work.lines and work.lines.file == file:
        work.lines = None
    work.refused = {role: refused for role, refused in work.refused.items() if refused.file != file}
    work.tidy()


def kind_of(work: StudyDraft, role: str) -> Kind:
    """What the file in this role is used as."""
    if role != "areas" and not role.startswith("join"):
        return next(kind for kind in _ORDER if kind and kind == role)
    with suppress(InputError):
        direct = work.draft["areas"].get("direct")
        if direct and work.prepared(role).find(direct):
            return "estimates"
    return "areas"


def kinds_for(work: StudyDraft, role: str) -> list[Kind]:
    """What the file in this role could be used as, with what it is now."""
    own, kinds = kind_of(work, role), list[Kind](["survey", "areas", "census"])
    if role == "map":
        return ["map"]
    if role in ("lines", "neighbours"):
        return ["areas", own]
    with suppress(InputError):
        kinds = possible_kinds(work.table(role)) if own in ("areas", "estimates") else kinds
    return [own if (kind, own) == ("areas", "estimates") else kind for kind in kinds]


def _roles_of(work: StudyDraft, file: str) -> list[str]:
    return [role for role, own in work.files.items() if own == file]


def _with_shapefiles_zipped(uploads: Sequence[Upload]) -> Iterator[Upload]:
    """A shapefile is several files of one name, which are read from a zip."""
    rest = list(uploads)
    for stem in [name[:-4] for name, _content in uploads if name.lower().endswith(".shp")]:
        parts = [each for each in rest if each[0].lower() in [stem.lower() + suffix for suffix in _SHAPEFILE_PARTS]]
        rest, zipped = [each for each in rest if each not in parts], io.BytesIO()
        with zipfile.ZipFile(zipped, "w") as archive:
            for name, content in dict(parts).items():
                archive.writestr(PurePath(name).name, content.read())
        zipped.seek(0)
        yield f"{stem}.zip", zipped
    yield from rest


def _try_as_new_version(work: StudyDraft, file: str, role: str) -> None:
    """A file of the same name replaces the earlier one, if it is of the same kind or has the same columns."""
    kind, own = _examine(work, file), kind_of(work, role)
    if kind == own or {kind, own} == {"areas", "estimates"} or _has_columns_of(work, file, role):
        _try(work, file, role)


def _has_columns_of(work: StudyDraft, file: str, role: str) -> bool:
    with suppress(InputError):
        return role in work.tables and _first_look(work, file).columns == work.table(role).columns
    return False


def _examine(work: StudyDraft, file: str) -> Kind | None:
    """Guess a waiting file's kind, and note the kinds that it could be, or why it cannot be read."""
    path, survey = work.sources.path(file), None
    if _is_saved_work(path):
        text = msg("{file} is saved work. Open it on the Start page.", file=path.name)
        work.waiting[file] = WaitingFile(text, [], is_fault=True)
        return None
    if holds_shapes(path):
        work.waiting[file].kinds = ["map"]
        return "map"
    with suppress(InputError):
        survey = work.table("survey") if "survey" in work.draft else None
    try:
        table = _first_look(work, file)
    except InputError as error:
        work.waiting[file].reason, work.waiting[file].is_fault = error.message, True
        return None
    work.waiting[file].kinds = possible_kinds(table)
    with suppress(InputError):  # explained once the file has a role
        if kind := guess_kind(table, work.known_areas(), survey):
            return kind
        if lists_other_areas(table):
            work.waiting[file].reason = msg(
                "It seems to be a table of smaller areas than the other files have, and is not used."
            )
    return None


def _is_saved_work(path: Path) -> bool:
    with suppress(zipfile.BadZipFile, OSError, ValueError), zipfile.ZipFile(path) as archive:
        return STUDY_FILE in archive.namelist()
    return False


def _first_look(work: StudyDraft, file: str) -> Table:
    """A file that may be a large census is not read whole."""
    if is_read_in_place(work.sources.path(file)):
        return work.sources.census(file, ReadOptions()).view.sample
    return work.sources.table(file, ReadOptions())


def _place(work: StudyDraft, file: str, kind: Kind) -> None:
    if not _is_held_back(work, file, kind):
        _try(work, file, _role_for(work, kind))


def _is_held_back(work: StudyDraft, file: str, kind: Kind) -> bool:
    """Say whether a waiting file cannot simply be used as this kind, and note why."""
    role = _role_for(work, kind)
    twins = (own for each, own in work.files.items() if role.startswith("join") and _has_columns_of(work, file, each))
    ready = (own for each, own in work.files.items() if kind == "estimates" == kind_of(work, each))
    if rival := work.files.get(role) or next(chain(twins, ready), None):
        work.waiting[file].reason = msg("It is of the same kind as {file}.", file=PurePath(rival).name)
        work.waiting[file].rival = rival
    elif kind == "estimates" and "survey" in work.draft:
        work.waiting[file].reason = msg(
            "It seems to hold ready-made estimates, which are used only without a survey. As an areas table, its "
            "columns become covariates."
        )
    elif kind == "areas" and work.has_data and (columns := estimate_columns(_first_look(work, file))):
        work.waiting[file].reason = msg(
            "It seems to hold estimates ({columns}). As an areas table, its columns become covariates, which must not "
            "come from the same sample.",
            columns=columns,
        )
    else:
        return False
    return True


def _role_for(work: StudyDraft, kind: Kind) -> str:
    if kind not in ("areas", "estimates"):
        return kind
    return f"join{len(work.draft['areas'].get('join', [])) + 1}" if "areas" in work.draft else "areas"


def _try(work: StudyDraft, file: str, role: str) -> None:
    with suppress(InputError):
        if (role == "census") != is_read_in_place(work.sources.path(file)):
            work.sources.forget(file)  # the first look is of no further use
    if role == "lines":
        _use_lines(work, file)
    else:
        work.try_file(role, {"boundaries" if role == "map" else "file": file})


def _use_lines(work: StudyDraft, file: str) -> None:
    try:
        if "survey" not in work.draft:
            raise InputError(msg("Poverty lines need a survey. Add the survey first."))
        lines = read_lines(file, work.sources.table(file, ReadOptions()), work.table("survey"))
    except InputError as error:
        work.waiting[file].reason, work.waiting[file].is_fault = error.message, True
        return
    if work.lines:
        work.lines.erase(work.draft)
    lines.write(work.draft)
    work.lines = lines
    work.tidy()


def _guess_area_from_the_others(work: StudyDraft) -> None:
    """The survey's area was guessed before the other files were known. If it meets none, they may show a better one."""
    others = loose_keys(work.known_areas(apart_from="survey"))
    if others and not others & loose_keys(work.labels("survey")):
        work.guess_survey_area()


def _waiting(work: StudyDraft, role: str, reason: Message) -> WaitingFile:
    return WaitingFile(reason, kinds_for(work, role))


def _remember(work: StudyDraft, role: str) -> None:
    keys = _CHOICES.get(role, ())
    choices = {key: copy.deepcopy(work.draft[key]) for key in keys if key in work.draft}
    work.set_aside.setdefault(work.files[role], {})[role] = choices


def _restore(work: StudyDraft, role: str, choices: Values) -> None:
    """Bring back a file's earlier choices, as far as the other files still allow."""
    if role == "survey":
        work.remove_file(role)
    work.draft.update(copy.deepcopy(choices))
    areas = work.draft.get("areas", {})
    if role == "areas" and "join" in areas:
        areas["join"] = [each for each in areas["join"] if each["file"] in work.waiting]
    if "survey" in work.draft:
        for key in READY_MADE_KEYS:
            areas.pop(key, None)


def _set_aside(work: StudyDraft, role: str) -> None:
    _remember(work, role)
    for each, file in work.files.items():
        if each == role:
            work.waiting[file] = _waiting(work, each, _IN_DOUBT)
        elif (role, each.rstrip("0123456789")) in (("areas", "join"), ("survey", "lines")):
            work.waiting[file] = _waiting(work, each, msg("The table that it was joined to is no longer in use."))
    work.remove_file(role)
