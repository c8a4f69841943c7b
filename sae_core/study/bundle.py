"""Saved work: a study and its data in one zip."""

import os
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO, Any

from geodata.built_in import SETS
from sae_core.language import _, msg
from sae_core.problems import InputError, is_full_disk, no_room_for
from sae_core.study.inputs.access import Access, is_on_spark, stays_in_place
from sae_core.study.inputs.sources import Sources
from sae_core.study.schema import Study, read_study
from sae_core.survey.quality import QualityRule
from sae_core.tables import limits
from sae_core.tables.crosswalks import CROSSWALKS
from sae_core.tables.unpack import require_unpacked_size, unreadable

STUDY_FILE = "study.toml"
MICRODATA_MARK = "CONTAINS-MICRODATA.txt"
_MAX_MEMBERS = 10_000
_FILE_KEYS = ("file", "boundaries", "crosswalk", "neighbours")


def named_files(values: Any) -> Iterator[str]:
    """Every file that a study, given as a dictionary, names."""
    if isinstance(values, list):
        for inner in values:
            yield from named_files(inner)
    elif isinstance(values, dict):
        for key, inner in values.items():
            if key in _FILE_KEYS and isinstance(inner, str) and inner not in SETS | CROSSWALKS:
                yield inner
            elif key not in (
                "recode",
                "rename",
                "missing",
                "categories",
                "ratios",
            ):  # their keys are the user's own words
                yield from named_files(inner)


def input_files(study: Study, sources: Sources, *, to_pack: bool = False) -> list[Path]:
    """List the files on disk that the study reads; with `to_pack`, only those that go into its zip."""
    left_out = stays_in_place if to_pack else is_on_spark
    paths = [sources.path(file).resolve() for file in named_files(study.to_dict()) if not left_out(file)]
    return sorted({file for path in paths for file in (path.rglob("*") if path.is_dir() else [path]) if file.is_file()})


def holds_microdata(study: Study) -> bool:
    """Whether the study has a survey or a census."""
    return study.data.survey is not None or study.data.census is not None


def write_bundle(study: Study, sources: Sources, target: IO[bytes]) -> None:
    """Write the study and its files as a zip, with a warning inside if they hold microdata."""
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(STUDY_FILE, _judging_rates_by(study.settings.quality.rates, study).to_toml())
        if holds_microdata(study):
            warning = _(
                "This archive holds microdata: records of people or households. Share it only with those who may see "
                "them."
            )
            archive.writestr(MICRODATA_MARK, warning + "\n")
        for file in input_files(study, sources, to_pack=True):
            archive.write(file, file.relative_to(sources.folder).as_posix())


def open_bundle(
    source: Path | IO[bytes], name: str, folder: Path, access: Access | None = None
) -> tuple[Study, Sources]:
    """Unpack into the empty `folder`. The study can name nothing outside it, but what `access` or the launch grants."""
    try:
        with zipfile.ZipFile(source) as archive:
            members = [part for part in archive.infolist() if not part.is_dir() and "__MACOSX" not in part.filename]
            limits.require_within(len(members), _MAX_MEMBERS, name, msg("files"))
            require_unpacked_size(sum(part.file_size for part in members), name)
            for part in members:
                # Written as plain files, so a link in the archive is only its own text.
                target = folder / _inside(part.filename, name)
                target.parent.mkdir(parents=True, exist_ok=True)
                with archive.open(part) as packed, target.open("wb") as stream:
                    shutil.copyfileobj(packed, stream)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise (no_room_for(name) if is_full_disk(error) else unreadable(name, error)) from error
    studies = sorted(folder.rglob("*.toml"), key=lambda path: (len(path.parts), path.name != STUDY_FILE))
    if not studies:
        raise InputError(msg("{file} holds no study. Choose the Publish page's “Study and data” zip.", file=name))
    study, sources = (
        read_study(studies[0]),
        Sources(studies[0].parent, confined=True, access=access or Access.of_launch()),
    )
    # Work that names no rule was saved when rates were judged by their CV, and keeps its verdicts.
    if not study.settings.quality.model_fields_set & {"rates", "caution_width", "suppress_width"}:
        study = _judging_rates_by("cv", study)
    for file in named_files(study.to_dict()):
        if is_on_spark(file):
            sources.require_granted(file)
        elif not os.path.exists(sources.path(file)):  # noqa: PTH110 - unlike Path.exists, it takes a name of any length
            raise InputError(
                msg("{file} lacks {missing}, which its study names. Add it to the zip.", file=name, missing=file)
            )
    return study, sources


def _judging_rates_by(rule: str, study: Study) -> Study:
    quality = QualityRule.model_validate({**study.settings.quality.model_dump(exclude_unset=True), "rates": rule})
    return replace(study, settings=study.settings.model_copy(update={"quality": quality}))


def _inside(member: str, name: str) -> PurePosixPath:
    path = PurePosixPath(member.replace("\\", "/"))
    if PureWindowsPath(member).anchor or any(part.strip(" .") == "" or ":" in part for part in path.parts):
        raise InputError(
            msg("{file} holds an entry that points outside it ({entry}). Ask for a new copy.", file=name, entry=member)
        )
    return path
