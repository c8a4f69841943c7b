"""A study being put together from uploads: its files, and first guesses at their columns."""

import re
import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from geodata.built_in import SETS
from pages.session import guess
from pages.session.file_kinds import Kind
from pages.session.line_table import LineTable
from sae_core.language import Message
from sae_core.problems import InputError, is_full_disk, no_room_for
from sae_core.study.bundle import STUDY_FILE, named_files
from sae_core.study.inputs.access import DATA_DIR, Access, is_on_spark
from sae_core.study.inputs.area_codes import LabelList
from sae_core.study.inputs.boundaries import field_table
from sae_core.study.inputs.neighbours import NeighbourFile, read_neighbours
from sae_core.study.inputs.periods import period_labels
from sae_core.study.inputs.prepared import prepare_table
from sae_core.study.inputs.sources import Sources
from sae_core.study.spec.sections import FORMAT, READY_MADE_KEYS, AreaKeySpec, TableSpec
from sae_core.study.spec.validation import validate
from sae_core.tables.codes import area_labels
from sae_core.tables.options import ReadOptions
from sae_core.tables.steps import Preparation, apply_steps, kept_rows
from sae_core.tables.table import Table

Values = dict[str, Any]

_JOIN_KEYS = ("file", "boundaries", "layer", "area", "area_digits", "area_labels", "area_mask", "crosswalk")


@dataclass
class RefusedFile:
    """An upload that could not be read. It waits for other options, while the earlier file stays in use."""

    values: Values
    error: InputError

    @property
    def file(self) -> str:
        return str(self.values.get("file") or self.values["boundaries"])


@dataclass
class WaitingFile:
    """An upload that has no role until the person says what it is."""

    reason: Message
    kinds: list[Kind]
    is_fault: bool = False
    rival: str | None = None  # the file in use that it may be a new version of


def table_sections(study: Values) -> dict[str, Values]:
    """Collect each table's own part of a study, by role."""
    joined = {f"join{number}": values for number, values in enumerate(study.get("areas", {}).get("join", []), start=1)}
    return {role: study[role] for role in ("survey", "areas", "census") if role in study} | joined


class StudyDraft:
    """A study being edited, with its uploaded files.

    `draft` is the study as its file would hold it, but perhaps incomplete, and without the estimators.
    A file's role is survey, areas, census, map, neighbours or lines; tables joined to the areas table are join1,
    join2, ...
    """

    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="sae-atlas-", ignore_cleanup_errors=True)
        self.sources = Sources(Path(self._scratch.name), confined=True, access=Access.of_launch())
        self.draft: Values = {"format": FORMAT}
        self.refused: dict[str, RefusedFile] = {}
        self.waiting: dict[str, WaitingFile] = {}
        self.set_aside: dict[str, dict[str, Values]] = {}  # the choices that a file had in each earlier role
        self.lines: LineTable | None = None
        self.unfolded: set[str] = set()  # the roles whose details are shown
        self._used_paths: set[Path] = set()
        self._joined_by: str | None = None

    def discard(self) -> None:
        """Delete its files now, whoever may still refer to it."""
        self.sources.forget_all()
        self._scratch.cleanup()

    @property
    def files_in_use(self) -> bool:
        """Whether something may be reading files that the draft no longer names."""
        return False

    @property
    def tables(self) -> dict[str, Values]:
        return table_sections(self.draft)

    @property
    def files(self) -> dict[str, str]:
        """The file in each role. Built-in boundaries are no file."""
        drawn = self.draft.get("map", {})
        files = {role: values["file"] for role, values in self.tables.items()}
        files["lines"] = self.lines.file if self.lines and self.lines.is_in(self.draft) else None
        files["map"] = None if drawn.get("boundaries") in SETS else drawn.get("boundaries")
        files["neighbours"] = drawn.get("neighbours")
        return {role: file for role, file in files.items() if file}

    @property
    def has_data(self) -> bool:
        return bool(self.tables)

    def section(self, role: str) -> Values:
        """Return the editable part of the draft for a table or the map."""
        return self.draft.setdefault("map", {}) if role == "map" else self.tables[role]

    def expire_confirmations(self) -> None:
        """Ask again whether the areas are right, once a file or its area column has changed."""
        sections = [*self.tables.values(), self.draft.get("map", {})]
        joined_by = repr([[values.get(key) or None for key in _JOIN_KEYS] for values in sections])
        if self._joined_by not in (None, joined_by):
            for values in sections:
                values.pop("area_confirmed", None)
        self._joined_by = joined_by

    def read_options(self, role: str, values: Values | None = None) -> ReadOptions:
        return validate(ReadOptions, (values or self.tables[role]).get("read", {}), role, "read")

    def table(self, role: str, values: Values | None = None) -> Table:
        """The file as it was read; of a census, its first rows; of boundaries, their fields."""
        values = values or self.section(role)
        if role == "map":
            name = values["boundaries"]
            frame = self.sources.boundaries(name, crs=values.get("crs"), layer=values.get("layer"))
            return field_table(frame, Path(name).name)
        options = self.read_options(role, values)
        if role == "census":
            return self.sources.census(values["file"], options).view.sample
        return self.sources.table(values["file"], options)

    def steps(self, role: str, values: Values | None = None) -> Preparation:
        """Validate the steps that prepare a table."""
        values = values or self.section(role)
        return validate(Preparation, {key: values[key] for key in Preparation.model_fields if key in values}, role)

    def prepared(self, role: str, values: Values | None = None) -> Table:
        """The table after its steps."""
        values, steps = values or self.section(role), self.steps(role, values)
        if role in ("census", "map"):
            return apply_steps(self.table(role, values), steps)
        return self.sources.prepared(values["file"], self.read_options(role, values), steps)

    def kept(self, role: str) -> Table:
        """The prepared table's rows that its filter keeps."""
        table, keep = self.prepared(role), self.steps(role).keep
        return table.with_frame(table.frame[kept_rows(table, keep)[0]]) if keep else table

    def periods(self, role: str) -> list[str]:
        """List a table's periods in the order of time."""
        values = self.tables[role]
        spec = validate(TableSpec, {key: values[key] for key in TableSpec.model_fields if key in values}, role)
        table = prepare_table(self.prepared(role), spec, drop_filtered=False)
        return period_labels(table, values["period"], values.get("period_order", []))

    def neighbours(self, file: str) -> NeighbourFile:
        return read_neighbours(self.sources.table(file, ReadOptions()))

    def use_boundaries(self, values: Values) -> None:
        """Replace the draft's boundaries. A file of neighbours outlasts them."""
        kept = {key: value for key, value in self.draft.pop("map", {}).items() if key == "neighbours"}
        if values or kept:
            self.draft["map"] = values | kept

    def store(self, name: str, content: IO[bytes]) -> str:
        """Keep an upload under its own name, made harmless; in a numbered folder where that is taken."""
        safe = re.sub(r'[<>:"|?*\x00-\x1f]', "_", re.split(r"[/\\]", name)[-1]).strip(" .")[-100:] or "table"
        safe += "" if "." in safe else ".dat"
        folder = self.sources.folder
        path, number = folder / safe, 1
        # A name is never used twice, so that a new file always makes a new study.
        while path.exists() or path in self._used_paths or path == folder / STUDY_FILE:
            number += 1
            path = folder / str(number) / safe
        self._used_paths.add(path)
        try:
            path.parent.mkdir(exist_ok=True)
            with path.open("wb") as stream:
                shutil.copyfileobj(content, stream)
        except BaseException as error:
            with suppress(OSError):
                path.unlink()
            if is_full_disk(error):
                raise no_room_for(safe) from error
            raise
        return path.relative_to(folder).as_posix()

    def add_file(self, role: str, name: str, content: IO[bytes]) -> None:
        """Store an upload and try it in this role."""
        self.try_file(role, {"boundaries" if role == "map" else "file": self.store(name, content)})

    def pick_census(self, file: str) -> None:
        """Use one of the censuses that the launch offers. It is read where it lies."""
        self.try_file("census", {"file": file, **({"engine": "spark"} if is_on_spark(file) else {})})

    def try_file(self, role: str, values: Values) -> None:
        """Use a stored file in this role and guess its columns, or record why it is refused."""
        try:
            if role == "map":
                self.use_boundaries(self._map_section(values))
            elif role == "neighbours":
                self.neighbours(values["file"])
                self.section("map")["neighbours"] = values["file"]
            elif self._fits_earlier_choices(role, values):
                self._guess_new_columns(role, values)
                self.tables[role].pop("read", None)
                self.tables[role].pop("engine", None)
                self.tables[role].update(values)
            else:
                self._guess_table(role, values)
        except InputError as error:
            self.refused[role] = RefusedFile(values, error)
        else:
            self.refused.pop(role, None)
            if role == "survey":
                self.draft.pop("simulated", None)
            undrawn = role != "neighbours" and self.draft.get("map", {}).keys() <= {"neighbours"}
            if (
                undrawn
                and {"survey", "areas"} & self.draft.keys()
                and (built_in := guess.guess_built_in(self.known_areas()))
            ):
                self.use_boundaries({"boundaries": built_in})
        self.tidy()

    def tidy(self) -> None:
        """Let the files that have a role stop waiting, and delete those that neither have one nor wait."""
        self.waiting = {file: each for file, each in self.waiting.items() if file not in self.files.values()}
        self._delete_unused_files()

    def guess_survey_area(self) -> None:
        """Guess the survey's area column again, from the other files' areas."""
        self.draft["survey"]["area"] = guess.guess_area(self.table("survey"), self.known_areas(apart_from="survey"))

    def guess_again(self, role: str) -> None:
        """Guess a table's columns anew if its areas cannot be read.

        Another sheet or header row brings other columns, and the earlier choices may name none of them.
        """
        values = self.tables[role]
        with suppress(InputError):
            self.table(role)
            if not self.labels(role):
                self._guess_table(role, {key: values[key] for key in ("file", "read", "engine") if key in values})

    def answer_decimal(self, file_name: str, mark: str) -> None:
        """Set the decimal mark of the tables that are read from this file."""
        for values in self.tables.values():
            if file_name in (values["file"], Path(values["file"].removeprefix(DATA_DIR)).name):
                values.setdefault("read", {})["decimal"] = mark

    def remove_file(self, role: str) -> None:
        """Take a file out of the study, with the choices that depend on it."""
        if role.startswith("join"):
            self.draft["areas"]["join"].remove(self.tables[role])
        if role == "map":
            self.use_boundaries({})
        elif role == "neighbours":
            self.section("map").pop(role, None)
        elif role == "lines" and self.lines:
            self.lines.erase(self.draft)
        else:
            self.draft.pop(role, None)
        if role == "survey":
            self.draft.pop("target", None)
            self.draft.pop("weights", None)
        self._delete_unused_files()

    def known_areas(self, *, apart_from: str = "") -> list[str]:
        """The labels in the survey and the areas table, or else the census's first, as far as they can be read yet."""
        roles = [role for role in ("survey", "areas", "census") if role != apart_from and role in self.draft]
        return [label for role in roles if role != "census" or roles == [role] for label in self.labels(role)]

    def labels(self, role: str) -> list[str]:
        """The areas of a table, or none if they cannot be read."""
        values = self.tables[role]
        try:
            table, area = self.prepared(role), values.get("area") or ""
            listed = LabelList(
                file=table.name,
                labels=list(area_labels(table, area, values.get("area_digits")).cat.categories),
                spec=validate(AreaKeySpec, {key: values[key] for key in ("area_mask", "area_labels") if key in values}),
                value_labels=table.value_labels.get(area, {}) if isinstance(area, str) else {},
            )
            return list(dict.fromkeys(listed.rewritten.values()))
        except InputError:
            return []

    def _fits_earlier_choices(self, role: str, values: Values) -> bool:
        """A corrected copy of a file keeps everything that was chosen for it. So does a survey with more columns."""
        earlier = None
        if role in self.tables:
            with suppress(InputError):
                earlier = self.table(role).columns
        columns = self.table(role, values).columns
        return columns == earlier or (role == "survey" and earlier is not None and set(earlier) <= set(columns))

    def _guess_new_columns(self, role: str, values: Values) -> None:
        """A survey may be uploaded again because it lacked its weight or its design."""
        table = self.table(role, values)
        if role == "survey" and (new := [column for column in table.columns if column not in self.table(role).columns]):
            guessed = guess.guess_survey(table, self.known_areas(apart_from=role))[0]
            for key, column in guessed.items():
                if column in new:
                    self.draft["survey"].setdefault(key, column)

    def _guess_table(self, role: str, values: Values) -> None:
        table, known = self.table(role, values), self.known_areas(apart_from=role)
        if role == "survey":
            survey, self.draft["target"] = guess.guess_survey(table, known)
            self.draft["survey"] = {**values, **survey}
            self.draft.pop("weights", None)
            for key in (*READY_MADE_KEYS, *(() if "period" in survey else ("period", "period_order"))):
                self.draft.get("areas", {}).pop(key, None)
            return
        if role == "census":
            self.draft["census"] = {**values, **guess.guess_census(table, known, self.draft.get("survey", {}))}
            return
        guessed = guess.guess_areas(table, known)
        by_period = "period" in guessed
        if role != "areas" or ("survey" in self.draft and "period" not in self.draft["survey"]):
            guessed.pop("period", None)
        if role == "areas":
            joined = {key: value for key, value in self.draft.get("areas", {}).items() if key == "join"}
            self.draft["areas"] = {**values, **guessed, **joined}
        else:
            position = int(role.removeprefix("join")) - 1
            area = guessed["area"] if by_period else guess.guess_area(table, known, one_row_each=True)
            self.draft["areas"].setdefault("join", [])[position : position + 1] = [{**values, "area": area}]
            del guessed["area"]
            self.draft["areas"] = self._new_names(guessed) | self.draft["areas"]
        ready_made = {} if "survey" in self.draft or "direct" in self.draft["areas"] else guess.guess_ready_made(table)
        if "direct" in ready_made and (role == "areas" or self._new_names(ready_made) == ready_made):
            self.draft["areas"].update(ready_made)

    def _new_names(self, guesses: Values) -> Values:
        """The guesses about a joined table that name no column of the areas table too."""
        return {key: column for key, column in guesses.items() if self.table("areas").find(column) is None}

    def _map_section(self, values: Values) -> Values:
        frame = self.sources.boundaries(values["boundaries"], crs=values.get("crs"), layer=values.get("layer"))
        names = [column for column in frame.columns if re.search("name|nom", str(column), re.IGNORECASE)]
        lender = guess.guess_built_in(self.known_areas())
        if lender:
            return {**values, "names": lender}
        return {**values, "name": max(names, key=lambda column: frame[column].nunique())} if names else values

    def _delete_unused_files(self) -> None:
        if self.files_in_use:
            return
        wanted = set(named_files([self.draft, *(refused.values for refused in self.refused.values())]))
        wanted |= {*self.waiting, *self.files.values()}
        for path in self._used_paths:
            file = path.relative_to(self.sources.folder).as_posix()
            if file not in wanted:
                self.sources.forget(file)
                with suppress(OSError):  # on Windows, DuckDB may still hold it
                    path.unlink()
