"""The public Python API. The command line is built on it."""

import os
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from sae_core.problems import Notice
from sae_core.projects.project import is_project, project_sources, project_study
from sae_core.study.arguments import study_of_call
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

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

AnyPath = str | os.PathLike[str]
AnyTable: TypeAlias = pd.DataFrame | AnyPath
Columns = str | Sequence[str]


class Results:
    """What `run_study` and the estimators return. The tables have the columns of the files that `save` writes."""

    def __init__(self, finished: Run, inputs: Sequence[Path] = ()) -> None:
        self._run, self._inputs = finished, inputs

    def __repr__(self) -> str:
        estimators = ", ".join(dict.fromkeys(result.name for result in self._run.estimators))
        indicators = ", ".join(self._run.estimates["indicator"].unique())
        counts = f"areas: {len(self._run.data.codes)}; warnings: {len(self.warnings)}"
        return f"<Results of {estimators} for {indicators}; {counts}>"

    @property
    def estimates(self) -> pd.DataFrame:
        return self._run.estimates.copy()

    @property
    def diagnostics(self) -> pd.DataFrame:
        return self._run.diagnostics.copy()

    @property
    def coefficients(self) -> pd.DataFrame:
        """Each model's coefficients on its own scale, with their standard errors and t-tests."""
        from sae_core.reporting.summary import coefficients_table

        return coefficients_table(self._run)

    @property
    def models(self) -> list[dict[str, Any]]:
        return models_document(self._run)["models"]

    @property
    def warnings(self) -> list[str]:
        return _warnings(self._run.notices())

    def summary(self) -> str:
        """Describe each estimator's estimates, fit and coefficients, with the warnings, as text to read."""
        from sae_core.reporting.notebook import Text
        from sae_core.reporting.summary import summary_text

        return Text(summary_text(self._run))

    def charts(
        self,
        *,
        estimator: str | None = None,
        indicator: str | None = None,
        group: str | None = None,
        period: str | None = None,
    ) -> "dict[str, Figure]":
        """Draw one estimator's diagnostic charts, as Plotly figures by title. They may show single households."""
        from sae_core.reporting.notebook import titled_figures

        return titled_figures(self._run, estimator, indicator, group, period)

    def map(self) -> str:
        """Draw the map as an HTML document, which a notebook shows. It needs boundaries."""
        from sae_core.reporting.notebook import map_page

        return map_page(self._run)

    def save(self, folder: AnyPath) -> None:
        """Write estimates.csv, models.json, diagnostics.csv and whatever else the study calls for."""
        from sae_core.reporting.files import write_results

        write_results(self._run, Path(folder), self._inputs)


def direct(survey: AnyTable, *, area: Columns, target: str, areas: AnyTable | None = None, **keys: Any) -> Results:
    """Estimate each area from its own sample.

    A table is a data frame or a path. `keys` are those of a study file, such as `weight`, `psu` and `poverty_line`.
    """
    return _estimate("direct", survey, areas, None, area=area, target=target, **keys)


def fay_herriot(
    survey: AnyTable | None = None,
    areas: AnyTable | None = None,
    *,
    area: Columns,
    census: AnyTable | None = None,
    **keys: Any,
) -> Results:
    """Fit the Fay-Herriot model to a survey's `target`, with `covariates` from `areas`. Keys are as for `direct`.

    Without a survey, `direct` and `variance` name ready-made estimates in `areas`.
    """
    return _estimate("fay_herriot", survey, areas, census, area=area, **keys)


def census_eb(
    survey: AnyTable, census: AnyTable, *, area: Columns, target: str, areas: AnyTable | None = None, **keys: Any
) -> Results:
    """Fit the nested-error model to the survey, and predict across the census. Keys are as for `direct`."""
    return _estimate("census_eb", survey, areas, census, area=area, target=target, **keys)


def combined(
    survey: AnyTable | None = None,
    census: AnyTable | None = None,
    *,
    area: Columns,
    areas: AnyTable | None = None,
    **keys: Any,
) -> Results:
    """Average a model of people and a model of areas. It needs `census`, `areas` or both. Keys are as for `direct`."""
    return _estimate("combined", survey, areas, census, area=area, **keys)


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


def _estimate(method: str, survey: object, areas: object, census: object, /, **keys: Any) -> Results:
    study, sources = study_of_call(method, {"survey": survey, "areas": areas, "census": census}, keys)
    return Results(run(study, load_data(study.data, sources)), input_files(study, sources))


def _warnings(notices: list[Notice]) -> list[str]:
    return [str(notice) for notice in notices if notice.level != "info"]
