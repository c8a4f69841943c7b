"""The public Python API. The command line is built on it."""

import os
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from sae_core.problems import Notice
from sae_core.projects.project import is_project, project_sources, project_study
from sae_core.study.bundle import STUDY_FILE, input_files, open_bundle
from sae_core.study.checks.notices import study_notices
from sae_core.study.inputs.access import Access
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.models_json import models_document
from sae_core.study.results import Run
from sae_core.study.runner import run
from sae_core.study.schema import Study, read_study

AnyPath = str | os.PathLike[str]


class Results:
    """What `run_study` returns. The tables have the columns of the files that `save` writes."""

    def __init__(self, finished: Run, inputs: Sequence[Path] = ()) -> None:
        self._run, self._inputs = finished, inputs

    @property
    def estimates(self) -> pd.DataFrame:
        return self._run.estimates.copy()

    @property
    def diagnostics(self) -> pd.DataFrame:
        return self._run.diagnostics.copy()

    @property
    def models(self) -> list[dict[str, Any]]:
        return models_document(self._run)["models"]

    @property
    def warnings(self) -> list[str]:
        return _warnings(self._run.notices())

    def save(self, folder: AnyPath) -> None:
        """Write estimates.csv, models.json, diagnostics.csv and whatever else the study calls for."""
        from sae_core.reporting.files import write_results

        write_results(self._run, Path(folder), self._inputs)


def run_study(path: AnyPath, *, data_dir: AnyPath | None = None, spark_censuses: Sequence[str] = ()) -> Results:
    """Run a study file, a project's folder or a saved zip. A fault in the input raises `InputError`.

    `data_dir` and `spark_censuses` are the command line's --data-dir and --spark-census.
    """
    with opened(Path(path), data_dir, spark_censuses) as (study, data, sources):
        return Results(run(study, data), input_files(study, sources))


def check_study(path: AnyPath, *, data_dir: AnyPath | None = None, spark_censuses: Sequence[str] = ()) -> list[str]:
    """Check a study and its data without estimating. Returns the warnings, and raises `InputError` on a fault."""
    with opened(Path(path), data_dir, spark_censuses) as (study, data, _sources):
        return _warnings(study_notices(study, data))


def write_example(name: str, folder: AnyPath) -> Path:
    """Write a simulated example, such as "chile", with its data, and return its study file."""
    from sae_core.reporting.writing import write_together
    from sae_core.simulation import examples

    target = Path(folder)
    files = examples.example_named(name).files
    write_together(target, files, lambda staging: examples.write_example(name, staging), keep=files)
    return target / STUDY_FILE


@contextmanager
def opened(
    path: Path, data_dir: AnyPath | None = None, spark_censuses: Sequence[str] = ()
) -> Iterator[tuple[Study, StudyData, Sources]]:
    access = Access.granted(Path(data_dir) if data_dir else None, spark_censuses)
    with tempfile.TemporaryDirectory(prefix="sae-atlas-", ignore_cleanup_errors=True) as scratch:
        if zipfile.is_zipfile(path) or path.suffix == ".zip":
            study, sources = open_bundle(path, path.name, Path(scratch), access)
        elif is_project(path) and not (path / STUDY_FILE).exists():
            study, sources = project_study(path), project_sources(path, access)
        else:
            study, sources = (
                read_study(path / STUDY_FILE if path.is_dir() else path),
                Sources(path if path.is_dir() else path.parent, access=access),
            )
        yield study, load_data(study.data, sources), sources


def _warnings(notices: list[Notice]) -> list[str]:
    return [str(notice) for notice in notices if notice.level != "info"]
