"""One person's work in the dashboard: their files, the study they are editing and its latest run."""

import copy
import json
import re
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

from geodata.built_in import SETS
from sae_core.problems import InputError
from sae_core.study import guess
from sae_core.study.bundle import STUDY_FILE, open_bundle
from sae_core.study.data import StudyData, load_data
from sae_core.study.jobs import Job
from sae_core.study.methods import METHODS
from sae_core.study.results import Run
from sae_core.study.runner import run
from sae_core.study.schema import Study, parse_data, parse_study
from sae_core.study.sections import FORMAT, READY_MADE_KEYS, DataSpec
from sae_core.study.sources import Sources
from sae_core.study.validation import validate
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table

TABLE_ROLES = ("survey", "areas", "census")
Value = TypeVar("Value")


@dataclass
class EstimatorDraft:
    """An estimator's options are kept while it is switched off."""

    values: dict[str, Any]
    enabled: bool = True
    suggested: dict[str, list[str]] | None = None


@dataclass
class RefusedFile:
    """An upload that could not be read. It waits for other options, while the earlier file stays in use."""

    values: dict[str, Any]
    error: InputError


class Workspace:
    """`draft` is the study as its file would hold it, but perhaps incomplete, and without the estimators."""

    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="sae-atlas-", ignore_cleanup_errors=True)
        self.sources = Sources(Path(self._scratch.name), confined=True)
        self.draft: dict[str, Any] = {"format": FORMAT}
        self.estimators: list[EstimatorDraft] = []
        self.refused: dict[str, RefusedFile] = {}
        self.job: Job[Run] | None = None
        self.run: Run | None = None
        self._opened = False
        self._used_paths: set[Path] = set()
        self._memory: dict[str, tuple[object, Any]] = {}

    @classmethod
    def from_bundle(cls, source: IO[bytes], name: str) -> "Workspace":
        workspace = cls()
        study, workspace.sources = open_bundle(source, name, workspace.sources.folder)
        workspace.adopt(study)
        return workspace

    def adopt(self, study: Study) -> None:
        self.draft = study.to_dict()
        self.estimators = [EstimatorDraft(values) for values in self.draft.pop("estimator")]
        self._opened = True

    def remember(self, name: str, version: object, compute: Callable[[], Value]) -> Value:
        """The last answer, or the last fault, for as long as `version` stays the same."""
        if name not in self._memory or self._memory[name][0] != version:
            try:
                self._memory[name] = (version, compute())
            except InputError as error:
                self._memory[name] = (version, error)
        answer = self._memory[name][1]
        if isinstance(answer, InputError):
            raise answer.with_traceback(None)
        return answer

    @property
    def has_data(self) -> bool:
        return any(role in self.draft for role in TABLE_ROLES)

    def data(self) -> StudyData:
        version = json.dumps([self.draft.get(key) for key in DataSpec.model_fields], sort_keys=True)
        return self.remember("data", version, lambda: load_data(parse_data(copy.deepcopy(self.draft)), self.sources))

    def table(self, role: str, values: dict[str, Any] | None = None) -> Table:
        """The file as it was read; of a census, its first rows."""
        values = values or self.draft[role]
        options = self.read_options(role, values)
        if role == "census":
            return self.sources.census(values["file"], options).view.sample
        return self.sources.table(values["file"], options)

    def read_options(self, role: str, values: dict[str, Any] | None = None) -> ReadOptions:
        return validate(ReadOptions, (values or self.draft[role]).get("read", {}), role, "read")

    def study(self) -> Study:
        data = self.data()
        chosen = [
            each.values
            for each in self.estimators
            if each.enabled and not METHODS[each.values["method"]].obstacle(data)
        ]
        return parse_study(copy.deepcopy({**self.draft, "estimator": chosen}))

    def study_to_save(self) -> Study:
        """With what was assumed about the files and, after a run, what `auto` chose."""
        study = self.study()
        if self.run and not self.is_stale:
            study = replace(study, estimators=self.run.settled_study.estimators)
        found = {
            role: spec.model_copy(
                update={"read": ReadOptions(**self.table(role).options.model_dump(exclude_none=True))}
            )
            for role in TABLE_ROLES
            if (spec := getattr(study.data, role))
        }
        return replace(study, data=study.data.model_copy(update=found))

    @property
    def is_stale(self) -> bool:
        try:
            return self.run is not None and self.run.study.titled("").to_values() != self.study().titled("").to_values()
        except InputError:
            return True

    def offer_estimators(self) -> None:
        """Give each method a draft, and keep untouched suggestions in step with the data."""
        data = self.data()
        for method in METHODS.values():
            if not any(each.values["method"] == method.name for each in self.estimators):
                taken = [each.values["name"] for each in self.estimators]
                name = method.short_name
                while name in taken:
                    name += "_"
                self.estimators.append(EstimatorDraft({"name": name, "method": method.name}, not self._opened, {}))
        for each in self.estimators:
            method = METHODS[each.values["method"]]
            if each.suggested is not None and not method.obstacle(data):
                if all(each.values.get(key) == value for key, value in each.suggested.items()):
                    each.suggested = self.remember(f"suggest {method.name}", data, partial(method.suggest, data))
                    each.values.update(copy.deepcopy(each.suggested))
                else:
                    each.suggested = None

    def start(self) -> None:
        study, data = self.study(), self.data()
        self.job = Job(lambda progress: run(study, data, progress))

    def collect(self) -> None:
        """Take over a finished run. A failed one leaves the earlier results in place."""
        if self.job and self.job.result:
            self.run, self.job = self.job.result, None

    def add_file(self, role: str, name: str, content: IO[bytes]) -> None:
        path = self._free_path(name)
        with path.open("wb") as stream:
            shutil.copyfileobj(content, stream)
        self.try_file(role, {_file_key(role): path.relative_to(self.sources.folder).as_posix()})

    def try_file(self, role: str, values: dict[str, Any]) -> None:
        try:
            found = self._map_section(values) if role == "map" else self._table_sections(role, values)
        except InputError as error:
            self.refused[role] = RefusedFile(values, error)
            return
        self.refused.pop(role, None)
        self._delete_file(role)
        self.draft.update(found)
        if role == "survey":
            for key in READY_MADE_KEYS:
                self.draft.get("areas", {}).pop(key, None)
            self.draft.pop("simulated", None)
        if "map" not in self.draft and (built_in := guess.guess_built_in(self.known_areas())):
            self.draft["map"] = {"boundaries": built_in}

    def guess_again(self, role: str) -> None:
        """Another sheet or header row brings other columns, and the earlier choices may name none of them."""
        values = self.draft[role]
        with suppress(InputError):
            if not isinstance(values["area"], str) or self.table(role).find(values["area"]) is None:
                self.draft.update(self._table_sections(role, {"file": values["file"], "read": values["read"]}))

    def answer_decimal(self, file_name: str, mark: str) -> None:
        for role in TABLE_ROLES:
            if role in self.draft and Path(self.draft[role]["file"]).name == file_name:
                self.draft[role].setdefault("read", {})["decimal"] = mark

    def remove_file(self, role: str) -> None:
        self._delete_file(role)
        self.draft.pop(role, None)
        if role == "survey":
            self.draft.pop("target", None)

    def known_areas(self, *, apart_from: str = "") -> list[str]:
        """The codes in the survey and the areas table, as far as they can be read yet."""
        known: list[str] = []
        for role in ("survey", "areas"):
            if role != apart_from and isinstance(column := self.draft.get(role, {}).get("area"), str):
                try:
                    known += list(self.table(role).spellings(column).cat.categories)
                except InputError:
                    continue
        return known

    def _table_sections(self, role: str, values: dict[str, Any]) -> dict[str, Any]:
        table, known = self.table(role, values), self.known_areas(apart_from=role)
        if role == "survey":
            survey, target = guess.guess_survey(table, known)
            return {"survey": {**values, **survey}, "target": target}
        if role == "census":
            return {"census": {**values, **guess.guess_census(table, known, self.draft.get("survey", {}))}}
        ready_made = {} if "survey" in self.draft else guess.guess_ready_made(table)
        return {
            "areas": {**values, **guess.guess_areas(table, known), **(ready_made if "direct" in ready_made else {})}
        }

    def _map_section(self, values: dict[str, Any]) -> dict[str, Any]:
        frame = self.sources.boundaries(values["boundaries"], crs=values.get("crs"), layer=values.get("layer"))
        names = [column for column in frame.columns if re.search("name|nom", str(column), re.IGNORECASE)]
        lender = guess.guess_built_in(self.known_areas())
        return {"map": {**values, **({"names": lender} if lender else {"name": names[-1]} if names else {})}}

    def _free_path(self, name: str) -> Path:
        """The upload's own name, made harmless; in a numbered folder where it is taken."""
        safe = re.sub(r'[<>:"|?*\x00-\x1f]', "_", re.split(r"[/\\]", name)[-1]).strip(" .")[-100:] or "table"
        safe += "" if "." in safe else ".dat"
        path, number = self.sources.folder / safe, 1
        while path.exists() or path in self._used_paths or path == self.sources.folder / STUDY_FILE:
            number += 1
            path = self.sources.folder / str(number) / safe
        path.parent.mkdir(exist_ok=True)
        # A name is never used twice, so that a new file always makes a new study.
        self._used_paths.add(path)
        return path

    def _delete_file(self, role: str) -> None:
        file = self.draft.get(role, {}).get(_file_key(role))
        shared = sum(section.get("file") == file for section in self.draft.values() if isinstance(section, dict)) > 1
        if file and file not in SETS and not shared and not (self.job and self.job.running):
            self.sources.forget(file)
            if (path := self.sources.path(file)).is_file():
                path.unlink()


def _file_key(role: str) -> str:
    return "boundaries" if role == "map" else "file"
