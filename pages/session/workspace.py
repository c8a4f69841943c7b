"""One person's work in the dashboard: the study they are editing, its estimators and its latest run."""

import copy
import json
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, count
from pathlib import Path
from typing import IO, Any, TypeVar
from weakref import WeakKeyDictionary

import pandas as pd
from pydantic import BaseModel

from pages.session.draft import StudyDraft, table_sections
from pages.session.example_cache import ExampleCache, ExampleSources, example_cache_of
from pages.session.history import History
from pages.session.line_table import LineTable
from pages.session.sorting import ask_again
from pages.workers.jobs import Job, JobRequest
from pages.workers.pool import shared_pool
from sae_core.language import Message
from sae_core.problems import InputError, Notice
from sae_core.projects.documents import now
from sae_core.projects.project import Choices, Project, SavedEstimator, SavedLines
from sae_core.projects.runs import StoredRun
from sae_core.projects.shelf import flush
from sae_core.study.bundle import named_files, open_bundle
from sae_core.study.checks.notices import estimator_notices
from sae_core.study.inputs.access import is_on_spark
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.loading import load_data
from sae_core.study.methods import METHODS
from sae_core.study.results import Run
from sae_core.study.runner import reviewed, run
from sae_core.study.schema import Study, parse_data, parse_estimator, parse_study, unknown_indicator
from sae_core.study.spec.presets import Replaced, apply_preset, clear_preset, fill_preset, preset_estimators
from sae_core.study.spec.sections import DataSpec
from sae_core.tables.labels import category
from sae_core.tables.prepared_census import Census

Value = TypeVar("Value")


@dataclass(eq=False)
class EstimatorDraft:
    """An estimator being edited. Its options are kept while it is switched off."""

    values: dict[str, Any]
    enabled: bool = True
    suggested: dict[str, list[str]] | None = None


@dataclass(eq=False)
class Task:
    """Long work beside the run. A failed or cancelled attempt leaves the earlier result in place."""

    job: Job[Any] | None = None
    asked: object = None  # what the job is for
    result: Any = None
    version: object = None  # what the result is of

    @property
    def running(self) -> bool:
        return self.job is not None and self.job.running


class Workspace(StudyDraft):
    """A study draft with its estimators, its jobs, its latest run and its cached answers."""

    def __init__(self) -> None:
        super().__init__()
        self.estimators: list[EstimatorDraft] = []
        self.job: Job[Run] | None = None
        self.run: Run | None = None
        self.history = History()
        self.project: Project | None = None
        self.save_fault: Message | None = None
        self.stored: StoredRun | None = None  # the results that are shown until there is a `run`
        self.rows_differing = 0  # from those, in a refit, which is then not used
        self._saved: str | None = None
        self._saving = threading.RLock()  # a page's script may still be ending while the next one runs
        self._tasks: dict[str, Task] = {}
        self._opened = False
        self._paths: dict[str, Path] = {}
        self._before_preset: tuple[Replaced, dict[EstimatorDraft, bool]] = ([], {})
        self._memory: dict[str, tuple[object, Any]] = {}
        self._recalled: set[str] = set()  # since the latest run arrived
        self._example_cache: ExampleCache | None = None
        self._read_at: WeakKeyDictionary[StudyData, object] = WeakKeyDictionary()  # the files' times at each loading

    @classmethod
    def from_example(cls, write: Callable[[Any, Path], Study], example: Hashable) -> "Workspace":
        """Open an example. `write(example, folder)` is called once, however many people open it."""
        workspace, cache = cls(), example_cache_of(write, example)
        workspace.adopt(cache.copy_to(workspace.sources.folder))
        workspace.sources, workspace._example_cache = ExampleSources(workspace.sources, cache), cache
        return workspace

    @classmethod
    def from_bundle(cls, source: IO[bytes], name: str) -> "Workspace":
        """Open saved work."""
        workspace = cls()
        study, workspace.sources = open_bundle(source, name, workspace.sources.folder)
        workspace.adopt(study)
        return workspace

    def adopt(self, study: Study) -> None:
        """Make `study` the draft, with its estimators."""
        self.draft = study.to_dict()
        self.estimators = [EstimatorDraft(values) for values in self.draft.pop("estimator")]
        self._opened, self._joined_by = True, None

    def resume(self, project: Project, draft: dict[str, Any], estimators: list[EstimatorDraft]) -> None:
        """Take up a project's saved choices."""
        self.project, self.draft, self.estimators, self._opened = project, draft, estimators, bool(estimators)
        saved, folder = project.content.choices, self.sources.folder
        present = {path.relative_to(folder).as_posix() for path in folder.rglob("*")}
        if (lines := saved.lines) and lines.file in present:
            self.lines = LineTable(lines.file, lines.column, lines.line, lines.key, dict(lines.amounts))
        ask_again(self, [file for file in saved.waiting if file in present])
        named = {*named_files(draft), *self.waiting, *self.files.values()}
        self._used_paths = {folder / file for file in named & present}
        self._saved = self._choices().model_dump_json(fallback=str)

    def move_files(self, folder: Path) -> None:
        """Use a copy of the files from here on. What has been read is not read again."""
        self._used_paths = {folder.resolve() / path.relative_to(self.sources.folder) for path in self._used_paths}
        before = self._file_times()
        self.sources.folder, self._paths = folder.resolve(), {}
        # Another disk may round the files' times.
        self._read_at.update({data: self._file_times() for data, times in self._read_at.items() if times == before})

    def store(self, name: str, content: IO[bytes]) -> str:
        file = super().store(name, content)
        if self.project:
            flush(self.sources.folder / file)
        return file

    def save(self, *, with_study: bool = True) -> None:
        """Save the project, if there is one and its choices have changed. A failure is left in `save_fault`."""
        with self._saving:
            if self.project and self._choices().model_dump_json(fallback=str) != self._saved:
                self._write(self.project, with_study=with_study)

    def _write(self, project: Project, *, with_study: bool) -> None:
        study = None
        try:
            with suppress(InputError):
                study = self.study().to_dict() if with_study else None
        finally:
            try:
                choices = self._choices()
                project.save(choices=choices, study=study, saved=now())
                self._saved, self.save_fault = choices.model_dump_json(fallback=str) if with_study else None, None
            except InputError as error:
                self._saved, self.save_fault = None, error.message

    def _choices(self) -> Choices:
        estimators = [SavedEstimator(**vars(each)) for each in self.estimators]
        lines = SavedLines(**vars(self.lines)) if self.lines and "lines" in self.files else None
        waiting = list(dict.fromkeys([*self.waiting, *(refused.file for refused in self.refused.values())]))
        return Choices(draft=self.draft, estimators=estimators, lines=lines, waiting=waiting).model_copy(deep=True)

    def _delete_unused_files(self) -> None:
        """A project keeps what its runs have read, and deletes nothing that its saved choices still name."""
        if self.project:
            if self.job:
                self.history.settle(self.job)
            self.save(with_study=False)
            if self.save_fault or self.files_in_use:
                return
            self._used_paths -= {self.sources.folder / file for file in self.history.files()}
        super()._delete_unused_files()

    def discard(self) -> None:
        """Delete the temporary files. A project is closed, and stays in its folder."""
        if self.project and self.job:
            self.history.settle(self.job)
        self.history.close()
        super().discard()
        if self.project:
            self.project.close()

    def remember(self, name: str, version: object, compute: Callable[[], Value]) -> Value:
        """Cache the answer of `compute`, or its fault, for as long as `version` stays the same."""
        self._recalled.add(name)
        if name not in self._memory or self._memory[name][0] != version:
            if cache := self._cache_behind(version):
                compute = partial(cache.remember, name, version, compute)
            try:
                self._memory[name] = (version, compute())
            except InputError as error:
                self._memory[name] = (version, error)
        answer = self._memory[name][1]
        if isinstance(answer, InputError):
            raise answer.with_traceback(None)
        return answer

    def _cache_behind(self, version: object) -> ExampleCache | None:
        """Return the shared cache if an answer follows from an example's data and settings, with no run or upload."""
        data, *rest = version if isinstance(version, tuple) and version else [version]
        if isinstance(data, StudyData) and all(isinstance(each, str | BaseModel) for each in rest):
            return self._cache_for(data.spec)
        return None

    def _cache_for(self, spec: DataSpec) -> ExampleCache | None:
        return self._example_cache if self._example_cache and self._example_cache.covers(spec) else None

    @property
    def files_in_use(self) -> bool:
        return (self.job is not None and self.job.running) or any(each.running for each in self._tasks.values())

    def data(self) -> StudyData:
        """Load the draft's data, or reuse it while the draft and its files are unchanged."""
        fill_preset(self.draft, [])
        self.expire_confirmations()
        spec = parse_data(copy.deepcopy(self.draft))
        times = self._file_times()
        data = self.remember("data", (spec.model_dump_json(), times), partial(self._loaded, spec))
        self._read_at[data] = times
        return data

    def _file_times(self) -> dict[str, int]:
        """A census that is read in place, or a file in a project's folder, may be overwritten meanwhile."""
        times: dict[str, int] = {}
        paths = self._paths  # finding a census's folder checks every file in it, so that is done once
        for file in named_files(self.draft):
            with suppress(OSError, InputError):  # loading explains it
                if not is_on_spark(file):
                    if file not in paths:
                        paths[file] = self.sources.path(file)
                    times[file] = paths[file].stat().st_mtime_ns
        return times

    def _loaded(self, spec: DataSpec) -> StudyData:
        cache = self._cache_for(spec)
        return cache.data(spec) if cache else load_data(spec, self.sources)

    def categories(self, role: str, column: str) -> pd.Series:
        """The distinct values of a prepared column; of a census, in all its rows."""
        if role != "census":
            return self.prepared(role).categories(column).drop_duplicates()
        source = self.sources.census(self.tables[role]["file"], self.read_options(role))
        census = Census(source, self.steps(role).model_copy(update={"keep": []}))
        return census.tally([census.text(column)])["k0"].map(category)

    def study(self) -> Study:
        """Validate the draft and its chosen estimators as a study."""
        chosen = [_for_this_target(each.values, self.data().spec) for each in self.chosen_estimators()]
        values = copy.deepcopy({**self.draft, "estimator": chosen})
        # A form leaves these behind when it is emptied.
        published = values["publish"] = {key: value for key, value in values.get("publish", {}).items() if value != []}
        if "amount" not in published.get("fund", {}):
            published.pop("fund", None)
        return parse_study({key: value for key, value in values.items() if value != {}})

    def study_to_save(self) -> Study:
        """Return the study with what was assumed about the files and, after a run, what `auto` chose."""
        values = self.study().to_dict()
        if self.run and not self.is_stale:
            values["estimator"] = self.run.settled_study.to_dict()["estimator"]
        if (survey := self.data().survey) and survey.weighting.trim_groups is not None:
            values["weights"]["trim_by"] = survey.weighting.trim_by
        for role, section in table_sections(values).items():
            section["read"] = self.table(role).options.model_dump(exclude_none=True)
        return parse_study(values)

    @property
    def is_stale(self) -> bool:
        """Whether the estimates would change. What is only said about them, or judged from them, does not count."""
        if (finished := self.run) is None:
            return False
        try:
            times = self._file_times()
            is_changed = what_is_estimated(finished.study) != what_is_estimated(self.study())
            return is_changed or self._read_at.get(finished.data, times) != times
        except InputError:
            return True

    def current_run(self) -> Run | None:
        """The latest run, with the title, the quality rule and the levels as they are now."""
        finished = self.run
        if finished is None or self.is_stale:
            return finished
        settings = self.study().settings
        judged = self.remember(
            "judged", (finished, settings.quality, settings.levels), lambda: reviewed(finished, settings)
        )
        return self.remember("described", (judged, settings), lambda: reviewed(judged, settings))

    def offer_estimators(self) -> None:
        """Give each main method a draft, and keep untouched suggestions in step with the data."""
        data = self.data().parts[0]
        for method in METHODS.values():
            offered = method.is_main or method.is_main_for(data)
            if offered and not any(each.values["method"] == method.name for each in self.estimators):
                self.add_estimator(method.name).enabled = not self._opened
        fill_preset(self.draft, [each.values for each in self.estimators])
        for each in self.estimators:
            method = METHODS[each.values["method"]]
            if each.suggested is not None and not method.obstacle(data):
                if all(each.values.get(key) == value for key, value in each.suggested.items()):
                    each.suggested = self.remember(f"suggest {method.name}", data, partial(method.suggest, data))
                    each.values.update(copy.deepcopy(each.suggested))
                else:
                    each.suggested = None

    def add_estimator(self, method: str) -> EstimatorDraft:
        """Add a draft of this method, under a name that is free."""
        taken, short = [each.values["name"] for each in self.estimators], METHODS[method].short_name
        name = next(name for name in chain([short], (f"{short}{k}" for k in count(2))) if name not in taken)
        self.estimators.append(EstimatorDraft({"name": name, "method": method}, suggested={}))
        return self.estimators[-1]

    def use_preset(self, preset: str | None) -> None:
        """Switch a preset on, or off with None.

        Its keys replace those that were set, which come back when it is switched off.
        """
        blocks, (replaced, enabled) = [each.values for each in self.estimators], self._before_preset
        if "preset" in self.draft:
            clear_preset(self.draft, blocks, replaced)
            for each in self.estimators:
                each.enabled = enabled.get(each, each.enabled)
            self._before_preset = ([], {})
        if preset:
            enabled = {each: each.enabled for each in self.estimators}
            self._before_preset = (apply_preset(self.draft, blocks, preset), enabled)
            methods = [block["method"] for block in preset_estimators()]
            for each in self.estimators:
                each.enabled = each.values["method"] in methods

    def check_estimator(self, draft: EstimatorDraft) -> list[Notice]:
        """List what would be left out of an estimator's fit. What would stop it is raised."""
        data, position = self.data(), self.estimators.index(draft) + 1
        version = (data, json.dumps(draft.values))
        return self.remember(
            f"estimator {position}", version, lambda: estimator_notices(data, parse_estimator(draft.values, position))
        )

    def chosen_estimators(self) -> list[EstimatorDraft]:
        """List the estimators that are switched on and that the data allow."""
        data = self.data().parts[0]
        return [each for each in self.estimators if each.enabled and not METHODS[each.values["method"]].obstacle(data)]

    def start(self) -> None:
        """Submit a run of the study to the workers."""
        self._start(None)

    def refit(self, stored: StoredRun) -> None:
        """Show a stored run, and fit it again for the pages that need its models. The choices must be that run's."""
        self.job, self.run, self.stored, self.rows_differing = None, None, stored, 0
        with suppress(InputError):  # the Estimate page explains it
            self._start(stored)

    def _start(self, refit_of: StoredRun | None) -> None:
        request = JobRequest(run, self.study(), with_first_look=refit_of is None)
        self.history.pause_testing()
        self.job = self._submitted(request, self.job)
        self.history.expect(self.job, refit_of)

    def _submitted(self, request: JobRequest, replaced: Job[Any] | None) -> Job[Any]:
        """Queue a job and cancel the one that it replaces, so a second click takes no second place."""
        cache = self._cache_for(request.study.data)
        job: Job[Any] = Job(request, self.data(), cache.sources if cache else self.sources)
        if replaced:
            replaced.cancel()
        shared_pool().submit(job)
        return job

    def task(self, name: str) -> Task:
        """Return the task of this name, after collecting its finished job."""
        task = self._tasks.setdefault(name, Task())
        if task.job and not task.running and task.job.result is not None:
            task.result, task.version, task.job = task.job.result, task.asked, None
        return task

    def start_task(self, name: str, function: Callable[..., Any], *arguments: object) -> None:
        """Submit `function` to the workers as the task of this name.

        One person has one job of each kind at a time, so nobody can fill the queue.
        """
        task, jobs = self.task(name), filter(None, (each.job for each in self._tasks.values()))
        same_kind = next((job for job in jobs if job.running and job.request.function is function), None)
        task.job = self._submitted(JobRequest(function, self.study(), arguments), same_kind)
        task.asked = self.version_with(arguments)

    def version_with(self, arguments: object) -> object:
        """Identify what a task's result depends on: what is estimated, and its arguments."""
        return what_is_estimated(self.study()), self._file_times(), arguments

    def cancel(self) -> None:
        """Cancel the run and every task."""
        self.history.pause_testing()
        for job in filter(None, (self.job, *(each.job for each in self._tasks.values()))):
            job.cancel()

    def first_look(self) -> Run | None:
        """The estimates of the run under way, while their errors are being computed."""
        job = self.job
        if job is None or job.cancelled or job.failure:
            return None
        return job.first_look.worth_showing(job.share)

    def collect(self) -> None:
        """Take over a finished run. A failed one leaves the earlier results in place."""
        if (job := self.job) and job.result:
            differing = self.history.settle(job)
            if self.job is job:  # storing takes a while, in which another script may have done this or started a run
                if not differing:
                    self.run, self.stored = job.result, None
                self.job, self.rows_differing = None, differing
                self._forget_unused()

    def _forget_unused(self) -> None:
        """An answer keeps alive the run that it was made from. One without a version is made from none."""
        self._memory = {name: kept for name, kept in self._memory.items() if name in self._recalled or kept[0] is None}
        self._recalled = {"data"}


def _for_this_target(options: dict[str, Any], spec: DataSpec) -> dict[str, Any]:
    """A saved study's choices by indicator may be those of a target that has since been changed."""
    return {
        key: {name: own for name, own in value.items() if not unknown_indicator(name, spec)}
        if isinstance(value, dict)
        else value
        for key, value in options.items()
    }


def what_is_estimated(study: Study) -> list[object]:
    """Equal for two studies that give the same estimates."""
    return [study.settings.seed, *study.to_values()[1:]]
